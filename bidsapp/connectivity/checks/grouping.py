"""Groups of edges by k-means on their filter estimate and their baseline, with the knee rule.

This is the analysis of figure 11 in Ambrosi et al. (2021).
"""

from dataclasses import dataclass
from warnings import catch_warnings

import numpy as np
from threadpoolctl import threadpool_limits

from bidsapp.connectivity.observed import distinct_edges
from bidsapp.core.arrays import Floats, Ints
from bidsapp.core.errors import UnusableValueError

_CELLS = 64  # per axis, of the grid on which a whole atlas's edges are pooled
_STARTS = 4


@dataclass(frozen=True)
class EdgeGroups:
    """Groups of edges, numbered from 0 by their mean filter estimate.

    Attributes
    ----------
    labels : (target, source) int
        -1 where there is no edge to group.
    centroids : (groups, 2)
        Each group's mean filter estimate and mean baseline.
    distances : (candidates,)
        Root-mean-square distance of the edges to their centroid, for 1, 2, ... groups.
    """

    labels: Ints
    centroids: Floats
    distances: Floats


def group_edges(
    estimate: Floats, baseline: Floats, *, lag: int = 1, max_groups: int = 8, seed: int = 0
) -> EdgeGroups:
    """Group the edges in the plane of two (target, source) matrices.

    The number of groups is the knee of the distance curve: where it lies furthest below the line
    between its ends. The groups describe the edges; they are no evidence that kinds of edge exist.

    Parameters
    ----------
    estimate, baseline : arrays of shape (target, source)
        Edges that are not finite in both have no group.
    lag : {1, 0}
        At lag 0 each pair counts once, and the labels are symmetric.
    max_groups : int
        The most groups that are tried.
    seed : int
        Of the starting centroids.

    Returns
    -------
    EdgeGroups

    Examples
    --------
    >>> estimate = np.array([[0.8, 0.0], [0.1, 0.9]])
    >>> group_edges(estimate, estimate).labels.tolist()
    [[1, 0], [0, 1]]
    """
    if max_groups < 1:
        raise UnusableValueError(f"max_groups must be at least 1, not {max_groups}.")
    edges = distinct_edges(estimate, baseline, lag=lag)
    labels = np.full(edges.shape, -1)
    if not edges.any():
        return EdgeGroups(labels, np.zeros((0, 2)), np.zeros(0))
    points = np.column_stack([estimate[edges], baseline[edges]]).astype(np.float64)
    sites, weights = _pool(points)
    candidates = _find_centroids(sites, weights, min(max_groups, len(sites)), seed)
    distances = np.sqrt([_squared(points, each).min(axis=0).mean() for each in candidates])
    chord = np.linspace(distances[0], distances[-1], distances.size)
    centroids = candidates[int(np.argmax(chord - distances))]
    centroids = centroids[np.argsort(centroids[:, 0], kind="stable")]
    labels[edges] = _squared(points, centroids).argmin(axis=0)
    return EdgeGroups(labels if lag else np.maximum(labels, labels.T), centroids, distances)


def _pool(points: Floats) -> tuple[Floats, Floats]:
    """Return distinct sites and their counts: the points, or for many, the means of grid cells."""
    if len(points) <= _CELLS**2 // 4:
        sites, counts = np.unique(points, axis=0, return_counts=True)
        return sites, counts.astype(np.float64)
    spans = np.maximum(np.ptp(points, axis=0), np.finfo(float).tiny)
    cells = np.rint((points - points.min(axis=0)) / spans * (_CELLS - 1)).astype(int) @ [_CELLS, 1]
    _, members, counts = np.unique(cells, return_inverse=True, return_counts=True)
    sums = np.column_stack([np.bincount(members, axis) for axis in points.T])
    return sums / counts[:, None], counts.astype(np.float64)


def _squared(points: Floats, centroids: Floats) -> Floats:
    """Return squared distances, (centroids, points)."""
    return (points[:, 0] - centroids[:, :1]) ** 2 + (points[:, 1] - centroids[:, 1:]) ** 2


def _find_centroids(sites: Floats, weights: Floats, most: int, seed: int) -> list[Floats]:
    """Return the centroids of k-means with 1, 2, ... `most` groups."""
    from sklearn import config_context
    from sklearn.cluster import KMeans
    from sklearn.exceptions import ConvergenceWarning

    state = int(np.random.SeedSequence(seed).generate_state(1)[0])
    # Its threads would add up their sums in any order, and its checks outlast a small fit.
    with (
        threadpool_limits(1),
        config_context(assume_finite=True, skip_parameter_validation=True),
        catch_warnings(action="ignore", category=ConvergenceWarning),  # of edges that coincide
    ):
        return [
            KMeans(count, n_init=_STARTS, random_state=state)
            .fit(sites, sample_weight=weights)
            .cluster_centers_
            for count in range(1, most + 1)
        ]
