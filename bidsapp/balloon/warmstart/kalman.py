"""The likelihood by an extended Kalman filter: approximate, smooth and cheap.

Nuisance coefficients are integrated out. Their regressors pass through the same filter as the
data, which whitens them, and a ridge regression then gives the marginal likelihood.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bidsapp.balloon.model.dynamics import (
    MIN_VOLUME,
    Dynamics,
    advance,
    bold,
    bold_slopes,
    discretise,
    resting_state,
    start_covariance,
)
from bidsapp.balloon.model.parameters import Parameters
from bidsapp.balloon.model.recording import Recording
from bidsapp.core.arrays import Bools, Floats
from bidsapp.core.errors import UnusableValueError
from bidsapp.core.threads import map_threads
from bidsapp.jit import kernel

_PROBES = 2  # per region


@dataclass(frozen=True)
class Innovations:
    """The filter's errors of prediction, one per kept volume and region.

    Attributes
    ----------
    errors
        Standardised.
    drift : (regions, regressors)
        The most probable nuisance coefficients.
    """

    log_likelihood: float
    errors: Floats
    drift: Floats


class Whitened(NamedTuple):
    """One row per kept volume and region: its standardised error and its whitened regressors."""

    errors: Floats
    log_variances: Floats
    regressors: Floats


def innovations(parameters: Parameters, recording: Recording, drift: Floats) -> Innovations | None:
    """Filter a run, linearising about the nuisance coefficients `drift`; None if it diverges.

    With standardised errors e of variances S, and whitened regressors X with β ~ N(0, 1):

        −2 log p(y) = min_β (|e − X β|² + |β|²) + Σ log 2πS + log det(XᵀX + 1)
    """
    if (found := whiten(parameters, recording, drift, recording.design)) is None:
        return None
    errors, log_variances, regressors = found
    precision = regressors.T @ regressors + np.eye(drift.size)
    change = np.linalg.solve(precision, regressors.T @ errors - drift.ravel())
    errors, drift = errors - regressors @ change, drift + change.reshape(drift.shape)
    deviance = errors @ errors + np.vdot(drift, drift) + log_variances.sum()
    deviance += np.linalg.slogdet(precision)[1] + errors.size * math.log(2 * math.pi)
    return Innovations(-0.5 * float(deviance), errors, drift)


def likelihood_derivatives(
    parameters: Parameters,
    nudged: Sequence[Parameters],
    recording: Recording,
    drift: Floats,
    n_threads: int,
) -> tuple[Floats, Floats]:
    """Return the gradient and Fisher information of the log likelihood, per nudge of parameters.

    Only the first pass carries every nuisance regressor. The others carry their best combination,
    which gives the change of the fit, and a few sums with random signs, which give that of the
    log determinant as Hutchinson's trace estimator does.
    """

    def filtered(values: Parameters, design: Floats) -> Whitened:
        if (found := whiten(values, recording, drift, design)) is None:
            raise UnusableValueError(
                "The balloon model diverges on these series. Check their units."
            )
        return found

    errors, log_variances, regressors = filtered(parameters, recording.design)
    root = np.linalg.inv(np.linalg.cholesky(regressors.T @ regressors + np.eye(drift.size)))
    change = root.T @ (root @ (regressors.T @ errors - drift.ravel()))
    mixing = np.column_stack([change, root.T @ _probes(*drift.shape)])
    design, mixed = recording.design @ mixing, regressors @ mixing
    errors = errors - mixed[:, 0]

    def differences(values: Parameters) -> tuple[float, Floats, Floats]:
        new_errors, new_log_variances, new_mixed = filtered(values, design)
        moved, spread = new_errors - new_mixed[:, 0] - errors, new_log_variances - log_variances
        determinant = np.vdot((new_mixed - mixed)[:, 1:], mixed[:, 1:])
        slope = -(errors @ moved + spread.sum() / 2 + determinant)
        return float(slope), moved + errors * spread / 2, spread

    found = map_threads(differences, nudged, n_threads)
    slopes, by_mean, by_spread = (np.array(each) for each in zip(*found, strict=True))
    absorbed = by_mean @ regressors @ root.T
    return slopes, by_mean @ by_mean.T - absorbed @ absorbed.T + by_spread @ by_spread.T / 2


def whiten(
    parameters: Parameters, recording: Recording, drift: Floats, design: Floats
) -> Whitened | None:
    """Filter the series less `drift`, and (volumes, regions, columns) regressors along with it."""
    dynamics = discretise(parameters, recording)
    errors, variances, regressors = _filter(
        dynamics,
        resting_state(recording.n_regions),
        start_covariance(parameters, dynamics),
        recording.series - parameters.baseline - recording.drift(drift),
        recording.kept,
        design,
    )
    if not (np.all(variances > 0) and np.abs(errors).max() < 1e8):
        return None
    scales = np.diag(dynamics.whitener) ** 2
    return Whitened(errors, np.log(variances.reshape(-1, scales.size) / scales).ravel(), regressors)


def _probes(n_regions: int, n_regressors: int) -> Floats:
    """Deal each region's regressors to a few columns of its own, with fixed random signs."""
    signs = np.random.default_rng(0).choice([-1.0, 1.0], n_regressors)
    dealt = np.equal.outer(np.arange(n_regressors) % _PROBES, range(min(_PROBES, n_regressors)))
    return np.kron(np.eye(n_regions), signs[:, None] * dealt)


@kernel()
def _filter(
    dynamics: Dynamics,
    state: Floats,
    covariance: Floats,
    series: Floats,
    kept: Bools,
    design: Floats,
) -> tuple[Floats, Floats, Floats]:
    """Return the standardised errors, their variances, and the whitened regressors.

    Between volumes, the extended Kalman filter's prediction: the mean x follows the model without
    noise, and with the derivatives F by the state and G by the noise of every step between,

        P ← F P Fᵀ + G Gᵀ

    The filtered mean of each regressor is multiplied by F too. `_observe` is the update.
    """
    (_, m, k), d = design.shape, state.size
    count = np.count_nonzero(kept) * m
    errors, variances, whitened = np.empty(count), np.empty(count), np.zeros((count, k))
    width = d + m * dynamics.substeps
    tangent, middle = np.empty((d, width)), np.empty((m, width + 1))
    transition, product, link = np.empty((d, d)), np.empty((d, d)), np.empty(d)
    weighted = np.empty((d, width))
    means, moved = np.zeros((d, k)), np.zeros((d, k))  # filtered state of each regressor
    row = 0
    for volume in range(len(series)):
        if volume:
            _cross_interval(dynamics, volume - 1, state, tangent, middle)
            _copy_columns(tangent, transition, d)
            np.dot(transition, covariance, product)
            _copy_columns(tangent, weighted, width)
            _copy_columns(product, weighted, d)
            np.dot(weighted, tangent.T, covariance)
            if k:
                np.dot(transition, means, moved)
                means, moved = moved, means
        if not kept[volume]:
            continue
        for i in range(m):
            for region in range(i + 1):
                weight = dynamics.whitener[i, region]
                for j in range(k):
                    whitened[row, j] += weight * design[volume, region, j]
            errors[row], variances[row] = _observe(
                dynamics.whitener[i],
                series[volume],
                dynamics.resting_volume,
                state,
                covariance,
                means,
                whitened[row],
                link,
            )
            row += 1
    return errors, variances, whitened


@kernel()
def _copy_columns(source: Floats, target: Floats, count: int) -> None:
    for i in range(len(source)):
        for j in range(count):
            target[i, j] = source[i, j]


@kernel()
def _cross_interval(
    dynamics: Dynamics, interval: int, state: Floats, tangent: Floats, middle: Floats
) -> None:
    """Advance to the next volume; `tangent` gets the derivative by the state, then the noise."""
    m, d = len(dynamics.kick), state.size
    tangent.fill(0.0)
    for i in range(d):
        tangent[i, i] = 1.0
    for substep in range(dynamics.substeps):
        t = interval * dynamics.substeps + substep
        advance(
            dynamics.propagators[dynamics.stretch[t]],
            dynamics.push[t],
            dynamics.kick,
            dynamics.vessels,
            state,
            tangent,
            d + m * substep,
            middle,
        )


@kernel(fastmath={"contract"})
def _observe(
    mix: Floats,
    values: Floats,
    gain: float,
    state: Floats,
    covariance: Floats,
    means: Floats,
    regressors: Floats,
    link: Floats,
) -> tuple[float, float]:
    """Condition on one value and whiten its `regressors`; return its error and variance.

    The value is y = `mix` @ `values`, whose noise is standard and independent of the other values'.
    This is the Kalman update for it, with H the derivative of `mix` @ BOLD by the state:

        S = H P Hᵀ + 1,    e = (y − mix @ BOLD(x)) / √S,    k = P Hᵀ / √S
        x ← x + k e,    P ← P − k kᵀ
    """
    m, d = mix.size, state.size
    error, variance = 0.0, 1.0
    link.fill(0.0)
    for region in range(m):
        if mix[region] == 0.0:
            continue
        weight, v, q = gain * mix[region], 3 * m + region, 4 * m + region
        error += mix[region] * values[region] - weight * bold(state[v], state[q])
        by_v, by_q = bold_slopes(state[v], state[q])
        by_v, by_q = weight * by_v, weight * by_q
        variance += by_v * link[v] + by_q * link[q]  # with the regions before, counted twice
        for i in range(d):
            link[i] += by_v * covariance[v, i] + by_q * covariance[q, i]
        variance += by_v * link[v] + by_q * link[q]
        for j in range(regressors.size):
            regressors[j] -= by_v * means[v, j] + by_q * means[q, j]
    per_sd = 1 / np.sqrt(variance)
    error *= per_sd
    for j in range(regressors.size):
        regressors[j] *= per_sd
    for i in range(d):
        link[i] *= per_sd
    for i in range(d):
        weight = link[i]
        state[i] += weight * error
        for j in range(d):
            covariance[i, j] -= weight * link[j]
        for j in range(regressors.size):
            means[i, j] += weight * regressors[j]
    for i in range(3 * m, 4 * m):
        state[i] = max(state[i], MIN_VOLUME)
    return error, variance
