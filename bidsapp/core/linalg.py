"""Orthonormal bases, projections and inner products of (volumes, columns) arrays."""

import numpy as np

from bidsapp.core.arrays import Floats

RANK_TOLERANCE = 1e-7
"""What columns of unit length share to within this, single precision's rounding, counts once."""

FLAT_TOLERANCE = 1e-10
"""A column reduced to this share of its length holds only double precision's rounding."""


def unit_length(columns: Floats) -> Floats:
    """Scale columns to length 1; those that are all zero stay so."""
    lengths = np.linalg.norm(columns, axis=0)
    return columns / np.where(lengths > 0, lengths, 1.0)


def standardise(columns: Floats) -> Floats:
    """Centre columns and scale them to length 1, dropping the constant ones.

    Rotations in radians then count as much as intensities in thousands when a rank is judged.
    """
    centred = columns - columns.mean(axis=0)
    varying = np.linalg.norm(centred, axis=0) > FLAT_TOLERANCE * np.linalg.norm(columns, axis=0)
    return unit_length(centred[:, varying])


def orthonormalise(columns: Floats, *, tolerance: float = RANK_TOLERANCE) -> Floats:
    """Return an orthonormal basis of the directions in which `columns` exceed `tolerance`.

    The tolerance is absolute, so give columns of unit length, or what a projection left of them.
    The strongest direction comes first.

    >>> orthonormalise(unit_length(np.array([[1.0, 2000, 0], [1, 2000, 0], [0, 0, 1e-9]]))).shape
    (3, 2)
    """
    vectors, values, _ = np.linalg.svd(columns, full_matrices=False)
    return vectors[:, values > tolerance]


def remove(columns: Floats, basis: Floats) -> Floats:
    """Return what an orthonormal basis leaves of `columns`."""
    return columns - basis @ (basis.T @ columns)


def leverage(basis: Floats) -> Floats:
    """Return the diagonal of an orthonormal basis's hat matrix, as (volumes, 1)."""
    return np.sum(basis**2, axis=1, keepdims=True)


def dot(left: Floats, right: Floats) -> Floats:
    """Return the inner products of matching columns; one column on the right matches all."""
    if right.shape[1] == 1:
        return right[:, 0] @ left
    return np.einsum("tj,tj->j", left, right)
