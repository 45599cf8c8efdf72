"""Testing a term on every edge or voxel, with FDR and family-wise control."""

import threading
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from bidsapp.core.arrays import Bools, Floats, Ints
from bidsapp.core.threads import map_threads, pieces
from bidsapp.stats.clusters import Clusters, Excess, Neighbours, find_clusters, weigh_heaviest
from bidsapp.stats.fdr import benjamini_hochberg
from bidsapp.stats.forming import Sieve
from bidsapp.stats.linear import LinearFit, fit_term, p_value
from bidsapp.stats.maxima import flipped_maxima, reordered_maxima
from bidsapp.stats.shuffles import Shuffles, reorderings, sign_flips
from bidsapp.stats.terms import Term
from bidsapp.stats.welch import fit_welch, strongest

_Dfs = tuple[int, int] | None

DEFAULT_PERMUTATIONS = 5000

_VALUES_PER_PIECE = 2**19
_FEWEST_OUTCOMES_PER_PIECE = 32
# A lenient forming threshold costs more passes over the outcomes, and no more memory.
_PASSING_PER_PASS = 2**21
# Shuffles are fitted in single precision; a result this close to the observed one ties it.
_TIED_CORRELATION = 1e-5
_TIED_STRENGTH = 1e-3


class Outcomes(Protocol):
    """(subjects, outcomes) values with NaN for missing ones: an array, or a file read in pieces."""

    @property
    def shape(self) -> tuple[int, ...]:
        """The numbers of subjects and of outcomes."""

    def __getitem__(self, index: tuple[slice, slice], /) -> Floats:
        """Return a block."""


@dataclass(frozen=True, eq=False)
class Inference:
    """A term's result. Arrays are (outcomes,), with NaN where there is no estimate or no test.

    Attributes
    ----------
    statistic
        t, or F for an omnibus term.
    n_shuffles, exact
        How many rearrangements lie behind `p_fwe`, and whether those are all there are.
    clusters
        None unless `neighbours` were given and there were shuffles.
    """

    effect: Floats
    se: Floats
    n: Ints
    statistic: Floats
    p: Floats
    q: Floats
    p_fwe: Floats
    n_shuffles: int
    exact: bool
    clusters: Clusters | None = None


def infer(
    outcomes: Outcomes,
    term: Term,
    *,
    family: Bools | None = None,
    above: float | None = None,
    neighbours: Neighbours | None = None,
    permutations: int = DEFAULT_PERMUTATIONS,
    seed: int = 0,
    n_threads: int = 1,
) -> Inference:
    """Test a term on each outcome by least squares, and correct over all of them.

    `p_fwe` is the share of shuffles whose smallest p is at most the outcome's own. Comparing p,
    not t, keeps outcomes with few subjects from dominating the maximum.

    A mean is shuffled by flipping signs, and a slope by reordering subjects. A difference between
    groups gets the larger `p_fwe` of the two: reordering fails if the groups' variances differ,
    and flipping if the values are skewed.

    Parameters
    ----------
    family
        (outcomes,), True for those to test; the others get only `effect`, `se` and `n`.
    above
        For a mean: test whether it exceeds this value, not whether it differs from 0.
    neighbours
        Also test clusters of outcomes, by the same shuffles.
    permutations
        Random shuffles; all are tried where there are no more than this. 0 leaves `p_fwe` NaN.

    Returns
    -------
    Inference

    Examples
    --------
    Of the 32 choices of five signs, two are as one-sided as the first outcome:

    >>> from bidsapp.stats.terms import mean_term
    >>> values = np.array([[1.0, 1.1, 0.9, 1.2, 0.8], [0.3, -0.2, 0.1, -0.4, 0.2]]).T
    >>> infer(values, mean_term(5)).p_fwe.tolist()
    [0.0625, 1.0]
    """
    n_subjects, n_outcomes = outcomes.shape
    if n_subjects != len(term.included) or not n_outcomes:
        raise ValueError(f"outcomes must be ({len(term.included)}, 1 or more): {outcomes.shape}")
    if above is not None and not term.is_mean:
        raise ValueError(f"only a mean can be tested against a bound, not a {term.kind}")
    family = np.ones(n_outcomes, dtype=bool) if family is None else family
    fits = _Fits(outcomes, term, family, above, neighbours, n_threads)
    effect, se, n, statistic, p, evidence, excess = fits.summary()
    tested = np.isfinite(p)

    p_fwe, n_shuffles, exact = np.full(n_outcomes, np.nan), 0, False
    clusters = None
    if permutations and tested.any():
        complete = bool((n[tested] == len(term.tested)).all())
        schemes = list(_schemes(term, permutations, np.random.default_rng(seed), complete=complete))
        strongest_tests, masses = zip(*map(fits.shuffle, schemes), strict=True)
        for null in map(np.sort, strongest_tests):
            counts = len(null) - np.searchsorted(null, evidence[tested])
            p_fwe[tested] = np.fmax(p_fwe[tested], np.maximum(counts, 1) / len(null))
        n_shuffles = min(len(shuffles.rows) for shuffles in schemes)
        exact = all(shuffles.exact for shuffles in schemes)
        clusters = find_clusters(neighbours, excess, masses) if neighbours else None
    q = benjamini_hochberg(p)
    effect += above or 0
    return Inference(effect, se, n, statistic, p, q, p_fwe, n_shuffles, exact, clusters)


def _schemes(
    term: Term, limit: int, rng: np.random.Generator, *, complete: bool
) -> Iterator[Shuffles]:
    if not term.is_mean:
        # Subjects with equal covariates stand for each other only if they miss the same outcomes.
        alike = np.unique(term.regressors, axis=0, return_inverse=True)[1].ravel()
        yield reorderings(alike if complete else np.arange(len(alike)), limit, rng)
    if term.is_mean or term.groups is not None:
        yield sign_flips(len(term.tested), limit, rng)


class _Fits:
    """Passes over the outcomes in pieces whose size does not grow with the number of subjects.

    Evidence is what shuffles are ranked by: minus p, or the strength of Welch's test.
    """

    def __init__(
        self,
        outcomes: Outcomes,
        term: Term,
        family: Bools,
        above: float | None,
        neighbours: Neighbours | None,
        n_threads: int,
    ) -> None:
        self._one_sided, self._neighbours = above is not None, neighbours
        self._outcomes, self._term, self._family = outcomes, term, family
        self._null, self._n_threads = above or 0.0, n_threads
        size = max(_VALUES_PER_PIECE // term.regressors.size, _FEWEST_OUTCOMES_PER_PIECE)
        self._pieces = pieces(len(family), size)

    def summary(self) -> list[np.ndarray]:
        """Return effect, se, n, statistic, p, the least evidence that ties with it, and excess."""
        parts = map_threads(self._summarise, self._pieces, self._n_threads)
        return [np.concatenate(arrays) for arrays in zip(*parts, strict=True)]

    def shuffle(self, shuffles: Shuffles) -> tuple[Floats, Floats]:
        """Return the family's greatest evidence, and its heaviest cluster, under each shuffle."""
        passing = self._neighbours.p * self._family.sum() if self._neighbours else 0
        batches = pieces(len(shuffles.rows), int(_PASSING_PER_PASS / (passing + 1)) + 1)
        parts = [self._search(replace(shuffles, rows=shuffles.rows[batch])) for batch in batches]
        evidence, masses = map(np.concatenate, zip(*parts, strict=True))
        return evidence, masses

    def _search(self, shuffles: Shuffles) -> tuple[Floats, Floats]:
        largest: dict[_Dfs, Floats] = {}
        lock = threading.Lock()

        def search(piece: slice) -> list[Excess]:
            fit = self._fit(piece)
            sieve = self._make_sieve(fit, piece)
            for dfs, found in self._maxima(fit, shuffles, sieve):
                with lock:
                    largest[dfs] = np.maximum(largest.get(dfs, found), found)
            return sieve.collect() if sieve else []

        passed = [
            part for kept in map_threads(search, self._pieces, self._n_threads) for part in kept
        ]
        evidence = np.full(len(shuffles.rows), -np.inf)
        for dfs, found in largest.items():
            own = -p_value(found.astype(float), *dfs, one_sided=self._one_sided) if dfs else found
            np.maximum(evidence, own, out=evidence)
        if not self._neighbours:
            return evidence, np.zeros(len(evidence))
        return evidence, weigh_heaviest(self._neighbours, passed, len(evidence))

    def _make_sieve(self, fit: LinearFit, piece: slice) -> Sieve | None:
        if not self._neighbours:
            return None
        return Sieve(fit, self._neighbours.p, self._one_sided, piece.start)

    def _maxima(
        self, fit: LinearFit, shuffles: Shuffles, sieve: Sieve | None
    ) -> Iterator[tuple[_Dfs, Floats]]:
        """Yield largest correlations with their degrees of freedom, or evidence with None."""
        n_nuisance = self._term.nuisance.shape[1]
        if self._term.groups is not None:
            yield None, strongest(fit_welch(fit, self._term), shuffles, n_nuisance, sieve)
        elif shuffles.flips:
            yield from flipped_maxima(fit, shuffles.rows, sieve, one_sided=self._one_sided)
        else:
            yield from reordered_maxima(fit, shuffles, n_nuisance, sieve)

    def _summarise(self, piece: slice) -> tuple[np.ndarray, ...]:
        fit = self._fit(piece)
        sieve = self._make_sieve(fit, piece)
        excess: Floats = np.zeros(len(fit.n))
        if self._term.groups is not None:
            welch = fit_welch(fit, self._term)
            evidence = welch.strength - _TIED_STRENGTH
            if sieve:
                excess = np.fmax(welch.strength - sieve.least_strength, 0)
                excess[welch.statistic < 0] *= -1
            return fit.effect, welch.se, fit.n, welch.statistic, welch.p, evidence, excess
        correlation = np.where(np.isfinite(fit.statistic), fit.correlation, np.nan)
        weaker = (correlation if self._one_sided else abs(correlation)) - _TIED_CORRELATION
        p, tied = (
            p_value(values, fit.df_term, fit.df_error, one_sided=self._one_sided)
            for values in (correlation, np.maximum(weaker, -1 if self._one_sided else 0))
        )
        if sieve:
            excess = sieve.measure(correlation, np.arange(len(excess)))
        return fit.effect, fit.se, fit.n, fit.statistic, p, -tied, excess

    def _fit(self, piece: slice) -> LinearFit:
        values = self._outcomes[:, piece][self._term.included].astype(np.float64, copy=False)
        fit = fit_term(values - self._null, self._term)
        fit.statistic[~self._family[piece]] = np.nan
        return fit
