"""A spatial prior: a voxel is more likely to be active when its neighbours are."""

from dataclasses import replace

import numpy as np
from scipy.special import expit, logit

from bidsapp.activity.clusters import check_indices
from bidsapp.activity.fit import ActivityFit
from bidsapp.core.arrays import Floats, Ints
from bidsapp.core.errors import UnusableValueError

# The prior log odds gained from all neighbours being active, against none.
_COUPLING = 6.0
# The share of active neighbours at which the prior odds are those of the whole mask.
_NEUTRAL = 0.25
# Bounds on the mean z of active voxels; the upper one keeps strong voxels from hiding weak ones.
_EFFECT_RANGE = (2.0, 4.0)
_N_SWEEPS = 20


def apply_spatial_prior(fit: ActivityFit, indices: Ints) -> ActivityFit:
    """Return the fit with `active` decided under an Ising prior; the maps stay as they are.

    The posterior is approximated by mean field, starting from the empirical threshold, so a run
    without an active voxel gains none. Voxels are then taken in order of their probability while
    the expected share of false ones stays within the fit's false discovery rate.

    Parameters
    ----------
    fit
        Made with the empirical threshold.
    indices
        (voxels, 3): each voxel's place in the image.

    Returns
    -------
    ActivityFit
        A copy with another `active`.

    Examples
    --------
    >>> from bidsapp.activity import fit_activity
    >>> series = np.random.default_rng(0).standard_normal((200, 1000))
    >>> series[:, :100] += 0.7 * np.sin(np.arange(200) / 4)[:, None]
    >>> fit = fit_activity(series)
    >>> with_prior = apply_spatial_prior(fit, np.argwhere(np.ones((10, 10, 10))))
    >>> int(fit.active[:100].sum()), int(with_prior.active[:100].sum())
    (53, 85)
    """
    indices = check_indices(indices, fit)
    if fit.threshold != "empirical":
        raise UnusableValueError(
            f"The spatial prior needs the empirical threshold, not {fit.threshold!r}."
        )
    if not fit.active.any():
        return fit
    z, neighbours = fit.z[fit.valid], _neighbours(indices[fit.valid])
    n_neighbours = np.maximum((neighbours >= 0).sum(axis=0), 1)
    belief: Floats = fit.active[fit.valid].astype(np.float64)
    least_share = belief.mean()
    for _ in range(_N_SWEEPS):
        effect = np.clip(belief @ z / belief.sum(), *_EFFECT_RANGE)
        around = np.append(belief, 0)[neighbours].sum(axis=0) / n_neighbours
        prior = logit(max(belief.mean(), least_share)) + _COUPLING * (around - _NEUTRAL)
        belief = expit(prior + effect * (z - effect / 2))

    order = np.argsort(-belief, kind="stable")
    false_share = np.cumsum(1 - belief[order]) / np.arange(1, order.size + 1)
    active = np.zeros_like(fit.active)
    active[np.flatnonzero(fit.valid)[order]] = (false_share <= fit.fdr) & (belief[order] > 0.5)
    return replace(fit, active=active)


def _neighbours(indices: Ints) -> Ints:
    """Return (6, voxels) numbers of the voxels across each face, and -1 where there is none."""
    padded = indices + 1
    numbers = np.full(padded.max(axis=0) + 2, -1)
    numbers[tuple(padded.T)] = np.arange(len(padded))
    steps = np.vstack([np.eye(3, dtype=np.intp), -np.eye(3, dtype=np.intp)])
    return np.array([numbers[tuple((padded + step).T)] for step in steps])
