"""Which volumes are in the steady state, and moving each slice to one moment of its volume."""

import numpy as np

from bidsapp.core.arrays import Bools, Floats, Ints
from bidsapp.stats.robust import robust_sd

_WINDOW = 50
_MOST_UNSTEADY = 10
_BRIGHT_SDS = 4.0
_LEAST_EXCESS = 0.005  # of the signal; drift and BOLD can reach so much in a quiet run
_LOBES = 4


def count_unsteady(levels: Floats) -> int:
    """Count the first volumes whose mean signal stands above that of the next ones.

    >>> count_unsteady(np.array([130, 104, 100.2, 99.9, 100.1, 100, 99.8, 100.1]))
    2
    """
    window = levels[:_WINDOW]
    usual = float(np.median(window))
    is_bright = window - usual > max(_BRIGHT_SDS * robust_sd(window), _LEAST_EXCESS * usual)
    return min(int(is_bright.argmin()), _MOST_UNSTEADY)


def find_nearest(usable: Bools) -> Ints:
    """Return for each volume the nearest usable one.

    >>> find_nearest(np.array([False, True, True, False])).tolist()
    [1, 1, 2, 2]
    """
    places = np.flatnonzero(usable)
    return places[np.searchsorted((places[1:] + places[:-1]) / 2, np.arange(len(usable)))]


def shift_slices(bold: Floats, delays: Floats, *, axis: int, usable: Bools) -> None:
    """Interpolate each slice at a later or earlier time, in place.

    y(t + d) = Σₖ y(t + k) L(k − d) / Σₖ L(k − d), with Lanczos' window L(x) = sinc(x) sinc(x / 4).
    Unlike a Fourier shift, it carries a spike no further than four volumes.

    Parameters
    ----------
    bold : (volumes, x, y, z)
    delays : (slices,)
        The wanted moment less that of each slice, in volumes, between -1 and 1.
    axis
        The spatial axis of the slices, from 0.
    usable : (volumes,)
        The others are left as they are, and lend nothing to their neighbours.
    """
    steps = np.arange(-_LOBES, _LOBES + 1)
    padded = np.pad(find_nearest(usable), _LOBES, mode="edge")
    for series, delay in zip(np.moveaxis(bold, axis + 1, 0), delays, strict=True):
        distances = steps - delay
        weights = np.sinc(distances) * np.sinc(distances / _LOBES) * (np.abs(distances) < _LOBES)
        windows = np.lib.stride_tricks.sliding_window_view(series[padded], len(steps), axis=0)
        shifted = np.einsum("txyk,k->txy", windows, (weights / weights.sum()).astype(bold.dtype))
        series[usable] = shifted[usable]
