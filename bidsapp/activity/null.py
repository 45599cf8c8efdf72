"""The empirical null: how the score is distributed in the run's own inactive voxels.

Most voxels are inactive, so the bulk of the scores shows their law (Efron, 2004). A voxel's
"colour" is its lag-1 autocorrelation, and "redder" means more autocorrelated.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtr

from bidsapp.activity.cleaning import Cleaning
from bidsapp.activity.score import build_scorer, median_colour, simulate_noise
from bidsapp.core.arrays import Bools, Floats

MIN_VOXELS = 100
# A separate class of voxels can be a tissue only if it holds at least this share of the mask.
_TISSUE_SHARE = 0.15
# Mean squared correlation, above that of noise, from which voxels share a time course.
_SHARED_SIGNAL = 0.02
_N_FOR_CORRELATION = 256
_VALLEY_DEPTH = 0.8
_BEYOND = 2.0


@dataclass(frozen=True)
class EmpiricalNull:
    """The distribution of the score in inactive voxels.

    Attributes
    ----------
    colour
        Their median lag-1 autocorrelation after cleaning, which is whitened before scoring.
    centre, spread, skewness
        Of their scores.
    sampling_spread
        The spread if they all had the same colour. A much larger `spread` means they do not.
    n_noise_classes
        How many large classes of distinct colour were found. The null is that of the reddest.
    """

    colour: float
    centre: float
    spread: float
    skewness: float
    sampling_spread: float
    n_noise_classes: int

    def standardize(self, scores: Floats) -> Floats:
        """Return z values, standard normal under this null."""
        return _unskew((scores - self.centre) / self.spread, self.skewness)


def fit_null(cleaned: Floats, cleaning: Cleaning) -> EmpiricalNull:
    """Fit the null to (kept, voxels): a run's usable voxels, or a fair sample of them."""
    scores, noise_null = _score_against(cleaned, np.ones(cleaned.shape[1], bool), cleaning)
    members, n_classes = _reddest_noise_class(cleaned, scores, noise_null, cleaning)
    # In a short run a redder tissue is only a shoulder of the distribution, without a dip.
    beyond = _match(noise_null, scores[members]).standardize(scores) > _BEYOND
    shoulder = beyond & members
    if shoulder.mean() >= _TISSUE_SHARE and not share_a_signal(cleaned[:, shoulder], cleaning):
        members &= scores >= np.quantile(
            scores[members], max(1 - 2 * _TISSUE_SHARE / members.mean(), 0)
        )
        n_classes += 1
    if members.mean() < 1 - _TISSUE_SHARE:
        scores, noise_null = _score_against(cleaned, members, cleaning)
    return replace(_match(noise_null, scores[members]), n_noise_classes=n_classes)


def _score_against(
    cleaned: Floats, members: Bools, cleaning: Cleaning
) -> tuple[Floats, EmpiricalNull]:
    """Score all voxels against the members' colour; also return the null of such pure noise."""
    colour = median_colour(cleaned[:, members], cleaning.kept)
    scorer = build_scorer(colour, cleaning)
    noise = scorer(simulate_noise(colour, cleaning))
    skewness = max(float(np.mean((noise - noise.mean()) ** 3) / noise.std() ** 3), 0.0)
    centre, spread = _centre_and_spread(noise, skewness)
    return scorer(cleaned), EmpiricalNull(colour, centre, spread, skewness, spread, 1)


def _match(noise_null: EmpiricalNull, scores: Floats) -> EmpiricalNull:
    """Move and widen the null of pure noise to fit `scores`.

    It is never narrowed: a small smooth mask holds few independent voxels, and their spread is
    often too low by chance. What exceeds the sampling spread is taken as normal, which dilutes
    the skewness.
    """
    null = noise_null
    for _ in range(3):
        centre, spread = _centre_and_spread(scores, null.skewness)
        spread = max(spread, noise_null.spread)
        skewness = noise_null.skewness * (noise_null.spread / spread) ** 3
        null = replace(noise_null, centre=centre, spread=spread, skewness=skewness)
    return null


def _centre_and_spread(scores: Floats, skewness: float) -> tuple[float, float]:
    """Read the null off the median and the lower side, where there is no activity."""
    low, median = np.quantile(scores, [ndtr(-1), 0.5])
    one_below = 2 / (1 + np.sqrt(1 + 2 * skewness / 3))  # `_unskew` maps its negative to -1
    return float(median), float((median - low) / one_below)


def _unskew(values: Floats, skewness: float) -> Floats:
    """Invert a shifted log-normal law above its median, and its quadratic expansion below."""
    bend = max(skewness / 3, 1e-9)
    above = np.log1p(bend * np.maximum(values, 0)) / bend
    return np.where(values > 0, above, values - bend * values**2 / 2)


def _reddest_noise_class(
    cleaned: Floats, scores: Floats, noise_null: EmpiricalNull, cleaning: Cleaning
) -> tuple[Bools, int]:
    """Return the voxels that make the null, and the number of large classes up to theirs.

    Tissues of different colour form separate modes of the score, and so does widespread activity.
    They differ in that active voxels share time courses.
    """
    labels = np.searchsorted(_valleys(scores, noise_null.spread), scores)
    large = np.flatnonzero(np.bincount(labels) >= _TISSUE_SHARE * scores.size)
    if not large.size:
        return np.ones(scores.size, bool), 1
    for rank in range(large.size - 1, 0, -1):
        members = labels == large[rank]
        if not share_a_signal(cleaned[:, members], cleaning):
            return members, rank + 1
    return labels == large[0], 1


def _valleys(scores: Floats, sampling_spread: float) -> Floats:
    """Return the scores at which their density has a clear dip between two modes."""
    low, lower_quartile, upper_quartile, high = np.quantile(scores, [0.005, 0.25, 0.75, 0.995])
    by_count = 0.6 * (upper_quartile - lower_quartile) * scores.size**-0.2
    bandwidth = max(0.4 * sampling_spread, by_count)
    counts, edges = np.histogram(scores, 400, (low - bandwidth, high + bandwidth))
    centres = (edges[1:] + edges[:-1]) / 2
    density = np.exp(-(((centres[:, None] - centres) / bandwidth) ** 2) / 2) @ counts

    valleys = []
    peak, dip = 0.0, 0
    for here, height in enumerate(density):
        rim = min(peak, height)
        if density[dip] < min(_VALLEY_DEPTH * rim, rim - 3 * np.sqrt(rim)):
            valleys.append(centres[dip])
            peak, dip = height, here
        elif height > peak:
            peak, dip = height, here
        elif height < density[dip]:
            dip = here
    return np.array(valleys)


def share_a_signal(cleaned: Floats, cleaning: Cleaning) -> bool:
    """Tell whether voxels correlate with each other more than noise of their colour would."""
    noise = simulate_noise(median_colour(cleaned, cleaning.kept), cleaning)
    return _mean_squared_correlation(cleaned) - _mean_squared_correlation(noise) > _SHARED_SIGNAL


def _mean_squared_correlation(cleaned: Floats) -> float:
    some = cleaned[:, :: -(-cleaned.shape[1] // _N_FOR_CORRELATION)]
    some = some / np.linalg.norm(some, axis=0)
    return float(np.mean((some.T @ some)[np.triu_indices(some.shape[1], 1)] ** 2))
