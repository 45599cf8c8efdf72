"""Gaussian smoothing that stays inside the analysed voxels."""

import numpy as np
from nibabel.affines import voxel_sizes

from bidsapp.core.arrays import Floats
from bidsapp.core.threads import map_threads, pieces
from bidsapp.inputs.images.grids import VolumeGrid

_FWHM_IN_SIGMAS = np.sqrt(8 * np.log(2))
_REACH_IN_SIGMAS = 4
_VOLUMES_PER_PIECE = 16


def smooth_in_place(data: Floats, grid: VolumeGrid, *, fwhm: float, n_threads: int) -> None:
    """Replace each voxel by the Gaussian-weighted mean of the analysed voxels around it.

    The weights are normalised within the mask, so nothing outside it darkens the edge.

    Parameters
    ----------
    data
        (volumes, voxels), float32.
    fwhm
        Full width at half maximum, in millimetres.
    """
    inner = grid.indices - grid.indices.min(axis=0)
    box = inner.max(axis=0) + 1
    positions = np.ravel_multi_index(tuple(inner.T), box, order="F")
    sigmas = fwhm / _FWHM_IN_SIGMAS / voxel_sizes(grid.affine)
    along_x, along_y, along_z = map(_gaussian_matrix, box, sigmas)

    def blur(values: Floats) -> Floats:
        # Dense products are several times faster than a sliding filter at these sizes.
        volume = np.zeros(box.prod(), np.float32)
        volume[positions] = values
        planes = along_y @ (volume.reshape(-1, box[0]) @ along_x).reshape(box[::-1])
        return (along_z @ planes.reshape(box[2], -1)).take(positions)

    weights = blur(np.ones(grid.n_voxels, np.float32))

    def smooth(piece: slice) -> None:
        with np.errstate(invalid="ignore", over="ignore"):  # censored volumes may hold anything
            for volume in data[piece]:
                volume[:] = blur(volume) / weights

    map_threads(smooth, pieces(len(data), _VOLUMES_PER_PIECE), n_threads)


def _gaussian_matrix(length: int, sigma: float) -> Floats:
    """Return the symmetric (length, length) weights along one axis; `sigma` is in voxels."""
    distance = np.abs(np.subtract.outer(np.arange(length), np.arange(length)))
    near = distance <= _REACH_IN_SIGMAS * sigma + 0.5
    weights = np.zeros((length, length), np.float32)
    weights[near] = np.exp(-0.5 * (distance[near] / sigma) ** 2)
    return weights
