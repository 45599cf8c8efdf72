"""A run's events, and the contrasts between their conditions."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from bidsapp.core.arrays import Floats
from bidsapp.core.contrast import BASELINE_CONDITIONS, Contrast

__all__ = ["BASELINE_CONDITIONS", "Contrast", "Events"]


@dataclass(frozen=True)
class Events:
    """Events sorted by onset, in seconds from the start of the first stored volume.

    Attributes
    ----------
    onsets, durations, conditions : (events,)
    amplitudes : (events,)
        What scales each event's response; None if all are alike. ON and OFF ignore it.
    parameters
        Further values of each event by name, NaN where it has none.
    unknown : (stretches, 2)
        Onset and duration of time in which something unknown happened. It is no baseline.
    doubt
        Why "every condition" would make no sense as ON, with the remedy; or None.
    """

    onsets: Floats
    durations: Floats
    conditions: tuple[str, ...]
    amplitudes: Floats | None = None
    parameters: Mapping[str, Floats] = field(default_factory=dict)
    unknown: Floats = field(default_factory=lambda: np.zeros((0, 2)))
    doubt: str | None = None
