"""Series of products whose means move when an edge does.

For a pair of standardised regions ``x`` and ``y`` with correlation ``c``, let ``a`` and ``b`` be
what the other regions leave of them, standardised, with correlation ``r``. Three scores follow::

    partial   a b - r (a**2 + b**2) / 2     its local mean is the change of r, to first order
    forward   e (y + k c e)                 e is what y leaves of x, standardised
    reverse   the same with x and y exchanged

``e y`` is the score of the regression of x on y. When y starts to drive x, that changes more
clearly than the partial correlation, since the variance of x rises too. Part of the rise is left in
``e``, because the measured y is a noisy and differently blurred image of the driver; hence ``k``.
"""

from dataclasses import dataclass

import numpy as np
from scipy import fft

from bidsapp.connectivity.checks.baselines import estimate_correlation
from bidsapp.core.arrays import Floats, Ints

_SPIKE_SDS = 4.0
_SPECTRUM_BANDS = 10
_NOISE_SHARE = 0.9  # of the spectrum's floor; under 1, so that a white series is left as it is
_DYNAMIC_RANGE = 0.2  # of the spectrum's peak
_UNSEEN_DRIVE = 0.5  # k above
_MOST_LAGS = 20
_TINY = 1e-12


@dataclass(frozen=True)
class Network:
    """Standardised series, and what each region adds to all the others.

    Attributes
    ----------
    values, residuals : float32 arrays of shape (regions, volumes)
        ``residuals = unmixing @ values``.
    unmixing : array of shape (regions, regions)
        The precision matrix, each row divided by the root of its diagonal entry.
    partial : array of shape (regions, regions)
        The partial correlations.
    unexplained : array of shape (regions,)
        The share of each region's variance that the others leave.
    warnings : tuple of str
    """

    values: Floats
    residuals: Floats
    unmixing: Floats
    partial: Floats
    unexplained: Floats
    warnings: tuple[str, ...]

    @classmethod
    def from_series(cls, series: Floats) -> "Network":
        """Describe a (volumes, regions) series; too few volumes shrink its covariance."""
        values = standardise(series.T)
        correlation, _, warnings = estimate_correlation(values.T, "partial correlation")
        precision = np.linalg.inv(correlation)
        scale = np.sqrt(precision.diagonal())
        unmixing = precision / scale[:, None]
        partial = -unmixing / scale
        single = (np.ascontiguousarray(rows, np.float32) for rows in (values, unmixing @ values))
        return cls(next(single), next(single), unmixing, partial, scale**-2, warnings)


@dataclass(frozen=True)
class Scores:
    """The scores of some edges.

    Attributes
    ----------
    series : float32 array of shape (3, edges, volumes)
        The partial, forward and reverse scores, each of mean 0 and variance 1.
    links : array of shape (3, edges)
        The correlation of each with the partial score.
    unit : array of shape (edges,)
        The change of the partial correlation that moves the partial score by 1.
    """

    series: Floats
    links: Floats
    unit: Floats


def standardise(rows: Floats) -> Floats:
    """Give each row a mean of 0 and a variance of 1; a constant one becomes 0."""
    centred = rows - rows.mean(axis=-1, keepdims=True)
    centred /= _spread(centred)
    return centred


def tame_spikes(series: Floats) -> Floats:
    """Return a (volumes, regions) series as standardised rows, with outliers clipped."""
    return np.clip(standardise(series.T), -_SPIKE_SDS, _SPIKE_SDS)


def design_filter(rows: Floats) -> Floats:
    """Return a gain for each cosine of (regions, volumes), by what its frequency is worth.

    With ``P`` the regions' mean spectrum and ``N`` its floor of white noise, the power at each
    frequency is multiplied by ``(P - N) / (P + D)**2``. With ``D = 0`` that is the weight in the
    score of a coupling between the signals: it whitens where signal dominates, and drops where
    noise does. ``D`` limits the whitening, as unequal responses spoil the faster frequencies. ``P``
    is taken to fall with frequency, so that neither a high-pass nor a breathing peak shapes it.
    """
    n_volumes, loads = rows.shape[1], fft.dct(rows, norm="ortho")
    bands = np.array_split(np.mean(loads**2, axis=0), min(_SPECTRUM_BANDS, n_volumes // 10))
    levels = np.maximum.accumulate([band.mean() for band in bands[::-1]])[::-1]
    centres = (np.arange(len(bands)) + 0.5) * n_volumes / len(bands)
    power = np.interp(np.arange(n_volumes), centres, levels)
    weight = (power - _NOISE_SHARE * power[-1]) / (power + _DYNAMIC_RANGE * power[0]) ** 2
    return np.asarray(np.sqrt(weight))


def apply_filter(rows: Floats, gains: Floats) -> Floats:
    """Filter along the last axis, without delay, and standardise."""
    return standardise(fft.idct(fft.dct(rows, norm="ortho") * gains, norm="ortho"))


def compute_inflation(*kinds: Floats) -> Floats:
    """Return how many volumes a pair's product needs to be worth one independent volume.

    By Bartlett's formula it is ``1 + 2 sum(autocorrelation of i * autocorrelation of j)``. Each of
    `kinds` is (regions, volumes), and a region's autocorrelation is their mean.
    """
    rows = standardise(np.array(kinds, np.float64))
    n_volumes = rows.shape[2]
    lags = range(1, min(_MOST_LAGS, n_volumes // 10) + 1)
    sums = np.array([np.einsum("krt,krt->r", rows[..., lag:], rows[..., :-lag]) for lag in lags])
    autocorrelation = sums / (len(kinds) * n_volumes)
    return np.maximum(1.0, 1.0 + 2.0 * autocorrelation.T @ autocorrelation)


def compute_scores(
    values: Floats, residuals: Floats, partial: Floats, first: Ints, second: Ints
) -> Scores:
    """Return the scores of the edges between the rows `first` and `second`.

    `values` and `residuals` are as in `Network`, and `partial` has an entry for each edge.
    """
    rho = partial.astype(np.float32)[:, None]
    x, y, u, v = values[first], values[second], residuals[first], residuals[second]
    a, b = u + rho * v, v + rho * u
    spread_a, spread_b = _spread(a), _spread(b)
    a /= spread_a
    b /= spread_b
    series = np.empty((3, *x.shape), np.float32)
    series[0] = a * b - _mean_product(a, b) / 2 * (a * a + b * b)
    c = _mean_product(x, y)
    left = np.sqrt(np.maximum(1 - c**2, 1e-6))
    for score, target, source in ((series[1], x, y), (series[2], y, x)):
        error = (target - c * source) / left
        np.multiply(error, source + _UNSEEN_DRIVE * c * error, out=score)
    series[1:] -= _UNSEEN_DRIVE * c
    spreads = _spread(series)
    series /= spreads
    # The fraction is 1, unless the covariance was shrunk; then it shrinks the change alike.
    unit = spreads[0] * spread_a * spread_b / (1 - rho**2)
    return Scores(series, _mean_product(series, series[0])[..., 0], unit[:, 0])


def _mean_product(left: Floats, right: Floats) -> Floats:
    return np.asarray(np.einsum("...t,...t->...", left, right)[..., None] / left.shape[-1])


def _spread(centred: Floats) -> Floats:
    return np.sqrt(_mean_product(centred, centred) + _TINY)
