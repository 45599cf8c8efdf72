"""The grid of noise models, and the Kalman filters that whiten them.

A model is a stationary level plus white noise, with variance 1 in all. Its filter (Durbin and
Koopman, 2012, sections 3.4 and 4.3) has the state a = (predicted level, its share of the next)::

    e(t)    = y(t) - a1(t)
    a1(t+1) = φ1 a1(t) + a2(t) + k1(t) e(t)
    a2(t+1) = φ2 a1(t)         + k2(t) e(t)

The prediction errors e are independent, with precision f(t). At a censored volume k and f are 0.
Neither depends on the data, so one table serves every voxel.
"""

import numpy as np

from bidsapp.core.arrays import Bools, Floats
from bidsapp.jit import kernel


def _resonate(corner: float) -> tuple[float, float]:
    """Return φ of a level whose spectrum is flat up to `corner` radians a volume, then falls."""
    radius = np.exp(-corner / np.sqrt(2))
    return 2 * radius * np.cos(corner / np.sqrt(2)), -(radius**2)


_SHARES = (0.06, 0.14, 0.25, 0.4, 0.55, 0.7, 0.83, 0.93, 1.0)
MODELS = np.array(
    [
        *((phi, 0, 1) for phi in (-0.3, -0.15, 0, 0.1, 0.2, 0.3)),
        *((0.4, 0, share) for share in (0.4, 0.7, 1)),
        *((0.6, 0, share) for share in _SHARES[1:]),
        *((phi, 0, share) for phi in (0.75, 0.87, 0.96) for share in _SHARES),
        # Neural noise seen through the haemodynamics falls faster than any first-order level.
        *(
            (*_resonate(corner), share)
            for corner in (0.12, 0.2, 0.33, 0.5, 0.75, 1.1)
            for share in (0.3, 0.55, 0.75, 0.88, 0.96, 0.995)
        ),
    ]
)
"""(models, 3): φ1, φ2 and the level's share of the variance."""

_UNROLL = 4


@kernel()
def tabulate_filters(models: Floats, kept: Bools) -> Floats:
    """Return (models, volumes, 5): φ1, φ2, k1, k2 and f.

    With T = [[φ1, 1], [φ2, 0]] and P the state's covariance, started at its stationary value::

        f = 1 / (P11 + V)      k = f T P[:, 1]      P ← T P T' - k k' / f + diag(W, 0)
    """
    table = np.zeros((len(models), kept.size, 5))
    for m in range(len(models)):
        phi1, phi2, share = models[m, 0], models[m, 1], models[m, 2]
        lag1 = phi1 / (1 - phi2)
        drift = share * (1 - phi2**2) * (1 - lag1**2)
        p11, p12, p22 = share, phi2 * lag1 * share, phi2**2 * share
        for t in range(kept.size):
            f = 1 / (p11 + 1 - share) if kept[t] else 0.0
            c1, c2 = phi1 * p11 + p12, phi2 * p11
            row = table[m, t]
            row[0], row[1], row[2], row[3], row[4] = phi1, phi2, f * c1, f * c2, f
            p11, p12, p22 = (
                phi1 * (c1 + p12) + p22 - f * c1 * c1 + drift,
                phi2 * c1 - f * c1 * c2,
                phi2 * c2 - f * c2 * c2,
            )
    return table


@kernel()
def whiten(y: Floats, steps: Floats) -> Floats:
    """Return L y = √f e for (volumes, columns) under one filter; L'L is the inverse covariance."""
    white = np.empty(y.shape)
    a1, a2 = np.zeros(y.shape[1]), np.zeros(y.shape[1])
    for t in range(len(y)):
        phi1, phi2, k1, k2 = steps[t, 0], steps[t, 1], steps[t, 2], steps[t, 3]
        scale = np.sqrt(steps[t, 4])
        for v in range(y.shape[1]):
            error = y[t, v] - a1[v]
            a1[v], a2[v] = phi1 * a1[v] + a2[v] + k1 * error, phi2 * a1[v] + k2 * error
            white[t, v] = scale * error
    return white


@kernel()
def whiten_transposed(u: Floats, steps: Floats) -> Floats:
    """Return L'u, by running the filter's adjoint backwards.

    ::

        out(t) = √f(t) u(t) + k(t)' b        b ← T' b - (out(t), 0)
    """
    out = np.empty(u.shape)
    b1, b2 = np.zeros(u.shape[1]), np.zeros(u.shape[1])
    for t in range(len(u) - 1, -1, -1):
        phi1, phi2, k1, k2 = steps[t, 0], steps[t, 1], steps[t, 2], steps[t, 3]
        scale = np.sqrt(steps[t, 4])
        for v in range(u.shape[1]):
            value = scale * u[t, v] + k1 * b1[v] + k2 * b2[v]
            b1[v], b2[v] = phi1 * b1[v] + phi2 * b2[v] - value, b1[v]
            out[t, v] = value
    return out


@kernel(fastmath={"contract"})
def sum_squared_errors(y: Floats, filters: Floats) -> Floats:
    """Return Σ f(t) e(t)², (models, voxels), for (volumes, voxels).

    Voxels are innermost, so that the loop vectorises. It takes four volumes a sweep, which keeps
    it from being bound by its stores.
    """
    n, n_voxels = y.shape
    total = np.zeros((len(filters), n_voxels), y.dtype)
    first, second = np.zeros_like(total), np.zeros_like(total)
    s = np.zeros((_UNROLL, 3), y.dtype)
    for t in range(0, n, _UNROLL):
        y0, y1, y2, y3 = y[t], y[min(t + 1, n - 1)], y[min(t + 2, n - 1)], y[min(t + 3, n - 1)]
        for m in range(len(filters)):
            for i in range(_UNROLL):
                for j in range(3):
                    s[i, j] = filters[m, t + i, 2 + j] if t + i < n else 0
            phi = filters[m, t, 0], filters[m, t, 1]
            s0, s1 = (s[0, 0], s[0, 1], s[0, 2]), (s[1, 0], s[1, 1], s[1, 2])
            s2, s3 = (s[2, 0], s[2, 1], s[2, 2]), (s[3, 0], s[3, 1], s[3, 2])
            a1, a2, squares = first[m], second[m], total[m]
            for v in range(n_voxels):
                state = _advance((a1[v], a2[v], squares[v]), y0[v], phi, s0)
                state = _advance(state, y1[v], phi, s1)
                state = _advance(state, y2[v], phi, s2)
                a1[v], a2[v], squares[v] = _advance(state, y3[v], phi, s3)
    return total


@kernel(fastmath={"contract"}, forceinline=True)
def _advance(
    state: tuple[float, float, float],
    y: float,
    phi: tuple[float, float],
    step: tuple[float, float, float],
) -> tuple[float, float, float]:
    """Take (a1, a2, Σ f e²) through one volume, whose `step` is (k1, k2, f)."""
    a1, a2, squares = state
    error = y - a1
    return (
        phi[0] * a1 + a2 + step[0] * error,
        phi[1] * a1 + step[1] * error,
        squares + step[2] * error * error,
    )
