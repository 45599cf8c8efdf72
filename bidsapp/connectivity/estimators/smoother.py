"""The exact smoother of one row, at a cost set by the coefficients that drift.

A coefficient is its level plus, if it drifts, an autoregressive walk around zero. Only the walks
need a Kalman filter. Running that filter on the predictors as well as on the target turns the
levels into one ridge regression, which BLAS solves.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from bidsapp.connectivity.estimators.edge import PERSISTENCE, START, STEP
from bidsapp.core.arrays import Floats, Ints
from bidsapp.core.errors import UnusableValueError
from bidsapp.jit import kernel


@dataclass(frozen=True)
class RowPosterior:
    """The posterior of one row's coefficients.

    Attributes
    ----------
    mean : array of shape (volumes, sources)
    level, level_variance : arrays of shape (sources,)
        The mean and variance of the levels.
    degrees_of_freedom : float
        The trace of the matrix that maps the target to its fitted values.
    """

    mean: Floats
    level: Floats
    level_variance: Floats
    degrees_of_freedom: float
    _drifting: Ints
    _covariance_root: Floats
    _walks: Floats
    _walk_variance: Floats

    def variance(self) -> Floats:
        """Return the variance of every coefficient, of shape (volumes, sources)."""
        variance = np.tile(self.level_variance, (len(self.mean), 1))
        root = self._covariance_root
        for index, source in enumerate(self._drifting):
            from_levels = root[source] - self._walks[index, :, :-1] @ root
            variance[:, source] = self._walk_variance[index] + np.sum(from_levels**2, axis=1)
        return variance


def smooth_row(
    sources: Floats, values: Floats, level_prior: Floats, drift: Floats, noise: float
) -> RowPosterior:
    """Smooth ``values[t] = sources[t] @ a[t] + noise``, where `a` is a level plus a drift.

    Parameters
    ----------
    sources : array of shape (volumes, sources)
    values : array of shape (volumes,)
    level_prior : array of shape (sources,)
        The prior variance of each level, whose prior mean is zero.
    drift : array of shape (sources, 3)
        How each coefficient drifts, in the form of `edge.DRIFTS`.
    noise : float
        The variance of the noise.
    """
    drifting = np.flatnonzero(drift[:, STEP])
    columns = np.column_stack([sources, values])
    loadings = np.ascontiguousarray(sources[:, drifting])
    innovations, spreads, gains, covariances = _filter(columns, loadings, drift[drifting], noise)
    walks, walk_variance, walk_freedom = _smooth(
        innovations, spreads, gains, covariances, loadings, drift[drifting], noise
    )

    gram = innovations.T @ innovations
    levels, level_variance, root = _solve_levels(gram[:-1, :-1], gram[-1, :-1], level_prior)
    mean = np.tile(levels, (len(values), 1))
    mean[:, drifting] += (walks @ np.append(-levels, 1.0)).T
    unexplained = sources - np.einsum("tk,ktj->tj", loadings, walks[:, :, :-1])
    freedom = float(walk_freedom + np.sum((unexplained @ root) ** 2) / noise)
    return RowPosterior(mean, levels, level_variance, freedom, drifting, root, walks, walk_variance)


def constant_row(
    gram: Floats, moment: Floats, level_prior: Floats, noise: float, n_volumes: int
) -> RowPosterior:
    """Return `smooth_row` without drift, from ``sources.T @ sources`` and ``values @ sources``."""
    levels, level_variance, root = _solve_levels(gram / noise, moment / noise, level_prior)
    mean = np.broadcast_to(levels, (n_volumes, len(levels)))
    freedom = float(np.sum(1.0 - level_variance / level_prior))
    none = np.empty(0)
    return RowPosterior(mean, levels, level_variance, freedom, none.astype(int), root, none, none)


def _solve_levels(precision: Floats, pull: Floats, prior: Floats) -> tuple[Floats, Floats, Floats]:
    """Return the levels' means and variances, and a triangular root of their covariance."""
    factor, failed = lapack.dpotrf((precision + np.diag(1.0 / prior)).T, overwrite_a=True)
    if failed:
        raise UnusableValueError("The regions are too nearly collinear to be told apart.")
    root = lapack.dtrtri(factor, overwrite_c=True)[0]
    return root @ (pull @ root), np.einsum("ij,ij->i", root, root), root


@kernel(fastmath={"contract"})
def _filter(
    columns: Floats, loadings: Floats, drift: Floats, noise: float
) -> tuple[Floats, Floats, Floats, Floats]:
    """Filter every column as if the walks had produced it.

    Returns the standardised innovations, their SDs, the gains and the predicted covariances.
    """
    n_volumes, n_columns = columns.shape
    k = len(drift)
    innovations, spreads = columns.copy(), np.zeros(n_volumes)
    gains, covariances = np.zeros((n_volumes, k)), np.zeros((n_volumes + 1, k, k))
    state, persistence = np.zeros((k, n_columns)), drift[:, PERSISTENCE]
    for i in range(k):
        covariances[0, i, i] = drift[i, START]
    for t in range(n_volumes):
        z, p, gain, v = loadings[t], covariances[t], gains[t], innovations[t]
        f = noise
        for i in range(k):
            for j in range(k):
                gain[i] += p[i, j] * z[j]
            f += z[i] * gain[i]
            _add_multiple(v, -z[i], state[i])
        for i in range(k):
            for j in range(k):
                filtered = p[i, j] - gain[i] * gain[j] / f
                covariances[t + 1, i, j] = persistence[i] * persistence[j] * filtered
            covariances[t + 1, i, i] += drift[i, STEP]
        for i in range(k):
            gain[i] /= f
            _add_multiple(state[i], gain[i], v)
            _multiply(state[i], persistence[i])
        spreads[t] = np.sqrt(f)
        _multiply(v, 1.0 / spreads[t])
    return innovations, spreads, gains, covariances


@kernel(fastmath={"contract"})
def _smooth(
    innovations: Floats,
    spreads: Floats,
    gains: Floats,
    covariances: Floats,
    loadings: Floats,
    drift: Floats,
    noise: float,
) -> tuple[Floats, Floats, float]:
    """Run the disturbance smoother backwards, which inverts no covariance.

    Returns the walks fitted to each column (walks, volumes, columns), their variance
    (walks, volumes) and their degrees of freedom.
    """
    n_volumes, n_columns = innovations.shape
    k = len(drift)
    walks, variance = np.zeros((k, n_volumes, n_columns)), np.zeros((k, n_volumes))
    r, n, u, n_gain = np.zeros((k, n_columns)), np.zeros((k, k)), np.zeros(n_columns), np.zeros(k)
    persistence, freedom = drift[:, PERSISTENCE], 0.0
    for t in range(n_volumes - 1, -1, -1):
        z, p, gain = loadings[t], covariances[t], gains[t]
        u[:] = 0.0
        _add_multiple(u, 1.0 / spreads[t], innovations[t])
        d = 1.0 / spreads[t] ** 2
        for i in range(k):
            _multiply(r[i], persistence[i])
            for j in range(k):
                n[i, j] *= persistence[i] * persistence[j]
            _add_multiple(u, -gain[i], r[i])
            n_gain[i] = _dot(n[i], gain)
        d += _dot(gain, n_gain)
        freedom += 1.0 - noise * d
        for i in range(k):
            _add_multiple(r[i], z[i], u)
            _add_multiple(walks[i, t], drift[i, STEP if t else START], r[i])
            for j in range(k):
                n[i, j] += d * z[i] * z[j] - z[i] * n_gain[j] - n_gain[i] * z[j]
        for i in range(k):
            variance[i, t] = p[i, i]
            for j in range(k):
                variance[i, t] -= p[i, j] * _dot(n[j], p[i])
    for i in range(k):
        for t in range(1, n_volumes):
            _add_multiple(walks[i, t], persistence[i], walks[i, t - 1])
    return walks, variance, freedom


@kernel(fastmath={"contract"}, forceinline=True)
def _add_multiple(total: Floats, factor: float, term: Floats) -> None:
    for i in range(len(total)):
        total[i] += factor * term[i]


@kernel(fastmath={"contract"}, forceinline=True)
def _multiply(values: Floats, factor: float) -> None:
    for i in range(len(values)):
        values[i] *= factor


@kernel(fastmath={"contract"}, forceinline=True)
def _dot(left: Floats, right: Floats) -> float:
    total = 0.0
    for i in range(len(left)):
        total += left[i] * right[i]
    return total
