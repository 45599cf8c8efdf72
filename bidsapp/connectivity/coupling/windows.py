"""Fisher's z of every pair within weighted windows of time, and its uncertainty.

To first order, z in a window departs from its true value by Σ w(t) ψ(t), with

    ψ = (a b − r (a² + b²) / 2) / (1 − r²) = (α² − β²) / 2,

where a and b are the two series at unit variance, and α and β their sum and difference at unit
variance. If these are Gaussian with covariance C, two windows covary by w₁' (C ∘ C) w₂, whatever r
is. That is then scaled, pair by pair, for the spectrum and the tails that the series really have.
"""

from dataclasses import dataclass

import numpy as np

from bidsapp.connectivity.coupling.neuronal import STEP, Neuronal
from bidsapp.core.arrays import Bools, Floats
from bidsapp.core.linalg import unit_length

LEAST_SAMPLES = 2.5

_MEMORY_SECONDS = 24.0
_MOST_CORRELATION = 1 - 1e-6


@dataclass(frozen=True)
class Windows:
    """Weightings of time, (cells, windows), and the covariance of z between them."""

    neuronal: Neuronal
    weights: Floats
    overlap: Floats

    @classmethod
    def of(cls, neuronal: Neuronal, weights: Floats) -> "Windows":
        """Take weights of any scale, none negative."""
        mass = neuronal.covariance.diagonal() @ weights
        weights = weights / np.where(mass > 1e-4 * weights.max(axis=0), mass, np.inf)
        return cls(neuronal, weights, weights.T @ neuronal.covariance**2 @ weights)

    @property
    def samples(self) -> Floats:
        """(windows,): how many independent values each window is worth."""
        return 1 / np.where(self.overlap.diagonal() > 0, self.overlap.diagonal(), np.inf)

    @property
    def filled(self) -> Bools:
        """(windows,): True for those that hold enough for a correlation."""
        return self.samples >= LEAST_SAMPLES

    def select(self, chosen: Bools) -> "Windows":
        """Return some of the windows."""
        return Windows(self.neuronal, self.weights[:, chosen], self.overlap[np.ix_(chosen, chosen)])

    def estimate(self, window: int) -> Floats:
        """Return z as (regions, regions), less its small-sample bias (Fisher 1921)."""
        r = _correlate(self._weigh(window))
        return np.arctanh(r) - r / (2 * self.samples[window] - 1)

    def find_variance(self, mixes: Floats) -> tuple[Floats, Floats]:
        """Return the variance and the degrees of freedom of (sums, windows) weighted sums of z."""
        mixes = mixes * np.sqrt(self.samples / (self.samples - 1))
        parts = mixes**2 * self.overlap.diagonal()
        df = parts.sum(axis=1) ** 2 / np.sum(parts**2 / (self.samples - 1), axis=1)
        return np.sum(mixes @ self.overlap * mixes, axis=1), df

    def scale_for_tails(self, window: int) -> Floats:
        """Return, for each pair, the variance of ψ over that of a Gaussian pair."""
        weighted, weights = self._weigh(window), self.weights[:, window]
        r, squares = _correlate(weighted), weighted**2
        fourth, skew = np.sum(squares**2, axis=0), (squares * weighted).T @ weighted
        energy = (1 + r**2 / 2) * (squares.T @ squares) - r * (skew + skew.T)
        energy += r**2 / 4 * (fourth + fourth[:, None])
        expected = np.sum((weights * self.neuronal.covariance.diagonal()) ** 2)
        return energy / (1 - r**2) ** 2 / expected

    def scale_for_spectrum(self, mix: Floats) -> Floats:
        """Return, for each pair, the variance of a weighted sum of z over what the model expects.

        This is Bartlett's (1946) formula, with the sample's lagged correlations of α and β.
        """
        series, covariance = self.neuronal.series, self.neuronal.covariance
        weights = self.weights @ mix * covariance.diagonal()
        r, n_lags = _correlate(series), min(int(_MEMORY_SECONDS / STEP), len(series) // 4)
        seen, expected = np.ones_like(r), 1.0
        for lag in range(1, n_lags):
            taper = min(1.0, 2 - 2 * lag / n_lags)
            share = 2 * taper * (weights[lag:] @ weights[:-lag]) / (weights @ weights)
            lagged = series[lag:].T @ series[:-lag]
            own, other = lagged.diagonal(), lagged.diagonal()[:, None]
            even, odd = lagged + lagged.T, lagged - lagged.T
            sums, differences = (own + other + even) / (1 + r), (own + other - even) / (1 - r)
            crossed = 2 * ((own - other) ** 2 + odd**2) / (1 - r**2)
            seen += share * (sums**2 + differences**2 - crossed) / 8
            expected += share * covariance.trace(lag) ** 2
        return np.maximum(seen / expected, 0.5)

    def _weigh(self, window: int) -> Floats:
        return unit_length(np.sqrt(self.weights[:, [window]]) * self.neuronal.series)


def _correlate(columns: Floats) -> Floats:
    """Return the correlations of columns of unit length, with 0 on the diagonal."""
    r = (columns.T @ columns).clip(-_MOST_CORRELATION, _MOST_CORRELATION)
    np.fill_diagonal(r, 0.0)
    return r
