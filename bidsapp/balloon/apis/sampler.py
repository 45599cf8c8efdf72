"""One block of controlled paths: from standard normal draws to costs, and back to gradients."""

import math
from dataclasses import dataclass

import numpy as np

from bidsapp.balloon.apis.adjoint import backpropagate
from bidsapp.balloon.apis.particles import (
    LANES,
    Controller,
    Paths,
    draw_normals,
    normal_quantiles,
    propagate,
)
from bidsapp.balloon.model.dynamics import (
    MIN_VOLUME,
    Dynamics,
    discretise,
    resting_state,
    start_covariance,
)
from bidsapp.balloon.model.parameters import Parameters
from bidsapp.balloon.model.recording import Recording
from bidsapp.core.arrays import Floats


@dataclass(frozen=True)
class Target:
    """The posterior over paths at fixed parameters.

    The first state is the resting one plus `start_factor` times standard normal coordinates.
    """

    recording: Recording
    parameters: Parameters
    dynamics: Dynamics
    start_factor: Floats


def posterior_target(parameters: Parameters, recording: Recording) -> Target:
    """Prepare what sampling at these parameters needs."""
    dynamics = discretise(parameters, recording)
    variances, axes = np.linalg.eigh(start_covariance(parameters, dynamics))
    factor = (axes * np.sqrt(np.maximum(variances, 0))) @ axes.T
    return Target(recording, parameters, dynamics, factor)


def fill_normal(draws: Floats, generator: np.random.Generator) -> None:
    """Fill (rows, LANES) with antithetic standard normal values."""
    draw_normals(generator.integers(2**64, dtype=np.uint64), normal_quantiles(), draws)


class Block:
    """Room for `LANES` paths, used again and again by one thread.

    Attributes
    ----------
    draws : (start coordinates + steps * regions, LANES)
        All that is random in the paths; standard normal under the controller.
    start, paths
        What `costs` last made of them.
    """

    def __init__(self, target: Target, controller: Controller, *, gradients: bool = False) -> None:
        self._target, self._controller = target, Controller(*map(_single, controller))
        dynamics, recording = target.dynamics, target.recording
        self._dynamics = dynamics._replace(
            propagators=_single(dynamics.propagators),
            push=_single(dynamics.push),
            kick=_single(dynamics.kick),
            vessels=_single(dynamics.vessels),
        )
        self._whiteners = _single(recording.kept[:, None, None] * dynamics.whitener)
        self._constant = (
            recording.kept.sum() * np.log(math.sqrt(2 * math.pi) / np.diag(dynamics.whitener)).sum()
            - np.log(np.diagonal(controller.spread, axis1=1, axis2=2)).sum()
            - np.log(np.diag(controller.start_spread)).sum()
        )
        (steps, m), size = dynamics.push.shape, controller.start_mean.size
        self.draws = np.empty((size + steps * m, LANES), np.float32)
        self.start = np.empty((size, LANES))
        self.paths = Paths(
            draws=self.draws[size:].reshape(steps, m, LANES),
            noise=np.empty((steps, m, LANES), np.float32),
            activity=np.empty((steps + 1, 5 * m if gradients else m, LANES), np.float32),
            signal=np.empty((len(recording.kept), m, LANES), np.float32),
        )
        self._slopes = np.empty_like(self.draws)

    def costs(self) -> Floats:
        """Turn the draws into paths, and return their costs, which are -log weights."""
        cost, errors = self._forward()
        return cost + 0.5 * np.square(errors).sum(axis=(0, 1), dtype=np.float64)

    def gradients(self) -> Floats:
        """Return the gradient of each path's cost by its draws, valid until the next call."""
        target, controller, size = self._target, self._controller, len(self.start)
        recording, noise = target.recording, self.paths.noise
        pull = self._whiteners.mT @ self._forward()[1]
        by_state = backpropagate(
            self._dynamics,
            controller,
            self.paths,
            pull * np.float32(self._dynamics.resting_volume),
            self._slopes[size:].reshape(noise.shape),
        )
        by_drift = _single(recording.nuisance.T) @ pull.transpose(1, 0, 2)
        by_drift = (by_drift * recording.scale[:, None, None]).reshape(-1, LANES)
        by_drift += self._drift_gain().T @ noise.reshape(-1, LANES)
        by_start = self.start + np.vstack([target.start_factor.T @ by_state, by_drift])
        self._slopes[:size] = controller.start_spread.T @ by_start - self.draws[:size]
        return self._slopes

    def _drift_gain(self) -> Floats:
        return self._controller.drift_gain.reshape(self._controller.offset.size, -1)

    def _forward(self) -> tuple[Floats, Floats]:
        """Return the costs without the data's part, and the fit less the data, whitened."""
        target, controller, recording = self._target, self._controller, self._target.recording
        m, draws = recording.n_regions, self.draws[: len(self.start)].astype(np.float64)
        start = self.start = controller.start_mean[:, None] + controller.start_spread @ draws
        cost = self._constant + 0.5 * np.sum(start**2 - draws**2, axis=0)
        state = resting_state(m)[:, None] + target.start_factor @ start[: 5 * m]
        state[3 * m : 4 * m] = np.maximum(state[3 * m : 4 * m], MIN_VOLUME)
        drift = start[5 * m :]
        np.dot(self._drift_gain(), _single(drift), out=self.paths.noise.reshape(-1, LANES))
        propagate(self._dynamics, controller, _single(state), self.paths, cost)

        errors = self.paths.signal * np.float32(self._dynamics.resting_volume)
        errors -= _single(recording.series - target.parameters.baseline)[:, :, None]
        if drift.size:
            scaled = _single(drift.reshape(m, -1, LANES) * recording.scale[:, None, None])
            errors += (_single(recording.nuisance) @ scaled).transpose(1, 0, 2)
        return cost, self._whiteners @ errors


def _single(array: Floats) -> Floats:
    return np.ascontiguousarray(array, dtype=np.float32)
