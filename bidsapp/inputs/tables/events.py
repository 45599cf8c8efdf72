"""A run's events.tsv into events on its time axis."""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from bidsapp.core.arrays import Bools, Floats
from bidsapp.core.contrast import UNLABELLED, Contrast, spell_contrast
from bidsapp.core.errors import DataError
from bidsapp.core.text import abridge
from bidsapp.inputs.bids.runs import Run, Timing
from bidsapp.inputs.tables.delimited import fold, is_numeric
from bidsapp.inputs.tables.event_checks import check_seconds, list_cautions
from bidsapp.inputs.tables.reader import Table, read_table
from bidsapp.signals.events import BASELINE_CONDITIONS, Events
from bidsapp.signals.rest import find_rest_names

UNNAMED_CONDITION = "event"

_REQUIRED = ("onset", "duration")
_MODULATION = "modulation"  # as nilearn reads it
_WEIGHTS = (_MODULATION, "weight", "amplitude")
_RESPONSE_SECONDS = 32.0  # for which an event before the run still shapes the signal
_LARGEST_PLACEHOLDER = 4096  # bytes


def load_events(
    run: Run,
    timing: Timing,
    *,
    condition_column: str | None = None,
    contrasts: Sequence[Contrast] = (),
    parametric: Sequence[str] = (),
) -> tuple[Events | None, tuple[str, ...]]:
    """Return the events that bear on a run, or None if there are none, and warnings.

    Onsets are not shifted: they count from the start of the first stored volume, as
    `timing.start_time` does.

    Parameters
    ----------
    condition_column
        The column of the conditions; by default `trial_type`.
    contrasts
        If one has `n/a` as OFF, rows without a condition are that baseline condition.
    parametric
        Columns to keep as `Events.parameters`, as far as the file has them.
    """
    if run.events is None or is_placeholder(run.events):
        if "rest" in run.entities.get("task", "rest").casefold():
            return None, ()
        if run.events:
            return None, (f"{run.events.name} is a placeholder, and has no usable event.",)
        return None, ("No events file was found for this task run.",)
    table = read_table(run.events, required=_REQUIRED)
    column = condition_column or _find_trial_type(table)
    _check_rivals(run, table, column)
    warnings = list(table.warnings)
    onsets = table.numbers("onset")
    durations = _read_durations(table, warnings)
    names = _read_conditions(table, column, warnings)
    if any(UNLABELLED in contrast.off for contrast in contrasts):
        names = [name or UNLABELLED for name in names]
    end = timing.start_time + timing.n_volumes * timing.t_r
    check_seconds(table, onsets, durations, end)

    amplitudes, weightless = _read_weights(table, parametric, warnings)
    early = onsets + durations < timing.start_time - _RESPONSE_SECONDS
    left_out = {
        "have no onset and were left out, so their time may count as OFF": np.isnan(onsets),
        f"begin after the run's end at {end:g} s and were left out": onsets >= end,
        "end long before the run and were left out": early,
        **weightless,
    }
    placed = _keep(table, np.ones(len(table), dtype=bool), left_out, warnings)
    unnamed = np.array([name is None for name in names], dtype=bool)
    vague = {
        "have no duration, so their time is neither ON nor OFF": np.isnan(durations),
        "have no condition, so their time is neither ON nor OFF": unnamed,
    }
    known = _keep(table, placed, vague, warnings)
    rows = _sort_distinct(table, onsets, durations, names, known, warnings)
    if not rows:
        return None, (*warnings, f"{table.path.name} has no usable event.")
    if column and (placed & unnamed & (durations > 0)).any():
        warnings.append(_offer_unlabelled([str(names[row]) for row in rows]))
    lengths = _guess_durations(onsets, durations, names, end)
    events = Events(
        onsets[rows],
        durations[rows],
        tuple(str(names[row]) for row in rows),
        None if amplitudes is None else amplitudes[rows],
        {name: table.numbers(name)[rows] for name in parametric if table.has(name)},
        np.column_stack([onsets, lengths])[placed & ~known],
        None if column else _find_listed_rests(table, durations),
    )
    return events, (*warnings, *list_cautions(table, events, timing))


def is_placeholder(path: Path) -> bool:
    """Tell an events file that is empty, or has a header and no number, as converters leave."""
    try:
        if path.stat().st_size > _LARGEST_PLACEHOLDER:
            return False
        text = path.read_bytes().replace(b"\0", b"").lower()
    except OSError:  # whoever reads it says why it cannot be read
        return False
    has_number = re.search(rb'(^|[\s;,"])[-+.]*\d', text)
    return not text.strip() or (b"onset" in text and not has_number)


def _find_trial_type(table: Table) -> str | None:
    """Return the column `trial_type`, also as `TrialType` or R's `trial.type`, if it has a name."""
    spellings = [name for name in table.columns if re.sub(r"[\W_]", "", fold(name)) == "trialtype"]
    name = "trial_type" if table.has("trial_type") else next(iter(spellings), None)
    return name if name and any(table.text(name)) else None


def _check_rivals(run: Run, table: Table, column: str | None) -> None:
    """Refuse a run to which several events files apply equally, unless they agree."""

    def read_content(events: Table) -> list[object]:
        names = events.text(column) if column and events.has(column) else None
        return [names, *(events.numbers(name).tobytes() for name in _REQUIRED)]

    for path in run.rival_events:
        if read_content(read_table(path, required=_REQUIRED)) != read_content(table):
            raise DataError(
                f"{table.path} and {path} both apply to {run.path.name}, and they differ. "
                "Remove one, or give each the entities of its own run."
            )


def _read_durations(table: Table, warnings: list[str]) -> Floats:
    durations = table.numbers("duration")
    if (negative := durations < 0).any():
        raise table.error(int(negative.argmax()), "duration", "is negative. Give 0 or more, or n/a")
    if len(table) and np.isnan(durations).all():
        warnings.append(
            f"{table.path.name} gives no duration, so its events count as impulses, and the time "
            "between them as OFF."
        )
        return np.zeros(len(table))
    return durations


def _list_other_columns(table: Table) -> list[str]:
    unused = (*_REQUIRED, *_WEIGHTS, "trial_type", "")
    return [name for name in dict.fromkeys(table.columns) if fold(name) not in unused]


def _read_conditions(table: Table, column: str | None, warnings: list[str]) -> list[str | None]:
    if column is not None:
        return table.text(column)
    if others := _list_other_columns(table):
        warnings.append(
            f"{table.path.name} names no trial_type, so all its events form one condition, "
            f"{UNNAMED_CONDITION!r}. To tell conditions apart, give --condition-column one "
            f"of: {abridge(others)}."
        )
    return [UNNAMED_CONDITION] * len(table)


def _find_listed_rests(table: Table, durations: Floats) -> str | None:
    """Without conditions every row is ON: say so if some column shows that rows are rests."""
    readable = {}
    for name in _list_other_columns(table):
        try:
            readable[name] = table.text(name)
        except DataError:  # a column that is not used need not be readable
            continue
    for name, cells in sorted(readable.items(), key=lambda item: len(set(item[1]))):
        words = sorted({cell for cell in cells if cell and not is_numeric(cell)})
        rests = [*find_rest_names(words), *(w for w in words if w.lower() in BASELINE_CONDITIONS)]
        blank = np.array([cell is None for cell in cells])
        lengths = np.nan_to_num(durations)
        if words and blank.any() and np.median(lengths[blank]) > 2 * np.median(lengths[~blank]):
            rests.append(UNLABELLED)
        if rests and (tasks := tuple(word for word in words if word not in rests)):
            option = spell_contrast(Contrast("task", tasks, tuple(dict.fromkeys(rests))))
            return (
                f"Every row of {table.path.name} would be ON, but those whose {name} is "
                f"{abridge(dict.fromkeys(rests))} seem to be rests. If so, give "
                f"--condition-column {name} {option}; if not, --contrast task={UNNAMED_CONDITION}."
            )
    return None


def _offer_unlabelled(conditions: Sequence[str]) -> str:
    tasks = tuple(sorted({name for name in conditions if name.lower() not in BASELINE_CONDITIONS}))
    option = spell_contrast(Contrast("task", tasks or ("ON",), (UNLABELLED,)))
    return f"If the events without a condition are rests, give {option}."


def _read_weights(
    table: Table, parametric: Sequence[str], warnings: list[str]
) -> tuple[Floats | None, dict[str, Bools]]:
    """Return the amplitudes, and by reason the rows that a column of 0 and 1 switches off."""
    amplitudes, weightless = None, {}
    for name in _WEIGHTS:
        if not table.has(name) or name in map(fold, parametric):
            continue
        if name != _MODULATION and not all(is_numeric(cell) for cell in table.text(name) if cell):
            continue
        weights = np.nan_to_num(table.numbers(name), nan=1.0)
        if set(weights) == {0, 1}:
            weightless[f"have a {name} of 0 and were left out"] = weights == 0
        elif len(set(weights)) > 1 and name == _MODULATION:
            amplitudes = weights
            warnings.append(
                f"The {name} in {table.path.name} scales the response of each event, but tests "
                "of connectivity count all events alike."
            )
        elif len(set(weights)) > 1:
            warnings.append(
                f"The {name} in {table.path.name} is not used: all events count alike. To test "
                f"it, give --parametric {name}."
            )
    return amplitudes, weightless


def _keep(table: Table, kept: Bools, reasons: dict[str, Bools], warnings: list[str]) -> Bools:
    """Mark the kept rows to which no reason applies; count the others under their first reason."""
    for reason, applies in reasons.items():
        if lines := [str(table.lines[row]) for row in np.flatnonzero(kept & applies)]:
            warnings.append(
                f"{len(lines)} of {len(table)} events in {table.path.name} {reason} "
                f"(line {abridge(lines, 5)})."
            )
        kept = kept & ~applies
    return kept


def _sort_distinct(
    table: Table,
    onsets: Floats,
    durations: Floats,
    names: Sequence[str | None],
    kept: Bools,
    warnings: list[str],
) -> list[int]:
    """Return the kept rows in order of onset, without those that repeat another."""
    first: dict[tuple[float, float, str], int] = {}
    for row in np.flatnonzero(kept).tolist():
        first.setdefault((onsets[row], durations[row], str(names[row])), row)
    if repeats := kept.sum() - len(first):
        warnings.append(
            f"{repeats} rows of {table.path.name} repeat another's onset, duration and condition, "
            "and were counted once."
        )
    return [first[key] for key in sorted(first)]


def _guess_durations(
    onsets: Floats, durations: Floats, names: Sequence[str | None], end: float
) -> Floats:
    """Fill in how long an event without a duration may have lasted.

    That is as long as the longest of its condition or, if none has a duration, as long as it
    typically takes from one of them to the next event.
    """
    starts = np.unique([*onsets[onsets < end], end])
    waits = starts[np.searchsorted(starts, onsets, "right").clip(max=len(starts) - 1)] - onsets
    lengths, lacking = durations.copy(), np.isnan(durations) & (onsets < end)
    for name in {names[row] for row in np.flatnonzero(lacking).tolist()}:
        own = np.array([other == name for other in names])
        stated = durations[own & ~np.isnan(durations)]
        lengths[own & lacking] = stated.max() if stated.size else np.median(waits[own & lacking])
    return lengths
