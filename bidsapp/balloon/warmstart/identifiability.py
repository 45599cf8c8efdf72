"""What the data can pin down, given that connections hang on the neuronal time scale."""

import math
from dataclasses import dataclass

import numpy as np

from bidsapp.balloon.warmstart.scoring import Point, Problem, approach, move_to, with_free
from bidsapp.balloon.warmstart.structure import Selection
from bidsapp.core.arrays import Bools, Floats

TIME_SCALES = (0.25, 0.5, 1.0, 2.0, 5.0, 15.0, 50.0)  # Hz
PLAUSIBLE = 1.92  # nats below the best: a 95% interval
_NARROW = 0.3  # of the prior SD
_DOUBTFUL = 0.25, 0.75


@dataclass(frozen=True)
class TimeScaleProfile:
    """The model refitted at fixed neuronal time scales.

    Attributes
    ----------
    time_scales : (scales,)
        In Hz, ascending; the fit's own is among them.
    log_likelihood : (scales,)
        By the extended Kalman filter, less the other parameters' prior penalty.
    connections : (scales, target, source)
    """

    time_scales: Floats
    log_likelihood: Floats
    connections: Floats

    @property
    def plausible(self) -> Bools:
        """Which time scales the data cannot tell from the best, at the 5% level."""
        return self.log_likelihood >= self.log_likelihood.max() - PLAUSIBLE


def profile_time_scale(problem: Problem, point: Point) -> tuple[TimeScaleProfile, Floats]:
    """Refit outwards from a mode; also return the (scales, positions) vectors."""
    layout = problem.layout
    slot, free = layout.slots["time_scale"], point.free & ~layout.mask("time_scale")
    centre = with_free(problem, point, free)
    distances = np.log(TIME_SCALES) - point.vector[slot]
    points = [centre]
    for side in (distances[distances < -0.05][::-1], distances[distances > 0.05]):
        near, behind = centre, points[1] if len(points) > 1 else None
        for distance in side:
            start = _rescaled(problem, near, behind, point.vector[slot] + distance)
            if start is not None:
                line = max(each.log_posterior for each in points) - PLAUSIBLE
                near, behind = approach(problem, start, line=line), near
                points.append(near)
    points.sort(key=lambda each: each.vector[slot])
    vectors = np.array([each.vector for each in points])
    offsets = (vectors - layout.mean)[:, free]
    penalties = 0.5 * np.sum(offsets @ layout.prior_precision(free) * offsets, axis=1)
    profile = TimeScaleProfile(
        time_scales=np.round(np.exp(vectors[:, slot]), 12),
        log_likelihood=np.array([each.filtered.log_likelihood for each in points]) - penalties,
        connections=vectors[:, layout.slots["connections"]],
    )
    return profile, vectors


def _rescaled(
    problem: Problem, point: Point, behind: Point | None, log_scale: float
) -> Point | None:
    """Guess the mode at another time scale.

    Neuronal noise may follow the scale, so as to keep its slow power. What makes up for the
    neuronal lag, which is 1 / scale, may go on changing as it did from `behind`.
    """
    layout, slot = problem.layout, problem.layout.slots["time_scale"]
    noise, bases = point.free & layout.mask("neuronal_noise"), [point.vector]
    if behind is not None:
        new, now, old = np.exp(-np.array([log_scale, point.vector[slot], behind.vector[slot]]))
        trend = (point.vector - behind.vector) * ~noise * (new - now) / (now - old)
        bases += [point.vector + trend / 2, point.vector + trend]
    starts = []
    for base in bases:
        for power in (0.0, 0.2, 0.35, 0.5) if noise.any() else (0.0,):
            vector = base.copy()
            vector[noise] += power * (log_scale - point.vector[slot])
            vector[slot] = log_scale
            starts.append(move_to(problem, point, vector, point.free))
    return max(filter(None, starts), key=lambda each: each.log_posterior, default=None)


def doubts(problem: Problem, selection: Selection, plausible: Floats) -> list[str]:
    """Say for each position why the data do not pin it down; empty where they do.

    `plausible` holds the (scales, positions) vectors at the plausible time scales.
    """
    layout, se = problem.layout, selection.se
    shift = np.abs(plausible - selection.estimate.point.vector).max(axis=0)
    reasons = []
    for position, width in enumerate(_NARROW * layout.prior_sd):
        if se[position] > width:
            reasons.append("wide interval")
        elif shift[position] > max(2 * se[position], width) and not math.isnan(se[position]):
            reasons.append("depends on the time scale")
        elif _DOUBTFUL[0] < selection.probability[position] < _DOUBTFUL[1]:
            reasons.append("may or may not exist")
        else:
            reasons.append("")
    return reasons
