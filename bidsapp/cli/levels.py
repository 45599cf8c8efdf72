"""The participant level, the group level and their reports, each from start to summary."""

import logging
from collections.abc import Callable, Sequence
from functools import partial
from typing import TypeVar

from bidsapp.cli import console, reporting
from bidsapp.cli.executors import Executor, open_executor
from bidsapp.core.errors import MissingInputError, NoMatchError, TemporaryError, UsageError
from bidsapp.core.outcome import Failure, Outcome
from bidsapp.core.settings import Settings
from bidsapp.derivatives.atomic import locked
from bidsapp.derivatives.dataset import check_output_folder, describe_dataset
from bidsapp.derivatives.store import stored_groups, stored_subjects

Item = TypeVar("Item")
Sections = dict[str, Sequence[Outcome]]

_logger = logging.getLogger("boldyn")


def run_level(settings: Settings) -> list[Failure]:
    """Do what `settings` asks, print the summary, and return what failed."""
    check_output_folder(settings.output_dir, [settings.bids_dir, *settings.selection.derivatives])
    if settings.reports_only:
        sections = _reports_only(settings)
    elif settings.level == "group":
        sections = _group(settings)
    else:
        sections = _participant(settings)
    if not settings.dry_run:
        console.summarise(sections, settings.output_dir)
    return [failure for part in sections.values() for done in part for failure in done.failures]


def _participant(settings: Settings) -> Sections:
    from bidsapp.participant import preflight
    from bidsapp.participant.job import analyse_run

    discovery = preflight.select_runs(settings)
    check_output_folder(settings.output_dir, discovery.datasets)
    if settings.dry_run:
        preflight.print_runs(discovery, settings)
        return {}
    subjects = list(dict.fromkeys(run.entities["sub"] for run in discovery.runs))
    _logger.info("Runs: %d. Subjects: %d.", len(discovery.runs), len(subjects))

    with open_executor(settings) as executor:
        links = describe_dataset(settings.output_dir, discovery.datasets)
        preflight.note_leftovers(discovery.runs, settings, links)
        task = partial(analyse_run, settings=settings, links=links)
        runs = _work_through("Runs", task, discovery.runs, executor, lambda run: run.path.name)
        sections: Sections = {"Runs": runs}
        if settings.report:
            outdated = reporting.outdated_subjects(settings.output_dir, subjects, runs)
            sections["Reports"] = _subject_reports(settings, outdated, executor)
    return sections | _citation(settings, subjects)


def _group(settings: Settings) -> Sections:
    from threadpoolctl import threadpool_limits

    from bidsapp.group import run_group

    subjects = _stored_subjects(settings)
    if ignored := settings.list_ignored():
        _logger.warning(
            "The group level ignores %s: it combines every result as the participant level "
            "stored it.",
            ", ".join(ignored),
        )
    threadpool_limits(1)
    if settings.dry_run:
        run_group(settings)
        return {}
    with locked(settings.output_dir / "group"):
        with console.progress("Group", 1) as show:
            result = run_group(settings)
            failures = [Failure.of(error) for error in result.errors]
            outcome = Outcome("group", result.written, result.warnings, failures)
            (settings.output_dir / "group.html").unlink(missing_ok=True)
            show(outcome)
        sections: Sections = {"Group": [outcome]}
        if settings.report:
            sections["Reports"] = _group_report(settings)
    return sections | _citation(settings, subjects)


def _reports_only(settings: Settings) -> Sections:
    subjects = _stored_subjects(settings)
    if settings.dry_run:
        raise UsageError("--reports-only and --dry-run contradict each other; drop one.")
    if settings.level == "group":
        if not stored_groups(settings.output_dir):
            raise MissingInputError(
                f"{settings.output_dir} holds no group results. Run the group level once without "
                "--reports-only."
            )
        return {"Reports": _group_report(settings)} | _citation(settings, subjects)
    if missing := [label for label in settings.selection.participants if label not in subjects]:
        raise NoMatchError(
            f"{settings.output_dir} holds no results of {', '.join(missing)}; its subjects are "
            f"{', '.join(subjects)}."
        )
    with open_executor(settings) as executor:
        reports = _subject_reports(settings, settings.selection.participants or subjects, executor)
    return {"Reports": reports} | _citation(settings, subjects)


def _stored_subjects(settings: Settings) -> list[str]:
    if subjects := stored_subjects(settings.output_dir):
        return subjects
    raise MissingInputError(
        f"{settings.output_dir} holds no participant results. Run the participant level first, "
        "with the same output folder."
    )


def _subject_reports(settings: Settings, subjects: Sequence[str], run: Executor) -> list[Outcome]:
    task = partial(reporting.subject_report, settings.output_dir)
    return _work_through("Reports", task, subjects, run, "sub-{}.html".format)


def _group_report(settings: Settings) -> list[Outcome]:
    with console.progress("Report", 1) as show:
        show(outcome := reporting.group_report(settings.output_dir))
    return [outcome]


def _citation(settings: Settings, subjects: Sequence[str]) -> Sections:
    outcome = reporting.citation(settings.output_dir, subjects)
    for failure in outcome.failures:
        _logger.error("%s: %s", outcome.name, failure.message)
    return {"Methods text": [outcome]} if outcome.failures else {}


def _work_through(
    title: str,
    task: Callable[[Item], Outcome],
    items: Sequence[Item],
    executor: Executor,
    name: Callable[[Item], str],
) -> list[Outcome]:
    outcomes = []
    with console.progress(title, len(items)) as show:
        for item, result in executor(task, items):
            if isinstance(result, TemporaryError):
                outcomes.append(Outcome(name(item), failures=[Failure.of(result)]))
            else:
                outcomes.append(result)
            show(outcomes[-1])
    return outcomes
