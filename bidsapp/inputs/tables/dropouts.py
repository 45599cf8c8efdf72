"""Values in a table of series that stand for no signal: zeros, dark values and codes."""

import numpy as np

from bidsapp.core.arrays import Bools, Floats
from bidsapp.inputs.dark_volumes import NOISE_SDS
from bidsapp.inputs.tables.codes import CODES, find_codes
from bidsapp.stats.robust import robust_sd

_DARK = 0.8  # of a region's usual intensity
_LEAST_INTENSITY = 20.0  # no change in percent is that large
_INTENSITY_SDS = 15.0  # an intensity lies this far above 0; a change does not
_ZERO_EXCESS = 3  # times the count of any other value


def find_dropouts(values: Floats) -> Bools:
    """Mark the cells of (volumes, regions) that are filled in or dark, not measured.

    >>> values = 100 + np.random.default_rng(0).standard_normal((30, 3))
    >>> values[3], values[7, 1] = 0, 40
    >>> np.argwhere(find_dropouts(values)).tolist()
    [[3, 0], [3, 1], [3, 2], [7, 1]]
    """
    lost = np.zeros(values.shape, dtype=bool)
    fine = np.zeros(values.shape[1], dtype=bool)
    low, high = np.fmin.reduce(values), np.fmax.reduce(values)
    falls = (high > _LEAST_INTENSITY) & (low < _DARK * high)
    for region in np.flatnonzero(falls | np.isin(values, (0, *CODES)).any(axis=0)):
        column = values[:, region]
        measured = column[np.isfinite(column) & (column != 0)]
        counts = np.unique(measured, return_counts=True)[1]
        if len(counts) < 2:  # a constant region is reported as such
            continue
        fine[region] = 2 * len(counts) > len(measured)
        zero = column == 0
        lost[:, region] = find_codes(column) | (zero & (zero.sum() >= _ZERO_EXCESS * counts.max()))
        if not falls[region]:
            continue
        lowish, level = np.quantile(measured, [0.35, 0.75])
        noise = robust_sd(np.diff(measured)) / np.sqrt(2)
        if lowish > max(_LEAST_INTENSITY, _INTENSITY_SDS * noise, _DARK * level):
            lost[:, region] |= column < min(_DARK * level, level - NOISE_SDS * noise)
    if fine.sum() > 1:  # finely resolved regions are not all exactly 0 by chance
        lost |= ~np.nan_to_num(values[:, low < high]).any(axis=1, keepdims=True) & (values == 0)
    return lost
