"""Noise that regions share.

Arousal, breathing and motion reach many regions at once. A model whose noise is independent can
explain that only by connections. So both noises may be correlated: the neuronal noise, which
reaches the scanner slowly through the vessels, and the observation noise, which is white.

Each has one number x per region, and its correlation matrix is exp(X) scaled to a unit diagonal,
where X[i, j] = (x[i] + x[j]) / 2 off the diagonal and 0 on it. That is a valid correlation for any
x, is close to X while x is small, and can be negative, as after global signal regression.
"""

from functools import lru_cache

import numpy as np

from bidsapp.core.arrays import Floats


def factor_noise(sd: Floats, shared: Floats) -> Floats:
    """Return the lower Cholesky factor of the noise's covariance.

    >>> factor = factor_noise(np.array([1.0, 2.0]), np.array([0.1, 0.1]))
    >>> (factor @ factor.T).round(2).tolist()
    [[1.0, 0.2], [0.2, 4.0]]
    """
    return sd[:, None] * _factor_correlation(tuple(shared.tolist()))[0]


def whiten_noise(sd: Floats, shared: Floats) -> Floats:
    """Return the inverse of `factor_noise`, which makes the noise standard and independent."""
    return _factor_correlation(tuple(shared.tolist()))[1] / sd


@lru_cache(maxsize=64)  # most passes of the filter nudge some other parameter
def _factor_correlation(shared: tuple[float, ...]) -> tuple[Floats, Floats]:
    exponent = np.add.outer(shared, shared) / 2
    np.fill_diagonal(exponent, 0.0)
    values, axes = np.linalg.eigh(exponent)
    factor = np.linalg.cholesky((axes * np.exp(values)) @ axes.T)
    factor /= np.linalg.norm(factor, axis=1, keepdims=True)
    return factor, np.tril(np.linalg.inv(factor))
