"""Choosing by evidence what to estimate: baseline, haemodynamics, and which couplings exist."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bidsapp.balloon.model.parameters import HAEMODYNAMIC
from bidsapp.balloon.warmstart.scoring import (
    Estimate,
    Point,
    Problem,
    ascend,
    expand,
    restrict,
    with_free,
)
from bidsapp.core.arrays import Bools, Floats, Ints

_SURVEY_STEPS = 1500
_MAX_ROUNDS = 12
_HOPELESS = 15.0  # nats that a simpler model is predicted to lose, beyond which it is not fitted


@dataclass(frozen=True)
class Selection:
    """The chosen model, and the doubt about it at every position of the vector.

    Attributes
    ----------
    se
        The posterior root mean square distance from the estimate, over all plausible structures.
        For a dropped coupling, at least the standard error that it would have if added.
    probability
        That a candidate coupling exists; NaN for anything else.
    """

    estimate: Estimate
    se: Floats
    probability: Floats


def choose_model(
    problem: Problem, starts: Sequence[Point], haemodynamics: str, *, prune: bool
) -> Selection:
    """Fit the model and its simpler and richer variants; keep the one with the most evidence."""
    layout = problem.layout
    baseline, vessels = layout.mask("baseline"), layout.mask(*HAEMODYNAMIC)
    modes = (ascend(problem, with_free(problem, each, each.free | baseline)) for each in starts)
    estimate = max(modes, key=lambda each: each.point.log_posterior)
    if haemodynamics == "regional":
        estimate = ascend(
            problem, with_free(problem, estimate.point, estimate.point.free | vessels)
        )
    estimate = _toggle(problem, estimate, baseline)
    if haemodynamics == "auto":
        estimate = _toggle(problem, estimate, vessels)
    if not (prune and layout.candidates.any()):
        return unpruned(estimate)
    selection = _prune(problem, estimate)
    if haemodynamics == "auto":
        other = _toggle(problem, selection.estimate, vessels)
        if other is not selection.estimate:
            return _prune(problem, other)
    return selection


def unpruned(estimate: Estimate) -> Selection:
    """Return an estimate with the standard errors of its own structure."""
    se, probability = np.full((2, estimate.point.free.size), np.nan)
    se[estimate.point.free] = np.sqrt(np.diag(np.linalg.inv(estimate.information)))
    return Selection(estimate, se, probability)


def _toggle(problem: Problem, estimate: Estimate, block: Bools) -> Estimate:
    """Free a fixed block of parameters, or fix a free one, if that raises the evidence."""
    point, layout = estimate.point, problem.layout
    if point.free[block].any():
        inside = block[point.free]
        precision = np.linalg.inv(np.linalg.inv(estimate.information)[np.ix_(inside, inside)])
        offset = (point.vector - layout.mean)[block]
        narrowing = (
            np.linalg.slogdet(precision)[1] - np.linalg.slogdet(layout.prior_precision(block))[1]
        )
        hopeless = (offset @ precision @ offset - narrowing) / 2 > _HOPELESS  # Savage-Dickey
        start = None if hopeless else restrict(problem, estimate, point.free & ~block)
    else:
        start = with_free(problem, point, point.free | block)
    if start is None:
        return estimate
    other = ascend(problem, start)
    return other if other.log_evidence > estimate.log_evidence else estimate


def _prune(problem: Problem, estimate: Estimate) -> Selection:
    """Alternate between surveying structures on a quadratic model and refitting the best."""
    candidates = problem.layout.candidates
    log_odds = -math.log(max(problem.recording.n_regions - 1, 1))

    def log_prior(free: Bools) -> float:
        return log_odds * int(np.sum(free & candidates))

    def improve(estimate: Estimate, start: Point | None) -> Estimate | None:
        if start is None:
            return None
        rival = estimate.log_evidence + log_prior(estimate.point.free) - log_prior(start.free)
        refit = ascend(problem, start, rival=rival)
        return refit if refit.log_evidence > rival else None

    for remaining in reversed(range(_MAX_ROUNDS)):
        point = estimate.point
        wide = expand(problem, with_free(problem, point, point.free | candidates))
        proposals, se, probability = _survey(problem, wide, point.free, log_odds)
        starts = (restrict(problem, wide, free) for free in (proposals if remaining else ()))
        better = next(filter(None, (improve(estimate, start) for start in starts)), None)
        if better is None:
            break
        estimate = better
    return Selection(estimate, se, probability)


def _survey(
    problem: Problem, wide: Estimate, current: Bools, log_odds: float
) -> tuple[list[Bools], Floats, Floats]:
    """Walk over structures, adding or dropping one candidate a step.

    The walk never stays put, so each visit is weighted by how long a Metropolis chain would have
    stayed. Its seed is fixed: the structure must not depend on the user's.

    Returns
    -------
    proposals
        Structures predicted to beat the `current` one: the best seen, then ones nearer to it.
    se, probability
        See `Selection`.
    """
    layout, free = problem.layout, wide.point.free
    walk = _Walk(wide, (wide.point.vector - layout.mean)[free], current[free])
    optional = np.flatnonzero(layout.candidates[free])
    bonus = log_odds - np.log(layout.prior_sd[free][optional])
    if_added = np.where(walk.included, 0, 1 / np.abs(np.diag(walk.table)[:-1]))
    generator = np.random.default_rng(0)
    squares, presence = np.zeros((2, free.sum()))
    height, total, improvements = 0.0, 0.0, [(1e-6, current[free])]
    for uniform in generator.random(_SURVEY_STEPS):
        gains = walk.gains(optional, bonus)
        rates = np.cumsum(np.exp(np.clip(gains, -200, 0)))
        squares += walk.squared_errors() / rates[-1]
        presence += walk.included / rates[-1]
        total += 1 / rates[-1]
        choice = int(np.searchsorted(rates, uniform * rates[-1]))
        walk.flip(optional[choice])
        if (height := height + gains[choice]) > improvements[-1][0] + 1e-6:
            improvements.append((height, walk.included.copy()))

    se, probability = np.full((2, free.size), np.nan)
    se[free] = np.sqrt(np.maximum(squares / total, if_added))
    probability[layout.candidates] = presence[optional] / total
    proposals, rank = [], len(improvements) - 1
    while rank:
        proposals.append(free.copy())
        proposals[-1][free] = improvements[rank][1]
        rank //= 2
    return proposals, se, probability


class _Walk:
    """A Gaussian posterior in which entries can be switched on and off by the sweep operator.

    The diagonal of `table` holds minus the variance of an included entry and its last column the
    mean; for an excluded entry they hold the precision and the pull that it would have.
    """

    def __init__(self, estimate: Estimate, values: Floats, included: Bools) -> None:
        pull = (estimate.gradient + estimate.information @ values)[:, None]
        self.table = np.block([[estimate.information, pull], [pull.T, np.zeros((1, 1))]])
        self.included = np.zeros(values.size, bool)
        self._values = values
        for index in np.flatnonzero(included):
            self.flip(int(index))

    def flip(self, index: int) -> None:
        """Include an excluded entry, or the reverse."""
        pivot, column = self.table[index, index], self.table[index].copy()
        self.table -= np.outer(column, column / pivot)
        self.table[index] = self.table[:, index] = column / abs(pivot)
        self.table[index, index] = -1 / pivot
        self.included[index] = not self.included[index]

    def gains(self, indices: Ints, bonus: Floats) -> Floats:
        """Return the change of log evidence from flipping each; `bonus` is paid on inclusion."""
        pivots, pulls = self.table[indices, indices], self.table[indices, -1]
        return 0.5 * (pulls**2 / pivots - np.log(np.abs(pivots))) + np.sign(pivots) * bonus

    def squared_errors(self) -> Floats:
        """Return the mean squared distance of each entry from the value it started with."""
        means, variances = self.table[:-1, -1], -np.diag(self.table)[:-1]
        return np.where(self.included, (means - self._values) ** 2 + variances, self._values**2)
