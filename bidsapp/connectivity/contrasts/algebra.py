"""Projections and inner products of (volumes, columns) arrays."""

import numpy as np

from bidsapp.core.arrays import Floats


def orthonormal(columns: Floats, *, tolerance: float = 1e-7) -> Floats:
    """Return an orthonormal basis of the directions in which `columns` exceed `tolerance`."""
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
