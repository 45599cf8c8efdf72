"""The bootstrap particle filter of Ambrosi et al. (2021), as published.

Each particle is one row ``a`` of the matrix, starting at zero. At every volume, with the numbers
of the paper's equations::

    a[j] += N(0, s[j]**2)                 (4)     s[j] = the last change of its estimate, clipped
    weight *= N(y; x @ a, noise)          (6, 8)
    estimate = sum(weight * a)            (7)

Particles are resampled when ``1 / sum(weight**2)`` falls below 30% of their number. The paper
gives no value for the noise; here it is that of a stationary least-squares fit.

Particles are float32 and lie along the last axis, so that every inner loop is vectorised.
"""

from functools import partial

import numpy as np

from bidsapp.connectivity.estimators.regression import Regression
from bidsapp.connectivity.estimators.simd import (
    BLOCK,
    FAST,
    exp_negative,
    fill_normal,
    lane_states,
    uniform,
)
from bidsapp.connectivity.results import Trajectories
from bidsapp.core.arrays import Bools, Floats, Ints
from bidsapp.core.errors import UnusableValueError
from bidsapp.core.threads import map_threads, pieces
from bidsapp.jit import kernel

MIN_INNOVATION_SD = 0.1
MAX_INNOVATION_SD = 0.4
RESAMPLE_BELOW = 0.3

_REPETITIONS_PER_PIECE = 5
_COLLAPSED_BELOW = 0.05


def fit_bootstrap(
    regression: Regression, *, n_particles: int, n_repetitions: int, seed: int, n_threads: int
) -> Trajectories:
    """Filter every row `n_repetitions` times and pool the repetitions."""
    noise_variance = least_squares_noise(regression)
    mean, sd = regression.empty_trajectories(), regression.empty_trajectories()
    effective_share = np.empty(regression.n_regions)
    for target in range(regression.n_regions):
        sources, values = regression.row(target)
        noise_sd = np.sqrt(noise_variance[target])
        run_piece = partial(
            _sum_repetitions,
            (sources / noise_sd).astype(np.float32),
            (values / noise_sd).astype(np.float32),
            regression.valid,
            n_particles,
        )
        seeds = np.random.SeedSequence([seed, target]).spawn(n_repetitions)
        groups = [seeds[piece] for piece in pieces(n_repetitions, _REPETITIONS_PER_PIECE)]
        moments, shares = zip(*map_threads(run_piece, groups, n_threads), strict=True)
        first, second = np.sum(moments, axis=0) / n_repetitions
        mean[:, target] = first
        sd[:, target] = np.sqrt(np.maximum(second - first**2, 0.0))
        effective_share[target] = sum(shares) / n_repetitions
    diagnostics = {"EffectiveParticleShare": effective_share.round(3).tolist()}
    return Trajectories(mean, sd, noise_variance, diagnostics, _collapse_warning(effective_share))


def least_squares_noise(regression: Regression) -> Floats:
    """Return each row's residual variance under the stationary least-squares fit."""
    n_predictors = regression.n_regions - (regression.lag == 0)
    if regression.n_valid < n_predictors + 2:
        raise UnusableValueError(
            f"The bootstrap filter takes its noise from a least-squares fit, which "
            f"{regression.n_valid} usable volumes cannot give for {regression.n_regions} regions. "
            "Use fewer regions or the kalman estimator."
        )
    variances = np.empty(regression.n_regions)
    for target in range(regression.n_regions):
        sources, values = regression.row(target)
        coefficients, _, rank, _ = np.linalg.lstsq(sources, values)
        residual = values - sources @ coefficients
        variances[target] = max(
            residual @ residual / (regression.n_valid - rank),
            1e-6 * (values @ values) / regression.n_valid,
        )
    return variances


def _collapse_warning(effective_share: Floats) -> tuple[str, ...]:
    if effective_share.min() >= _COLLAPSED_BELOW:
        return ()
    warning = (
        f"The bootstrap filter's weights collapsed: for one region only "
        f"{effective_share.min():.1%} of the particles counted on average. Its estimates are "
        "unreliable; use the rbpf or kalman estimator."
    )
    return (warning,)


def _sum_repetitions(
    sources: Floats,
    values: Floats,
    valid: Bools,
    n_particles: int,
    seeds: list[np.random.SeedSequence],
) -> tuple[Floats, float]:
    moments = np.zeros((2, *sources.shape))
    share = sum(
        _filter_row(sources, values, valid, n_particles, lane_states(seed), moments)
        for seed in seeds
    )
    return moments, share


@kernel()
def _filter_row(
    sources: Floats, values: Floats, valid: Bools, n_particles: int, state: Ints, moments: Floats
) -> float:
    """Run the filter once on data of unit noise, adding its first two moments to `moments`.

    Returns the mean effective share of the particles.
    """
    n_volumes, n_sources = sources.shape
    particles = np.zeros((n_sources, n_particles), np.float32)
    spare = np.zeros((n_sources, n_particles), np.float32)
    normals = np.zeros(-(-n_particles // BLOCK) * BLOCK, np.float32)
    errors = np.zeros(n_particles, np.float32)
    log_weights = np.zeros(n_particles, np.float32)
    weights = np.zeros(n_particles, np.float32)
    parents = np.zeros(n_particles + 1, np.uint32)
    estimate, change = np.zeros(n_sources, np.float32), np.zeros(n_sources, np.float32)
    share, n_valid = 0.0, 0
    for t in range(n_volumes):
        if n_valid == 0 and not valid[t]:  # before any data: the law of the first step
            for j in range(n_sources):
                moments[1, t, j] += MIN_INNOVATION_SD**2
            continue
        errors[:] = values[t]
        for j in range(n_sources):
            fill_normal(state, normals)
            step = np.float32(min(max(change[j], MIN_INNOVATION_SD), MAX_INNOVATION_SD))
            _move(particles[j], normals, step, sources[t, j], errors)
        total, effective = _reweight(errors, log_weights, weights)
        for j in range(n_sources):
            shift, square = _weighted_sums(particles[j], estimate[j], weights)
            shift, square = shift / total, square / total
            estimate[j] += shift
            change[j] = abs(shift)
            moments[0, t, j] += estimate[j]
            moments[1, t, j] += square - shift**2 + np.float64(estimate[j]) ** 2
        if valid[t]:
            share += effective / n_particles
            n_valid += 1
        if effective < RESAMPLE_BELOW * n_particles:
            systematic_parents(weights, total, uniform(state), parents)
            for j in range(n_sources):
                _gather(particles[j], parents, spare[j])
            particles, spare = spare, particles
            log_weights[:] = 0.0
    return share / n_valid


@kernel(fastmath=FAST)
def _move(
    coefficients: Floats, normals: Floats, step: np.float32, source: float, errors: Floats
) -> None:
    for n in range(len(coefficients)):
        moved = coefficients[n] + step * normals[n]
        coefficients[n] = moved
        errors[n] -= moved * source


@kernel(fastmath=FAST)
def _reweight(errors: Floats, log_weights: Floats, weights: Floats) -> tuple[float, float]:
    """Weigh by the likelihood; return the sum of the weights and their effective number."""
    # Floats of one sign are ordered as their bits are, and an integer minimum vectorises.
    least = np.int32(0x7F7FFFFF)
    for n in range(len(errors)):
        cost = np.float32(abs(np.float32(0.5) * errors[n] * errors[n] - log_weights[n]))
        log_weights[n] = -cost
        least = min(least, cost.view(np.int32))
    offset = np.int32(least).view(np.float32)
    total = squares = np.float32(0.0)
    for n in range(len(errors)):
        log_weights[n] += offset
        weight = exp_negative(max(log_weights[n], np.float32(-40.0)))
        weights[n] = weight
        total += weight
        squares += weight * weight
    return float(total), float(total * total / squares)


@kernel(fastmath=FAST)
def _weighted_sums(coefficients: Floats, centre: float, weights: Floats) -> tuple[float, float]:
    first = second = np.float32(0.0)
    for n in range(len(coefficients)):
        deviation = coefficients[n] - centre
        first += weights[n] * deviation
        second += weights[n] * deviation * deviation
    return float(first), float(second)


@kernel()
def systematic_parents(weights: Floats, total: float, offset: float, parents: Ints) -> None:
    """Resample systematically without a branch; `parents` has one spare slot at its end.

    Each particle writes its index where its offspring begin, and a running maximum fills in.
    """
    n_particles = len(weights)
    scale = n_particles / total
    parents[:] = 0
    position = offset
    for n in range(n_particles):
        parents[np.uint32(min(int(position), n_particles))] = n
        position += weights[n] * scale
    parent = parents[0]
    for n in range(n_particles):
        parent = max(parent, parents[n])
        parents[n] = parent


@kernel()
def _gather(coefficients: Floats, parents: Ints, out: Floats) -> None:
    for n in range(len(out)):
        out[n] = coefficients[parents[n]]
