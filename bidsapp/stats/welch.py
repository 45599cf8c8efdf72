"""Differences between groups that each have a variance of their own.

The effect is that of least squares, and its variance is summed from each group's residuals. Without
other covariates this is Welch's t test for two groups, and Brown and Forsythe's F test with
Mehrotra's degrees of freedom for more. With s²_g the variance of group g on n_g degrees of freedom,
and w_g that group's share of the tested regressors' squared length (Satterthwaite 1946),

    V = Σ w_g s²_g,    F = (sum of squares explained) / V,    df = V² / Σ (w_g s²_g)² / n_g.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import fdtrc

from bidsapp.core.arrays import Floats, Ints
from bidsapp.core.threads import pieces
from bidsapp.jit import kernel
from bidsapp.stats.forming import Sieve
from bidsapp.stats.linear import LinearFit
from bidsapp.stats.shuffles import Shuffles
from bidsapp.stats.terms import Term

_LEAST_GROUP_DF = 0.75
_NO_WEIGHT = 1e-12
_LANES = 128
_INDICES_PER_BLOCK = 2**18
_FIRST_ROOM = 2**17


@dataclass(frozen=True, eq=False)
class WelchFit:
    """A least-squares fit with each group's own variance. The first four are (outcomes,).

    Attributes
    ----------
    statistic
        t, or F for a term of several regressors; NaN where there is no test.
    strength
        Rises as p falls, and is cheap enough to compute under every shuffle.
    groups
        (subjects,), counted from 0.
    weights, dfs
        (patterns, groups): a group's part in the effect's variance, and its degrees of freedom.
    overlaps
        (patterns, groups, groups): traces of products of the groups' covariances of the effect.
    """

    se: Floats
    statistic: Floats
    p: Floats
    strength: Floats
    linear: LinearFit
    groups: Ints
    weights: Floats
    dfs: Floats
    overlaps: Floats


def fit_welch(fit: LinearFit, term: Term) -> WelchFit:
    """Test a fitted term that has `groups`; each group that bears on it needs two subjects."""
    assert term.groups is not None
    members = np.equal.outer(np.arange(term.groups.max() + 1), term.groups)
    tested = fit.basis[term.nuisance.shape[1] :]
    grams = np.stack([np.einsum("aip,bip->pab", tested[:, m], tested[:, m]) for m in members], 1)
    weights, overlaps = np.einsum("pgaa->pg", grams), np.einsum("pgab,phab->pgh", grams, grams)
    dfs = (members @ (fit.observed - (fit.basis**2).sum(axis=0))).T
    known = dfs >= _LEAST_GROUP_DF
    sound = (known | (weights < _NO_WEIGHT)).all(axis=1)
    dfs = np.where(known, dfs, np.inf)

    at = fit.pattern
    variances = (members @ fit.errors**2).T / dfs[at]
    parts = weights[at] * variances
    total = parts.sum(axis=1)
    pooled = (fit.errors**2).sum(axis=0) / np.maximum(fit.df_error, 1) * fit.df_term
    total[~(sound[at] & np.isfinite(fit.correlation) & (total > _NO_WEIGHT * pooled))] = np.nan
    df_error = total**2 / (parts**2 / dfs[at]).sum(axis=1)
    df_term = total**2 / np.einsum("og,ogh,oh->o", variances, overlaps[at], variances)
    scale = np.sqrt(total / pooled)
    single = len(tested) == 1
    statistic = fit.statistic / (scale if single else scale**2)
    f = statistic**2 if single else statistic
    p, strength = fdtrc(df_term, df_error, f), _strengths(f, df_term, df_error)
    return WelchFit(
        fit.se * scale, statistic, p, strength, fit, term.groups, weights, dfs, overlaps
    )


def strongest(fit: WelchFit, shuffles: Shuffles, n_nuisance: int, sieve: Sieve | None) -> Floats:
    """Return the largest `strength` of any tested outcome under each shuffle."""
    linear, best = fit.linear, np.full(len(shuffles.rows), -np.inf)
    least, passed = sieve.least_strength if sieve else np.inf, np.empty((_FIRST_ROOM, 3))
    for pattern, outcomes in linear.by_pattern(np.isfinite(fit.statistic)):
        observed = linear.observed[:, pattern]
        residuals = linear.residuals[:, outcomes][observed].T
        both_signs = _single(np.hstack([residuals, -residuals]))
        basis, groups = _single(linear.basis[:, observed, pattern].T), fit.groups[observed]
        shares = _single(fit.weights[pattern]), _single(1 / fit.dfs[pattern])
        overlaps = _single(fit.overlaps[pattern])
        for block in pieces(len(best), _LANES * (_INDICES_PER_BLOCK // _LANES // len(basis) + 1)):
            sources = shuffles.sources(block, observed)
            model = both_signs, sources, basis, n_nuisance, groups, *shares, overlaps
            while (count := _search(*model, best[block], least, passed)) > len(passed):
                passed = np.empty((2 * count, 3))
            if sieve:
                rows, columns = passed[:count, :2].astype(np.intp).T
                sieve.keep(block.start + rows, outcomes[columns], passed[:count, 2])
    return best


def _single(values: Floats) -> Floats:
    return np.ascontiguousarray(values, dtype=np.float32)


@kernel()
def _strength(f: float, df_term: float, df_error: float) -> float:
    """Turn F into chi-squared by Bartlett's approximation, and that nearly normal by Fisher's."""
    chi_squared = (df_error + df_term / 2 - 1) * np.log1p(df_term * f / df_error)
    return np.sqrt(chi_squared) - np.sqrt(df_term)


@kernel()
def _strengths(f: Floats, df_term: Floats, df_error: Floats) -> Floats:
    strengths = np.empty(len(f))
    for i in range(len(f)):
        strengths[i] = _strength(f[i], df_term[i], df_error[i])
    return strengths


@kernel(fastmath={"contract"})
def _search(
    residuals: Floats,
    sources: Ints,
    basis: Floats,
    n_nuisance: int,
    groups: Ints,
    weights: Floats,
    inverse_dfs: Floats,
    overlaps: Floats,
    best: Floats,
    least: float,
    passed: Floats,
) -> int:
    """Raise (shuffles,) `best` to the strength of each of the (outcomes, 2 subjects) residuals.

    Shuffles run innermost, so that an outcome with its own missing subjects costs no more.
    Return how many are stronger than `least`; as far as there is room, the rows of `passed` get
    their shuffle, outcome and signed excess.
    """
    count, single = 0, basis.shape[1] == n_nuisance + 1
    n_subjects, n_regressors = basis.shape
    places = np.zeros((n_subjects, _LANES), np.uint32)
    values = np.empty((n_subjects, _LANES), np.float32)
    scores = np.empty((n_regressors, _LANES), np.float32)
    scatter = np.empty((len(weights), _LANES), np.float32)
    sums = np.empty((5, _LANES), np.float32)
    for start in range(0, len(sources), _LANES):
        n_lanes = min(_LANES, len(sources) - start)
        for lane in range(n_lanes):
            for i in range(n_subjects):
                places[i, lane] = sources[start + lane, i]
        for outcome in range(len(residuals)):
            for i in range(n_subjects):
                for lane in range(_LANES):
                    values[i, lane] = residuals[outcome, places[i, lane]]
            _refit(values, basis, groups, scores, scatter)
            _test(scores[n_nuisance:], scatter, weights, inverse_dfs, overlaps, sums)
            for lane in range(n_lanes):
                if sums[4, lane] > min(best[start + lane], least):
                    f, df_term, df_error = sums[0, lane], sums[1, lane], sums[2, lane]
                    found = _strength(np.float64(f), np.float64(df_term), np.float64(df_error))
                    best[start + lane] = max(best[start + lane], found)
                    if found > least:
                        if count < len(passed):
                            falls = single and scores[n_nuisance, lane] < 0
                            passed[count, 0], passed[count, 1] = start + lane, outcome
                            passed[count, 2] = least - found if falls else found - least
                        count += 1
    return count


@kernel(fastmath={"contract"})
def _refit(values: Floats, basis: Floats, groups: Ints, scores: Floats, scatter: Floats) -> None:
    """Fill in the (regressors, lanes) coordinates and the (groups, lanes) squared errors."""
    scores[:] = 0
    scatter[:] = 0
    n_lanes = values.shape[1]
    for i in range(len(basis)):
        for k in range(len(scores)):
            weight = basis[i, k]
            for lane in range(n_lanes):
                scores[k, lane] += weight * values[i, lane]
    for i in range(len(basis)):
        for k in range(len(scores)):
            weight = basis[i, k]
            for lane in range(n_lanes):
                values[i, lane] -= weight * scores[k, lane]
        group = groups[i]
        for lane in range(n_lanes):
            scatter[group, lane] += values[i, lane] * values[i, lane]


@kernel(fastmath={"contract"})
def _test(
    scores: Floats,
    scatter: Floats,
    weights: Floats,
    inverse_dfs: Floats,
    overlaps: Floats,
    sums: Floats,
) -> None:
    """Fill the rows of `sums`: F, both degrees of freedom, F's divisor, a bound on the strength."""
    sums[:] = 0
    f, df_term, df_error, total, bound = sums[0], sums[1], sums[2], sums[3], sums[4]
    n_lanes = len(f)
    for k in range(len(scores)):
        for lane in range(n_lanes):
            f[lane] += scores[k, lane] * scores[k, lane]
    for g in range(len(weights)):
        weight, inverse_df = weights[g] * inverse_dfs[g], inverse_dfs[g]
        for lane in range(n_lanes):
            # The floor keeps a shuffle that leaves no scatter finite, and the strongest.
            scatter[g, lane] += np.float32(1e-12)
            part = weight * scatter[g, lane]
            total[lane] += part
            df_error[lane] += part * part * inverse_df
        for h in range(g + 1):
            overlap = np.float32(1 + (h < g)) * overlaps[g, h] * inverse_df * inverse_dfs[h]
            for lane in range(n_lanes):
                df_term[lane] += overlap * scatter[g, lane] * scatter[h, lane]
    for lane in range(n_lanes):
        square = total[lane] * total[lane]
        f[lane] /= total[lane]
        d, nu = square / df_term[lane], square / df_error[lane]
        df_term[lane], df_error[lane] = d, nu
        bound[lane] = np.sqrt(d * f[lane] * (np.float32(1) + d / (nu + nu))) - np.sqrt(d)
