"""Regional BOLD series from fast neurons, slow regional haemodynamics, a task and noise.

The neurons follow the bilinear equation of dynamic causal modelling (Friston et al. 2003,
NeuroImage 19, 1273), driven by noise w that has a time constant of 1 s:

    dz/dt = 5 Hz · [(A + Σ_k c_k(t) B_k − I) z + w].

They settle within a fraction of a second, so a change of coupling shows within one volume. Each
region's z, plus what the task evokes, is convolved with that region's own response and sampled.
No estimator in boldyn assumes these equations or these response shapes.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import fft

from bidsapp.core.arrays import Floats
from bidsapp.core.errors import UnusableValueError
from bidsapp.signals.events import Events

Course = Callable[[Floats], Floats]
"""A function of the time in seconds, which is negative before the first volume."""

_STEP = 0.1  # seconds
_RATE = 5.0  # Hz
_DRIVE_SECONDS = 1.0
_SLOW_NOISE_SECONDS = 15.0
_LEAD_IN = 40.0  # seconds simulated before the first volume, and the length of a response
_BREATHING = (0.2, 0.35)  # Hz


@dataclass(frozen=True)
class Noise:
    """What is added to the BOLD signal, in SDs of a region's spontaneous signal.

    Attributes
    ----------
    white, slow
        Independent in each region: thermal noise, and drifts with a time constant of 15 s.
    shared
        Breathing, which reaches every region with a weight of its own and may be aliased.
    gain
        Multiplies the white noise over time.
    """

    white: float = 0.5
    slow: float = 0.3
    shared: float = 0.15
    gain: Course | None = None


@dataclass(frozen=True)
class Evoked:
    """A response to the task in every region.

    Attributes
    ----------
    course
        The stimulus.
    size
        Range of the response in SDs of the spontaneous signal; one value, or one per region.
    mistimed
        Move each region's response by up to 3 s either way and add a transient at each onset,
        alike in all runs.
    """

    course: Course
    size: float | Floats = 2.0
    mistimed: bool = False


def follow_events(events: Events, *conditions: str) -> Course:
    """Return the course that is 1 during some conditions (by default all) and otherwise 0.

    >>> follow_events(Events(np.array([2.0]), np.array([2.0]), ("tap",)))(np.arange(5.0)).tolist()
    [0.0, 0.0, 1.0, 1.0, 0.0]
    """
    chosen = np.isin(events.conditions, conditions or events.conditions)
    onsets = events.onsets[chosen]
    durations = np.where(events.durations > 0, events.durations, 1.0)[chosen]

    def course(times: Floats) -> Floats:
        since = times[:, None] - onsets
        return np.any((since >= 0) & (since < durations), axis=1).astype(np.float64)

    return course


def imply_correlation(coupling: Floats, *, partial: bool = False) -> Floats:
    """Return the noise-free correlations of (..., target, source) couplings, at BOLD's pace.

    Slow signals obey z = A z + w, whose precision matrix is (I − A)'(I − A).

    >>> imply_correlation(np.array([[0, 0], [0.75, 0]])).round(2).tolist()
    [[1.0, 0.6], [0.6, 1.0]]
    """
    identity = np.eye(coupling.shape[-1])
    precision = (identity - coupling).mT @ (identity - coupling)
    matrix = precision * (2 * identity - 1) if partial else np.linalg.inv(precision)
    scale = np.sqrt(np.diagonal(matrix, axis1=-2, axis2=-1))
    return matrix / (scale[..., None] * scale[..., None, :])


def simulate_bold(
    coupling: Floats,
    times: Floats,
    rng: np.random.Generator,
    *,
    changes: Sequence[tuple[Floats, Course]] = (),
    evoked: Sequence[Evoked] = (),
    noise: Noise | None = None,
    peaks: Floats | None = None,
    skewed: bool = False,
    n_runs: int = 1,
) -> Floats:
    """Simulate independent runs of one network.

    Parameters
    ----------
    coupling : (target, source)
        A, with a zero diagonal. 0.4 is a firm connection.
    times : (volumes,)
        When the volumes are taken, in seconds from 0 on.
    changes
        Pairs of B_k, (target, source), and c_k, any function of time.
    evoked
        Responses to the task.
    noise
        By default `Noise()`.
    peaks : (regions,)
        When each response peaks. By default 5.2 ± 0.7 s, drawn for each region and run.
    skewed
        Drive the neurons with rare positive bursts, not with Gaussian noise.

    Returns
    -------
    (runs, volumes, regions)
        Scaled so that each region's spontaneous signal has an SD of 1.

    Examples
    --------
    >>> coupling, times = np.array([[0, 0], [0.75, 0]]), 2.0 * np.arange(300)
    >>> [run] = simulate_bold(coupling, times, np.random.default_rng(0))
    >>> run.shape, bool(0.3 < np.corrcoef(run.T)[0, 1] < 0.6)
    ((300, 2), True)
    """
    grid = np.arange(-_LEAD_IN, times[-1] + 2 * _STEP, _STEP) + _STEP / 2
    shape = (n_runs, len(coupling))
    if peaks is None:
        peaks = rng.normal(5.2, 0.7, shape).clip(3.0, 7.5)
    length = fft.next_fast_len(grid.size + int(_LEAD_IN / _STEP), real=True)
    response = fft.rfft(_draw_responses(np.broadcast_to(peaks, shape), rng), length, axis=0)
    samples = np.rint((times - grid[0]) / _STEP).astype(int)

    def measure(neuronal: Floats) -> Floats:
        spectrum = fft.rfft(neuronal.astype(np.float32), length, axis=0)
        return fft.irfft(response * spectrum, length, axis=0)[samples].astype(np.float64)

    bold = measure(_integrate(coupling, changes, grid, _draw_drive(grid.size, shape, rng, skewed)))
    bold = (bold - bold.mean(axis=0)) / bold.std(axis=0)
    for each in evoked:
        wave = measure(_stimulate(each, grid, len(coupling), rng)[:, None])
        bold += each.size * wave / np.maximum(np.ptp(wave, axis=0), 1e-9)
    bold += _draw_noise(noise or Noise(), times, shape, rng)
    return np.ascontiguousarray(bold.swapaxes(0, 1))


def _relax(shocks: Floats, kept: Floats) -> Floats:
    """Turn unit white noise into an Ornstein-Uhlenbeck process that keeps a share at each step."""
    for step, share in enumerate(kept.tolist(), start=1):
        shocks[step] = share * shocks[step - 1] + (1 - share**2) ** 0.5 * shocks[step]
    return shocks


def _draw_drive(
    n_steps: int, shape: tuple[int, int], rng: np.random.Generator, skewed: bool
) -> Floats:
    if skewed:
        chance = _STEP / 10.0  # a burst every 10 s
        shocks = (rng.random((n_steps, *shape)) < chance) - chance
        shocks = (shocks / np.sqrt(chance)).astype(np.float32)
    else:
        shocks = rng.standard_normal((n_steps, *shape), dtype=np.float32)
    return _relax(shocks, np.full(n_steps - 1, np.exp(-_STEP / _DRIVE_SECONDS)))


def _integrate(
    coupling: Floats, changes: Sequence[tuple[Floats, Course]], grid: Floats, drive: Floats
) -> Floats:
    """Overwrite the (steps, runs, regions) drive with z, by Euler's method."""
    terms = [(change.T.astype(np.float32), course(grid).tolist()) for change, course in changes]
    steady, state = coupling.T.astype(np.float32), np.zeros_like(drive[0])
    with np.errstate(over="ignore", invalid="ignore"):
        for step in range(len(drive)):
            push = drive[step] + state @ steady - state
            for change, course in terms:
                if course[step]:
                    push += course[step] * (state @ change)
            drive[step] = state = state + _RATE * _STEP * push
    if not np.abs(drive).max() < 1e3:
        raise UnusableValueError("The network is unstable; weaken its loops.")
    return drive


def _draw_responses(peaks: Floats, rng: np.random.Generator) -> Floats:
    """Return (lags, runs, regions): gamma variates, each with its own width and undershoot."""
    lags = np.arange(_STEP / 2, _LEAD_IN, _STEP)[:, None, None]

    def bump(peak: Floats, sharpness: Floats | float) -> Floats:
        shape = np.exp(sharpness * (np.log(lags / peak) + 1 - lags / peak))
        return shape / shape.sum(axis=0)

    rise = bump(peaks, rng.uniform(4.5, 7.5, peaks.shape))
    dip = rng.uniform(0.05, 0.35, peaks.shape) * bump(peaks + rng.uniform(8, 12, peaks.shape), 12.0)
    return (rise - dip).astype(np.float32)


def _stimulate(evoked: Evoked, grid: Floats, n_regions: int, rng: np.random.Generator) -> Floats:
    """Return the neuronal response, (steps, regions or 1)."""
    if not evoked.mistimed:
        return evoked.course(grid)[:, None]
    columns = []
    for delay, transient in rng.uniform((-3, 0), (3, 2), (n_regions, 2)):
        now, before = evoked.course(grid - delay), evoked.course(grid - delay - 2.0)
        columns.append(now + transient * np.maximum(now - before, 0))
    return np.column_stack(columns)


def _draw_noise(
    noise: Noise, times: Floats, shape: tuple[int, int], rng: np.random.Generator
) -> Floats:
    white, slow = rng.standard_normal((2, times.size, *shape))
    if noise.gain is not None:
        white *= noise.gain(times)[:, None, None]
    slow = _relax(slow, np.exp(-np.diff(times) / _SLOW_NOISE_SECONDS))
    gaps = np.diff(times, prepend=times[0] - 1)[:, None]
    wander = np.cumsum(0.3 * np.sqrt(gaps) * rng.standard_normal((times.size, shape[0])), axis=0)
    phase = 2 * np.pi * rng.uniform(*_BREATHING, shape[0]) * times[:, None] + wander
    shared = np.sqrt(2) * np.sin(phase)[..., None] * rng.uniform(0.5, 1.5, shape)
    return noise.white * white + noise.slow * slow + noise.shared * shared
