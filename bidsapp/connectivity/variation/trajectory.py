"""The ``mixture`` estimator: a run's partial correlation, plus the change that the data support.

With ``f`` an edge's change if it has one, and ``P`` the probability that it has::

    mean = level + P E(f)          variance = Var(level) + P E(f**2) - (P E(f))**2

The share of edges that change, and how widely the levels spread, are learned from the network.
"""

import numpy as np

from bidsapp.connectivity.estimators.regression import Regression
from bidsapp.connectivity.estimators.shares import exponentiate, learn_shares
from bidsapp.connectivity.results import Trajectories
from bidsapp.connectivity.variation.courses import SIZES
from bidsapp.connectivity.variation.evidence import Pairs
from bidsapp.connectivity.variation.scores import Network, compute_inflation
from bidsapp.core.arrays import Bools, Floats, Ints

# A run can rarely tell a modest change from none, so in a small network these counts decide.
_CONSTANT_AND_CHANGING = np.array([2.0, 28.0])
_RIVAL_CHANCE = 0.05
_N_SCALES = 5
_LARGEST = 0.999
_GAP_VOLUMES = 15.0  # this far into censored volumes, little is known of an edge's change


def fit_mixture(regression: Regression) -> Trajectories:
    """Return the partial correlations at every volume of a regression at lag 0."""
    series = regression.targets[regression.valid]
    whole, pairs = Network.from_series(series), Pairs.from_series(series)
    level, level_variance = _estimate_levels(whole, pairs.first, pairs.second)

    log_factor = np.empty(len(level))
    change, square = np.empty((2, len(level), len(series)), np.float32)
    for piece, edges in pairs.weigh(pairs.network.values, pairs.network.residuals, _RIVAL_CHANCE):
        log_factor[piece] = edges.log_factor
        change[piece], square[piece] = pairs.courses.average(
            edges.loads, edges.chances, edges.gains
        )
    evidence = exponentiate(np.column_stack([np.zeros_like(log_factor), log_factor]))
    shares = learn_shares(evidence, _CONSTANT_AND_CHANGING)
    chance = (evidence[:, 1] * shares[1] / (evidence @ shares))[:, None]
    change *= chance
    square *= chance

    mean, sd = regression.empty_trajectories(), regression.empty_trajectories()
    places = _place_edges(regression.n_regions, pairs.first, pairs.second)
    unseen = chance[:, 0] * (min(SIZES) * (1 - level**2)) ** 2
    for t, (before, after, part, doubt) in enumerate(_locate_volumes(regression.valid)):
        now, now_square = change[:, before], square[:, before]
        if after != before:  # censored: like one neighbour or the other, or further off
            now = (1 - part) * now + part * change[:, after]
            now_square = (1 - part) * now_square + part * square[:, after]
        variance = level_variance + np.maximum(now_square - now**2, 0.0) + doubt * unseen
        mean[t] = np.append(np.clip(level + now, -_LARGEST, _LARGEST), 0.0)[places]
        sd[t] = np.append(np.sqrt(variance), 0.0)[places]
    diagnostics = {
        "VarianceInflation": np.round(compute_inflation(whole.residuals).diagonal(), 2).tolist(),
        "ChangingShare": round(float(shares[1]), 3),
    }
    return Trajectories(mean, sd, whole.unexplained, diagnostics, whole.warnings)


def _estimate_levels(network: Network, first: Ints, second: Ints) -> tuple[Floats, Floats]:
    """Return each partial correlation's posterior mean and variance under a learned prior.

    The prior is a mixture of zero-mean normals. Its narrowest leaves a small network nearly
    unshrunk, and narrows as more regions share the variance of each.
    """
    n_regions, n_volumes = network.values.shape
    partial, power = network.partial[first, second], network.residuals.var(axis=1)
    freedom = max(n_volumes - n_regions, n_volumes / 2)
    noise = compute_inflation(network.residuals) * np.outer(power, power) / freedom
    noise = np.maximum(noise[first, second] * (1 - partial**2) ** 2, 1e-12)[:, None]
    priors = np.geomspace(min(0.3, 2 / n_regions), 0.7, _N_SCALES) ** 2
    total = priors + noise
    weights = exponentiate(-0.5 * (np.log(total) + partial[:, None] ** 2 / total))
    weights *= learn_shares(weights, np.full(_N_SCALES, 0.5))
    weights /= weights.sum(axis=1, keepdims=True)
    means = partial[:, None] * priors / total
    mean = np.sum(weights * means, axis=1)
    return mean, np.sum(weights * (noise * priors / total + (means - mean[:, None]) ** 2), axis=1)


def _place_edges(n_regions: int, first: Ints, second: Ints) -> Ints:
    """Return the index of each entry's edge; the diagonal has the one after the last."""
    places = np.full((n_regions, n_regions), len(first))
    places[first, second] = places[second, first] = np.arange(len(first))
    return places


def _locate_volumes(kept: Bools) -> list[tuple[int, int, float, float]]:
    """Place each volume among the kept ones.

    Returns the kept volume before it and after it, how far it is from the one to the other, and a
    doubt that grows from 0 to 1 with the distance to the nearer.
    """
    times, every = np.flatnonzero(kept), np.arange(len(kept))
    position = np.interp(every, times, np.arange(len(times)))
    before, after = np.floor(position).astype(int), np.ceil(position).astype(int)
    distance = np.minimum(abs(every - times[before]), abs(every - times[after]))
    doubt = -np.expm1(-distance / _GAP_VOLUMES)
    return list(zip(before, after, position - before, doubt, strict=True))
