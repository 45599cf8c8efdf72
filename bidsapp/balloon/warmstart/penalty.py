"""The paper's L1 penalty on connections, and its choice by validation.

A penalty is in nats per unit of weight. The paper's λ is that times σ/A, so its 0.01 is 10 here.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from bidsapp.balloon.warmstart.scoring import Point, Problem, evaluate, expand, move_to
from bidsapp.core.arrays import Floats

PENALTIES = (0.0, 2.0, 5.0, 10.0, 20.0, 50.0, 100.0)
_FOLDS = 5


def soft_threshold(values: Floats, threshold: Floats | float) -> Floats:
    """Move values towards zero, and no further.

    >>> soft_threshold(np.array([-3.0, 0.5]), 1.0).tolist()
    [-2.0, 0.0]
    """
    return values - np.clip(values, -threshold, threshold)


def penalty_path(problem: Problem, point: Point, penalties: Sequence[float]) -> list[Point]:
    """Return the mode under each penalty, by proximal Gauss-Newton steps from the one before."""
    path = []
    for penalty in penalties:
        point = _penalised_mode(problem, point, penalty * problem.layout.mask("connections"))
        path.append(point)
    return path


def validated_penalty(problem: Problem, point: Point) -> float:
    """Return the penalty that best predicts held-out volumes, leaving out every fifth in turn."""
    recording, scores = problem.recording, np.zeros(len(PENALTIES))
    for fold in range(_FOLDS):
        kept = recording.kept & (np.cumsum(recording.kept) % _FOLDS != fold)
        training = replace(problem, recording=replace(recording, kept=kept))
        start = evaluate(training, point.vector, point.free, point.filtered.drift)
        for index, fitted in enumerate(penalty_path(training, start, PENALTIES) if start else ()):
            whole = move_to(problem, fitted, fitted.vector, fitted.free)
            both = whole.filtered.log_likelihood if whole else -np.inf
            scores[index] += both - fitted.filtered.log_likelihood
    return PENALTIES[int(np.argmax(scores))]


def _penalised_mode(problem: Problem, point: Point, penalties: Floats) -> Point:
    free = point.free

    def height(each: Point | None) -> float:
        if each is None:
            return -np.inf
        return each.log_posterior - float(penalties[free] @ np.abs(each.vector[free]))

    for _ in range(30):
        estimate = expand(problem, point)
        step = np.zeros(free.size)
        step[free] = _lasso_step(
            estimate.information, estimate.gradient, point.vector[free], penalties[free]
        )
        trials = (move_to(problem, point, point.vector + step / 2**n, free) for n in range(8))
        better = next((each for each in trials if height(each) > height(point) + 1e-4), None)
        if better is None:
            break
        point = better
    return point


def _lasso_step(information: Floats, gradient: Floats, values: Floats, penalties: Floats) -> Floats:
    """Maximise the penalised quadratic model by coordinate ascent."""
    step = np.zeros(values.size)
    for _ in range(1000):
        before = step.copy()
        for j, curvature in enumerate(np.diag(information)):
            best = values[j] + step[j] + (gradient[j] - information[j] @ step) / curvature
            step[j] = soft_threshold(best, penalties[j] / curvature) - values[j]
        if np.allclose(step, before, rtol=0, atol=1e-6):
            break
    return step
