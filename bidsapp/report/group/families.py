"""Any test of the group, named and drawn from its own files and the schema alone."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bidsapp.core.arrays import Bools, Floats
from bidsapp.core.errors import DataError
from bidsapp.derivatives.schema import find_measure
from bidsapp.derivatives.store import StoredFile, StoredRun
from bidsapp.report import backdrops, stored
from bidsapp.report.content import Picture
from bidsapp.report.figures import brain, colours
from bidsapp.report.group.tests import GroupTest
from bidsapp.report.stored import EdgeTable, Network

_KINDS = {"edgestats": "ON minus OFF", "edgesummary": "edge scores", "parameters": "parameters"}


@dataclass(frozen=True)
class _Regions(Network):
    """A network that is known only by a table of tests."""

    tests: StoredFile

    @cached_property
    def _static(self) -> tuple[tuple[str, ...], Floats]:
        nodes = tuple(self.tests.sidecar["Nodes"])
        return nodes, np.full((len(nodes), len(nodes)), np.nan)


@dataclass(frozen=True)
class Family(GroupTest):
    """A table of tests, or the `logp` map of a test of voxels, among the results `run`."""

    run: StoredRun

    @property
    def is_map(self) -> bool:
        """Whether it tests voxels or grayordinates."""
        return self.file.suffix == "statmap"

    @property
    def is_baseline(self) -> bool:
        """Whether it is kept only for comparison."""
        measure = find_measure(self.file.entities.get("meas"))
        return measure is not None and measure.role == "baseline"

    @property
    def subject(self) -> str:
        """What is tested."""
        if measure := find_measure(self.file.entities.get("meas")):
            kind = _KINDS.get(self.file.suffix)
            return f"{measure.title}, {kind}" if kind else measure.title
        return self.file.entities.get("meas") or ("Amplitude" if self.contrast else "Activity")

    @property
    def scope(self) -> str:
        """Its contrast, atlas and lag."""
        entities, measure = self.file.entities, find_measure(self.file.entities.get("meas"))
        words = [f"{key} {entities[key]}" for key in ("contrast", "atlas") if key in entities]
        if measure and measure.role == "trajectory":
            words.append(f"lag {measure.lag}")
        return ", ".join(words)

    @property
    def heading(self) -> str:
        """Subject, scope and term together."""
        return self.title(f"{self.subject} ({self.scope})" if self.scope else self.subject)

    def name_figure(self, what: str) -> str:
        """Return the entities of one of its figures."""
        entities = self.file.entities
        words = [
            f"{key}-{entities[key]}" for key in ("atlas", "meas", "contrast") if key in entities
        ]
        return "_".join([*words, f"desc-{self.file.suffix}{what}{self.tag}"])

    @cached_property
    def edges(self) -> EdgeTable:
        """Its table, if that has a row per edge."""
        entities = self.file.entities
        network = _Regions(self.run, entities["atlas"], entities["meas"], self.file)
        return EdgeTable(network, self.file)

    def find_map(self, stat: str) -> StoredFile | None:
        """Return another map of the same test."""
        entities = {key: self.file.entities.get(key) for key in ("meas", "contrast", "desc")}
        return self.run.get("statmap", stat=stat, **entities)

    def load_map(self, stat: str) -> Floats:
        """Read another map of the same test."""
        entities = {key: self.file.entities.get(key) for key in ("meas", "contrast", "desc")}
        return stored.load_map(stored.require(self.run, "statmap", stat=stat, **entities))

    def load_tests(self) -> tuple[Bools, Floats, Floats]:
        """Return which voxels were tested, and their q and p_fwe."""
        q = 10 ** -self.load_map("logq")
        p_fwe = np.full_like(q, np.nan)
        if self.find_map("logpfwe"):
            p_fwe = (10 ** -self.load_map("logpfwe")).round(7)  # its logarithm is a float32
        return self.load_map(self.statistic) != 0, q, p_fwe

    @property
    def statistic(self) -> str:
        """The `stat` of its map of statistics."""
        return "F" if self.kind == "omnibus" else "t"

    def draw_map(self, shown: Bools) -> Picture:
        """Draw the statistic on slices, where `shown`."""
        values = self.load_map(self.statistic)
        palette = colours.choose_palette(values[shown])
        return brain.slices(
            self.find_anatomy(values != 0),
            np.where(shown, values, np.nan),
            colours.covering_scale(palette, values[shown]),
            f"{self.statistic} statistic",
            focus=shown,
        )

    def find_anatomy(self, inside: Bools) -> brain.Anatomy:
        """Return the group's mean image; a pair of contrasts has none, and borrows a run's."""
        if self.run.get("boldmap", stat="mean"):
            return backdrops.load_anatomy(self.run)
        background, affine = inside.astype(float), stored.reorient(self.file.image())[1]
        run = stored.find_member(self.run)
        if run and (file := run.get("boldmap", stat="mean")):
            image = np.nan_to_num(stored.load_map(file))
            background = image if image.shape == inside.shape else background
        return brain.Anatomy(background, affine, inside)


def list_families(run: StoredRun) -> list[Family]:
    """Return every test: maps, then contrasts and models, and the baselines last."""
    files = [
        file
        for file in run.files
        if file.entities.get("stat") == "logp"
        or (file.extension == ".tsv" and file.suffix not in {"clusters", "quality", "relmat"})
    ]
    families = [Family(file, run) for file in files if _is_test(file)]
    return sorted(
        families, key=lambda one: (one.is_baseline, not one.is_map, not one.contrast, one.tag)
    )


def _is_test(file: StoredFile) -> bool:
    try:
        return "Test" in file.sidecar
    except DataError:  # the chapter names a damaged sidecar
        return False
