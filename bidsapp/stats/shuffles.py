"""The rearrangements of subjects that a permutation test tries."""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from bidsapp.core.arrays import Bools, Ints
from bidsapp.jit import kernel


@dataclass(frozen=True, eq=False)
class Shuffles:
    """Signs if `flips`, else orders, (shuffles, subjects), among them the data as they are.

    `exact` tells that they are all there are, each once.
    """

    rows: Ints
    exact: bool
    flips: bool = False

    def targets(self, block: slice, observed: Bools) -> Ints:
        """Return where some orders send each observed subject's value, counting only those."""
        return _skip_missing(self.rows[block].astype(np.int32), observed.copy())

    def sources(self, block: slice, observed: Bools) -> Ints:
        """Return whose value each observed subject gets; past their number it is negated."""
        if self.flips:
            return _signed_places(self.rows[block], np.flatnonzero(observed))
        return _inverses(self.targets(block, observed))


def sign_flips(n_subjects: int, limit: int, rng: np.random.Generator) -> Shuffles:
    """Return every choice of signs if there are at most `limit`, else `limit` random ones more."""
    exact = n_subjects <= math.log2(limit)
    if exact:
        signs = (np.arange(2**n_subjects)[:, None] >> np.arange(n_subjects) & 1).astype(np.int8)
    else:
        signs = rng.integers(0, 2, (limit + 1, n_subjects), dtype=np.int8)
        signs[0] = 1
    signs *= 2
    signs -= 1
    return Shuffles(signs, exact, flips=True)


def reorderings(kinds: Ints, limit: int, rng: np.random.Generator) -> Shuffles:
    """Return every distinct order if there are at most `limit`, else `limit` random ones more.

    Parameters
    ----------
    kinds
        (subjects,), counted from 0. Orders that only swap subjects of a kind are not distinct.

    Examples
    --------
    >>> reorderings(np.array([0, 0, 1]), 100, np.random.default_rng(0)).rows.tolist()
    [[0, 1, 2], [0, 2, 1], [2, 0, 1]]
    """
    n = len(kinds)
    dtype: type[np.unsignedinteger] = np.uint16 if n <= 2**16 else np.uint32
    sizes = np.bincount(kinds).tolist()
    log_count = math.lgamma(n + 1) - sum(math.lgamma(size + 1) for size in sizes)
    if log_count > math.log(limit + 0.5):
        orders = np.tile(np.arange(n, dtype=dtype), (limit + 1, 1))
        rng.permuted(orders[1:], axis=1, out=orders[1:])
        return Shuffles(orders, exact=False)
    places = np.array(list(_placements(range(n), sizes)))
    orders = np.empty(places.shape, dtype)
    np.put_along_axis(orders, places, np.argsort(kinds, kind="stable"), axis=1)
    return Shuffles(orders, exact=True)


def _placements(free: Sequence[int], sizes: Sequence[int]) -> Iterator[tuple[int, ...]]:
    """Yield each way to deal the free places to groups of these sizes, group after group."""
    if not sizes:
        yield ()
        return
    for chosen in itertools.combinations(free, sizes[0]):
        for rest in _placements(sorted(set(free) - set(chosen)), sizes[1:]):
            yield chosen + rest


@kernel()
def _skip_missing(orders: Ints, observed: Bools) -> Ints:
    """Turn orders of all subjects into orders of the observed ones.

    Where an order points at a missing subject, it is followed on to the next one present. That
    gives every order of the observed subjects equally often, and stays close to the orders of
    outcomes that miss other subjects, so that the correlation between outcomes is kept.
    """
    places = np.flatnonzero(observed)
    ranks = np.cumsum(observed) - 1
    shortened = np.empty((len(orders), len(places)), np.int32)
    for row in range(len(orders)):
        for i in range(len(places)):
            target = orders[row, places[i]]
            while not observed[target]:
                target = orders[row, target]
            shortened[row, i] = ranks[target]
    return shortened


@kernel()
def _inverses(orders: Ints) -> Ints:
    inverses = np.empty_like(orders)
    for row in range(len(orders)):
        for i in range(orders.shape[1]):
            inverses[row, orders[row, i]] = i
    return inverses


@kernel()
def _signed_places(signs: Ints, subjects: Ints) -> Ints:
    places = np.empty((len(signs), len(subjects)), np.int32)
    for row in range(len(signs)):
        for i in range(len(subjects)):
            places[row, i] = i + len(subjects) * (signs[row, subjects[i]] < 0)
    return places
