"""The small-sample bias of a change in a lag-1 edge, and its removal.

Removing drifts, confounds and evoked responses lowers a series' autocorrelation, and carries noise
from one volume to its neighbours, the earlier ones included. That has two consequences:

- Where the regressors weigh more on one side of the contrast, or the noise is larger on one side,
  a self edge seems to change, by up to a standard error.
- An edge leaves a trace, of the opposite sign, in the edge that runs the other way.

Both are small in one run, but a group test adds them up.
"""

import numpy as np

from bidsapp.connectivity.contrasts.data import EdgeData
from bidsapp.connectivity.contrasts.null_regions import NullRegions
from bidsapp.connectivity.contrasts.standard_errors import crossed_products
from bidsapp.core.arrays import Floats
from bidsapp.core.linalg import dot, remove

_STEP = 0.02  # of the autocorrelation, for a derivative
_MAX_TRACE = 0.2  # beyond this the first-order theory overshoots
_MIN_CORRELATION = -0.3  # low-pass filtered series show less, but do not gain by it


def remove_bias(
    fit: Floats, data: EdgeData, basis: Floats, *, alone: bool = False, partialled: bool = False
) -> Floats:
    """Return the fit with corrected effects, and errors that allow for the correction.

    Parameters
    ----------
    fit : (3, target, source)
        Effect, standard error and degrees of freedom. At lag 0 it has no such bias.
    data
        What it was fitted to.
    basis : (volumes, columns)
        Orthonormal regressors that all targets share.
    alone
        Whether each edge was fitted without the other regions.
    partialled
        Whether `basis` was removed from a source before its interactions were formed.
    """
    if not data.lag:
        return fit
    effect, se, df = fit
    sources, residuals = remove(data.sources, data.basis), remove(data.targets, basis)
    # `own` is what the other sources leave of each source, and `residuals` its innovations.
    products: Floats
    precision: Floats
    if alone:
        products = np.diag(dot(sources, sources))
        precision = np.diag(1 / products.diagonal())
        own = sources @ precision
        residuals = residuals - sources * dot(own, residuals)
        stationary = residuals.T @ own
    else:
        products = sources.T @ sources
        precision = np.linalg.inv(products)
        own = sources @ precision
        stationary = data.targets.T @ own
        # The combination was fitted to these volumes, which flatters the noisy ones.
        fitted = np.roll(np.sum(own * sources, axis=1, keepdims=True), -1)
        residuals = residuals @ precision / np.maximum(1 - fitted, 0.2)

    regions = NullRegions.fit(data, basis, own, residuals, partialled)
    biases = regions.biases()
    of_level, of_change = _traces(regions, biases)
    backward_effect, backward = products @ np.array([effect.T, stationary.T]) @ precision
    bias = of_level * backward_effect + of_change * backward
    # How the estimates of an edge and of its reverse correlate, by the regions at its ends.
    crossed = crossed_products(own, residuals, data.persistence)
    crossed /= dot(own, own) * dot(residuals, residuals)
    correlation = np.clip((crossed + crossed[:, None]) / 2, _MIN_CORRELATION, 1.0)
    variance = se**2 * (1 + of_level**2 - 2 * of_level * correlation)
    self_bias = biases[1]
    np.fill_diagonal(bias, self_bias)
    # A self edge's bias is itself uncertain, by about half its size.
    np.fill_diagonal(variance, se.diagonal() ** 2 + (self_bias / 2) ** 2)
    return np.array([effect - bias, np.sqrt(variance), df])


def _traces(regions: NullRegions, biases: Floats) -> Floats:
    """Return the share of an edge that shows in its reverse, and ON minus OFF of that share.

    The bias of an autoregression's matrix A is -k(A') times the noise's covariance over the
    series', for some function k. Expanding it around a diagonal A gives b' + r b / (1 - r²),
    where b(r) is the bias of a self edge with autocorrelation r. The result is (2, target, source).
    """
    own = regions.partials[0]
    slopes = (biases - regions.biases(-_STEP)) / _STEP
    traces = (slopes + own * biases / (1 - own**2)).clip(-_MAX_TRACE, _MAX_TRACE)
    return (traces[:, None, :] + traces[:, :, None]) / 2
