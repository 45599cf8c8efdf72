"""What the regressions of the edge test are given."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bidsapp.core.arrays import Bools, Floats

_REACH = 6  # volumes over which noise is followed into the regressors


@dataclass(frozen=True)
class EdgeData:
    """The data of the test, with a row per stored volume; rows that take no part are zero."""

    targets: Floats  # (volumes, regions): the series less `removed`
    sources: Floats  # (volumes, regions): the same, `lag` volumes earlier
    modulator: Floats  # (volumes, 1)
    others: Floats  # (volumes, columns): the modulators that are not tested
    removed: Floats  # (volumes, columns): nuisance and evoked responses, orthonormal
    basis: Floats  # (volumes, columns): the same as regressors of the targets, orthonormal
    rows: Bools  # (volumes,)
    lag: int

    def groups(self) -> list[tuple[list[int], list[int]]]:
        """Return the sets of targets that share their sources, with those sources."""
        regions = list(range(self.targets.shape[1]))
        if self.lag:
            return [(regions, regions)]
        return [([target], regions[:target] + regions[target + 1 :]) for target in regions]

    @cached_property
    def tested(self) -> Floats:
        """(volumes,): what a constant and the other modulators leave of the modulator."""
        states = np.column_stack([self.rows, self.others])
        return (self.modulator - states @ np.linalg.lstsq(states, self.modulator)[0])[:, 0]

    @cached_property
    def persistence(self) -> Floats:
        """The autocorrelation of `tested` at lags 1, 2, ..."""
        tested = self.tested
        products = [tested[h:] @ tested[:-h] for h in range(1, _REACH + 1)]
        return np.array(products) / (tested @ tested)

    def blank(self) -> Floats:
        """Return a result with nothing tested."""
        return np.full((3, self.targets.shape[1], self.targets.shape[1]), np.nan)
