"""Reading one kind of result from every run, and combining each subject's runs."""

import itertools
import zlib
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from operator import attrgetter
from typing import Any

import numpy as np

from bidsapp.core.arrays import Floats
from bidsapp.core.errors import BoldynError, DataError
from bidsapp.core.names import split_name
from bidsapp.core.pair import Pair
from bidsapp.core.text import abridge
from bidsapp.derivatives.formats import damaged
from bidsapp.derivatives.names import sidecar_path
from bidsapp.derivatives.schema import Result, list_results
from bidsapp.derivatives.store import StoredFile
from bidsapp.group.cohorts import Cohort, Member
from bidsapp.group.provenance import MixedSourcesError, Provenance
from bidsapp.group.storage import RunningMean

Reader = Callable[[Member, StoredFile], Floats]

_MOST_SOURCES = 500


class NotComparableError(Exception):
    """Results cannot be pooled by their nature. The user is warned; nothing has gone wrong."""


class Pool:
    """The runs of a cohort that have the file `ending`, which `result` declares.

    Attributes
    ----------
    labels
        The entities that name its tests.
    pair, sides
        Under `--paired`, the pair and the pools of A and B; else None and this pool alone.
    side
        Its label if it is one of two tasks or contrasts.
    subjects, used
        The subjects and the runs read so far; a paired pool's runs are with its `sides`.
    blank
        The names of the runs read whose every value is n/a.
    errors
        One for each run that was left out as damaged.
    """

    def __init__(self, cohort: Cohort, ending: str, result: Result[Any]) -> None:
        assert result.pooling
        self.cohort, self.ending = cohort, ending
        self.result, self.pooling = result, result.pooling
        self.entities, self.suffix, self.extension = split_name(ending)
        self.labels = _label_tests(result, self.entities)
        self.members = [member for member in cohort.members if ending in member.endings]
        self.provenance = Provenance()
        self.pair: Pair | None = None
        self.sides: list[Pool] = [self]
        self.side = ""
        self.subjects: list[str] = []
        self.used: list[Member] = []
        self.blank: set[str] = set()
        self.errors: list[BoldynError] = []

    def require(self, ending: str) -> None:
        """Leave out the runs that lack this other file too, unless all of them do."""
        kept = [[run for run in side.members if ending in run.endings] for side in self.sides]
        if subjects := set.intersection(*({run.subject for run in runs} for runs in kept)):
            for side, runs in zip(self.sides, kept, strict=True):
                side.members = [run for run in runs if run.subject in subjects]

    def subject_means(self, read: Reader) -> Iterator[Floats]:
        """Yield each subject's (layers, slots) values: a mean over runs, or A's minus B's."""
        for first, *second in self.subject_sides(read):
            yield first - second[0] if second else first

    def subject_sides(self, read: Reader) -> Iterator[list[Floats]]:
        """Yield each subject's `average` on each of the `sides`."""
        for subject, members in itertools.groupby(self.members, attrgetter("subject")):
            if (mean := self.average(members, read)) is not None:
                self.subjects.append(subject)
                yield [mean]
        if not self.subjects:
            raise self.errors.pop()

    def average(self, members: Iterable[Member], read: Reader) -> Floats | None:
        """Return the mean of the (layers, slots) values that `read` gives for each sound run.

        Runs count by their kept volumes, as weights from standard errors that depend on the
        estimates would bias the mean. A result that asks for precision has its variances as the
        last layer, which is not returned.
        """
        mean = None
        for layers, volumes in self._read(members, read):
            values, weight = _weigh(layers) if self.pooling.precision else (layers, volumes)
            mean = mean or RunningMean(len(values))
            mean.add(values, weight)
        return mean.mean() if mean else None

    def _read(self, members: Iterable[Member], read: Reader) -> Iterator[tuple[Floats, float]]:
        for member in members:
            file = member.file(self.ending)
            try:
                weight = _kept_volumes(file)
                refuse_run_specific(file)
                values = read(member, file)
                self.provenance.add(
                    member.name, file.sidecar, self.entities.get("contrast"), self.side
                )
            except MixedSourcesError:
                raise
            except DataError as error:
                self.errors.append(error)
                self.cohort.problems.setdefault(member.name, []).append(str(error))
            else:
                self.used.append(member)
                if np.isnan(values[0]).all():
                    self.blank.add(member.name)
                self.cohort.checksum = zlib.crc32(values.data, self.cohort.checksum)
                yield values, weight

    def warnings(self) -> list[str]:
        """Return what to know about the runs that went in, and those that did not."""
        warnings = self.provenance.warnings()
        used, expected = {member.name for member, _ in self.list_sources()}, self._list_expected()
        if absent := [member.name for member in expected if member.name not in used]:
            warnings.append(
                f"{len(absent)} of {len(expected)} runs are left out of {self.topic}, "
                f"as their result is missing or damaged: {abridge(absent, most=6)}."
            )
        if blank := sorted({name for side in self.sides for name in side.blank}):
            warnings.append(
                f"{len(blank)} of {len(expected)} runs add nothing to {self.topic}, as all their "
                f"values are n/a; their reports say why: {abridge(blank, most=6)}."
            )
        return warnings

    def list_sources(self) -> list[tuple[Member, str]]:
        """Return the run and the ending of each file that went in."""
        return [(member, self.ending) for member in self.used]

    def _list_expected(self) -> list[Member]:
        return self.cohort.members

    def metadata(self) -> dict[str, Any]:
        """Return the sidecar keys that say what was pooled."""
        sources = self.list_sources()
        filled = [[run for run in side.used if run.name not in side.blank] for side in self.sides]
        subjects = set(self.subjects).intersection(*({r.subject for r in runs} for runs in filled))
        names = {run.name for runs in filled for run in runs if run.subject in subjects}
        return {
            "Sources": source_uris(self.cohort, sources),
            "NumberOfSubjects": len(subjects),
            "NumberOfRuns": len(names),
            "RunWeights": "precision" if self.pooling.precision else "kept volumes",
            **self.provenance.metadata(),
        }

    def describe(self, text: str) -> str:
        """Return a description, which under `--paired` goes on to name the difference."""
        return f"{text} Each subject's value is {self.pair}." if self.pair else text

    @property
    def units(self) -> str:
        """Those of the pooled values, once a run has been read."""
        return str(self.pooling.units or self.provenance.first.get("Units", self.result.units))

    @property
    def topic(self) -> str:
        """What messages call it."""
        measure = self.result.measure
        name = measure.name if measure and measure.role == "model" else "connectivity"
        name = "regional" if self.pooling.method == "nodes" else name
        topic = f"the {name} results" if "atlas" in self.entities else "the maps"
        keys = [key for key in ("atlas", "contrast") if key in self.entities]
        return topic + "".join(f", {key} {self.entities[key]}" for key in keys)


def _weigh(values: Floats) -> tuple[Floats, Floats]:
    """Split the last layer off, and turn its variances into weights; 0 where there is none."""
    variances = values[-1]
    return values[:-1], 1 / np.where(variances > 0, variances, np.inf)


def _label_tests(result: Result[Any], entities: Mapping[str, str]) -> dict[str, str]:
    """Drop `stat` and `desc`, which tests need for themselves.

    Where two pooled results differ only in those, the later one's move into its `meas`.
    """

    def name_tests(other: Result[Any]) -> list[str]:
        *words, last = other.pattern.split("_")
        kept = [word for word in words if not word.startswith(("stat-", "desc-"))]
        return [*kept, last] if other.extension else kept

    rivals = (
        other
        for other in list_results()
        if other.pooling and other.pooling.method != "layer"
        if name_tests(other) == name_tests(result)
    )
    labels = {key: value for key, value in entities.items() if key not in {"stat", "desc"}}
    if next(rivals, result) is not result:
        labels["meas"] = "".join(entities.get(key, "") for key in ("meas", "stat", "desc"))
    return labels


def source_uris(cohort: Cohort, sources: Sequence[tuple[Member, str]]) -> list[str]:
    """Return the URI of each run's file, or past some hundreds that of the table of runs."""
    if len(sources) > _MOST_SOURCES:
        return [f"bids::group/{cohort.name}_{cohort.quality_ending}"]
    paths = (member.file(ending).path.relative_to(member.output_dir) for member, ending in sources)
    return [f"bids::{path.as_posix()}" for path in paths]


def refuse_run_specific(file: StoredFile) -> None:
    """Raise if the file's regions were made for its run alone."""
    if file.sidecar.get("Atlas", {}).get("RunSpecific"):
        raise NotComparableError(
            f"The regions of atlas-{file.entities['atlas']} were found in each run anew, and one "
            "number does not mean one place, so they have no group results. Run the participant "
            "level with an --atlas for those."
        )


def _kept_volumes(file: StoredFile) -> float:
    kept = file.sidecar.get("NumberOfVolumesKept")
    if not (isinstance(kept, int) and kept > 0 and isinstance(file.sidecar.get("Settings"), dict)):
        raise damaged(sidecar_path(file.path), "it lacks Settings or NumberOfVolumesKept")
    return kept
