"""Regional series as one regression per target region."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bidsapp.core.arrays import Bools, Floats

_AUTOCORRELATION_LAGS = 12


@dataclass(frozen=True)
class Regression:
    """Each volume's targets beside the values that predict them.

    Entries without data hold zeros on both sides. They say nothing about any coefficient, so
    every filter predicts through them without a special case.

    Attributes
    ----------
    targets, sources : arrays of shape (volumes, regions)
    valid : bool array of shape (volumes,)
    lag : int
    """

    targets: Floats
    sources: Floats
    valid: Bools
    lag: int

    @classmethod
    def from_series(cls, series: Floats, kept: Bools, lag: int) -> "Regression":
        """Pair each kept volume with the one `lag` earlier, if that is kept too."""
        valid = kept & np.roll(kept, lag)
        valid[:lag] = False
        targets = np.where(valid[:, None], series, 0.0)
        sources = np.where(valid[:, None], np.roll(series, lag, axis=0), 0.0)
        return cls(np.ascontiguousarray(targets), np.ascontiguousarray(sources), valid, lag)

    @property
    def n_regions(self) -> int:
        """The number of regions."""
        return self.targets.shape[1]

    @property
    def n_valid(self) -> int:
        """The number of entries with data."""
        return int(self.valid.sum())

    @property
    def noise_floor(self) -> float:
        """The least share of a region's variance that counts as noise.

        Filtering and confound removal lower the rank of the series, so that many regions can
        reproduce one another exactly without being coupled. The floor therefore rises with the
        number of regions per volume.
        """
        return max(1e-6, 0.05 * min(1.0, self.n_regions / self.n_valid) ** 2)

    def row(self, target: int) -> tuple[Floats, Floats]:
        """Return one target's predictors (volumes, regions) and values (volumes,).

        At lag 0 a region must not predict itself, so its own column is zero.
        """
        sources = self.sources
        if self.lag == 0:
            sources = sources.copy()
            sources[:, target] = 0.0
        return sources, np.ascontiguousarray(self.targets[:, target])

    def row_products(self, target: int) -> tuple[Floats, Floats]:
        """Return ``sources.T @ sources`` and ``values @ sources`` for the arrays of `row`."""
        gram, moments = self._products
        moment = moments[target]
        if self.lag == 0:
            gram, moment = gram.copy(), moment.copy()
            gram[target] = gram[:, target] = moment[target] = 0.0
        return gram, moment

    @cached_property
    def _products(self) -> tuple[Floats, Floats]:
        return self.sources.T @ self.sources, self.targets.T @ self.sources

    def empty_trajectories(self) -> Floats:
        """Return a float32 array of shape (volumes, target, source) to be filled."""
        return np.empty((len(self.valid), self.n_regions, self.n_regions), np.float32)

    def variance_inflation(self, residuals: Floats) -> Floats:
        """Return how many volumes carry the information of one independent volume, per target.

        Autocorrelated residuals and predictors raise the variance of a regression coefficient
        by ``1 + 2 sum(residual autocorrelation * predictor autocorrelation)``. Left out, that
        extra variance would pass for change in the coefficient.

        The sum stops where the predictors' autocorrelation first reaches zero. Beyond that it
        would count a periodic task's rhythm, to which the fit has made the residuals orthogonal.
        """
        shared = _autocorrelations(self.sources).mean(axis=1)
        shared *= np.logical_and.accumulate(shared > 0.0)
        return np.maximum(1.0, 1.0 + 2.0 * shared @ _autocorrelations(residuals))


def _autocorrelations(columns: Floats) -> Floats:
    lags = range(1, min(_AUTOCORRELATION_LAGS, len(columns) // 4) + 1)
    products = np.array([np.einsum("tr,tr->r", columns[lag:], columns[:-lag]) for lag in lags])
    return products / np.maximum(np.einsum("tr,tr->r", columns, columns), np.finfo(float).tiny)
