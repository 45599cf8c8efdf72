"""Expectation-maximisation with the smoother as its E-step, preconditioned by the warm start."""

import math
from dataclasses import dataclass

import numpy as np

from bidsapp.balloon.apis.guide import kalman_guide
from bidsapp.balloon.apis.particles import LANES, Controller
from bidsapp.balloon.apis.sampler import Target, posterior_target
from bidsapp.balloon.apis.smoother import (
    MIN_EFFECTIVE,
    MIN_PARTICLES,
    Moments,
    Sweep,
    recentre,
    sweep,
)
from bidsapp.balloon.model.dynamics import is_stable
from bidsapp.balloon.model.parameters import Layout
from bidsapp.balloon.warmstart.scoring import Estimate, Problem
from bidsapp.core.arrays import Floats

MAX_ITERATIONS = 10
MAX_STAGES = 8
_CENTRING, _TRIAL = MAX_ITERATIONS, MAX_ITERATIONS + 1  # random streams that no iteration uses
# Costs of variance v leave about exp(-v) of the particles effective.
_EVEN_VARIANCE, _WORKABLE_VARIANCE, _HOPELESS_VARIANCE = 0.7, 2.0, 30.0
_PARTICLE_STEPS = 25_000_000  # particles × steps × regions of an E-step without transport
_FEW_PARTICLES, _MOST_PARTICLES = 2048, 20_000
_NEGLIGIBLE = 0.1  # of a standard error


@dataclass(frozen=True)
class Iteration:
    """One E-step: its log likelihood, effective share of particles, and annealing temperature."""

    log_likelihood: float
    effective_sample_size: float
    temperature: float


@dataclass(frozen=True)
class Outcome:
    """Where EM ended. `last` was sampled at `vector`; `failure` is empty if it converged."""

    vector: Floats
    last: Sweep
    history: tuple[Iteration, ...]
    failure: str


def summarise(found: Sweep) -> Iteration:
    """Keep what the history needs of a sweep."""
    return Iteration(found.log_likelihood, found.effective_share, found.temperature)


def likelihood_gradient(
    layout: Layout, target: Target, controller: Controller, moments: Moments
) -> Floats:
    """Return the gradient of log p(y) by the couplings and the baseline; 0 elsewhere.

    By Fisher's identity it is the posterior mean ⟨·⟩ of the gradient of a path's log density:

        ∂ log p(y) / ∂C[i, k] = (A / σ) ⟨Σ (u dt + dW)[i] z[k]⟩,    σ = √A σz

    as in section 2.2.2 of Ruiz Euler and Kappen (2018). Here z is taken at mid-step, which adds
    the derivative of the step's log Jacobian.
    """
    recording, parameters, dynamics = target.recording, target.parameters, target.dynamics
    m, half = recording.n_regions, parameters.time_scale * recording.step / 2
    stimuli = recording.stimuli(parameters.delay)
    noise, centre = moments.products[:, 2, :, m], controller.centre[:, :m]
    products = moments.products[:, 2, :, :m] + np.einsum(
        "ti,tj->tij", noise, (centre[:-1] + centre[1:]) / 2
    )
    # The propagator is the Jacobian of the implicit step.
    unkick = np.linalg.inv(dynamics.kick)
    per_step = half * (unkick.T @ products - dynamics.propagators.mT[dynamics.stretch])
    drift = recording.drift(moments.start[-1, 5 * m : -1].reshape(m, -1))
    errors = recording.series - parameters.baseline - drift - moments.at_volumes[2]

    gradient = np.zeros(layout.mean.size)
    gradient[layout.slots["connections"]] = per_step.sum(axis=0)
    gradient[layout.slots["modulations"]] = np.tensordot(stimuli.T, per_step, 1)
    gradient[layout.slots["inputs"]] = half * (noise @ unkick).T @ stimuli
    whitener = dynamics.whitener
    gradient[layout.slots["baseline"]] = recording.kept @ errors @ whitener.T @ whitener
    return gradient


def refine(problem: Problem, warm: Estimate, *, n_particles: int | None, seed: int) -> Outcome:
    """Move the couplings and the baseline to the mode of the exact posterior."""
    layout, vector = problem.layout, warm.point.vector
    history: list[Iteration] = []
    target = posterior_target(layout.unpack(vector), problem.recording)
    guide = kalman_guide(target)
    controller = recentre(target, guide, seed=(seed, _CENTRING))
    stages, enough = _effort(target, controller, seed, problem.n_threads)
    moved = False
    while True:
        found = sweep(
            target,
            controller,
            n_particles=n_particles or enough,
            seed=(seed, len(history)),
            stages=stages,
            n_threads=problem.n_threads,
        )
        history.append(summarise(found))
        last = len(history) == MAX_ITERATIONS
        if found.effective_share < MIN_EFFECTIVE:
            if last or stages == MAX_STAGES or found.cost_variance > _HOPELESS_VARIANCE:
                return Outcome(vector, found, tuple(history), collapse(found.effective_share))
            stages = max(2 * stages, 1)
            continue
        step, settled = _newton_step(problem, warm, vector, target, found)
        if settled and moved:
            return Outcome(vector, found, tuple(history), "")
        if last:
            failure = f"the estimate still moved after {MAX_ITERATIONS} iterations"
            return Outcome(vector, found, tuple(history), failure)
        while not is_stable(layout.unpack(vector + step), problem.recording):
            step /= 2
        vector, moved = vector + step, True
        target = posterior_target(layout.unpack(vector), problem.recording)
        guide = kalman_guide(target, guide)
        controller = recentre(target, guide, seed=(seed, _CENTRING))


def collapse(share: float) -> str:
    """Say that too few particles counted."""
    return (
        f"the effective sample size fell to {share:.1%} of the particles, and "
        f"{MIN_EFFECTIVE:.0%} is needed"
    )


def _effort(target: Target, controller: Controller, seed: int, n_threads: int) -> tuple[int, int]:
    """Choose the stages of transport and the number of particles, from small trial samples."""

    def variance(stages: int) -> float:
        return sweep(
            target,
            controller,
            n_particles=2 * LANES,
            seed=(seed, _TRIAL),
            stages=stages,
            n_threads=n_threads,
        ).cost_variance

    plain = variance(0)
    if plain < _EVEN_VARIANCE:
        affordable = _PARTICLE_STEPS // controller.offset.size
        return 0, min(max(affordable, _FEW_PARTICLES), _MOST_PARTICLES)
    if plain < _WORKABLE_VARIANCE:
        return 1, MIN_PARTICLES
    stages = 1
    while _WORKABLE_VARIANCE < (found := variance(stages)) < _HOPELESS_VARIANCE:
        if stages == MAX_STAGES:
            break
        stages *= 2
    return stages, MIN_PARTICLES if found < _EVEN_VARIANCE else 2 * MIN_PARTICLES


def _newton_step(
    problem: Problem, warm: Estimate, vector: Floats, target: Target, found: Sweep
) -> tuple[Floats, bool]:
    """Return the M-step, and whether it is negligible or within its Monte Carlo error.

    Lengths are in squared standard errors. The step is shrunk by the share of its length that
    Monte Carlo error alone would explain.
    """
    layout, free = problem.layout, warm.point.free
    moving = free & layout.mask("connections", "inputs", "modulations", "baseline")
    step = np.zeros(vector.size)
    if not moving.any():
        return step, True
    information = warm.information[np.ix_(moving[free], moving[free])]
    covariance = np.linalg.inv(information)
    gradients = np.array(
        [
            likelihood_gradient(layout, target, found.controller, each)[moving]
            for each in found.groups
        ]
    )
    steps = (
        gradients - layout.prior_precision(moving) @ (vector - layout.mean)[moving]
    ) @ covariance
    shares = np.exp([each.log_mass - found.moments.log_mass for each in found.groups])
    mean = shares @ steps
    scatter = shares[:, None] * (steps - mean) * math.sqrt(len(steps) / (len(steps) - 1))
    length, noise = mean @ information @ mean, np.sum(scatter @ information * scatter)
    negligible = moving.sum() * _NEGLIGIBLE**2
    signal = np.maximum(length - noise, negligible)
    step[moving] = mean * signal / (signal + noise)
    return step, bool(length <= negligible + 3 * noise)
