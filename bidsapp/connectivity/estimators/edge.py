"""Kalman filters for one edge, given the others.

The data come divided by the SD of their noise. The coefficient is a normal level ``b`` plus a
drift ``d`` from `DRIFTS`, and both start afresh at each jump::

    y[t] = x[t] (b + d[t]) + N(0, 1)
    d[t] = persistence d[t - 1] + N(0, step)

This is the model of `smoother` with one source. With a persistence of 1 it is the random walk of
Ambrosi et al. (2021, eq. 4).
"""

import numpy as np

from bidsapp.core.arrays import Bools, Floats
from bidsapp.jit import kernel

STEP, PERSISTENCE, START = range(3)


def _random_walk(step_sd: float) -> tuple[float, float, float]:
    return step_sd**2, 1.0, 0.0


def _fluctuation(sd: float, volumes: float) -> tuple[float, float, float]:
    persistence = float(np.exp(-1.0 / volumes))
    return sd**2 * (1.0 - persistence**2), persistence, sd**2


DRIFTS = np.array(
    [
        *(_random_walk(step_sd) for step_sd in (0.0, 0.008, 0.02, 0.05, 0.12)),
        *(_fluctuation(sd, 50.0) for sd in (0.25, 0.5)),
        *(_fluctuation(sd, 15.0) for sd in (0.15, 0.3, 0.6)),
        *(_fluctuation(sd, 5.0) for sd in (0.25, 0.5)),
    ]
)
"""The ways in which an edge between series of unit variance may drift; the first is not at all.

A row holds the variance of a `STEP`, the `PERSISTENCE` and the variance at the `START` of
``d[t] = persistence * d[t - 1] + step``. Random walks suit trends; fluctuations, which return to
the level, suit alternating task blocks, the fastest those of 10 to 20 volumes.
"""

N_DRIFTS = len(DRIFTS)

DRIFT_COUNTS = np.array([8.0, 0.8, 0.6, 0.2, 0.1, 0.3, 0.1, 0.3, 0.3, 0.1, 0.3, 0.2])
"""The prior of a network's shares of `DRIFTS`, as numbers of edges already seen.

A run can rarely tell a slight drift from none. Expecting some keeps that doubt in the bands.
"""

VOLUMES_PER_LOG = 32
"""Densities are multiplied over this many volumes, which cannot underflow, to save logarithms."""


def level_priors(n_regions: int, n_scales: int) -> Floats:
    """Return the prior variances that an edge's level may have, for series of unit variance.

    The narrowest is wide enough to leave small networks nearly unshrunk, and narrows as more
    regions share the variance of a target.
    """
    return np.geomspace(min(0.15, 2.4 / n_regions), 1.5, n_scales) ** 2


@kernel()
def log_evidences(source: Floats, values: Floats, jumps: Bools, levels: Floats) -> Floats:
    """Return the log likelihood, less ``volumes * log(2 pi) / 2``, of shape (levels, `DRIFTS`)."""
    evidence = np.zeros((len(levels), N_DRIFTS))
    start = 0
    for stop in range(1, len(values) + 1):
        if stop == len(values) or jumps[stop]:
            _add_evidences(source[start:stop], values[start:stop], levels, evidence)
            start = stop
    return evidence


@kernel()
def draw_path(
    source: Floats,
    values: Floats,
    jumps: Bools,
    level: float,
    drift: int,
    generator: np.random.Generator,
    path: Floats,
    luck: Floats,
) -> float:
    """Fill `path` with a draw from its posterior, and `luck` with that draw less its mean.

    Returns the sum of the levels of the path's stretches.
    """
    start, total = 0, 0.0
    for stop in range(1, len(values) + 1):
        if stop == len(values) or jumps[stop]:
            span = slice(start, stop)
            total += _draw_stretch(
                source[span], values[span], level, drift, generator, path[span], luck[span]
            )
            start = stop
    return total


@kernel(fastmath={"contract"}, forceinline=True)
def condition(
    x: float, y: float, m: float, absorbed: float, p: float
) -> tuple[float, float, float, float, float, float]:
    """Update a drift's filter with the source `x` and the value `y`, as if the level were zero.

    Beside its mean `m` and variance `p`, the filter tracks how much of a unit level it would have
    `absorbed`. That gives the level's likelihood, which any prior integrates in closed form::

        F = 1 + x p x       error = y - x m       response = x - x absorbed
        K = p x / F         m += K error          absorbed += K response        p /= F

    Under a level ``b`` the innovation is ``error - b response``. So over the volumes its
    likelihood has ``precision = sum(response**2 / F)`` and ``pull = sum(response error / F)``.

    Returns these three, the prediction error, the error that a unit level would cause, and one
    over the errors' variance.
    """
    inverse = 1.0 / (1.0 + x * x * p)
    error, response = y - x * m, x - x * absorbed
    p *= inverse
    return m + p * x * error, absorbed + p * x * response, p, error, response, inverse


@kernel(fastmath={"contract"}, forceinline=True)
def level_evidence(level_prior: float, precision: float, pull: float) -> float:
    """Return the log Bayes factor of a normal level against none, given its likelihood.

    That is the log of the mean of ``exp(pull b - precision b**2 / 2)`` over ``b ~ N(0, prior)``.
    """
    widening = 1.0 + level_prior * precision
    return 0.5 * (pull**2 * level_prior / widening - np.log(widening))


@kernel(fastmath={"contract"})
def _add_evidences(source: Floats, values: Floats, levels: Floats, evidence: Floats) -> None:
    """Add the log likelihood of a stretch without jumps.

    It is ``level_evidence - sum(error**2 / F + log F) / 2``, in the terms of `condition`.
    """
    work = np.zeros((7, N_DRIFTS))
    m, p, absorbed, cost = work[0], work[1], work[2], work[3]
    precision, pull, density = work[4], work[5], work[6]
    for k in range(N_DRIFTS):
        p[k], density[k] = DRIFTS[k, START], 1.0
    for t in range(len(values)):
        for k in range(N_DRIFTS):
            persistence = DRIFTS[k, PERSISTENCE]
            mean, taken, variance, error, response, inverse = condition(
                source[t], values[t], m[k], absorbed[k], p[k]
            )
            m[k], absorbed[k] = persistence * mean, persistence * taken
            p[k] = persistence**2 * variance + DRIFTS[k, STEP]
            cost[k] += error * error * inverse
            precision[k] += response * response * inverse
            pull[k] += response * error * inverse
            density[k] *= inverse
        if t % VOLUMES_PER_LOG == VOLUMES_PER_LOG - 1 or t == len(values) - 1:
            for k in range(N_DRIFTS):
                cost[k] -= np.log(density[k])
                density[k] = 1.0
    for i in range(len(levels)):
        for k in range(N_DRIFTS):
            evidence[i, k] += level_evidence(levels[i], precision[k], pull[k]) - 0.5 * cost[k]


@kernel(fastmath={"contract"})
def _draw_stretch(
    source: Floats,
    values: Floats,
    level_prior: float,
    drift: int,
    generator: np.random.Generator,
    path: Floats,
    luck: Floats,
) -> float:
    """Draw the level, then the drift backwards given it; return the level.

    With the filtered ``m`` and ``p`` of `condition`, and ``J`` the gain of `drifts._smooth`::

        b    ~ N(pull / precision, 1 / precision)               the prior included
        d[t] ~ N(c (m - b absorbed) + J d[t + 1], c p)          c = 1 - J persistence
    """
    step, persistence, p = DRIFTS[drift, STEP], DRIFTS[drift, PERSISTENCE], DRIFTS[drift, START]
    filtered = np.zeros((len(values), 3))
    m, absorbed, precision, pull = 0.0, 0.0, 1.0 / level_prior, 0.0
    for t in range(len(values)):
        m, absorbed, p, error, response, inverse = condition(source[t], values[t], m, absorbed, p)
        precision += response * response * inverse
        pull += response * error * inverse
        filtered[t, 0], filtered[t, 1], filtered[t, 2] = m, absorbed, p
        m, absorbed, p = persistence * m, persistence * absorbed, persistence**2 * p + step
    level_luck = generator.standard_normal() / np.sqrt(precision)
    level = pull / precision + level_luck
    walk = walk_luck = 0.0
    for t in range(len(values) - 1, -1, -1):
        if step > 0.0:
            m, absorbed, p = filtered[t, 0], filtered[t, 1], filtered[t, 2]
            gain = persistence * p / (persistence**2 * p + step) if t < len(values) - 1 else 0.0
            kept = 1.0 - gain * persistence
            noise = np.sqrt(kept * p) * generator.standard_normal()
            walk = kept * (m - level * absorbed) + gain * walk + noise
            walk_luck = -kept * level_luck * absorbed + gain * walk_luck + noise
        path[t], luck[t] = level + walk, level_luck + walk_luck
    return level
