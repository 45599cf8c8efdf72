"""From a run's events to the expected responses, and from contrasts to their weights."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from bidsapp.core.arrays import Bools, Floats, kept_volumes
from bidsapp.core.contrast import label_column
from bidsapp.signals import response
from bidsapp.signals.design import IMPULSE_SECONDS, check_timing
from bidsapp.signals.events import BASELINE_CONDITIONS, Contrast, Events

UNKNOWN = "(unknown)"
"""The column of the time whose condition is not known."""

_STEP = float(response.LAGS[1])
_MARGIN_SECONDS = 10.0  # by which responses may be moved
# A condition lies within others if they cover this share of its time.
_WITHIN = 0.95
# A response of which the kept volumes show less than this share of the peak was not seen.
_LEAST_SEEN = 0.1
# In a real pause, the response to all events together falls below this share of its peak. The
# first seconds of a run do not count as one.
_PAUSE_LEVEL = 0.75
_SETTLING_SECONDS = 12.0


@dataclass(frozen=True)
class TaskModel:
    """The expected responses of a run, and the contrasts between them.

    Attributes
    ----------
    columns
        The names of the regressors: the conditions, then any parametric columns.
    weights
        By contrast name, a weight for each column.
    each_condition
        (conditions, columns): each condition against the baseline. It is None unless a contrast
        names no condition, and so asks about all.
    reasons
        By contrast name, why one has no weights.
    warnings
        What a reader of the results should know.
    """

    columns: tuple[str, ...]
    weights: Mapping[str, Floats]
    each_condition: Floats | None
    reasons: Mapping[str, str]
    warnings: tuple[str, ...]
    _times: Floats
    _clock: Floats
    _responses: Floats

    def sample(self, delay: float = 0.0) -> Floats:
        """Return the regressors, (volumes, columns), for responses `delay` seconds late."""
        return _sample(self._responses, self._clock, self._times - delay)


class _NoContrastError(Exception):
    """The contrast cannot be formed in this run."""


def build_task_model(
    events: Events,
    contrasts: Sequence[Contrast],
    times: Floats,
    *,
    parametric: Sequence[str] = (),
    sample_mask: Bools | None = None,
) -> TaskModel:
    """Convolve each condition with SPM's haemodynamic response, and weigh the contrasts.

    A regressor settles at 1 under a sustained stimulus. If a condition's events all have the
    duration 0, one of them peaks at 1. A side of a contrast is the mean response to its
    conditions, each counting by its time. The response to a condition includes those to the
    conditions within which it always lies: Attention:Motion is what attention adds to motion.

    Parameters
    ----------
    events
        The run's events.
    contrasts
        The conditions to compare. Those that the run lacks are left out.
    times : (volumes,)
        Acquisition time of each stored volume, on the clock of the onsets.
    parametric
        Keys of `events.parameters`. Each is centred within each condition, and becomes a
        regressor and a contrast: the change of the response per unit.
    sample_mask : (volumes,)
        True where a volume is kept. A condition that no kept volume shows is left out.

    Returns
    -------
    TaskModel
        Its `sample()` and `weights` are what `bidsapp.activity.fit_response` takes.

    Examples
    --------
    >>> events = Events(np.array([10.0, 50.0, 90.0]), np.full(3, 20.0), ("face", "house", "face"))
    >>> faces = Contrast("faces", ("face",), ("house",))
    >>> model = build_task_model(events, [faces], 2.0 * np.arange(70))
    >>> model.columns, model.weights["faces"].tolist(), model.sample().shape
    (('face', 'house'), [1.0, -1.0], (70, 2))
    """
    times = np.asarray(times, dtype=np.float64)
    check_timing(events, times, 1.0)
    start = times[0] - response.LAGS[-1] - _MARGIN_SECONDS
    clock = np.arange(start, times[-1] + _MARGIN_SECONDS + _STEP, _STEP)
    names = tuple(sorted(set(events.conditions)))
    members = np.array([[own == name for name in names] for own in events.conditions], bool)
    members = members.reshape(len(events.conditions), len(names))

    durations, heights = _shape_events(events, members)
    slopes = {column: _centre(events.parameters.get(column), members) for column in parametric}
    varying = {column: values for column, values in slopes.items() if values.any()}
    levels = heights[:, None] * np.column_stack([members, *varying.values()])
    inputs = _integrate(events.onsets, durations, levels, clock)
    columns = (*names, *varying)
    if len(events.unknown):
        onsets, lengths = events.unknown.T
        lengths = np.where(lengths > 0, lengths, IMPULSE_SECONDS)
        unknown = _integrate(onsets, lengths, np.ones((len(onsets), 1)), clock)
        inputs, columns = np.hstack([inputs, unknown]), (*columns, UNKNOWN)
    responses = _convolve(inputs)

    kept_times = times[kept_volumes(sample_mask, times.size)]
    shown = np.abs(_sample(responses, clock, kept_times)).max(axis=0, initial=0)
    seen = shown > np.maximum(_LEAST_SEEN * np.abs(responses).max(axis=0), 1e-6)
    lengths = np.where(events.durations > 0, events.durations, IMPULSE_SECONDS)
    active = _integrate(events.onsets, lengths, members.astype(float), clock) > 1e-6
    in_run = (clock >= times[0]) & (clock <= times[-1])
    free = in_run & (inputs[:, -1] < 1e-6) if len(events.unknown) else in_run
    settled = kept_times[kept_times >= times[0] + _SETTLING_SECONDS]
    schedule = _Schedule(names, active, seen[: len(names)], free, clock, settled)

    weights, reasons, warnings = {}, {}, []
    for contrast in contrasts:
        try:
            if events.doubt and not contrast.on:
                raise _NoContrastError(events.doubt)
            row = schedule.weigh(contrast)
        except _NoContrastError as error:
            reasons[contrast.name] = str(error)
        else:
            weights[contrast.name] = np.pad(row, (0, len(columns) - row.size))
            if lost := schedule.list_unseen(contrast):
                warnings.append(
                    f"No kept volume shows the response to {', '.join(lost)}, so contrast "
                    f"{contrast.name} uses its other conditions."
                )
    for column in parametric:
        if column in varying:
            place = len(names) + list(varying).index(column)
            weights[label_column(column)] = np.eye(len(columns))[place]
        elif column in events.parameters:
            reasons[label_column(column)] = (
                f"{column} does not vary within any condition. Compare the conditions with "
                "--contrast, or give them one name."
            )
        else:
            reasons[label_column(column)] = f"The run's events have no column {column}."
    each = None
    if any(c.name in weights and not c.on and not c.off for c in contrasts):
        each = np.pad(schedule.weigh_each(), ((0, 0), (0, len(columns) - len(names))))
    return TaskModel(columns, weights, each, reasons, tuple(warnings), times, clock, responses)


def _shape_events(events: Events, members: Bools) -> tuple[Floats, Floats]:
    """Return the duration and height of each event's boxcar."""
    is_impulse = members @ ~(members.T @ (events.durations > 0))
    durations = np.where(events.durations > 0, events.durations, IMPULSE_SECONDS)
    heights = np.where(is_impulse, 1 / np.diff(response.canonical_step()).max(), 1.0)
    amplitudes = 1.0 if events.amplitudes is None else events.amplitudes
    return np.where(is_impulse, _STEP, durations), heights * amplitudes


def _centre(values: Floats | None, members: Bools) -> Floats:
    """Return each event's value less its condition's mean; 0 where it has none."""
    if values is None:
        return np.zeros(len(members))
    known, filled = np.isfinite(values), np.where(np.isfinite(values), values, 0)
    means = filled @ members / np.maximum(known.astype(float) @ members, 1)
    centred = known * (filled - members @ means)
    return np.where(np.abs(centred) > 1e-12 * np.abs(filled), centred, 0)


def _integrate(onsets: Floats, durations: Floats, levels: Floats, clock: Floats) -> Floats:
    """Return the mean of the summed boxcars over each tick, (ticks, columns).

    `levels` is (events, columns). An edge between two ticks is shared out, so no time is rounded.
    """
    jumps = np.zeros((clock.size + 2, levels.shape[1]))
    for edges, sign in ((onsets, 1), (onsets + durations, -1)):
        place = np.clip((edges - clock[0]) / _STEP, 0, clock.size)
        tick, late = place.astype(int), (place % 1)[:, None]
        np.add.at(jumps, tick, sign * levels * (1 - late))
        np.add.at(jumps, tick + 1, sign * levels * late)
    return np.cumsum(jumps, axis=0)[: clock.size]


def _convolve(inputs: Floats) -> Floats:
    impulse = np.diff(response.canonical_step(), prepend=0)
    columns = [np.convolve(column, impulse)[: len(inputs)] for column in inputs.T]
    responses = np.reshape(columns, inputs.shape[::-1]).T
    return np.where(np.abs(responses) > 1e-12 * np.abs(inputs).max(axis=0), responses, 0)


def _sample(responses: Floats, clock: Floats, times: Floats) -> Floats:
    columns = [np.interp(times, clock, column) for column in responses.T]
    return np.reshape(columns, (len(columns), times.size)).T


@dataclass(frozen=True)
class _Schedule:
    """When each condition is in force.

    Attributes
    ----------
    active
        (ticks of `clock`, conditions).
    seen
        (conditions,): whether a kept volume shows the response.
    known
        (ticks,): within the run, and not of unknown condition.
    settled
        The times of the kept volumes after the run's first seconds.
    """

    names: tuple[str, ...]
    active: Bools
    seen: Bools
    known: Bools
    clock: Floats
    settled: Floats

    def weigh(self, contrast: Contrast) -> Floats:
        """Return the weights of the conditions: the ON side less the OFF side."""
        on, off = self._pick_on(contrast), np.isin(self.names, contrast.off)
        held = f"its conditions are {', '.join(self.names)}"
        for side, asked in ((on, contrast.on), (off, contrast.off)):
            if asked and not side.any():
                raise _NoContrastError(f"The run has no event of {', '.join(asked)}; {held}.")
        if not on.any():
            raise _NoContrastError(f"The run has no condition that could be ON; {held}.")
        weights = self._average(on) - (self._average(off) if off.any() else self._rest(on))
        if np.abs(weights).max() < 1e-9:
            raise _NoContrastError("The ON and OFF conditions cover the very same time.")
        return weights

    def weigh_each(self) -> Floats:
        """Return a row of weights for each task condition against the baseline."""
        tasks = np.eye(len(self.names), dtype=bool)[self._is_task & self.seen]
        return np.array([self._average(one) for one in tasks]) - self._rest(self._is_task)

    def list_unseen(self, contrast: Contrast) -> list[str]:
        """Return the contrast's conditions that no kept volume shows."""
        lost = (self._pick_on(contrast) | np.isin(self.names, contrast.off)) & ~self.seen
        return [name for name, is_lost in zip(self.names, lost, strict=True) if is_lost]

    @property
    def _is_task(self) -> Bools:
        return np.array([name.lower() not in BASELINE_CONDITIONS for name in self.names], bool)

    def _pick_on(self, contrast: Contrast) -> Bools:
        if contrast.on:
            return np.isin(self.names, contrast.on)
        return self._is_task & ~np.isin(self.names, contrast.off)

    def _average(self, side: Bools) -> Floats:
        """Return the weights of the mean response to some conditions."""
        if not (side & self.seen).any():
            lost = ", ".join(np.array(self.names)[side])
            raise _NoContrastError(f"No kept volume shows the response to {lost}.")
        ticks = self.active.sum(axis=0)
        shares = self.active.T.astype(float) @ self.active / np.maximum(ticks, 1)[:, None]
        within = shares >= _WITHIN  # row within column
        rows = within.astype(float)
        for name in np.flatnonzero(side & self.seen):
            parts = within[:, name] & ~within[name]
            # One that its parts fill, as Task = Words + Pictures, is never seen without them.
            if self.active[self.active[:, name]][:, parts].any(axis=1).mean() >= _WITHIN:
                rows[name, parts] = shares[name, parts]
        return np.average(rows, axis=0, weights=ticks * (side & self.seen))

    def _rest(self, on: Bools) -> Floats:
        """Return the weights of the baseline: how much of it each baseline condition fills."""
        busy = np.asarray(self.active[:, self._is_task | on].any(axis=1))
        rest = self.known & ~busy
        course = _sample(_convolve(1.0 * busy[:, None]), self.clock, self.settled)
        if not rest.any() or not (course < _PAUSE_LEVEL * course.max(initial=0)).any():
            raise _NoContrastError(
                "The run has no OFF time, as its events leave no real pause. "
                "Name the OFF conditions in the contrast."
            )
        return self.active[rest].mean(axis=0)
