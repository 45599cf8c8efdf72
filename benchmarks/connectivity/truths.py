"""Networks that differ from the four tracking cases, several outside the estimators' model."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
from scipy.linalg import solve_discrete_lyapunov
from scipy.signal import lfilter

from benchmarks.simulations.networks import SimulatedNetwork, simulate_network, tracking_case
from bidsapp.core.arrays import Floats

N_VOLUMES = 300


def _background(generator: np.random.Generator, n_regions: int, n_volumes: int) -> Floats:
    """Return constant matrices in which each region has two random sources besides itself."""
    while True:
        matrix = np.diag(generator.uniform(0.2, 0.5, n_regions))
        for target in range(n_regions):
            sources = generator.choice(np.delete(np.arange(n_regions), target), 2, replace=False)
            matrix[target, sources] = generator.uniform(0.1, 0.3, 2) * generator.choice([-1, 1], 2)
        if np.abs(np.linalg.eigvals(matrix)).max() < 0.75:
            return np.tile(matrix, (n_volumes, 1, 1))


def changing(seed: int, n_regions: int = 8, n_volumes: int = N_VOLUMES) -> SimulatedNetwork:
    """Let four edges change: by a step, a ramp, a sine and blocks of 25 volumes."""
    generator = np.random.default_rng(seed)
    coefficients = _background(generator, n_regions, n_volumes)
    t = np.arange(n_volumes)
    paths = [
        np.where(t < generator.uniform(0.25, 0.75) * n_volumes, -0.3, 0.4),
        np.linspace(0.5, -0.3, n_volumes),
        0.4 * np.sin(2 * np.pi * (t / 120 + generator.random())),
        t // 25 % 2 * 0.6,
    ]
    between = np.argwhere(~np.eye(n_regions, dtype=bool))
    for (target, source), path in zip(generator.permutation(between), paths, strict=False):
        coefficients[:, target, source] = path
    return simulate_network(coefficients, seed=generator)


def wandering(seed: int) -> SimulatedNetwork:
    """Let all 16 edges of four regions follow random walks with steps of SD 0.015."""
    generator = np.random.default_rng(seed)
    walks = np.cumsum(0.015 * generator.standard_normal((N_VOLUMES, 4, 4)), axis=0)
    coefficients = _background(generator, 4, N_VOLUMES) + walks - walks.mean(axis=0)
    return simulate_network(coefficients, seed=generator)


def short_blocks(off: float, on: float, seed: int) -> SimulatedNetwork:
    """Let the constant case's edge alternate every 10 volumes, as a usual task would."""
    coefficients = tracking_case("constant", n_volumes=N_VOLUMES).coefficients.copy()
    coefficients[:, 1, 0] = np.where(np.arange(N_VOLUMES) // 10 % 2, on, off)
    return simulate_network(coefficients, seed=seed)


def _driven(coefficients: Floats, noise: Floats) -> SimulatedNetwork:
    series = noise.copy()
    for t in range(1, len(series)):
        series[t] += coefficients[t] @ series[t - 1]
    return SimulatedNetwork(series, coefficients)


def _disturbed(
    disturb: Callable[[np.random.Generator, Floats], Floats], seed: int
) -> SimulatedNetwork:
    """Drive the sine case by other than white Gaussian noise."""
    generator = np.random.default_rng(seed)
    coefficients = tracking_case("sine", n_volumes=N_VOLUMES).coefficients
    return _driven(coefficients, disturb(generator, generator.standard_normal((N_VOLUMES, 4))))


def _heavy_tailed(generator: np.random.Generator, white: Floats) -> Floats:
    return generator.standard_t(3, white.shape)


def _shared(generator: np.random.Generator, white: Floats) -> Floats:
    return white + generator.standard_normal((len(white), 1))


def _louder_in_blocks(_: np.random.Generator, white: Floats) -> Floats:
    return white * (1 + np.arange(len(white)) // 30 % 2)[:, None]


def _coloured(_: np.random.Generator, white: Floats) -> Floats:
    return lfilter([1.0], [1.0, -0.5], white, axis=0)


def autoregressive_noise(seed: int) -> SimulatedNetwork:
    """Use AR(1) noise of 0.5. The truth is then the best predictor from the previous volume."""
    network = _disturbed(_coloured, seed)
    identity = np.eye(4)
    best = []
    for matrix in network.coefficients:
        joint = np.block([[matrix, 0.5 * identity], [0 * identity, 0.5 * identity]])
        covariance = solve_discrete_lyapunov(joint, np.tile(identity, (2, 2)))
        best.append((joint @ covariance)[:4, :4] @ np.linalg.inv(covariance[:4, :4]))
    return replace(network, coefficients=np.array(best))


def censored(seed: int) -> SimulatedNetwork:
    """Replace 15% of the sine case's volumes, and one stretch of 20, by NaN."""
    network = tracking_case("sine", seed=seed, n_volumes=N_VOLUMES)
    generator = np.random.default_rng([seed, 1])
    lost = generator.random(N_VOLUMES) < 0.15
    lost[generator.integers(N_VOLUMES - 20) + np.arange(20)] = True
    return replace(network, series=np.where(lost[:, None], np.nan, network.series))


TRUTHS: dict[str, Callable[[int], SimulatedNetwork]] = {
    "4 edges change, 4 regions": partial(changing, n_regions=4),
    "4 edges change, 8 regions": changing,
    "4 edges change, 16 regions": partial(changing, n_regions=16),
    "4 edges change, 100 volumes": partial(changing, n_regions=4, n_volumes=100),
    "blocks of 10 volumes, 0 and 0.6": partial(short_blocks, 0.0, 0.6),
    "blocks of 10 volumes, −0.3 and 0.9": partial(short_blocks, -0.3, 0.9),
    "every edge wanders": wandering,
    "AR(1) noise": autoregressive_noise,
    "heavy-tailed noise": partial(_disturbed, _heavy_tailed),
    "noise shared by regions": partial(_disturbed, _shared),
    "noise doubles in blocks": partial(_disturbed, _louder_in_blocks),
    "20% censored": censored,
}
