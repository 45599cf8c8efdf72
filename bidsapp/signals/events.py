"""A run's events, and the contrasts between their conditions."""

from dataclasses import dataclass

from bidsapp.core.arrays import Floats

BASELINE_CONDITIONS = frozenset({"rest", "baseline", "fixation", "off"})


@dataclass(frozen=True)
class Events:
    """Events sorted by onset, in seconds from the start of the first stored volume."""

    onsets: Floats
    durations: Floats
    conditions: tuple[str, ...]


@dataclass(frozen=True)
class Contrast:
    """ON conditions against OFF conditions.

    An empty `on` means every condition that is not a baseline one. An empty `off` means the
    baseline: time without events, or in one of `BASELINE_CONDITIONS` in any letter case.
    """

    name: str
    on: tuple[str, ...] = ()
    off: tuple[str, ...] = ()
