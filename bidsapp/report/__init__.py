"""HTML reports and the methods text, built from the derivatives alone."""

from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

from bidsapp.derivatives import atomic
from bidsapp.derivatives.store import StoredRun, stored_groups, stored_runs
from bidsapp.report.figures import load_matplotlib
from bidsapp.report.methods import describe

__all__ = ["write_citation", "write_group_report", "write_subject_report"]


def write_subject_report(output_dir: Path, subject: str) -> list[str]:
    """Write `sub-<subject>.html` and its figures; return what could not be shown."""
    load_matplotlib(output_dir)
    from bidsapp.report.chapters import order_runs, run_chapters
    from bidsapp.report.opening.subject import open_subject
    from bidsapp.report.pages import write_page

    runs = order_runs(stored_runs(output_dir, subject))
    name = f"sub-{subject}"
    return write_page(
        output_dir / f"{name}.html",
        output_dir / name / "figures",
        f"Subject {subject}",
        open_subject(runs),
        run_chapters(runs),
        lambda: describe(runs, ()),
    )


def write_group_report(output_dir: Path) -> list[str]:
    """Write `group.html` and its figures; return what could not be shown."""
    load_matplotlib(output_dir)
    from bidsapp.report.chapters import group_chapters
    from bidsapp.report.opening.group import open_group
    from bidsapp.report.pages import write_page

    tasks = stored_groups(output_dir)
    return write_page(
        output_dir / "group.html",
        output_dir / "group" / "figures",
        "Group",
        open_group(tasks),
        group_chapters(tasks),
        lambda: describe(_runs(output_dir, _pooled_subjects(tasks)), tasks),
    )


def write_citation(output_dir: Path, subjects: Sequence[str]) -> None:
    """Write `logs/CITATION.md`: the methods of these subjects' runs, and of the group."""
    methods = describe(_runs(output_dir, subjects), stored_groups(output_dir))
    atomic.write_text(output_dir / "logs" / "CITATION.md", methods.markdown())


def _runs(output_dir: Path, subjects: Iterable[str]) -> Iterator[StoredRun]:
    return (run for subject in subjects for run in stored_runs(output_dir, subject))


def _pooled_subjects(tasks: Sequence[StoredRun]) -> list[str]:
    tables = (file.table() for task in tasks for file in task.find("quality"))
    labels = {label for table in tables for label in table.text("participant_id")}
    return sorted(label.removeprefix("sub-") for label in labels)
