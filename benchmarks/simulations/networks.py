"""Networks with known, time-varying coefficients: ``x[t] = A[t] @ x[t - 1] + noise``."""

from dataclasses import dataclass

import numpy as np

from bidsapp.core.arrays import Floats

TRACKING_CASES = ("switch", "sine", "block", "constant")

_SETTLING_VOLUMES = 50


@dataclass(frozen=True)
class SimulatedNetwork:
    """Series of shape (volumes, regions) and their coefficients (volumes, target, source)."""

    series: Floats
    coefficients: Floats

    def z_scored(self) -> "SimulatedNetwork":
        """Return the z-scored series, with the coefficients that refer to them."""
        sd = self.series.std(axis=0)
        centred = self.series - self.series.mean(axis=0)
        return SimulatedNetwork(centred / sd, self.coefficients * sd / sd[:, None])


def simulate_network(
    coefficients: Floats, *, noise_sd: Floats | float = 1.0, seed: int | np.random.Generator = 0
) -> SimulatedNetwork:
    """Run a network from the steady state of its first matrix.

    Parameters
    ----------
    coefficients : array of shape (volumes, target, source)
        Entry t leads from volume t-1 to volume t.
    noise_sd : float or array of shape (regions,)
    seed : int or Generator
    """
    n_volumes, n_regions, _ = coefficients.shape
    shape = (_SETTLING_VOLUMES + n_volumes, n_regions)
    series = np.random.default_rng(seed).standard_normal(shape) * noise_sd
    for t in range(1, len(series)):
        series[t] += coefficients[max(t - _SETTLING_VOLUMES, 0)] @ series[t - 1]
    return SimulatedNetwork(series[_SETTLING_VOLUMES:], coefficients)


def tracking_case(
    name: str, *, seed: int = 0, n_regions: int = 4, n_volumes: int = 400
) -> SimulatedNetwork:
    """Simulate one of `TRACKING_CASES`, which differ in the edge from region 0 to region 1.

    ``switch`` is the two-node network of Ambrosi et al. (2021), whatever the sizes asked for: the
    edge goes from 1 to -1 halfway through 250 volumes, and the target's noise is 10 dB below its
    signal. The others have unit noise, 0.4 on the diagonal and 0.3 from region 1 to region 2:
    ``sine`` is 0.5 sin(2 pi t / 200), ``block`` is 0 and 0.6 for 40 volumes each, and
    ``constant`` is 0.3.

    >>> tracking_case("block").coefficients[[39, 40], 1, 0].tolist()
    [0.0, 0.6]
    """
    if name not in TRACKING_CASES:
        raise ValueError(f"name must be one of {', '.join(TRACKING_CASES)}, not {name!r}.")
    if name == "switch":
        coefficients = np.zeros((250, 2, 2))
        coefficients[:, 1, 0] = np.repeat([1.0, -1.0], 125)
        return simulate_network(coefficients, noise_sd=np.array([1.0, 0.1**0.5]), seed=seed)
    t = np.arange(n_volumes)
    varying = {"sine": 0.5 * np.sin(2 * np.pi * t / 200), "block": t // 40 % 2 * 0.6}
    coefficients = np.tile(0.4 * np.eye(n_regions), (n_volumes, 1, 1))
    coefficients[:, 2, 1] = 0.3
    coefficients[:, 1, 0] = varying.get(name, 0.3)
    return simulate_network(coefficients, seed=seed)


def stationary_network(
    *, seed: int = 0, n_regions: int = 6, n_volumes: int = 100, snr_db: float = np.inf
) -> SimulatedNetwork:
    """Simulate the stationary network of Ambrosi et al. (2021), with measurement noise.

    The paper does not give its matrix. This one has independent normal entries, scaled to a
    spectral radius of 0.9, and is driven by unit innovations. White noise `snr_db` decibels below
    each region's variance is then added to what is observed.
    """
    generator = np.random.default_rng(seed)
    matrix = generator.standard_normal((n_regions, n_regions))
    matrix *= 0.9 / np.abs(np.linalg.eigvals(matrix)).max()
    clean = simulate_network(np.tile(matrix, (n_volumes, 1, 1)), seed=generator)
    noise_sd = clean.series.std(axis=0) * 10 ** (-snr_db / 20)
    noise = noise_sd * generator.standard_normal(clean.series.shape)
    return SimulatedNetwork(clean.series + noise, clean.coefficients)
