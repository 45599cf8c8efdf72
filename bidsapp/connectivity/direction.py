"""Which way a same-volume edge points, from skewness; "undetermined" unless the data decide.

Activity that comes in bursts is positively skewed. If y drives x, then y and what it leaves of x
are the two bursty sources. The other way round, x and what it leaves of y are mixtures of them, and
mixtures are less skewed. For standardised series with correlation r, and a skewness ``s``::

    fit(y → x) = s(y) + s((x - r y) / sqrt(1 - r**2))        s(u) = -mean(tanh(1.5 u))
    score      = fit(y → x) - fit(x → y)

This is a pairwise likelihood ratio after Hyvärinen and Smith (2013). ``s`` is bounded, so a spike
counts for little, and odd, so the score of symmetric series has a mean of zero. Timing plays no
part, so a slow response does not reverse an arrow. An input that reaches two regions unequally does
give a false one, which is why evoked responses are removed first.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import stdtr

from bidsapp.connectivity.contrasts.calibrated import EdgeDesign
from bidsapp.connectivity.contrasts.evoked import holds_noise, mean_basis
from bidsapp.connectivity.observed import Observed, edge_q_values, observe
from bidsapp.connectivity.variation.scores import Network, compute_inflation
from bidsapp.core.arrays import Bools, Floats, kept_volumes
from bidsapp.core.errors import UnusableValueError
from bidsapp.core.linalg import remove

ALPHA = 0.05
LEAST_PARTIAL = 0.1
"""Weaker pairs are mostly indirect: noise keeps the regions between them from explaining all."""

N_BLOCKS = 20
_LEAST_FREEDOM = 60
_STEEPNESS = 1.5


@dataclass(frozen=True)
class EdgeDirections:
    """The direction of each edge. Matrices are (target, source), and NaN on the diagonal.

    Attributes
    ----------
    score
        Above 0 favours source → target; the reverse edge has the opposite sign.
    p, q
        Two-sided p of the score being 0, and its Benjamini-Hochberg adjustment over the pairs.
        Neither is the probability that an arrow is right.
    called : bool
        Source → target: the score is above 0 at p < 0.05, the partial correlation exceeds 0.1 in
        size at p < 0.05, and the pair is positively skewed. False both ways is undetermined.
    skewness, partial
        The pair's robust skewness, and its partial correlation.
    warnings : tuple of str
    """

    score: Floats
    p: Floats
    q: Floats
    called: Bools
    skewness: Floats
    partial: Floats
    warnings: tuple[str, ...]


def orient_edges(
    series: ArrayLike,
    design: EdgeDesign | None = None,
    *,
    sample_mask: ArrayLike | None = None,
    confounds: ArrayLike | None = None,
    region_names: Sequence[str] | None = None,
) -> EdgeDirections:
    """Orient the same-volume edges of one run by skewness.

    Parameters
    ----------
    series : array of shape (volumes, regions)
        Activity must raise the signal: flipping a region's sign can flip its arrows.
    design : Design, optional
        From `build_design`. The evoked responses of all its events are removed. Give it for any
        run with a task, which otherwise makes false arrows.
    sample_mask : bool array of shape (volumes,), optional
        True for the volumes to use.
    confounds : array of shape (volumes, columns), optional
        Drifts and confounds, removed together with the evoked responses.
    region_names : sequence of str, optional
        What messages call the regions.

    Returns
    -------
    EdgeDirections
        NaN, with a warning, for unusable regions and for a run that is too short.

    Examples
    --------
    >>> series = np.random.default_rng(0).exponential(size=(600, 2))
    >>> series[:, 1] += 0.7 * series[:, 0]
    >>> orient_edges(series).called.tolist()
    [[False, False], [True, False]]
    """
    values = np.asarray(series, dtype=np.float64)
    kept = None if sample_mask is None else kept_volumes(sample_mask, len(values))
    observed = observe(values, lag=0, sample_mask=kept, region_names=region_names)
    observed, noise, freedom = _remove_known(observed.without_copies(), design, confounds)
    size, warnings = len(observed.usable), observed.warnings
    estimates, errors = np.full((2, 3, size, size), np.nan)
    if noise.shape[1] < 2 or freedom < _LEAST_FREEDOM:
        note = (
            f"Direction needs two regions with a signal and {_LEAST_FREEDOM} degrees of freedom; "
            f"there are {noise.shape[1]} and {freedom}. No edge is oriented."
        )
        warnings += (note,)
    else:
        network = Network.from_series(noise)
        estimates, errors = observed.expand(np.array(_measure(network, freedom)))
        warnings += network.warnings
    return _judge(estimates, errors, N_BLOCKS - 1, False, warnings)


def orient_group(subjects: Sequence[EdgeDirections]) -> EdgeDirections:
    """Orient edges across subjects, by t tests of their scores.

    Parameters
    ----------
    subjects : sequence of EdgeDirections
        One result of `orient_edges` for each subject, with the same regions.

    Returns
    -------
    EdgeDirections
        Means over the subjects who have each edge. To be called, a pair must also be positively
        skewed at p < 0.05.

    Examples
    --------
    >>> runs = np.random.default_rng(0).exponential(size=(8, 100, 2))
    >>> runs[..., 0] += 0.7 * runs[..., 1]
    >>> orient_group([orient_edges(run) for run in runs]).called.tolist()
    [[False, True], [False, False]]
    """
    if len(subjects) < 2 or len({one.score.shape for one in subjects}) > 1:
        raise UnusableValueError("A group needs two or more subjects with the same regions.")
    values = np.array([[one.score, one.skewness, one.partial] for one in subjects])
    sums = np.array([np.isfinite(values).sum(axis=0), *np.nansum([values, values**2], axis=1)])
    return _judge(*summarise_subjects(sums), True, ())


def summarise_subjects(sums: Floats) -> tuple[Floats, Floats, Floats]:
    """Turn counts, sums and sums of squares into means, their errors and degrees of freedom."""
    count, total, squares = sums
    with np.errstate(divide="ignore", invalid="ignore"):
        mean = total / count
        error = np.sqrt(np.maximum(squares - total * mean, 0.0) / (count * (count - 1)))
    return mean, error, count - 1


def call_edges(
    estimates: Floats, errors: Floats, freedom: Floats | int, *, of_group: bool
) -> tuple[Floats, Bools]:
    """Return the scores' p, and which edges are called.

    The first axis of `estimates` and `errors` holds score, skewness and partial correlation. One
    run need only lean to positive skewness; it could rarely show that on top of the score.
    """
    score, skewness, partial = estimates
    t = estimates / np.where(errors > 0, errors, np.nan)
    p, p_skewed, p_present = 2 * stdtr(freedom, -abs(t))
    skewed = (skewness > 0) & ((p_skewed < 2 * ALPHA) | (not of_group))
    present = (p_present < ALPHA) & (abs(partial) > LEAST_PARTIAL)
    return p, (score > 0) & (p < ALPHA) & skewed & present


def _judge(
    estimates: Floats,
    errors: Floats,
    freedom: Floats | int,
    of_group: bool,
    warnings: tuple[str, ...],
) -> EdgeDirections:
    p, called = call_edges(estimates, errors, freedom, of_group=of_group)
    score, skewness, partial = estimates
    return EdgeDirections(score, p, edge_q_values(p, lag=0), called, skewness, partial, warnings)


def _remove_known(
    observed: Observed, design: EdgeDesign | None, confounds: ArrayLike | None
) -> tuple[Observed, Floats, int]:
    """Return the regions that hold noise, that noise in the kept volumes, and its freedom."""
    kept = observed.kept
    expected = extra = nuisance = np.zeros((len(kept), 0))
    if confounds is not None:
        nuisance = np.column_stack([np.asarray(confounds, dtype=np.float64)])
        if len(nuisance) != len(kept) or not np.isfinite(nuisance[kept]).all():
            raise UnusableValueError("confounds must have a finite row for each kept volume.")
    if design is not None:
        if len(design.modulator) != len(kept):
            raise UnusableValueError(
                f"The design has {len(design.modulator)} volumes and the series {len(kept)}."
            )
        if design.reason:
            note = f"Evoked responses were not removed, and can give false arrows. {design.reason}"
            observed = replace(observed, warnings=(*observed.warnings, note))
        expected = np.column_stack([design.modulator, design.other_modulators, design.evoked])
        extra = np.asarray(design.evoked_extra, np.float64)
    if not observed.usable.any():
        return observed, observed.values[kept], 0
    basis = mean_basis(observed.values, kept, nuisance, expected, extra)
    noise = remove(observed.values, basis)
    noisy = holds_noise(noise, observed.values)
    observed = observed.skip(~noisy, "hold nothing but confounds and evoked responses")
    return observed, noise[kept][:, noisy], int(kept.sum() - basis.shape[1])


def _measure(network: Network, freedom: int) -> tuple[Floats, Floats]:
    """Return score, skewness and partial correlation, and their errors, each (3, target, source).

    The first two take their errors from the scatter between consecutive blocks of the run.
    """
    values = network.values.astype(np.float64)
    n_regions, n_volumes = values.shape
    starts = np.arange(N_BLOCKS) * n_volumes // N_BLOCKS
    fits = np.empty((n_regions, n_regions, N_BLOCKS))
    for index, source in enumerate(values):
        r = np.clip(values @ source / n_volumes, -0.9999, 0.9999)[:, None]
        left = (values - r * source) / np.sqrt(1 - r**2)
        terms = _spread_skewness(source[None], 0 * source) + _spread_skewness(left, source)
        fits[:, index] = np.add.reduceat(terms, starts, axis=1) / n_volumes
    blocks = np.array([fits - fits.swapaxes(0, 1), (fits + fits.swapaxes(0, 1)) / 4])
    totals, shares = blocks.sum(axis=3), np.diff(starts, append=n_volumes) / n_volumes
    blocks -= totals[..., None] * shares
    scatter = np.sqrt(np.sum(blocks**2, axis=3) * N_BLOCKS / (N_BLOCKS - 1))
    noise = compute_inflation(network.residuals) / max(freedom - n_regions, freedom / 2)
    estimates = np.array([*totals, network.partial])
    errors = np.array([*scatter, (1 - network.partial**2) * np.sqrt(noise)])
    estimates[:, range(n_regions), range(n_regions)] = np.nan
    return estimates, errors


def _spread_skewness(rows: Floats, source: Floats) -> Floats:
    """Return each volume's part in ``s`` of standardised rows that are uncorrelated with `source`.

    The terms after the first sum to zero. They are what the volume does to ``s`` through the
    estimated mean, scale and slope, without which the scatter would be several times too large.
    """
    bent = np.tanh(_STEEPNESS * rows)
    slope = _STEEPNESS * (1 - bent**2)
    mean, scale, tilt = (np.mean(slope * by, axis=1, keepdims=True) for by in (1.0, rows, source))
    return np.asarray(-bent + mean * rows + scale * (rows**2 - 1) / 2 + tilt * source * rows)
