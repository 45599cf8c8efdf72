"""From a run's events and a contrast to ON and OFF volumes and the regressors of the edge test."""

from dataclasses import dataclass
from itertools import zip_longest

import numpy as np

from bidsapp.core.arrays import Bools, Floats
from bidsapp.core.errors import UnusableValueError
from bidsapp.signals import response, rest
from bidsapp.signals.events import BASELINE_CONDITIONS, Contrast, Events

IMPULSE_SECONDS = 1.0
"""The duration given to an event of duration 0."""

MIN_VOLUMES = 5
"""The fewest ON volumes, and OFF volumes, that make a contrast."""


@dataclass(frozen=True)
class Design:
    """A contrast in one run. If `reason` is set, no volume is ON or OFF.

    Only `on`, `off`, `reason` and `warnings` are public; the other attributes may change.

    Attributes
    ----------
    on, off : (volumes,) bool
        Labels, delayed by the haemodynamics. A volume may be neither.
    shifted_on, shifted_off : (volumes,) bool
        The labels half an ON block later, for the published control.
    on_conditions, off_conditions
        The conditions of this run on each side.
    off_is_baseline
        Whether OFF also holds the time without events.
    modulator : (volumes,)
        Delayed share of ON time, scaled so that typical ON and OFF volumes differ by 1.
    other_modulators : (volumes, 0 to 2)
        Delayed share of the time that is neither ON nor OFF: other events, and the baseline.
    evoked : (volumes, columns)
        Shapes that evoked responses are expected to have, the most important first.
    evoked_smooth : (volumes, columns)
        The canonical ones among them, with their derivatives.
    evoked_extra : (volumes, columns)
        Further shapes, to be removed only where the data show them.
    times : (volumes,)
        When the volumes were taken.
    edges, states : (stretches + 1,) and (stretches, 4) bool
        The design without the delay: times in seconds, and whether the stretch from one to the
        next is ON, OFF, in another event, or in a baseline that is not OFF.
    reason
        Why the contrast cannot be formed in this run, or None.
    warnings
        What a reader of the result should know.
    """

    on: Bools
    off: Bools
    shifted_on: Bools
    shifted_off: Bools
    on_conditions: tuple[str, ...]
    off_conditions: tuple[str, ...]
    off_is_baseline: bool
    modulator: Floats
    other_modulators: Floats
    evoked: Floats
    evoked_smooth: Floats
    evoked_extra: Floats
    times: Floats
    edges: Floats
    states: Bools
    reason: str | None
    warnings: tuple[str, ...]

    def blur(self, edges: Floats) -> Floats:
        """Return the canonical response to the time between each two edges, (volumes, cells)."""
        steps = np.interp(self.times[:, None] - edges, response.LAGS, response.canonical_step())
        return -np.diff(steps, axis=1)


@dataclass(frozen=True)
class _Timeline:
    """Time cut at every onset and offset, with the conditions in force in each stretch."""

    edges: Floats  # (stretches + 1,)
    names: tuple[str, ...]
    active: Bools  # (stretches, conditions)
    unknown: Bools  # (stretches,)

    def during(self, conditions: tuple[str, ...]) -> Bools:
        """Return which stretches lie in any of the conditions."""
        return self.active[:, [name in conditions for name in self.names]].sum(axis=1) > 0

    def seconds(self, stretches: Bools) -> float:
        """Return the total length of some stretches."""
        return float(np.diff(self.edges)[stretches].sum())


class _NoContrastError(Exception):
    """The contrast cannot be formed in this run."""


def build_design(events: Events, contrast: Contrast, times: Floats, *, t_r: float) -> Design:
    """Label the volumes of a run for a contrast, and build what the edge test needs.

    Where ON and OFF conditions overlap and one side lies mostly within the other, the shared
    time goes to the inner side: attention against motion is attention against motion without
    attention. Otherwise shared time is neither, as is time of unknown condition. A contrast with
    the baseline needs real pauses: the gaps within a steady train of trials are no rest.

    Parameters
    ----------
    events
        The run's events. Onsets may be negative; a duration of 0 counts as 1 s.
    contrast
        The conditions to compare. Those that the run lacks are left out, with a warning.
    times : (volumes,)
        Acquisition time of each stored volume, on the clock of the onsets.
    t_r
        Repetition time in seconds.

    Returns
    -------
    Design
        If the run cannot form the contrast, its `reason` says why and no volume is labelled.

    Examples
    --------
    >>> events = Events(np.array([20.0]), np.array([20.0]), ("tap",))
    >>> design = build_design(events, Contrast("task"), 4.0 * np.arange(16), t_r=4.0)
    >>> (4 * np.flatnonzero(design.on)).tolist()
    [28, 32, 36, 40, 44]
    """
    times = np.asarray(times, dtype=np.float64)
    check_timing(events, times, t_r)
    timeline = _cut_time(events, times)
    tasks = tuple(name for name in timeline.names if name.lower() not in BASELINE_CONDITIONS)
    wanted_on = contrast.on or tuple(name for name in tasks if name not in contrast.off)
    wanted_off = contrast.off or tuple(
        name for name in timeline.names if name not in (*tasks, *wanted_on)
    )
    on_names = tuple(name for name in wanted_on if name in timeline.names)
    off_names = tuple(name for name in wanted_off if name in timeline.names)
    warnings = _late_events(events, times[-1] + t_r)
    others: Floats = np.zeros((times.size, 0))
    evoked, smooth, extra, reason = others, others, others, None
    try:
        warnings += _check_presence(contrast, timeline.names, on_names, off_names)
        warnings += () if contrast.on else _check_default(contrast, events.doubt, on_names)
        on_time, task_time = timeline.during(on_names), timeline.during(tasks) | timeline.unknown
        off_time = timeline.during(off_names) if contrast.off else ~(task_time | on_time)
        on_time, off_time, overlap = _share_overlap(timeline, on_time, off_time)
        neither = ~(on_time | off_time)
        states = np.column_stack([on_time, off_time, neither & task_time, neither & ~task_time])
        shares = response.respond(response.delay_step(), timeline.edges, states, times)
        option = rest.suggest_contrast(contrast, timeline.names)
        remedy = f"Name the OFF conditions in the contrast{f', as in {option}' if option else ''}."
        on, off = _label(shares[:, 0], shares[:, 1], remedy)
        if not contrast.off and on.any() and off.any():
            leak = rest.measure_leak(timeline.edges, off_time, times, on, off)
            warnings += _check_rest(leak, remedy)
        _require_volumes(on, off, remedy)
    except _NoContrastError as error:
        on = off = np.zeros(times.size, dtype=bool)
        modulator, states = np.zeros(times.size), np.zeros((len(timeline.active), 4), dtype=bool)
        reason = str(error)
    else:
        balance = shares[:, 0] - shares[:, 1]
        modulator = 2 * shares[:, 0] / (np.median(balance[on]) - np.median(balance[off]))
        others = shares[:, 2:][:, shares[:, 2:].max(axis=0) > 1e-6]
        evoked, smooth, extra = _evoked_shapes(timeline, states[:, :3], times, t_r)
        warnings += overlap
    shift = _half_block(on)
    return Design(
        on=on,
        off=off,
        shifted_on=_later(on, shift),
        shifted_off=_later(off, shift),
        on_conditions=on_names,
        off_conditions=off_names,
        off_is_baseline=not contrast.off,
        modulator=modulator,
        other_modulators=others,
        evoked=evoked,
        evoked_smooth=smooth,
        evoked_extra=extra,
        times=times,
        edges=timeline.edges,
        states=states,
        reason=reason,
        warnings=warnings,
    )


def check_timing(events: Events, times: Floats, t_r: float) -> None:
    """Refuse events and volume times from which no design can be made."""
    if times.ndim != 1 or times.size == 0 or not np.isfinite(times).all():
        raise ValueError("times must hold one finite value per volume.")
    if not t_r > 0 or np.any(np.diff(times) <= 0):
        raise UnusableValueError("times must increase, and t_r must be positive.")
    if not len(events.onsets) == len(events.durations) == len(events.conditions):
        raise ValueError("Every event needs an onset, a duration and a condition.")
    if not np.isfinite([events.onsets, events.durations]).all() or np.any(events.durations < 0):
        raise UnusableValueError("Onsets and durations must be finite, and durations not negative.")


def _cut_time(events: Events, times: Floats) -> _Timeline:
    """Cut the time that can affect the volumes into stretches; other events drop out."""
    first, last = times[0] - response.LAGS[-1], times[-1]
    onsets, durations = np.hstack([[events.onsets, events.durations], events.unknown.T])
    durations = np.where(durations > 0, durations, IMPULSE_SECONDS)
    # Rounding joins blocks that abut but for the last digits of their sums.
    bounds = np.round([onsets, onsets + durations], 6).clip(first, last)
    edges = np.unique([first, last, *bounds.ravel()])
    starts, stops = np.searchsorted(edges, bounds)
    active: dict[str | None, Bools] = {}
    for name, start, stop in zip_longest(events.conditions, starts, stops):
        if stop > start:
            active.setdefault(name, np.zeros(edges.size - 1, dtype=bool))[start:stop] = True
    unknown = active.get(None, np.zeros(edges.size - 1, dtype=bool))
    names = tuple(sorted(name for name in active if name is not None))
    columns = np.array([active[name] for name in names], dtype=bool)
    return _Timeline(edges, names, columns.reshape(len(names), edges.size - 1).T, unknown)


def _late_events(events: Events, end: float) -> tuple[str, ...]:
    late = int(np.sum(events.onsets > end))
    note = (
        f"{late} of {len(events.onsets)} events start after the run has ended ({end:g} s). "
        "Check that onsets are in seconds and that the repetition time is right."
    )
    return (note,) if late else ()


def _check_presence(
    contrast: Contrast, present: tuple[str, ...], on: tuple[str, ...], off: tuple[str, ...]
) -> tuple[str, ...]:
    """Refuse a side without any of its conditions, and warn of those that are missing."""
    if not present:
        raise _NoContrastError("No event falls within the run.")
    absent = ", ".join(name for name in (*contrast.on, *contrast.off) if name not in present)
    if not on or (contrast.off and not off):
        lacks = f"no event of {absent}" if absent else "no condition that could be ON"
        raise _NoContrastError(f"The run has {lacks}; its conditions are {', '.join(present)}.")
    if absent:
        return (f"The run has no event of {absent}; the contrast uses its other conditions.",)
    return ()


def _check_default(contrast: Contrast, doubt: str | None, on: tuple[str, ...]) -> tuple[str, ...]:
    """Refuse, or warn of, an ON side that nobody chose and that seems to hold rests."""
    if doubt:
        raise _NoContrastError(doubt)
    if not (rests := rest.find_rest_names(on)):
        return ()
    option = rest.suggest_contrast(contrast, on)
    remedy = f"give {option}" if option else "rename it to rest in the events"
    return (f"ON includes {', '.join(rests)}. If nothing happens then, {remedy}.",)


def _check_rest(leak: float, remedy: str) -> tuple[str, ...]:
    """Refuse, or warn of, a baseline that holds nearly as many events as ON does."""
    if leak > rest.NO_REST:
        raise _NoContrastError(f"The run has no OFF time, as its pauses are too short. {remedy}")
    weak = f"OFF is no real rest: its volumes follow {leak:.0%} as many events as ON's. {remedy}"
    return (weak,) if leak > rest.LITTLE_REST else ()


def _share_overlap(
    timeline: _Timeline, on: Bools, off: Bools
) -> tuple[Bools, Bools, tuple[str, ...]]:
    """Give time that is both ON and OFF to the side nested in the other, or to neither."""
    shared = timeline.seconds(on & off)
    if shared == 0:
        return on, off, ()
    if np.array_equal(on, off):
        raise _NoContrastError("The ON and OFF conditions cover the very same time.")
    only_on, only_off = timeline.seconds(on & ~off), timeline.seconds(off & ~on)
    if only_on < min(shared / 4, only_off):
        off, fate = off & ~on, "ON, so OFF is the OFF conditions without the ON ones"
    elif only_off < min(shared / 4, only_on):
        on, fate = on & ~off, "OFF, so ON is the ON conditions without the OFF ones"
    else:
        on, off, fate = on & ~off, off & ~on, "neither"
    return on, off, (f"ON and OFF conditions overlap for {shared:.3g} s, which counts as {fate}.",)


def _label(on_share: Floats, off_share: Floats, remedy: str) -> tuple[Bools, Bools]:
    on, off = _is_high(on_share), _is_high(off_share)
    on, off = on & ~off, off & ~on
    if on_share.min() > 1 - 1e-6 or off_share.sum() < off_share.size * 1e-3:
        raise _NoContrastError(f"The run has no OFF time. {remedy}")
    return on, off


def _require_volumes(on: Bools, off: Bools, remedy: str) -> None:
    if min(on.sum(), off.sum()) < MIN_VOLUMES:
        remedy = f" {remedy}" if off.sum() < on.sum() else ""
        raise _NoContrastError(
            f"After the haemodynamic delay {on.sum()} volumes are ON and {off.sum()} are OFF; "
            f"each side needs {MIN_VOLUMES}.{remedy}"
        )


def _is_high(share: Floats) -> Bools:
    """Split a delayed share midway between its mean in its own time and in the other time.

    That is one half for long blocks, about half the peak for isolated events, and near the
    mean for dense ones.
    """
    if np.ptp(share) < 1e-6:
        return share > 0.5
    return share > (np.average(share, weights=share) + np.average(share, weights=1 - share)) / 2


def _half_block(on: Bools) -> int:
    """Return half the median length of the ON blocks in volumes, and at least 1."""
    starts, stops = np.flatnonzero(np.diff(on, prepend=False, append=False)).reshape(-1, 2).T
    return max(1, int(np.median(stops - starts)) // 2) if starts.size else 1


def _later(labels: Bools, shift: int) -> Bools:
    return np.concatenate([np.zeros(shift, dtype=bool), labels])[: labels.size]


def _evoked_shapes(
    timeline: _Timeline, states: Bools, times: Floats, t_r: float
) -> tuple[Floats, Floats, Floats]:
    """Return the expected, smooth and further shapes of responses to states and conditions."""

    def responses(steps: list[Floats], inputs: Bools, advance: float = 0.0) -> list[Floats]:
        return [response.respond(step, timeline.edges, inputs, times + advance) for step in steps]

    canonical, flexible = [response.canonical_step()], response.flexible_steps()
    every = np.column_stack([states, timeline.active])
    plain = responses(canonical, every)
    slopes = responses(response.derivative_steps(), timeline.active)
    expected = [*plain, *responses(flexible, states), *slopes]
    # The input averaged over one volume, moved in steps of a volume: sharp or early responses.
    sharp = [np.minimum(response.LAGS / min(t_r, response.LAGS[-1]), 1.0)]
    unsmoothed = [np.minimum(response.LAGS / response.LAGS[1], 1.0)]
    advances = t_r * np.arange(-np.ceil(12 / t_r), np.ceil(6 / t_r) + 1)
    moved = [
        column
        for advance in advances
        for column in responses(sharp, every, advance)
        + responses(unsmoothed, every, advance + response.LAGS[1])
    ]
    # Rises and falls apart: transients at the start or the end of a block.
    changes = [np.diff(column, axis=0, prepend=column[:1]) for column in responses(flexible, every)]
    extra = [
        *responses(flexible, timeline.active),
        *moved,
        *(np.abs(change) for change in changes),
        expected[0] ** 2,
    ]
    return _varying(expected), _varying(plain + slopes), _varying(extra)


def _varying(blocks: list[Floats]) -> Floats:
    columns = np.hstack(blocks)
    return columns[:, np.ptp(columns, axis=0) > 1e-6]
