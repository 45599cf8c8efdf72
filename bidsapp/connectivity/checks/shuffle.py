"""The null distribution of each time-mean coefficient, from fits to reordered series."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from bidsapp.connectivity.observed import edge_q_values, observe
from bidsapp.core.arrays import Bools, Floats
from bidsapp.core.errors import UnusableValueError
from bidsapp.core.threads import map_threads, pieces

_BATCH = 32
_TAIL = 0.025


@dataclass(frozen=True)
class ShuffleNull:
    """Each coefficient against its null. Matrices are (target, source).

    Attributes
    ----------
    p, q
        Share of reorderings, the real order included, that give a coefficient at least as far
        from zero; and its Benjamini-Hochberg adjustment. NaN on the diagonal at lag 0.
    mean, sd, lower, upper
        Mean, standard deviation, and 2.5% and 97.5% quantiles of the null.
    warnings
        What a reader of the result should know.
    """

    p: Floats
    q: Floats
    mean: Floats
    sd: Floats
    lower: Floats
    upper: Floats
    warnings: tuple[str, ...]


def shuffle_null(
    series: Floats,
    time_mean: Callable[[Floats, int], Floats],
    *,
    observed: Floats,
    n_permutations: int,
    lag: int = 1,
    sample_mask: Bools | None = None,
    seed: int = 0,
    n_threads: int = 1,
) -> ShuffleNull:
    """Refit reordered series, and compare each time-mean coefficient with the results.

    At lag 1 whole volumes are shuffled, as published. That would leave same-volume edges as they
    are, so at lag 0 each region is rotated in time by its own amount, which also keeps its
    autocorrelation. Censored volumes stay in place. Only the tails of the null are held in memory.

    Parameters
    ----------
    series : (volumes, regions)
    time_mean
        Takes a reordered series and a seed; returns the (target, source) time mean of its fit.
    observed : (target, source)
        The same statistic of the real series.
    n_permutations
        The smallest p-value is ``1 / (n_permutations + 1)``.
    lag, sample_mask
        As in the fit.
    seed, n_threads
        Each reordering has its own random stream, so the threads do not change the result.

    Returns
    -------
    ShuffleNull
        With ``p = (1 + reorderings at least as far from zero) / (1 + n_permutations)``.

    Examples
    --------
    No shuffle reproduces the edge from region 0 to region 1:

    >>> series = np.random.default_rng(0).standard_normal((200, 2))
    >>> series[1:, 1] += series[:-1, 0]
    >>> def lagged(x, seed=0):
    ...     return x[1:].T @ x[:-1] / len(x)
    >>> float(shuffle_null(series, lagged, observed=lagged(series), n_permutations=99).p[1, 0])
    0.01
    """
    if n_permutations < 1:
        raise UnusableValueError(f"n_permutations must be at least 1, not {n_permutations}.")
    kept = observe(series, lag=lag, sample_mask=sample_mask).kept
    series = np.asarray(series)
    if observed.shape != (series.shape[1],) * 2:
        raise ValueError(f"observed must have a row and a column per region, not {observed.shape}.")

    def draw(stream: np.random.SeedSequence) -> Floats:
        rng = np.random.default_rng(stream)
        reordered = series.copy()
        reordered[kept] = rng.permutation(series[kept]) if lag else _rotate(series[kept], rng)
        return time_mean(reordered, int(rng.integers(2**32)))

    streams = np.random.SeedSequence(seed).spawn(n_permutations)
    position = _TAIL * (n_permutations - 1)
    exceeding, total, squares = np.zeros((3, *observed.shape))
    lowest = negated_highest = np.empty((0, *observed.shape), dtype=np.float32)
    for batch in pieces(n_permutations, _BATCH):
        draws = np.array(map_threads(draw, streams[batch], n_threads), dtype=np.float64)
        exceeding += np.sum(np.abs(draws) >= np.abs(observed), axis=0)
        total += draws.sum(axis=0)
        squares += np.sum(draws**2, axis=0)
        lowest = _smallest(lowest, draws, position)
        negated_highest = _smallest(negated_highest, -draws, position)

    p = np.where(np.isfinite(observed + total), (exceeding + 1) / (n_permutations + 1), np.nan)
    if not lag:
        np.fill_diagonal(p, np.nan)
    mean = total / n_permutations
    variance = np.maximum(squares - total * mean, 0.0) / (n_permutations - 1 or np.nan)
    return ShuffleNull(
        p=p,
        q=edge_q_values(p, lag=lag),
        mean=mean,
        sd=np.sqrt(variance),
        lower=_at_rank(lowest, position),
        upper=-_at_rank(negated_highest, position),
        warnings=_resolution_warning(n_permutations, int(np.isfinite(p).sum()) // (2 - lag)),
    )


def _rotate(values: Floats, rng: np.random.Generator) -> Floats:
    rows = np.arange(len(values))[:, None] + rng.integers(len(values), size=values.shape[1])
    return np.take_along_axis(values, rows % len(values), axis=0)


def _smallest(held: Floats, draws: Floats, position: float) -> Floats:
    """Return, in order, as many of the smallest values as the rank `position` needs."""
    merged = np.concatenate([held, draws], dtype=np.float32)
    merged.sort(axis=0)
    return merged[: int(position) + 2].copy()


def _at_rank(ordered: Floats, position: float) -> Floats:
    below, above = ordered[int(position)].astype(np.float64), ordered[-1]
    return below + position % 1 * (above - below)


def _resolution_warning(n_permutations: int, n_edges: int) -> tuple[str, ...]:
    needed = 20 * n_edges
    note = (
        f"With {n_permutations} permutations no shuffled p-value is below "
        f"{1 / (n_permutations + 1):.2g}. One edge alone among {n_edges} needs {needed} "
        "permutations to reach q < 0.05."
    )
    return (note,) if n_permutations < needed else ()
