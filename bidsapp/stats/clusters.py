"""Inference on clusters of voxels and on connected sets of edges.

Outcomes whose p lies below a forming threshold, and that touch and share a sign, are a cluster. Its
mass is the sum of their statistics' excess over that threshold, and its family-wise p is the share
of shuffles whose heaviest cluster weighs as much (Bullmore et al. 1999, IEEE Trans Med Imaging 18,
32; for edges, Zalesky et al. 2010, NeuroImage 53, 1197).

Only the few outcomes that pass under a shuffle are kept, so no shuffled map is ever held whole.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bidsapp.core.arrays import Bools, Floats, Ints
from bidsapp.jit import kernel

# Shuffles are fitted in single precision; a mass this close to the observed one ties it.
_TIED_SHARE = 1e-3


@dataclass(frozen=True, eq=False)
class Neighbours:
    """Which outcomes touch, and which pass.

    Attributes
    ----------
    joints
        (outcomes, k): a voxel's faces or an edge's ends, from 0. Those that share one touch.
    eligible
        (outcomes,), False for those that belong to no cluster.
    p
        The forming threshold.
    signed
        Whether outcomes of opposite signs stay apart.
    """

    joints: Ints
    eligible: Bools
    p: float
    signed: bool = True


class Excess(NamedTuple):
    """By how much some outcomes pass the threshold under some shuffles, with their signs."""

    shuffles: Ints
    outcomes: Ints
    values: Floats


@dataclass(frozen=True, eq=False)
class Clusters:
    """The observed clusters, the heaviest first. All but `labels` are (clusters,).

    Attributes
    ----------
    labels
        (outcomes,): 1 in the first cluster, 2 in the second, and 0 outside all.
    peaks
        The outcome that passes by most.
    """

    labels: Ints
    sizes: Ints
    masses: Floats
    peaks: Ints
    p_fwe: Floats
    neighbours: Neighbours

    @property
    def p_of_outcomes(self) -> Floats:
        """Each outcome's cluster's p, and NaN outside all."""
        return np.append(np.nan, self.p_fwe)[self.labels]


def join_voxels(indices: Ints, p: float) -> Neighbours:
    """Let voxels, given by their (voxels, 3) array indices, touch by a face."""
    shape = indices.max(axis=0) + 2
    faces = [
        3 * np.ravel_multi_index((indices + step * unit).T, shape) + axis
        for axis, unit in enumerate(np.eye(3, dtype=int))
        for step in (0, 1)
    ]
    joints = np.unique(np.column_stack(faces).ravel(), return_inverse=True)[1].reshape(-1, 6)
    return Neighbours(joints.astype(np.int32), np.ones(len(indices), dtype=bool), p)


def join_edges(sources: Ints, targets: Ints, p: float, *, signed: bool = True) -> Neighbours:
    """Let edges touch that share a node, in either direction; self-connections join nothing."""
    joints = np.column_stack([sources, targets]).astype(np.int32)
    return Neighbours(joints, sources != targets, p, signed)


def weigh_heaviest(neighbours: Neighbours, parts: Sequence[Excess], n_shuffles: int) -> Floats:
    """Return the mass of the heaviest cluster under each shuffle; 0 where there is none."""
    if not parts:
        return np.zeros(n_shuffles)
    shuffles, outcomes, values = map(np.concatenate, zip(*parts, strict=True))
    order = np.flatnonzero(neighbours.eligible[outcomes])
    order = order[np.argsort(shuffles[order], kind="stable")]
    starts = np.searchsorted(shuffles[order], np.arange(n_shuffles + 1))
    return _weigh(neighbours, outcomes[order], values[order], starts)[0]


def find_clusters(neighbours: Neighbours, excess: Floats, nulls: Sequence[Floats]) -> Clusters:
    """Group the observed outcomes, and rank each cluster among the shuffles' heaviest.

    Parameters
    ----------
    excess
        (outcomes,), signed; 0 for those that do not pass.
    nulls
        The heaviest masses under each scheme of shuffling. The largest p counts.

    Returns
    -------
    Clusters

    Examples
    --------
    >>> row = join_voxels(np.array([[0, 0, z] for z in range(5)]), 0.001)
    >>> found = find_clusters(row, np.array([1.0, 0, 2, 1, -2]), [np.array([3.0, 0, 2, 0])])
    >>> found.labels.tolist(), found.p_fwe.tolist()
    ([3, 0, 1, 1, 2], [0.25, 0.5, 0.5])
    """
    passing = np.flatnonzero((excess != 0) & neighbours.eligible)
    roots = _weigh(neighbours, passing, excess[passing], np.array([0, len(passing)]))[1]
    _, cluster, sizes = np.unique(roots, return_inverse=True, return_counts=True)
    strength = np.abs(excess[passing])
    masses = np.bincount(cluster, strength).astype(np.float64)
    order = np.argsort(-masses, kind="stable")
    labels = np.zeros(len(excess), np.intp)
    labels[passing] = np.argsort(order)[cluster] + 1
    descending = passing[np.argsort(-strength, kind="stable")]
    peaks = descending[np.unique(labels[descending], return_index=True)[1]]
    p_fwe = np.zeros(len(order))
    for null in nulls:
        counts = len(null) - np.searchsorted(np.sort(null), masses[order] * (1 - _TIED_SHARE))
        p_fwe = np.maximum(p_fwe, np.maximum(counts, 1) / len(null))
    return Clusters(labels, sizes[order], masses[order], peaks, p_fwe, neighbours)


def _weigh(
    neighbours: Neighbours, outcomes: Ints, values: Floats, starts: Ints
) -> tuple[Floats, Ints]:
    """Return the heaviest mass of each map that `starts` delimits, and each entry's root."""
    heaviest, roots = np.zeros(len(starts) - 1), np.arange(len(outcomes), dtype=np.int32)
    owners = np.full((neighbours.joints.max() + 1, 2), -1, np.int32)
    sides = ((values < 0) & neighbours.signed).astype(np.uint8)
    masses = np.abs(values, dtype=np.float64)
    places, bounds = outcomes.astype(np.int32, copy=False), starts.astype(np.int64, copy=False)
    _merge(neighbours.joints, places, sides, bounds, owners, roots, masses, heaviest)
    return heaviest, roots


@kernel()
def _merge(
    joints: Ints,
    outcomes: Ints,
    sides: Ints,
    starts: Ints,
    owners: Ints,
    roots: Ints,
    masses: Floats,
    heaviest: Floats,
) -> None:
    """Unite the entries of each map that meet at a joint, by union-find with path halving.

    `owners` holds the last entry at each joint and sign; one before the map's start is stale. The
    newest entry becomes the root, so parents always lie ahead and one backward pass flattens them.
    """
    for shuffle in range(len(heaviest)):
        first, stop = starts[shuffle], starts[shuffle + 1]
        for entry in range(first, stop):
            for k in range(joints.shape[1]):
                joint = joints[outcomes[entry], k]
                other = owners[joint, sides[entry]]
                owners[joint, sides[entry]] = entry
                if other >= first:
                    while roots[other] != other:
                        roots[other] = roots[roots[other]]
                        other = roots[other]
                    if other != entry:
                        roots[other] = entry
                        masses[entry] += masses[other]
            if masses[entry] > heaviest[shuffle]:
                heaviest[shuffle] = masses[entry]
        for entry in range(stop - 1, first - 1, -1):
            roots[entry] = roots[roots[entry]]
