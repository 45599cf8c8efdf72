"""The tables of clusters of voxels and of connected sets of edges."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from bidsapp.core.arrays import Floats, Ints
from bidsapp.derivatives.schema import Result
from bidsapp.derivatives.schema import group as declared
from bidsapp.derivatives.writer import Writer
from bidsapp.group.pooling import Pool
from bidsapp.group.questions import Answer

_MOST_LENIENT = 0.05


def choose_edge_threshold(n_nodes: int) -> float:
    """Return the forming p at which a node has at most one passing edge by chance.

    Beyond that, chance edges would link up across the whole network.

    >>> choose_edge_threshold(6), choose_edge_threshold(400)
    (0.05, 0.0025)
    """
    return min(_MOST_LENIENT, 1 / n_nodes)


def write_voxel_clusters(
    pool: Pool, answer: Answer, indices: Ints, affine: Floats, what: str, out: Writer
) -> None:
    """Stage a test's clusters; `indices` places each slot in the image."""
    if not (clusters := answer.inference.clusters):
        return
    peaks = indices[clusters.peaks] @ affine[:3, :3].T + affine[:3, 3]
    columns = {
        "n_voxels": clusters.sizes,
        "volume_mm3": clusters.sizes * abs(np.linalg.det(affine[:3, :3])),
        **dict(zip("xyz", peaks.T, strict=True)),
    }
    about = {"Description": f"Clusters of voxels in the test of {what}."}
    _write(declared.VOXEL_CLUSTERS, pool.labels, answer, columns, about, out)


def write_edge_clusters(
    pool: Pool, answer: Answer, nodes: Sequence[str], tests: str, out: Writer
) -> None:
    """Stage a test's connected sets; `tests` is the ending of the table that lists their edges."""
    if not (clusters := answer.inference.clusters):
        return
    ends, names = clusters.neighbours.joints, np.array(nodes, dtype=object)
    members = [np.unique(ends[clusters.labels == n + 1]) for n in range(len(clusters.sizes))]
    columns = {
        "n_edges": clusters.sizes,
        "n_nodes": np.array(list(map(len, members)), dtype=int),
        "source": names[ends[clusters.peaks, 0]],
        "target": names[ends[clusters.peaks, 1]],
        "nodes": [", ".join(names[member]) for member in members],
    }
    labels = pool.labels | ({"stat": "mean"} if pool.pooling.method == "matrix" else {})
    about = {"Tests": f"{pool.cohort.name}_{tests}"}
    _write(declared.EDGE_CLUSTERS, labels, answer, columns, about, out)


def _write(
    result: Result[Any],
    labels: Mapping[str, str],
    answer: Answer,
    own: Mapping[str, Any],
    about: Mapping[str, Any],
    out: Writer,
) -> None:
    found, clusters = answer.inference, answer.inference.clusters
    assert clusters
    peaks = found.statistic[clusters.peaks]
    signed = clusters.neighbours.signed and answer.term.kind != "omnibus"
    columns = {
        "cluster": np.arange(1, len(peaks) + 1),
        "sign": np.sign(peaks) if signed else np.full(len(peaks), np.nan),
        "mass": clusters.masses,
        "p_fwe": clusters.p_fwe,
        "peak_statistic": peaks,
        **own,
    }
    out.table(
        result.at(**labels, desc=answer.term.label).ending,
        {name: columns[name] for name in result.columns},
        {**result.describe(), **about, **answer.metadata},
    )
