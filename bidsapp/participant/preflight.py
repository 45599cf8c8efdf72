"""What is settled before any run starts: the runs, the options that none could meet, the cost."""

import contextlib
import logging
import os
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path

from bidsapp.core.errors import BoldynError, UsageError
from bidsapp.core.names import join_entities
from bidsapp.core.settings import ACTIVITY_ATLAS, Settings
from bidsapp.core.text import abridge, printable
from bidsapp.derivatives.names import source_entities
from bidsapp.derivatives.store import StoredRun, stored_runs, stored_subjects
from bidsapp.inputs.atlases import check_atlas, label_atlases, pick_regions
from bidsapp.inputs.bids.discovery import find_runs
from bidsapp.inputs.bids.runs import Discovery, Run
from bidsapp.inputs.bids.timing import load_timing
from bidsapp.inputs.tables.confounds import parse_denoise
from bidsapp.inputs.tables.events import is_placeholder, load_events
from bidsapp.inputs.tables.reader import read_table
from bidsapp.inputs.tables.series import load_series, series_label
from bidsapp.participant import plan
from bidsapp.participant.parts import list_regional_steps
from bidsapp.participant.raw import name_space, needs_preprocessing
from bidsapp.signals.events import BASELINE_CONDITIONS

_NOTABLE_SECONDS = 600
_logger = logging.getLogger("boldyn")


def select_runs(settings: Settings) -> Discovery:
    """Find the runs, and refuse now what would fail for every one of them."""
    parse_denoise(settings.denoise)
    if settings.balloon_model:
        from bidsapp.inputs.tables.balloon_model import read_model_file

        read_model_file(settings.balloon_model)
    if settings.activity_priors:
        from bidsapp.participant.steps.activity import level_model

        level_model(settings)
    discovery = find_runs(settings.bids_dir, settings.selection)
    for note in discovery.notes:
        _logger.info("%s", note)
    for warning in discovery.warnings:
        _logger.warning("%s", warning)
    runs = _with_atlases(tuple(name_space(run, settings) for run in discovery.runs), settings)
    _check_conditions(runs, settings)
    _check_parametric(runs, settings)
    _note_unused_options(runs, settings)
    if "connectivity" in settings.analyses:
        _announce_cost(runs, settings)
    return replace(discovery, runs=runs)


def _with_atlases(runs: tuple[Run, ...], settings: Settings) -> tuple[Run, ...]:
    """Check --atlas; among tables of regional series it picks those of the named atlases."""
    specs = [spec for spec in settings.atlases if spec != ACTIVITY_ATLAS]
    labels = [label.lower() for label in label_atlases(specs).values()]
    if len({*labels, ACTIVITY_ATLAS}) <= len(labels):
        raise UsageError(
            f"Each --atlas needs its own label, other than `{ACTIVITY_ATLAS}`, and these have "
            f"{', '.join(labels)}. Name each file atlas-<label>_…"
        )
    if any(run.kind != "series" for run in runs):
        for atlas in filter(None, map(check_atlas, specs)):
            pick_regions(atlas.names, settings.rois, source=f"The atlas {atlas.source}")
        return runs
    if not list_regional_steps(settings, has_events=any(run.events for run in runs)):
        raise UsageError(
            f"{settings.bids_dir} holds regional series, and activity needs images or events. "
            "Choose `connectivity` or `balloon` as --analyses."
        )
    held = sorted({series_label(run) for run in runs})
    if len(specs) < len(settings.atlases) or set(labels) - {label.lower() for label in held}:
        raise UsageError(
            f"{settings.bids_dir} holds regional series, so --atlas can only pick among their "
            f"atlases: {', '.join(held)}. Leave it out to take all."
        )
    return tuple(run for run in runs if not labels or series_label(run).lower() in labels)


def _check_conditions(runs: Sequence[Run], settings: Settings) -> None:
    """Refuse a contrast with a condition that no run has, which is most likely misspelt."""
    wanted = {name for contrast in settings.contrasts for name in contrast.on + contrast.off}
    found: set[str] = set()
    for run in _then_other_subjects(runs, settings) if wanted else ():
        try:
            timing = load_timing(run)
            events, _ = load_events(
                run,
                timing,
                condition_column=settings.condition_column,
                contrasts=settings.contrasts,
            )
        except BoldynError:  # the run will fail by itself, and may be the one with the condition
            return
        found.update(events.conditions if events else ())
        if wanted <= found:
            return
    if missing := sorted(wanted - found):
        held = f"They have {', '.join(sorted(found))}" if found else "They have no events"
        remedy = f"Check the spelling against {settings.condition_column or 'trial_type'}."
        if BASELINE_CONDITIONS & {name.lower() for name in missing}:
            remedy = "To compare with the time without events, leave out the part from the colon."
        raise UsageError(
            f"--contrast names {', '.join(missing)}, which no events.tsv has. {held}. {remedy}"
        )


def _check_parametric(runs: Sequence[Run], settings: Settings) -> None:
    """Refuse a --parametric column that no run's events have."""
    missing, held = list(settings.parametric), dict[str, None]()
    for run in _then_other_subjects(runs, settings) if missing else ():
        if run.events and not is_placeholder(run.events):
            try:
                table = read_table(run.events)
            except BoldynError:  # the run will fail by itself
                return
            held |= dict.fromkeys(table.columns)
            if not (missing := [column for column in missing if not table.has(column)]):
                return
    if missing:
        others = f"They have {abridge(list(held))}" if held else "There are no events"
        raise UsageError(
            f"--parametric names {', '.join(missing)}, which is a column of no events.tsv. "
            f"{others}. Check the spelling."
        )


def _then_other_subjects(runs: Sequence[Run], settings: Settings) -> Iterator[Run]:
    """Go on past the selection: a cluster job's subject or task may lack what the others have."""
    yield from runs
    everyone = replace(settings.selection, participants=(), sessions=(), tasks=())
    if everyone != settings.selection:
        with contextlib.suppress(BoldynError):
            yield from find_runs(settings.bids_dir, everyone).runs


def _note_unused_options(runs: Sequence[Run], settings: Settings) -> None:
    has_images = any(run.kind != "series" for run in runs)
    maps_activity = "activity" in settings.analyses or ACTIVITY_ATLAS in settings.atlases
    if "activity" in settings.analyses and not has_images:
        _logger.info("The input is regional series, so no activity is mapped.")
    if settings.smoothing_fwhm and not (has_images and maps_activity):
        _logger.warning("--smoothing-fwhm applies to activity maps only; regions stay unsmoothed.")
    if settings.preprocess and not any(needs_preprocessing(run, settings) for run in runs):
        _logger.warning(
            "--preprocess is not used, as the input is already preprocessed. To start from raw "
            "images all the same, add --space raw."
        )
    for flag in settings.list_ignored():
        _logger.warning("%s applies to the group level only; give it there.", flag)


def note_leftovers(runs: Sequence[Run], settings: Settings, links: Mapping[Path, str]) -> None:
    """Warn of stored results whose input has since been removed or renamed."""
    current = {join_entities(source_entities(run.entities)) for run in runs}
    roots = {name: root for root, name in links.items()}
    left: list[str] = []
    for subject in settings.selection.participants or stored_subjects(settings.output_dir):
        # Another job may be replacing these files, and the group level reports damaged ones.
        with contextlib.suppress(BoldynError):
            others = (r for r in stored_runs(settings.output_dir, subject) if r.name not in current)
            left += [run.name for run in others if _has_lost_input(run, roots)]
    if left:
        _logger.warning(
            "%s holds results of runs that are no longer in the input: %s. The group level still "
            "pools them; delete their files to leave them out.",
            settings.output_dir,
            abridge(left),
        )


def _has_lost_input(run: StoredRun, roots: Mapping[str, Path]) -> bool:
    volumes = run.get("volumes")
    if not volumes:
        return False
    _, dataset, path = volumes.sidecar["Sources"][0].split(":", 2)
    return dataset in roots and not os.path.lexists(roots[dataset] / path)


def _announce_cost(runs: Sequence[Run], settings: Settings) -> None:
    """Say so if connectivity will take long, judging by the first run of each task and atlas."""
    kinds = [(run.entities.get("task"), plan.run_entities(run).get("atlas")) for run in runs]
    total = longest = 0.0
    for kind, count in Counter(kinds).items():
        with contextlib.suppress(BoldynError):  # the run will fail by itself
            seconds = _seconds(runs[kinds.index(kind)], settings)
            total, longest = total + count * seconds, max(longest, seconds)
    total = max(total / settings.nprocs, longest)
    if total > _NOTABLE_SECONDS:
        _logger.warning(
            "Connectivity will take about %s a run%s. --estimator kalman, fewer regions, "
            "--particles, --repetitions or --permutations make it quicker.",
            _duration(longest),
            "" if settings.scheduler else f", {_duration(total)} in all",
        )


def _seconds(run: Run, settings: Settings) -> float:
    from bidsapp.connectivity.estimators.cost import expected_seconds

    n_volumes = load_timing(run).n_volumes
    if run.kind == "series":
        sizes = [len(load_series(run).names)]
    else:
        sizes = [len(s.atlas.names) for s in plan.region_sources(run, settings) if s.atlas]
    return (1 + (settings.permutations or 0)) * sum(
        expected_seconds(
            n_volumes,
            len(settings.rois) or size,
            estimator=settings.estimator,
            n_particles=settings.particles,
            n_repetitions=settings.repetitions,
            n_threads=settings.omp_nthreads,
        )
        for size in sizes
    )


def _duration(seconds: float) -> str:
    """Round a time to the unit that suits it.

    >>> _duration(3 * 3600.0), _duration(400)
    ('3 hours', '7 minutes')
    """
    for unit, size in (("hours", 3600), ("minutes", 60)):
        if seconds >= 2 * size:
            return f"{seconds / size:.0f} {unit}"
    return f"{seconds:.0f} seconds"


def print_runs(discovery: Discovery, settings: Settings) -> None:
    """Print each run with the files paired to it, for --dry-run."""

    def shown(path: Path | None) -> str:
        inside = path and path.is_relative_to(settings.bids_dir)
        return str(path.relative_to(settings.bids_dir) if path and inside else path or "none")

    for run in discovery.runs:
        paths = {run.kind: run.path, "events": run.events}
        others = {"confounds": run.confounds, "mask": run.mask}
        if run.kind != "series":
            paths |= others
        others |= {"right": run.other_hemisphere, "censoring": run.outliers, "motion": run.motion}
        paths |= {role: path for role, path in others.items() if path}
        lines = [f"{role:<10} {shown(path)}" for role, path in paths.items()]
        lines += [f"{'sidecar':<10} {shown(path)}" for path in run.sidecars]
        lines += [f"{'warning':<10} {warning}" for warning in run.warnings]
        print(printable("\n  ".join([join_entities(plan.run_entities(run)), *lines])))
    print(f"Runs: {len(discovery.runs)}. Nothing was written.")
