"""Bayesian model reduction: the evidence of every simpler model, from one normal posterior.

With a normal prior and a normal posterior, setting some parameters to zero changes the evidence by
a closed form, so no model needs refitting (Friston et al. 2016, NeuroImage 128, 413-431). There are
too many such models to list, so a walk visits them in proportion to their probability.
"""

from collections.abc import Iterator

import numpy as np

from bidsapp.core.arrays import Bools, Floats, Ints


class Reduction:
    """A normal posterior whose entries can be switched on and off by the sweep operator.

    Parameters
    ----------
    precision, pull
        Of the posterior with every entry included; `pull` is the precision times the mean. The
        prior must have mean 0, and be independent for the entries that are switched.
    included
        The entries that are on at first.

    Examples
    --------
    >>> model = Reduction(np.array([[2.0, 1], [1, 2]]), np.array([3.0, 3]), np.ones(2, bool))
    >>> model.flip(0)
    >>> model.means.round(6).tolist(), model.variances.round(6).tolist()
    ([0.0, 1.5], [0.0, 0.5])
    """

    def __init__(self, precision: Floats, pull: Floats, included: Bools) -> None:
        # The diagonal holds minus the variance of an included entry and the last column its mean;
        # for an excluded entry they hold the precision and the pull that it would have.
        self._table = np.block([[precision, pull[:, None]], [pull[None], np.zeros((1, 1))]])
        self.included = np.zeros(pull.size, bool)
        for index in np.flatnonzero(included):
            self.flip(int(index))

    @property
    def means(self) -> Floats:
        """The posterior means under the present model."""
        return np.where(self.included, self._table[:-1, -1], 0.0)

    @property
    def variances(self) -> Floats:
        """The posterior variances under the present model."""
        return np.where(self.included, -np.diag(self._table)[:-1], 0.0)

    @property
    def variances_if_added(self) -> Floats:
        """The variance that each excluded entry would have if it alone were added; else 0."""
        return np.where(self.included, 0, 1 / np.abs(np.diag(self._table)[:-1]))

    def flip(self, index: int) -> None:
        """Include an excluded entry, or the reverse."""
        pivot, column = self._table[index, index], self._table[index].copy()
        self._table -= np.outer(column, column / pivot)
        self._table[index] = self._table[:, index] = column / abs(pivot)
        self._table[index, index] = -1 / pivot
        self.included[index] = not self.included[index]

    def compare(self, indices: Ints, bonus: Floats) -> Floats:
        """Return the change of log probability from flipping each entry alone.

        Adding an entry of precision P and pull h gains h² / 2P − log(P) / 2 + `bonus`, where the
        bonus is its log prior odds less the log of its prior SD.
        """
        pivots, pulls = self._table[indices, indices], self._table[indices, -1]
        return 0.5 * (pulls**2 / pivots - np.log(np.abs(pivots))) + np.sign(pivots) * bonus

    def walk(self, indices: Ints, bonus: Floats, steps: int) -> Iterator[tuple[float, float]]:
        """Flip one of `indices` a step, and yield each model's weight and log probability.

        The walk never stays put, so a visit is weighted by how long a Metropolis chain would have
        stayed. Log probabilities are relative to the first model. The seed is fixed, as the answer
        must not depend on the user's.
        """
        height = 0.0
        for uniform in np.random.default_rng(0).random(steps):
            gains = self.compare(indices, bonus)
            rates = np.cumsum(np.exp(np.clip(gains, -200, 0)))
            yield 1 / rates[-1], height
            choice = int(np.searchsorted(rates, uniform * rates[-1]))
            self.flip(indices[choice])
            height += gains[choice]
