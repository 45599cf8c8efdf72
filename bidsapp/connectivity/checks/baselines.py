"""The simpler estimates that the filter is compared with.

Every function takes a (volumes, regions) series and `sample_mask`, True where a volume is kept.
Matrices are (target, source). A region that is constant or not finite is NaN, with a warning.
"""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from bidsapp.connectivity.observed import Observed, distinct_edges, observe
from bidsapp.core.arrays import Bools, Floats, Ints
from bidsapp.core.errors import UnusableValueError
from bidsapp.core.linalg import unit_length

_MIN_ROWS = 4
_MAX_ORDER = 4
_ROWS_PER_SOURCE = 2  # below this, least squares is mostly noise
_SHRINKAGE_RANGE = (0.01, 0.99)


@dataclass(frozen=True)
class Baseline:
    """A stationary matrix; `shrinkage` is 0 unless its covariance had to be regularised."""

    matrix: Floats
    shrinkage: float
    warnings: tuple[str, ...]


@dataclass(frozen=True)
class WindowFit:
    """Sliding-window estimates.

    Attributes
    ----------
    mean : (volumes, target, source) float32
    valid : (volumes,) bool
        Where a volume had data of its own. The others repeat the next window.
    window
        Usable volumes in each window.
    penalty
        The ridge penalty on z-scored series; 0 for least squares.
    warnings
        What a reader of the result should know.
    """

    mean: Floats
    valid: Bools
    window: int
    penalty: float
    warnings: tuple[str, ...]


@dataclass(frozen=True)
class Agreement:
    """How a baseline follows the filter across edges; NaN where that is undefined.

    Attributes
    ----------
    correlation
        Pearson's r.
    correlation_between
        Pearson's r without self edges, which are large in any estimate and so flatter it.
    """

    correlation: float
    correlation_between: float


@dataclass(frozen=True)
class OrderCheck:
    """Schwarz's criterion for orders 0, 1, ...; `method` is "var", "ar" or "none"."""

    best: int | None
    criteria: tuple[float, ...]
    method: str
    warnings: tuple[str, ...]


def pearson_correlation(series: Floats, *, sample_mask: Bools | None = None) -> Baseline:
    """Return Pearson's correlation of each pair within one volume; the diagonal is 1."""
    observed = _observe(series, 0, sample_mask)
    unit = unit_length(_centre(observed.values[observed.kept]))
    return Baseline(observed.expand(np.clip(unit.T @ unit, -1, 1)), 0.0, observed.warnings)


def delayed_correlation(series: Floats, *, sample_mask: Bools | None = None) -> Baseline:
    """Return Pearson's correlation of each target with each source one volume earlier."""
    observed = _observe(series, 1, sample_mask)
    targets, sources = (unit_length(_centre(side)) for side in observed.pairs())
    return Baseline(observed.expand(targets.T @ sources), 0.0, observed.warnings)


def stationary_var(series: Floats, *, sample_mask: Bools | None = None) -> Baseline:
    """Fit one VAR(1) with an intercept to the whole run.

    This is least squares unless regions are linearly dependent or there are under two volumes
    for each. The sources' covariance is then shrunk, and the result says so.
    """
    observed = _observe(series, 1, sample_mask)
    targets, sources = (_centre(side) for side in observed.pairs())
    correlation, shrinkage, notes = estimate_correlation(sources, "stationary VAR")
    lengths = np.linalg.norm(sources, axis=0)
    matrix = np.linalg.solve(correlation, unit_length(sources).T @ targets).T
    matrix /= np.where(lengths > 0, lengths, 1.0)
    return Baseline(observed.expand(matrix), shrinkage, observed.warnings + notes)


def partial_correlation(series: Floats, *, sample_mask: Bools | None = None) -> Baseline:
    """Return each pair's same-volume correlation given all other regions; the diagonal is 1.

    The covariance is shrunk in the same cases as for `stationary_var`.
    """
    observed = _observe(series, 0, sample_mask)
    values = observed.values[observed.kept]
    correlation, shrinkage, notes = estimate_correlation(values, "partial correlation")
    matrix = _to_partial(np.linalg.inv(correlation), diagonal=1.0)
    return Baseline(observed.expand(matrix), shrinkage, observed.warnings + notes)


def sliding_window(
    series: Floats, *, lag: int = 1, window: int = 20, sample_mask: Bools | None = None
) -> WindowFit:
    """Fit the filter's model by least squares in the `window` usable volumes around each volume.

    Windows stretch over censored volumes and stop moving at the ends of the run. At lag 0 the
    result is a partial correlation with a zero diagonal. If a window cannot determine its
    coefficients, all windows get a ridge penalty equal to the number of regions.
    """
    if window < _MIN_ROWS:
        raise UnusableValueError(f"window must be at least {_MIN_ROWS} volumes, not {window}.")
    observed = _observe(series, lag, sample_mask)
    scale = observed.values[observed.kept].std(axis=0)
    targets, sources = (side / scale for side in observed.pairs())
    window = min(window, len(targets))
    spans = [slice(start, start + window) for start in range(len(targets) - window + 1)]
    determined = all(_is_determined(sources[span]) for span in spans)
    penalty = 0.0 if determined else float(scale.size)
    before: Ints = np.cumsum(observed.rows) - observed.rows
    span_of_volume = np.clip(before - window // 2, 0, len(spans) - 1)
    mean = np.empty((before.size, observed.usable.size, observed.usable.size), dtype=np.float32)
    units = scale[:, None] / scale
    for index, span in enumerate(spans):
        if lag:
            matrix: Floats = _ridge(targets[span], sources[span], penalty) * units
        else:
            matrix = _to_partial(_precision(sources[span], penalty), diagonal=0.0)
        mean[span_of_volume == index] = observed.expand(matrix)
    note = (
        f"A window of {window} volumes cannot determine the edges of {scale.size} regions, so the "
        "sliding-window estimates are shrunk towards zero."
    )
    warnings = observed.warnings + (() if determined else (note,))
    return WindowFit(mean, observed.rows, window, penalty, warnings)


def agreement(estimate: Floats, baseline: Floats, *, lag: int = 1) -> Agreement:
    """Compare the filter's time mean with a baseline; at lag 0 each pair counts once."""
    edges = distinct_edges(estimate, baseline, lag=lag)
    between = edges & ~np.eye(len(edges), dtype=bool)
    return Agreement(*(_pearson(estimate[some], baseline[some]) for some in (edges, between)))


def schwarz_order(series: Floats, *, sample_mask: Bools | None = None) -> OrderCheck:
    """Compare autoregressions of order 0 to 4 by Schwarz's criterion.

    All orders are fitted to the same volumes, those with an unbroken past. Orders that the run
    cannot support are left out. If that is order 2 already, each region is regressed on its own
    past alone; if that fails too, `best` is None.
    """
    observed = _observe(series, 1, sample_mask).without_copies()
    for method, blocks in (("var", observed.values[None]), ("ar", observed.values.T[:, :, None])):
        for order in range(_MAX_ORDER, 1, -1):
            criteria = _schwarz_criteria(blocks, observed.kept, order)
            if criteria is not None:
                best = int(np.argmin(criteria))
                return OrderCheck(best, tuple(criteria.tolist()), method, _order_warning(best))
    note = "The order of the autoregression could not be checked: too few volumes, or no noise."
    return OrderCheck(None, (), "none", (note,))


def quality_figure(series: Floats, *, sample_mask: Bools | None = None) -> float:
    """Return the published Q: kept volumes over the series' standard deviation, pooled.

    Pass the series before z-scoring, after which Q is only their length. Q has the inverse of
    their units, so compare it between runs in the same units.
    """
    observed = _observe(series, 0, sample_mask)
    variance = observed.values[observed.kept].var(axis=0, ddof=1).mean()
    return float(observed.kept.sum() / np.sqrt(variance))


def _schwarz_criteria(blocks: Floats, kept: Bools, max_order: int) -> Floats | None:
    """Sum the criteria of separate (volumes, regions) blocks; None if they cannot be fitted."""
    if kept.size <= max_order:
        return None
    rows = max_order + np.flatnonzero(sliding_window_view(kept, max_order + 1).all(axis=1))
    width = blocks.shape[2]
    if rows.size < _ROWS_PER_SOURCE * (max_order + 1) * width + 10:
        return None
    orders = np.arange(max_order + 1)
    criteria = len(blocks) * np.log(rows.size) / rows.size * (orders * width**2 + width)
    for block in blocks:
        # The past by recency, then the present: one QR holds the residuals of every order.
        columns = _centre(np.hstack([block[rows - h] for h in (*orders[1:], 0)]))
        if not _is_determined(columns):
            return None
        present = np.asarray(np.linalg.qr(columns, mode="r"))[:, -width:]
        for order in orders:
            residuals = present[order * width :]
            criteria[order] += np.linalg.slogdet(residuals.T @ residuals / rows.size)[1]
    return criteria


def _order_warning(best: int) -> tuple[str, ...]:
    if best == 1:
        return ()
    meaning = (
        "earlier volumes matter too, and the lag-1 coefficients absorb part of their effect"
        if best
        else "the previous volume says little about the next, so lag-1 edges may be mostly noise"
    )
    return (f"Schwarz's criterion prefers order {best} to order 1: {meaning}.",)


def _pearson(x: Floats, y: Floats) -> float:
    if x.size < 3 or np.ptp(x) == 0 or np.ptp(y) == 0:
        return np.nan
    covariance = np.cov(x, y)
    return float(np.clip(covariance[0, 1] / np.sqrt(covariance[0, 0] * covariance[1, 1]), -1, 1))


def _observe(series: Floats, lag: int, sample_mask: Bools | None) -> Observed:
    observed = observe(series, lag=lag, sample_mask=sample_mask)
    if observed.rows.sum() < _MIN_ROWS:
        unit = "pairs of consecutive kept volumes" if lag else "kept volumes"
        raise UnusableValueError(
            f"A baseline needs {_MIN_ROWS} {unit}; there are {observed.rows.sum()}."
        )
    if not observed.usable.any():
        raise UnusableValueError("Every region is constant or not finite.")
    return observed


def _centre(columns: Floats) -> Floats:
    return columns - columns.mean(axis=0)


def _is_determined(sources: Floats) -> bool:
    if len(sources) < _ROWS_PER_SOURCE * sources.shape[1]:
        return False
    strengths = np.linalg.svd(unit_length(sources), compute_uv=False)
    return bool(strengths[-1] > 1e-4 * strengths[0])


def estimate_correlation(centred: Floats, purpose: str) -> tuple[Floats, float, tuple[str, ...]]:
    """Return the correlation matrix, shrunk if need be by Ledoit and Wolf's rule."""
    unit = unit_length(centred)
    correlation, identity = unit.T @ unit, np.eye(unit.shape[1])
    if _is_determined(centred):
        return correlation, 0.0, ()
    sampling_error = np.sum(np.sum(unit**2, axis=1) ** 2) - np.sum(correlation**2) / len(unit)
    spread = max(np.sum((correlation - identity) ** 2), 1e-12)
    shrinkage = float(np.clip(sampling_error / spread, *_SHRINKAGE_RANGE))
    few = len(unit) < _ROWS_PER_SOURCE * len(identity)
    cause = (
        f"{len(unit)} volumes are too few for {len(identity)} regions"
        if few
        else "Some regions are copies or linear combinations of others"
    )
    note = f"{cause}, so the {purpose} uses a covariance shrunk by {shrinkage:.2f}."
    return (1 - shrinkage) * correlation + shrinkage * identity, shrinkage, (note,)


def _ridge(targets: Floats, sources: Floats, penalty: float) -> Floats:
    left, strengths, right = np.linalg.svd(sources, full_matrices=False)
    return (targets.T @ left * (strengths / (strengths**2 + penalty))) @ right


def _precision(values: Floats, penalty: float) -> Floats:
    """Return a multiple of the inverse of the penalised cross-products."""
    if not penalty:
        return np.linalg.inv(values.T @ values)
    return np.eye(values.shape[1]) - _ridge(values, values, penalty)


def _to_partial(precision: Floats, *, diagonal: float) -> Floats:
    scale = np.sqrt(precision.diagonal())
    matrix = (precision + precision.T) / (-2 * np.outer(scale, scale))
    np.fill_diagonal(matrix, diagonal)
    return matrix
