"""A first controller from the iterated extended Kalman smoother.

Over minutes, a controller learnt from nothing never gets going: one path takes all the weight.
Linearised about the most probable path, the posterior of each step's noise given the state is
Gaussian and follows from a backward Riccati pass. That is the optimal controller of the linear
model, so only the model's curvature is left to make the weights uneven.
"""

import math
from typing import NamedTuple

import numpy as np

from bidsapp.balloon.apis.particles import Controller
from bidsapp.balloon.apis.sampler import Target
from bidsapp.balloon.model.dynamics import (
    MIN_VOLUME,
    Dynamics,
    advance,
    bold,
    bold_slopes,
    resting_state,
)
from bidsapp.core.arrays import Floats
from bidsapp.jit import kernel

_TOLERANCE = 0.01  # nats
_MAX_ITERATIONS = 40


class Trajectory(NamedTuple):
    """One path, with the start and the noise that produce it.

    Attributes
    ----------
    states : (steps + 1, 5 * regions)
    noise : (steps, regions)
    tangents : (steps, 5 * regions, 6 * regions)
        The derivative of each step by its state and its noise.
    signal : (volumes, regions)
        BOLD, without baseline or drift.
    cost
        Its negative log posterior, up to a constant.
    """

    start: Floats
    states: Floats
    noise: Floats
    tangents: Floats
    signal: Floats
    cost: float


def noise_free(target: Target) -> Trajectory:
    """Return the response to the inputs alone, from rest."""
    steps, m = target.dynamics.push.shape
    start = np.zeros(m * (5 + target.recording.nuisance.shape[1]))
    gain, centre = np.zeros((steps, m, 5 * m)), np.zeros((steps + 1, 5 * m))
    return _follow(target, start, np.zeros((steps, m)), gain, centre)


def kalman_guide(target: Target, near: Controller | None = None) -> Controller:
    """Return the optimal controller of the model linearised about its most probable path.

    The search for that path starts from the noise-free one, or from where `near` leads.
    """
    if near is None:
        path = noise_free(target)
    else:
        path = _follow(target, near.start_mean, _mean_noise(near), near.gain, near.centre)
    for _ in range(_MAX_ITERATIONS):
        guide = _linear_guide(target, path)
        for length in 0.5 ** np.arange(10):
            start = path.start + length * (guide.start_mean - path.start)
            noise = path.noise + length * (_mean_noise(guide) - path.noise)
            trial = _follow(target, start, noise, guide.gain, guide.centre)
            if trial.cost < path.cost:
                break
        if not trial.cost < path.cost - _TOLERANCE:
            break
        path = trial
    return guide


def _mean_noise(controller: Controller) -> Floats:
    drift = controller.start_mean[controller.centre.shape[1] :]
    return controller.offset + controller.drift_gain @ drift


def _follow(
    target: Target, start: Floats, offset: Floats, gain: Floats, centre: Floats
) -> Trajectory:
    recording, parameters, m = target.recording, target.parameters, target.recording.n_regions
    state = resting_state(m) + target.start_factor @ start[: 5 * m]
    state[3 * m : 4 * m] = np.maximum(state[3 * m : 4 * m], MIN_VOLUME)
    states, noise, tangents, signal = _roll_out(target.dynamics, state, offset, gain, centre)
    fitted = signal + parameters.baseline + recording.drift(start[5 * m :].reshape(m, -1))
    errors = (recording.series - fitted)[recording.kept] @ target.dynamics.whitener.T
    cost = 0.5 * float(start @ start + np.vdot(noise, noise) + np.vdot(errors, errors))
    return Trajectory(start, states, noise, tangents, signal, cost)


def _linear_guide(target: Target, path: Trajectory) -> Controller:
    """Solve the linearised problem. Errors are affine in the nuisance: columns go with (1, β)."""
    recording, parameters, m = target.recording, target.parameters, target.recording.n_regions
    weights = recording.kept[:, None, None] * target.dynamics.whitener
    errors = np.dstack([recording.series - parameters.baseline - path.signal, -recording.design])
    errors = weights @ errors
    spread, by_state, by_drift, curvature, pull = _backward(
        path.states, path.noise, path.tangents, errors, weights * target.dynamics.resting_volume
    )
    seen, explained = (each.reshape(-1, errors.shape[2]) for each in (errors, by_drift))
    drift_curvature = seen.T @ seen - explained.T @ explained

    factor, away = target.start_factor, path.states[0] - resting_state(m)
    mixed = -factor.T @ pull[:, 1:]
    precision = np.eye(path.start.size) + np.block(
        [[factor.T @ curvature @ factor, mixed], [mixed.T, drift_curvature[1:, 1:]]]
    )
    slope = np.concatenate(
        [factor.T @ (curvature @ away + pull[:, 0]), -drift_curvature[1:, 0] - away @ pull[:, 1:]]
    )
    feedforward = spread @ by_drift
    return Controller(
        offset=path.noise + feedforward[:, :, 0],
        gain=-spread @ by_state,
        centre=path.states,
        drift_gain=feedforward[:, :, 1:],
        spread=spread,
        start_mean=np.linalg.solve(precision, slope),
        start_spread=np.linalg.inv(np.linalg.cholesky(precision)).T,
    )


@kernel()
def _roll_out(
    dynamics: Dynamics, state: Floats, offset: Floats, gain: Floats, centre: Floats
) -> tuple[Floats, Floats, Floats, Floats]:
    """Integrate with noise `offset + gain @ (state - centre)`; see `Trajectory`."""
    (steps, m), d = offset.shape, state.size
    states, noise = np.empty((steps + 1, d)), offset.copy()
    tangents, signal = np.zeros((steps, d, d + m)), np.empty((steps // dynamics.substeps + 1, m))
    push, middle = np.empty(m), np.empty((m, d + m + 1))
    for t in range(steps + 1):
        for j in range(d):
            states[t, j] = state[j]
        if t % dynamics.substeps == 0:
            for i in range(m):
                value = bold(state[3 * m + i], state[4 * m + i])
                signal[t // dynamics.substeps, i] = dynamics.resting_volume * value
        if t == steps:
            break
        for j in range(d):
            tangents[t, j, j] = 1.0
        for i in range(m):
            for j in range(d):
                noise[t, i] += gain[t, i, j] * (state[j] - centre[t, j])
            push[i] = dynamics.push[t, i]
            for j in range(i + 1):
                push[i] += dynamics.kick[i, j] * noise[t, j]
        propagator = dynamics.propagators[dynamics.stretch[t]]
        advance(propagator, push, dynamics.kick, dynamics.vessels, state, tangents[t], d, middle)
    return states, noise, tangents, signal


@kernel(fastmath={"contract"})
def _backward(
    states: Floats, noise: Floats, tangents: Floats, errors: Floats, weights: Floats
) -> tuple[Floats, Floats, Floats, Floats, Floats]:
    """Run the Riccati pass. The cost to go of a deviation x is x'Px / 2 - x'S (1, β).

    This is the backward pass of a linear-quadratic regulator whose control is the noise. With T the
    derivative of a step by (x, w), the cost of the step and all after it has the curvature

        J = T' P T + diag(0, 1),    and minimising over w leaves    P ← Jxx − Jxw Jww⁻¹ Jwx

    The noise of a step then deviates by `spread @ (by_drift @ (1, β) - by_state @ x + ξ)`, where
    spread spread' = Jww⁻¹. Returns those three for every step, and P and S at the start.
    """
    (steps, m), d, columns = noise.shape, states.shape[1], errors.shape[2]
    substeps = steps // (len(errors) - 1)
    spread, by_state = np.zeros((steps, m, m)), np.empty((steps, m, d))
    by_drift = np.empty((steps, m, columns))
    curvature, pull = np.zeros((d, d)), np.zeros((d, columns))
    for t in range(steps, -1, -1):
        if t < steps:
            joint = np.dot(tangents[t].T, np.dot(curvature, tangents[t]))
            joint_pull = np.dot(tangents[t].T, pull)
            for i in range(m):
                joint[d + i, d + i] += 1.0
                joint_pull[d + i, 0] -= noise[t, i]
            _eliminate_noise(joint, joint_pull, spread[t], by_state[t], by_drift[t])
            for i in range(d):
                for j in range(d):
                    curvature[i, j] = 0.5 * (joint[i, j] + joint[j, i])
                for j in range(columns):
                    pull[i, j] = joint_pull[i, j]
        if t % substeps == 0:
            volume = t // substeps
            _add_volume(states[t], errors[volume], weights[volume], curvature, pull)
    return spread, by_state, by_drift, curvature, pull


@kernel(fastmath={"contract"})
def _eliminate_noise(
    joint: Floats, joint_pull: Floats, spread: Floats, by_state: Floats, by_drift: Floats
) -> None:
    """Remove the noise from a quadratic in (state, noise) in place, by Cholesky steps."""
    m, d = by_state.shape
    for i in range(m):
        spread[i, i] = 1.0
    for i in range(m):
        pivot = d + i
        scale = 1 / math.sqrt(joint[pivot, pivot])
        for j in range(d):
            by_state[i, j] = scale * joint[pivot, j]
        for j in range(by_drift.shape[1]):
            by_drift[i, j] = scale * joint_pull[pivot, j]
        for j in range(i + 1):
            spread[j, i] *= scale
        for row in range(d + m):
            if d <= row <= pivot:
                continue
            link = scale * joint[pivot, row]
            for j in range(d + m):
                joint[row, j] -= link * scale * joint[pivot, j]
            for j in range(by_drift.shape[1]):
                joint_pull[row, j] -= link * by_drift[i, j]
            for j in range(i + 1 if row > pivot else 0):
                spread[j, row - d] -= link * spread[j, i]


@kernel(fastmath={"contract"})
def _add_volume(
    state: Floats, errors: Floats, weights: Floats, curvature: Floats, pull: Floats
) -> None:
    """Add a volume to the cost to go: P += H'H and S += H' errors, H being whitened ∂BOLD/∂x."""
    m = len(weights)
    slopes = np.empty(2 * m)  # a row of H, by every v and then every q
    for i in range(m):
        for j in range(m):
            by_v, by_q = bold_slopes(state[3 * m + j], state[4 * m + j])
            slopes[j], slopes[m + j] = weights[i, j] * by_v, weights[i, j] * by_q
        for row in range(2 * m):
            for j in range(2 * m):
                curvature[3 * m + row, 3 * m + j] += slopes[row] * slopes[j]
            for j in range(errors.shape[1]):
                pull[3 * m + row, j] += slopes[row] * errors[i, j]
