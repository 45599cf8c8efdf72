"""The smoothed level: each voxel's signal with the noise taken off."""

from collections.abc import Callable

import numpy as np

from bidsapp.activity.cleaning import PIECE_SIZE
from bidsapp.activity.fit import ActivityFit
from bidsapp.core.arrays import Floats, Ints
from bidsapp.core.threads import map_threads, pieces
from bidsapp.jit import kernel


def smooth_level(series: Floats, fit: ActivityFit, *, n_threads: int = 1) -> Floats:
    """Return the Kalman smoother's level at each voxel's posterior mean of r and V.

    Parameters
    ----------
    series
        (volumes, voxels), as given to `fit_activity`; it is cleaned in the same way.
    fit
        Its fit.
    n_threads
        Changes no number.

    Returns
    -------
    (volumes, voxels) float32
        In SDs of the cleaned series, if that was z-scored. Censored volumes are interpolated by
        the model, and voxels that were left out are NaN.

    Examples
    --------
    >>> from bidsapp.activity import fit_activity
    >>> wave = np.sin(np.arange(200) / 4)
    >>> series = np.random.default_rng(0).standard_normal((200, 1)) + 2 * wave[:, None]
    >>> level = smooth_level(series, fit_activity(series))
    >>> [round(float(np.corrcoef(x[:, 0], wave)[0, 1]), 2) for x in (series, level)]
    [0.79, 0.93]
    """
    return reduce_level(series, fit, lambda level, _: level, len(series), n_threads)


def reduce_level(
    series: Floats,
    fit: ActivityFit,
    reduce: Callable[[Floats, Floats], Floats],
    n_rows: int,
    n_threads: int,
) -> Floats:
    """Apply `reduce` a piece at a time.

    It maps the level, (volumes, n), and the cleaned series, (kept, n), to (n_rows, n).
    """
    series, cleaning, model = np.asarray(series), fit._cleaning, fit.model
    if series.shape != (cleaning.n_volumes, fit.valid.size):
        raise ValueError(
            f"series has shape {series.shape}, but the fit is of "
            f"{(cleaning.n_volumes, fit.valid.size)}."
        )
    rows = np.full(cleaning.n_volumes, -1)
    rows[cleaning.kept] = np.arange(cleaning.kept.size)
    result = np.empty((n_rows, series.shape[1]), np.float32)

    def smooth_piece(piece: slice) -> None:
        cleaned, valid = cleaning.apply(series[:, piece])[0], fit.valid[piece]
        constants = np.ones((4, valid.size), cleaned.dtype)
        constants[0] = model.persistence
        constants[1, valid] = fit.snr[piece][valid]
        constants[2] = model.initial_mean
        constants[3, valid] = model.initial_variance / fit.noise_variance[piece][valid]
        result[:, piece] = reduce(_smooth(cleaned, rows, *constants), cleaned)

    map_threads(smooth_piece, pieces(series.shape[1], PIECE_SIZE), n_threads)
    result[:, ~fit.valid] = np.nan
    return result


@kernel()
def _smooth(y: Floats, rows: Ints, g: Floats, r: Floats, m0: Floats, c0: Floats) -> Floats:
    """Smooth the level, with variances in units of V; `rows` is -1 at a censored volume.

    The Kalman filter runs forwards, and the smoother of Rauch, Tung and Striebel (1965) back::

        predict   a = G m(t-1)                  P = G² C(t-1) + r
        update    m(t) = a + C(t) (y(t) - a)    C(t) = P / (P + 1)     (a and P if censored)
        smooth    s(t) = m(t) + G C(t) / (G² C(t) + r) (s(t+1) - G m(t))
    """
    n, n_voxels = rows.size, y.shape[1]
    means, variances = np.empty((n, n_voxels), y.dtype), np.empty((n, n_voxels), y.dtype)
    one = np.float32(1)
    for t in range(n):
        m, c = means[t], variances[t]
        m_before, c_before = (means[t - 1], variances[t - 1]) if t else (m0, c0)
        for v in range(n_voxels):
            m[v] = g[v] * m_before[v]
        for v in range(n_voxels):
            c[v] = g[v] * g[v] * c_before[v] + r[v]
        if rows[t] >= 0:
            seen = y[rows[t]]
            for v in range(n_voxels):
                c[v] /= c[v] + one
                m[v] += c[v] * (seen[v] - m[v])
    for t in range(n - 2, -1, -1):
        m, c, m_after = means[t], variances[t], means[t + 1]
        for v in range(n_voxels):
            m[v] += g[v] * c[v] / (g[v] * g[v] * c[v] + r[v]) * (m_after[v] - g[v] * m[v])
    return means
