"""Activity maps of one run, their files, and the regions of `--atlas activity`."""

from dataclasses import dataclass, fields, replace
from typing import Any, cast

import numpy as np

from bidsapp.activity import (
    ActivityFit,
    Clusters,
    LevelModel,
    apply_spatial_prior,
    find_clusters,
    fit_activity,
    measure_response,
    smooth_level,
)
from bidsapp.activity.clusters import MIN_REGION_VOXELS, regions_by_correlation, regions_in_volume
from bidsapp.activity.fit import Threshold
from bidsapp.core.arrays import Bools, Floats
from bidsapp.core.errors import DataError, UnusableValueError, UsageError
from bidsapp.core.settings import Settings
from bidsapp.derivatives.schema import activity as schema
from bidsapp.derivatives.schema.model import Named
from bidsapp.derivatives.writer import Metadata, Writer
from bidsapp.inputs.atlases import Parcellation
from bidsapp.inputs.images.grids import Grid, VolumeGrid, Voxels
from bidsapp.participant.prepare import PreparedRun
from bidsapp.signals.design import Design
from bidsapp.signals.events import BASELINE_CONDITIONS, Events


@dataclass(frozen=True)
class ActivityMaps:
    """A run's fit, and its clusters unless it is on a surface."""

    fit: ActivityFit
    clusters: Clusters | None


def level_model(settings: Settings) -> LevelModel:
    """Return the model that `--activity-prior` asks for."""
    keys = [field.name for field in fields(LevelModel)]
    priors = dict(settings.activity_priors)
    if unknown := sorted(set(priors) - set(keys)):
        raise UsageError(
            f"--activity-prior does not know {', '.join(unknown)}. Its keys are {', '.join(keys)}."
        )
    try:
        return LevelModel(**priors)
    except UnusableValueError as error:
        raise UsageError(f"--activity-prior: {error}") from error


def analyse_activity(run: PreparedRun, voxels: Voxels) -> ActivityMaps:
    """Fit every voxel and find the clusters."""
    settings = run.settings
    fit = fit_activity(
        voxels.data,
        sample_mask=run.sample_mask,
        confounds=run.nuisance,
        model=level_model(settings),
        threshold=cast("Threshold", settings.activity_threshold),
        snr_threshold=settings.snr_threshold,
        fdr=settings.fdr,
        n_threads=settings.omp_nthreads,
    )
    grid = voxels.grid
    if settings.spatial_prior and isinstance(grid, VolumeGrid) and fit.null:
        fit = apply_spatial_prior(fit, grid.indices)
    elif settings.spatial_prior:
        unused = "The spatial prior was not used: it needs a volume and the empirical threshold."
        fit = replace(fit, warnings=(*fit.warnings, unused))
    clusters = find_clusters(fit, grid.indices) if isinstance(grid, VolumeGrid) else None
    return ActivityMaps(fit, clusters)


def write_activity(run: PreparedRun, voxels: Voxels, maps: ActivityMaps, out: Writer) -> None:
    """Stage the maps, the masks, the table of clusters and the measures of the response."""
    fit, grid = maps.fit, voxels.grid
    out.warn(*fit.warnings)
    if fit.n_constant:
        out.warn(
            f"{fit.n_constant:,} voxels held nothing but drift or confounds and were left out."
        )
    _write_posterior(grid, fit, out)
    _write_masks(voxels, fit, out)
    if maps.clusters and isinstance(grid, VolumeGrid):
        _write_clusters(grid, fit, maps.clusters, out)
    for name, design in run.designs.items():
        if run.events and not design.reason:
            _write_response(run, run.events, voxels, fit, name, design, out)
    if run.settings.save_level:
        level = smooth_level(voxels.data, fit, n_threads=run.settings.omp_nthreads)
        level[:, ~fit.valid] = 0
        image = grid.to_image(level, t_r=run.timing.t_r)
        out.image(schema.LEVEL.at(), image, {"SkullStripped": True})


def activity_regions(
    run: PreparedRun, voxels: Voxels, maps: ActivityMaps, out: Writer
) -> Parcellation:
    """Make the strongest clusters into regions."""
    fit, grid = maps.fit, voxels.grid
    if isinstance(grid, VolumeGrid):
        assert maps.clusters
        size = float(np.linalg.norm(grid.affine[:3, :3], axis=0).max())
        members, n_clusters = regions_in_volume(fit, maps.clusters, grid.coordinates, size)
        if len(members) < 2:  # the mask has no room for a second ball
            one_structure = np.zeros(grid.n_voxels, np.intp)
            members, n_clusters = regions_by_correlation(voxels.data, fit, one_structure)
    else:
        structures = np.unique(grid.brain_models.name, return_inverse=True)[1][grid.positions]
        members, n_clusters = regions_by_correlation(voxels.data, fit, structures)
    if len(members) < 2:
        raise DataError(
            f"{run.run.path}: its {fit.valid.sum()} usable voxels leave no room for two separate "
            "regions of activity. Give a label image with --atlas, or use --analyses activity."
        )
    out.warn(*fit.warnings)
    if n_clusters < len(members):
        out.warn(
            f"Fewer than two clusters of {MIN_REGION_VOXELS} or more voxels are active, so the "
            "regions named peak were placed on the strongest voxels instead. They may hold only "
            "noise; consider giving an --atlas."
        )

    numbers = range(1, len(members) + 1)
    names = [f"{'cluster' if number <= n_clusters else 'peak'}{number}" for number in numbers]
    return Parcellation.from_members(names, members, grid)


def write_map(
    out: Writer, grid: Grid, file: Named[Any], values: Floats | Bools, metadata: Metadata
) -> None:
    """Stage (voxels,) values as a map, or as a mask if they are booleans; NaN becomes 0."""
    dtype = np.uint8 if values.dtype == bool else np.float32
    out.image(file, grid.to_image(np.nan_to_num(values), dtype=dtype), metadata)


def _write_posterior(grid: Grid, fit: ActivityFit, out: Writer) -> None:
    shared: schema.Posterior = {
        "Model": _keys(fit.model),
        "EmpiricalNull": _keys(fit.null) if fit.null else None,
    }
    maps = {schema.SNR: fit.snr, schema.SNR_LOWER: fit.snr_lower, schema.SNR_UPPER: fit.snr_upper}
    if fit.null:
        maps[schema.Z] = fit.z
    for result, values in maps.items():
        write_map(out, grid, result.at(), values, shared)
    text = f"Posterior probability that {schema.RATIO} exceeds {fit.snr_threshold:g}."
    write_map(out, grid, schema.PROBABILITY.at(), fit.probability, {**shared, "Description": text})


def _keys(record: object) -> dict[str, Any]:
    """Return a dataclass's fields under sidecar keys."""
    return {name.title().replace("_", ""): value for name, value in vars(record).items()}


def _write_masks(voxels: Voxels, fit: ActivityFit, out: Writer) -> None:
    analysed: schema.Mask = {
        "Description": f"The analysed voxels: {voxels.mask_source}.",
        "Type": "Brain",
        "AnalysedVoxels": int(fit.valid.sum()),
        "NonFiniteVoxels": voxels.n_nonfinite + fit.n_not_finite,
        "ConstantVoxels": voxels.n_constant + fit.n_constant,
        "DarkVoxels": voxels.n_dark,
    }
    active: schema.ActiveMask = {
        **analysed,
        "Description": f"Voxels that pass the {fit.threshold} threshold.",
        "Type": "ROI",
        "Threshold": fit.threshold,
        "FDR": None if fit.threshold == "fixed" else fit.fdr,
        "ActiveVoxels": int(fit.active.sum()),
    }
    write_map(out, voxels.grid, schema.ACTIVE.at(), fit.active, active)
    write_map(out, voxels.grid, schema.ANALYSED.at(), fit.valid, analysed)


def _write_clusters(grid: VolumeGrid, fit: ActivityFit, clusters: Clusters, out: Writer) -> None:
    columns = {
        "cluster": np.arange(1, clusters.sizes.size + 1),
        "n_voxels": clusters.sizes,
        "volume_mm3": clusters.sizes * abs(np.linalg.det(grid.affine[:3, :3])),
        "peak_z": fit.z[clusters.peaks],
        "peak_snr": fit.snr[clusters.peaks],
        **dict(zip("xyz", grid.coordinates[clusters.peaks].T, strict=True)),
    }
    out.table(schema.CLUSTERS.at(), columns, {})


def _write_response(
    run: PreparedRun,
    events: Events,
    voxels: Voxels,
    fit: ActivityFit,
    name: str,
    design: Design,
    out: Writer,
) -> None:
    if not (design.on[run.sample_mask].any() and design.off[run.sample_mask].any()):
        out.warn(f"Contrast {name} has no activity maps: all its ON or OFF volumes are censored.")
        return
    is_on = np.isin(events.conditions, design.on_conditions)
    other = ~is_on & [
        condition.lower() not in BASELINE_CONDITIONS for condition in events.conditions
    ]
    onsets = events.onsets - run.times[0]
    response = measure_response(
        voxels.data,
        fit,
        on=design.on,
        off=design.off,
        onsets=onsets[is_on],
        durations=events.durations[is_on],
        t_r=run.timing.t_r,
        other_events=(onsets[other], events.durations[other]),
        n_threads=run.settings.omp_nthreads,
    )
    out.warn(*(f"Contrast {name}: {text}" for text in response.warnings))
    maps = {schema.AMPLITUDE: response.amplitude}
    if response.window:
        maps[schema.TIME_TO_PEAK] = response.time_to_peak * fit.active
        maps[schema.DURATION] = response.duration * fit.active
    metadata: schema.Response = {
        "OnConditions": design.on_conditions,
        "OffConditions": design.off_conditions,
        "ResponseWindow": response.window,
    }
    for result, values in maps.items():
        write_map(out, voxels.grid, result.at(contrast=name), values, metadata)
