"""Activity maps of a run: the posterior of every voxel, and which voxels are active."""

from dataclasses import dataclass, field
from typing import Literal, get_args

import numpy as np
from scipy.special import ndtr

from bidsapp.activity.cleaning import PIECE_SIZE, Cleaning, looks_low_passed, plan_cleaning
from bidsapp.activity.model import LevelModel
from bidsapp.activity.null import MIN_VOXELS, EmpiricalNull, fit_null, share_a_signal
from bidsapp.activity.posterior import build_grid
from bidsapp.activity.score import build_scorer
from bidsapp.core.arrays import Bools, Floats
from bidsapp.core.errors import UnusableValueError
from bidsapp.core.threads import map_threads, pieces
from bidsapp.stats.fdr import benjamini_hochberg

Threshold = Literal["empirical", "fdr", "fixed"]

FIXED_PROBABILITY = 0.995
_SAMPLE_SIZE = 8192
_WIDESPREAD = 0.25


@dataclass(frozen=True)
class ActivityFit:
    """Activity maps. Every array is (voxels,), and NaN or False where a voxel is left out.

    Attributes
    ----------
    snr, snr_lower, snr_upper
        The posterior mean of r, and its central 95% interval.
    probability
        P(r > r0).
    noise_variance
        The posterior mean of V.
    z
        The score, standardised by `null`. All NaN when `null` is None.
    active
        The voxels that pass the threshold.
    valid
        The voxels that were analysed.
    n_not_finite, n_constant
        Voxels left out for a NaN or infinite value, and for not varying once cleaned.
    threshold
        The rule that was applied: "fixed" in place of "empirical" when `null` is None.
    snr_threshold, fdr
        r0 and the false discovery rate, as given.
    null
        The run's empirical null; None when there are too few voxels to estimate one.
    model
        The model that was fitted.
    warnings
        What the user should know.
    """

    snr: Floats
    snr_lower: Floats
    snr_upper: Floats
    probability: Floats
    noise_variance: Floats
    z: Floats
    active: Bools
    valid: Bools
    n_not_finite: int
    n_constant: int
    threshold: Threshold
    snr_threshold: float
    fdr: float
    null: EmpiricalNull | None
    model: LevelModel
    warnings: tuple[str, ...]
    _cleaning: Cleaning = field(repr=False)


def fit_activity(
    series: Floats,
    *,
    sample_mask: Bools | None = None,
    confounds: Floats | None = None,
    model: LevelModel | None = None,
    standardize: bool = True,
    threshold: Threshold = "empirical",
    snr_threshold: float = 0.25,
    fdr: float = 0.05,
    n_threads: int = 1,
) -> ActivityFit:
    """Estimate each voxel's signal-to-noise ratio r, and find the active voxels.

    No design is used and nothing is sampled. `series` is neither changed nor copied whole.

    Parameters
    ----------
    series
        (volumes, voxels), not low-pass filtered.
    sample_mask
        (volumes,), True where a volume is kept. The level runs on unseen through the others.
    confounds
        (volumes, columns) to regress out, such as drift cosines and motion.
    model
        G and the priors; the published ones by default.
    standardize
        Z-score each voxel, as the published priors expect.
    threshold
        "empirical": Benjamini-Hochberg on `z`, which assumes that most voxels are inactive.
        "fdr": Benjamini-Hochberg on 1 - P(r > r0). "fixed": P(r > r0) > 0.995.
    snr_threshold
        r0.
    fdr
        The false discovery rate of "empirical" and "fdr".
    n_threads
        Changes no number.

    Returns
    -------
    ActivityFit
        The maps, the active voxels and any warnings.

    Examples
    --------
    >>> series = np.random.default_rng(0).standard_normal((200, 500))
    >>> series[:, :3] += 2 * np.sin(np.arange(200) / 4)[:, None]
    >>> np.flatnonzero(fit_activity(series).active).tolist()
    [0, 1, 2]
    """
    _check_options(threshold, snr_threshold, fdr)
    model = model or LevelModel()
    series = np.asarray(series)
    cleaning = plan_cleaning(series, sample_mask, confounds, standardize)
    sample = _sample_voxels(series, cleaning)
    null = fit_null(sample, cleaning) if sample.shape[1] >= MIN_VOXELS else None
    scorer = build_scorer(null.colour if null else 0.0, cleaning)
    grid = build_grid(
        model, cleaning.kept, snr_threshold, _largest_mean_square(series, cleaning), sample.dtype
    )

    maps = np.empty((7, series.shape[1]))
    finite, valid = np.empty((2, series.shape[1]), bool)

    def fit_piece(piece: slice) -> None:
        cleaned, finite[piece], valid[piece] = cleaning.apply(series[:, piece])
        maps[:6, piece] = grid.summarise(cleaned)
        maps[6, piece] = null.standardize(scorer(cleaned)) if null else np.nan

    map_threads(fit_piece, pieces(series.shape[1], PIECE_SIZE), n_threads)
    maps[:, ~valid] = np.nan
    snr, lower, upper, probability, complement, noise_variance, z = maps

    applied: Threshold = "fixed" if threshold == "empirical" and null is None else threshold
    if applied == "fixed":
        active = probability > FIXED_PROBABILITY
    else:
        active = benjamini_hochberg(complement if applied == "fdr" else ndtr(-z)) <= fdr

    warnings = _threshold_warnings(threshold, null, float(active.sum() / valid.sum()))
    if applied == "empirical" and _looks_like_tissue(series, active, cleaning):
        warnings.append(
            "The active voxels share no time course. They may be a small tissue with slower noise "
            "than the rest, such as fluid or vessels; check where they lie."
        )
    if looks_low_passed(sample, cleaning.kept):
        warnings.append(
            "The series look low-pass filtered. The activity model takes fast variation as the "
            "noise, so r is inflated and the maps cannot be trusted; use unfiltered data."
        )
    return ActivityFit(
        snr=snr,
        snr_lower=lower,
        snr_upper=upper,
        probability=probability,
        noise_variance=noise_variance,
        z=z,
        active=active,
        valid=valid,
        n_not_finite=int((~finite).sum()),
        n_constant=int((finite & ~valid).sum()),
        threshold=applied,
        snr_threshold=snr_threshold,
        fdr=fdr,
        null=null,
        model=model,
        warnings=tuple(warnings),
        _cleaning=cleaning,
    )


def _check_options(threshold: str, snr_threshold: float, fdr: float) -> None:
    if threshold not in get_args(Threshold):
        raise UnusableValueError(
            f"threshold must be one of {get_args(Threshold)}, not {threshold!r}."
        )
    if not 0 < snr_threshold < np.inf:
        raise UnusableValueError(f"snr_threshold must be positive and finite, not {snr_threshold}.")
    if not 0 < fdr < 1:
        raise UnusableValueError(f"fdr must lie between 0 and 1, not {fdr}.")


def _sample_voxels(series: Floats, cleaning: Cleaning) -> Floats:
    """Return cleaned usable voxels, (kept, voxels): all of a small mask, a fixed draw of more."""
    order = np.random.default_rng(0).permutation(series.shape[1])
    parts, count = [], 0
    for piece in pieces(order.size, _SAMPLE_SIZE // 2):
        cleaned, _, usable = cleaning.apply(np.take(series, np.sort(order[piece]), axis=1))
        parts.append(np.compress(usable, cleaned, axis=1))
        count += int(usable.sum())
        if count >= _SAMPLE_SIZE:
            break
    if not count:
        raise UnusableValueError("No voxel is finite and varying over the kept volumes.")
    return np.hstack(parts)


def _largest_mean_square(series: Floats, cleaning: Cleaning) -> float:
    if cleaning.standardize:
        return 1.0
    return max(
        float(np.mean(cleaning.apply(series[:, piece])[0] ** 2, axis=0).max())
        for piece in pieces(series.shape[1], PIECE_SIZE)
    )


def _looks_like_tissue(series: Floats, active: Bools, cleaning: Cleaning) -> bool:
    """Tell whether many voxels are active, yet no more alike than noise is."""
    chosen = np.flatnonzero(active)
    if chosen.size < MIN_VOXELS:
        return False
    some = np.take(series, chosen[:: -(-chosen.size // PIECE_SIZE)], axis=1)
    return not share_a_signal(cleaning.apply(some)[0], cleaning)


def _threshold_warnings(asked: Threshold, null: EmpiricalNull | None, share: float) -> list[str]:
    """Say where the threshold's assumptions look broken, given the `share` of active voxels."""
    warnings = []
    if asked == "empirical" and null is None:
        warnings.append(
            f"The mask is too small for the empirical threshold, which needs {MIN_VOXELS} usable "
            "voxels. The fixed threshold was used instead: it finds little in a short run, and "
            "autocorrelated noise can pass it in a long one. Judge by the map of r."
        )
    if asked == "empirical" and null and null.n_noise_classes > 1:
        warnings.append(
            f"The voxels fall into {null.n_noise_classes} large classes of different noise colour, "
            "as tissues can. Activity was judged against the most autocorrelated class, so weak "
            "activity in the others is missed."
        )
    if share > _WIDESPREAD and null:
        reason = (
            "The empirical threshold assumes that most voxels are inactive"
            if asked == "empirical"
            else f"The {asked} threshold takes autocorrelated noise for activity"
        )
        warnings.append(f"{share:.0%} of the voxels were called active. {reason}; check the map.")
    return warnings
