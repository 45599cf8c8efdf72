"""The exact smoother of one row, at a cost set by the coefficients that drift.

A coefficient is its level plus, if it drifts, an autoregressive walk around zero. With ``x[t]``
the sources and ``z[t]`` those among them whose coefficients drift::

    y[t]     = x[t] @ b + z[t] @ w[t] + noise      noise ~ N(0, H),  b ~ N(0, diag(B))
    w[t + 1] = T w[t] + step                       step ~ N(0, Q),   w[0] ~ N(0, P[0])

``T``, ``Q`` and ``P[0]`` are diagonal. Only the walks ``w`` need a Kalman filter. Its gains do not
depend on the data, so it is linear: run on ``y`` and on each column of ``x``, it gives
standardised innovations ``y*`` and ``X*`` with ``y* = X* b + N(0, I)``, a ridge regression::

    Var(b | y) = C = (X*' X* + diag(1 / B))^-1      E(b | y) = C X*' y*

The smoother is linear too. If it fits the walks ``W_y`` to ``y`` and ``W_x`` to the sources, then
``E(w | y) = W_y - W_x E(b | y)``.

The filter's steps are `_condition` and `_predict`; the smoother's are `_decay`, `_absorb` and
`_smooth_variance`. They are the recursions of Durbin and Koopman (2012, sections 4.4 and 4.5), as
statsmodels' ``KalmanSmoother`` has them, except that the gain ``K`` here leaves out the factor
``T``. The tests compare them with that class and with dense Gaussian conditioning.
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
        """Return the variance of every coefficient, of shape (volumes, sources).

        For a drifting coefficient j it is ``Var(w[j] | b, y) + g C g'``. Here ``g = e[j] - W_x[j]``
        is what a change of the levels does to it once its walk has adapted.
        """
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

    Returns
    -------
    RowPosterior

    Examples
    --------
    A level of prior variance 1, seen three times as 2 in unit noise, is shrunk to 3/4 of that:

    >>> row = smooth_row(np.ones((3, 1)), np.full(3, 2.0), np.ones(1), np.array([[0.0, 1, 0]]), 1.0)
    >>> row.level.tolist(), row.level_variance.tolist()
    ([1.5], [0.25])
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

    Returns the standardised innovations ``v / sqrt(F)``, their SDs ``sqrt(F)``, the gains ``K``
    and the predicted covariances ``P``, each for every volume.
    """
    n_volumes, n_columns = columns.shape
    k = len(drift)
    innovations, spreads = columns.copy(), np.zeros(n_volumes)
    gains, covariances = np.zeros((n_volumes, k)), np.zeros((n_volumes + 1, k, k))
    mean = np.zeros((k, n_columns))
    for i in range(k):
        covariances[0, i, i] = drift[i, START]
    for t in range(n_volumes):
        v, following = innovations[t], covariances[t + 1]
        f = _condition(loadings[t], noise, covariances[t], mean, v, gains[t], following)
        _predict(drift, mean, following)
        spreads[t] = np.sqrt(f)
        _multiply(v, 1.0 / spreads[t])
    return innovations, spreads, gains, covariances


@kernel(fastmath={"contract"}, forceinline=True)
def _condition(
    z: Floats, noise: float, p: Floats, mean: Floats, v: Floats, gain: Floats, filtered: Floats
) -> float:
    """Condition the walks ``N(m, P)`` on one volume, and return ``F``.

    `v` holds the volume's columns ``y`` on entry, and `gain` zeros::

        v = y - z m         the innovation, into `v`
        F = z P z' + H      its variance
        K = P z' / F        into `gain`
        m + K v             into `mean`
        P - K F K'          into `filtered`
    """
    k, f = len(z), noise
    for i in range(k):
        for j in range(k):
            gain[i] += p[i, j] * z[j]
        f += z[i] * gain[i]
        _add_multiple(v, -z[i], mean[i])
    for i in range(k):
        for j in range(k):
            filtered[i, j] = p[i, j] - gain[i] * gain[j] / f
    for i in range(k):
        gain[i] /= f
        _add_multiple(mean[i], gain[i], v)
    return f


@kernel(fastmath={"contract"}, forceinline=True)
def _predict(drift: Floats, mean: Floats, p: Floats) -> None:
    """Move the walks on by one volume, in place: ``m = T m`` and ``P = T P T' + Q``."""
    _decay(drift, mean, p)
    for i in range(len(drift)):
        p[i, i] += drift[i, STEP]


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

    ``r`` is the gradient of the log likelihood of the volumes from t on with respect to the
    predicted mean at t, and ``N`` its variance; both are zero after the last volume. The smoothed
    step into t is ``Q r``, so the walks are summed forwards afterwards::

        E(w[0] | y) = P[0] r[0]        E(w[t] | y) = T E(w[t - 1] | y) + Q r[t]

    Returns the walks fitted to each column (walks, volumes, columns), their variance
    (walks, volumes) and their degrees of freedom, the sum of the leverages ``1 - H D``.
    """
    n_volumes, n_columns = innovations.shape
    k = len(drift)
    walks, variance = np.zeros((k, n_volumes, n_columns)), np.zeros((k, n_volumes))
    r, n, u, n_gain = np.zeros((k, n_columns)), np.zeros((k, k)), np.zeros(n_columns), np.zeros(k)
    freedom = 0.0
    for t in range(n_volumes - 1, -1, -1):
        _decay(drift, r, n)  # back across a step: r = T' r and N = T' N T
        d = _absorb(loadings[t], gains[t], innovations[t], spreads[t], r, n, u, n_gain)
        freedom += 1.0 - noise * d
        for i in range(k):
            _add_multiple(walks[i, t], drift[i, STEP if t else START], r[i])
            variance[i, t] = _smooth_variance(covariances[t], n, i)
    for i in range(k):
        for t in range(1, n_volumes):
            _add_multiple(walks[i, t], drift[i, PERSISTENCE], walks[i, t - 1])
    return walks, variance, freedom


@kernel(fastmath={"contract"}, forceinline=True)
def _absorb(
    z: Floats,
    gain: Floats,
    innovation: Floats,
    spread: float,
    r: Floats,
    n: Floats,
    u: Floats,
    n_gain: Floats,
) -> float:
    """Add one volume to `r` and `n`, in place, and return ``D``.

    `innovation` is ``v / sqrt(F)`` and `spread` is ``sqrt(F)``; `u` and `n_gain` are work space::

        u = v / F - K' r                        the smoothed noise is H u
        D = 1 / F + K' N K                      the variance of u
        r = r + z' u
        N = N + z' D z - z' K' N - N K z
    """
    k = len(z)
    u[:] = 0.0
    _add_multiple(u, 1.0 / spread, innovation)
    for i in range(k):
        _add_multiple(u, -gain[i], r[i])
        n_gain[i] = _dot(n[i], gain)
    d = 1.0 / spread**2 + _dot(gain, n_gain)
    for i in range(k):
        _add_multiple(r[i], z[i], u)
        for j in range(k):
            n[i, j] += d * z[i] * z[j] - z[i] * n_gain[j] - n_gain[i] * z[j]
    return d


@kernel(fastmath={"contract"}, forceinline=True)
def _smooth_variance(p: Floats, n: Floats, i: int) -> float:
    """Return the smoothed variance of walk `i`: that diagonal entry of ``P - P N P``."""
    variance = p[i, i]
    for j in range(len(p)):
        variance -= p[i, j] * _dot(n[j], p[i])
    return variance


@kernel(fastmath={"contract"}, forceinline=True)
def _decay(drift: Floats, rows: Floats, square: Floats) -> None:
    """Replace `rows` by ``T rows`` and `square` by ``T square T``."""
    for i in range(len(drift)):
        _multiply(rows[i], drift[i, PERSISTENCE])
        for j in range(len(drift)):
            square[i, j] *= drift[i, PERSISTENCE] * drift[j, PERSISTENCE]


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
