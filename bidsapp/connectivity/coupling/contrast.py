"""The change in each pair's coupling between ON and OFF."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np
from scipy.special import stdtr

from bidsapp.connectivity.contrasts.checks import (
    MIN_DF,
    EdgeDesign,
    UntestableError,
    check_confounds,
    check_design,
    need_regions,
)
from bidsapp.connectivity.contrasts.evoked import holds_noise, mean_basis
from bidsapp.connectivity.coupling.locked import LockedCoupling, find_periods, lock_coupling
from bidsapp.connectivity.coupling.neuronal import STEP, Neuronal, deconvolve
from bidsapp.connectivity.coupling.windows import Windows
from bidsapp.connectivity.observed import Observed, edge_q_values, observe
from bidsapp.core.arrays import Bools, Floats
from bidsapp.core.linalg import remove

_LEAD = 10.0  # seconds before the first volume that still show in it
_MOST_SECONDS = 5400  # memory grows with the square, and is then about 1.5 GB
_MOST_CONDITION = 1e3
_NOTABLE_DF = 8


class CouplingDesign(EdgeDesign, Protocol):
    """What more is needed of a design; `bidsapp.signals.Design` has it and explains it."""

    @property
    def evoked_smooth(self) -> Floats:
        """(volumes, columns): the canonical responses and their derivatives."""

    @property
    def times(self) -> Floats:
        """(volumes,): seconds."""

    @property
    def edges(self) -> Floats:
        """(stretches + 1,): seconds."""

    @property
    def states(self) -> Bools:
        """(stretches, states): ON, OFF and then the others, without delay."""

    def blur(self, edges: Floats) -> Floats:
        """Return the response to the time between each two edges, (volumes, cells)."""


@dataclass(frozen=True)
class CouplingContrast:
    """The change of every pair. Matrices are symmetric, and NaN where nothing was tested.

    Attributes
    ----------
    mean_on, mean_off
        Fisher's z of the neuronal series. Noise that deconvolution cannot remove draws both to 0.
    effect, se
        `mean_on` minus `mean_off`, and its standard error.
    p, q
        Two-sided p-value, and its Benjamini-Hochberg adjustment over the pairs.
    df
        Degrees of freedom of `effect / se`.
    locked
        The time course around the ON onsets.
    delays : (regions,)
        Seconds by which each region's response was found to lag the others'.
    noise_ratio
        The power of white noise over that of the signal, in the median region.
    reason
        Why no pair could be tested, or None.
    warnings
        What a reader of the result should know.
    """

    mean_on: Floats
    mean_off: Floats
    effect: Floats
    se: Floats
    p: Floats
    q: Floats
    df: float
    locked: LockedCoupling
    delays: Floats
    noise_ratio: float
    reason: str | None
    warnings: tuple[str, ...]


def contrast_coupling(
    series: Floats,
    design: CouplingDesign,
    *,
    sample_mask: Bools | None = None,
    confounds: Floats | None = None,
    region_names: Sequence[str] | None = None,
) -> CouplingContrast:
    """Test each pair of regions for a change in neuronal correlation between ON and OFF.

    A pair is taken alone, so a change also shows on pairs that are linked through it;
    `contrast_edges` at lag 0 tells direct changes from those.

    Parameters
    ----------
    series : (volumes, regions)
        Regions that are constant, not finite or copies are skipped.
    design
        From `bidsapp.signals.build_design`.
    sample_mask : (volumes,) bool
        True where a volume is kept.
    confounds : (volumes, columns)
        Regressors that were projected out of `series`, or should be. Include the drifts.
    region_names
        What messages call the regions; by default their column numbers, from 0.

    Returns
    -------
    CouplingContrast
        Where the run cannot answer, every matrix is NaN and `reason` says why.

    Examples
    --------
    Region 0 drives region 1, but only while the task is on:

    >>> from bidsapp.signals import Contrast, Events, build_design
    >>> from bidsapp.simulate.bold import follow_events, simulate_bold
    >>> events = Events(np.arange(20.0, 600, 40), np.full(15, 20.0), ("tap",) * 15)
    >>> times, change = 2.0 * np.arange(300), np.diag([1.5, 0], k=-1)
    >>> [series] = simulate_bold(
    ...     0 * change, times, np.random.default_rng(0), changes=[(change, follow_events(events))]
    ... )
    >>> result = contrast_coupling(series, build_design(events, Contrast("task"), times, t_r=2.0))
    >>> np.argwhere(result.q < 0.01).tolist()
    [[0, 1], [1, 0]]
    """
    observed = observe(series, lag=0, sample_mask=sample_mask, region_names=region_names)
    observed = observed.without_copies()
    confounds = check_confounds(confounds, design, observed)
    grid = np.arange(design.times[0] - _LEAD, design.times[-1] + STEP, STEP)
    neuronal, reason, df = None, None, np.nan
    try:
        check_design(design, observed)
        if grid[-1] - grid[0] > _MOST_SECONDS + _LEAD:
            raise UntestableError(
                f"A run of over {_MOST_SECONDS // 60} minutes is too long to deconvolve; split it."
            )
        observed, residuals, basis = _remove_evoked(observed, design, confounds)
        kept = observed.kept
        found = deconvolve(residuals[kept], design.blur(grid)[kept], basis[kept])
        fit, df = _compare(found, _share_time(design, grid))
        neuronal = found
    except UntestableError as error:
        fit, reason = np.full((3, *[observed.values.shape[1]] * 2), np.nan), str(error)
    mean_on, mean_off, se = observed.expand(fit)
    p = 2 * stdtr(df, -np.abs(mean_on - mean_off) / se)

    periods = find_periods(design.edges, design.states[:, 0])
    locked = lock_coupling(neuronal, grid[1:] - STEP / 2, periods, fit.shape[-1])
    mean, sd, p_fwe = map(observed.expand, (locked.mean, locked.sd, locked.p_fwe))
    delays = np.full(observed.usable.size, np.nan)
    delays[observed.usable] = neuronal.delays if neuronal else np.nan
    return CouplingContrast(
        mean_on=mean_on,
        mean_off=mean_off,
        effect=mean_on - mean_off,
        se=se,
        p=p,
        q=edge_q_values(p, lag=0),
        df=df,
        locked=replace(locked, mean=mean, sd=sd, p_fwe=p_fwe),
        delays=delays,
        noise_ratio=neuronal.noise_ratio if neuronal else np.nan,
        reason=reason,
        warnings=observed.warnings + _note_few_samples(df),
    )


def _remove_evoked(
    observed: Observed, design: CouplingDesign, confounds: Floats
) -> tuple[Observed, Floats, Floats]:
    """Return the regions that hold noise, that noise, and a basis of what was removed.

    Each shape costs sensitivity, so the smooth ones serve until any region shows another.
    """
    need_regions(observed)
    values, kept = observed.values, observed.kept
    shapes = np.hstack([design.evoked, design.evoked_extra])
    smooth = mean_basis(values, kept, confounds, design.evoked_smooth, shapes[:, :0])
    basis = mean_basis(values, kept, smooth, shapes[:, :0], shapes)
    if basis.shape[1] > smooth.shape[1]:
        basis = mean_basis(values, kept, smooth, design.evoked, design.evoked_extra)
    if (spare := int(kept.sum()) - basis.shape[1]) < MIN_DF:
        raise UntestableError(
            f"{kept.sum()} kept volumes and {basis.shape[1]} regressors for drift, confounds and "
            f"evoked responses leave {spare} degrees of freedom; the test needs {MIN_DF}."
        )
    residuals = remove(values, basis)
    noisy = holds_noise(residuals, values)
    observed = observed.skip(~noisy, "hold no noise")
    need_regions(observed)
    return observed, residuals[:, noisy], basis


def _share_time(design: CouplingDesign, grid: Floats) -> Floats:
    """Return the share of each cell that is spent in each state, (cells, states)."""
    spent = np.cumsum(np.diff(design.edges)[:, None] * design.states, axis=0)
    totals = [np.interp(grid, design.edges, np.append(0, column)) for column in spent.T]
    return np.maximum(np.diff(totals).T / STEP, 0)


def _compare(neuronal: Neuronal, shares: Floats) -> tuple[Floats, float]:
    """Return z when ON and when OFF and the error of their difference, and its df.

    What blur is left mixes the states: the z measured in state k is Σ_l L_kl z_l. Solving for the
    z_l restores the size of a change in brief events, and keeps other conditions out of it.
    """
    windows = Windows.of(neuronal, shares)
    filled = windows.filled
    if not filled[:2].all():
        side = "OFF" if filled[0] else "ON"
        raise UntestableError(
            f"Once evoked responses are removed, too little is left of the {side} time for a "
            "correlation. It takes about 20 s of blocks, or four separate events."
        )
    windows = windows.select(filled)
    leak = windows.weights.T @ neuronal.reach @ shares[:, filled]
    leak /= leak.sum(axis=1, keepdims=True)
    if np.linalg.cond(leak) > _MOST_CONDITION:
        raise UntestableError("ON and OFF alternate too fast for BOLD to tell them apart.")
    unmix, states = np.linalg.inv(leak)[:2], range(filled.sum())
    sides = np.tensordot(unmix, [windows.estimate(state) for state in states], axes=1)
    mix = unmix[0] - unmix[1]
    [variance], [df] = windows.find_variance(mix[None])
    parts = mix**2 / windows.samples
    tails = sum(parts[state] * windows.scale_for_tails(state) for state in states) / parts.sum()
    se = np.sqrt(variance * np.maximum(tails, 1) * windows.scale_for_spectrum(mix))
    return np.where(np.eye(len(se), dtype=bool), np.nan, [*sides, se]), float(df)


def _note_few_samples(df: float) -> tuple[str, ...]:
    note = (
        f"The test of coupling rests on little time (about {df:.0f} degrees of freedom), so only "
        "very large changes can show in this run alone."
    )
    return (note,) if df < _NOTABLE_DF else ()
