"""Stored results in the shapes that figures take."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from bidsapp.core.arrays import Bools, Floats
from bidsapp.core.errors import DataError
from bidsapp.derivatives.formats import StoredTable
from bidsapp.derivatives.schema import Measure, Result, find_measure, list_measures
from bidsapp.derivatives.store import StoredFile, StoredRun, stored_runs
from bidsapp.report.wording import short_labels

if TYPE_CHECKING:
    from nibabel.spatialimages import SpatialImage

Edge = tuple[int, int]
"""The places of (target, source)."""

VALUES_PER_READ = 4_000_000
"""How much of a stored trajectory is held in memory at once."""


def find_files(run: StoredRun, result: Result[Any], **entities: str | None) -> list[StoredFile]:
    """Return the files of a declared result that have these entities; None means absent."""
    files = run.find(result.suffix, **entities)
    return [file for file in files if result.matches(file.entities, file.suffix, file.extension)]


def require(run: StoredRun, suffix: str, **entities: str | None) -> StoredFile:
    """Return a file that must be there."""
    if file := run.get(suffix, **entities):
        return file
    named = [f"{key}-{value}" for key, value in entities.items() if value]
    raise DataError(
        f"The {'_'.join([*named, suffix])} file of {run.name} is missing. Run the analysis again."
    )


def list_networks(run: StoredRun, atlas: str, *roles: str) -> list["Network"]:
    """Return an atlas's networks with lag 1 last; if roles are given, those that have one."""
    stored = entity_values(run, "meas", atlas=atlas)
    measures = sorted(
        list_measures(*roles), key=lambda each: each.role == "trajectory" and each.directed
    )
    return [Network(run, atlas, each.name) for each in measures if each.name in stored]


def entity_values(run: StoredRun, key: str, **entities: str) -> list[str]:
    """Return the values that an entity takes among the files with these other entities."""
    files = (file for file in run.files if entities.items() <= file.entities.items())
    return sorted({file.entities[key] for file in files if key in file.entities})


@dataclass(frozen=True)
class Network:
    """The files of one atlas and one measure, of a run or of the group."""

    run: StoredRun
    atlas: str
    measure: str

    @cached_property
    def declared(self) -> Measure:
        """What the schema says of its measure."""
        measure = find_measure(self.measure)
        assert measure, self.measure
        return measure

    def find(self, suffix: str, **entities: str | None) -> list[StoredFile]:
        """Return this network's files with a suffix."""
        return self.run.find(suffix, atlas=self.atlas, meas=self.measure, **entities)

    def file(self, suffix: str, **entities: str | None) -> StoredFile:
        """Return one that must be there."""
        return require(self.run, suffix, atlas=self.atlas, meas=self.measure, **entities)

    @cached_property
    def _static(self) -> tuple[tuple[str, ...], Floats]:
        return self.file("relmat", desc="static").matrix()

    @property
    def nodes(self) -> tuple[str, ...]:
        """The regions' names."""
        return self._static[0]

    @property
    def matrix(self) -> Floats:
        """The static matrix, (target, source)."""
        return self._static[1]

    @property
    def sidecar(self) -> dict[str, Any]:
        """The static matrix's sidecar."""
        return self.file("relmat", desc="static").sidecar

    @cached_property
    def labels(self) -> list[str]:
        """The regions' names, short enough for a figure."""
        return short_labels(self.nodes)

    @property
    def directed(self) -> bool:
        """Whether the matrix can differ from its transpose."""
        return self.declared.directed

    @property
    def comparable(self) -> bool:
        """Whether a region's name means the same in another run."""
        return not self.sidecar.get("Atlas", {}).get("RunSpecific")

    @cached_property
    def between(self) -> Bools:
        """(target, source): each edge between two regions, once."""
        different = ~np.eye(len(self.nodes), dtype=bool)
        return different if self.directed else np.triu(different)

    @property
    def title(self) -> str:
        """The heading of its section."""
        return f"{self.declared.title}: {self.scope.removeprefix('atlas ')}"

    @property
    def change_topic(self) -> str:
        """What findings call a difference between ON and OFF in its edges."""
        return "Lagged edges that change" if self.declared.lag else "Direct edges that change"

    def figure_name(self, description: str, contrast: str | None = None) -> str:
        """Return the entities that name one of its figures."""
        middle = f"contrast-{contrast}_" if contrast else ""
        return f"atlas-{self.atlas}_meas-{self.measure}_{middle}desc-{description}"

    def edge_name(self, edge: Edge) -> str:
        """Return `source → target`, `source (earlier) – target` or `one – other`."""
        target, source = (self.labels[node] for node in edge)
        return f"{source}{self.link}{target}" if self.directed else f"{target}{self.link}{source}"

    @property
    def link(self) -> str:
        """What stands between an edge's regions. A lag gets no arrow, as it shows no driver."""
        return " (earlier) – " if self.declared.lag else " → " if self.directed else " – "

    @property
    def edge_key(self) -> str:
        """How to read the name of an edge."""
        return f"source{self.link}target" if self.directed else "undirected"

    @property
    def scope(self) -> str:
        """Which regions and which lag a finding concerns."""
        lag = f", lag {self.declared.lag}" if self.declared.role == "trajectory" else ""
        return f"atlas {self.atlas}{lag}"

    def strongest(self, values: Floats, count: int) -> list[Edge]:
        """Return the edges between regions that are largest in size, leaving out 0 and NaN."""
        return ranked(np.where(self.between & (values != 0), -np.abs(values), np.nan), count)


def ranked(values: Floats, most: int | None = None) -> list[Edge]:
    """Return the cells of a matrix that are known, the smallest first."""
    known = np.isfinite(values)
    order = np.argsort(values[known], kind="stable")[:most]
    targets, sources = np.argwhere(known)[order].T.tolist()
    return list(zip(targets, sources, strict=True))


class EdgeTable:
    """A table with a row per edge; `table[column]` is a (target, source) matrix.

    Matrices that are `given` stand in for the file's columns of their names.
    """

    def __init__(
        self, network: Network, file: StoredFile, given: Mapping[str, Floats] | None = None
    ) -> None:
        self.network = network
        self.file = file
        self._table: StoredTable = file.table()
        places = {name: place for place, name in enumerate(network.nodes)}
        self._cells = tuple(
            [places[name] for name in self._table.text(end)] for end in ("target", "source")
        )
        self._columns = dict(given or {})
        self._rankings: dict[str, list[Edge]] = {}

    def __contains__(self, column: str) -> bool:
        """Tell whether the file has a column."""
        return column in self._table.columns

    def __getitem__(self, column: str) -> Floats:
        """Return a column as a matrix, NaN where the table has no row."""
        if column not in self._columns:
            matrix = np.full_like(self.network.matrix, np.nan)
            matrix[self._cells] = self._table.numbers(column)
            self._columns[column] = matrix
        return self._columns[column]

    def ranked(self, column: str) -> list[Edge]:
        """Return the edges that have a value, the smallest first; an undirected pair once."""
        if column not in self._rankings:
            values = self[column]
            once = np.triu(np.ones(values.shape, dtype=bool)) | self.network.directed
            self._rankings[column] = ranked(np.where(once, values, np.nan))
        return self._rankings[column]

    def at(self, column: str, edges: Sequence[Edge]) -> Floats:
        """Return a column's values at some edges."""
        matrix = self[column]
        return np.array([matrix[edge] for edge in edges])

    def columns(self, edges: Sequence[Edge], *names: str) -> dict[str, list[Any]]:
        """Return the columns of a page's table, after the source and the target."""
        nodes = self.network.nodes
        ends = {
            "source": [nodes[source] for _, source in edges],
            "target": [nodes[target] for target, _ in edges],
        }
        return ends | {name: self.at(name, edges).tolist() for name in names}


def formed_designs(run: StoredRun, atlas: str | None) -> dict[str, StoredFile]:
    """Return the design of each contrast that could be formed."""
    files = run.find("design", atlas=atlas) or run.find("design", atlas=None)
    return {file.entities["contrast"]: file for file in files if not file.sidecar.get("Reason")}


def find_member(task: StoredRun) -> StoredRun | None:
    """Return the first run behind a group's results, if it is still stored."""
    if not (file := task.get("quality")):
        return None
    table = file.table()
    runs = stored_runs(file.path.parents[1], table.text("participant_id")[0].removeprefix("sub-"))
    return next((run for run in runs if run.name == table.text("run")[0]), None)


def is_cifti(file: StoredFile) -> bool:
    """Tell whether an image holds grayordinates."""
    return file.extension == ".dscalar.nii"


def load_map(file: StoredFile) -> Floats:
    """Return (grayordinates,) values, or a volume whose axes point right, forwards and up."""
    image = file.image()
    return image.get_fdata()[0] if is_cifti(file) else reorient(image)[0]


def reorient(image: "SpatialImage") -> tuple[Floats, Floats]:
    """Return the data and the affine with axes that point right, forwards and up."""
    from nibabel import orientations

    turn = orientations.io_orientation(image.affine)
    affine = image.affine @ orientations.inv_ornt_aff(turn, image.shape)
    return orientations.apply_orientation(image.get_fdata(), turn), affine
