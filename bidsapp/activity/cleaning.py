"""Cleaning and z-scoring voxels a piece at a time, so that no second whole copy exists."""

from dataclasses import dataclass

import numpy as np

from bidsapp.core.arrays import Bools, Floats, Ints, kept_volumes
from bidsapp.core.errors import UnusableValueError
from bidsapp.core.linalg import orthonormalise, unit_length
from bidsapp.jit import kernel

PIECE_SIZE = 512
MIN_DEGREES_OF_FREEDOM = 10
# A residual this far below the raw variation is rounding error of single precision.
_RESIDUAL_FLOOR = 1e-5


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
        if piece.dtype not in (np.float32, np.float64):
            piece = piece.astype(np.float64)
        cleaned = np.empty((self.kept.size, piece.shape[1]), self.basis.dtype)
        finite, variation = _gather(np.ascontiguousarray(piece), self.kept, cleaned)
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


@kernel()
def _gather(piece: Floats, kept: Ints, out: Floats) -> tuple[Bools, Floats]:
    """Z-score the kept rows into `out` in double precision; return finiteness and the SD.

    A voxel that is not finite, or constant, becomes zero and has SD 0.
    """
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
    return finite, sd
