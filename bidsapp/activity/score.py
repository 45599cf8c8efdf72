"""The score behind the empirical threshold: slow signal beyond the run's own noise colour."""

from dataclasses import dataclass

import numpy as np

from bidsapp.activity.cleaning import PIECE_SIZE, Cleaning
from bidsapp.activity.likelihood import FilterBank, build_filters
from bidsapp.core.arrays import Floats, Ints
from bidsapp.core.threads import pieces

# The score compares no level with a clear one. Its model is fixed, whatever the priors are.
_RATIOS = np.array([0.0, 5.0])
_PERSISTENCE = 0.9
_MAX_COLOUR = 0.97
_N_SIMULATED = 4096
_N_FOR_MATCHING = 256


@dataclass(frozen=True)
class Scorer:
    """Whitens AR(1) noise of one colour, then asks how much better a level fits than none.

    Attributes
    ----------
    decay, scale
        (kept, 1): the AR(1) prediction from the previous kept volume, and its error's SD.
    """

    decay: Floats
    scale: Floats
    filters: FilterBank

    def __call__(self, cleaned: Floats) -> Floats:
        """Return the log ratio of the quadratic forms at r = 0 and r = 5, for (kept, voxels)."""
        scores = np.zeros(cleaned.shape[1])
        for piece in pieces(scores.size, PIECE_SIZE):
            white = cleaned[:, piece] / self.scale
            white[1:] -= (self.decay / self.scale)[1:] * cleaned[:-1, piece]
            without, with_level = self.filters.quadratic_forms(white)
            varying = with_level > 0
            scores[piece][varying] = np.log(without[varying] / with_level[varying])
        return scores


def build_scorer(colour: float, cleaning: Cleaning) -> Scorer:
    """Return the scorer for noise with the lag-1 autocorrelation `colour`."""
    dtype = cleaning.basis.dtype
    decay, scale = _transitions(colour, cleaning.kept)
    filters = build_filters(_RATIOS, cleaning.kept, _PERSISTENCE, dtype)
    return Scorer(decay.astype(dtype)[:, None], scale.astype(dtype)[:, None], filters)


def median_colour(cleaned: Floats, kept: Ints) -> float:
    """Return the median lag-1 autocorrelation of (kept, voxels), from adjacent volumes only."""
    adjacent = (np.diff(kept) == 1).astype(cleaned.dtype)
    if not adjacent.any():
        return 0.0
    products = np.einsum("t,tv,tv->v", adjacent, cleaned[1:], cleaned[:-1]) / adjacent.sum()
    squares = np.einsum("tv,tv->v", cleaned, cleaned) / kept.size
    return float(np.clip(np.median(products / squares), -_MAX_COLOUR, _MAX_COLOUR))


def simulate_noise(colour: float, cleaning: Cleaning) -> Floats:
    """Return AR(1) noise, (kept, voxels), cleaned like the run and then of the given colour.

    This stands in for an integral, so its random stream is fixed and no seed changes a result.
    """
    shocks = np.random.default_rng(0).standard_normal(
        (cleaning.kept.size, _N_SIMULATED), np.float32
    )
    # Cleaning removes slow variation, so the noise must start out redder than it ends.
    coefficient = colour
    for _ in range(3):
        trial = _coloured(shocks[:, :_N_FOR_MATCHING].copy(), coefficient, cleaning)
        coefficient += colour - median_colour(trial, cleaning.kept)
        coefficient = float(np.clip(coefficient, -_MAX_COLOUR, _MAX_COLOUR))
    return _coloured(shocks, coefficient, cleaning)


def _coloured(shocks: Floats, coefficient: float, cleaning: Cleaning) -> Floats:
    """Turn white noise into cleaned AR(1) noise, overwriting it."""
    decay, scale = _transitions(coefficient, cleaning.kept)
    shocks *= scale.astype(shocks.dtype)[:, None]
    for t in range(1, len(shocks)):
        shocks[t] += float(decay[t]) * shocks[t - 1]
    return shocks - cleaning.basis @ (cleaning.basis.T @ shocks)


def _transitions(colour: float, kept: Ints) -> tuple[Floats, Floats]:
    """Return the decay and the innovation SD between kept volumes of unit-variance AR(1) noise."""
    decay = np.append(0.0, float(colour) ** np.diff(kept))
    return decay, np.sqrt(1 - decay**2)
