"""Clusters of active voxels, and the regions for connectivity that are made from them."""

from dataclasses import dataclass

import numpy as np

from bidsapp.activity.fit import ActivityFit
from bidsapp.core.arrays import Bools, Floats, Ints

MAX_REGIONS = 8
MIN_REGION_VOXELS = 5
# With fewer than two clusters, peaks are added up to this many regions.
_FALLBACK_REGIONS = 4
_BALL_RADIUS_MM = 6.0
_SEED_CORRELATION = 0.4
_MAX_CANDIDATES = 10_000


@dataclass(frozen=True)
class Clusters:
    """Sets of active voxels that touch by a face, the strongest first.

    A cluster's strength is the sum of its z values, or of r in a fit without them.

    Attributes
    ----------
    labels
        (voxels,): 1 in the first cluster, 2 in the second, and 0 outside all.
    sizes, peaks
        (clusters,): the number of voxels, and the index of the strongest one.
    """

    labels: Ints
    sizes: Ints
    peaks: Ints


def find_clusters(fit: ActivityFit, indices: Ints) -> Clusters:
    """Group the active voxels that touch by a face.

    Parameters
    ----------
    fit
        From `fit_activity`.
    indices
        (voxels, 3): each voxel's place in the image.

    Returns
    -------
    Clusters
        The strongest first.

    Examples
    --------
    >>> from bidsapp.activity import fit_activity
    >>> series = np.random.default_rng(0).standard_normal((200, 216))
    >>> series[:, :12] += 2 * np.sin(np.arange(200) / 4)[:, None]
    >>> indices = np.argwhere(np.ones((6, 6, 6)))
    >>> int(find_clusters(fit_activity(series), indices).sizes[0])
    12
    """
    numbers = label_touching(fit.active, check_indices(indices, fit))
    return rank_clusters(fit.active, numbers[fit.active] - 1, _strength(fit))


def label_touching(chosen: Bools, indices: Ints) -> Ints:
    """Label the sets of chosen voxels that touch by a face, from 1; the others are 0."""
    from scipy import ndimage

    places = tuple(indices[chosen].T)
    volume = np.zeros(indices[chosen].max(axis=0, initial=0) + 1, bool)
    volume[places] = True
    numbers = np.zeros(chosen.size, np.intp)
    numbers[chosen] = ndimage.label(volume)[0][places]
    return numbers


def rank_clusters(chosen: Bools, members: Ints, strength: Floats) -> Clusters:
    """Order clusters by their summed strength; `members` numbers the chosen voxels from 0."""
    active = np.flatnonzero(chosen)
    order = np.argsort(-np.bincount(members, strength[active]), kind="stable")
    labels = np.zeros(chosen.size, np.intp)
    labels[active] = np.argsort(order)[members] + 1
    descending = active[np.argsort(-strength[active], kind="stable")]
    _, first, sizes = np.unique(labels[descending], return_index=True, return_counts=True)
    return Clusters(labels, sizes, descending[first])


def check_indices(indices: Ints, fit: ActivityFit) -> Ints:
    """Return `indices` as an array, if it places every voxel of the fit in an image."""
    indices = np.asarray(indices)
    if indices.shape != (fit.active.size, 3) or indices.dtype.kind not in "iu" or indices.min() < 0:
        raise ValueError(f"indices must be array indices of shape ({fit.active.size}, 3).")
    return indices.astype(np.intp, copy=False)


def regions_in_volume(
    fit: ActivityFit, clusters: Clusters, coordinates: Floats, voxel_size: float
) -> tuple[list[Ints], int]:
    """Return the voxels of each region, and how many regions are clusters.

    The others are balls around the strongest remaining voxels, which touch no other region.
    """
    large = np.flatnonzero(clusters.sizes >= MIN_REGION_VOXELS)[:MAX_REGIONS]
    regions: list[Ints] = [np.flatnonzero(clusters.labels == number + 1) for number in large]
    if len(regions) >= 2:
        return regions, len(regions)

    from scipy.spatial import KDTree

    radius = max(_BALL_RADIUS_MM, 1.01 * voxel_size)
    free, strength = fit.valid.copy(), _strength(fit)
    while len(regions) < _FALLBACK_REGIONS:
        if regions:
            reach = radius + 1.01 * voxel_size
            tree = KDTree(coordinates[regions[-1]])
            free &= np.isinf(tree.query(coordinates, distance_upper_bound=reach)[0])
        if not free.any():
            break
        distances = np.linalg.norm(coordinates - coordinates[_strongest(strength, free)], axis=1)
        regions.append(np.flatnonzero(fit.valid & (distances <= radius)))
    return regions, large.size


def regions_by_correlation(
    series: Floats, fit: ActivityFit, structures: Ints
) -> tuple[list[Ints], int]:
    """Do as `regions_in_volume` for surfaces, where it is not known which vertices touch.

    A region is the strongest vertex left, with the active ones of its structure (a hemisphere
    or a nucleus) that correlate with it.
    """
    strength = _strength(fit)
    ranked = np.argsort(-np.where(fit.valid, strength, -np.inf), kind="stable")
    candidates = ranked[fit.active[ranked]][:_MAX_CANDIDATES]
    cleaned = fit._cleaning.apply(np.take(series, candidates, axis=1))[0]
    cleaned /= np.linalg.norm(cleaned, axis=0)
    free = np.ones(candidates.size, bool)
    regions: list[Ints] = []
    for _ in range(10 * MAX_REGIONS):
        if not free.any() or len(regions) == MAX_REGIONS:
            break
        seed = int(np.argmax(free))
        similar = free & (structures[candidates] == structures[candidates[seed]])
        similar &= cleaned[:, seed] @ cleaned > _SEED_CORRELATION
        # The group's mean is less noisy than its seed, so it finds the weaker members too.
        centre = cleaned[:, similar].mean(axis=1)
        members = free & (structures[candidates] == structures[candidates[seed]])
        members &= similar | (centre @ cleaned > _SEED_CORRELATION * np.linalg.norm(centre))
        free &= ~members
        if members.sum() >= MIN_REGION_VOXELS:
            regions.append(np.sort(candidates[members]))

    n_clusters = len(regions)
    left = fit.valid.copy()
    while n_clusters < 2 and len(regions) < _FALLBACK_REGIONS:
        if regions:
            left[regions[-1]] = False
        if not left.any():
            break
        regions.append(np.array([_strongest(strength, left)]))
    return regions, n_clusters


def _strength(fit: ActivityFit) -> Floats:
    return fit.z if fit.null else fit.snr


def _strongest(strength: Floats, among: Bools) -> int:
    return int(np.argmax(np.where(among, strength, -np.inf)))
