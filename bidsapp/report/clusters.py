"""Clusters of a map as a page lists them: named by the atlas in use, and without single voxels."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from bidsapp.core.arrays import Bools, Floats, Ints
from bidsapp.derivatives.store import StoredFile, StoredRun
from bidsapp.report import stored
from bidsapp.report.content import MOST_ROWS, Blocks, Cell, Detail, Table, first_rows
from bidsapp.report.wording import counted, short_labels, signed

if TYPE_CHECKING:
    from scipy.spatial import KDTree

FEWEST_VOXELS = 5
"""Of a cluster that is a finding."""

_NEAR_MM = 12.0


class Cluster(NamedTuple):
    """Voxels of one sign that touch. `peak` is in mm, and `region` may be empty."""

    size: int
    statistic: float
    effect: float
    peak: Floats
    region: str


@dataclass(frozen=True)
class Gazetteer:
    """The labelled voxels of an atlas: their (voxels, 3) places in mm, and their regions."""

    places: Floats
    regions: Ints
    names: Sequence[str]
    spacing: float

    @classmethod
    def of(cls, run: StoredRun) -> "Gazetteer":
        """Read the first atlas whose names mean something; a group borrows a member's."""
        source = run if "sub" in run.entities else stored.find_member(run)
        for file in source.find("dseg") if source else ():
            if file.extension == ".nii.gz" and not file.sidecar["Atlas"]["RunSpecific"]:
                assert source
                table = stored.require(source, "nodeindices", atlas=file.entities["atlas"]).table()
                labels, affine = stored.reorient(file.image())
                return cls(
                    _locate(np.argwhere(labels), affine),
                    labels[labels != 0].astype(np.intp) - 1,
                    short_labels(table.text("name")),
                    float(np.linalg.norm(affine[:3, :3], axis=0).min()),
                )
        return cls(np.empty((0, 3)), np.empty(0, np.intp), (), 0.0)

    def name(self, voxels: Floats) -> str:
        """Name (voxels, 3) places in mm, of which the first is the peak.

        That is the peak's region, else the one that holds most of them, else one near the peak.
        """
        if not self.regions.size:
            return ""
        distances, nearest = self._tree.query(voxels, distance_upper_bound=_NEAR_MM)
        inside = distances < self.spacing / 2
        if inside.any():
            found = self.regions[nearest[inside]]
            return self.names[int(found[0] if inside[0] else np.bincount(found).argmax())]
        return f"near {self.names[self.regions[nearest[0]]]}" if distances[0] < _NEAR_MM else ""

    @cached_property
    def _tree(self) -> "KDTree":
        from scipy.spatial import KDTree

        return KDTree(self.places, balanced_tree=False)


def find_clusters(
    run: StoredRun, like: StoredFile, statistic: Floats, effect: Floats, passed: Bools
) -> list[Cluster]:
    """Return the clusters of more than one voxel, by their summed statistic.

    The arrays are as `stored.load_map` gives them for the file `like`. A surface has no clusters.
    """
    from scipy import ndimage

    if stored.is_cifti(like) or not passed.any():
        return []
    members = []
    for side in (statistic > 0, statistic < 0):
        numbers = ndimage.label(passed & side)[0]
        members += [
            v for v in ndimage.value_indices(numbers, ignore_value=0).values() if v[0].size > 1
        ]
    members.sort(key=lambda voxels: -np.abs(statistic[voxels]).sum())
    atlas, affine, clusters = Gazetteer.of(run), stored.reorient(like.image())[1], []
    for voxels in members:
        indices = np.column_stack(voxels)[np.argsort(-np.abs(statistic[voxels]), kind="stable")]
        peak, places = tuple(indices[0]), _locate(indices, affine)
        clusters.append(
            Cluster(len(indices), statistic[peak], effect[peak], places[0], atlas.name(places))
        )
    return clusters


def _locate(indices: Ints, affine: Floats) -> Floats:
    return indices @ affine[:3, :3].T + affine[:3, 3]


def spell_place(place: Floats) -> str:
    """Spell coordinates.

    >>> spell_place(np.array([-26.2, -0.1, 12]))
    '(−26, 0, 12) mm'
    """
    return f"({', '.join(f'{value:z.0f}' for value in place)}) mm".replace("-", "−")


def describe_clusters(clusters: Sequence[Cluster], statistic: str = "z") -> list[Detail]:
    """Return a line for each cluster that is large enough to be a finding."""
    details = []
    for cluster in clusters:
        if cluster.size >= FEWEST_VOXELS:
            size = counted(cluster.size, "voxel")
            peak = f"{statistic} = {signed(cluster.statistic)} at {spell_place(cluster.peak)}"
            named = Detail(cluster.region, f"{size}, {peak}")
            details.append(named if cluster.region else Detail(size, peak))
    return details


def tabulate_clusters(
    title: str, clusters: Sequence[Cluster], effect: str, file: StoredFile | None, more: str = ""
) -> Blocks:
    """List a run's clusters; `effect` heads that column, and `more` ends the caption."""
    if not (shown := clusters[:MOST_ROWS]):
        return
    columns: dict[str, Sequence[Cell]] = {
        "region": [cluster.region for cluster in shown],
        "voxels": [cluster.size for cluster in shown],
        "peak z": [float(cluster.statistic) for cluster in shown],
        effect: [float(cluster.effect) for cluster in shown],
        **{f"{axis} (mm)": [float(c.peak[i]) for c in shown] for i, axis in enumerate("xyz")},
    }
    yield Table(
        title,
        f"{first_rows(len(clusters), 'strongest')}Single voxels are left out. The threshold holds "
        f"for voxels, so a small cluster may be noise.{more}",
        {header: cells for header, cells in columns.items() if any(cells) or header != "region"},
        file.path if file else None,
        folded=True,
    )
