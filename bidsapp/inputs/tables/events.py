"""A run's events.tsv into events on its time axis."""

import string
import unicodedata
from collections import defaultdict

import numpy as np

from bidsapp.core.arrays import Bools, Floats
from bidsapp.core.errors import DataError
from bidsapp.core.text import abridge
from bidsapp.inputs.bids.runs import Run, Timing
from bidsapp.inputs.tables.delimited import fold
from bidsapp.inputs.tables.reader import Table, read_table
from bidsapp.signals.events import Events

UNNAMED_CONDITION = "event"

_REQUIRED = ("onset", "duration")
_RESPONSE_SECONDS = 32.0  # for which an event before the run still shapes the signal
_IMPLAUSIBLE = 10  # times the run's length, or the time between events
_LONG_SECONDS = 50.0  # for one event; in milliseconds it is a brief stimulus


def load_events(
    run: Run, timing: Timing, *, condition_column: str | None = None
) -> tuple[Events | None, tuple[str, ...]]:
    """Return the events that bear on a run, or None if there are none, and warnings.

    Onsets are not shifted: they count from the start of the first stored volume, as
    `timing.start_time` does. Conditions come from `condition_column`, by default `trial_type`.
    """
    if run.events is None:
        expected = "rest" not in run.entities.get("task", "rest").casefold()
        return None, ("No events file was found for this task run.",) if expected else ()
    table = read_table(run.events, required=_REQUIRED)
    _check_rivals(run, table)
    warnings = list(table.warnings)
    onsets = table.numbers("onset")
    durations = _durations(table, warnings)
    conditions = _conditions(table, condition_column, warnings)
    end = timing.start_time + timing.n_volumes * timing.t_r
    _check_seconds(table, onsets, durations, end)

    left_out = {
        "have no onset": np.isnan(onsets),
        "have no duration": np.isnan(durations),
        "have no condition": np.array([name is None for name in conditions], dtype=bool),
        f"begin after the run's end at {end:g} s": onsets >= end,
        "end long before the run": onsets + durations < timing.start_time - _RESPONSE_SECONDS,
    }
    rows = np.flatnonzero(_keep(table, left_out, warnings))
    listed = [(onsets[row], durations[row], str(conditions[row])) for row in rows]
    distinct = sorted(set(listed))
    if len(distinct) < len(listed):
        warnings.append(
            f"{len(listed) - len(distinct)} rows of {table.path.name} repeat another's onset, "
            "duration and condition, and were counted once."
        )
    if not distinct:
        return None, (*warnings, f"{table.path.name} has no usable event.")
    starts, lengths, names = zip(*distinct, strict=True)
    events = Events(np.array(starts), np.array(lengths), names)
    warnings += _similar_names(table, names)
    warnings += _maybe_volumes(table, events, timing) + _maybe_milliseconds(table, events)
    return events, tuple(warnings)


def _check_rivals(run: Run, table: Table) -> None:
    """Refuse a run to which several events files apply equally, unless they agree."""

    def content(events: Table) -> list[object]:
        names = events.text("trial_type") if events.has("trial_type") else None
        return [names, *(events.numbers(name).tobytes() for name in _REQUIRED)]

    for path in run.rival_events:
        if content(read_table(path, required=_REQUIRED)) != content(table):
            raise DataError(
                f"{table.path} and {path} both apply to {run.path.name}, and they differ. "
                "Remove one, or give each the entities of its own run."
            )


def _durations(table: Table, warnings: list[str]) -> Floats:
    durations = table.numbers("duration")
    if (negative := durations < 0).any():
        raise table.error(int(negative.argmax()), "duration", "is negative. Give 0 or more, or n/a")
    if len(table) and np.isnan(durations).all():
        warnings.append(f"{table.path.name} gives no duration, so its events count as impulses.")
        return np.zeros(len(table))
    return durations


def _conditions(table: Table, column: str | None, warnings: list[str]) -> list[str | None]:
    if column is not None:
        return table.text(column)
    if table.has("trial_type") and any(names := table.text("trial_type")):
        return names
    if others := [name for name in table.columns if fold(name) not in (*_REQUIRED, "trial_type")]:
        warnings.append(
            f"{table.path.name} names no trial_type, so all its events form one condition, "
            f"{UNNAMED_CONDITION!r}. To tell conditions apart, give --condition-column one "
            f"of: {abridge(others)}."
        )
    return [UNNAMED_CONDITION] * len(table)


def _check_seconds(table: Table, onsets: Floats, durations: Floats, end: float) -> None:
    """Refuse times that cannot be seconds from the start of the run."""
    for name, values in (("onset", onsets), ("duration", durations)):
        sizes = np.nan_to_num(np.abs(values))
        mostly_beyond = 2 * (sizes > end).sum() >= (sizes > 0).sum()
        # Durations in milliseconds overshoot less than onsets, so most of them are proof enough.
        far = end * (_IMPLAUSIBLE if name == "onset" else 1.5)
        if len(sizes) and mostly_beyond and sizes.max() > far:
            raise table.error(
                int(sizes.argmax()),
                name,
                f"is far beyond the run's {end:g} s, so the column seems to hold milliseconds or "
                "clock times. Give seconds from the start of the first stored volume",
            )


def _keep(table: Table, left_out: dict[str, Bools], warnings: list[str]) -> Bools:
    """Mark the rows to which no reason applies, and count the others under their first reason."""
    kept = np.ones(len(table), dtype=bool)
    for reason, applies in left_out.items():
        if lines := [str(table.lines[row]) for row in np.flatnonzero(kept & applies)]:
            warnings.append(
                f"{len(lines)} of {len(table)} events in {table.path.name} {reason} and were "
                f"left out (line {abridge(lines, 5)})."
            )
        kept &= ~applies
    return kept


def _similar_names(table: Table, names: tuple[str, ...]) -> list[str]:
    spellings = defaultdict(list)
    for name in sorted(set(names)):
        plain = fold(unicodedata.normalize("NFKC", name)).rstrip(string.whitespace + ".,;")
        spellings[plain].append(repr(name))
    return [
        f"{' and '.join(group)} in {table.path.name} count as different conditions. If they are "
        "one, spell them alike."
        for group in spellings.values()
        if len(group) > 1
    ]


def _maybe_milliseconds(table: Table, events: Events) -> list[str]:
    """Warn of durations that fit in the run, but span many later events."""
    gaps = np.diff(np.unique(events.onsets))
    typical = np.median(events.durations)
    if not len(gaps) or typical < max(_LONG_SECONDS, _IMPLAUSIBLE * float(np.median(gaps))):
        return []
    warning = (
        f"The events of {table.path.name} last about {typical:g} s, but begin "
        f"{np.median(gaps):g} s apart. If the durations are milliseconds, convert them to seconds."
    )
    return [warning]


def _maybe_volumes(table: Table, events: Events, timing: Timing) -> list[str]:
    """Warn of whole onsets that would fill the run if they counted volumes."""
    last = (events.onsets + events.durations).max()
    fits = 0.8 * timing.n_volumes <= last <= timing.n_volumes + 1
    if timing.t_r < 1.5 or not fits or (events.onsets % 1).any():
        return []
    warning = (
        f"The events of {table.path.name} end at {last:g} s of {timing.n_volumes * timing.t_r:g}. "
        f"If they count volumes, of which there are {timing.n_volumes}, convert them to seconds."
    )
    return [warning]
