"""Delimited text into a header and rows: finds the separator and skips titles.

It also knows the headers of R, whose row names have no name, and of NumPy, which are comments.
"""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from bidsapp.core.errors import DataError

# In order of trust: a comma may also be a decimal mark, and a space part of a name.
_SEPARATORS = {"\t": "tabs", ";": "semicolons", ",": "commas"}
_SAMPLE_ROWS = 60
_NUMERIC = re.compile(r"[-+]?[\d.,]*\d[\d.,]*(e[-+]?\d+)?", re.IGNORECASE)


class Row(NamedTuple):
    """The trimmed cells of a row, and its line in the file, counted from 1."""

    line: int
    cells: list[str]

    @property
    def width(self) -> int:
        """The number of cells up to the last filled one."""
        width = len(self.cells)
        while width and not self.cells[width - 1]:
            width -= 1
        return width


@dataclass(frozen=True)
class Cells:
    """A header with rows of the same width.

    `title_lines` were skipped above the header, and `empty_lines` held nothing but separators
    above or between the rows.
    """

    separator: str
    header: Row
    rows: tuple[Row, ...]
    title_lines: tuple[int, ...]
    empty_lines: tuple[int, ...]


def fold(name: str) -> str:
    """Reduce a column name to what identifies it.

    >>> fold(" Trial Type") == fold("trial_type")
    True
    """
    return re.sub(r"[\s_]+", "_", name.strip().casefold())


def is_numeric(cell: str) -> bool:
    """Tell whether a cell is written like a number, with either decimal mark."""
    return _NUMERIC.fullmatch(cell) is not None


def split_cells(path: Path, text: str, required: Sequence[str]) -> Cells:
    """Split `text`. The header is the row that names `required`, or else the first full row."""
    separator, header_line = _find_named_header(text, required) or _find_full_header(text)
    rows = _split(path, text, separator)
    header = next((row for row in rows if row.line >= header_line and row.width), None)
    if header is None:
        raise DataError(f"{path} holds nothing but separators. Restore it or export it again.")
    header = _uncomment(_find_comment_header(rows, header) or header)
    body = [row for row in rows if row.line > header.line]
    while body and _is_comment(body[-1]) and body[-1].width < header.width:  # a footer
        body.pop()
    filled = [row for row in body if any(row.cells)]
    header = _name_row_names(path, header, filled)
    width = header.width
    for row in filled:
        if len(row.cells) < width or row.width > width:
            count = len(row.cells) if len(row.cells) < width else row.width
            raise DataError(
                f"{path}, line {row.line}: {count} values for the {width} columns named on line "
                f"{header.line} (separated by {_SEPARATORS.get(separator, 'spaces')}). The file "
                "may be cut short. Give each row one value per column, with n/a for a missing one."
            )
    end = filled[-1].line if filled else 0
    empty = [row.line for row in body if row.line < end and not any(row.cells)]
    if width == 1:  # A missing value then leaves a blank line.
        lines = text.split("\n")
        empty = [line for line in range(header.line + 1, end) if not lines[line - 1].strip('" \t')]
    return Cells(
        separator=separator,
        header=Row(header.line, header.cells[:width]),
        rows=tuple(filled),
        title_lines=tuple(row.line for row in rows if row.line < header.line and row.width),
        empty_lines=tuple(empty),
    )


def _is_comment(row: Row) -> bool:
    return row.cells[0].startswith("#")


def _uncomment(header: Row) -> Row:
    """Drop the `#` that NumPy and AFNI put before a header, unless it is part of every name."""
    first, *others = header.cells
    if not _is_comment(header) or first == "#" or any(name.startswith("#") for name in others):
        return header
    return Row(header.line, [first.lstrip("# "), *others])


def _find_comment_header(rows: Sequence[Row], first: Row) -> Row | None:
    """Return the names in a comment above a first row of numbers, whatever separates them."""
    above = [row for row in rows if row.line < first.line and row.width]
    if not above or not _is_comment(above[-1]) or not _is_mostly_numeric(first):
        return None
    text = "\t".join(above[-1].cells).lstrip("# \t")
    splits = ([name.strip() for name in text.split(mark)] for mark in (*_SEPARATORS, None))
    names = next((names for names in splits if len(names) == first.width), None)
    return Row(above[-1].line, names) if names else None


def _is_mostly_numeric(row: Row) -> bool:
    return 2 * sum(map(is_numeric, row.cells)) >= row.width


def _name_row_names(path: Path, header: Row, rows: Sequence[Row]) -> Row:
    """Give R's row names, which make every row one longer than the header, an empty name."""
    if header.cells[0] == "#" and rows and all(row.width < header.width for row in rows):
        return Row(header.line, header.cells[1:])
    if len(rows) < 2 or header.width < 2 or any(row.width != header.width + 1 for row in rows):
        return header
    firsts = [row.cells[0] for row in rows]
    numbers = [int(cell) for cell in firsts if cell.isdecimal() and len(cell) < 10]
    counted = len(numbers) == len(firsts) and numbers == sorted(numbers)
    if len(set(firsts)) < len(firsts) or not (counted or not any(map(is_numeric, firsts))):
        raise DataError(
            f"{path}, line {header.line}: {header.width} names for rows of {header.width + 1} "
            "values. Name every column; if the first holds row names, leave those out."
        )
    return Row(header.line, ["", *header.cells])


def _rows(text: str, separator: str, *, quoted: bool) -> Iterator[Row]:
    """Yield all rows but blank lines."""
    reader = csv.reader(
        io.StringIO(text),
        delimiter=separator,
        quoting=csv.QUOTE_MINIMAL if quoted else csv.QUOTE_NONE,
        skipinitialspace=True,
        strict=True,
    )
    line = 1
    for cells in reader:
        if reader.line_num > line and any("\n" in cell and separator in cell for cell in cells):
            raise csv.Error("a stray quote joins rows")
        if len(cells) > 1 or (cells and cells[0].strip()):
            yield Row(line, [cell.strip() for cell in cells])
        line = reader.line_num + 1


def _parse(text: str, separator: str, limit: int | None) -> list[Row]:
    """Honour quotes where they are balanced, and take them as text where they are not."""
    try:
        return list(islice(_rows(text, separator, quoted=True), limit))
    except csv.Error:
        return list(islice(_rows(text, separator, quoted=False), limit))


def _split(path: Path, text: str, separator: str) -> list[Row]:
    try:
        return _parse(text, separator, None)
    except csv.Error as error:
        raise DataError(f"{path} is not a table ({error}). Save it tab-separated.") from error


def _sample(text: str, separator: str) -> list[Row]:
    try:
        return [row for row in _parse(text, separator, _SAMPLE_ROWS) if row.width]
    except csv.Error:  # Under the wrong separator, a wide row exceeds the size limit of a cell.
        return []


def _find_named_header(text: str, required: Sequence[str]) -> tuple[str, int] | None:
    """Return the separator and line under which a row holds all the required names."""
    wanted = {fold(name) for name in required}
    if not wanted:
        return None
    for separator in [*_SEPARATORS, " "]:
        rows = _sample(text, separator)
        for row in rows:
            # One name alone would also be found among the words of a title.
            in_title = separator == " " and len(wanted) == 1 and not _heads(row, rows)
            if wanted <= {fold(cell) for cell in _uncomment(row).cells} and not in_title:
                return separator, row.line
    return None


def _heads(header: Row, rows: Sequence[Row]) -> bool:
    """Tell whether the rows below have one cell for each of its names, or one more."""
    widths = {row.width for row in rows if row.line > header.line}
    return widths in ({header.width}, {header.width + 1})


def _find_full_header(text: str) -> tuple[str, int]:
    """Return the first separator that splits most rows, and the line of the first full row."""
    for separator in [*_SEPARATORS, " "]:
        rows = _sample(text, separator)
        if _commonest(len(row.cells) for row in rows) < 2:
            continue
        width = _commonest(row.width for row in rows)
        full = [row for row in rows if row.width >= width]
        if separator == " ":  # Only between numbers is a space sure to be no part of a name.
            full = [row for row in full if not _is_comment(row)]
            numbers = [sum(map(is_numeric, row.cells)) for row in full]
            if _commonest(numbers) < max(2, width / 2):
                break
        header = full[0]
        above = [row for row in rows if row.line < header.line and not _is_comment(row)]
        if above and above[-1].width == width - 1 > 1 and _is_mostly_numeric(header):
            header = above[-1]  # It lacks the name of the row names.
        if separator == "," and header is not rows[0] and all(map(is_numeric, header.cells)):
            break  # One column of numbers with decimal commas.
        return separator, header.line
    return "\t", 1


def _commonest(counts: Iterable[int]) -> int:
    """Return the most frequent count, the larger one of a tie, or 0 of none."""
    tally = Counter(counts)
    return max(tally, key=lambda count: (tally[count], count), default=0)
