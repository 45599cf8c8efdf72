"""The strongest result of each shuffle, by Freedman and Lane's scheme.

The nuisance is regressed out, what is left is shuffled, and the whole model is fitted again
(Winkler et al. 2014, NeuroImage 92, 381). With orthonormal tested regressors X and nuisance Z, and
residuals e of unit length, the partial correlation under a shuffle P is

    r = |X'Pe| / sqrt(1 − |Z'Pe|²).

Shuffling the regressors instead of the residuals gives the same products for many outcomes at once.
"""

from collections.abc import Iterator

import numpy as np

from bidsapp.core.arrays import Floats, Ints
from bidsapp.core.threads import pieces
from bidsapp.stats.forming import Sieve
from bidsapp.stats.linear import LinearFit
from bidsapp.stats.shuffles import Shuffles

Maxima = Iterator[tuple[tuple[int, int], Floats]]

# Tiles of this size keep the products in the processor's cache.
_SHUFFLES_PER_TILE = 256
_OUTCOMES_PER_TILE = 1024
_REGRESSOR_VALUES_PER_TILE = 2**18
_LEAST_LEFT = 1e-6


def flipped_maxima(fit: LinearFit, signs: Ints, sieve: Sieve | None, *, one_sided: bool) -> Maxima:
    """Yield degrees of freedom with the largest correlation under each row of `signs`."""
    tested = np.flatnonzero(np.isfinite(fit.statistic))
    tested = tested[np.argsort(fit.df_error[tested], kind="stable")]
    for tile in pieces(len(tested), _OUTCOMES_PER_TILE):
        outcomes = tested[tile]
        weighted = fit.basis[:, :, fit.pattern[outcomes]] * fit.residuals[:, outcomes]
        weighted = np.ascontiguousarray(weighted, dtype=np.float32)
        dfs, starts = np.unique(fit.df_error[outcomes], return_index=True)
        largest = np.empty((len(signs), len(dfs)), np.float32)
        for block in pieces(len(signs), _SHUFFLES_PER_TILE):
            scores = signs[block].astype(np.float32) @ weighted
            correlations = _correlations(scores, len(scores) - 1, one_sided=one_sided)
            largest[block] = np.maximum.reduceat(correlations, starts, axis=1)
            if sieve:
                sieve.sift(block.start, outcomes, correlations, scores[-1])
        yield from (((1, int(df)), column) for df, column in zip(dfs, largest.T, strict=True))


def reordered_maxima(
    fit: LinearFit, orders: Shuffles, n_nuisance: int, sieve: Sieve | None
) -> Maxima:
    """Yield degrees of freedom with the largest absolute correlation under each of `orders`."""
    for pattern, outcomes in fit.by_pattern(np.isfinite(fit.statistic)):
        observed = fit.observed[:, pattern]
        basis = fit.basis[:, observed, pattern].astype(np.float32)
        residuals = np.ascontiguousarray(fit.residuals[:, outcomes][observed], dtype=np.float32)
        tiles = pieces(len(outcomes), _OUTCOMES_PER_TILE)
        wide = len(outcomes) > len(observed)
        step = _SHUFFLES_PER_TILE if wide else _REGRESSOR_VALUES_PER_TILE // basis.size + 1
        largest = np.zeros(len(orders.rows), np.float32)
        for block in pieces(len(largest), step):
            shuffled = basis.take(orders.targets(block, observed), axis=1)
            for tile in tiles:
                scores = shuffled @ residuals[:, tile]
                correlations = _correlations(scores, n_nuisance, one_sided=False)
                largest[block] = np.maximum(largest[block], correlations.max(axis=1))
                if sieve:
                    signs = scores[-1] if len(scores) == n_nuisance + 1 else correlations
                    sieve.sift(block.start, outcomes[tile], correlations, signs)
        yield (int(fit.df_term[outcomes[0]]), int(fit.df_error[outcomes[0]])), largest


def _correlations(scores: Floats, n_nuisance: int, *, one_sided: bool) -> Floats:
    """Turn (regressors, shuffles, outcomes) coordinates into partial correlations."""
    nuisance, tested = scores[:n_nuisance], scores[n_nuisance:]
    if len(tested) > 1:
        strength = np.sqrt(np.einsum("ijk,ijk->jk", tested, tested))
    else:
        strength = tested[0] if one_sided else np.abs(tested[0])
    if n_nuisance:
        left = 1 - np.einsum("ijk,ijk->jk", nuisance, nuisance)
        strength /= np.sqrt(np.maximum(left, _LEAST_LEFT, out=left), out=left)
    return np.asarray(strength)
