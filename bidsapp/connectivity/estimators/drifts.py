"""Every edge of a row under every one of the `DRIFTS`, each edge given the others.

The model and units are those of `edge`, without jumps. Here `sources` and `values` have shape
(volumes, edges), and the inner loops run over the edges, so that they are vectorised.
"""

import numpy as np

from bidsapp.connectivity.estimators.edge import (
    DRIFTS,
    N_DRIFTS,
    PERSISTENCE,
    START,
    STEP,
    VOLUMES_PER_LOG,
    condition,
    level_evidence,
)
from bidsapp.core.arrays import Floats, Ints
from bidsapp.jit import kernel


@kernel()
def drift_evidences(sources: Floats, values: Floats, level_prior: Floats) -> Floats:
    """Return the log likelihoods (edges, `DRIFTS`), less ``volumes * log(2 pi) / 2``."""
    evidence = np.zeros((len(level_prior), N_DRIFTS))
    states = np.zeros((3, *sources.shape))
    for drift in range(N_DRIFTS):
        cost, precision, pull = _filter(sources, values, drift, states)
        for j in range(len(level_prior)):
            evidence[j, drift] = level_evidence(level_prior[j], precision[j], pull[j]) - cost[j] / 2
    return evidence


@kernel(fastmath={"contract"})
def average_drifts(
    sources: Floats, values: Floats, level_prior: Floats, probabilities: Floats, chosen: Ints
) -> tuple[Floats, Floats]:
    """Return what averaging over the drifts adds to the mean and to the variance of each edge.

    Both have shape (volumes, edges) and are measured from the posterior under the `chosen` drift.
    `probabilities` has shape (edges, `DRIFTS`). Under each drift, from the smoothed states::

        mean = m + E(b) (1 - absorbed)        variance = p + Var(b) (1 - absorbed)**2

    The mixture has the weighted mean of ``mean``, and of ``variance + mean**2`` as second moment.
    """
    n_volumes, n_edges = sources.shape
    states, totals = np.zeros((3, n_volumes, n_edges)), np.zeros((3, n_volumes, n_edges))
    work = np.zeros((4, n_edges))
    level, level_variance, weight, is_chosen = work[0], work[1], work[2], work[3]
    for drift in range(N_DRIFTS):
        if not (probabilities[:, drift].any() or (chosen == drift).any()):
            continue
        _, precision, pull = _filter(sources, values, drift, states)
        _smooth(drift, states)
        for j in range(n_edges):
            level_variance[j] = 1.0 / (precision[j] + 1.0 / level_prior[j])
            level[j] = pull[j] * level_variance[j]
            weight[j], is_chosen[j] = probabilities[j, drift], chosen[j] == drift
        for t in range(n_volumes):
            for j in range(n_edges):
                left = 1.0 - states[1, t, j]
                mean = states[0, t, j] + level[j] * left
                variance = states[2, t, j] + level_variance[j] * left * left
                totals[0, t, j] += weight[j] * mean
                totals[1, t, j] += is_chosen[j] * mean
                totals[2, t, j] += weight[j] * (variance + mean * mean) - is_chosen[j] * variance
    for t in range(n_volumes):
        for j in range(n_edges):
            totals[2, t, j] -= totals[0, t, j] ** 2
            totals[1, t, j] = totals[0, t, j] - totals[1, t, j]
    return totals[1], totals[2]


@kernel(fastmath={"contract"})
def _filter(
    sources: Floats, values: Floats, drift: int, states: Floats
) -> tuple[Floats, Floats, Floats]:
    """Fill `states` (3, volumes, edges) with the mean, absorbed level and variance of a drift.

    Returns twice the negative log likelihood without a level, and the level's likelihood as a
    precision and that precision times the estimate.
    """
    n_volumes, n_edges = sources.shape
    step, persistence = DRIFTS[drift, STEP], DRIFTS[drift, PERSISTENCE]
    work = np.zeros((7, n_edges))
    m, p, absorbed, cost = work[0], work[1], work[2], work[3]
    precision, pull, density = work[4], work[5], work[6]
    for j in range(n_edges):
        p[j], density[j] = DRIFTS[drift, START], 1.0
    for t in range(n_volumes):
        for j in range(n_edges):
            mean, taken, variance, error, response, inverse = condition(
                sources[t, j], values[t, j], m[j], absorbed[j], p[j]
            )
            states[0, t, j], states[1, t, j], states[2, t, j] = mean, taken, variance
            m[j], absorbed[j] = persistence * mean, persistence * taken
            p[j] = persistence**2 * variance + step
            cost[j] += error * error * inverse
            precision[j] += response * response * inverse
            pull[j] += response * error * inverse
            density[j] *= inverse
        if t % VOLUMES_PER_LOG == VOLUMES_PER_LOG - 1 or t == n_volumes - 1:
            for j in range(n_edges):
                cost[j] -= np.log(density[j])
                density[j] = 1.0
    return cost, precision, pull


@kernel(fastmath={"contract"})
def _smooth(drift: int, states: Floats) -> None:
    """Turn filtered `states` into smoothed ones, in place (Rauch, Tung and Striebel).

    Backwards from the end, with ``T`` the persistence; the absorbed level goes as the mean does::

        predicted = T p[t] T + step
        J = T p[t] / predicted
        m[t] += J (m[t + 1] - T m[t])
        p[t] += J (p[t + 1] - predicted) J
    """
    step, persistence = DRIFTS[drift, STEP], DRIFTS[drift, PERSISTENCE]
    if step == 0.0:
        return
    m, absorbed, p = states[0], states[1], states[2]
    for t in range(len(m) - 2, -1, -1):
        for j in range(m.shape[1]):
            predicted = persistence**2 * p[t, j] + step
            gain = persistence * p[t, j] / predicted
            m[t, j] += gain * (m[t + 1, j] - persistence * m[t, j])
            absorbed[t, j] += gain * (absorbed[t + 1, j] - persistence * absorbed[t, j])
            p[t, j] += gain * gain * (p[t + 1, j] - predicted)
