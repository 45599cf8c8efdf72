"""The test of one run's task responses: maps with their clusters, and a table of regions."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from bidsapp.activity import ResponseTest, fit_response, learn_delay
from bidsapp.activity.clusters import label_touching, rank_clusters
from bidsapp.activity.task.delay import LONGEST_DELAY
from bidsapp.core.arrays import Bools, Floats, Ints
from bidsapp.core.contrast import Contrast, label_column
from bidsapp.derivatives.schema import response as schema
from bidsapp.derivatives.writer import Writer
from bidsapp.inputs.images.grids import Grid, VolumeGrid, Voxels
from bidsapp.participant.prepare import PreparedRun
from bidsapp.participant.regions import Regions
from bidsapp.participant.steps.activity import write_map
from bidsapp.signals import TaskModel, build_task_model
from bidsapp.stats.fdr import benjamini_hochberg, find_either

# Healthy responses peak within about 2 s of the standard one.
_SUSPICIOUS_DELAY = 3.0


def find_delay(run: PreparedRun, series: Floats) -> float:
    """Return the delay of the responses in (volumes, series)."""
    sample = _build_model(run).sample
    return learn_delay(
        series, sample, sample_mask=run.sample_mask, confounds=run.nuisance, t_r=run.timing.t_r
    )


def write_maps(run: PreparedRun, voxels: Voxels, delay: float | None, out: Writer) -> None:
    """Stage each contrast's maps, its mask and its clusters."""
    if delay is None:  # the events file has no usable event
        return
    grid, fdr = voxels.grid, run.settings.fdr
    for name, test, joint, facts, units in _test(run, voxels.data, delay, out):
        active = benjamini_hochberg(find_either(test.z, joint)) <= fdr
        out.table(schema.CLUSTERS.at(contrast=name), _list_clusters(grid, test, active), facts)
        if test.reason:
            continue
        maps = (
            (schema.EFFECT, test.effect, units),
            (schema.VARIANCE, test.variance, f"{units}, squared"),
            (schema.Z, test.z, schema.Z.units),
        )
        for result, values, own in maps:
            write_map(out, grid, result.at(contrast=name), values, {**facts, "Units": own})
        if joint is not None:
            write_map(out, grid, schema.JOINT.at(contrast=name), joint, facts)
        counts: schema.Thresholded = {
            **facts,
            "Type": "ROI",
            "FDR": fdr,
            "AnyCondition": joint is not None,
            "AnalysedVoxels": int(np.isfinite(test.z).sum()),
            "ActiveVoxels": int(active.sum()),
        }
        write_map(out, grid, schema.ACTIVE.at(contrast=name), active, counts)


def write_nodes(run: PreparedRun, delay: float | None, regions: Regions, out: Writer) -> None:
    """Stage each contrast's table. Without a `delay` from voxels, the regions give it."""
    if not run.events:
        return
    series = np.where(regions.usable, regions.raw, np.nan)
    delay = find_delay(run, series) if delay is None else delay
    for name, test, _, facts, units in _test(run, series, delay, out):
        columns: dict[str, Any] = {"node": regions.nodes, "effect": test.effect}
        columns |= {"se": np.sqrt(test.variance), "p": test.p, "q": test.q}
        file = schema.NODES.at(atlas=regions.label, contrast=name)
        out.table(file, columns, {**facts, "Units": units})


def _build_model(run: PreparedRun) -> TaskModel:
    assert run.events
    return build_task_model(
        run.events,
        run.settings.contrasts,
        run.times,
        parametric=run.settings.parametric,
        sample_mask=run.sample_mask,
    )


def _test(
    run: PreparedRun, series: Floats, delay: float, out: Writer
) -> Iterator[tuple[str, ResponseTest, Floats | None, schema.Tested, str]]:
    """Yield each contrast's name, test, joint z, sidecar keys and units, and stage the warnings."""
    model = _build_model(run)
    fit = fit_response(
        series,
        model.sample(delay),
        model.weights,
        joint=model.each_condition,
        sample_mask=run.sample_mask,
        confounds=run.nuisance,
        t_r=run.timing.t_r,
        n_threads=run.settings.omp_nthreads,
    )
    out.warn(*model.warnings, *fit.warnings, *_warn_of_delay(delay))
    unknown = np.full(series.shape[1], np.nan)
    slopes = {label_column(column): column for column in run.settings.parametric}
    for contrast in (*run.settings.contrasts, *map(Contrast, slopes)):
        name = contrast.name
        test = fit.tests.get(name) or ResponseTest(unknown, unknown, unknown, model.reasons[name])
        design = run.designs.get(name)
        if test.reason and not (design and design.reason == test.reason):
            out.warn(f"The response to contrast {name} is not tested. {test.reason}")
        weights = zip(model.columns, model.weights.get(name, ()), strict=False)
        facts: schema.Tested = {
            "OnConditions": design.on_conditions if design else (),
            "OffConditions": design.off_conditions if design else (),
            "OffIncludesBaseline": bool(design and design.off_is_baseline),
            "ParametricColumn": slopes.get(name),
            "Weights": {column: round(float(w), 6) for column, w in weights if abs(w) > 1e-6},
            "ResponseDelay": delay,
            "ResidualDegreesOfFreedom": fit.degrees_of_freedom,
            "Reason": test.reason,
        }
        units = schema.PERCENT if fit.in_percent else schema.INPUT_UNITS
        units += f" per unit of {slopes[name]}" if name in slopes else ""
        asks_all = not (contrast.on or contrast.off or name in slopes or test.reason)
        yield name, test, fit.joint if asks_all else None, facts, units


def _warn_of_delay(delay: float) -> Iterator[str]:
    if abs(delay) >= _SUSPICIOUS_DELAY:
        size = f"{'at least ' * (abs(delay) == LONGEST_DELAY)}{abs(delay):g} s"
        yield (
            f"Responses come {size} {'later' if delay > 0 else 'earlier'} than expected, so the "
            "events may be mistimed, as when dummy scans are dropped from the images but not from "
            "the onsets. The test of responses allows for this delay; other results do not."
        )


def _list_clusters(grid: Grid, test: ResponseTest, active: Bools) -> dict[str, Any]:
    """Return the columns of the table of clusters."""
    from nibabel.affines import apply_affine

    names, vertices = np.full(grid.n_voxels, None), np.full(grid.n_voxels, -1)
    structures: Ints = np.zeros(grid.n_voxels, np.intp)
    if isinstance(grid, VolumeGrid):
        indices, affine = grid.indices, grid.affine
    else:
        models = grid.brain_models[grid.positions]
        names, vertices, indices = models.name, models.vertex, models.voxel
        affine = np.eye(4) if models.affine is None else models.affine
        structures = np.unique(names, return_inverse=True)[1]
    in_volume = vertices < 0
    touching = np.zeros(grid.n_voxels, np.intp)
    for side in (test.z > 0, test.z < 0):
        touching += label_touching(active & in_volume & side, indices)
    keys = np.column_stack([touching, structures, test.z > 0])[active]
    members = np.unique(keys, axis=0, return_inverse=True)[1].ravel()
    clusters = rank_clusters(active, members, np.abs(test.z))
    peaks = clusters.peaks
    known = np.where(in_volume[peaks], 1, np.nan)
    return {
        "cluster": np.arange(1, peaks.size + 1),
        "n_voxels": clusters.sizes,
        "volume_mm3": known * clusters.sizes * abs(np.linalg.det(affine[:3, :3])),
        "peak_z": test.z[peaks],
        "peak_effect": test.effect[peaks],
        **dict(zip("xyz", known * apply_affine(affine, indices[peaks]).T, strict=True)),
        "structure": [name and name.removeprefix("CIFTI_STRUCTURE_") for name in names[peaks]],
        "vertex": [None if vertex < 0 else int(vertex) for vertex in vertices[peaks]],
    }
