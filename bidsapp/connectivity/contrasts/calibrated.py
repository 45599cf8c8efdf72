"""The calibrated test of a change in each edge between ON and OFF."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import stdtr

from bidsapp.connectivity.contrasts import models
from bidsapp.connectivity.contrasts.checks import (
    MIN_DF,
    EdgeDesign,
    UntestableError,
    check_confounds,
    check_design,
    need_regions,
)
from bidsapp.connectivity.contrasts.data import EdgeData
from bidsapp.connectivity.contrasts.evoked import holds_noise, mean_basis, pair_basis
from bidsapp.connectivity.observed import Observed, edge_q_values, observe, previous
from bidsapp.core.arrays import Bools, Floats
from bidsapp.core.linalg import remove, unit_length

_NOTABLE_DF = 8  # of the typical edge
_JOINT_REGIONS = 40
_JOINT_ROWS = 10  # informative volumes per region


@dataclass(frozen=True)
class EdgeContrast:
    """The change of every edge. Matrices are (target, source), NaN where nothing was tested.

    Attributes
    ----------
    effect, se
        ON minus OFF, unshrunk, in units of the series' coefficients, and its standard error.
    p, q
        Two-sided p-value, and its Benjamini-Hochberg adjustment over the edges.
    df
        Degrees of freedom of `effect / se`.
    residual_df
        Usable volumes less regressors.
    method
        "joint", "edgewise", "pairwise", or "none" if `reason` is set.
    reason
        Why no edge could be tested, or None.
    warnings
        What a reader of the result should know.
    """

    effect: Floats
    se: Floats
    p: Floats
    q: Floats
    df: Floats
    residual_df: int
    method: str
    reason: str | None
    warnings: tuple[str, ...]


def contrast_edges(
    series: Floats,
    design: EdgeDesign,
    *,
    lag: int = 1,
    sample_mask: Bools | None = None,
    confounds: Floats | None = None,
    region_names: Sequence[str] | None = None,
) -> EdgeContrast:
    """Test each edge for a difference between ON and OFF.

    Evoked responses are removed, and the source × ON interaction is tested in a regression of
    each target on its sources, with errors that allow for unequal and autocorrelated noise.

    Parameters
    ----------
    series : (volumes, regions)
        Cleaned, z-scored series. Regions that are constant, not finite or copies are skipped.
    design
        From `bidsapp.signals.build_design`.
    lag
        1: edges from the previous volume, self edges included. 0: same-volume edges, as the
        mean of the two directions, with a NaN diagonal and q over unordered pairs.
    sample_mask : (volumes,) bool
        True where a volume is kept.
    confounds : (volumes, columns)
        Regressors that were projected out of `series`, or should be.
    region_names
        What messages call the regions; by default their column numbers, from 0.

    Returns
    -------
    EdgeContrast
        Where the run cannot answer, every matrix is NaN and `reason` says why.

    Examples
    --------
    Region 1 follows region 0 one volume later, but only while the task is on:

    >>> from bidsapp.signals import Contrast, Events, build_design
    >>> events = Events(np.arange(40.0, 600, 80), np.full(7, 40.0), ("tap",) * 7)
    >>> design = build_design(events, Contrast("task"), 2.0 * np.arange(300), t_r=2.0)
    >>> series = np.random.default_rng(0).normal(size=(300, 2))
    >>> series[1:, 1] += design.modulator[1:] * series[:-1, 0]
    >>> (contrast_edges(series, design).q < 0.001).tolist()
    [[False, False], [True, False]]
    """
    observed = observe(series, lag=lag, sample_mask=sample_mask, region_names=region_names)
    observed = observed.without_copies()
    confounds = check_confounds(confounds, design, observed)
    try:
        check_design(design, observed)
        observed, data = _prepare(observed, design, confounds)
        model, residual_df, notes = _choose_model(data)
    except UntestableError as error:
        effect, se, p, q, df = np.full((5, observed.usable.size, observed.usable.size), np.nan)
        return EdgeContrast(effect, se, p, q, df, 0, "none", str(error), observed.warnings)
    fit = model(data)
    effect, se, df = observed.expand(fit if lag else _symmetrise(fit, data, model))
    p = 2 * stdtr(df, -np.abs(effect / se))
    q = edge_q_values(p, lag=lag)
    warnings = observed.warnings + notes + _few_volumes(df)
    return EdgeContrast(effect, se, p, q, df, residual_df, model.__name__, None, warnings)


def _prepare(
    observed: Observed, design: EdgeDesign, confounds: Floats
) -> tuple[Observed, EdgeData]:
    """Remove what is deterministic, skip regions that hold nothing else, and line up the rest."""
    rows, n_rows = observed.rows[:, None], int(observed.rows.sum())
    need_regions(observed)
    expected = np.column_stack([design.modulator, design.other_modulators, design.evoked])
    removed = mean_basis(observed.values, observed.kept, confounds, expected, design.evoked_extra)
    noise = remove(observed.values, removed)
    basis = pair_basis(removed, observed.rows) if observed.lag else removed
    spare = n_rows - basis.shape[1] - 2 * (design.other_modulators.shape[1] + 2)
    if spare < MIN_DF:
        raise UntestableError(
            f"{n_rows} usable volumes and {basis.shape[1]} regressors for drift, confounds and "
            f"evoked responses leave {max(spare, 0)} degrees of freedom; the test needs {MIN_DF}."
        )
    noisy = holds_noise(noise, observed.values)
    noise, observed = noise[:, noisy], observed.skip(~noisy, "hold no noise")
    need_regions(observed)
    return observed, EdgeData(
        targets=noise * rows,
        sources=(previous(noise) if observed.lag else noise) * rows,
        modulator=design.modulator[:, None] * rows,
        others=design.other_modulators * rows,
        removed=removed,
        basis=basis,
        lag=observed.lag,
        rows=observed.rows,
    )


def _choose_model(
    data: EdgeData,
) -> tuple[Callable[[EdgeData], Floats], int, tuple[str, ...]]:
    """Return the fullest model that the run supports, its residual df, and what to say of it."""
    tested, n_rows = data.tested, int(data.rows.sum())
    if np.linalg.norm(tested) < 1e-3 * np.linalg.norm(data.modulator):
        raise UntestableError("ON cannot be told from the other conditions in the kept volumes.")
    informative = np.sum(tested**2) ** 2 / np.sum(tested**4)
    n_sources, n_terms = data.sources.shape[1] - 1 + data.lag, data.others.shape[1] + 2
    free = n_rows - data.basis.shape[1]
    needed = max(MIN_DF, free // 2)
    joint_df, edgewise_df = free - n_terms * n_sources, free - n_sources - n_terms + 1
    if edgewise_df < needed:
        cause = f"{n_rows} volumes are too few for {data.sources.shape[1]} regions"
    elif np.linalg.cond(unit_length(remove(data.sources, data.basis))) > 1e5:
        cause = "Some regions are linear combinations of others"
    elif n_sources <= min(_JOINT_REGIONS, informative / _JOINT_ROWS) and joint_df >= needed:
        return models.joint, joint_df, ()
    else:
        return models.edgewise, edgewise_df, ()
    note = (
        f"{cause}, so each edge was tested on its two regions alone. A change may then show on "
        "other edges that share a signal with it."
    )
    return models.pairwise, free - (1 + data.lag) * n_terms, (note,)


def _few_volumes(df: Floats) -> tuple[str, ...]:
    typical = np.nanmedian(df)
    note = (
        f"The test rests on few volumes (about {typical:.0f} degrees of freedom for each edge), "
        "so only very large changes can show in this run alone."
    )
    return (note,) if typical < _NOTABLE_DF else ()


def _symmetrise(fit: Floats, data: EdgeData, model: Callable[[EdgeData], Floats]) -> Floats:
    """Average the two directions of a same-volume edge, on the scale of a correlation.

    Their estimates correlate by 1 - 2 r², where r is the pair's (partial) correlation.
    """
    products: Floats = data.sources.T @ data.sources
    if model is models.pairwise:
        spread = np.sqrt(products.diagonal())
    else:
        products = np.linalg.inv(products)
        spread = 1 / np.sqrt(products.diagonal())
    correlation = 1 - 2 * products**2 / np.outer(products.diagonal(), products.diagonal())
    (effect, se), df = fit[:2] * (spread / spread[:, None]), fit[2]
    variance = (se**2 + se.T**2) / 4 + correlation * (se * se.T) / 2
    return np.array([(effect + effect.T) / 2, np.sqrt(variance), (df + df.T) / 2])
