"""Reports as tasks: one that fails is an outcome like any other, and loses no result."""

from collections.abc import Sequence
from pathlib import Path

from bidsapp import report
from bidsapp.core.names import split_entities
from bidsapp.core.outcome import Outcome
from bidsapp.derivatives.atomic import locked


def outdated_subjects(
    output_dir: Path, subjects: Sequence[str], runs: Sequence[Outcome]
) -> list[str]:
    """Return the subjects that lack a report, or have a run that failed since it was built."""
    failed = {split_entities(run.name).get("sub") for run in runs if run.failures}
    return [
        subject
        for subject in subjects
        if subject in failed or not (output_dir / f"sub-{subject}.html").exists()
    ]


def subject_report(output_dir: Path, subject: str) -> Outcome:
    """Build one subject's report."""
    page = output_dir / f"sub-{subject}.html"
    outcome = Outcome(page.name)
    with outcome.catching(), locked(page):
        outcome.warnings += report.write_subject_report(output_dir, subject)
        outcome.written.append(page)
    return outcome


def group_report(output_dir: Path) -> Outcome:
    """Build the group's report."""
    outcome = Outcome("group.html")
    with outcome.catching():
        outcome.warnings += report.write_group_report(output_dir)
        outcome.written.append(output_dir / outcome.name)
    return outcome


def citation(output_dir: Path, subjects: Sequence[str]) -> Outcome:
    """Write the methods paragraph."""
    outcome = Outcome("logs/CITATION.md")
    with outcome.catching():
        report.write_citation(output_dir, subjects)
    return outcome
