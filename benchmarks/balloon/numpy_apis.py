"""One iteration of the published schedule in vectorised NumPy, as the yardstick of speed.

Particles go in batches that fit the processor's cache, which is faster than all at once.
"""

import numpy as np

from bidsapp.core.arrays import Floats
from bidsapp.simulate.balloon import TRIAL_EVENTS, TRIAL_STRENGTH, TRIAL_T_R

STEP, NEURONAL_NOISE, OBSERVATION_NOISE = 0.01, 0.001, 0.002
BATCH = 2500


def iteration(
    series: Floats, connections: Floats, n_particles: int, dtype: type = np.float64
) -> tuple[float, Floats]:
    """Return the log likelihood, and the weighted sums that the E-step and the M-step need."""
    generator = np.random.default_rng(0)
    batches = [
        _batch(series.astype(dtype), connections.astype(dtype), generator)
        for _ in range(n_particles // BATCH)
    ]
    masses, means = map(np.array, zip(*batches, strict=True))
    total = np.logaddexp.reduce(masses)
    constant = series.size * np.log(np.sqrt(2 * np.pi) * OBSERVATION_NOISE)
    return total - np.log(n_particles) - constant, np.tensordot(np.exp(masses - total), means, 1)


def _batch(
    series: Floats, connections: Floats, generator: np.random.Generator
) -> tuple[float, Floats]:
    m, dtype, substeps = series.shape[1], series.dtype, round(TRIAL_T_R / STEP)
    steps, ((onset, duration),) = substeps * (len(series) - 1), TRIAL_EVENTS["stimulus"]
    offset, gain = np.zeros((steps, m, 1), dtype), np.zeros((steps, m, m), dtype)
    draws = generator.standard_normal((steps, m, BATCH), dtype)
    activity = np.ones((steps, m + 1, BATCH), dtype)
    z, s = np.zeros((2, m, BATCH), dtype)
    f, v, q = np.ones((3, m, BATCH), dtype)
    cost, kick = np.zeros(BATCH), NEURONAL_NOISE * STEP**0.5
    for t in range(steps + 1):
        if t % substeps == 0:
            bold = 0.018 * (2.8 * (1 - q) + 2 * (1 - q / v) + 0.6 * (1 - v))
            cost += (
                np.sum(((series[t // substeps, :, None] - bold) / OBSERVATION_NOISE) ** 2, 0) / 2
            )
        if t == steps:
            break
        activity[t, :m] = z
        control = offset[t] + gain[t] @ z
        cost += np.sum(control * (control / 2 + draws[t]), axis=0)
        outflow, ds = v ** (1 / 0.32), 0.8 * z - s / 1.54 - (f - 1) / 2.44
        q += STEP / 1.02 * (f * (1 - np.exp(-0.5108256 / f)) / 0.4 - outflow * q / v)
        v += STEP / 1.02 * (f - outflow)
        f += STEP * s
        s += STEP * ds
        z += STEP * (connections @ z) + kick * (control + draws[t])
        z[0] += STEP * TRIAL_STRENGTH * (onset <= (t + 0.5) * STEP < onset + duration)
    weights = np.exp(cost.min() - cost)
    weighted = (activity * (weights / weights.sum()).astype(dtype)).mT
    means = np.stack([draws @ weighted, activity[:, :m] @ weighted])
    return np.log(weights.sum()) - cost.min(), means
