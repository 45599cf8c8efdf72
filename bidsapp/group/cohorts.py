"""Which participant results there are, and which runs belong together."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from bidsapp.core.errors import BoldynError, DataError, MissingInputError, NoMatchError
from bidsapp.core.names import join_entities, split_entities, split_name
from bidsapp.core.settings import Settings
from bidsapp.core.text import abridge
from bidsapp.derivatives.names import RESULT_ENTITIES, run_folder
from bidsapp.derivatives.store import StoredFile, StoredRun, stored_runs, stored_subjects
from bidsapp.inputs.bids.filters import Filter, build_filters
from bidsapp.inputs.tables.participants import read_participants

# Runs that differ only in these are repeats of one measurement. Any other entity, such as `acq`,
# may stand for another repetition time or contrast, and makes a cohort of its own.
COMBINED_ENTITIES = frozenset({"sub", "ses", "run", "dir"})


@dataclass(frozen=True, slots=True)
class Member:
    """One run. It holds no file content, so that tens of thousands fit in memory."""

    output_dir: Path
    subject: str
    name: str
    endings: frozenset[str]

    def file(self, ending: str) -> StoredFile:
        """Return one of the run's files."""
        name = f"{self.name}_{ending}"
        entities, suffix, extension = split_name(name)
        return StoredFile(run_folder(self.output_dir, entities) / name, entities, suffix, extension)


@dataclass
class Cohort:
    """The runs of one task, acquisition and space, in order of subject.

    `problems` says, by run name, why results are missing. `checksum` covers the values read so
    far, and tells whether a rerun had other data.
    """

    entities: Mapping[str, str]
    members: list[Member] = field(default_factory=list)
    problems: dict[str, list[str]] = field(default_factory=dict)
    checksum: int = 0

    @property
    def name(self) -> str:
        """What its file names start with."""
        return join_entities(self.entities)

    @property
    def endings(self) -> list[str]:
        """The endings of every run's files, in order."""
        return sorted(frozenset().union(*{member.endings for member in self.members}))

    def find(self, suffix: str, **entities: str | None) -> list[str]:
        """Return the endings, of any run, with this suffix and these entities; None is absent."""
        parts = {ending: split_name(ending) for ending in self.endings}
        return [
            ending
            for ending, (present, kind, _) in parts.items()
            if kind == suffix and all(present.get(key) == value for key, value in entities.items())
        ]


@dataclass(frozen=True)
class Census:
    """The selected cohorts, with what is amiss for all of them."""

    cohorts: Sequence[Cohort]
    warnings: Sequence[str]
    errors: Sequence[BoldynError]


def selection_filters(settings: Settings) -> list[Filter]:
    """Return the selection's conditions, less those that only an input file can meet."""
    filters = build_filters(settings.selection)
    return [found for found in filters if found.key not in {*RESULT_ENTITIES, "extension"}]


def selected(entities: Mapping[str, str], filters: Iterable[Filter]) -> bool:
    """Tell whether these entities meet every condition."""
    return all(condition.allows(entities.get(condition.key)) for condition in filters)


def take_census(settings: Settings) -> Census:
    """List the selected runs of the output folder."""
    folder, filters = settings.output_dir, selection_filters(settings)
    by_subject = [condition for condition in filters if condition.key == "sub"]
    stored = stored_subjects(folder)
    cohorts: dict[str, Cohort] = {}
    shared: dict[frozenset[str], frozenset[str]] = {}
    passed_over: dict[str, None] = {}
    errors: list[BoldynError] = []
    empty: list[str] = []
    for subject in (label for label in stored if selected({"sub": label}, by_subject)):
        try:
            runs = stored_runs(folder, subject)
        except DataError as error:
            errors.append(error)
            runs = []
        if not runs:
            empty.append(f"sub-{subject}")
        for run in runs:
            entities = _cohort_entities(run.entities)
            name = join_entities(entities)
            if not selected(run.entities, filters):
                passed_over[name] = None
                continue
            cohort = cohorts.setdefault(name, Cohort(entities))
            endings = _endings(run)
            cohort.members.append(
                Member(folder, subject, run.name, shared.setdefault(endings, endings))
            )
            if run.problems:
                cohort.problems[run.name] = list(run.problems)

    if not any(shared):
        if errors:
            raise errors[0]
        if not cohorts and (passed_over or (stored and by_subject)):
            raise NoMatchError(
                f"No result in {folder} matches {' and '.join(map(str, filters))}. Its subjects "
                f"are {abridge(stored)}"
                + (f", with {abridge(list(passed_over))}." if passed_over else ".")
            )
        raise MissingInputError(
            f"{folder} holds no finished participant results. Run the participant level first, "
            "with the same output folder."
        )
    found = [cohorts[name] for name in sorted(cohorts)]
    warnings = _unmatched(filters, found) + _kept_apart(found)
    if not by_subject:
        warnings += _never_run(settings.bids_dir, stored)
    if empty:
        warnings.append(f"Left out for want of readable results: {abridge(empty)}.")
    return Census(found, warnings, errors)


def _cohort_entities(entities: Mapping[str, str]) -> dict[str, str]:
    kept = {key: value for key, value in entities.items() if key not in COMBINED_ENTITIES}
    return {"task": "unnamed"} | kept


def _endings(run: StoredRun) -> frozenset[str]:
    start = f"{run.name}_"
    names = (file.path.name for file in run.files)
    return frozenset(name.removeprefix(start) for name in names if name.startswith(start))


def _unmatched(filters: Sequence[Filter], cohorts: Sequence[Cohort]) -> list[str]:
    """Name the labels that were asked for and have no result."""
    warnings = []
    for condition in (condition for condition in filters if len(condition.values) > 1):
        runs = (member.name for cohort in cohorts for member in cohort.members)
        present = {split_entities(name).get(condition.key) for name in runs}
        singles = [
            Filter(condition.key, (value,))
            for value in condition.values
            if value is not None and value not in present
        ]
        if absent := [str(single) for single in singles if not any(map(single.allows, present))]:
            warnings.append(f"Asked for, but without participant results: {abridge(absent)}.")
    return warnings


def _never_run(bids_dir: Path, stored: Sequence[str]) -> list[str]:
    """Name those in participants.tsv who have no output; only covariates need a sound table."""
    try:
        participants = read_participants(bids_dir)
    except BoldynError:
        return []
    if participants is None:
        return []
    done = set(map(participants.row_of, stored))
    absent = [f"sub-{label}" for label, row in participants.rows.items() if row not in done]
    return [f"In participants.tsv, but without results: {abridge(absent)}."] if absent else []


def _kept_apart(cohorts: Sequence[Cohort]) -> list[str]:
    by_task: dict[str, list[str]] = {}
    for cohort in cohorts:
        by_task.setdefault(cohort.entities["task"], []).append(cohort.name)
    return [
        f"Runs of task-{task} differ in acquisition or space, so there are separate group results "
        f"for {abridge(names)}."
        for task, names in by_task.items()
        if len(names) > 1
    ]
