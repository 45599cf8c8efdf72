"""The delay of a run's responses, learnt from the series that respond most.

Choosing the best of many delays is a selection, which would raise the false positives of a run
with no response. So a delay is taken only where the response is beyond doubt, and fits clearly
better than with none.
"""

from collections.abc import Callable

import numpy as np
from scipy import special

from bidsapp.activity.cleaning import MIN_DEGREES_OF_FREEDOM
from bidsapp.activity.task.noise import whiten
from bidsapp.activity.task.problem import Problem, pose_problem
from bidsapp.core.arrays import Bools, Floats
from bidsapp.core.linalg import orthonormalise, remove, unit_length

LONGEST_DELAY = 8.0
_DELAYS = np.array(sorted(np.arange(-LONGEST_DELAY, LONGEST_DELAY + 0.1, 0.5), key=abs))
_RESPONSIVE_SHARE = 0.02
# Or a third of a small atlas: one region with a response of its own shape is no mistiming.
_FEWEST_RESPONSIVE = 5
# The responsive series must on average pass this p, and gain this deviance over no delay.
_CLEAR_RESPONSE = 1e-4
_CLEAR_GAIN = 6.0
# In a periodic design, half a period's delay turns the response upside down and fits as well.
_INVERTED = -0.75


def learn_delay(
    series: Floats,
    regressors: Callable[[float], Floats],
    *,
    sample_mask: Bools | None = None,
    confounds: Floats | None = None,
    t_r: float | None = None,
) -> float:
    """Return by how many seconds the responses come later than expected; 0 unless that is clear.

    Parameters
    ----------
    series, sample_mask, confounds, t_r
        As in `fit_response`.
    regressors
        Gives the expected responses, (volumes, columns), for a delay in seconds.

    Returns
    -------
    float
        A multiple of 0.5 between -8 and 8.

    Examples
    --------
    >>> def bumps(delay):
    ...     return np.exp(-(((2.0 * np.arange(200) - delay) % 40 - 20) ** 2) / 20)[:, None]
    >>> noise = np.random.default_rng(0).standard_normal((200, 30))
    >>> learn_delay(noise + 5 * bumps(3), bumps), learn_delay(noise, bumps)
    (3.0, 0.0)
    """
    expected = np.asarray(regressors(0.0), np.float64)
    problem = pose_problem(series, expected, sample_mask, confounds, t_r)
    basis, no_contrasts, _ = problem.extend_basis(expected, np.empty((0, expected.shape[1])))
    rank, df = basis.shape[1] - problem.nuisance.shape[1], problem.count_freedom(basis)
    if not rank or df < MIN_DEGREES_OF_FREEDOM:
        return 0.0
    _, log_reml, prior = problem.survey(basis, no_contrasts)
    models = np.argmax(log_reml + np.log(prior)[:, None], axis=0)

    designs = np.array([unit_length(problem.thin(regressors(delay))) for delay in _DELAYS])
    deviances = np.hstack(
        [df * _gain(problem, model, models == model, designs) for model in np.unique(models)]
    )
    fewest = min(-(-models.size // 3), _FEWEST_RESPONSIVE)
    n_responsive = max(fewest, round(_RESPONSIVE_SHARE * models.size))
    scores = np.sort(deviances)[:, -n_responsive:].mean(axis=1)
    scores[_find_inverted(designs, problem.nuisance)] = 0
    clear = scores.max() > max(special.chdtri(rank, _CLEAR_RESPONSE), scores[0] + _CLEAR_GAIN)
    return float(_DELAYS[scores.argmax()]) if clear else 0.0


def _gain(problem: Problem, model: int, chosen: Bools, designs: Floats) -> Floats:
    """Return log(SS without / SS with each design), (delays, chosen), under one noise model."""
    steps = problem.filters[model]
    nuisance = orthonormalise(unit_length(whiten(problem.nuisance, steps)))
    values = problem.regress(problem.sample[:, chosen], problem.nuisance).values
    series = unit_length(remove(whiten(values.astype(np.float64), steps), nuisance))
    columns = remove(whiten(np.ascontiguousarray(np.hstack(list(designs))), steps), nuisance)
    white = columns.T.reshape(len(designs), -1, len(columns))
    sizes, directions = np.linalg.eigh(white @ white.mT)
    projections = directions.mT @ (white @ series)
    explained = np.einsum("dk,dkv->dv", 1 / np.where(sizes > 1e-6, sizes, np.inf), projections**2)
    return -np.log1p(-np.minimum(explained, 1 - 1e-12))


def _find_inverted(designs: Floats, nuisance: Floats) -> Bools:
    """Mark the delays whose design is the negative of that of a shorter delay."""
    flat = unit_length(np.column_stack([remove(design, nuisance).ravel() for design in designs]))
    return np.asarray((np.tril(flat.T @ flat) < _INVERTED).any(axis=1))
