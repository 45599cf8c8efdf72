"""A run's events, and the contrasts between their conditions."""

from dataclasses import dataclass

from bidsapp.core.arrays import Floats
from bidsapp.core.contrast import BASELINE_CONDITIONS, Contrast

__all__ = ["BASELINE_CONDITIONS", "Contrast", "Events"]


@dataclass(frozen=True)
class Events:
    """Events sorted by onset, in seconds from the start of the first stored volume."""

    onsets: Floats
    durations: Floats
    conditions: tuple[str, ...]
