"""One pass of the particle smoother over the edges of a network.

Given the other edges, an edge's variances, jump times and path are drawn together, and with them
whether it may jump at all. Without jumps its likelihood is exact; the particle filter estimates
the likelihood with them. The edge sees ``values = residuals + source * its own path``, and is
drawn from::

    P(scale, drift, no jumps)  ∝  (1 - share) P(scale) P(drift) p(values | scale, drift)
    P(jumping)                 ∝  share p(values | jumping)

where ``share`` is the prior probability that an edge is jumping.
"""

from typing import NamedTuple

import numpy as np

from bidsapp.connectivity.estimators.edge import (
    DRIFTS,
    N_DRIFTS,
    PERSISTENCE,
    STEP,
    draw_path,
    log_evidences,
)
from bidsapp.connectivity.estimators.jumps import draw_jumps, filter_jumps
from bidsapp.core.arrays import Bools, Floats, Ints
from bidsapp.jit import kernel

JUMP_RATES = np.array([0.002, 0.006, 0.018, 0.054])
"""The probabilities of a jump at a volume that an edge may have, all equally likely."""

_WALKS = (DRIFTS[:, PERSISTENCE] == 1.0) & (DRIFTS[:, STEP] > 0.0)
DRIFT_BETWEEN_JUMPS = np.append(0.7, 0.3 * _WALKS[1:] / _WALKS.sum())
"""The prior of a jumping edge over `DRIFTS`: mostly none, else a random walk."""


class Edges(NamedTuple):
    """The state of every edge.

    Attributes
    ----------
    jumping : bool array of shape (target, source)
        Whether an edge may jump.
    scale, drift : int arrays of shape (target, source)
        `scale` is an index into the prior's level variances, and `drift` into `DRIFTS`.
    level_sum : array of shape (target, source)
        The sum of the levels of a path, which has one for each stretch between jumps.
    jumps, paths, luck : arrays of shape (target, source, volumes)
        `luck` is how far a path fell from its conditional mean when it was last drawn.
    """

    jumping: Bools
    scale: Ints
    drift: Ints
    level_sum: Floats
    jumps: Bools
    paths: Floats
    luck: Floats


class EdgePrior(NamedTuple):
    """The prior of every edge.

    Attributes
    ----------
    levels : array of shape (scales,)
        The variances that a level may have; equally likely for a jumping edge.
    scales, drifts : arrays of shape (target, source, scales) and (drifts,)
        The probabilities of those variances, and of the `DRIFTS`, for any other edge.
    jumping : float
        The probability that an edge is jumping.
    """

    levels: Floats
    scales: Floats
    drifts: Floats
    jumping: float


@kernel()
def sweep_edges(
    sources: Floats,
    residuals: Floats,
    edges: Edges,
    prior: EdgePrior,
    order: Ints,
    jump_chances: Floats,
    n_particles: int,
    generator: np.random.Generator,
) -> None:
    """Redraw the (target, source) pairs in `order`, updating `edges` and `residuals` in place.

    `sources` (target, source, volumes) and `residuals` (target, volumes) come divided by the SD
    of the noise. The particle filter, which costs most, runs for an edge with the probability in
    `jump_chances` (target, source). Otherwise a jumping edge stays as it is, and any other is
    redrawn among the paths without jumps.
    """
    n_volumes = residuals.shape[1]
    weights = np.zeros((n_volumes, n_particles), np.float32)
    births = np.zeros((n_volumes, n_particles), np.int32)
    no_jumps = np.zeros(n_volumes, np.bool_)
    for index in range(len(order)):
        i, j = order[index, 0], order[index, 1]
        may_jump = generator.random() < jump_chances[i, j]
        if edges.jumping[i, j] and not may_jump:
            continue
        source, values, jumps, path = (
            sources[i, j],
            residuals[i],
            edges.jumps[i, j],
            edges.paths[i, j],
        )
        for t in range(n_volumes):
            values[t] += source[t] * path[t]

        jumping = -np.inf
        if may_jump:
            model = _jump_model(edges, i, j, prior.levels, generator)
            reference = jumps if edges.jumping[i, j] else jumps[:0]
            jumping = filter_jumps(source, values, model, reference, generator, weights, births)
        smooth = log_evidences(source, values, no_jumps, prior.levels)
        posterior = _log_posterior(smooth, jumping, prior.scales[i, j], prior.drifts, prior.jumping)
        choice = _draw_index(posterior, generator)
        edges.jumping[i, j] = choice == smooth.size
        jumps[:] = False
        if edges.jumping[i, j]:
            draw_jumps(weights, births, generator, jumps)
            between = log_evidences(source, values, jumps, prior.levels).reshape(smooth.size)
            for k in range(smooth.size):
                between[k] += np.log(DRIFT_BETWEEN_JUMPS[k % N_DRIFTS])
            choice = _draw_index(between, generator)
        scale, drift = divmod(choice, N_DRIFTS)
        edges.scale[i, j], edges.drift[i, j] = scale, drift
        level, luck = prior.levels[scale], edges.luck[i, j]
        edges.level_sum[i, j] = draw_path(
            source, values, jumps, level, drift, generator, path, luck
        )

        for t in range(n_volumes):
            values[t] -= source[t] * path[t]


@kernel()
def _jump_model(
    edges: Edges, i: int, j: int, levels: Floats, generator: np.random.Generator
) -> tuple[float, float, float]:
    """Return the level variance, step variance and jump rate with which an edge would be jumping.

    An edge that is not jumping has nothing to say about them, so they come from the prior.
    """
    log_rates = np.zeros(len(JUMP_RATES))
    if edges.jumping[i, j]:
        scale, drift = edges.scale[i, j], edges.drift[i, j]
        n_jumps, n_chances = edges.jumps[i, j].sum(), edges.jumps.shape[2] - 1
        for k, rate in enumerate(JUMP_RATES):
            log_rates[k] = n_jumps * np.log(rate) + (n_chances - n_jumps) * np.log1p(-rate)
    else:
        scale = _draw_index(np.zeros(len(levels)), generator)
        drift = _draw_index(np.log(DRIFT_BETWEEN_JUMPS), generator)
    return levels[scale], DRIFTS[drift, STEP], JUMP_RATES[_draw_index(log_rates, generator)]


@kernel()
def _log_posterior(
    smooth: Floats, jumping: float, scales: Floats, drifts: Floats, jumping_share: float
) -> Floats:
    """List the unnormalised log posterior of each (scale, drift) without jumps, then of jumping."""
    posterior = np.zeros(smooth.size + 1)
    for i in range(len(scales)):
        for k in range(N_DRIFTS):
            posterior[i * N_DRIFTS + k] = smooth[i, k] + np.log(scales[i] * drifts[k])
    posterior[-1] = jumping + np.log(jumping_share / (1.0 - jumping_share))
    return posterior


@kernel()
def _draw_index(log_weights: Floats, generator: np.random.Generator) -> int:
    """Draw an index with probability proportional to exp(`log_weights`)."""
    top, total = log_weights.max(), 0.0
    cumulative = np.zeros(len(log_weights))
    for k in range(len(log_weights)):
        total += np.exp(log_weights[k] - top)
        cumulative[k] = total
    position, index = generator.random() * total, 0
    while index < len(cumulative) - 1 and cumulative[index] <= position:
        index += 1
    return index
