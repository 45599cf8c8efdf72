"""The time course of coupling around the ON onsets."""

from dataclasses import dataclass

import numpy as np
from scipy.special import stdtr, stdtrit

from bidsapp.connectivity.coupling.neuronal import Neuronal
from bidsapp.connectivity.coupling.windows import Windows
from bidsapp.core.arrays import Bools, Floats
from bidsapp.core.contrast import BASELINE_END

_STEP = 2.0  # seconds; doubled for long blocks, so that all runs share their times
_MOST_TIMES = 48
_BEFORE, _AFTER = 12.0, 16.0  # seconds shown before the onset, and after the typical offset
_BRIEF = 10.0  # events shorter than this are smoothed less
_TRAIN_GAP = 2.0  # stimuli that are typically this close form a block


@dataclass(frozen=True)
class LockedCoupling:
    """Coupling around the ON onsets. Arrays are (time, target, source), NaN without enough data.

    Attributes
    ----------
    time : (time,)
        Seconds from the onsets, on the neurons' clock: there is no haemodynamic delay to allow for.
    mean, sd
        Fisher's z over all onsets, and its standard error.
    p_fwe
        For a difference from the baseline, the mean until 4 s before the onset. It is corrected
        over all times and pairs, and NaN within the baseline.
    n_onsets, duration
        How many ON periods there are, and their median length in seconds.
    """

    time: Floats
    mean: Floats
    sd: Floats
    p_fwe: Floats
    n_onsets: int
    duration: float


def find_periods(edges: Floats, on: Bools) -> tuple[Floats, Floats]:
    """Return the onsets and offsets of the ON time. A train of stimuli counts as one block.

    >>> find_periods(np.array([0.0, 1, 2, 3, 4, 5, 20, 21]), np.arange(7) % 2 == 0)
    (array([ 0., 20.]), array([ 5., 21.]))
    """
    switches = np.flatnonzero(np.diff(on, prepend=False, append=False))
    onsets, offsets = edges[switches].reshape(-1, 2).T
    gaps = onsets[1:] - offsets[:-1]
    if not gaps.size or np.median(gaps) > _TRAIN_GAP:
        return onsets, offsets
    apart = gaps > 2 * _TRAIN_GAP
    return onsets[np.append(True, apart)], offsets[np.append(apart, True)]


def lock_coupling(
    neuronal: Neuronal | None, cells: Floats, periods: tuple[Floats, Floats], n_regions: int
) -> LockedCoupling:
    """Measure z in a Gaussian window at each lag after all the onsets; NaN without a series.

    `cells` holds the time of each value of the series.
    """
    onsets, offsets = periods
    duration = float(np.median(offsets - onsets)) if onsets.size else 0.0
    step = _STEP
    while (duration + _BEFORE + _AFTER) / step >= _MOST_TIMES:
        step *= 2
    time = step * np.arange(-max(_BEFORE // step, 3), np.ceil((duration + _AFTER) / step) + 1)
    mean, sd, p_fwe = np.full((3, time.size, n_regions, n_regions), np.nan, np.float32)
    locked = LockedCoupling(time, mean, sd, p_fwe, onsets.size, duration)
    if neuronal is not None:
        width = step if duration >= _BRIEF else step / 2
        since = (cells[:, None] - onsets) / width
        distances = (np.minimum(np.abs(since - lag / width), 10) for lag in time)
        weights = [np.exp(-(distance**2) / 2).sum(axis=1) for distance in distances]
        _fill(locked, Windows.of(neuronal, np.column_stack(weights)))
    return locked


def _fill(locked: LockedCoupling, windows: Windows) -> None:
    filled = np.flatnonzero(windows.filled)
    if not filled.size:
        return
    windows, alone = windows.select(windows.filled), np.eye(filled.size)
    whole = Windows.of(windows.neuronal, np.ones((len(windows.weights), 1)))
    scale = np.maximum(whole.scale_for_tails(0), 1)
    scale *= windows.scale_for_spectrum(alone[filled.size // 2])
    np.fill_diagonal(scale, np.nan)
    for window, variance in enumerate(windows.find_variance(alone)[0]):
        locked.mean[filled[window]] = np.where(np.isnan(scale), np.nan, windows.estimate(window))
        locked.sd[filled[window]] = np.sqrt(variance * scale)
    before = locked.time[filled] <= BASELINE_END
    if before.all() or not before.any():
        return
    baseline = locked.mean[filled[before]].mean(axis=0)
    variances, dfs = windows.find_variance(alone[~before] - before / before.sum())
    n_tests = dfs.size * len(scale) * (len(scale) - 1) / 2
    for place, variance, df in zip(filled[~before], variances, dfs, strict=True):
        t = np.abs(locked.mean[place] - baseline) / np.sqrt(variance * scale)
        locked.p_fwe[place] = _correct(t, df, n_tests)


def _correct(t: Floats, df: float, n_tests: float) -> Floats:
    """Return Bonferroni's p, which is 1 for nearly all of a large atlas and then not computed.

    Fisher's z has lighter tails than Student's t: it is √df sinh(z) that follows t.
    """
    t = np.sqrt(df) * np.sinh(np.minimum(t / np.sqrt(df), 20))
    p = np.where(np.isnan(t), np.nan, 1.0)
    large = t > -stdtrit(df, 0.5 / n_tests)
    p[large] = 2 * n_tests * stdtr(df, -t[large])
    return p
