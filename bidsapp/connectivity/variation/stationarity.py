"""Does an edge change at all? Its evidence against that of stationary copies of the run.

A copy turns each Fourier component by a random phase, the same in all regions. That keeps every
spectrum and cross-spectrum, and so every correlation at every lag, but spreads any change evenly
over the run. The scores are standardised, so the edges' evidence has nearly one null distribution,
and the copies of all edges are pooled: a whole atlas then needs few copies for small p-values.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike
from scipy import fft
from scipy.special import ndtri

from bidsapp.connectivity.estimators.regression import Regression
from bidsapp.connectivity.observed import edge_q_values
from bidsapp.connectivity.validation import checked_series, require_count, require_information
from bidsapp.connectivity.variation.evidence import Pairs
from bidsapp.connectivity.variation.scores import apply_filter, compute_inflation, tame_spikes
from bidsapp.core.arrays import Bools, Floats

_POOLED_EDGES = 1500
_LEAST_COPIES = 2
_SAMPLED = 8  # copies that are enough to measure their autocorrelation
_TAIL = 20
# Higher than the trajectory's: an edge must not be called because its neighbour changes.
_RIVAL_CHANCE = 0.5


@dataclass(frozen=True)
class Variability:
    """Whether each partial correlation changes. Matrices are symmetric, and NaN on the diagonal.

    Attributes
    ----------
    p, q : arrays of shape (regions, regions)
        The share of the copies' edges with as much evidence of a change, and its
        Benjamini-Hochberg adjustment over the pairs.
    z : array of shape (regions, regions)
        The normal score of that evidence, less the mean score of the same edge's copies. Its
        mean is 0 for a constant edge, so it is what to test across subjects.
    n_copies : int
    """

    p: Floats
    q: Floats
    z: Floats
    n_copies: int


def detect_variability(
    series: ArrayLike,
    *,
    sample_mask: ArrayLike | None = None,
    seed: int = 0,
    region_names: Sequence[str] | None = None,
) -> Variability:
    """Test whether each same-volume partial correlation changes during a run.

    It needs no design, so it also suits rest. It does not say why an edge changes: arousal, motion
    and a task's evoked responses all count.

    Parameters
    ----------
    series : array of shape (volumes, regions)
        Cleaned series of any scale.
    sample_mask : bool array of shape (volumes,), optional
        True for the volumes to use.
    seed : int
        Of the copies.
    region_names : sequence of str, optional
        What messages call the regions.

    Returns
    -------
    Variability

    Raises
    ------
    ValueError
        For too few volumes, or a constant or non-finite region.

    Examples
    --------
    Region 1 follows region 0 in the second half only:

    >>> series = np.random.default_rng(0).standard_normal((400, 3))
    >>> series[200:, 1] += series[200:, 0]
    >>> (detect_variability(series).q[0] < 0.01).tolist()
    [False, True, False]
    """
    require_count("seed", seed, 0)
    values, kept, names = checked_series(series, sample_mask, region_names)
    require_information(Regression.from_series(values, kept, 0), names)
    values = values[kept] / np.abs(values).max(axis=0)
    pairs, rng = Pairs.from_series(values), np.random.default_rng(seed)
    n_copies = max(_POOLED_EDGES // len(pairs.first), _LEAST_COPIES)
    copies = copy_stationary(_fill_gaps(tame_spikes(values), kept), n_copies, rng)
    copies = apply_filter(copies[..., kept], pairs.gains)
    real = _weigh(pairs, pairs.network.values, pairs.network.residuals)
    residuals = pairs.network.unmixing @ copies
    # Filled gaps and joined ends change the copies' smoothness a little, so they get their own.
    inflation = compute_inflation(*copies[:_SAMPLED], *residuals[:_SAMPLED])
    null = _weigh(replace(pairs, inflation=inflation[pairs.first, pairs.second]), copies, residuals)

    p, everything = _compare(real, null), np.concatenate([real, null])
    ranks = np.argsort(np.argsort(everything, kind="stable"))
    scores = ndtri((ranks + 0.5) / len(ranks)).reshape(1 + n_copies, -1)
    matrices = np.full((2, len(names), len(names)), np.nan)
    for rows, columns in ((pairs.first, pairs.second), (pairs.second, pairs.first)):
        matrices[:, rows, columns] = p, scores[0] - scores[1:].mean(axis=0)
    return Variability(matrices[0], edge_q_values(matrices[0], lag=0), matrices[1], n_copies)


def copy_stationary(rows: Floats, n_copies: int, rng: np.random.Generator) -> Floats:
    """Return phase-randomised copies of (regions, volumes), as (copies, regions, volumes)."""
    n_volumes, spectrum = rows.shape[1], fft.rfft(rows)
    turns = np.exp(2j * np.pi * rng.random((n_copies, 1, spectrum.shape[1])))
    turns[..., 0] = 1.0
    if n_volumes % 2 == 0:  # the fastest component is real
        turns[..., -1] = np.sign(turns[..., -1].real)
    return np.asarray(fft.irfft(spectrum * turns, n_volumes))


def _fill_gaps(rows: Floats, kept: Bools) -> Floats:
    """Interpolate the censored volumes, so that copies can be censored as the run was."""
    every = np.arange(len(kept))
    return np.array([np.interp(every, every[kept], row) for row in rows])


def _weigh(pairs: Pairs, values: Floats, residuals: Floats) -> Floats:
    stacked = (rows.reshape(-1, rows.shape[-1]).astype(np.float32) for rows in (values, residuals))
    weighed = pairs.weigh(next(stacked), next(stacked), _RIVAL_CHANCE)
    return np.concatenate([edges.log_factor for _, edges in weighed])


def _compare(real: Floats, null: Floats) -> Floats:
    """Return the share of the null that reaches each log Bayes factor.

    Beyond the null's largest few, its tail is continued as an exponential. The scale is at least 1,
    that of the bound ``P(B > b) <= 1 / b`` which a Bayes factor obeys under its null.
    """
    ordered = np.sort(null).astype(np.float64)
    counted = (1 + len(null) - np.searchsorted(ordered, real)) / (1 + len(null))
    start = ordered[-_TAIL - 1]
    scale = max(float(np.mean(ordered[-_TAIL:] - start)), 1.0)
    tail = (1 + _TAIL) / (1 + len(null)) * np.exp(-np.maximum(real - start, 0.0) / scale)
    return np.where(real > start, tail, counted)
