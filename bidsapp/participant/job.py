"""One run from its inputs to its derivatives: the task that a worker gets."""

import shutil
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

import scipy.linalg  # noqa: F401 (loads SciPy's own BLAS, so that the thread limit reaches it)
from threadpoolctl import threadpool_limits

from bidsapp.core.names import join_entities
from bidsapp.core.outcome import Outcome
from bidsapp.core.settings import Settings
from bidsapp.derivatives.atomic import locked
from bidsapp.derivatives.dataset import bids_uri
from bidsapp.derivatives.names import source_entities
from bidsapp.derivatives.records import Record, record_path
from bidsapp.derivatives.writer import Writer
from bidsapp.inputs.bids.runs import Run
from bidsapp.participant import plan
from bidsapp.participant.analyses import Analyses
from bidsapp.participant.parts import REGIONS, RUN, import_step
from bidsapp.participant.prepare import prepare
from bidsapp.participant.raw import needs_preprocessing, open_preprocessed
from bidsapp.participant.resume import Part, commit_part, pending_parts
from bidsapp.participant.steps.overview import run_metadata


def analyse_run(run: Run, *, settings: Settings, links: Mapping[Path, str]) -> Outcome:
    """Bring one run's derivatives up to date. Whatever goes wrong is in the outcome.

    `links` names each input dataset, for the sidecars' sources.
    """
    threadpool_limits(1)
    if not needs_preprocessing(run, settings):
        settings = replace(settings, preprocess=None)
    outcome = Outcome(run.path.name)
    with outcome.catching():
        entities = plan.run_entities(run)
        outcome.name = join_entities(entities)
        path = record_path(settings.output_dir, entities)
        with locked(path):
            record = Record.read(path, or_empty=settings.overwrite)
            shutil.rmtree(record.staging, ignore_errors=True)
            try:
                _Job(run, settings, links, record, outcome).work()
            finally:
                shutil.rmtree(record.staging, ignore_errors=True)
    outcome.warnings = list(dict.fromkeys(outcome.warnings))
    outcome.failures = list({failure.message: failure for failure in outcome.failures}.values())
    return outcome


class _Job:
    """Computes and commits the parts that the record lacks; one that fails stops only its own."""

    def __init__(
        self,
        run: Run,
        settings: Settings,
        links: Mapping[Path, str],
        record: Record,
        outcome: Outcome,
    ) -> None:
        self.run, self.settings, self.record, self.outcome = run, settings, record, outcome
        self.sources = [bids_uri(path, links) for path in plan.input_files(run)]
        self.grid_source = self.sources[0]
        self.pending: list[Part] = []

    def work(self) -> None:
        with self.outcome.catching():
            atlases = plan.region_sources(self.run, self.settings)
            parts = plan.plan_parts(self.run, self.settings, atlases)
            self.pending = pending_parts(self.record, parts, overwrite=self.settings.overwrite)
            self.record.problems = {}
            self.record.save()
            if not self.pending:
                return
            run = self._preprocess(parts.pop(0)) if self.settings.preprocess else self.run
            analyses = Analyses(prepare(run, self.settings), atlases)
            analyses.check(self.pending)
            analyses.settle_volumes()
        if self.outcome.failures:
            self._note_failure(RUN)
            return

        # Finished regions are extracted again for a new fit, as their table is rounded.
        parents = {part.parent for part in self.pending}
        failed: set[str] = set()
        for part in parts:
            needed = part in self.pending or (part.kind == REGIONS and part.name in parents)
            if part.parent in failed or (needed and not self._compute(part, analyses)):
                failed.add(part.name)

    def _preprocess(self, part: Part) -> Run:
        """Bring the preprocessed files up to date, and return the run that they make."""
        if part in self.pending:
            with self._open_writer(part, {"Sources": self.sources[:1]}) as out:
                import_step("preprocess:preprocess_run")(self.run, self.settings, out)
                self._commit(part, out)
        run = open_preprocessed(self.run, self.record.folder)
        stored = [
            bids_uri(p, {self.settings.output_dir: ""}) for p in (run.path, run.confounds) if p
        ]
        self.sources, self.grid_source = self.sources + stored, stored[0]
        return run

    def _open_writer(self, part: Part, facts: Mapping[str, object]) -> Writer:
        common = {"Sources": self.sources, "Settings": part.settings, **facts}
        source = source_entities(self.run.entities)
        return Writer(self.record.folder, source, common, staging=self.record.staging)

    def _compute(self, part: Part, analyses: Analyses) -> bool:
        facts = run_metadata(analyses.run, self.grid_source)
        with self.outcome.catching(), self._open_writer(part, facts) as out:
            analyses.stage(part, out)
            if part in self.pending:
                self._commit(part, out)
            return True
        self._note_failure(part.name)
        return False

    def _commit(self, part: Part, out: Writer) -> None:
        report = self.settings.output_dir / f"sub-{self.run.entities['sub']}.html"
        report.unlink(missing_ok=True)  # it would describe results that are no longer there
        old_inputs = self.record.parts.get(part.name, {}).get("Inputs", part.inputs)
        written, removed = commit_part(self.record, part, out)
        self.outcome.written += written
        self.outcome.warnings += out.warnings
        if changed := sorted({name for name, _ in old_inputs.items() ^ part.inputs.items()}):
            self.outcome.warnings.append(
                f"The earlier results are replaced, as {', '.join(changed)} changed."
            )
        if lost := sorted(set(removed) - {other.name for other in self.pending}):
            self.outcome.warnings.append(
                f"Removed the results {', '.join(lost)}, which rested on other inputs or settings. "
                "Ask for them again if you need them."
            )

    def _note_failure(self, name: str) -> None:
        """Leave the reason for the report and the group level, unless older results stand."""
        if not self.record.parts.get(name, {}).get("Complete"):
            self.record.problems[name] = self.outcome.failures[-1].message
            self.record.save()
