"""Regional series of one atlas: the cleaned series, the table of nodes and their voxels."""

from collections.abc import Sequence

import numpy as np

from bidsapp.core.arrays import Floats
from bidsapp.core.errors import DataError
from bidsapp.derivatives.schema import run as schema
from bidsapp.derivatives.writer import Writer
from bidsapp.inputs.atlases import Atlas, Parcellation, pick_regions
from bidsapp.inputs.images.grids import Grid, Voxels
from bidsapp.inputs.tables.series import RegionalSeries
from bidsapp.participant.prepare import PreparedRun
from bidsapp.participant.regions import Regions
from bidsapp.signals.cleaning import clean
from bidsapp.signals.regions import regional_means


def chosen_nodes(run: PreparedRun, atlas: Atlas | None) -> list[str]:
    """Return the names of the regions to analyse: those of `atlas`, or of the input table."""
    if atlas:
        names, source = atlas.names, f"The atlas {atlas.source}"
    else:
        assert run.series
        names, source = run.series.names, str(run.run.path)
    return [names[place] for place in pick_regions(names, run.settings.rois, source=source)]


def write_from_voxels(
    run: PreparedRun, voxels: Voxels, parcellation: Parcellation, label: str, out: Writer
) -> Regions:
    """Average each region's voxels, and stage the result."""
    out.warn(*voxels.warnings, *parcellation.warnings)
    raw = regional_means(voxels.data, parcellation.members)
    regions = _cleaned(run, label, parcellation.names, raw, out)
    counts = [len(members) for members in parcellation.members]
    geometry = np.column_stack([parcellation.coverage, counts, parcellation.centres])
    _write(run, regions, parcellation.indices, geometry, out)
    _write_labels(voxels.grid, parcellation, label, out)
    return regions


def _write_labels(grid: Grid, parcellation: Parcellation, label: str, out: Writer) -> None:
    numbers = range(1, len(parcellation.names) + 1)
    labels = np.zeros(grid.n_voxels, np.int16)
    for number, members in zip(numbers, parcellation.members, strict=True):
        labels[members] = number
    out.image(schema.LABEL_IMAGE.at(atlas=label), grid.to_image(labels, dtype=np.int16), {})
    names = {"index": numbers, "name": parcellation.names}
    out.table(schema.LABEL_TABLE.at(atlas=label), names, {})


def write_from_table(run: PreparedRun, series: RegionalSeries, label: str, out: Writer) -> Regions:
    """Take the regions from the input table, and stage the result."""
    names = chosen_nodes(run, None)
    columns = [series.names.index(name) for name in names]
    regions = _cleaned(run, label, names, series.values[:, columns], out)
    _write(run, regions, [column + 1 for column in columns], np.full((len(names), 5), np.nan), out)
    return regions


def _cleaned(
    run: PreparedRun, label: str, nodes: Sequence[str], raw: Floats, out: Writer
) -> Regions:
    cleaned = clean(raw, run.basis, run.sample_mask)
    usable = np.asarray(np.isfinite(cleaned[run.sample_mask]).all(axis=0))
    has_data = np.isfinite(raw).any(axis=0)
    if flat := [node for node, lost in zip(nodes, has_data & ~usable, strict=True) if lost]:
        out.warn(f"These regions are constant or have too many gaps, so n/a: {', '.join(flat)}.")
    if not usable.any():
        raise DataError(
            f"{run.run.path}: no region of the atlas {label} has a varying signal. "
            "Check the file, its mask and the atlas."
        )
    return Regions(label, tuple(nodes), raw, cleaned, usable)


def _write(
    run: PreparedRun, regions: Regions, indices: Sequence[int], geometry: Floats, out: Writer
) -> None:
    """Stage both tables; `geometry` holds each region's coverage, voxel count and centre."""
    coverage, n_voxels, x, y, z = geometry.T
    out.table(
        schema.NODES.at(atlas=regions.label),
        {
            "matrix_index": range(len(regions.nodes)),
            "name": regions.nodes,
            "node_index": indices,
            "coverage": coverage,
            "n_voxels": n_voxels,
            "usable": regions.usable,
            "x": x,
            "y": y,
            "z": z,
        },
        {},
    )
    out.table(
        schema.SERIES.at(atlas=regions.label),
        dict(zip(regions.nodes, regions.cleaned.T, strict=True)),
        {"SamplingFrequency": 1 / run.timing.t_r},
    )
