"""The top of a page: the findings and warnings of all its chapters, each said once."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

from bidsapp.report.content import Cell, Chapter, Detail, Finding, Link, Table
from bidsapp.report.wording import counted, listed, spread, without_numbers

_NAMED = 3
_BY_CHANCE = "Runs are tested one by one, so what only few of them show may be chance."


@dataclass(frozen=True)
class Message:
    """A warning and the runs that it concerns; `where` is empty if that is plain."""

    text: str
    where: str


def findings(chapters: Sequence[Chapter]) -> dict[str, list[tuple[Finding, str]]]:
    """Return each series of runs' findings, one per topic, each with its section's anchor."""
    topics: dict[str, dict[tuple[str, str], list[tuple[Finding, str]]]] = defaultdict(dict)
    for chapter in chapters:
        for number, section in enumerate(chapter.sections, start=1):
            for block in section.blocks:
                if isinstance(block, Finding):
                    runs = topics[chapter.series].setdefault((block.topic, block.scope), [])
                    runs.append((block, f"{chapter.name}-{number}"))
    return {series: _condensed(found.values()) for series, found in topics.items()}


def _condensed(topics: Iterable[Sequence[tuple[Finding, str]]]) -> list[tuple[Finding, str]]:
    rows, empty, n_asides = [], [], 0
    for runs in topics:
        finding = _across_runs([finding for finding, _ in runs])
        anchor = max(runs, key=lambda run: run[0].count or 0)[1]
        n_asides += finding.tone == "aside"
        if finding.tone == "aside" and finding.count == 0:
            empty.append((finding, anchor))
        else:
            rows.append((finding, anchor))
    if empty:
        names = listed(dict.fromkeys(finding.topic for finding, _ in empty))
        text = f"No {'other ' if len(empty) < n_asides else ''}effect survives correction."
        rows.append((Finding("Covariates", names, text, 0), empty[0][1]))
    return rows


def _across_runs(runs: Sequence[Finding]) -> Finding:
    """Count the runs that show something. Nothing is pooled, so no new test is implied."""
    if len(runs) == 1:
        return runs[0]
    tested = [finding for finding in runs if finding.count is not None]
    counts = [finding.count for finding in tested if finding.count]
    sentences = []
    everywhere = len(counts) == len(tested)
    if counts and everywhere and len(tested) > 1:
        sentences.append(f"{spread(counts)} in each of {len(tested)} runs.")
    elif counts:
        sentences.append(f"{spread(counts)} in {len(counts)} of {counted(len(tested), 'run')}.")
    elif tested:
        sentences.append(f"Nothing survives correction in {counted(len(tested), 'run')}.")
    others = Counter(finding.text for finding in runs if finding.count is None)
    sentences += [
        text if count == len(runs) else f"In {count} of {len(runs)} runs: {text}"
        for text, count in others.items()
    ]
    tally = Counter(
        detail.name
        for finding in tested or runs
        if finding.comparable
        for detail in finding.details
    )
    return replace(
        max(runs, key=lambda finding: finding.tone == "caution"),
        text=" ".join(sentences),
        basis=_BY_CHANCE if counts and not everywhere else "",
        count=sum(counts) if tested else None,
        details=[Detail(name, counted(count, "run")) for name, count in tally.most_common()],
    )


def warnings(chapters: Sequence[Chapter]) -> list[Message]:
    """Gather the chapters' warnings; those that differ only in their numbers are shown once."""
    chapters = [chapter for chapter in chapters if not chapter.combines]
    alike: dict[tuple[str, int], dict[str, str]] = defaultdict(dict)
    for chapter in chapters:
        seen: Counter[str] = Counter()
        for text in chapter.warnings:
            # Two such texts of one run are two messages, about regions 1 and 2 for instance.
            seen[pattern := without_numbers(text)] += 1
            alike[pattern, seen[pattern]][chapter.title] = text
    found = []
    for by_title in alike.values():
        first, text = next(iter(by_title.items()))
        where = "everywhere" if len(by_title) == len(chapters) else listed(by_title, _NAMED)
        if len(set(by_title.values())) > 1:
            where = f"{first}; with other numbers in {counted(len(by_title) - 1, 'other')}"
        found.append(Message(text, where if len(chapters) > 1 else ""))
    return found


def overview(chapters: Sequence[Chapter]) -> Table:
    """Return a row per chapter, with its facts and, if runs repeat, what its tests found."""
    chapters = [chapter for chapter in chapters if not chapter.combines]
    repeated = len({chapter.series for chapter in chapters}) < len(chapters)
    scopes: dict[str, set[str]] = defaultdict(set)
    for finding in (finding for chapter in chapters for finding in chapter.blocks(Finding)):
        scopes[finding.topic].add(finding.scope)
    rows: list[dict[str, Cell]] = [
        {
            "Data": Link(chapter.title, f"#{chapter.name}"),
            "State": _state(chapter),
            **chapter.facts,
            **{
                f"{f.topic} ({f.scope})" if len(scopes[f.topic]) > 1 else f.topic: f.count
                for f in chapter.blocks(Finding)
                if repeated and f.count is not None and not f.minor
            },
        }
        for chapter in chapters
    ]
    headers = dict.fromkeys(header for row in rows for header in row)
    return Table(
        "Overview",
        "Click a name to open it, or a heading to sort by it.",
        {header: [row.get(header, math.nan) for row in rows] for header in headers},
        marked=[bool(chapter.failures) for chapter in chapters],
    )


def _state(chapter: Chapter) -> str:
    if chapter.failures:
        return "incomplete" if chapter.sections else "no results"
    return "complete"
