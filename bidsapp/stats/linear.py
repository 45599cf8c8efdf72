"""Least squares for many outcomes at once, each on the subjects who have it."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.special import betainc

from bidsapp.core.arrays import Bools, Floats, Ints
from bidsapp.stats.terms import Term

# A vector counts as zero once projection has shrunk it to this share of its length.
_DEPENDENT_REGRESSOR = 1e-8
_NO_SCATTER = 1e-10


@dataclass(frozen=True, eq=False)
class LinearFit:
    """One term fitted to (subjects, outcomes) values. Other arrays are (outcomes,).

    Attributes
    ----------
    effect, se
        NaN where the term cannot be estimated, and for a term of several regressors.
    statistic
        t, or F for a term of several regressors; NaN where there is no test.
    correlation
        The partial correlation of outcome and term: signed for t, multiple for F.
    observed, basis
        Each distinct pattern of missing subjects, (subjects, patterns), and its orthonormal
        regressors, (regressors, subjects, patterns): nuisance first, zero where missing.
    pattern
        The index of each outcome's pattern.
    residuals
        What the nuisance leaves, (subjects, outcomes), of unit length, zero where missing.
    errors
        What the whole model leaves, in the outcomes' units.
    """

    effect: Floats
    se: Floats
    n: Ints
    statistic: Floats
    correlation: Floats
    df_term: Ints
    df_error: Ints
    observed: Bools
    basis: Floats
    pattern: Ints
    residuals: Floats
    errors: Floats

    def by_pattern(self, chosen: Bools) -> Iterator[tuple[int, Ints]]:
        """Yield each pattern with its outcomes among those `chosen`."""
        for pattern in np.unique(self.pattern[chosen]):
            yield pattern, np.flatnonzero(chosen & (self.pattern == pattern))


def fit_term(values: Floats, term: Term) -> LinearFit:
    """Fit (included subjects, outcomes) values, in which NaN is missing."""
    present = np.isfinite(values)
    observed, pattern = _patterns(present)
    basis, lengths = _orthonormalise(term.regressors, observed)
    n_nuisance, n_tested = term.nuisance.shape[1], term.tested.shape[1]
    n = present.sum(axis=0)
    df_term = np.count_nonzero(lengths[n_nuisance:], axis=0)[pattern]
    df_error = n - np.count_nonzero(lengths, axis=0)[pattern]

    y = np.where(present, values, 0).astype(np.float64, copy=False)
    reduced, _ = _project_out(y, basis[:n_nuisance], pattern)
    errors, scores = _project_out(reduced, basis[n_nuisance:], pattern)
    scatter, total = np.linalg.norm(errors, axis=0), np.linalg.norm(reduced, axis=0)
    testable = (df_term > 0) & (df_error > 0) & (scatter > _NO_SCATTER * np.linalg.norm(y, axis=0))

    with np.errstate(divide="ignore", invalid="ignore"):
        sd = np.where(testable, scatter / np.sqrt(df_error), np.nan)
        if n_tested == 1:
            length = np.where(df_term > 0, lengths[-1][pattern], np.nan)
            score = scores[0]
            effect, se, statistic = score / length, sd / length, score / sd
        else:
            score = np.linalg.norm(scores, axis=0)
            effect = se = np.full(len(n), np.nan)
            statistic = (score / sd) ** 2 / df_term
        total = np.where(testable, total, np.nan)
    return LinearFit(
        effect=effect,
        se=se,
        n=n,
        statistic=statistic,
        correlation=score / total,
        df_term=df_term,
        df_error=df_error,
        observed=observed,
        basis=basis,
        pattern=pattern,
        residuals=reduced / total,
        errors=errors,
    )


def p_value(
    correlation: Floats, df_term: Ints | int, df_error: Ints | int, *, one_sided: bool
) -> Floats:
    """Return the p of the t or F test that has this partial correlation; one side is the upper.

    >>> p_value(np.array([0.0, 0.5]), 1, 2, one_sided=True).round(6).tolist()
    [0.5, 0.25]
    """
    both = betainc(df_error / 2, df_term / 2, np.clip(1 - correlation**2, 0, 1))
    return np.where(correlation > 0, both / 2, 1 - both / 2) if one_sided else np.asarray(both)


def _patterns(present: Bools) -> tuple[Bools, Ints]:
    packed = np.ascontiguousarray(np.packbits(present, axis=0).T)
    keys = packed.view(f"V{packed.shape[1]}").ravel()
    _, first, pattern = np.unique(keys, return_index=True, return_inverse=True)
    return present[:, first], pattern


def _orthonormalise(regressors: Floats, observed: Bools) -> tuple[Floats, Floats]:
    """Run Gram-Schmidt within each pattern; a regressor that adds nothing there becomes zero."""
    basis = regressors.T[:, :, None] * observed
    lengths = np.zeros((len(basis), observed.shape[1]))
    for index, vector in enumerate(basis):
        for earlier in basis[:index]:
            basis[index] -= earlier * np.einsum("ij,ij->j", earlier, vector)
        length = np.linalg.norm(vector, axis=0)
        independent = length > _DEPENDENT_REGRESSOR * np.linalg.norm(regressors[:, index])
        lengths[index] = length * independent
        basis[index] /= np.where(independent, length, np.inf)
    return basis, lengths


def _project_out(values: Floats, basis: Floats, pattern: Ints) -> tuple[Floats, Floats]:
    """Return what is left of each outcome, and its (regressors, outcomes) coordinates."""
    scores = np.empty((len(basis), values.shape[1]))
    for index, vectors in enumerate(basis):
        vector = vectors if vectors.shape[1] == 1 else vectors[:, pattern]
        scores[index] = (vector * values).sum(axis=0)
        values = values - vector * scores[index]
    return values, scores
