"""Drift and confound removal, and z-scoring, over the kept volumes only."""

import numpy as np

from bidsapp.core.arrays import Bools, Floats
from bidsapp.core.linalg import FLAT_TOLERANCE, orthonormalise, standardise

_LEAST_MEAN = 4.0  # SDs by which an intensity stays above zero


def cosine_drifts(n_volumes: int, *, t_r: float, high_pass: float) -> Floats:
    """Return the discrete cosines of at most `high_pass` Hz, (volumes, drifts), constant apart.

    >>> cosine_drifts(100, t_r=2.0, high_pass=0.01).shape
    (100, 4)
    """
    order = min(n_volumes - 1, int(2 * n_volumes * t_r * high_pass + 1e-9))
    phase = np.outer(np.arange(n_volumes) + 0.5, np.arange(1, order + 1)) * np.pi / n_volumes
    return np.sqrt(2 / n_volumes) * np.cos(phase)


def nuisance_basis(nuisance: Floats, sample_mask: Bools) -> Floats:
    """Return an orthonormal basis, (kept volumes, rank), of a constant and `nuisance`."""
    kept = np.asarray(nuisance, dtype=np.float64)[sample_mask]
    constant = np.full((len(kept), 1), len(kept) ** -0.5)
    return orthonormalise(np.hstack([constant, standardise(kept)]))


def clean(series: Floats, basis: Floats, sample_mask: Bools) -> Floats:
    """Project `basis` out of each column of `series`, (volumes, columns), and z-score it.

    The result has the same shape. Censored volumes are NaN, and so is a column that is not
    finite or has only rounding error left, which z-scoring would blow up into a signal.
    """
    kept = series[sample_mask].astype(np.float64)
    kept[:, ~np.isfinite(kept).all(axis=0)] = 0.0
    size = np.linalg.norm(kept, axis=0)
    kept -= basis @ (basis.T @ kept)
    left = np.linalg.norm(kept, axis=0)
    left[left <= FLAT_TOLERANCE * size] = np.nan
    cleaned = np.full(series.shape, np.nan)
    cleaned[sample_mask] = kept * (np.sqrt(len(kept) - 1) / left)
    return cleaned


def are_intensities(series: Floats) -> Bools:
    """Tell for each column whether it stays above zero, as raw intensities do and changes not."""
    return np.asarray(series.mean(axis=0) > _LEAST_MEAN * series.std(axis=0))
