"""The parts that a declaration is made of."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Generic, Literal, TypeVar

from bidsapp.core.names import split_name
from bidsapp.derivatives.names import RESULT_ENTITIES

Keys = TypeVar("Keys", bound=Mapping[str, Any])

PER_COLUMN = "per column"
EDGE_KEYS = ("source", "target")


@dataclass(frozen=True)
class Column:
    """A column of a table, or a dataset of an HDF5 file."""

    description: str
    units: str | None = None

    def describe(self) -> dict[str, str]:
        """Return its entry in a sidecar."""
        return {"Description": self.description} | ({"Units": self.units} if self.units else {})


EDGE_COLUMNS = {
    "source": Column("The region that the edge leaves."),
    "target": Column("The region that it reaches."),
}


@dataclass(frozen=True)
class Measure:
    """What the results that share a `meas` entity have in common.

    Attributes
    ----------
    name, title
        The entity's label, and the heading in reports.
    role
        Chooses the report's section: a `trajectory` varies in time, a `baseline` is one stationary
        matrix, and a `model` is a fitted network. Any other role brings its own section.
    units, axis
        The units as sidecars and as figures spell them.
    directed
        If not, the two rows of a pair are equal, and count as one test.
    lag
        The volumes from source to target, where that applies.
    function
        For a baseline, the name of its estimator in `connectivity.checks.baselines`.
    reference
        For a trajectory, the baseline that its edges are grouped against.
    """

    name: str
    title: str
    role: str
    units: str
    axis: str
    directed: bool
    lag: int | None = None
    function: str | None = None
    reference: str | None = None

    def describe(self) -> dict[str, Any]:
        """Return the keys that each of its sidecars holds; only a lagged measure has any."""
        if self.lag is None:
            return {}
        return {
            "RelationshipMeasure": self.name,
            "Lag": self.lag,
            "Directed": self.directed,
            "ValidDiagonal": self.lag > 0,
        }


@dataclass(frozen=True)
class Pooling:
    """How the group level combines a result over runs and tests it across subjects.

    Attributes
    ----------
    method
        `matrix`: the mean matrix, and tests of its entries as `meanstats`; the mean of the diagonal
        is not tested. `edges`, `nodes`, `parameters`: tests of a table's rows. `course`: a time
        course around the onsets, whose group file is declared beside it. `map`: the mean map and
        its tests. `direction`: `edges`, with a verdict on each. `activity`: the group's activity
        maps, made of this and of every `layer`.
        `posterior`: the hierarchical model of a normal posterior's couplings.
    what
        The pooled quantity in words, or for tables the description of the tests.
    keys, column
        The columns that name a table's row, and the one that is tested.
    signed
        If given, the mean is tested only in rows whose first key is one of these.
    units
        Those of the group's result, if not the sources'.
    required
        Whether a run without this layer, or this column, is left out as damaged.
    above
        Test for a mean above this value, not for one that differs from 0. Of the layers, only the
        one that has it is tested.
    precision
        Combine a subject's runs by their precision, not by their kept volumes. It names the
        table's column of standard errors, or the `stat` of the map of variances.
    mirrored
        Reversing a directed edge only changes the sign, so a pair is one test.
    beside
        Further columns that are averaged, but not tested.
    mask
        The ending, without extension, of the mask that holds a run's map.
    """

    method: Literal[
        "matrix",
        "edges",
        "course",
        "direction",
        "nodes",
        "parameters",
        "posterior",
        "map",
        "activity",
        "layer",
    ]
    what: str
    keys: tuple[str, ...] = ()
    column: str = "effect"
    signed: tuple[str, ...] = ()
    units: str | None = None
    required: bool = True
    above: float | None = None
    precision: str | None = None
    mirrored: bool = False
    mask: str = "desc-analysis_mask"
    beside: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False)
class Result(Generic[Keys]):
    """One kind of stored file.

    Attributes
    ----------
    pattern
        The ending after the source's entities. `{atlas}` and the like stand for labels, and
        `{atlas?}` for one that may be absent. An image has no extension, as its grid gives that.
    title
        What reports call it.
    sidecar
        A TypedDict of its sidecar's own keys, each annotated with its meaning.
    columns
        In the stored order. A matrix or a table of series has one for each region instead.
    """

    pattern: str
    title: str
    description: str
    units: str
    sidecar: type[Keys]
    columns: Mapping[str, Column] = field(default_factory=dict)
    measure: Measure | None = None
    pooling: Pooling | None = None
    level: Literal["participant", "group"] = "participant"

    @cached_property
    def _parts(self) -> tuple[dict[str, str], str, str]:
        return split_name(self.pattern)

    @property
    def entities(self) -> dict[str, str]:
        """The entities that all its files share."""
        return {key: value for key, value in self._parts[0].items() if value[0] != "{"}

    @property
    def suffix(self) -> str:
        """The last word of its name."""
        return self._parts[1]

    @property
    def extension(self) -> str:
        """With its dot; empty for an image."""
        return self._parts[2]

    @property
    def directed(self) -> bool:
        """Whether source and target can differ from target and source."""
        return self.measure is not None and self.measure.directed

    def at(self, **labels: str | None) -> "Named[Keys]":
        """Return one file of this kind; the keywords are the entities that the pattern leaves open.

        One that it does not have is ignored, so a step can pass the same labels for all its files.
        """
        words = []
        for key, value in self._parts[0].items():
            label = labels.get(key) if value[0] == "{" else value
            if label is not None:
                words.append(f"{key}-{label}")
            elif not value.endswith("?}"):
                raise TypeError(f"{self.pattern} needs a label for {key}.")
        return Named(self, "_".join([*words, self.suffix]) + self.extension)

    def matches(self, entities: Mapping[str, str], suffix: str, extension: str) -> bool:
        """Tell whether a file of these parts is of this kind; the source's entities are ignored."""
        is_image = extension.endswith((".nii", ".nii.gz"))
        if suffix != self.suffix or self.extension != ("" if is_image else extension):
            return False
        for key in RESULT_ENTITIES:
            declared, label = self._parts[0].get(key), entities.get(key)
            if declared is None or declared[0] != "{":
                if declared != label:
                    return False
            elif label is None and not declared.endswith("?}"):
                return False
        return True

    def describe(self) -> dict[str, Any]:
        """Return what each of its sidecars says, whatever the data."""
        columns = self.columns if self.extension == ".tsv" else {}
        return {
            "Description": self.description,
            "Units": self.units,
            **(self.measure.describe() if self.measure else {}),
            **{name: column.describe() for name, column in columns.items()},
        }


@dataclass(frozen=True)
class Named(Generic[Keys]):
    """A result with its labels filled in, as `Writer` takes it."""

    result: Result[Keys]
    ending: str


@dataclass(frozen=True)
class Family:
    """Results that the reference page lists under one heading, after `introduction`."""

    title: str
    introduction: str = ""
    results: list[Result[Any]] = field(default_factory=list)

    def add(self, result: Result[Keys]) -> Result[Keys]:
        """Declare a result, and return it."""
        if any((old.pattern, old.level) == (result.pattern, result.level) for old in self.results):
            raise TypeError(f"{result.pattern} is declared twice.")
        self.results.append(result)
        return result
