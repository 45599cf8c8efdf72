"""The evidence that an edge's partial correlation changes.

A change may show best in the partial score or in either regression score. But a regression also
moves when a region's amplitude changes, or a coupling elsewhere on the path. Then the part of its
score that is uncorrelated with the partial score moves, and moves more clearly. That part is
therefore a rival, free to change whether or not the edge does. With ``B`` a Bayes factor::

    B(edge) = share(partial) B(partial) + sum of share(g) B(g) / (1 - chance + chance B(rival of g))

over the two regressions g. With enough data a regression counts only if it tells the whole story.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from bidsapp.connectivity.variation.courses import Courses
from bidsapp.connectivity.variation.scores import (
    Network,
    apply_filter,
    compute_inflation,
    compute_scores,
    design_filter,
    tame_spikes,
)
from bidsapp.core.arrays import Floats, Ints
from bidsapp.core.threads import pieces

_LOG_SHARES = np.log(np.array([[0.04], [0.48], [0.48]], np.float32))  # as in `Scores.series`
_VALUES_PER_PIECE = 100_000  # small enough to stay in the processor's cache


@dataclass(frozen=True)
class Weighed:
    """Some edges: their log Bayes factors, and the arguments of `Courses.average`."""

    log_factor: Floats
    loads: Floats
    chances: Floats
    gains: Floats


@dataclass(frozen=True)
class Pairs:
    """Every pair of regions of a run, ready to be weighed.

    Attributes
    ----------
    gains, network
        The filter, and the series after it.
    first, second, inflation : arrays of shape (edges,)
        The regions of each pair, and `compute_inflation` of it.
    """

    gains: Floats
    network: Network
    first: Ints
    second: Ints
    inflation: Floats
    courses: Courses

    @classmethod
    def from_series(cls, series: Floats) -> "Pairs":
        """Prepare the kept volumes of a (volumes, regions) series."""
        rows = tame_spikes(series)
        gains = design_filter(rows)
        network = Network.from_series(apply_filter(rows, gains).T)
        first, second = np.tril_indices(series.shape[1], -1)
        inflation = compute_inflation(network.values, network.residuals)[first, second]
        courses = Courses.build(len(series), float(inflation.mean()))
        return cls(gains, network, first, second, inflation, courses)

    def weigh(
        self, values: Floats, residuals: Floats, rival_chance: float
    ) -> Iterator[tuple[slice, Weighed]]:
        """Yield the edges piece by piece, of the network's series or of copies of them.

        Copies follow one another along the first axis, and so do their edges. `rival_chance` is
        the prior probability that a rival changes.
        """
        n_regions, n_edges = len(self.network.values), len(self.first)
        index = np.arange(n_edges * (len(values) // n_regions))
        for piece in pieces(len(index), max(1, _VALUES_PER_PIECE // values.shape[1])):
            copy, edge = np.divmod(index[piece], n_edges)
            i, j, offset = self.first[edge], self.second[edge], copy * n_regions
            scores = compute_scores(
                values, residuals, self.network.partial[i, j], i + offset, j + offset
            )
            noise = np.sqrt(self.inflation[edge], dtype=np.float32)
            loads = scores.series @ self.courses.patterns.T / noise[:, None]
            yield piece, self._weigh_loads(loads, scores.links, scores.unit * noise, rival_chance)

    def _weigh_loads(
        self, loads: Floats, links: Floats, unit: Floats, rival_chance: float
    ) -> Weighed:
        shared = links[1:, :, None]
        rivals = (loads[1:] - shared * loads[0]) / np.sqrt(np.maximum(1 - shared**2, 1e-4))
        log_odds, chances = self.courses.weigh(loads)
        against = self.courses.weigh(rivals)[0] + np.log(rival_chance)
        log_odds[1:] -= np.logaddexp(np.log1p(-rival_chance), against)
        log_odds += _LOG_SHARES
        log_factor = np.logaddexp.reduce(log_odds, axis=0)
        chances *= np.exp(np.maximum(log_odds - log_factor, -20.0))[..., None]
        return Weighed(log_factor, loads, chances, links * unit)
