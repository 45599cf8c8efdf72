"""The names of a label image's regions: finding its table, and checking that the two agree."""

import re
from collections.abc import Sequence
from pathlib import Path

from bidsapp.core.errors import DataError
from bidsapp.core.names import split_name
from bidsapp.core.text import abridge
from bidsapp.inputs.atlases.base import name_column
from bidsapp.inputs.bids.entities import parse_name
from bidsapp.inputs.tables.reader import Table, read_table

_INDEX_COLUMNS = ("index", "id", "value", "label_id", "number", "label")
_NAMING_KEYS = ("atlas", "seg", "scale", "desc")
_BACKGROUND = re.compile(
    r".*(back.?ground|unknown|un(label|assign|defin|classif)|medial.?wall|outside|exterior)"
    r"|(none|null|empty|air|bg|na|nan|zero|other|0)?$|clear.label|no[nt]?[\s_-]?(label|brain|region)"
    r"|\?",
    re.IGNORECASE,
)


def file_stem(path: Path) -> str:
    """Return a file's name without the extensions that atlases have.

    >>> file_stem(Path("Yeo_1.5mm.dlabel.nii"))
    'Yeo_1.5mm'
    """
    endings = r"(\.d?label)?\.(nii(\.gz)?|gii|annot|tsv|csv|txt)$"
    return re.sub(endings, "", path.name, flags=re.IGNORECASE)


def find_label_table(image: Path) -> Path | None:
    """Return the table of the same stem, or else the one that the image inherits in BIDS."""
    stem = file_stem(image)
    for extension in (".tsv", ".csv"):
        table = image.with_name(stem + extension)
        if table.exists() or table.is_symlink():
            return table
    named = parse_name(image.with_name(f"{stem}.tsv"))
    if named is None or named.suffix != "dseg":
        return None
    tables = [
        table
        for folder in _inherited_folders(image)
        for table in map(parse_name, sorted(folder.glob("*dseg.tsv")))
        if table and table.suffix == "dseg" and table.identity <= named.identity
    ]
    # A table that names the atlas wins over a nearer one that may be of tissue classes.
    best = max(
        tables,
        key=lambda t: (len(t.only(_NAMING_KEYS)), len(t.path.parts), len(t.entities)),
        default=None,
    )
    return best.path if best else None


def doubt_table(image: Path, table: Path) -> tuple[str, ...]:
    """Warn if an image names its atlas, but inherits a table that names none."""
    ours, theirs = (split_name(path.name)[0].keys() & _NAMING_KEYS for path in (image, table))
    if theirs or not ours:
        return ()
    warning = (
        f"The regions of {image.name} are named from {table}, which is not named for this atlas. "
        "If it belongs to another, put a table of the same stem beside the image."
    )
    return (warning,)


def doubt_background(path: Path, name: str | None) -> tuple[str, ...]:
    """Warn if label 0, which is no region, has a name that is not one for the background."""
    if _BACKGROUND.match(name or ""):
        return ()
    warning = (
        f"{path.name} gives the index 0 to {name!r}, but 0 means no region. If it counts from 0 "
        "where the image counts from 1, every name is off by one: add 1 to each index. If that "
        "is the background, call it 'background'."
    )
    return (warning,)


def read_label_names(
    path: Path, present: Sequence[int]
) -> tuple[dict[int, str | None], tuple[str, ...]]:
    """Return the name of each label in a table, checked against those `present`, and warnings."""
    table = _read_with_header(path)
    index_column = _index_column(table, present)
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
    warnings = table.warnings + doubt_background(path, names.pop(0, None))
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


def _index_column(table: Table, present: Sequence[int]) -> str | None:
    """Return the column that matches the image best: `index` may be a mere row number."""
    cells = {name: table.text(name) for name in _INDEX_COLUMNS if table.has(name)}
    if not all((cell or "").isdigit() for cell in cells.get("label", ())):
        del cells["label"]
    labels = set(map(str, present))

    def count_matches(name: str) -> int:
        found = [(cell or "").removesuffix(".0") for cell in cells[name]]
        return len(labels.intersection(found)) if len(set(found)) == len(found) else 0

    return max(cells, key=count_matches, default=None)


def _inherited_folders(image: Path) -> Sequence[Path]:
    """Return the folders from the image's up to its dataset's root; its own if it is in none."""
    folders = image.absolute().parents
    for depth, folder in enumerate(folders[:5]):
        if (folder / "dataset_description.json").exists():
            return folders[: depth + 1]
    return folders[:1]
