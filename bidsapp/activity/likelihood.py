"""The likelihood of many voxels at many signal-to-noise ratios, with the level integrated out.

Given r, the kept volumes are normal with covariance V (I + r K) + C0 g g', where g(t) = G^t and K
is the covariance of a level started at zero. The Kalman filter factorises I + r K, and its gains
depend on r and on the censoring but not on the data. They are tabulated once, after which a voxel
costs three multiplications per volume and ratio.
"""

from dataclasses import dataclass

import numpy as np

from bidsapp.core.arrays import Floats, Ints
from bidsapp.jit import kernel

_UNROLL = 4


@dataclass(frozen=True)
class FilterBank:
    """Kalman filters for several ratios, with S = I + r K.

    The prediction errors obey e(t) = y(t) - decay(t) y(t-1) + carry(t) e(t-1), where t counts
    kept volumes, and y' S⁻¹ y is the sum of precision(t) e(t)².

    Attributes
    ----------
    decay
        (kept,): G to the power of the step from the previous kept volume.
    carry, precision
        (ratios, kept).
    start
        (kept,): g.
    start_weights
        (ratios, early volumes): S⁻¹ g, up to where it has died away.
    start_information, log_determinant
        (ratios,): g' S⁻¹ g and log |S|.
    """

    decay: Floats
    carry: Floats
    precision: Floats
    start: Floats
    start_weights: Floats
    start_information: Floats
    log_determinant: Floats

    def quadratic_forms(self, cleaned: Floats) -> Floats:
        """Return y' S⁻¹ y, (ratios, voxels), for y of shape (kept, voxels)."""
        return _sum_squared_errors(cleaned, self.decay, self.carry, self.precision)

    def start_projections(self, cleaned: Floats) -> Floats:
        """Return g' S⁻¹ y, (ratios, voxels), for y of shape (kept, voxels)."""
        return self.start_weights @ cleaned[: self.start_weights.shape[1]]


def build_filters(ratios: Floats, kept: Ints, persistence: float, dtype: np.dtype) -> FilterBank:
    """Tabulate the filters of `ratios` for the volumes `kept`, in the precision `dtype`."""
    steps = np.diff(kept, prepend=-1)
    decay = persistence ** steps.astype(np.float64)
    drift = np.cumsum(persistence ** (2.0 * np.arange(steps.max())))[steps - 1]
    carry, precision, weights = _tabulate(np.asarray(ratios, np.float64), decay, drift)
    start = persistence ** (kept + 1.0)
    information = weights @ start
    # Smaller weights change nothing, and would slow the product down as subnormal numbers.
    weights[np.abs(weights) < np.finfo(dtype).eps] = 0
    n_early = np.flatnonzero(weights.any(axis=0)).max(initial=0) + 1
    return FilterBank(
        decay=decay.astype(dtype),
        carry=carry.astype(dtype),
        precision=precision.astype(dtype),
        start=start.astype(dtype),
        start_weights=weights[:, :n_early].astype(dtype),
        start_information=information.astype(dtype),
        log_determinant=-np.log(precision).sum(axis=1),
    )


@kernel()
def _tabulate(ratios: Floats, decay: Floats, drift: Floats) -> tuple[Floats, Floats, Floats]:
    """Return carry, precision and S⁻¹ g; `drift` is the variance that a step adds at r = 1.

    This is the Kalman filter's recursion of variances (Durbin and Koopman, 2012, section 4.3)::

        P(t)         = decay(t)² C(t-1) + r drift(t)
        precision(t) = 1 / (1 + P(t))
        C(t)         = P(t) precision(t)
        carry(t)     = decay(t) precision(t-1)

    With e = L y the prediction errors, S⁻¹ = L' diag(precision) L. The backward loop applies L'.
    """
    n = decay.size
    carry = np.empty((ratios.size, n))
    precision = np.empty((ratios.size, n))
    weights = np.empty((ratios.size, n))
    for j in range(ratios.size):
        variance, error = 0.0, 1.0
        for t in range(n):
            carry[j, t] = decay[t] * (precision[j, t - 1] if t else 1.0)
            predicted = decay[t] ** 2 * variance + ratios[j] * drift[t]
            precision[j, t] = 1 / (1 + predicted)
            variance = predicted * precision[j, t]
            error *= carry[j, t]  # the prediction error when y = g
            weights[j, t] = precision[j, t] * error
        later = weights[j, n - 1]
        for t in range(n - 2, -1, -1):
            here = weights[j, t] + carry[j, t + 1] * later
            weights[j, t] = here - decay[t + 1] * later
            later = here
    return carry, precision, weights


@kernel(fastmath={"contract"})
def _sum_squared_errors(y: Floats, decay: Floats, carry: Floats, precision: Floats) -> Floats:
    """Run every filter over every voxel, with voxels innermost so that the loop vectorises.

    It sums the prediction error decomposition (Durbin and Koopman, 2012, section 7.2)::

        e(t)     = y(t) - decay(t) y(t-1) + carry(t) e(t-1)
        y' S⁻¹ y = Σ precision(t) e(t)²

    Four volumes are taken per sweep, which keeps the loop from being bound by its stores.
    """
    n, n_voxels = y.shape
    total = np.zeros((len(carry), n_voxels), y.dtype)
    errors = np.zeros((len(carry), n_voxels), y.dtype)
    change = np.zeros((_UNROLL, n_voxels), y.dtype)
    c = np.zeros(_UNROLL, y.dtype)
    p = np.zeros(_UNROLL, y.dtype)
    d0, d1, d2, d3 = change[0], change[1], change[2], change[3]
    for first in range(0, n, _UNROLL):
        count = min(_UNROLL, n - first)
        for k in range(count):
            t = first + k
            row, previous, target = y[t], y[max(t - 1, 0)], change[k]
            factor = decay[t] if t else decay[t] - decay[t]
            for v in range(n_voxels):
                target[v] = row[v] - factor * previous[v]
        for j in range(len(carry)):
            for k in range(_UNROLL):
                c[k] = carry[j, first + k] if k < count else 0
                p[k] = precision[j, first + k] if k < count else 0
            c0, c1, c2, c3, p0, p1, p2, p3 = c[0], c[1], c[2], c[3], p[0], p[1], p[2], p[3]
            error, squares = errors[j], total[j]
            for v in range(n_voxels):
                e0 = d0[v] + c0 * error[v]
                e1 = d1[v] + c1 * e0
                e2 = d2[v] + c2 * e1
                e3 = d3[v] + c3 * e2
                error[v] = e3
                squares[v] += p0 * e0 * e0 + p1 * e1 * e1 + p2 * e2 * e2 + p3 * e3 * e3
    return total
