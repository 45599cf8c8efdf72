"""Finding the selected participant results, and sorting them into cohorts."""

import zlib
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from bidsapp.core.errors import BoldynError, DataError, MissingInputError, NoMatchError
from bidsapp.core.names import join_entities, split_entities
from bidsapp.core.settings import Settings
from bidsapp.core.text import abridge
from bidsapp.derivatives.names import RESULT_ENTITIES
from bidsapp.derivatives.store import StoredRun, stored_runs, stored_subjects
from bidsapp.group.cohorts import Cohort, Member
from bidsapp.group.pairing import pair_cohorts
from bidsapp.inputs.bids.filters import Filter, build_filters
from bidsapp.inputs.tables.participants import read_participants

# Runs that differ only in these are repeats of one measurement. Any other entity, such as `acq`,
# may stand for another repetition time or contrast, and makes a cohort of its own.
COMBINED_ENTITIES = frozenset({"sub", "ses", "run", "dir"})
_LONGEST_LABEL = 40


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


def label_request(settings: Settings) -> dict[str, str]:
    """Return the entities that set this request's results apart from those of other requests.

    These are the chosen sessions, joined by `+`, and the pair.
    """
    labels: dict[str, str] = {}
    filters = [found for found in selection_filters(settings) if found.key == "ses"]
    asked = {value for found in filters for value in found.values if value and value != "*"}
    if chosen := "+".join(sorted(x for x in asked if selected({"ses": x}, filters))):
        short = f"{chosen[:_LONGEST_LABEL]}{zlib.crc32(chosen.encode()):08x}"
        labels["ses"] = min(chosen, short, key=len)
    return labels | ({pair.key: pair.label} if (pair := settings.pair) else {})


def take_census(settings: Settings) -> Census:
    """List the selected runs of the output folder."""
    folder, filters = settings.output_dir, selection_filters(settings)
    by_subject = [condition for condition in filters if condition.key == "sub"]
    stored, labels = stored_subjects(folder), label_request(settings)
    sessions = {"ses": labels["ses"]} if "ses" in labels else {}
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
            if not selected(run.entities, filters):
                passed_over[join_entities(entities)] = None
                continue
            name = join_entities(entities := sessions | entities)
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
    warnings = _unmatched(filters, found)
    if settings.pair:
        found, unmatched = pair_cohorts(found, settings.pair)
        warnings += unmatched
    warnings += _kept_apart(found)
    for cohort in found:
        cohort.warnings += _note_averaged_sessions(cohort)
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


def _note_averaged_sessions(cohort: Cohort) -> list[str]:
    if cohort.pair and cohort.pair.key == "ses":
        return []
    sessions: dict[tuple[str, str | None], set[str]] = {}
    for member in cohort.members:
        if "ses" in (entities := split_entities(member.name)):
            sessions.setdefault((member.subject, entities.get("task")), set()).add(entities["ses"])
    several = {key: labels for key, labels in sessions.items() if len(labels) > 1}
    if not several:
        return []
    labels, n = sorted(set().union(*several.values())), len({subject for subject, _ in several})
    warning = (
        f"The sessions {abridge(labels)} were averaged within {n} subject{'s' * (n > 1)}, which "
        f"hides any change between them. `--paired session {labels[1]} {labels[0]}` tests such a "
        "change, and --session-label takes one session alone."
    )
    return [warning]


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
