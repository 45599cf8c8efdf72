"""The stored form of tables and JSON files, in both directions."""

import csv
import io
import json
import math
import re
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from bidsapp.core.arrays import Floats
from bidsapp.core.errors import DataError

FORMAT_VERSION = 1
MISSING = "n/a"
DIRECTION = "row = target, column = source"
UNDIRECTED = frozenset({"partialcorr", "tvpartial"})
"""The measures whose matrices are symmetric."""

# A spreadsheet runs a cell that starts like this, so such text is stored behind an apostrophe.
_FORMULA = re.compile(r"'*\s*[=+\-@]")


def _cell(value: object) -> str:
    if isinstance(value, float):
        return f"{value:.8g}" if math.isfinite(value) else MISSING
    if isinstance(value, str):
        return "'" + value if _FORMULA.match(value) else value
    if isinstance(value, np.generic):
        return _cell(value.item())
    return MISSING if value is None else str(value + 0 if isinstance(value, bool) else value)


def _cells(column: Iterable[object]) -> list[str]:
    if not isinstance(column, np.ndarray):
        return list(map(_cell, column))
    if column.dtype.kind != "f":
        spelled = {value: _cell(value) for value in set(column.tolist())}
        return [spelled[value] for value in column.tolist()]
    cells = list(map("{:.8g}".format, column.tolist()))
    for row in np.flatnonzero(~np.isfinite(column)):
        cells[row] = MISSING
    return cells


def _text(cell: str) -> str:
    return cell[1:] if cell.startswith("'") and _FORMULA.match(cell) else cell


def encode_table(header: Iterable[str], columns: Iterable[Iterable[object]]) -> bytes:
    """Return a BIDS TSV. NaN and None become n/a, and booleans 0 and 1."""
    text = io.StringIO()
    writer = csv.writer(text, delimiter="\t", lineterminator="\n")
    writer.writerow(map(_cell, header))
    writer.writerows(zip(*map(_cells, columns), strict=True))
    return text.getvalue().encode()


class StoredTable:
    """A table that boldyn wrote. Names stay text, even `NA` or `007`."""

    def __init__(self, path: Path) -> None:
        self.path = path
        try:
            with path.open(encoding="utf-8", newline="") as stream:
                header, *rows = csv.reader(stream, delimiter="\t")
            self._cells = list(zip(*rows, strict=True)) or [()] * len(header)
        except (OSError, ValueError, csv.Error) as error:
            raise damaged(path, error) from error
        if len(self._cells) != len(header):
            raise damaged(path, "its rows and its header differ in length")
        self.columns = tuple(map(_text, header))

    def __len__(self) -> int:
        """Return the number of rows."""
        return len(self._cells[0])

    def text(self, column: str | int) -> list[str]:
        """Return a column, by name or position, as text."""
        return [_text(cell) for cell in self._column(column)]

    def numbers(self, column: str | int) -> Floats:
        """Return a column, by name or position, with NaN for n/a."""
        try:
            cells = self._column(column)
            return np.array([math.nan if cell == MISSING else float(cell) for cell in cells])
        except ValueError as error:
            raise damaged(self.path, error) from error

    def values(self, first: int = 0) -> Floats:
        """Return the columns from position `first` on, (rows, columns)."""
        return np.column_stack([self.numbers(i) for i in range(first, len(self.columns))])

    def _column(self, column: str | int) -> tuple[str, ...]:
        if isinstance(column, str) and column not in self.columns:
            raise damaged(self.path, f"it has no column {column}")
        return self._cells[self.columns.index(column) if isinstance(column, str) else column]


def plain(value: object) -> object:
    """Turn arrays, tuples and paths into what JSON holds; a non-finite number becomes null."""
    if isinstance(value, np.ndarray | np.generic):
        return plain(value.tolist())
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return str(value) if isinstance(value, Path) else value


def encode_json(content: Mapping[str, object]) -> bytes:
    """Return indented JSON, with each list of numbers on one line."""
    text = json.dumps(plain(content), indent=2, ensure_ascii=False, allow_nan=False)
    # A raw newline never stands inside a JSON string, so this matches lists only.
    text = re.sub(r"\[\n[-+.,e\d\s]+\]", lambda found: "".join(found[0].split()), text)
    return (text + "\n").encode(errors="backslashreplace")


def read_json(path: Path) -> dict[str, Any]:
    """Read a JSON file that boldyn wrote, refusing a format from a later release."""
    try:
        content = json.loads(path.read_bytes())
    except (OSError, ValueError) as error:
        raise damaged(path, error) from error
    if not isinstance(content, dict):
        raise damaged(path, "it holds no JSON object")
    if content.get("FormatVersion", FORMAT_VERSION) not in range(1, FORMAT_VERSION + 1):
        raise DataError(
            f"{path} has format version {content['FormatVersion']}, and this boldyn reads up to "
            f"{FORMAT_VERSION}. Upgrade boldyn."
        )
    return content


def damaged(path: Path, cause: object) -> DataError:
    """Return the error for a derivative that cannot be read back."""
    return DataError(f"{path} is damaged ({cause}). Run the level that wrote it with --overwrite.")
