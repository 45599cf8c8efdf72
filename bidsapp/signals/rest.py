"""Whether the baseline of a contrast is a real rest, and its ON conditions a real task."""

import re
from collections.abc import Sequence

import numpy as np

from bidsapp.core.arrays import Bools, Floats
from bidsapp.core.contrast import Contrast, spell_contrast
from bidsapp.signals import response

SHORTEST_REST = 4.0
"""Seconds. The haemodynamic response bridges a shorter pause."""

NO_REST, LITTLE_REST = 0.75, 0.6
"""Values of `measure_leak` above which a contrast is not tested, and is warned of."""

_LEAST_REST = 0.25  # of what a typical OFF volume responds to
_REST_WORDS = re.compile(
    r"\b(rest(ing)?|baseline|fix|fixation|fixcross|crosshair|null|blank|iti|isi|jitter|pause)\b"
    r"|^(0|cross|break|none|nothing|empty)$"
)


def measure_leak(edges: Floats, quiet: Bools, times: Floats, on: Bools, off: Bools) -> float:
    """Return the density of events behind OFF volumes, as a share of that behind ON volumes.

    It is 0 for blocks, and near 1 for the mere ripple of a train of trials. It is taken as 1 if
    OFF volumes follow no pause of `SHORTEST_REST`.

    Parameters
    ----------
    edges : (stretches + 1,)
        Times in seconds.
    quiet : (stretches,)
        Which stretches are baseline.
    times, on, off : (volumes,)
        When each volume was taken, and its label.
    """
    pause = np.cumsum(~quiet)  # the same number throughout one pause
    seconds = np.bincount(pause, np.diff(edges) * quiet)[pause]
    states = np.column_stack([quiet & (seconds >= SHORTEST_REST), ~quiet])
    rest, busy = response.respond(response.delay_step(), edges, states, times).T
    if np.median(rest[off]) < _LEAST_REST:
        return 1.0
    return float(np.median(busy[off]) / np.median(busy[on]))


def find_rest_names(names: Sequence[str]) -> tuple[str, ...]:
    """Return the conditions whose names suggest that nothing happened.

    >>> find_rest_names(["FixCross", "rest_2", "interest", "cross_modal", "ITI"])
    ('FixCross', 'rest_2', 'ITI')
    """

    def split_words(name: str) -> str:
        return re.sub(r"(?<=[a-z])(?=[A-Z\d])|[\W_]+", " ", name).lower()

    return tuple(name for name in names if _REST_WORDS.search(split_words(name)))


def suggest_contrast(contrast: Contrast, names: Sequence[str]) -> str | None:
    """Return an option that names both sides from a run's conditions, if it has two.

    >>> suggest_contrast(Contrast("task"), ["face", "fix", "house"])
    '--contrast task=face,house:fix'
    """
    others = [name for name in names if name not in contrast.on]
    off = find_rest_names(others) or tuple(others[:1])
    on = contrast.on or tuple(name for name in names if name not in off)
    return spell_contrast(Contrast(contrast.name, on, off)) if on and off else None
