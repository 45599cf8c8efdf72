"""The threshold that forms clusters, on the scale of each kind of test."""

from dataclasses import dataclass, field

import numpy as np
from scipy.special import betaincinv, chdtri

from bidsapp.core.arrays import Floats, Ints
from bidsapp.stats.clusters import Excess
from bidsapp.stats.linear import LinearFit

# Single precision cannot tell higher correlations apart. It is a t of 22 sqrt(df).
_HIGHEST_CORRELATION = 0.999


@dataclass
class Sieve:
    """Keeps what passes the forming threshold `p` in one piece of the outcomes.

    Attributes
    ----------
    start
        The piece's first outcome.
    lowest
        (outcomes,), the partial correlation whose p is `p`, on each one's degrees of freedom.
    """

    fit: LinearFit
    p: float
    one_sided: bool
    start: int = 0
    lowest: Floats = field(init=False)
    _kept: list[Excess] = field(default_factory=list)

    def __post_init__(self) -> None:
        """Find the thresholds."""
        fit = self.fit
        df_term, df_error = np.ones((2, fit.observed.shape[1]))
        df_term[fit.pattern], df_error[fit.pattern] = fit.df_term.clip(1), fit.df_error.clip(1)
        left = betaincinv(df_error / 2, df_term / 2, self.p * (1 + self.one_sided))
        self.lowest = np.minimum(np.sqrt(1 - left), _HIGHEST_CORRELATION)[fit.pattern]

    @property
    def least_strength(self) -> float:
        """The threshold for the `strength` of Welch's test."""
        df = max(self.fit.df_term.max(), 1)
        return float(np.sqrt(chdtri(df, self.p)) - np.sqrt(df))

    def measure(self, correlations: Floats, outcomes: Ints) -> Floats:
        """Return by how much t, or the root of F, passes; signed, and 0 if it does not."""
        size = correlations if self.one_sided else np.abs(correlations)
        lowest = self.lowest[outcomes]
        r = np.minimum(np.fmax(size, lowest), _HIGHEST_CORRELATION)
        ratio = self.fit.df_error[outcomes].clip(1) / self.fit.df_term[outcomes].clip(1)
        excess = np.sqrt(ratio) * (r / np.sqrt(1 - r**2) - lowest / np.sqrt(1 - lowest**2))
        return np.asarray(np.copysign(excess, correlations))

    def sift(self, first: int, outcomes: Ints, sizes: Floats, signs: Floats) -> None:
        """Look through the (shuffles from `first`, outcomes) correlations."""
        passing = np.flatnonzero(sizes > self.lowest[outcomes].astype(np.float32))
        rows, columns = np.divmod(passing, len(outcomes))
        correlations = np.copysign(sizes[rows, columns], signs[rows, columns], dtype=np.float64)
        self.keep(first + rows, outcomes[columns], self.measure(correlations, outcomes[columns]))

    def keep(self, shuffles: Ints, outcomes: Ints, excess: Floats) -> None:
        """Note the signed excess of some outcomes under some shuffles."""
        real = excess != 0
        shuffles, outcomes = shuffles[real], self.start + outcomes[real]
        self._kept.append(
            Excess(shuffles.astype(np.int32), outcomes.astype(np.int32), excess[real].astype("f4"))
        )

    def collect(self) -> list[Excess]:
        """Return what was kept, as one part if there is any."""
        if not self._kept:
            return []
        return [Excess(*map(np.concatenate, zip(*self._kept, strict=True)))]
