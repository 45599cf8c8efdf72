"""The stored form of tables and JSON files, in both directions."""

import io
import json
import math
import re
from collections.abc import Collection, Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from bidsapp.core.arrays import Floats
from bidsapp.core.errors import DataError

FORMAT_VERSION = 2
MISSING = "n/a"
DIRECTION = "row = target, column = source"

# A spreadsheet runs a cell that starts like this, so such text is stored behind an apostrophe.
_FORMULA = re.compile(r"'*\s*[=+\-@]")


def _guard(text: str) -> str:
    return "'" + text if _FORMULA.match(text) else text


def _unguard(cell: str) -> str:
    return cell[1:] if cell.startswith("'") and _FORMULA.match(cell) else cell


def _format_column(column: Collection[object]) -> np.ndarray:
    """Return cells that pandas writes as they are, with None for the missing ones."""
    import pandas as pd

    cells = pd.Series(column if isinstance(column, np.ndarray) else list(column)).infer_objects()
    if cells.dtype.kind == "f":  # three times as fast as `to_csv(float_format=...)`
        numbers = cells.to_numpy()
        spelled = np.array(list(map("{:.8g}".format, numbers.tolist())), dtype=object)
        spelled[~np.isfinite(numbers)] = None
        return spelled
    if cells.dtype.kind in "biu":
        return cells.to_numpy(np.int64)
    codes, distinct = pd.factorize(cells)
    texts = [_guard(x) if isinstance(x, str) else f"{x:.8g}" for x in distinct]
    return np.array([*texts, None], dtype=object)[codes]


def encode_table(header: Iterable[str], columns: Iterable[Collection[object]]) -> bytes:
    r"""Return a BIDS TSV. NaN and None become n/a, and booleans 0 and 1.

    >>> encode_table(["name", "value"], [["=A1", None], [1 / 3, 1.0]]).decode().split("\n")
    ['name\tvalue', "'=A1\t0.33333333", 'n/a\t1', '']
    """
    import pandas as pd

    frame = pd.DataFrame(dict(enumerate(map(_format_column, columns))), dtype=object)
    names = list(map(_guard, header))
    text = frame.to_csv(sep="\t", na_rep=MISSING, header=names, index=False, lineterminator="\n")
    return str(text).encode()


class StoredTable:
    """A table that boldyn wrote. Names stay text, even `NA` or `007`."""

    def __init__(self, path: Path) -> None:
        import pandas as pd

        self.path = path
        try:
            content = path.read_bytes()
            cells = pd.read_csv(
                io.BytesIO(content),
                sep="\t",
                header=None,
                dtype=object,
                na_filter=False,
                skip_blank_lines=False,
                low_memory=False,
            ).to_numpy()
        except (OSError, ValueError) as error:
            raise damaged(path, str(error).strip()) from error
        # pandas would fill a short row up, and a number that was cut short would still parse.
        if not content.endswith(b"\n"):
            raise damaged(path, "it ends within a line")
        if content.count(b"\t") < cells.size - len(cells):
            raise damaged(path, "its rows and its header differ in length")
        self.columns: tuple[str, ...] = tuple(map(_unguard, cells[0]))
        self._cells = cells[1:]

    def __len__(self) -> int:
        """Return the number of rows."""
        return len(self._cells)

    def text(self, column: str | int) -> list[str]:
        """Return a column, by name or position, as text."""
        cells = self._column(column).tolist()
        return list(map(_unguard, cells)) if "'" in "".join(cells) else list(cells)

    def numbers(self, column: str | int) -> Floats:
        """Return a column, by name or position, with NaN for n/a."""
        return self._parse(self._column(column))

    def values(self, first: int = 0) -> Floats:
        """Return the columns from position `first` on, (rows, columns)."""
        return self._parse(self._cells[:, first:])

    def _parse(self, cells: np.ndarray) -> Floats:
        try:
            return np.where(cells == MISSING, np.nan, cells).astype(np.float64, order="C")
        except ValueError as error:
            raise damaged(self.path, error) from error

    def _column(self, column: str | int) -> np.ndarray:
        if isinstance(column, str) and column not in self.columns:
            raise damaged(self.path, f"it has no column {column}")
        return self._cells[:, self.columns.index(column) if isinstance(column, str) else column]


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
