"""A subject's responses and changes of coupling, with the runs of a task and session combined."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import ndtri

from bidsapp.core.arrays import Bools, Floats
from bidsapp.derivatives.schema import Result
from bidsapp.derivatives.schema import response as schema
from bidsapp.derivatives.schema.coupling import CHANGE
from bidsapp.derivatives.store import StoredFile, StoredRun
from bidsapp.report import stored
from bidsapp.report.clusters import Cluster, find_clusters
from bidsapp.report.wording import ALPHA
from bidsapp.stats.fdr import benjamini_hochberg, find_either
from bidsapp.stats.precision import combine_runs

REPEATS = ("run", "dir")
"""The entities that tell apart the runs which are combined."""

_ENDS = ("target", "source")

Source = tuple[StoredRun, StoredFile]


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

    @cached_property
    def joint(self) -> Floats | None:
        """Stouffer's sum of the runs' z for any one condition, if all of them have that map."""
        files = [
            stored.find_files(run, schema.JOINT, contrast=self.contrast) for run, _ in self.sources
        ]
        if self.file.suffix != "statmap" or not all(files):
            return None
        maps = np.array([stored.load_map(file) for (file,) in files])
        return maps.sum(axis=0) / np.sqrt(np.maximum(np.count_nonzero(maps, axis=0), 1))

    @property
    def p(self) -> Floats:
        """The two-sided p."""
        return find_either(self.z, self.joint)

    @cached_property
    def q(self) -> Floats:
        """Its Benjamini-Hochberg adjustment."""
        return benjamini_hochberg(self.p.ravel()).reshape(self.z.shape)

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


class EdgeChange(NodeResponse):
    """The change of coupling in an atlas, with an entry for each row of its table."""

    @cached_property
    def nodes(self) -> list[str]:
        """The regions' names."""
        return list(self.facts["Nodes"])

    @property
    def fdr(self) -> float:
        """The level of all findings on edges."""
        return ALPHA

    def spread(self, values: Floats) -> Floats:
        """Return one of its arrays as a (target, source) matrix."""
        table, places = self.file.table(), {name: at for at, name in enumerate(self.nodes)}
        matrix = np.full((len(places), len(places)), np.nan)
        matrix[tuple([places[name] for name in table.text(end)] for end in _ENDS)] = values
        return matrix


class MapResponse(_Response):
    """The response of voxels, in arrays as `stored.load_map` gives them."""

    @cached_property
    def clusters(self) -> list[Cluster]:
        """Those of more than one voxel, the strongest first."""
        return find_clusters(self.run, self.file, self.z, self.effect, self.active)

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
    return list(map(NodeResponse, _match_tables(runs, schema.NODES)))


def combine_edges(runs: Iterable[StoredRun]) -> list[EdgeChange]:
    """Do as `combine_nodes` for the change of coupling."""
    return list(map(EdgeChange, _match_tables(runs, CHANGE)))


def _match_tables(runs: Iterable[StoredRun], result: Result[Any]) -> Iterable[list[Source]]:
    sets = defaultdict(list)
    for number, repeats in enumerate(group_repeats(runs)):
        for run in repeats:
            for file in stored.find_files(run, result):
                own = run.name if file.sidecar["Atlas"]["RunSpecific"] else ""
                regions = file.sidecar.get("Nodes") or file.table().text("node")
                if not file.sidecar["Reason"]:
                    key = number, _identify(file), file.entities["atlas"], own, *regions
                    sets[key].append((run, file))
    return sets.values()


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
