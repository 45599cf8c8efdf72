"""Bringing the two sides of `--paired` into one cohort, and naming who lacks a side."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from operator import attrgetter

from bidsapp.core.errors import NoMatchError, UsageError
from bidsapp.core.names import join_entities, split_entities, split_name
from bidsapp.core.pair import Pair
from bidsapp.core.text import abridge
from bidsapp.group.cohorts import Cohort, Member

_MOST_NAMED = 30


def pair_cohorts(cohorts: Sequence[Cohort], pair: Pair) -> tuple[list[Cohort], list[str]]:
    """Return the cohorts in which some subject has both sides, and a warning about the others."""
    present = sorted(
        {x for c in cohorts for member in c.members for x in _list_labels(member, pair)}
    )
    if absent := [label for label in pair.sides if label not in present]:
        known = f"They have {abridge(present)}." if present else f"They name no {pair.kind}."
        raise NoMatchError(
            f"--paired: no selected result has the {pair.kind} {' or '.join(absent)}. {known}"
        )
    if pair.label in present:
        raise UsageError(
            f"--paired would name its results {pair.key}-{pair.label}, which is a {pair.kind} of "
            f"the study already. Ask for `--paired {pair.kind} {pair.b} {pair.a}` instead."
        )
    paired, halves = [], []
    for cohort in _merge(cohorts, pair):
        sides: dict[str, set[str]] = {}
        for member in cohort.members:
            sides.setdefault(member.subject, set()).update(_list_labels(member, pair))
        lacking = [[who for who in sides if label not in sides[who]] for label in pair.sides]
        unpaired = {*lacking[0], *lacking[1]}
        if len(unpaired) == len(sides):
            halves.append(cohort.name)
            continue
        members = [member for member in cohort.members if member.subject not in unpaired]
        paired.append(
            replace(
                cohort,
                members=members,
                problems={
                    m.name: cohort.problems[m.name] for m in members if m.name in cohort.problems
                },
                unpaired=sorted(unpaired),
                warnings=name_unpaired(pair, lacking, "the comparison"),
            )
        )
    text = f"No subject has both sides of {pair} in {abridge(halves)}."
    if not paired:
        raise NoMatchError(f"--paired: {text} The sides must share their acquisition and space.")
    return paired, [text] if halves else []


def name_unpaired(pair: Pair, lacking: Sequence[Sequence[str]], topic: str) -> list[str]:
    """Return a warning for each side that some subjects lack."""
    return [
        f"Left out of {topic}, for want of {pair.kind} {label}: "
        f"{abridge([f'sub-{subject}' for subject in subjects], most=_MOST_NAMED)}."
        for label, subjects in zip(pair.sides, lacking, strict=True)
        if subjects
    ]


def _list_labels(member: Member, pair: Pair) -> set[str]:
    """Return the run's session or task, or its contrasts."""
    if pair.key == "contrast":
        named = [split_name(ending)[0] for ending in member.endings if "contrast-" in ending]
    else:
        named = [split_entities(member.name)]
    return {entities[pair.key] for entities in named if pair.key in entities}


def _merge(cohorts: Sequence[Cohort], pair: Pair) -> Iterator[Cohort]:
    """Yield cohorts under the pair's label, without the runs of other sessions or tasks."""
    merged: dict[str, Cohort] = {}
    for cohort in cohorts:
        if pair.key == "task" and cohort.entities["task"] not in pair.sides:
            continue
        entities = {**cohort.entities, **({"task": pair.label} if pair.key == "task" else {})}
        into = merged.setdefault(join_entities(entities), Cohort(entities, pair=pair))
        into.members += cohort.members
        into.problems |= cohort.problems
    for cohort in merged.values():
        cohort.members.sort(key=attrgetter("subject"))
        if pair.key == "ses":  # a subject with neither session keeps a run, so as to be named
            own = [m for m in cohort.members if _list_labels(m, pair) & set(pair.sides)]
            subjects = {member.subject for member in own}
            cohort.members = own + [m for m in cohort.members if m.subject not in subjects]
        yield cohort
