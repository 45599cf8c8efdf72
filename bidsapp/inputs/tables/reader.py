"""The one reader for tables and JSON files, as people and spreadsheets save them.

What a file marks or shows beyond doubt is accepted; what is ambiguous is refused with its line.
"""

import json
import re
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from bidsapp.core.arrays import Floats
from bidsapp.core.errors import DataError
from bidsapp.core.limits import (
    MAX_JSON_BYTES,
    MAX_TABLE_BYTES,
    MAX_TABLE_CELLS,
    MAX_TABLE_ROWS,
    check_limit,
)
from bidsapp.core.text import abridge
from bidsapp.inputs.tables.decoding import UNREADABLE, read_text
from bidsapp.inputs.tables.delimited import Cells, fold, is_numeric, split_cells

# "NA", "None" and "nan" are legal names of conditions, so they are missing only among numbers.
_MISSING_TEXT = frozenset({"", "n/a", "N/A"})
_MISSING_NUMBER = frozenset({"", "n/a", "na", "nan", "-nan"})
_NUMBER = re.compile(r"[-+]?(\d+([.,]\d*)?|[.,]\d+)(e[-+]?\d+)?", re.ASCII)
_PLAIN_CHARACTERS = re.compile(r"[-+.\deE]*", re.ASCII)
_MAYBE_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")


class Table:
    """A table whose columns are found whatever their letter case and spacing.

    Attributes
    ----------
    path
        The file.
    columns
        The names as written, trimmed. An unnamed column has the name "".
    lines
        The line of each row in the file, counted from 1.
    empty_lines
        Lines above or between the rows that held only separators, and were left out.
    warnings
        What was assumed in reading.
    """

    def __init__(self, path: Path, split: Cells, warnings: tuple[str, ...]) -> None:
        self.path = path
        self.columns = tuple(split.header.cells)
        self.lines = tuple(row.line for row in split.rows)
        self.empty_lines = split.empty_lines
        self.warnings = warnings
        self._separator = split.separator
        self._columns = list(zip(split.header.cells, *(r.cells for r in split.rows), strict=False))
        self._positions: dict[str, list[int]] = defaultdict(list)
        for position, name in enumerate(self.columns):
            self._positions[fold(name)].append(position)

    def __len__(self) -> int:
        """Return the number of rows below the header."""
        return len(self.lines)

    def has(self, name: str) -> bool:
        """Tell whether there is such a column."""
        return fold(name) in self._positions

    def text(self, name: str) -> list[str | None]:
        """Return a column's cells, with None for n/a and for empty ones."""
        cells = self._cells(name)
        for row, cell in enumerate(cells):
            if UNREADABLE in cell:
                raise self.error(
                    row, name, "is in a legacy code page that cannot be identified. Save as UTF-8"
                )
        return [None if cell in _MISSING_TEXT else cell for cell in cells]

    def numbers(self, name: str, spellings: Mapping[str, str] | None = None) -> Floats:
        """Return a column as finite numbers, shape (rows,), with NaN for missing ones.

        `spellings` says what to read for cells that are no numbers as they stand.
        """
        cells = self._cells(name)
        if spellings:
            cells = [spellings.get(cell, cell) for cell in cells]
        values = _plain_numbers(cells)
        if values is None:
            values = self._written_numbers(name, cells)
        if np.isinf(values).any():
            raise self.error(int(np.isinf(values).argmax()), name, "is too large. Correct it")
        self._check_points(name, cells)
        return values

    def error(self, row: int, name: str, problem: str) -> DataError:
        """Return an error that names a cell's line and value, followed by `problem`."""
        cell = self._cells(name)[row]
        shown = cell if len(cell) <= 60 else f"{cell[:60]}..."
        return DataError(f"{self.path}, line {self.lines[row]}: {name} {shown!r} {problem}.")

    def require(self, names: Sequence[str]) -> None:
        """Refuse the table unless it has all these columns."""
        if absent := [name for name in names if not self.has(name)]:
            raise DataError(
                f"{self.path} has no column {' or '.join(map(repr, absent))}. Its columns are: "
                f"{abridge(self.columns)}. Name the columns in the first row, separated by tabs."
            )

    def require_names(self, what: str) -> None:
        """Refuse the table if its first row holds numbers where the name of each `what` belongs."""
        if all(is_numeric(name) or name.lower() in _MISSING_NUMBER for name in self.columns):
            raise DataError(
                f"{self.path} begins with values ({abridge(self.columns, 3)}), not names. Add a "
                f"first row that names each {what}."
            )

    def _cells(self, name: str) -> list[str]:
        self.require([name])
        positions = self._positions[fold(name)]
        positions = [at for at in positions if self.columns[at] == name] or positions
        if len(positions) > 1:
            raise DataError(
                f"{self.path} has {len(positions)} columns called {name!r}. Rename all but one."
            )
        return list(self._columns[positions[0]][1:])

    def _written_numbers(self, name: str, cells: list[str]) -> Floats:
        """Read numbers with missing values, decimal commas or typographic minus signs."""
        cells = [cell.lower().replace("−", "-") for cell in cells]
        for row, cell in enumerate(cells):
            if cell not in _MISSING_NUMBER and not _NUMBER.fullmatch(cell):
                raise self.error(
                    row,
                    name,
                    "is not a number. Write it like 1234.5, without units or thousands "
                    "separators, or as n/a if it is missing",
                )
        if commas := [row for row, cell in enumerate(cells) if "," in cell]:
            if any("." in cell for cell in cells):
                raise self.error(
                    commas[0], name, "has a comma where other rows have a point. Use points only"
                )
            if not (any(map(_has_decimal_comma, cells)) or self._uses_decimal_commas):
                raise self.error(
                    commas[0],
                    name,
                    "may have a decimal comma or a thousands separator. Write it like 1234.5",
                )
        return np.array(
            [np.nan if cell in _MISSING_NUMBER else float(cell.replace(",", ".")) for cell in cells]
        )

    def _check_points(self, name: str, cells: list[str]) -> None:
        """Refuse a column such as 1.200 in a table whose other columns have decimal commas."""
        first = next((row for row, cell in enumerate(cells) if "." in cell), None)
        if first is None or not all(_MAYBE_THOUSANDS.fullmatch(c) for c in cells if "." in c):
            return
        if self._shows_decimal_comma:
            raise self.error(
                first,
                name,
                "may have a thousands separator, as other columns have decimal commas. Use "
                "decimal points throughout",
            )

    def _numbers_with(self, mark: str) -> Iterator[str]:
        cells = (cell for column in self._columns for cell in column[1:] if mark in cell)
        return filter(_NUMBER.fullmatch, cells)

    @cached_property
    def _shows_decimal_comma(self) -> bool:
        return any(map(_has_decimal_comma, self._numbers_with(",")))

    @cached_property
    def _uses_decimal_commas(self) -> bool:
        """Whether semicolons or some number show that commas are decimal, and none has a point."""
        shown = self._separator == ";" or self._shows_decimal_comma
        return shown and not any(self._numbers_with("."))


def read_table(path: Path, *, required: Sequence[str] = ()) -> Table:
    """Read a table separated by tabs, semicolons or commas.

    Parameters
    ----------
    path
        The file, in any Unicode encoding or a legacy code page.
    required
        Columns that must be present. They also identify the header below any title rows.
    """
    decoded = read_text(path, max_bytes=MAX_TABLE_BYTES)
    check_limit(path, decoded.text.count("\n"), MAX_TABLE_ROWS, "lines")
    check_limit(path, max(map(decoded.text.count, "\t;,")), MAX_TABLE_CELLS, "cells")
    split = split_cells(path, decoded.text, required)
    warnings = list(decoded.warnings)
    if split.title_lines:
        warnings.append(
            f"The column names of {path.name} were taken from line {split.header.line}; the text "
            "above it was ignored."
        )
    table = Table(path, split, tuple(warnings))
    table.require(required)
    return table


def read_json(path: Path) -> dict[str, Any]:
    """Read a file that holds one JSON object."""

    def without_conflicts(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        merged: dict[str, Any] = {}
        for key, value in pairs:
            if key in merged and merged[key] != value:
                raise DataError(f"{path} gives {key!r} twice, with different values. Remove one.")
            merged[key] = value
        return merged

    text = read_text(path, max_bytes=MAX_JSON_BYTES).text
    try:
        content = json.loads(text, object_pairs_hook=without_conflicts, strict=False)
    except json.JSONDecodeError as error:
        near = " ".join(text[max(error.pos - 25, 0) : error.pos + 15].split())
        if UNREADABLE in near:  # In East Asian code pages, half a character can be a backslash.
            raise DataError(
                f"{path}, line {error.lineno}: not valid JSON, in a legacy code page that cannot "
                "be identified. Save it as UTF-8."
            ) from error
        raise DataError(
            f"{path}, line {error.lineno}: not valid JSON near {near!r} ({error.msg}). JSON needs "
            "straight double quotes and decimal points, and allows no comments or trailing commas."
        ) from error
    except (RecursionError, ValueError) as error:
        raise DataError(f"{path} is not usable JSON ({error}). Restore it.") from error
    if not isinstance(content, dict):
        raise DataError(f'{path} must hold a JSON object, such as {{"Name": "value"}}.')
    return content


def _plain_numbers(cells: list[str]) -> Floats | None:
    """Convert a column of ordinary numbers in one step, or return None."""
    if not _PLAIN_CHARACTERS.fullmatch("".join(cells).replace("n/a", "")):
        return None
    try:
        return np.array(["nan" if cell == "n/a" else cell for cell in cells], dtype=float)
    except ValueError:
        return None


def _has_decimal_comma(number: str) -> bool:
    return "," in number and not _MAYBE_THOUSANDS.fullmatch(number)
