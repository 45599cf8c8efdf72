"""Asking every term of one pooled result, and describing the answers."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bidsapp.core.arrays import Bools, Ints
from bidsapp.core.errors import DataError, UnusableValueError
from bidsapp.core.settings import Settings
from bidsapp.derivatives.writer import Writer
from bidsapp.group.covariates import Covariates
from bidsapp.group.pooling import Pool
from bidsapp.stats.clusters import Neighbours
from bidsapp.stats.inference import DEFAULT_PERMUTATIONS, Inference, Outcomes, infer
from bidsapp.stats.terms import Term, covariate_model, mean_term

_LARGE_GROUP = 30
_UNEQUAL_SIZES = 1.4

FWE_LEVEL = 0.05
ONE_SUBJECT = (
    "There is only one subject, so there are summaries but no test: a test across subjects needs "
    "their scatter, and one subject's runs cannot stand in for it."
)
_NO_SCATTER = (
    "Nothing could be tested: no value is present in enough subjects and varies among them."
)


@dataclass(frozen=True)
class Answer:
    """A term's result with its sidecar keys; `twins` gives the slot whose test stands for each."""

    term: Term
    inference: Inference
    metadata: dict[str, Any]
    twins: Ints

    @property
    def tested(self) -> bool:
        """Whether any test could be made."""
        return bool(np.isfinite(self.inference.p).any())


@dataclass(frozen=True)
class Questions:
    """The tests that the user's options ask of every result."""

    settings: Settings
    covariates: Covariates | None

    def ask(
        self,
        values: Outcomes,
        pool: Pool,
        out: Writer,
        *,
        family: Bools,
        mean_family: Bools | None = None,
        twins: Ints | None = None,
        above: float | None = None,
        neighbours: Neighbours | None = None,
    ) -> Iterator[Answer]:
        """Yield the one-sample test, then each term of the covariates.

        Parameters
        ----------
        family, mean_family
            The slots to test; the second where fewer have a mean worth testing.
        twins
            For each slot, the one whose test stands for it.
        above
            Test whether the mean exceeds this, not whether it differs from 0; by default, as the
            result is declared.
        neighbours
            Also test clusters of slots.

        Notes
        -----
        A difference within subjects is tested against 0 in every slot of `family`.
        """
        chosen = self.settings.permutations
        above = pool.pooling.above if above is None else above
        if pool.pair:
            above = mean_family = None
        twins = np.arange(len(family)) if twins is None else twins
        once = twins == np.arange(len(family))
        for term in self.list_terms(pool, out):
            bound = above if term.is_mean else None
            found = infer(
                values,
                term,
                family=once & (mean_family if term.is_mean and mean_family is not None else family),
                above=bound,
                neighbours=neighbours,
                permutations=DEFAULT_PERMUTATIONS if chosen is None else chosen,
                seed=self.settings.random_seed,
                n_threads=self.settings.omp_nthreads,
            )
            out.warn(*_cautions(term, found, sides=2 if bound is None else 1))
            shared = replace(found, p=found.p[twins], q=found.q[twins], p_fwe=found.p_fwe[twins])
            yield Answer(term, shared, self._describe(term, found, bound), twins)

    def list_terms(self, pool: Pool, out: Writer) -> list[Term]:
        """Return the mean of the pool's subjects, then each term of the covariates."""
        return [mean_term(len(pool.subjects)), *self._covariate_terms(pool, out)]

    def _covariate_terms(self, pool: Pool, out: Writer) -> Sequence[Term]:
        if not self.covariates or len(pool.subjects) == 1:
            return ()
        values, warnings = self.covariates.of(pool.subjects)
        out.warn(*warnings)
        try:
            model = covariate_model(values)
        except UnusableValueError as error:
            text = f"The covariates are not tested, as {error}. Choose other or fewer --covariates."
            out.warn(text)
            pool.errors.append(DataError(f"{self.covariates.path}: {text}"))
            return ()
        out.warn(*model.warnings)
        return model.terms

    def _describe(self, term: Term, found: Inference, bound: float | None) -> dict[str, Any]:
        n_tests, n_subjects = np.isfinite(found.p).sum(), found.n.max(initial=0)
        reason = ONE_SUBJECT if term.included.sum() == 1 else _NO_SCATTER
        scheme = "sign flips" if term.is_mean else "permutations"
        if term.groups is not None:
            scheme += " and sign flips, whichever gives the larger p"
        return {
            **_describe_clusters(found),
            "NumberOfSubjects": n_subjects,
            "Term": term.describe(),
            "Test": {
                "Tested": n_tests > 0,
                "Reason": None if n_tests else reason,
                "NumberOfTests": n_tests,
                "Null": bound or 0,
                "Sided": 2 if bound is None else 1,
                "Variance": "pooled" if term.groups is None else "per group",
                "Scheme": f"Freedman-Lane {scheme}" if term.label else scheme,
                "Permutations": found.n_shuffles,
                "Exact": found.exact,
                "FDR": self.settings.fdr,
                "SignificantFDR": (found.q < self.settings.fdr).sum(),
                "SignificantFWE": (found.p_fwe < FWE_LEVEL).sum(),
            },
        }


def _describe_clusters(found: Inference) -> dict[str, Any]:
    if not (clusters := found.clusters):
        return {}
    return {
        "Clusters": {
            "FormingP": clusters.neighbours.p,
            "Statistic": "mass",
            "Number": len(clusters.sizes),
            "Significant": (clusters.p_fwe < FWE_LEVEL).sum(),
        }
    }


def _cautions(term: Term, found: Inference, *, sides: int) -> Iterator[str]:
    n_subjects = term.included.sum()
    # Flipping every sign, or swapping two groups of one size, gives the same two-sided statistic.
    sizes = [] if term.groups is None else np.bincount(term.groups).tolist()
    halves = len(set(sizes)) == 1
    ties = sides if found.exact and (term.is_mean or halves) else 1
    if n_subjects == 1:
        yield ONE_SUBJECT
    elif found.n_shuffles and ties / found.n_shuffles >= FWE_LEVEL:
        cause = f"{n_subjects} subjects are" if found.exact else "the --permutations are"
        yield f"p_fwe cannot fall below {FWE_LEVEL} in some tests, as {cause} too few."
    if sizes and min(sizes) < min(_LARGE_GROUP, max(sizes) / _UNEQUAL_SIZES):
        yield (
            f"The groups of {term.column} are small and unequal, from {min(sizes)} to {max(sizes)} "
            "subjects. Welch's smallest p-values are then too small, and so is q; rely on p_fwe."
        )
