"""The test of task responses in every series of a run."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtr

from bidsapp.activity.cleaning import MIN_DEGREES_OF_FREEDOM
from bidsapp.activity.task.gls import Bank
from bidsapp.activity.task.mixture import (
    mix_joint_test,
    mix_tests,
    normalise_weights,
    tabulate_joint_tails,
    tabulate_tails,
)
from bidsapp.activity.task.problem import PIECE_SIZE, Problem, pose_problem
from bidsapp.core.arrays import Bools, Floats, Ints
from bidsapp.core.errors import UnusableValueError
from bidsapp.core.linalg import orthonormalise, unit_length
from bidsapp.core.threads import map_threads, pieces
from bidsapp.stats.fdr import benjamini_hochberg

# A large input is fitted under the models that its sample needs most, and every so many others.
_N_COMMON_MODELS = 28
_SPARE_MODEL_STEP = 7
_INTENSITY_SDS = 4.0
_MOST_JOINT = 24  # beyond this many conditions their joint test has little power, and is slow


@dataclass(frozen=True)
class ResponseTest:
    """One contrast. Every array is (series,), and NaN where there is no result.

    Attributes
    ----------
    effect, variance
        The posterior mean and variance of the contrast.
    z
        The normal quantile of the posterior probability that it is positive.
    reason
        Why it could not be estimated in any series, or None.
    """

    effect: Floats
    variance: Floats
    z: Floats
    reason: str | None = None

    @cached_property
    def p(self) -> Floats:
        """The two-sided p value."""
        return 2 * ndtr(-np.abs(self.z))

    @cached_property
    def q(self) -> Floats:
        """The least false discovery rate over the series at which each is found."""
        return benjamini_hochberg(self.p)


@dataclass(frozen=True)
class ResponseFit:
    """The task responses of a run.

    Attributes
    ----------
    tests
        By the contrast's name.
    in_percent
        Whether effects are percent of each series' mean, as they are for intensities. Otherwise
        they have the units of the series.
    degrees_of_freedom
        The volumes that were used, or their means, less the rank of the design.
    warnings
        What the user should know.
    joint
        (series,): the one-sided z of the F test of `joint`, if it had two independent rows.
    """

    tests: Mapping[str, ResponseTest]
    in_percent: bool
    degrees_of_freedom: int
    warnings: tuple[str, ...]
    joint: Floats | None = None


def fit_response(
    series: Floats,
    regressors: Floats,
    contrasts: Mapping[str, ArrayLike],
    *,
    joint: ArrayLike | None = None,
    sample_mask: Bools | None = None,
    confounds: Floats | None = None,
    t_r: float | None = None,
    n_threads: int = 1,
) -> ResponseFit:
    """Test contrasts of the responses in every voxel or region, allowing for slow noise.

    Give all series of a run at once: they tell each other what the noise is like.

    Parameters
    ----------
    series
        (volumes, series), uncleaned. It is neither changed nor copied whole.
    regressors
        (volumes, columns): the expected responses, as from `bidsapp.signals.build_task_model`.
        They may depend on each other.
    contrasts
        By name, a weight for each column.
    joint
        (rows, columns): contrasts to test together, for whether any of them is not 0.
    sample_mask
        (volumes,), True where a volume is kept.
    confounds
        (volumes, columns) of no interest, such as drift cosines and motion. A constant is added.
    t_r
        Seconds between volumes. Give it if it is 1.1 or less: volumes are then averaged up to
        2.2 s, without which breathing makes the test too liberal.
    n_threads
        Changes no number.

    Returns
    -------
    ResponseFit
        The effect, its variance and z for each contrast, or the reason why there are none.

    Examples
    --------
    >>> blocks = (np.arange(200) % 20 < 10)[:, None] - 0.5
    >>> series = 1000 + 5 * np.random.default_rng(0).standard_normal((200, 3))
    >>> series[:, :1] += 20 * blocks
    >>> test = fit_response(series, blocks, {"task": [1]}).tests["task"]
    >>> round(float(test.effect[0])), (test.q < 0.01).tolist()
    (2, [True, False, False])
    """
    regressors = np.asarray(regressors, np.float64)
    problem = pose_problem(series, regressors, sample_mask, confounds, t_r)
    weights = _stack_weights(contrasts, regressors.shape[1])
    basis, rows, estimable = problem.extend_basis(regressors, weights)
    df = problem.count_freedom(basis)
    reason = (
        "Over the kept volumes, its response cannot be told apart from those of the other "
        "conditions, the drifts and the confounds."
    )
    if df < MIN_DEGREES_OF_FREEDOM:
        estimable[:] = False
        reason = (
            f"{problem.kept.sum()} volumes less {basis.shape[1]} regressors leave fewer than the "
            f"{MIN_DEGREES_OF_FREEDOM} degrees of freedom that the test needs."
        )
    sample = problem.regress(problem.sample, problem.nuisance)
    in_percent = bool(np.mean(sample.mean > _INTENSITY_SDS * sample.sd) > 0.5)
    results, z_joint = np.full((3, len(weights), problem.series.shape[1]), np.nan), None
    if estimable.any():
        together = _span_rows(problem, regressors, joint, basis.shape[1])
        found = _fit(problem, basis, rows[estimable], together, in_percent, n_threads)
        results[:, estimable], z_joint = found
    tests = {
        name: ResponseTest(effect, variance, z, None if estimable[row] else reason)
        for row, (name, effect, variance, z) in enumerate(zip(contrasts, *results, strict=True))
    }
    thinned = (
        f"The series look low-pass filtered, so the response was tested on one volume in "
        f"{problem.stride * problem.pool.size}. Effects of brief events come out too small; "
        "prefer unfiltered data."
    )
    return ResponseFit(tests, in_percent, df, (thinned,) if problem.stride > 1 else (), z_joint)


def _stack_weights(contrasts: Mapping[str, ArrayLike], n_columns: int) -> Floats:
    rows = [np.asarray(weights, np.float64) for weights in contrasts.values()]
    for name, row in zip(contrasts, rows, strict=True):
        if row.shape != (n_columns,) or not np.isfinite(row).all() or not row.any():
            raise UnusableValueError(
                f"The contrast {name} must hold {n_columns} finite weights, one for each "
                "regressor, that are not all 0."
            )
    return np.reshape(rows, (len(rows), n_columns))


def _span_rows(problem: Problem, regressors: Floats, joint: ArrayLike | None, rank: int) -> Floats:
    """Return independent rows, in terms of the basis, that span the estimable joint contrasts."""
    if joint is not None:
        weights = _stack_weights(
            {f"joint[{k}]": row for k, row in enumerate(np.asarray(joint))}, regressors.shape[1]
        )
        _, rows, estimable = problem.extend_basis(regressors, weights)
        rows = orthonormalise(unit_length(rows[estimable].T)).T
        if 1 < len(rows) <= _MOST_JOINT:
            return rows
    return np.empty((0, rank))


def _fit(
    problem: Problem,
    basis: Floats,
    contrasts: Floats,
    joint: Floats,
    in_percent: bool,
    n_threads: int,
) -> tuple[Floats, Floats | None]:
    """Return the effects, their variances and z, as (3, contrasts, series), and the joint z."""
    n, rows = len(contrasts), np.vstack([contrasts, joint])
    solvers, _, prior = problem.survey(basis, rows)
    n_series, df = problem.series.shape[1], problem.count_freedom(basis)
    chosen = _choose_models(prior) if n_series > 2 * problem.sample.shape[1] else range(prior.size)
    bank, tails = Bank([solvers[model] for model in chosen], df), tabulate_tails(df)
    log_prior, rows = np.log(prior[chosen])[:, None], rows.astype(np.float32)
    variances = np.einsum("mcc->mc", bank.covariances[:, :n, :n])
    whiteners = np.linalg.inv(np.linalg.cholesky(bank.covariances[:, n:, n:])).astype(np.float32)
    joint_tails = tabulate_joint_tails(max(len(joint), 1), df)
    results, z_joint = np.empty((3, n, n_series)), np.empty(n_series)

    def fit_piece(piece: slice) -> None:
        ordinary = problem.regress(problem.series[:, piece], basis)
        noise, log_reml = bank.weigh(ordinary.values)
        effects = rows @ ordinary.coefficients + bank.correct(ordinary.values)
        posterior = normalise_weights(log_prior + log_reml)
        mixed = mix_tests(posterior, effects[:, :n], noise, variances, df, tails)
        unit = ordinary.mean / 100 if in_percent else 1.0
        scale = ordinary.scale / np.where(ordinary.usable & (unit > 0), unit, np.nan)
        results[..., piece] = mixed * np.array([scale, scale**2, scale * 0 + 1])[:, None]
        if len(joint):
            white = whiteners @ effects[:, n:]
            z_joint[piece] = mix_joint_test(posterior[1], white, noise, joint_tails) + scale * 0

    map_threads(fit_piece, pieces(n_series, PIECE_SIZE), n_threads)
    return results, z_joint if len(joint) else None


def _choose_models(prior: Floats) -> Ints:
    common = np.argsort(-prior, kind="stable")[:_N_COMMON_MODELS]
    return np.union1d(common, np.arange(prior.size)[::-_SPARE_MODEL_STEP])
