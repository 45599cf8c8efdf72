"""Regional means of voxel series."""

from collections.abc import Sequence

import numpy as np

from bidsapp.core.arrays import Floats, Ints


def regional_means(data: Floats, members: Sequence[Ints]) -> Floats:
    """Average the voxels of each region, volume by volume.

    Parameters
    ----------
    data
        (volumes, voxels). A NaN spreads only to its own volume and regions.
    members
        For each region, the columns of `data` that belong to it. Regions may overlap.

    Returns
    -------
    (volumes, regions) float64; NaN for a region without voxels.

    Examples
    --------
    >>> regional_means(np.array([[1.0, 3.0, 8.0]]), [np.array([0, 1]), np.array([], int)])
    array([[ 2., nan]])
    """
    if data.ndim != 2:
        raise ValueError(f"data must be (volumes, voxels), not of shape {data.shape}")
    means = np.full((len(data), len(members)), np.nan)
    filled = [region for region, voxels in enumerate(members) if len(voxels)]
    if not filled:
        return means
    columns = np.concatenate([members[region] for region in filled])
    sizes = np.array([len(members[region]) for region in filled])
    starts = np.cumsum(sizes) - sizes
    with np.errstate(invalid="ignore", over="ignore"):  # censored volumes may hold anything
        for mean, volume in zip(means, data, strict=True):
            mean[filled] = np.add.reduceat(volume.take(columns).astype(np.float64), starts) / sizes
    return means
