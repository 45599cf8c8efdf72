"""Which columns of a table of series are regions, and which count time or hold something else."""

import re
from dataclasses import dataclass

import numpy as np

from bidsapp.core.arrays import Floats
from bidsapp.core.errors import DataError
from bidsapp.core.limits import MAX_REGIONS, MAX_VOLUMES, check_limit
from bidsapp.core.text import abridge
from bidsapp.inputs.tables.decoding import UNREADABLE
from bidsapp.inputs.tables.delimited import fold, is_numeric
from bidsapp.inputs.tables.reader import Table

# R's row names, and what AFNI's 3dROIstats says of each row.
_ROW_LABELS = frozenset({"", "file", "name", "sub-brick"})
_CONFOUND = re.compile(
    r"((trans|rot)_[xyz]|framewise_displacement|(std_)?dvars|global_signal|white_matter"
    r"|[atcw]_comp_cor_\d+|cosine_?\d+|(motion|non_steady_state)_outlier_?\d+)(_derivative1|_power2)*"
)
_SECONDS = re.compile(r"(^|[\W_])(s|secs?|seconds?|onsets?|frame_times)([\W_]|$)")
_FEWEST_ROWS = 10  # in fewer, a region may rise throughout by chance
_MOST_LEVELS = 3  # of a flag or a block regressor
_UNEVEN = 0.2  # of a step; rounding does less
_TOLERANCE = 0.01


@dataclass(frozen=True)
class Clock:
    """A column that rises in equal steps: a time, or the number of a row."""

    name: str
    start: float
    step: float

    def compare(self, t_r: float, start_time: float) -> list[str]:
        """Warn unless it counts rows, or agrees with the sidecar in s, ms or minutes."""
        counts = abs(self.step - 1) < _TOLERANCE and not _SECONDS.search(fold(self.name))
        scales = (unit for unit in (1, 1e-3, 60) if abs(self.step * unit / t_r - 1) < _TOLERANCE)
        scale = next(scales, t_r if counts else None)
        if scale is None:
            warning = (
                f"Column {self.name!r} rises by {self.step:.4g} a row, but the sidecar's "
                f"repetition time is {t_r:g} s, which was used. Correct whichever is wrong."
            )
            return [warning]
        if (start := self.start * scale) - start_time > 1.5 * t_r:
            warning = (
                f"Column {self.name!r} begins at {self.start:g}, but its first row was placed at "
                f"{start_time:g} s. If volumes were cut and the onsets still count them, give "
                f"StartTime (about {start:g}) in the table's sidecar."
            )
            return [warning]
        return []


def read_regions(table: Table, warnings: list[str]) -> tuple[dict[str, Floats], tuple[Clock, ...]]:
    """Check a table's shape and header; return its regions by name, and its clocks."""
    _check_shape(table)
    _check_header(table)
    regions: dict[str, Floats] = {}
    clocks: list[Clock] = []
    others: list[str] = []
    for name in table.columns:
        if fold(name) in _ROW_LABELS and not any(map(_is_number, table.text(name))):
            continue
        values = table.numbers(name)
        if clock := _find_clock(table, name, values):
            clocks.append(clock)
        elif _CONFOUND.fullmatch(name) or _is_flag(values):
            others.append(name)
        else:
            regions[name] = values
    if named := [repr(clock.name) for clock in clocks if clock.name]:
        warnings.append(f"Column {abridge(named)} counts volumes, and was not taken for a region.")
    if others:
        warnings.append(
            f"These columns of {table.path.name} hold confounds or flags, and were not used at "
            f"all: {abridge(others)}."
        )
    if "" in regions:
        raise DataError(f"{table.path} has a column without a region's name. Name each region.")
    if not regions:
        raise DataError(f"{table.path} has no column with a region's signal. Check the file.")
    return regions, tuple(clocks)


def _is_number(cell: str | None) -> bool:
    return cell is not None and is_numeric(cell.replace("−", "-"))


def _is_flag(values: Floats) -> bool:
    known = values[np.isfinite(values)]
    whole = len(known) >= 2 * _FEWEST_ROWS and not (known % 1).any()
    return whole and 1 < len(np.unique(known)) <= _MOST_LEVELS and np.abs(known).max() <= 10


def _check_shape(table: Table) -> None:
    n_rows, n_columns = len(table), len(table.columns)
    if not n_rows:
        raise DataError(f"{table.path} has no rows below its header. Extract the series again.")
    numbered = 2 * sum(bool(re.search(r"\d$", name)) for name in table.columns) > n_columns
    few_rows = n_rows < 2 * _FEWEST_ROWS and n_columns > max(2 * n_rows, 2 * _FEWEST_ROWS)
    if numbered and (few_rows or (n_columns > n_rows > 1 and _has_named_rows(table))):
        raise DataError(
            f"{table.path} has {n_rows} rows and {n_columns} columns, so it seems to have a region "
            "in each row. Transpose it: a named column for each region, and a row for each volume."
        )
    check_limit(table.path, n_columns, MAX_REGIONS, "regions")
    check_limit(table.path, n_rows, MAX_VOLUMES, "volumes")
    if table.empty_lines:
        raise DataError(
            f"{table.path}, line {table.empty_lines[0]}: a row of empty cells, which may be a "
            "missing volume or a mere gap. Fill it with n/a if it is a volume, or else delete it."
        )


def _has_named_rows(table: Table) -> bool:
    cells = table.text(table.columns[0])
    return len(set(cells)) == len(cells) and not any(map(_is_number, cells))


def _check_header(table: Table) -> None:
    if any(UNREADABLE in name for name in table.columns):
        raise DataError(
            f"The region names in {table.path} are in a legacy code page that cannot be "
            "identified. Save it as UTF-8."
        )
    named = [name for name in table.columns if name and name.lower() not in ("n/a", "na", "nan")]
    if all(map(is_numeric, named)) and not (named and _are_labels(table, named)):
        table.require_names("region")


def _are_labels(table: Table, names: list[str]) -> bool:
    """Tell whether numbers pass for names: whole, and increasing or unlike every row below."""
    if not all(re.fullmatch(r"\d+(\.0)?", name) for name in names):
        return False
    if (np.diff([float(name) for name in names]) > 0).all():
        return True
    values = np.column_stack([table.numbers(name) for name in names])
    values = values[np.isfinite(values).any(axis=1)]
    return bool((values % 1 > 0).any(axis=1).all())


def _find_clock(table: Table, name: str, values: Floats) -> Clock | None:
    """Recognise a clock by its values, whatever its name; refuse one that skips or restarts."""
    rows = np.flatnonzero(np.isfinite(values))
    if len(rows) < _FEWEST_ROWS:
        return None
    steps = np.diff(values[rows]) / np.diff(rows)
    if np.mean(steps > 0) < 0.9:
        return None
    uneven = np.abs(steps / np.median(steps) - 1) > _UNEVEN
    if uneven.mean() > 0.5 and (steps <= 0).any():  # a signal that mostly rises
        return None
    if uneven.any():
        first = int(uneven.argmax())
        problem = (
            "starts again, as if runs were joined. Give each run a file of its own"
            if steps[first] < 0
            else "breaks the even spacing of the rows. Put a row of n/a for each missing volume"
        )
        raise table.error(int(rows[first + 1]), name, problem)
    step = float((values[rows[-1]] - values[rows[0]]) / (rows[-1] - rows[0]))
    return Clock(name, float(values[rows[0]] - step * rows[0]), step)


def check_orientation(table: Table, values: Floats) -> list[str]:
    """Warn of a wide table that is smooth along its rows, and not down its columns."""
    complete = values[:, np.isfinite(values).all(axis=0)]
    if complete.shape[1] <= len(complete) or len(complete) < 3:
        return []
    # Without the means of rows and columns, neither a region's level nor a global signal counts.
    rest = complete - complete.mean(axis=0) - complete.mean(axis=1)[:, None] + complete.mean()
    power = float(np.mean(rest**2))
    across, down = np.mean(rest[:, 1:] * rest[:, :-1]), np.mean(rest[1:] * rest[:-1])
    if across <= max(0.4 * power, 4 * down):
        return []
    warning = (
        f"{table.path.name} varies smoothly along its rows and not down its columns. If it has a "
        "region in each row, transpose it: each row was taken for a volume."
    )
    return [warning]
