"""Volumes that hold no signal: zeroed, NaN, or as dark as a scan without excitation."""

import numpy as np

from bidsapp.core.arrays import Bools, Floats
from bidsapp.core.text import abridge
from bidsapp.stats.robust import robust_sd

NOISE_SDS = 8.0
"""How far below its usual level a value must lie to be no noise."""

_DARK = 0.8  # of the usual level; BOLD and head motion move the mean of a brain by a few percent
_MOSTLY_POSITIVE = 0.9


def find_dark_volumes(values: Floats, kept: Bools) -> Bools:
    """Mark the kept volumes of (volumes, columns) that are missing or dark as a whole.

    A volume of nothing but 0 and NaN is missing, in any units. Darkness is judged only among
    intensities, as a centred series has no level to fall from.

    >>> values = 100 + np.random.default_rng(0).standard_normal((30, 4))
    >>> values[3], values[29] = 0, 2
    >>> np.flatnonzero(find_dark_volumes(values, np.ones(30, bool)))
    array([ 3, 29])
    """
    known = np.isfinite(values)
    values = np.where(known, values, 0)
    filled = kept & values.any(axis=1)
    if filled.sum() < 2:  # nothing to compare with
        return np.zeros_like(kept)
    dark = kept & ~filled
    steady = values[:, known[filled].all(axis=0)]
    if are_intensities(steady[filled]):
        level = steady.mean(axis=1, dtype=float)
        usual = np.quantile(level[filled], 0.75)
        noise = robust_sd(np.diff(level[filled])) / np.sqrt(2)
        dark |= kept & (level < min(_DARK * usual, usual - NOISE_SDS * noise))
    return dark


def are_intensities(values: Floats) -> bool:
    """Tell a scanner's magnitudes, which are positive, from centred or z-scored values."""
    return bool(values.sum(dtype=float) > _MOSTLY_POSITIVE * np.abs(values).sum(dtype=float))


def describe_dark_volumes(dark: Bools) -> tuple[str, ...]:
    """Return the warning for these censored volumes, if there are any."""
    if not dark.any():
        return ()
    numbers = abridge(map(str, np.flatnonzero(dark)), 8)
    warning = (
        f"{dark.sum()} volumes are wholly or partly zero, dark or NaN, as noise scans and lost "
        f"slices are, and were censored: {numbers} (counted from 0)."
    )
    return (warning,)
