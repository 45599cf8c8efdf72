"""Amplitude, time to peak and duration of the response to events, read off the smoothed level."""

from dataclasses import dataclass

import numpy as np

from bidsapp.activity.cleaning import Cleaning
from bidsapp.activity.fit import ActivityFit
from bidsapp.activity.level import reduce_level
from bidsapp.core.arrays import Bools, Floats
from bidsapp.core.errors import UnusableValueError
from bidsapp.jit import kernel

_TAIL_SECONDS = 20.0
_SHORTEST_WINDOW_SECONDS = 8.0
_FINEST_STEP_SECONDS = 1.0
# Trials that follow each other within this pause form one block.
_PAUSE_SECONDS = 2.0
# Onsets whose intervals vary by less than this share are periodic.
_PERIODIC = 0.15
_ROUGHNESS_PENALTY = 0.05
# The response to a shorter event is no wider than the smoother's own blur.
_BRIEF_SECONDS = 10.0


@dataclass(frozen=True)
class ResponseMaps:
    """Measures of the response, each (voxels,), and NaN where a voxel was left out.

    Attributes
    ----------
    amplitude
        The mean level over ON volumes less that over OFF volumes, in the level's units.
    time_to_peak
        Seconds from an onset to the peak of the mean response, or to its trough where
        that is larger. It means little in a voxel that does not respond.
    duration
        The full width of that peak at half its height, in seconds.
    window
        Seconds after an onset over which the response was estimated. It is 0, and both times
        are NaN, when the design does not reveal the response's shape.
    warnings
        What the user should know.
    """

    amplitude: Floats
    time_to_peak: Floats
    duration: Floats
    window: float
    warnings: tuple[str, ...]


def measure_response(
    series: Floats,
    fit: ActivityFit,
    *,
    on: Bools,
    off: Bools,
    onsets: Floats,
    durations: Floats,
    t_r: float,
    other_events: tuple[Floats, Floats] | None = None,
    n_threads: int = 1,
) -> ResponseMaps:
    """Measure each voxel's response to events, assuming no shape for it.

    The mean response is a piecewise linear curve fitted to the smoothed level by least squares,
    which separates responses that overlap. Smoothing would double the width of the response to
    events shorter than 10 s, so their curve is fitted to the level plus its residuals.

    Parameters
    ----------
    series, fit, n_threads
        As in `smooth_level`.
    on, off
        (volumes,): the volumes that `amplitude` compares, after the haemodynamic delay.
    onsets, durations
        (events,): the ON events, in seconds after the first volume's acquisition.
    t_r
        Seconds between volumes.
    other_events
        Onsets and durations of the remaining events, whose response is set aside.

    Returns
    -------
    ResponseMaps
        Amplitude, time to peak and duration.

    Examples
    --------
    >>> from bidsapp.activity import fit_activity
    >>> times = 2.0 * np.arange(200)
    >>> on = (times - 6) % 40 < 20
    >>> series = np.random.default_rng(0).standard_normal((200, 1)) + 4 * on[:, None]
    >>> blocks = {"onsets": 40.0 * np.arange(10), "durations": np.full(10, 20.0)}
    >>> maps = measure_response(series, fit_activity(series), on=on, off=~on, t_r=2.0, **blocks)
    >>> round(float(maps.duration[0]))
    20
    """
    cleaning = fit._cleaning
    if not 0 < t_r < np.inf:
        raise UnusableValueError(f"t_r must be positive, not {t_r}.")
    dtype = cleaning.basis.dtype
    difference = (_mean_weights(on, cleaning) - _mean_weights(off, cleaning)).astype(dtype)

    times, step = t_r * cleaning.kept, max(t_r, _FINEST_STEP_SECONDS)
    shapes, length = _shape_regressors(onsets, durations, times, step)
    other_onsets, other_durations = other_events or (np.empty(0), np.empty(0))
    others, _ = _shape_regressors(other_onsets, other_durations, times, step)
    window = (shapes.shape[1] + 1) * step
    has_shape = window >= max(_SHORTEST_WINDOW_SECONDS, 3 * step)
    weights = _curve_weights(shapes, others, cleaning).astype(dtype) if has_shape else None

    def measure(level: Floats, cleaned: Floats) -> Floats:
        level = level[cleaning.kept]
        if weights is None:
            return np.vstack([difference @ level, np.full((2, level.shape[1]), np.nan)])
        curves = weights @ (cleaned if length < _BRIEF_SECONDS else level)
        curves = curves * np.where(curves.max(axis=0) < -curves.min(axis=0), -1.0, 1.0)
        return np.vstack([difference @ level, step * _peaks(curves)])

    amplitude, time_to_peak, duration = reduce_level(series, fit, measure, 3, n_threads)
    no_shape = (
        "Time to peak and duration were not measured: the events follow each other too quickly "
        "and evenly, or the volumes too slowly, to show the shape of the response."
    )
    return ResponseMaps(
        amplitude, time_to_peak, duration, window * has_shape, () if has_shape else (no_shape,)
    )


def _mean_weights(labels: Bools, cleaning: Cleaning) -> Floats:
    """Return the weights, (kept,), of the mean over the labelled volumes."""
    labels = np.asarray(labels)
    if labels.dtype != bool or labels.shape != (cleaning.n_volumes,):
        raise ValueError(f"on and off must each hold {cleaning.n_volumes} booleans.")
    if not labels[cleaning.kept].any():
        raise UnusableValueError("on and off must each mark at least one kept volume.")
    return labels[cleaning.kept] / labels[cleaning.kept].sum()


def _blocks(onsets: Floats, durations: Floats) -> tuple[Floats, Floats]:
    """Join trials into blocks where that leaves few of them; return onsets and durations."""
    order = np.argsort(onsets, kind="stable")
    starts, ends = onsets[order], np.maximum.accumulate((onsets + durations)[order])
    pauses = np.append(np.inf, starts[1:] - ends[:-1])
    first = pauses > _PAUSE_SECONDS
    if first.mean() > 0.25:  # an event-related design: join only what touches
        first = pauses > 1e-3
    return starts[first], ends[np.roll(first, -1)] - starts[first]


def _shape_regressors(
    onsets: Floats, durations: Floats, times: Floats, step: float
) -> tuple[Floats, float]:
    """Return the curve's regressors, and the median length of a block in seconds.

    They are (kept, knots): triangles at 1, 2, … steps after each block's onset, summed.
    """
    onsets, durations = np.asarray(onsets, np.float64), np.asarray(durations, np.float64)
    if onsets.ndim != 1 or onsets.shape != durations.shape:
        raise ValueError("Every event needs one onset and one duration.")
    if not np.isfinite([onsets, durations]).all() or (durations < 0).any():
        raise UnusableValueError("Onsets and durations must be finite, and durations not negative.")
    seen = (onsets < times[-1]) & (onsets + durations + _TAIL_SECONDS > times[0])
    if not seen.any():
        return np.empty((times.size, 0)), 0.0
    onsets, durations = _blocks(onsets[seen], durations[seen])
    length = float(np.median(durations))
    window = min(length + _TAIL_SECONDS, times[-1] - onsets[0])
    intervals = np.diff(onsets)
    if intervals.size and intervals.std() < _PERIODIC * intervals.mean():
        window = min(window, intervals.mean())  # a later lag would be the same as an earlier one
    knots = np.arange(1, round(window / step))
    regressors = np.zeros((times.size, knots.size))
    for onset in onsets:
        regressors += np.maximum(1 - np.abs((times[:, None] - onset) / step - knots), 0)
    return regressors, length


def _curve_weights(shapes: Floats, others: Floats, cleaning: Cleaning) -> Floats:
    """Return the (knots + 2, kept) map from a level to its curve, which starts and ends at 0."""
    design = np.hstack([shapes, others])
    design -= cleaning.basis @ (cleaning.basis.T @ design)
    gram = design.T @ design
    # A light penalty on bending settles the knots that censoring or overlap leave open.
    n_knots = shapes.shape[1]
    for part in (slice(n_knots), slice(n_knots, None)):
        bending = np.diff(np.eye(len(gram[part])), 2, axis=0, prepend=0, append=0)
        gram[part, part] += _ROUGHNESS_PENALTY * bending.T @ bending
    return np.pad(np.linalg.solve(gram, design.T)[:n_knots], ((1, 1), (0, 0)))


@kernel()
def _peaks(curves: Floats) -> Floats:
    """Return each column's peak position and its width at half height, in rows; (2, voxels).

    The peak is that of the parabola through the highest point k and its neighbours, at
    k + (rise - fall) / (2 (rise + fall)). Half height is crossed by linear interpolation.
    """
    out = np.full((2, curves.shape[1]), np.nan)
    for v in range(curves.shape[1]):
        curve, top = curves[:, v], 0
        for k in range(curve.size):
            if curve[k] > curve[top]:
                top = k
        if top == 0:
            continue
        rise, fall = curve[top] - curve[top - 1], curve[top] - curve[top + 1]
        out[0, v] = top + (rise - fall) / (2 * (rise + fall))
        half, left, right = curve[top] / 2, top, top
        while curve[left] > half:
            left -= 1
        while curve[right] > half:
            right += 1
        start = left + (half - curve[left]) / (curve[left + 1] - curve[left])
        out[1, v] = right - (half - curve[right]) / (curve[right - 1] - curve[right]) - start
    return out
