"""Choosing by evidence what to estimate: baseline, haemodynamics, and which couplings exist."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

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
from bidsapp.core.arrays import Bools, Floats
from bidsapp.stats.reduction import Reduction

_SURVEY_STEPS = 1500
_MAX_ROUNDS = 12
_ROUGH = 0.01  # nats a parameter still to gain, at which a model can be compared
_HOPELESS = 15.0  # nats that a simpler model is predicted to lose, beyond which it is not fitted


@dataclass(frozen=True)
class Selection:
    """The chosen model, and the doubt about it at every position of the vector.

    Attributes
    ----------
    wide
        The same point with every candidate free, which no choice of structure has biased.
    se
        The posterior root mean square distance from the estimate, over all plausible structures.
        For a dropped coupling, at least the standard error that it would have if added.
    probability
        That a candidate coupling exists; NaN for anything else.
    """

    estimate: Estimate
    wide: Estimate
    se: Floats
    probability: Floats


def choose_model(
    problem: Problem, starts: Sequence[Point], haemodynamics: str, *, prune: bool
) -> Selection:
    """Fit the model and its simpler and richer variants; keep the one with the most evidence."""
    layout = problem.layout
    baseline, vessels = layout.mask("baseline"), layout.mask(*HAEMODYNAMIC)
    modes = (_climb(problem, with_free(problem, each, each.free | baseline)) for each in starts)
    estimate = max(modes, key=lambda each: each.point.log_posterior)
    if haemodynamics == "regional":
        estimate = _climb(
            problem, with_free(problem, estimate.point, estimate.point.free | vessels)
        )
    estimate = _toggle(problem, estimate, baseline)
    if haemodynamics == "auto":
        estimate = _toggle(problem, estimate, vessels)
    estimate = ascend(problem, estimate)
    if not (prune and layout.candidates.any()):
        return unpruned(estimate)
    selection = _prune(problem, estimate)
    # Shared noise and connections can stand in for each other, so each gets a search of its own.
    shared = layout.mask("shared_neuronal_noise", "shared_observation_noise") & layout.free
    if shared.any() and (start := _fix_block(problem, estimate, shared)):
        plain = _prune(problem, ascend(problem, expand(problem, start)))
        selection = _merge(problem, selection, plain)
    if haemodynamics == "auto":
        other = _toggle(problem, selection.estimate, vessels)
        if other is not selection.estimate:
            return _prune(problem, ascend(problem, other))
    return selection


def _climb(problem: Problem, start: Point, rival: float = -math.inf) -> Estimate:
    """Come close enough to a mode to compare its evidence."""
    return ascend(problem, expand(problem, start), rival=rival, tolerance=_ROUGH)


def unpruned(estimate: Estimate) -> Selection:
    """Return an estimate with the standard errors of its own structure."""
    se, probability = np.full((2, estimate.point.free.size), np.nan)
    se[estimate.point.free] = np.sqrt(np.diag(np.linalg.inv(estimate.information)))
    return Selection(estimate, estimate, se, probability)


def _toggle(problem: Problem, estimate: Estimate, block: Bools) -> Estimate:
    """Free a fixed block of parameters, or fix a free one, if that raises the evidence."""
    point = estimate.point
    if point.free[block].any():
        start = _fix_block(problem, estimate, block)
    else:
        start = with_free(problem, point, point.free | block)
    if start is None:
        return estimate
    rival = estimate.log_evidence + estimate.remaining
    other = _climb(problem, start, rival)
    return other if other.log_evidence + other.remaining > rival else estimate


def _fix_block(problem: Problem, estimate: Estimate, block: Bools) -> Point | None:
    """Return a start without a free block, unless the Savage-Dickey ratio calls that hopeless."""
    point, layout = estimate.point, problem.layout
    inside = block[point.free]
    precision = np.linalg.inv(np.linalg.inv(estimate.information)[np.ix_(inside, inside)])
    offset = (point.vector - layout.mean)[block]
    narrowing = (
        np.linalg.slogdet(precision)[1] - np.linalg.slogdet(layout.prior_precision(block))[1]
    )
    if (offset @ precision @ offset - narrowing) / 2 > _HOPELESS:
        return None
    return restrict(problem, estimate, point.free & ~block)


def _log_odds(problem: Problem) -> float:
    """Return the prior log odds that a candidate exists."""
    return -math.log(max(problem.recording.n_regions - 1, 1))


def _weigh(problem: Problem, estimate: Estimate) -> float:
    """Return a structure's log posterior probability, up to a constant."""
    kept = int(np.sum(estimate.point.free & problem.layout.candidates))
    return estimate.log_evidence + kept * _log_odds(problem)


def _merge(problem: Problem, *found: Selection) -> Selection:
    """Return the likelier of two searches, with errors and probabilities that count the other."""
    other, best = sorted(found, key=lambda each: _weigh(problem, each.estimate))
    share = 1 / (
        1 + math.exp(min(_weigh(problem, best.estimate) - _weigh(problem, other.estimate), 50))
    )
    distance = other.se**2 + (other.estimate.point.vector - best.estimate.point.vector) ** 2
    se = np.sqrt((1 - share) * best.se**2 + share * distance)
    probability = (1 - share) * best.probability + share * other.probability
    return replace(best, se=np.where(np.isnan(se), best.se, se), probability=probability)


def _prune(problem: Problem, estimate: Estimate) -> Selection:
    """Alternate between surveying structures on a quadratic model and refitting the best."""
    candidates, log_odds = problem.layout.candidates, _log_odds(problem)

    def log_prior(free: Bools) -> float:
        return log_odds * int(np.sum(free & candidates))

    def improve(estimate: Estimate, start: Point | None) -> Estimate | None:
        if start is None:
            return None
        rival = _weigh(problem, estimate) - log_prior(start.free)
        refit = ascend(problem, expand(problem, start), rival=rival)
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
    return Selection(estimate, wide, se, probability)


def _survey(
    problem: Problem, wide: Estimate, current: Bools, log_odds: float
) -> tuple[list[Bools], Floats, Floats]:
    """Walk over structures, adding or dropping one candidate a step.

    Returns
    -------
    proposals
        Structures predicted to beat the `current` one: the best seen, then ones nearer to it.
    se, probability
        See `Selection`.
    """
    layout, free = problem.layout, wide.point.free
    values = (wide.point.vector - layout.mean)[free]
    model = Reduction(wide.information, wide.gradient + wide.information @ values, current[free])
    optional = np.flatnonzero(layout.candidates[free])
    bonus = log_odds - np.log(layout.prior_sd[free][optional])
    if_added = model.variances_if_added
    squares, presence = np.zeros((2, free.sum()))
    total, improvements = 0.0, [(1e-6, current[free])]
    for weight, height in model.walk(optional, bonus, _SURVEY_STEPS):
        squares += weight * ((model.means - values) ** 2 + model.variances)
        presence += weight * model.included
        total += weight
        if height > improvements[-1][0] + 1e-6:
            improvements.append((height, model.included.copy()))

    se, probability = np.full((2, free.size), np.nan)
    se[free] = np.sqrt(np.maximum(squares / total, if_added))
    probability[layout.candidates] = presence[optional] / total
    proposals, rank = [], len(improvements) - 1
    while rank:
        proposals.append(free.copy())
        proposals[-1][free] = improvements[rank][1]
        rank //= 2
    return proposals, se, probability
