"""The adaptive path integral smoother: importance sampling of whole paths, never resampled."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bidsapp.balloon.apis.particles import LANES, Controller, weighted_products
from bidsapp.balloon.apis.sampler import Block, Target, fill_normal
from bidsapp.balloon.apis.transport import transport
from bidsapp.core.arrays import Floats, Ints
from bidsapp.core.errors import UnusableValueError
from bidsapp.core.threads import map_threads

ANNEALING_THRESHOLD = 0.03  # the share of effective particles that tempering restores
MIN_EFFECTIVE = 0.05  # the share from which the weights may move parameters
MIN_PARTICLES = 4 * LANES
_GROUPS = 8  # independent groups of particles: the unit of threading and of Monte Carlo errors


@dataclass(frozen=True)
class Moments:
    """Weighted means over particles.

    Attributes
    ----------
    products : (steps, 3, regions, regions + 1)
        See `weighted_products`; activity is relative to the controller's centre.
    at_volumes : (3, volumes, regions)
        Relative activity, its square, and the BOLD signal.
    start : (coordinates + 1, coordinates + 1)
        The outer product of the start's coordinates, followed by a 1, with itself.
    log_mass
        The log of the sum of the weights.
    """

    products: Floats
    at_volumes: Floats
    start: Floats
    log_mass: float


@dataclass(frozen=True)
class Sweep:
    """One round of sampling.

    Attributes
    ----------
    moments, groups
        Over all particles and over each independent group, at `temperature`.
    stages
        Of `transport`; 0 if the paths were weighed as they were drawn.
    effective_share, cost_variance, log_likelihood
        Always of the untempered weights.
    """

    controller: Controller
    moments: Moments
    groups: tuple[Moments, ...]
    temperature: float
    stages: int
    n_particles: int
    effective_share: float
    cost_variance: float
    log_likelihood: float
    log_likelihood_se: float


def sweep(
    target: Target,
    controller: Controller,
    *,
    n_particles: int,
    seed: Sequence[int],
    anneal: bool = False,
    stages: int = 0,
    n_threads: int = 1,
) -> Sweep:
    """Sample and weigh paths; to `anneal` is to replay them at a temperature if too few count."""
    n_blocks = math.ceil(n_particles / LANES)
    blocks = np.array_split(np.arange(n_blocks), min(_GROUPS, n_blocks))

    def run(temperature: float) -> tuple[tuple[Moments, ...], Floats]:
        found = map_threads(
            lambda each: _group(target, controller, seed, each, temperature, stages),
            blocks,
            n_threads,
        )
        return tuple(group for group, _ in found), np.concatenate([cost for _, cost in found])

    groups, costs = run(1.0)
    if (temperature := annealing_temperature(costs) if anneal else 1.0) > 1:
        groups, _ = run(temperature)
    weights = np.exp(costs.min() - costs)
    pairs = weights.reshape(-1, 2, LANES // 2).mean(axis=1)
    return Sweep(
        controller=controller,
        moments=_pooled(groups),
        groups=groups,
        temperature=temperature,
        stages=stages,
        n_particles=costs.size,
        effective_share=effective_share(costs),
        cost_variance=float(costs.var()),
        log_likelihood=float(np.log(weights.mean()) - costs.min()),
        log_likelihood_se=float(pairs.std() / pairs.mean() / math.sqrt(pairs.size)),
    )


def effective_share(costs: Floats) -> float:
    """Return the effective sample size of weights exp(-costs), as a share of their number.

    >>> effective_share(np.array([0.0, 0.0, 99.0, 99.0]))
    0.5
    """
    weights = np.exp(costs.min() - costs)
    return float(weights.mean() ** 2 / np.mean(weights**2))


def annealing_temperature(costs: Floats) -> float:
    """Return the first power of 1.15 at which enough particles count."""
    temperature = 1.0
    while effective_share(costs / temperature) < ANNEALING_THRESHOLD:
        temperature *= 1.15
    return temperature


def around_volumes(activity: Floats, substeps: int) -> Floats:
    """Average (steps + 1, ...) activity over the two steps that meet at each volume."""
    at = np.arange(0, len(activity), substeps)
    before, after = np.maximum(at - 1, 0), np.minimum(at + 1, len(activity) - 1)
    return (activity[before] + 2 * activity[at] + activity[after]) / 4


def idle_controller(target: Target, activity: Floats) -> Controller:
    """Return the paper's controller before learning, about (steps + 1, regions) `activity`."""
    steps, m = target.dynamics.push.shape
    n_drift = m * target.recording.nuisance.shape[1]
    return Controller(
        offset=np.zeros((steps, m)),
        gain=np.zeros((steps, m, m)),
        centre=activity,
        drift_gain=np.zeros((steps, m, n_drift)),
        spread=np.tile(np.eye(m), (steps, 1, 1)),
        start_mean=np.zeros(5 * m + n_drift),
        start_spread=np.eye(5 * m + n_drift),
    )


def adapt(found: Sweep, *, rate: float) -> Controller:
    """Move the controller towards the weighted paths, by the rules of Ruiz and Kappen (2017).

    With weighted means ⟨·⟩ and activity h less its weighted mean,

        offset += η ⟨ξ⟩,    gain += η ⟨ξ h'⟩ ⟨h h'⟩⁻¹

    and the start moves a share η of the way to the mean and covariance of the weighted starts.
    """
    controller, products = found.controller, found.moments.products
    m = products.shape[2]
    draw, activity = products[:, 0, :, m], products[:, 1, :, m]
    start = found.moments.start[-1, :-1]
    cross = products[:, 0, :, :m] - draw[:, :, None] * activity[:, None]
    covariance = products[:, 1, :, :m] - activity[:, :, None] * activity[:, None]
    change = rate * controller.spread @ np.linalg.solve(covariance, cross.mT).mT
    gain, centre = controller.gain.copy(), controller.centre.copy()
    gain[:, :, :m] += change
    centre[:-1, :m] += activity
    old, new = controller.start_spread, found.moments.start[:-1, :-1] - np.outer(start, start)
    return controller._replace(
        offset=controller.offset
        + rate * np.einsum("tij,tj->ti", controller.spread, draw)
        + np.einsum("tij,tj->ti", controller.gain[:, :, :m], activity),
        start_mean=controller.start_mean + rate * (start - controller.start_mean),
        gain=gain,
        centre=centre,
        start_spread=np.linalg.cholesky((1 - rate) * old @ old.T + rate * new),
    )


def recentre(target: Target, guide: Controller, *, seed: Sequence[int]) -> Controller:
    """Move a Kalman guide from the posterior's mode to its mean.

    This is the update of offset and start that `adapt` makes. Over thousands of steps the weights
    are too noisy to give it, but the mean gradient of one block's costs gives it closely.
    """
    block = Block(target, guide, gradients=True)
    fill_normal(block.draws, np.random.default_rng(seed))
    by_start, by_step = np.split(block.gradients().mean(axis=1), [guide.start_mean.size])
    return guide._replace(
        offset=guide.offset
        - np.einsum("tij,tj->ti", guide.spread, by_step.reshape(guide.offset.shape)),
        start_mean=guide.start_mean - guide.start_spread @ by_start,
    )


def _pooled(parts: Sequence[Moments]) -> Moments:
    log_mass = float(np.logaddexp.reduce([part.log_mass for part in parts]))
    shares = [math.exp(part.log_mass - log_mass) for part in parts]
    means = (
        sum(share * getattr(part, name) for share, part in zip(shares, parts, strict=True))
        for name in ("products", "at_volumes", "start")
    )
    products, at_volumes, start = map(np.asarray, means)
    return Moments(products, at_volumes, start, log_mass)


def _group(
    target: Target,
    controller: Controller,
    seed: Sequence[int],
    numbers: Ints,
    temperature: float,
    stages: int,
) -> tuple[Moments, Floats]:
    """Return the moments and costs of blocks, each made from the seed and its number alone."""
    block, (steps, m) = Block(target, controller, gradients=stages > 0), controller.offset.shape
    n_volumes, size, paths = len(target.recording.kept), len(block.start) + 1, block.paths
    sums = np.zeros((steps, 3, m, m + 1)), np.zeros((3, n_volumes, m)), np.zeros((size, size))
    products, at_volumes, starts = sums
    costs, lowest = [], math.inf
    for number in numbers:
        generator = np.random.default_rng([*seed, number])
        fill_normal(block.draws, generator)
        work = transport(block, generator, stages) if stages else 0.0
        costs.append(cost := work + block.costs())
        if not np.isfinite(cost).all():
            raise UnusableValueError(
                "The sampled paths diverge: the network is too close to instability."
            )
        if cost.min() < lowest:  # weights are kept relative to the best path so far
            for total in sums:
                total[...] *= math.exp((cost.min() - lowest) / temperature)
            lowest = float(cost.min())
        weights = np.exp(np.maximum((lowest - cost) / temperature, -40)).astype(np.float32)
        weighted_products(paths, weights, products)
        activity = around_volumes(paths.activity[:, :m], target.dynamics.substeps)
        for row, values in enumerate((activity, activity**2, paths.signal)):
            at_volumes[row] += (values.reshape(-1, LANES) @ weights).reshape(-1, m)
        start = np.vstack([block.start, np.ones(LANES)])
        starts += (start * weights) @ start.T
    mass = starts[-1, -1]
    at_volumes[2] *= target.dynamics.resting_volume
    log_mass = math.log(mass) - lowest / temperature
    moments = Moments(products / mass, at_volumes / mass, starts / mass, log_mass)
    return moments, np.concatenate(costs)
