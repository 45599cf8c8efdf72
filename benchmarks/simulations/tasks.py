"""Task runs with a known change of coupling, evoked responses and awkward noise."""

import numpy as np

from bidsapp.core.arrays import Floats
from bidsapp.signals.events import Events

_GRID = 0.1  # seconds
_BURN_IN = 50  # volumes


def block_events(
    duration: float,
    *,
    on: float,
    off: float,
    start: float | None = None,
    conditions: tuple[str, ...] = ("task",),
) -> Events:
    """Return blocks of `on` seconds, `off` seconds apart, from `start` (one gap) to `duration`.

    The conditions take turns.
    """
    onsets = np.arange(off if start is None else start, duration, on + off, dtype=np.float64)
    names = (conditions * onsets.size)[: onsets.size]
    return Events(onsets, np.full(onsets.size, float(on)), names)


def impulse_events(duration: float, *, interval: float, rng: np.random.Generator) -> Events:
    """Return events of duration 0, between 0.5 and 1.5 times `interval` seconds apart."""
    onsets = np.cumsum(interval * rng.uniform(0.5, 1.5, int(2 * duration / interval)))
    onsets = onsets[onsets < duration]
    return Events(onsets, np.zeros(onsets.size), ("task",) * onsets.size)


def delayed_boxcar(events: Events, times: Floats, *, delay: float = 5.0) -> Floats:
    """Return 1 at the times `delay` seconds after an event is in force, else 0."""
    since = times[:, None] - delay - events.onsets
    return ((since >= 0) & (since < np.maximum(events.durations, 1.0))).any(axis=1).astype(float)


def evoked_responses(
    events: Events, times: Floats, n_regions: int, rng: np.random.Generator
) -> Floats:
    """Return (volumes, regions) responses of peak 1, each with its own latency and undershoot."""
    grid, lags = np.arange(-40.0, times[-1] + 1, _GRID), np.arange(0.0, 32.0, _GRID)
    stimulus = delayed_boxcar(events, grid, delay=0.0)

    def bump(peak: float, sharpness: float) -> Floats:
        shape = (lags / peak) ** sharpness * np.exp(sharpness * (1 - lags / peak))
        return shape / shape.sum()

    responses = np.empty((times.size, n_regions))
    for region in range(n_regions):
        rise = bump(rng.uniform(3.5, 7.5), rng.uniform(4.0, 9.0))
        undershoot = rng.uniform(0.0, 0.5) * bump(rng.uniform(11.0, 17.0), 12.0)
        responses[:, region] = np.interp(
            times, grid, np.convolve(stimulus, rise - undershoot)[: grid.size]
        )
    return responses / np.abs(responses).max(axis=0)


def simulate_task(
    coupling: Floats,
    change: Floats,
    state: Floats,
    rng: np.random.Generator,
    *,
    lag: int = 1,
    second_lag: float = 0.0,
    noise_sd: Floats | None = None,
    shared_noise: float = 0.0,
) -> Floats:
    """Simulate a network whose coupling follows a task.

    Parameters
    ----------
    coupling, change : (target, source)
        The coupling from the previous volume, and what is added to it when `state` is 1.
    state : (volumes,)
        0 when OFF and 1 when ON.
    rng
        Source of the noise.
    lag
        With 0, `change` acts within a volume instead.
    second_lag
        Each region's coefficient on itself two volumes earlier.
    noise_sd : broadcast to (volumes, regions)
        Standard deviation of the innovations; 1 by default.
    shared_noise
        Correlation of the innovations between regions.

    Returns
    -------
    (volumes, regions)
    """
    state = np.concatenate([np.zeros(_BURN_IN), state])
    noise = np.sqrt(1 - shared_noise) * rng.standard_normal((state.size, len(coupling)))
    series = noise + np.sqrt(shared_noise) * rng.standard_normal((state.size, 1))
    series[_BURN_IN:] *= 1.0 if noise_sd is None else noise_sd
    for t in range(2, state.size):
        series[t] += (coupling + lag * state[t] * change) @ series[t - 1]
        series[t] += second_lag * series[t - 2]
    if not lag:
        series += state[:, None] * (series @ change.T)
    return series[_BURN_IN:]
