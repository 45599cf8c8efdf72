"""Signs that an events file does not mean what it says."""

import string
import unicodedata
from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from bidsapp.core.arrays import Floats
from bidsapp.inputs.bids.runs import Timing
from bidsapp.inputs.tables.delimited import fold
from bidsapp.inputs.tables.reader import Table
from bidsapp.signals.events import Events

_IMPLAUSIBLE = 10  # times the run's length, or the time between events
_LONG_SECONDS = 50.0  # for one event; in milliseconds it is a brief stimulus
_LONG_TAIL = 60.0  # seconds without an event at the end of a run


def check_seconds(table: Table, onsets: Floats, durations: Floats, end: float) -> None:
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


def list_cautions(table: Table, events: Events, timing: Timing) -> list[str]:
    """Return a warning for each sign of a slip in names or units."""
    return [
        *_compare_names(table, events.conditions),
        *_check_extent(table, events, timing),
        *_check_milliseconds(table, events),
    ]


def _compare_names(table: Table, names: tuple[str, ...]) -> list[str]:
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


def _check_milliseconds(table: Table, events: Events) -> Iterator[str]:
    """Warn of durations that fit in the run, but span many later events."""
    gaps = np.diff(np.unique(events.onsets))
    typical = np.median(events.durations)
    if len(gaps) and typical >= max(_LONG_SECONDS, _IMPLAUSIBLE * float(np.median(gaps))):
        yield (
            f"The events of {table.path.name} last about {typical:g} s, but begin "
            f"{np.median(gaps):g} s apart. If the durations are milliseconds, convert them to "
            "seconds."
        )


def _check_extent(table: Table, events: Events, timing: Timing) -> Iterator[str]:
    """Warn of events that stop early: they may count volumes, or the file may be cut short."""
    rows = np.vstack([np.column_stack([events.onsets, events.durations]), events.unknown])
    starts, stops = np.sort(rows[:, 0]), np.sort(rows.sum(axis=1))
    last, length = stops[-1], timing.n_volumes * timing.t_r
    longest_pause = max(starts[0], *(starts[1:] - stops[:-1]), 0.0)
    early = f"The events of {table.path.name} end at {last:g} s of {length:g}"
    fits = 0.8 * timing.n_volumes <= last <= timing.n_volumes + 1
    if timing.t_r >= 1.5 and fits and not (events.onsets % 1).any():
        yield (
            f"{early}. If they count volumes, of which there are {timing.n_volumes}, convert them "
            "to seconds."
        )
    elif length - last > max(_LONG_TAIL, length / 3, 3 * longest_pause):
        yield (
            f"{early}, and the time after them counts as OFF. Check that the file is whole and in "
            "seconds, and that the repetition time is right."
        )
