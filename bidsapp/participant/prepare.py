"""Everything about a run that all its analyses share, short of the voxels."""

import hashlib
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from bidsapp.core.arrays import Bools, Floats
from bidsapp.core.errors import TooLittleDataError
from bidsapp.core.names import join_entities
from bidsapp.core.settings import Settings
from bidsapp.derivatives.names import source_entities
from bidsapp.inputs.atlases import pick_regions
from bidsapp.inputs.bids.runs import Run, Timing
from bidsapp.inputs.bids.timing import load_timing
from bidsapp.inputs.steady_state import unsteady_start
from bidsapp.inputs.tables.confounds import Confounds, load_confounds
from bidsapp.inputs.tables.events import load_events
from bidsapp.inputs.tables.series import RegionalSeries, load_series
from bidsapp.signals.cleaning import cosine_drifts, nuisance_basis
from bidsapp.signals.design import Design, build_design
from bidsapp.signals.events import Events

MIN_DEGREES_OF_FREEDOM = 20
MIN_KEPT_SHARE = 1 / 3
_NOTABLE_KEPT_SHARE = 0.75
_NOTABLE_FILTERED_SHARE = 0.5


@dataclass(frozen=True)
class PreparedRun:
    """A run with its timing, cleaning model and designs.

    Attributes
    ----------
    times, sample_mask
        Each stored volume's time in seconds, and whether it is kept.
    drifts
        The high-pass cosines, (volumes, drifts), without the constant.
    series
        The input, if it is a table of regional series.
    designs
        By contrast name; empty without events. One with a `reason` cannot be tested.
    """

    run: Run
    settings: Settings
    timing: Timing
    times: Floats
    sample_mask: Bools
    drifts: Floats
    confounds: Confounds
    series: RegionalSeries | None
    events: Events | None
    designs: Mapping[str, Design]
    warnings: tuple[str, ...]

    @cached_property
    def nuisance(self) -> Floats:
        """What cleaning removes, (volumes, columns): a constant, the drifts and the confounds."""
        return np.column_stack([np.ones(len(self.times)), self.drifts, self.confounds.regressors])

    @cached_property
    def basis(self) -> Floats:
        """An orthonormal basis of `nuisance`, (kept volumes, rank)."""
        return nuisance_basis(self.nuisance, self.sample_mask)

    @property
    def degrees_of_freedom(self) -> int:
        """Kept volumes less the rank of what cleaning removes."""
        return len(self.basis) - self.basis.shape[1]

    def seed(self, purpose: str) -> int:
        """Return a seed that depends on `--random-seed`, the run's name and `purpose` alone."""
        name = join_entities(source_entities(self.run.entities))
        digest = hashlib.sha256(f"{self.settings.random_seed}/{name}/{purpose}".encode()).digest()
        return int.from_bytes(digest[:7], "big")


def prepare(run: Run, settings: Settings) -> PreparedRun:
    """Read a run's small files and decide which volumes to keep and what to remove."""
    timing = load_timing(run)
    times = timing.start_time + timing.t_r * np.arange(timing.n_volumes)
    confounds = load_confounds(
        run,
        timing.n_volumes,
        denoise=("none",) if run.denoised and settings.denoise == ("auto",) else settings.denoise,
        fd_threshold=settings.fd_threshold,
        dummy_scans=settings.dummy_scans,
        high_pass=settings.high_pass,
    )
    events, event_warnings = load_events(
        run,
        timing,
        condition_column=settings.condition_column,
        contrasts=settings.contrasts,
        parametric=settings.parametric,
    )
    warnings = [*run.warnings, *timing.warnings, *confounds.warnings, *event_warnings]

    sample_mask = confounds.sample_mask
    series = load_series(run) if run.kind == "series" else None
    if series:
        chosen = pick_regions(series.names, settings.rois, source=str(run.path))
        values = series.values[:, list(chosen)]
        sample_mask = sample_mask & _complete_volumes(values)
        warnings += series.warnings + unsteady_start(values, sample_mask)
        for clock in series.clocks:
            warnings += clock.compare(timing.t_r, timing.start_time)
    warnings += _warn_of_few_volumes(sample_mask)

    designs = {}
    for contrast in settings.contrasts if events else ():
        assert events
        design = designs[contrast.name] = build_design(events, contrast, times, t_r=timing.t_r)
        warnings += (f"Contrast {contrast.name}: {text}" for text in design.warnings)
        if design.reason:
            warnings.append(f"Contrast {contrast.name} is not tested. {design.reason}")
    if not events and (settings.parametric or any(contrast.on for contrast in settings.contrasts)):
        warnings.append("The run has no events, so no contrast is tested.")

    drifts = cosine_drifts(len(times), t_r=timing.t_r, high_pass=settings.high_pass)
    warnings += _filtered_designs(designs, drifts)
    prepared = PreparedRun(
        run=run,
        settings=settings,
        timing=timing,
        times=times,
        sample_mask=sample_mask,
        drifts=drifts,
        confounds=confounds,
        series=series,
        events=events,
        designs=designs,
        warnings=tuple(dict.fromkeys(warnings)),
    )
    _require_enough_data(prepared)
    return prepared


def censor_volumes(run: PreparedRun, volumes: Sequence[int]) -> PreparedRun:
    """Return the run without these volumes too, which its image turned out to lack."""
    sample_mask = run.sample_mask.copy()
    sample_mask[list(volumes)] = False
    warnings = [text for text in run.warnings if text not in _warn_of_few_volumes(run.sample_mask)]
    warnings += _warn_of_few_volumes(sample_mask)
    run = replace(run, sample_mask=sample_mask, warnings=tuple(warnings))
    _require_enough_data(run)
    return run


def _warn_of_few_volumes(kept: Bools) -> list[str]:
    few = kept.mean() < _NOTABLE_KEPT_SHARE
    return [f"Only {kept.sum()} of {len(kept)} volumes are kept."] if few else []


def _complete_volumes(values: Floats) -> Bools:
    """Mark volumes with a value in every region, ignoring regions that are mostly missing."""
    present = np.isfinite(values)
    counts = present.sum(axis=0)
    return np.asarray(present[:, counts >= 0.75 * counts.max()].all(axis=1))


def _filtered_designs(designs: Mapping[str, Design], drifts: Floats) -> Iterator[str]:
    """Warn of contrasts so slow that the high-pass takes their response for drift."""
    for name, design in designs.items():
        if not design.reason:
            course = design.on.astype(float) - design.off
            share = np.square(drifts.T @ course).sum() / (len(course) * course.var())
            if share > _NOTABLE_FILTERED_SHARE:
                yield (
                    f"The high-pass filter removes {share:.0%} of the variance of contrast {name}, "
                    "so its response is mostly missing from the series and the activity maps. "
                    "Set --high-pass below one cycle of the design."
                )


def _require_enough_data(run: PreparedRun) -> None:
    kept, stored = int(run.sample_mask.sum()), len(run.times)
    if kept < stored and kept < max(MIN_KEPT_SHARE * stored, MIN_DEGREES_OF_FREEDOM):
        raise TooLittleDataError(
            f"{run.run.path}: only {kept} of {stored} volumes are left after censoring, and a "
            f"third, at least {MIN_DEGREES_OF_FREEDOM}, must be. Leave the run out, or relax "
            "--fd-threshold or --dummy-scans."
        )
    if run.degrees_of_freedom < MIN_DEGREES_OF_FREEDOM:
        raise TooLittleDataError(
            f"{run.run.path}: {kept} volumes less {run.basis.shape[1]} nuisance regressors leave "
            f"too few degrees of freedom; {MIN_DEGREES_OF_FREEDOM} are needed. Leave the run "
            "out, or use a lighter --denoise or a lower --high-pass."
        )
