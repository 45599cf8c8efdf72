"""A subject's stored task responses, with the runs of each task and session combined."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from bidsapp.core.arrays import Bools, Floats
from bidsapp.derivatives.schema import response as schema
from bidsapp.derivatives.store import StoredFile, StoredRun
from bidsapp.report import stored
from bidsapp.stats.fdr import benjamini_hochberg
from bidsapp.stats.precision import combine_runs

REPEATS = ("run", "dir")
"""The entities that tell apart the runs which are combined."""

Source = tuple[StoredRun, StoredFile]


class Cluster(NamedTuple):
    """Responding voxels of one sign that touch; `peak` is in mm, and `region` may be empty."""

    size: int
    z: float
    effect: float
    peak: Floats
    region: str


@dataclass(frozen=True)
class _Response:
    """One contrast in some runs. Arrays are NaN where no run has a result."""

    sources: Sequence[Source]

    @property
    def run(self) -> StoredRun:
        """The first run, whose mean image and atlas stand for all."""
        return self.sources[0][0]

    @property
    def file(self) -> StoredFile:
        """The first run's map of effects, or its table."""
        return self.sources[0][1]

    @property
    def contrast(self) -> str:
        """The contrast's name."""
        return self.file.entities["contrast"]

    @property
    def facts(self) -> dict[str, Any]:
        """The first run's sidecar."""
        return self.file.sidecar

    @property
    def fdr(self) -> float:
        """The false discovery rate that was asked for."""
        return float(self.facts["Settings"]["FDR"])

    @property
    def effect(self) -> Floats:
        """The runs' effects, weighted by their precision."""
        return self._combined[0]

    @property
    def se(self) -> Floats:
        """Its standard error."""
        return np.sqrt(self._combined[1])

    @property
    def z(self) -> Floats:
        """The combined z."""
        return self._combined[2]

    @property
    def p(self) -> Floats:
        """The two-sided p."""
        return 2 * ndtr(-np.abs(self.z))

    @cached_property
    def q(self) -> Floats:
        """Its Benjamini-Hochberg adjustment."""
        q, tested = np.full(self.z.shape, np.nan), np.isfinite(self.z)
        q[tested] = benjamini_hochberg(2 * ndtr(-np.abs(self.z[tested])))
        return q

    @property
    def active(self) -> Bools:
        """What passes the false discovery rate."""
        return self.q <= self.fdr

    @cached_property
    def _combined(self) -> tuple[Floats, Floats, Floats]:
        return combine_runs(self._read(*source) for source in self.sources)

    def _read(self, run: StoredRun, file: StoredFile) -> tuple[Floats, Floats, Floats]:
        raise NotImplementedError


class NodeResponse(_Response):
    """The response of an atlas's regions, as (regions,) arrays."""

    @cached_property
    def nodes(self) -> list[str]:
        """The regions' names."""
        return list(self.file.table().text("node"))

    def _read(self, run: StoredRun, file: StoredFile) -> tuple[Floats, Floats, Floats]:
        table = file.table()
        effect, p = table.numbers("effect"), np.maximum(table.numbers("p"), 1e-300)
        return effect, table.numbers("se") ** 2, -np.sign(effect) * ndtri(p / 2)


class MapResponse(_Response):
    """The response of voxels, in arrays as `stored.load_map` gives them."""

    @cached_property
    def affine(self) -> Floats | None:
        """From the arrays' indices to mm; None for grayordinates."""
        return None if stored.is_cifti(self.file) else stored.reorient(self.file.image())[1]

    @cached_property
    def clusters(self) -> list[Cluster]:
        """Those of more than one voxel, the strongest first, named by the atlas in use."""
        from scipy import ndimage

        if self.affine is None:
            return []
        regions, names = _load_atlas(self.run)
        ranked = []
        for side in (self.z > 0, self.z < 0):
            numbers = ndimage.label(self.active & side)[0]
            for voxels in ndimage.value_indices(numbers, ignore_value=0).values():
                if (strength := np.abs(self.z[voxels])).size > 1:
                    peak = tuple(axis[strength.argmax()] for axis in voxels)
                    name = "" if regions is None else _name(regions[peak], regions[voxels], names)
                    place = self.affine[:3] @ [*peak, 1]
                    cluster = Cluster(strength.size, self.z[peak], self.effect[peak], place, name)
                    ranked.append((strength.sum(), cluster))
        return [cluster for _, cluster in sorted(ranked, key=lambda pair: -pair[0])]

    def _read(self, run: StoredRun, file: StoredFile) -> tuple[Floats, Floats, Floats]:
        variance, z = (
            stored.require(run, "statmap", meas="response", contrast=self.contrast, stat=stat)
            for stat in ("variance", "z")
        )
        return stored.load_map(file), stored.load_map(variance), stored.load_map(z)


def group_repeats(runs: Iterable[StoredRun]) -> list[list[StoredRun]]:
    """Sort a subject's runs into the sets that differ only in `REPEATS`."""
    sets = defaultdict(list)
    for run in runs:
        sets[tuple(item for item in run.entities.items() if item[0] not in REPEATS)].append(run)
    return list(sets.values())


def combine_maps(runs: Iterable[StoredRun]) -> list[MapResponse]:
    """Return a subject's response maps: one for each task, session and contrast.

    Runs are combined where they share their voxels, their units and the contrast's definition.
    No image's values are read until an array is asked for.
    """
    sets = defaultdict(list)
    for number, repeats in enumerate(group_repeats(runs)):
        for run in repeats:
            for file in stored.find_files(run, schema.EFFECT):
                sets[number, _identify(file), _locate(file)].append((run, file))
    return [MapResponse(sources) for sources in sets.values()]


def combine_nodes(runs: Iterable[StoredRun]) -> list[NodeResponse]:
    """Do as `combine_maps` for each atlas. Regions made from a run's activity stay apart."""
    sets = defaultdict(list)
    for number, repeats in enumerate(group_repeats(runs)):
        for run in repeats:
            for file in stored.find_files(run, schema.NODES):
                own = run.name if file.sidecar["Atlas"]["RunSpecific"] else ""
                regions = file.entities["atlas"], own, *file.table().text("node")
                if not file.sidecar["Reason"]:
                    sets[number, _identify(file), regions].append((run, file))
    return [NodeResponse(sources) for sources in sets.values()]


def _identify(file: StoredFile) -> str:
    name, settings = file.entities["contrast"], file.sidecar["Settings"]
    return repr((name, settings["Contrasts"].get(name), file.sidecar["Units"]))


def _locate(file: StoredFile) -> object:
    """Return what two maps share if their voxels are the same; a damaged one fails when read."""
    import nibabel

    try:
        image: Any = nibabel.load(file.path)
    except Exception:  # nibabel and zlib raise many kinds
        return file.path
    return image.shape, () if stored.is_cifti(file) else tuple(image.affine.round(3).flat)


def _load_atlas(run: StoredRun) -> tuple[Floats | None, Sequence[str]]:
    """Return the labels and names of the run's first atlas whose names mean something."""
    for file in run.find("dseg"):
        if file.extension == ".tsv" and not file.sidecar["Atlas"]["RunSpecific"]:
            files = run.find("dseg", atlas=file.entities["atlas"])
            image = next(other for other in files if other is not file)
            return stored.load_map(image), file.table().text("name")
    return None, ()


def _name(at_peak: float, in_cluster: Floats, names: Sequence[str]) -> str:
    """Return the region of the peak, or else the one that holds most of the cluster."""
    counts = np.bincount(in_cluster.astype(int), minlength=2)[1:]
    if at_peak or counts.any():
        return names[int(at_peak) - 1 if at_peak else counts.argmax()]
    return ""
