"""The group level from start to finish."""

import contextlib
import logging
import shutil
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from bidsapp.core.errors import BoldynError, DataError, MissingInputError, StorageError
from bidsapp.core.settings import Settings
from bidsapp.derivatives.atomic import make_folder
from bidsapp.derivatives.schema import find_result
from bidsapp.derivatives.writer import Writer
from bidsapp.group import courses, directions, maps, posterior, tables
from bidsapp.group.census import take_census
from bidsapp.group.cohorts import Cohort
from bidsapp.group.covariates import load_covariates
from bidsapp.group.paired import PairedPool
from bidsapp.group.pooling import NotComparableError, Pool
from bidsapp.group.quality import write_quality
from bidsapp.group.questions import Questions
from bidsapp.group.replacing import earlier_results, replace_results

Analysis = Callable[[Pool, Questions, Writer], None]

_ANALYSES: dict[str, Analysis] = {
    "matrix": tables.write_edges,
    "edges": tables.write_edges,
    "course": courses.write_course,
    "direction": directions.write_directions,
    "nodes": tables.write_nodes,
    "parameters": tables.write_parameters,
    "posterior": posterior.write_posterior,
    "activity": maps.write_activity,
    "map": maps.write_map,
}
"""What is done to a result, by its `Pooling.method`."""

_logger = logging.getLogger("boldyn")


@dataclass
class GroupOutcome:
    """The files written, what to know about them, and what could not be done."""

    written: list[Path] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    errors: list[BoldynError] = field(default_factory=list)


def run_group(settings: Settings) -> GroupOutcome:
    """Combine the participant results of the output folder, and write them to `group/`.

    A damaged file costs its run, and sources that must not be pooled cost their result; both
    are in the outcome's errors. If nothing can be done, this raises and changes nothing. The
    caller holds the folder's lock.
    """
    census = take_census(settings)
    if not any(any(_find_pools(cohort)) for cohort in census.cohorts):
        problems = [text for c in census.cohorts for run in c.problems.values() for text in run]
        raise MissingInputError(
            f"No selected run in {settings.output_dir} has a matrix or a map to combine. Run the "
            f"participant level until it succeeds. {' '.join(problems[:1])}".strip()
        )
    covariates = load_covariates(settings) if settings.covariates else None
    outcome = GroupOutcome([], list(census.warnings), list(census.errors))
    if settings.dry_run:
        _log_plan(settings, census.cohorts)
        return outcome

    staging = settings.output_dir / "group" / ".staging"
    shutil.rmtree(staging, ignore_errors=True)
    make_folder(staging)
    try:
        level = _Level(Questions(settings, covariates), staging, outcome, census.warnings)
        for cohort in census.cohorts:
            level.stage(cohort)
        if outcome.errors and not level.n_results:
            raise outcome.errors[0]
        outcome.written, replaced = replace_results(settings, level.writers)
    except OSError as error:
        raise StorageError(
            f"Cannot write to {staging.parent}: {error.strerror or error}. Free some space or "
            "check the permissions, then run the group level again."
        ) from error
    finally:
        shutil.rmtree(staging, ignore_errors=True)
        with contextlib.suppress(OSError):
            staging.parent.rmdir()
    outcome.warnings = list(dict.fromkeys([*outcome.warnings, *replaced]))
    outcome.errors = list({str(error): error for error in outcome.errors}.values())
    return outcome


class _Level:
    """Stages every result, so that none is in place before all are ready."""

    def __init__(
        self, questions: Questions, staging: Path, outcome: GroupOutcome, general: Sequence[str]
    ) -> None:
        self.writers: list[Writer] = []
        self.n_results = 0
        self._questions, self._staging = questions, staging
        self._outcome, self._general = outcome, general

    def stage(self, cohort: Cohort) -> None:
        """Stage a cohort's results and its quality table, whose sidecar gathers all warnings."""
        warnings = []
        for pool in _find_pools(cohort):
            warnings += self._stage_result(pool)
        out = self._writer(cohort)
        out.warn(*warnings)
        write_quality(cohort, out)
        self.writers.append(out)
        said = {*self._general, *map(str, self._outcome.errors)}
        self._outcome.warnings += [
            f"{cohort.name}: {text}" for text in out.warnings if text not in said
        ]

    def _stage_result(self, pool: Pool) -> list[str]:
        _logger.info("%s_%s: %d runs", pool.cohort.name, pool.ending, len(pool.members))
        out = self._writer(pool.cohort)
        try:
            _ANALYSES[pool.pooling.method](pool, self._questions, out)
        except NotComparableError as reason:
            return [str(reason)]
        except DataError as error:
            pool.errors.append(error)
            return [str(error)]
        finally:
            self._outcome.errors += pool.errors
        out.warn(*pool.warnings())
        out.common |= pool.metadata()
        self.writers.append(out)
        self.n_results += 1
        return out.warnings

    def _writer(self, cohort: Cohort) -> Writer:
        common = _request(self._questions.settings)
        if pair := cohort.pair:
            common["Paired"] = {"Kind": pair.kind, "A": pair.a, "B": pair.b}
            common["UnpairedSubjects"] = cohort.unpaired
        out = Writer(self._staging.parent, cohort.entities, common, staging=self._staging)
        out.warn(*self._general, *cohort.warnings)
        return out


def _find_pools(cohort: Cohort) -> Iterator[Pool]:
    """Yield the runs of each kind of file that is declared as pooled."""
    endings, pair = cohort.endings, cohort.pair
    if pair and pair.key == "contrast":
        a, b, both = (f"contrast-{label}_" for label in (*pair.sides, pair.label))
        endings = [x.replace(a, both) for x in endings if a in x and x.replace(a, b) in endings]
    declared = {ending: find_result(ending) for ending in endings}
    for method in _ANALYSES:
        for ending, result in declared.items():
            if result and result.pooling and result.pooling.method == method:
                yield (PairedPool if pair else Pool)(cohort, ending, result)


def _request(settings: Settings) -> dict[str, Any]:
    selection = settings.selection
    options = {
        "Covariates": settings.covariates,
        "Permutations": settings.permutations,
        "FDR": settings.fdr,
        "ClusterP": settings.cluster_p,
        "EdgeClusterP": settings.edge_cluster_p,
        "Participants": selection.participants,
        "Sessions": selection.sessions,
        "FilterFile": selection.filter_file and selection.filter_file.name,
    }
    return {"Settings": options, "RandomSeed": settings.random_seed}


def _log_plan(settings: Settings, cohorts: Sequence[Cohort]) -> None:
    for cohort in cohorts:
        n_subjects = len({member.subject for member in cohort.members})
        _logger.info("%s: %d runs of %d subjects", cohort.name, len(cohort.members), n_subjects)
        for pool in _find_pools(cohort):
            _logger.info("  %s: %d runs", pool.ending, len(pool.members))
    for group in earlier_results(settings):
        _logger.info("Would replace the %d earlier results %s.", len(group.files), group.name)
