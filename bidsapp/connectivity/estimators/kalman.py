"""The exact smoother, with its variances learned from the data.

Each round smooths every row, then updates three things from their likelihood: the noise of each
row, the drift of each edge (none unless the evidence outweighs the number of edges searched),
and the prior width of each edge's level (under a mixture learned from the whole network).

The choice of a drift is often in doubt. The result therefore averages each edge, given the
others, over all the drifts, with shares that are also learned from the whole network.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np

from bidsapp.connectivity.estimators.drifts import average_drifts, drift_evidences
from bidsapp.connectivity.estimators.edge import DRIFT_COUNTS, DRIFTS, N_DRIFTS, level_priors
from bidsapp.connectivity.estimators.regression import Regression
from bidsapp.connectivity.estimators.shares import exponentiate, learn_shares
from bidsapp.connectivity.estimators.smoother import RowPosterior, constant_row, smooth_row
from bidsapp.connectivity.results import Trajectories
from bidsapp.core.arrays import Floats, Ints
from bidsapp.core.threads import map_threads

_ROUNDS_CHOOSING_DRIFTS = (False, False, True, False, True, False, True, False)
_N_SCALES = 6
_OUTLIER_SDS = 3.5
_NEGLIGIBLE = 1e-4


@dataclass(frozen=True)
class Variances:
    """The hyperparameters of the smoother.

    Attributes
    ----------
    level, drift : arrays of shape (target, source)
        The prior variance of each edge's level, and the index of its drift in `DRIFTS`.
    level_doubt : array of shape (target, source)
        The posterior variance that comes from not knowing how wide a level's prior is.
    drift_shares : array of shape (drifts,)
        The share of the network's edges that has each of the `DRIFTS`.
    noise, inflation : arrays of shape (target,)
        The residual variance, and the factor by which autocorrelation multiplies it.
    """

    level: Floats
    drift: Ints
    level_doubt: Floats
    drift_shares: Floats
    noise: Floats
    inflation: Floats

    def smooth(self, regression: Regression, target: int) -> RowPosterior:
        """Return the exact posterior of one row under these variances."""
        noise = self.noise[target] * self.inflation[target]
        level, drift = self.level[target], self.drift[target]
        if not drift.any():
            n_volumes = len(regression.valid)
            return constant_row(*regression.row_products(target), level, noise, n_volumes)
        return smooth_row(*regression.row(target), level, DRIFTS[drift], noise)


def fit_kalman(regression: Regression, *, n_threads: int) -> Trajectories:
    """Learn the variances, then smooth every row of a regression of unit-variance series."""
    variances = learn_variances(regression, n_threads)
    mean, sd = regression.empty_trajectories(), regression.empty_trajectories()

    def fill(target: int) -> None:
        posterior, level = variances.smooth(regression, target), variances.level[target]
        sources, values = regression.row(target)
        residual = values - np.einsum("tj,tj->t", sources, posterior.mean)
        sources, residual = _standardised(
            sources, residual, variances.noise[target], variances.inflation[target]
        )
        own = residual[:, None] + sources * posterior.mean
        odds = exponentiate(drift_evidences(sources, own, level)) * variances.drift_shares
        odds[odds < _NEGLIGIBLE * odds.max(axis=1, keepdims=True)] = 0.0
        odds /= odds.sum(axis=1, keepdims=True)
        shift, spread = average_drifts(sources, own, level, odds, variances.drift[target])
        mean[:, target] = posterior.mean + shift
        sd[:, target] = np.sqrt(posterior.variance() + spread + variances.level_doubt[target])

    map_threads(fill, range(regression.n_regions), n_threads)
    diagnostics = {"VarianceInflation": variances.inflation.round(2).tolist()}
    return Trajectories(mean, sd, variances.noise, diagnostics, ())


def learn_variances(regression: Regression, n_threads: int) -> Variances:
    """Return the hyperparameters after a fixed number of rounds of updates."""
    n_regions = regression.n_regions
    level = np.full((n_regions, n_regions), 0.5 / n_regions)
    np.fill_diagonal(level, 1.0)
    drift, shares = np.zeros(level.shape, np.int64), DRIFT_COUNTS / DRIFT_COUNTS.sum()
    ones = np.ones(n_regions)
    variances = Variances(level, drift, np.zeros_like(level), shares, 0.5 * ones, ones)
    for may_drift in _ROUNDS_CHOOSING_DRIFTS:
        update = partial(_update_row, regression, variances, may_drift)
        rows = zip(*map_threads(update, range(n_regions), n_threads), strict=True)
        precision, pull, noise, residuals, drift, evidence = map(np.array, rows)
        if may_drift:
            shares = learn_shares(exponentiate(evidence.reshape(-1, N_DRIFTS)), DRIFT_COUNTS)
        level, doubt = _level_variances(precision, pull)
        # Collinear edges answer to each other's widths, so a full step could swing for ever.
        level = variances.level**0.3 * level**0.7
        inflation = regression.variance_inflation(residuals.T)
        variances = Variances(level, drift, doubt, shares, noise, inflation)
    return variances


def _update_row(
    regression: Regression, variances: Variances, may_drift: bool, target: int
) -> tuple[Floats, Floats, float, Floats, Ints, Floats]:
    """Smooth one row and return what it says of the hyperparameters.

    That is each level's likelihood, as a precision and that precision times the estimate; the
    new noise variance; the residuals; the new drifts; and, if `may_drift`, their log likelihoods::

        precision = 1 / posterior variance - 1 / prior variance
        noise = sum(residual**2) / (volumes - degrees of freedom)
    """
    sources, values = regression.row(target)
    level, drift = variances.level[target], variances.drift[target]
    posterior = variances.smooth(regression, target)
    residual = values - np.einsum("tj,tj->t", sources, posterior.mean)
    left = max(regression.n_valid - posterior.degrees_of_freedom, 1.0)
    noise = max(residual @ residual / left, regression.noise_floor)
    evidence: Floats = np.empty(0)
    if may_drift:
        standardised = _standardised(sources, residual, noise, variances.inflation[target])
        drift, evidence = _choose_drifts(*standardised, posterior.mean, level, drift)
    precision = np.maximum(1.0 / posterior.level_variance - 1.0 / level, 0.0)
    return precision, posterior.level / posterior.level_variance, noise, residual, drift, evidence


def _standardised(
    sources: Floats, residual: Floats, noise: float, inflation: float
) -> tuple[Floats, Floats]:
    """Divide by the noise's SD, clipping the residual so that a spike is no sign of drift."""
    limit, scale = _OUTLIER_SDS * np.sqrt(noise), 1.0 / np.sqrt(noise * inflation)
    return sources * scale, np.clip(residual, -limit, limit) * scale


def _level_variances(precision: Floats, pull: Floats) -> tuple[Floats, Floats]:
    """Return the Gaussian prior that shrinks each level as the learned scale mixture would.

    The second array is the posterior variance that the mixture has and the Gaussian lacks.
    """
    between = ~np.eye(len(precision), dtype=bool)
    scales = level_priors(len(precision), _N_SCALES)
    remaining = 1.0 / (1.0 + precision[between][:, None] * scales)
    means = pull[between][:, None] * scales * remaining
    evidence = exponentiate(0.5 * (np.log(remaining) + pull[between][:, None] * means))
    weights = evidence * learn_shares(evidence, np.full(_N_SCALES, 0.5))
    weights /= weights.sum(axis=1, keepdims=True)
    level, doubt = np.ones_like(precision), np.zeros_like(precision)
    level[between] = (weights * remaining) @ scales / np.sum(weights * remaining, axis=1)
    means -= np.sum(weights * means, axis=1, keepdims=True)
    doubt[between] = np.sum(weights * means**2, axis=1)
    return level, doubt


def _choose_drifts(
    sources: Floats, residual: Floats, mean: Floats, level: Floats, drift: Ints
) -> tuple[Ints, Floats]:
    """Give a drift to the edges whose Bayes factor for one exceeds the number of sources.

    The strongest edge goes first and takes its share out of the residual, so that a source that
    merely resembles it does not get a drift as well. Also returns the log likelihoods of shape
    (sources, drifts).
    """
    evidence = drift_evidences(sources, residual[:, None] + sources * mean, level)
    strength, threshold = _log_bayes_factor(evidence), np.log(len(level))
    candidates = np.flatnonzero((strength > threshold) | (drift > 0))
    chosen = np.zeros_like(drift)
    for j in candidates[np.argsort(-strength[candidates], kind="stable")]:
        source, values = sources[:, j, None].copy(), residual + sources[:, j] * mean[:, j]
        evidence[j] = drift_evidences(source, values.reshape(-1, 1), level[[j]])[0]
        if _log_bayes_factor(evidence[j]) > threshold:
            chosen[j] = evidence[j].argmax()
        alone = smooth_row(source, values, level[[j]], DRIFTS[chosen[[j]]], 1.0)
        residual = values - sources[:, j] * alone.mean[:, 0]
    return chosen, evidence


def _log_bayes_factor(evidence: Floats) -> Floats:
    """Weigh some drift against none."""
    some = np.logaddexp.reduce(evidence[..., 1:], axis=-1) - np.log(N_DRIFTS - 1)
    return some - evidence[..., 0]
