"""A run's series and nuisance, set up for fits under the noise models."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bidsapp.activity.cleaning import looks_low_passed, plan_cleaning, z_score
from bidsapp.activity.task.gls import Bank, Solver, build_solver
from bidsapp.activity.task.mixture import learn_prior
from bidsapp.activity.task.noise import MODELS, tabulate_filters
from bidsapp.core.arrays import Bools, Floats, Ints
from bidsapp.core.errors import UnusableValueError
from bidsapp.core.linalg import orthonormalise, remove, standardise, unit_length
from bidsapp.core.threads import pieces

PIECE_SIZE = 256
_SAMPLE_SIZE = 4096
# What cleaning leaves of a regressor of length 1 must exceed this to be told from the nuisance.
_LEAST_LENGTH = 1e-3
_UNSEEN_SHARE = 0.02
# A residual this far below a series' own size is the rounding error of single precision.
_ROUNDING = 1e-6
_THINNED_ROUGHNESS = 14.0
# Faster volumes are averaged up to this spacing, if that leaves enough degrees of freedom.
_POOLED_SECONDS, _POOLED_FREEDOM = 2.2, 60


@dataclass(frozen=True)
class Residuals:
    """A piece of the series after an ordinary fit.

    Attributes
    ----------
    values
        (volumes, series) float32 with mean square 1; all 0 where a series is not `usable`.
    coefficients
        (rank, series): of the basis, in units of `scale`.
    mean, sd, scale
        (series,): the mean and SD of the kept volumes, and the RMS of the residuals.
    """

    values: Floats
    coefficients: Floats
    mean: Floats
    sd: Floats
    scale: Floats
    usable: Bools


@dataclass(frozen=True)
class Pool:
    """Means of `size` volumes in a row, over those that are `kept`.

    At a short repetition time most of the spectrum holds only breathing and pulse. A noise model
    would bend to fit those, and misjudge the slow noise on which the test depends.
    """

    size: int
    kept: Bools

    @cached_property
    def members(self) -> list[Ints]:
        """The kept volumes of each mean; none where they are under half."""
        every = np.arange(self.kept.size)
        found = (every[part][self.kept[part]] for part in pieces(every.size, self.size))
        return [rows if 2 * rows.size >= self.size else rows[:0] for rows in found]

    def average(self, values: Floats) -> Floats:
        """Turn (volumes, columns) into (means, columns), with 0 where a mean has no volume."""
        if self.size == 1:
            return values
        means = np.zeros((len(self.members), values.shape[1]), np.result_type(values, np.float32))
        with np.errstate(invalid="ignore"):
            for mean, rows in zip(means, self.members, strict=True):
                mean[:] = values[rows].sum(axis=0, dtype=np.float64) / max(rows.size, 1)
        return means


@dataclass(frozen=True)
class Problem:
    """Every `stride`-th mean of a run's `pool`, of which some are `kept`.

    Attributes
    ----------
    series
        (volumes, series), a view of the input unless volumes are pooled.
    nuisance
        (volumes, rank): an orthonormal basis of the constant and the confounds.
    """

    series: Floats
    kept: Bools
    nuisance: Floats
    stride: int
    pool: Pool

    @cached_property
    def filters(self) -> Floats:
        """(models, volumes, 5): the filter of each noise model."""
        return tabulate_filters(MODELS, self.kept)

    @cached_property
    def sample(self) -> Floats:
        """(volumes, series): all usable series of a small input, a fixed draw of a large one."""
        order = np.random.default_rng(0).permutation(self.series.shape[1])
        parts, count = [], 0
        for piece in pieces(order.size, _SAMPLE_SIZE):
            some = np.take(self.series, np.sort(order[piece]), axis=1)
            parts.append(some[:, self.regress(some, self.nuisance).usable])
            if (count := count + parts[-1].shape[1]) >= _SAMPLE_SIZE / 2:
                break
        return np.hstack(parts)

    def thin(self, columns: Floats) -> Floats:
        """Return the rows of (input volumes, columns) that this problem has; 0 where censored."""
        rows = self.pool.average(columns)[:: self.stride]
        return np.ascontiguousarray(np.where(self.kept[:, None], rows, 0.0))

    def extend_basis(self, regressors: Floats, weights: Floats) -> tuple[Floats, Floats, Bools]:
        """Add regressors, (input volumes, k), to the nuisance.

        Return the orthonormal basis, the contrasts `weights`, (contrasts, k), in terms of it, and
        whether each can be estimated: it cannot if it has a part that the basis does not see.
        """
        columns = self.thin(regressors)
        lengths = np.linalg.norm(columns, axis=0)
        left, sizes, right = np.linalg.svd(
            remove(unit_length(columns), self.nuisance), full_matrices=False
        )
        seen = sizes > _LEAST_LENGTH
        scaled = weights / np.where(lengths > 0, lengths, 1.0)
        loadings = scaled @ right[seen].T
        unseen = np.linalg.norm(scaled - loadings @ right[seen], axis=1)
        estimable = unseen < _UNSEEN_SHARE * np.linalg.norm(scaled, axis=1)
        contrasts = np.pad(loadings / sizes[seen], ((0, 0), (self.nuisance.shape[1], 0)))
        return np.ascontiguousarray(np.hstack([self.nuisance, left[:, seen]])), contrasts, estimable

    def count_freedom(self, basis: Floats) -> int:
        """Return the degrees of freedom that a basis leaves."""
        return int(self.kept.sum()) - basis.shape[1]

    def regress(self, piece: Floats, basis: Floats) -> Residuals:
        """Fit (volumes, series) by ordinary least squares."""
        scores, _, mean, sd = z_score(piece, np.flatnonzero(self.kept), np.float32)
        values = np.zeros(piece.shape, np.float32)
        values[self.kept] = scores
        single = basis.astype(np.float32)
        coefficients = single.T @ values
        values -= single @ coefficients
        left = np.sqrt(np.einsum("tv,tv->v", values, values) / len(scores))
        usable = left * sd > _ROUNDING * (sd + np.abs(mean) / 10)
        factor = usable / np.where(usable, left, 1)
        values *= factor
        return Residuals(values, coefficients * factor, mean, sd, left * sd, usable)

    def survey(self, basis: Floats, contrasts: Floats) -> tuple[list[Solver], Floats, Floats]:
        """Fit the sample under all models: return their solvers, its log ReML, and their prior."""
        solvers = [build_solver(steps, basis, contrasts) for steps in self.filters]
        bank = Bank(solvers, self.count_freedom(basis))
        parts = pieces(self.sample.shape[1], PIECE_SIZE)
        fits = (self.regress(self.sample[:, part], basis) for part in parts)
        log_reml = np.hstack([bank.weigh(fit.values)[1] for fit in fits])
        return solvers, log_reml, learn_prior(log_reml)


def pose_problem(
    series: Floats,
    regressors: Floats,
    sample_mask: Bools | None,
    confounds: Floats | None,
    t_r: float | None,
) -> Problem:
    """Check a run's arrays, and thin its volumes if a low-pass filter has made them redundant.

    No noise model fits a spectrum with an empty band. Taking volumes further apart closes that
    band, and loses little that the filter has left.
    """
    series = np.asarray(series)
    indices = plan_cleaning(series, sample_mask, confounds, standardize=True).kept
    n_volumes = len(series)
    if regressors.ndim != 2 or len(regressors) != n_volumes or not np.isfinite(regressors).all():
        raise UnusableValueError(
            f"regressors must be finite, and of shape ({n_volumes}, columns), not "
            f"{regressors.shape}."
        )
    kept = np.isin(np.arange(n_volumes), indices)
    columns: Floats = (
        np.empty((n_volumes, 0)) if confounds is None else np.asarray(confounds, float)
    )
    room = indices.size // (_POOLED_FREEDOM + regressors.shape[1] + columns.shape[1])
    pool = Pool(max(min(int(_POOLED_SECONDS / t_r), room), 1) if t_r else 1, kept)
    series, regressors, columns = map(pool.average, (series, regressors, columns))
    kept = np.array([rows.size > 0 for rows in pool.members])
    indices = np.flatnonzero(kept)

    def pose(stride: int, nuisance: Floats) -> Problem:
        rows = kept[::stride].copy()
        varying = standardise(nuisance[::stride][rows])
        vectors = orthonormalise(unit_length(np.column_stack([np.ones(rows.sum()), varying])))
        basis = np.zeros((rows.size, vectors.shape[1]))
        basis[rows] = vectors
        return Problem(series[::stride], rows, basis, stride, pool)

    whole = pose(1, columns)
    if not whole.sample.size:
        raise UnusableValueError("No series is finite and varying over the kept volumes.")
    # Confounds are not taken out here, as unfiltered ones would put fast variation back.
    noise = whole.regress(
        whole.sample[:, :: whole.sample.shape[1] // PIECE_SIZE + 1], pose(1, regressors).nuisance
    ).values
    if not looks_low_passed(noise[kept], indices):
        return whole
    stride = 2
    while looks_low_passed(
        noise[::stride][kept[::stride]], np.flatnonzero(kept[::stride]), _THINNED_ROUGHNESS
    ):
        stride += 1
    return pose(stride, columns) if kept[::stride].any() else whole
