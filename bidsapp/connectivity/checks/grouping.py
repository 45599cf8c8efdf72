"""Groups of edges by k-means on their filter estimate and their baseline, with the knee rule."""

from dataclasses import dataclass

import numpy as np

from bidsapp.connectivity.observed import distinct_edges
from bidsapp.core.arrays import Floats, Ints
from bidsapp.core.errors import UnusableValueError

_CELLS = 64  # per axis, of the grid on which a whole atlas's edges are pooled
_STARTS = 8
_MAX_STEPS = 100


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
    At lag 0 each pair counts once, and the labels are symmetric.
    """
    if max_groups < 1:
        raise UnusableValueError(f"max_groups must be at least 1, not {max_groups}.")
    edges = distinct_edges(estimate, baseline, lag=lag)
    labels = np.full(edges.shape, -1)
    if not edges.any():
        return EdgeGroups(labels, np.zeros((0, 2)), np.zeros(0))
    points = np.column_stack([estimate[edges], baseline[edges]]).astype(np.float64)
    sites, weights = _pool(points)
    rng = np.random.default_rng(seed)
    candidates = [
        _k_means(sites, weights, count, rng) for count in range(1, min(max_groups, len(sites)) + 1)
    ]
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
    return _group_means(points, np.ones(len(points)), cells)


def _group_means(points: Floats, weights: Floats, groups: Ints) -> tuple[Floats, Floats]:
    """Return the weighted mean and the total weight of each group that has members."""
    totals = np.bincount(groups, weights).astype(np.float64)
    sums = np.column_stack([np.bincount(groups, weights * axis) for axis in points.T])
    return sums[totals > 0] / totals[totals > 0, None], totals[totals > 0]


def _squared(points: Floats, centroids: Floats) -> Floats:
    """Return squared distances, (centroids, points)."""
    return (points[:, 0] - centroids[:, :1]) ** 2 + (points[:, 1] - centroids[:, 1:]) ** 2


def _k_means(sites: Floats, weights: Floats, count: int, rng: np.random.Generator) -> Floats:
    """Return the best centroids that Lloyd's algorithm finds from several k-means++ starts."""
    fits = [_lloyd(sites, weights, _start(sites, weights, count, rng)) for _ in range(_STARTS)]
    return min(fits, key=lambda centroids: float(_squared(sites, centroids).min(axis=0) @ weights))


def _start(sites: Floats, weights: Floats, count: int, rng: np.random.Generator) -> Floats:
    chosen, odds = [], weights
    for _ in range(count):
        chosen.append(rng.choice(len(sites), p=odds / odds.sum()))
        odds = weights * _squared(sites, sites[chosen]).min(axis=0)
    return sites[chosen]


def _lloyd(sites: Floats, weights: Floats, centroids: Floats) -> Floats:
    for _ in range(_MAX_STEPS):
        moved, _ = _group_means(sites, weights, _squared(sites, centroids).argmin(axis=0))
        if np.array_equal(moved, centroids):
            break
        centroids = moved
    return centroids
