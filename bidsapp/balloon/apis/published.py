"""APIS-EM as published: a controller learnt from nothing, and momentum from a random start."""

import math
from dataclasses import dataclass

import numpy as np

from bidsapp.balloon.apis.em import Outcome, collapse, likelihood_gradient, summarise
from bidsapp.balloon.apis.guide import noise_free
from bidsapp.balloon.apis.sampler import posterior_target
from bidsapp.balloon.apis.smoother import (
    MIN_EFFECTIVE,
    MIN_PARTICLES,
    adapt,
    idle_controller,
    sweep,
)
from bidsapp.balloon.model.dynamics import is_stable
from bidsapp.balloon.model.network import growth_rate
from bidsapp.balloon.warmstart.penalty import soft_threshold
from bidsapp.balloon.warmstart.scoring import Point, Problem, move_to
from bidsapp.core.arrays import Bools, Floats
from bidsapp.core.errors import UnusableValueError

MAX_SECONDS = 120.0
_SETTLED = 0.01  # the range of any connection over the last tenth of the iterations
_POOR = 5.0  # nats


@dataclass(frozen=True, kw_only=True)
class PublishedSchedule:
    """The settings of Ruiz Euler and Kappen, for single trials.

    Attributes
    ----------
    step
        Of the integration, in seconds.
    control_rate, learning_rate
        Their η of the E-step and of the M-step; the latter multiplies the gradient times σ/A.
    l1_penalty
        In nats per unit of weight, so that their λ = 0.01 is 10. None chooses it by validation.

    Examples
    --------
    A quarter of the paper's iterations, with its λ of 0.01:

    >>> PublishedSchedule(n_iterations=125, l1_penalty=10).n_particles
    20000
    """

    n_particles: int = 20_000
    n_iterations: int = 500
    step: float = 0.01
    control_rate: float = 0.1
    learning_rate: float = 0.01
    momentum: float = 0.9
    l1_penalty: float | None = None

    def __post_init__(self) -> None:
        """Refuse settings that cannot work."""
        if self.n_particles < MIN_PARTICLES or self.n_iterations < 2:
            raise UnusableValueError(
                f"The schedule needs {MIN_PARTICLES} particles and 2 iterations."
            )
        if not (self.step > 0 and self.learning_rate > 0 and 0 < self.control_rate < 1):
            raise UnusableValueError(
                "step and learning_rate must be positive, and control_rate in (0, 1)."
            )
        if not 0 <= self.momentum < 1 or not 0 <= (self.l1_penalty or 0) < math.inf:
            raise UnusableValueError("momentum must be in [0, 1), and l1_penalty 0 or more.")

    def check(self, seconds: float) -> None:
        """Raise ValueError for a run that is too long for this schedule."""
        if seconds > MAX_SECONDS:
            raise UnusableValueError(
                f"The published schedule is for single trials of at most {MAX_SECONDS:g} s, but "
                f"this run lasts {seconds:g} s. Use the default schedule."
            )


def random_connections(n_regions: int, *, seed: int = 0) -> Floats:
    """Draw a stable start for the published schedule: half its connections exist, uniform on ±0.5.

    Parameters
    ----------
    n_regions
        The size of the matrix.
    seed
        The same seed gives the same matrix.

    Returns
    -------
    connections : (target, source)
        With -1 on the diagonal, and no eigenvalue whose real part is 0 or more.

    Examples
    --------
    >>> np.diag(random_connections(3, seed=1)).tolist()
    [-1.0, -1.0, -1.0]
    """
    generator, shape = np.random.default_rng(seed), (n_regions, n_regions)
    while True:
        matrix = (generator.random(shape) < 0.5) * generator.uniform(-0.5, 0.5, shape)
        np.fill_diagonal(matrix, -1.0)
        if growth_rate(matrix) < 0:
            return matrix


def run_schedule(
    problem: Problem,
    start: Point,
    mode: Point,
    schedule: PublishedSchedule,
    *,
    penalty: float,
    seed: int,
) -> Outcome:
    """Estimate the free connections from `start`; as in the paper, all else stays as it is.

    `mode` is the warm start's, and serves only to tell whether the end is a poor local one.
    """
    layout, recording, m = problem.layout, problem.recording, problem.recording.n_regions
    moving, vector = start.free & layout.mask("connections"), start.vector
    target = posterior_target(layout.unpack(vector), recording)
    activity = noise_free(target).states[:, :m]
    controller = idle_controller(target, activity)
    parameters = target.parameters
    rate = schedule.learning_rate * parameters.neuronal_noise.mean() / parameters.time_scale**0.5
    velocity, history, visited = np.zeros(moving.sum()), [], []
    for iteration in range(schedule.n_iterations):
        found = sweep(
            target,
            controller,
            n_particles=schedule.n_particles,
            seed=(seed, iteration),
            anneal=True,
            n_threads=problem.n_threads,
        )
        history.append(summarise(found))
        visited.append(vector[moving])
        controller = adapt(found, rate=schedule.control_rate)
        if found.effective_share < MIN_EFFECTIVE or iteration == schedule.n_iterations - 1:
            continue
        gradient = likelihood_gradient(layout, target, found.controller, found.moments)[moving]
        velocity = schedule.momentum * velocity + rate * gradient
        moved = vector.copy()
        moved[moving] = soft_threshold(
            vector[moving] + velocity, rate * penalty / (1 - schedule.momentum)
        )
        if not is_stable(layout.unpack(moved), recording):
            velocity[:] = 0
            continue
        vector, target = moved, posterior_target(layout.unpack(moved), recording)
        # A move shifts activity by many SDs, which the feedback would fight unless it follows.
        before, activity = activity, noise_free(target).states[:, :m]
        controller = controller._replace(centre=controller.centre + activity - before)

    end = move_to(problem, mode, vector, mode.free)
    recent = slice(-max(2, schedule.n_iterations // 10), None)
    failure = ""
    if min(each.effective_sample_size for each in history[recent]) < MIN_EFFECTIVE:
        failure = collapse(min(each.effective_sample_size for each in history[recent]))
    elif np.ptp(visited[recent], axis=0).max(initial=0) > _SETTLED:
        failure = f"the estimate still moved after {schedule.n_iterations} iterations"
    elif (gap := _height(mode, penalty, moving) - _height(end, penalty, moving)) > _POOR:
        failure = f"it ended {gap:.0f} nats below the best mode; try another start"
    return Outcome(vector, found, tuple(history), failure)


def _height(point: Point | None, penalty: float, moving: Bools) -> float:
    if point is None:
        return -math.inf
    return point.filtered.log_likelihood - penalty * float(np.abs(point.vector[moving]).sum())
