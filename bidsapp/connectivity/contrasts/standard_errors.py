"""Standard errors of least-squares coefficients on time series.

A coefficient is a weighted sum of its target, b = Σ w(t) y(t). With residuals e and leverages h,

    var(b) = c Σ w(t)² e(t)² / (1 − h(t)),

which is HC2 (MacKinnon and White 1985) times c, the mean of the noise's spectrum under that of the
weights over its plain mean (Bartlett 1946). The degrees of freedom are Satterthwaite's (1946).

Rows that take no part are zero in every array, so a distance in rows is a distance in time.
"""

from dataclasses import dataclass

import numpy as np
from scipy import fft

from bidsapp.connectivity.contrasts.data import EdgeData
from bidsapp.core.arrays import Bools, Floats
from bidsapp.core.linalg import dot

_FREQUENCIES_PER_BAND = 12
_MAX_BANDS = 16


@dataclass(frozen=True)
class Projection:
    """What fitting a set of regressors does to the noise."""

    bands: Floats  # (bands, frequencies): triangles that add up to 1
    unmix: Floats  # (bands, bands): from the residuals' power to the noise's spectrum
    residual_df: int

    @classmethod
    def of(cls, basis: Floats, rows: Bools) -> "Projection":
        """Describe an orthonormal basis (volumes, columns) that is zero outside `rows`."""
        length, residual_df = len(basis), int(rows.sum()) - basis.shape[1]
        # Residuals lack the power that the regressors took, and the regressors and the gaps move
        # power between frequencies. `mixing` says how much, exactly for stationary noise.
        gaps = np.arange(length)[:, None] == np.flatnonzero(~rows)
        removed = _cosine_transform(np.hstack([basis, gaps])).astype(np.float32)
        maker = removed @ removed.T
        maker.flat[:: length + 1] -= 1
        bands = _bands(length, residual_df)
        mixing = (bands.astype(np.float32) @ np.square(maker, out=maker)) @ bands.T
        unmix = np.linalg.pinv(mixing, rcond=1e-3, hermitian=True)
        return cls(bands, unmix, residual_df)

    def power(self, columns: Floats) -> Floats:
        """Return the power of (volumes, columns) in each band, as (bands, columns)."""
        return self.bands @ _cosine_transform(columns) ** 2


class Estimator:
    """Coefficients that are weighted sums of a target, with their robust standard errors.

    Parameters
    ----------
    data
        What is fitted.
    weights : (volumes, sources)
    sources : (volumes, sources)
        What the other regressors of the stationary model leave of each source.
    projection
        Of the regressors that the coefficients' regressions share.
    leverage : (volumes, sources or 1)
        In each coefficient's whole regression.
    """

    def __init__(
        self,
        data: EdgeData,
        weights: Floats,
        sources: Floats,
        projection: Projection,
        leverage: Floats,
    ) -> None:
        self._weights, self._sources, self._projection = weights, sources, projection
        self._data = data
        squares = weights * weights
        energy = squares.sum(axis=0)
        self._loads = squares / np.maximum(1 - leverage, 0.05)
        if not data.lag:
            # A spike is then in source and target at once, and its own fit hides it (HC3).
            self._loads /= np.maximum(1 - squares / energy, 0.05)
        self._squared_loads = self._loads**2
        self._exposure = projection.unmix @ projection.power(weights) / energy
        self._source_energy = dot(sources, sources)
        # Satterthwaite: a variance that rests on few volumes is itself uncertain.
        spare = 1 - dot(squares, leverage) / energy
        self._df = spare * energy**2 / dot(squares, squares)

    def estimate(self, target: Floats, residuals: Floats) -> Floats:
        """Return effect, standard error and degrees of freedom, as (3, sources).

        `residuals` of the `target` (volumes,) are (volumes, sources), or (volumes, 1) if all the
        coefficients come from one regression.
        """
        inflation, df = self._inflation(residuals), self._projection.residual_df
        squares = residuals * residuals
        variance = dot(self._loads, squares)
        # Spikes of noise leave the variance resting on fewer volumes than the weights say.
        seen_df = 3 * variance**2 / dot(self._squared_loads, squares * squares)
        variance *= inflation
        # Autocorrelated noise is estimated from fewer independent values.
        total_df = 1 / (1 / np.minimum(self._df, seen_df) + np.maximum(inflation - 1, 0) / df)
        return np.array([target @ self._weights, np.sqrt(variance), np.maximum(total_df, 1)])

    def _inflation(self, residuals: Floats) -> Floats:
        """Return the factor by which autocorrelation changes the variance (Bartlett's formula)."""
        power = self._projection.power(residuals)
        energy = np.maximum(power.sum(axis=0), np.finfo(float).tiny)
        spectral = dot(self._exposure, power) * self._projection.residual_df / energy
        crossed = crossed_products(self._sources, residuals, self._data.persistence)
        return np.maximum(spectral + crossed / (self._source_energy * energy), 0.5)


def crossed_products(sources: Floats, residuals: Floats, persistence: Floats) -> Floats:
    """Return the part of a variance that arises where residuals predict later sources.

    It is 0 on average unless earlier sources also predict the residuals, as in an AR(2).
    """
    terms = [
        dot(sources[h:], residuals[:-h]) * dot(sources[:-h], residuals[h:])
        for h in range(1, persistence.size + 1)
    ]
    return 2 * persistence @ terms


def _cosine_transform(columns: Floats) -> Floats:
    return fft.dct(columns, axis=0, norm="ortho")


def _bands(n_frequencies: int, residual_df: int) -> Floats:
    """Return overlapping triangles, narrower at low frequencies, where BOLD noise is steepest."""
    count = int(np.clip(residual_df // _FREQUENCIES_PER_BAND, 4, _MAX_BANDS))
    knots = np.linspace(0, 1, count) ** 2 * (n_frequencies - 1)
    return np.array([np.interp(np.arange(n_frequencies), knots, peak) for peak in np.eye(count)])
