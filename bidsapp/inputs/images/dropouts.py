"""Voxels that lose their signal for a while, as when the head leaves the field of view.

Such a gap is a hundred times the BOLD signal, so one voxel can dominate its region's mean. Either
the voxel or the volume has to go, and the choice that keeps more of the data is taken.
"""

import numpy as np

from bidsapp.core.arrays import Bools, Floats, Ints
from bidsapp.core.threads import pieces
from bidsapp.inputs.dark_volumes import NOISE_SDS

_DARK = 0.5  # of a voxel's usual value
_SUDDEN = 0.8  # of the least depth of a gap, from one volume to the next
_LEAST_NOISE = 0.005  # of the brain's intensity; rounding can leave a dim voxel no noise at all
_SDS_PER_STEP = 1.048  # the SD of white noise over its median absolute step
_VOXELS_PER_PIECE = 4096


def find_suspects(lowest: Floats, highest: Floats, intensity: float) -> Bools:
    """Mark the voxels whose range leaves room for a gap; only these need a closer look.

    `intensity` is the brain's, or infinite if the values have no level to fall from.
    """
    wide = highest - lowest > NOISE_SDS * _LEAST_NOISE * intensity
    return wide & (lowest < _DARK * highest) | ~np.isfinite(highest - lowest)


def find_gaps(data: Floats, kept: Bools, columns: Ints, intensity: float) -> Bools:
    """Return (kept volumes, columns), True where a voxel is not finite or far below its level.

    Its level is the upper quartile and its noise comes from successive volumes, both without the
    zeros, so that a gap may last for most of the run. A voxel has gaps only if it reaches 0 or
    changes at a stroke: at the edge of a head that drifts, real signal fades as far, but slowly.
    """
    gaps = np.empty((kept.sum(), len(columns)), bool)
    for piece in pieces(len(columns), _VOXELS_PER_PIECE):
        series = data.take(columns[piece], axis=1)[kept].T.copy()
        known = np.isfinite(series)
        present = np.where(known & (series != 0), series, np.nan)
        usual = _take_quantile(present, 0.75)
        noise = _SDS_PER_STEP * _take_quantile(np.abs(np.diff(present)), 0.5)
        noise = np.fmax(noise, _LEAST_NOISE * intensity)
        limit = np.minimum(_DARK * usual, usual - NOISE_SDS * noise)
        low = (series < limit[:, None]) & (limit[:, None] > 0)
        leap = np.fmax.reduce(np.abs(np.diff(series)), axis=1)
        lost = (leap > _SUDDEN * (usual - limit)) | (series == 0).any(axis=1)
        gaps[:, piece] = (~known | low & lost[:, None]).T
    return gaps


def choose_volumes(gaps: Bools, n_voxels: int) -> Bools:
    """Mark the rows of `gaps` to censor, given that voxels with a gap in another are left out.

    Volumes are censored from the emptiest on, as far as maximises volumes² × voxels kept. A volume
    counts twice, as its loss also breaks the lagged pair after it.

    >>> gaps = np.zeros((10, 30), bool)
    >>> gaps[4, :29] = gaps[6:, 29] = True  # a lost slice, and one voxel that leaves the view
    >>> np.flatnonzero(choose_volumes(gaps, n_voxels=100))
    array([4])
    """
    n_volumes = len(gaps)
    gaps = gaps[:, gaps.any(axis=0)]
    order = np.argsort(-gaps.sum(axis=1), kind="stable")
    needed = n_volumes - gaps[order[::-1]].argmax(axis=0)  # volumes to censor to save each voxel
    whole = n_voxels - len(needed) + np.cumsum(np.bincount(needed, minlength=n_volumes + 1))
    censored = np.zeros(n_volumes, bool)
    censored[order[: np.argmax(whole * np.arange(n_volumes, -1, -1) ** 2)]] = True
    return censored


def _take_quantile(rows: Floats, share: float) -> Floats:
    """Return a quantile of each row without its NaN; `np.nanquantile` is 50 times slower."""
    last = np.maximum((~np.isnan(rows)).sum(axis=1) - 1, 0)
    return np.sort(rows, axis=1)[np.arange(len(rows)), (share * last).astype(int)]
