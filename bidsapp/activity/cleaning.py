"""Cleaning and z-scoring voxels a piece at a time, so that no second whole copy exists."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import DTypeLike

from bidsapp.core.arrays import Bools, Floats, Ints, kept_volumes
from bidsapp.core.errors import UnusableValueError
from bidsapp.core.linalg import orthonormalise, unit_length
from bidsapp.jit import kernel

PIECE_SIZE = 512
MIN_DEGREES_OF_FREEDOM = 10
# A residual this far below the raw variation is rounding error of single precision.
_RESIDUAL_FLOOR = 1e-5
# Variance of the fourth over the first difference: 35 in white noise, 20 in a random walk.
_LOW_PASS_ROUGHNESS = 8.0


@dataclass(frozen=True)
class Cleaning:
    """How a run's voxels are cleaned.

    Attributes
    ----------
    n_volumes
        Stored volumes, censored ones included.
    kept
        Indices of the kept volumes.
    basis
        (kept, rank), orthonormal: what is regressed out. Its type is the working precision.
    standardize
        Whether voxels are centred and scaled to variance 1.
    """

    n_volumes: int
    kept: Ints
    basis: Floats
    standardize: bool

    def apply(self, piece: Floats) -> tuple[Floats, Bools, Bools]:
        """Clean (volumes, voxels).

        Returns
        -------
        cleaned
            (kept, voxels), zero where a voxel is not usable.
        finite, usable
            (voxels,): finite at every kept volume; finite and still varying after cleaning.
        """
        cleaned, finite, _, variation = z_score(piece, self.kept, self.basis.dtype)
        if not self.standardize:
            cleaned[:, variation > 0] = piece[self.kept][:, variation > 0]
        if self.basis.size:
            cleaned -= self.basis @ (self.basis.T @ cleaned)
        size = np.sqrt(np.einsum("tv,tv->v", cleaned, cleaned) / self.kept.size)
        usable = size > _RESIDUAL_FLOOR * (1 if self.standardize else variation)
        cleaned *= usable / np.where(usable, size, 1) if self.standardize else usable
        return cleaned, finite, usable


def plan_cleaning(
    series: Floats, sample_mask: Bools | None, confounds: Floats | None, standardize: bool
) -> Cleaning:
    """Check a run's arrays against each other and factorise its confounds."""
    if series.ndim != 2 or series.shape[1] == 0 or series.dtype.kind not in "fiu":
        raise ValueError(
            f"series must be real numbers of shape (volumes, voxels), not {series.dtype} "
            f"of shape {series.shape}."
        )
    n_volumes = len(series)
    mask = kept_volumes(sample_mask, n_volumes)
    columns = np.empty((n_volumes, 0)) if confounds is None else np.asarray(confounds, np.float64)
    if columns.ndim != 2 or len(columns) != n_volumes:
        raise ValueError(f"confounds must have shape ({n_volumes}, columns), not {columns.shape}.")
    if not np.isfinite(columns[mask]).all():
        raise UnusableValueError("confounds must be finite at every kept volume.")
    if standardize:
        columns = np.column_stack([np.ones(n_volumes), columns])
    basis = orthonormalise(unit_length(columns[mask]))
    if len(basis) - basis.shape[1] < MIN_DEGREES_OF_FREEDOM:
        raise UnusableValueError(
            f"{len(basis)} kept volumes less {basis.shape[1]} regressors leave fewer than the "
            f"{MIN_DEGREES_OF_FREEDOM} degrees of freedom that the activity model needs."
        )
    # Series of unknown scale may be far from zero, which single precision would not survive.
    precision = np.float32 if standardize else np.float64
    return Cleaning(n_volumes, np.flatnonzero(mask), basis.astype(precision), standardize)


def looks_low_passed(sample: Floats, kept: Ints, roughness: float = _LOW_PASS_ROUGHNESS) -> bool:
    """Tell whether the typical voxel of (kept, voxels) is smoother than a level with noise."""
    unbroken = kept[4:] - kept[:-4] == 4
    if unbroken.sum() < 10:
        return False
    first = np.diff(sample[:, :: -(-sample.shape[1] // PIECE_SIZE)], axis=0)
    fourth = np.diff(first, 3, axis=0)[unbroken]
    smooth = (fourth**2).sum(axis=0) < roughness * (first[1:-2][unbroken] ** 2).sum(axis=0)
    return bool(smooth.mean() > 0.5)


def z_score(piece: Floats, kept: Ints, dtype: DTypeLike) -> tuple[Floats, Bools, Floats, Floats]:
    """Return the kept rows z-scored, and each voxel's finiteness, mean and SD.

    A voxel that is not finite, or constant, becomes zero, with mean and SD 0.
    """
    if piece.dtype not in (np.float32, np.float64):
        piece = piece.astype(np.float64)
    scores = np.empty((kept.size, piece.shape[1]), dtype)
    return scores, *_gather(np.ascontiguousarray(piece), kept, scores)


@kernel()
def _gather(piece: Floats, kept: Ints, out: Floats) -> tuple[Bools, Floats, Floats]:
    """Fill `out` with (y - mean) / SD, summing in double precision about the first value."""
    n_voxels = piece.shape[1]
    first = piece[kept[0]].astype(np.float64)
    total = np.zeros(n_voxels)
    squares = np.zeros(n_voxels)
    for volume in kept:
        row = piece[volume]
        for v in range(n_voxels):
            change = row[v] - first[v]
            total[v] += change
            squares[v] += change * change
    finite = np.isfinite(squares)
    mean = np.zeros(n_voxels)
    sd = np.zeros(n_voxels)
    scale = np.zeros(n_voxels)
    for v in range(n_voxels):
        variance = squares[v] / kept.size - (total[v] / kept.size) ** 2
        if finite[v] and variance > 0:
            mean[v] = first[v] + total[v] / kept.size
            sd[v] = np.sqrt(variance)
            scale[v] = 1 / sd[v]
    for t in range(kept.size):
        row, target = piece[kept[t]], out[t]
        for v in range(n_voxels):
            target[v] = (row[v] - mean[v]) * scale[v] if scale[v] > 0 else 0.0
    return finite, mean, sd
