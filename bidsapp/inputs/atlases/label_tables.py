"""The names of a label image's regions: finding its table, and checking that the two agree."""

import re
from collections.abc import Sequence
from pathlib import Path

from bidsapp.core.errors import DataError
from bidsapp.core.text import abridge
from bidsapp.inputs.atlases.base import name_column
from bidsapp.inputs.tables.reader import Table, read_table

_INDEX_COLUMNS = ("index", "id", "value", "label_id", "number", "label")
_BACKGROUND = re.compile(
    r"background|unknown|unlabell?ed|none|null|clear.label|\?+|0?$", re.IGNORECASE
)


def file_stem(path: Path) -> str:
    """Return a file's name without the extensions that atlases have.

    >>> file_stem(Path("Yeo_1.5mm.dlabel.nii"))
    'Yeo_1.5mm'
    """
    return re.sub(r"(\.dlabel)?\.(nii(\.gz)?|tsv|csv|txt)$", "", path.name, flags=re.IGNORECASE)


def find_label_table(image: Path) -> Path | None:
    """Return the table of the same stem, or else the one that the image inherits in BIDS."""
    stem = file_stem(image)
    for extension in (".tsv", ".csv"):
        table = image.with_name(stem + extension)
        if table.exists() or table.is_symlink():
            return table
    parts = stem.split("_")
    for folder in _inherited_folders(image):
        tables = [
            table
            for table in sorted(folder.glob("*dseg.tsv"))
            if parts[-1] == "dseg" and set(table.stem.split("_")) <= set(parts)
        ]
        if tables:
            return max(tables, key=lambda table: table.stem.count("_"))
    return None


def read_label_names(
    path: Path, present: Sequence[int]
) -> tuple[dict[int, str | None], tuple[str, ...]]:
    """Return the name of each label in a table, checked against those `present`, and warnings."""
    table = _read_with_header(path)
    index_column = _index_column(table)
    column = name_column(table, other_than=index_column)
    if column is None:
        raise DataError(
            f"{path} has no column 'name'. Its columns are: {abridge(table.columns)}. "
            "Give it the columns 'index' and 'name', with those words in its first row."
        )
    if index_column is None:
        raise DataError(
            f"{path} has no column 'index', so its names cannot be matched to the image's labels. "
            "Add one that holds each region's value in the image."
        )
    names = dict(zip(read_indices(table, index_column), table.text(column), strict=True))
    unnamed = [index for index in present if index not in names]
    if not _BACKGROUND.match(names.get(0) or "") and max(names) + 1 in unnamed:
        raise DataError(
            f"{path} numbers its regions from 0 to {max(names)}, but the image has a label "
            f"{max(names) + 1} and uses 0 for no region. Make 'index' the value in the image."
        )
    if len(unnamed) == len(present):
        raise DataError(
            f"{path} names none of the image's labels ({abridge(list(map(str, present)))}). "
            "Make 'index' the value in the image, or remove the table."
        )
    names.pop(0, None)
    warnings = table.warnings
    if unnamed:
        warning = (
            f"{path.name} has no row for the labels {abridge(list(map(str, unnamed)))}, so those "
            "regions are named by number. Check that the table belongs to the image."
        )
        warnings += (warning,)
    return names, warnings


def read_indices(table: Table, column: str) -> list[int]:
    """Return a column of distinct whole numbers."""
    seen = set()
    values = table.numbers(column).tolist()
    for row, value in enumerate(values):
        if not (value >= 0 and value.is_integer()):
            raise table.error(row, column, "is not a whole number of 0 or more. Correct it")
        if value in seen:
            raise table.error(row, column, "is in an earlier row too. Give each region its own")
        seen.add(value)
    return [int(value) for value in values]


def _read_with_header(path: Path) -> Table:
    """Use the BIDS columns, where they exist, to find the header below any title."""
    try:
        return read_table(path, required=("index", "name"))
    except DataError:
        return read_table(path)


def _index_column(table: Table) -> str | None:
    for column in filter(table.has, _INDEX_COLUMNS):
        if column != "label" or all((cell or "").isdigit() for cell in table.text(column)):
            return column
    return None


def _inherited_folders(image: Path) -> Sequence[Path]:
    """Return the folders from the image's up to its dataset's root; its own if it is in none."""
    folders = image.absolute().parents
    for depth, folder in enumerate(folders[:5]):
        if (folder / "dataset_description.json").exists():
            return folders[: depth + 1]
    return folders[:1]
