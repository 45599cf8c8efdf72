"""The warm start: Gauss-Newton ascent of the filter's posterior.

With little neuronal noise the filter's errors are the residuals of the noise-free model, and this
is its least-squares fit. With more, it also fits runs that have no input at all.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from bidsapp.balloon.model.dynamics import is_stable
from bidsapp.balloon.model.parameters import Layout
from bidsapp.balloon.model.recording import Recording
from bidsapp.balloon.warmstart.kalman import Innovations, innovations, likelihood_derivatives
from bidsapp.core.arrays import Bools, Floats

TOLERANCE = 0.002  # nats a parameter still to gain, 0.06 SE each, at which an ascent has converged
_LITTLE = 0.7  # nats gained in a step, after which about a quarter of that is left
_STALLED = 0.5  # nats still to gain, up to which an ascent that finds no step has converged
_MARGIN = 2.0  # nats that an ascent may gain beyond twice its prediction
_MAX_ITERATIONS = 60
_MEMORY = 4  # steps from which the curvature is corrected
_DIFFERENCE = 1e-6  # in prior SDs
_MAX_MOVE = 2.0  # in prior SDs


@dataclass(frozen=True)
class Problem:
    """A run, and the parameters that may explain it."""

    recording: Recording
    layout: Layout
    n_threads: int = 1


@dataclass(frozen=True)
class Point:
    """Parameter values, with the filter's verdict on them."""

    vector: Floats
    free: Bools
    filtered: Innovations
    log_posterior: float


@dataclass(frozen=True)
class Estimate:
    """A point with the gradient and Fisher information of the log posterior at its free entries."""

    point: Point
    gradient: Floats
    information: Floats
    converged: bool = False

    @property
    def newton(self) -> Floats:
        """The step to the mode of the quadratic approximation."""
        return np.linalg.solve(self.information, self.gradient)

    @property
    def remaining(self) -> float:
        """The nats which that step would gain."""
        return 0.5 * float(self.newton @ self.gradient)

    @property
    def log_volume(self) -> float:
        """The log of the posterior's width, which Laplace's method adds to its height."""
        return -0.5 * float(np.linalg.slogdet(self.information / (2 * math.pi))[1])

    @property
    def log_evidence(self) -> float:
        """The evidence by the filter and Laplace's method."""
        return self.point.log_posterior + self.log_volume


def log_prior(layout: Layout, vector: Floats, free: Bools) -> float:
    """Return the log prior density of the free entries."""
    precision, offset = layout.prior_precision(free), (vector - layout.mean)[free]
    normaliser = np.linalg.slogdet(precision / (2 * math.pi))[1]
    return 0.5 * float(normaliser - offset @ precision @ offset)


def evaluate(problem: Problem, vector: Floats, free: Bools, drift: Floats) -> Point | None:
    """Score parameter values; None if they are unstable or the filter diverges."""
    parameters = problem.layout.unpack(vector)
    if not is_stable(parameters, problem.recording):
        return None
    if (filtered := innovations(parameters, problem.recording, drift)) is None:
        return None
    prior = log_prior(problem.layout, vector, free)
    return Point(vector, free, filtered, filtered.log_likelihood + prior)


def move_to(problem: Problem, point: Point, vector: Floats, free: Bools) -> Point | None:
    """Score other values from a point's nuisance fit; what is not free keeps its value."""
    return evaluate(problem, vector, free, point.filtered.drift)


def with_free(problem: Problem, point: Point, free: Bools) -> Point:
    """Return the same values with other entries free."""
    prior = log_prior(problem.layout, point.vector, free)
    return replace(point, free=free, log_posterior=point.filtered.log_likelihood + prior)


def restrict(problem: Problem, estimate: Estimate, free: Bools) -> Point | None:
    """Fix some of an estimate's free entries at their prior means, and let the rest make up."""
    point, mean = estimate.point, problem.layout.mean
    stays = free[point.free]
    information = estimate.information[stays]
    pull = (
        estimate.gradient[stays]
        + information[:, ~stays] @ (point.vector - mean)[point.free][~stays]
    )
    plain = np.where(point.free & ~free, mean, point.vector)
    adjusted = plain.copy()
    adjusted[free] += np.linalg.solve(information[:, stays], pull)
    found = (move_to(problem, point, vector, free) for vector in (plain, adjusted))
    return max(filter(None, found), key=lambda each: each.log_posterior, default=None)


def expand(problem: Problem, point: Point) -> Estimate:
    """Differentiate the log posterior at a point, by forward differences of the filter."""
    layout, drift = problem.layout, point.filtered.drift
    precision = layout.prior_precision(point.free)
    sizes = _DIFFERENCE / np.sqrt(np.diag(precision))
    point = move_to(problem, point, point.vector, point.free) or point
    point = replace(point, filtered=replace(point.filtered, drift=drift))
    if not sizes.size:
        return Estimate(point, sizes, precision)
    vectors = np.tile(point.vector, (sizes.size, 1))
    vectors[:, point.free] += np.diag(sizes)
    slopes, information = likelihood_derivatives(
        layout.unpack(point.vector),
        [layout.unpack(vector) for vector in vectors],
        problem.recording,
        drift,
        problem.n_threads,
    )
    return Estimate(
        point=point,
        gradient=slopes / sizes - precision @ (point.vector - layout.mean)[point.free],
        information=information / np.outer(sizes, sizes) + precision,
    )


def ascend(
    problem: Problem, estimate: Estimate, *, rival: float = -math.inf, tolerance: float = TOLERANCE
) -> Estimate:
    """Climb to the nearest mode; give up once a `rival` evidence is out of reach."""
    earlier: list[Estimate] = []
    enough = tolerance * max(estimate.gradient.size, 1)
    for _ in range(_MAX_ITERATIONS):
        if (remaining := estimate.remaining) < enough:
            return replace(estimate, converged=True)
        if estimate.log_evidence + 2 * remaining + _MARGIN < rival:
            break
        better = _search(problem, estimate, earlier)
        if better is None or better.log_posterior - estimate.point.log_posterior < enough / 50:
            return replace(estimate, converged=remaining < _STALLED)
        earlier.append(estimate)
        estimate = expand(problem, better)
    return replace(estimate, converged=False)


def approach(problem: Problem, point: Point, *, line: float) -> Point:
    """Climb until a step gains little, or it is clear on which side of a `line` the mode lies.

    That saves the derivatives that `ascend` ends with.
    """
    earlier: list[Estimate] = []
    for _ in range(_MAX_ITERATIONS // 6):
        estimate = expand(problem, point)
        previous, point = point, _search(problem, estimate, earlier) or point
        gain = point.log_posterior - previous.log_posterior
        settled = not line - gain / 2 < point.log_posterior < line
        if gain < (4 * _LITTLE if settled else _LITTLE):
            break
        earlier.append(estimate)
    return point


def _learn_curvature(estimate: Estimate, earlier: Sequence[Estimate]) -> Floats:
    """Correct the Fisher information by how the gradient changed over the last steps (BFGS).

    On noisy series the two curvatures differ, and plain steps cross a ridge back and forth.
    """
    curvature = estimate.information
    for old, new in pairwise([*earlier[-_MEMORY:], estimate]):
        step = (new.point.vector - old.point.vector)[new.point.free]
        change, expected = old.gradient - new.gradient, curvature @ step
        if step @ change > 0.05 * step @ expected:
            curvature = curvature + np.outer(change, change) / (step @ change)
            curvature -= np.outer(expected, expected) / (step @ expected)
    return curvature


def _search(problem: Problem, estimate: Estimate, earlier: Sequence[Estimate]) -> Point | None:
    """Find a higher point. A trial costs one filter pass and a gradient one per parameter.

    So several are tried: damped steps, and then the line from the previous point along a ridge.
    """
    point, gradient = estimate.point, estimate.gradient
    precision = problem.layout.prior_precision(point.free)
    curvature = _learn_curvature(estimate, earlier)
    promised = gradient @ np.linalg.solve(curvature, gradient) / 2
    best = point
    for damping in (0.0, *(4.0**power for power in range(10))):
        step = np.linalg.solve(curvature + damping * precision, gradient)
        if np.max(np.abs(step) * np.sqrt(np.diag(precision)), initial=0) > _MAX_MOVE:
            continue
        found = _along(problem, point, point, step)
        if found.log_posterior > best.log_posterior:
            best = found
        elif best is not point:
            break
        if best.log_posterior - point.log_posterior > 0.8 * promised:
            break
    if best is point:
        return None
    if earlier:
        ridge = (best.vector - earlier[-1].point.vector)[point.free]
        best = _along(problem, point, best, 0.3 * ridge)
    return best


def _along(problem: Problem, anchor: Point, start: Point, step: Floats) -> Point:
    """Return the best of a few multiples of `step` from `start`, or `start` itself."""

    def trial(length: float) -> Point:
        vector = start.vector.copy()
        vector[start.free] += length * step
        return move_to(problem, anchor, vector, start.free) or replace(
            start, log_posterior=-math.inf
        )

    best = max(start, trial(1.0), key=lambda point: point.log_posterior)
    for length in (0.4,) if best is start else (1.7, 3.0):
        if (found := trial(length)).log_posterior <= best.log_posterior:
            break
        best = found
    return best
