"""What every analysis of a run shares: its volumes, its designs and its mean image."""

from typing import Any

import numpy as np

from bidsapp.core.arrays import Bools
from bidsapp.derivatives.schema import run as schema
from bidsapp.derivatives.schema.sidecars import Sides
from bidsapp.derivatives.writer import Writer
from bidsapp.inputs.images.grids import Voxels
from bidsapp.participant.prepare import PreparedRun
from bidsapp.signals.design import Design

_GRID_KEYS = {"res": "Resolution", "den": "Density"}


def run_metadata(run: PreparedRun, source: str) -> dict[str, Any]:
    """Return what each of the run's sidecars says of timing, cleaning and space."""
    displacement = run.confounds.framewise_displacement
    known = np.array([]) if displacement is None else displacement[np.isfinite(displacement)]
    metadata = {
        "RandomSeed": run.settings.random_seed,
        "RepetitionTime": run.timing.t_r,
        "StartTime": run.timing.start_time,
        "NumberOfVolumes": len(run.times),
        "NumberOfVolumesKept": run.sample_mask.sum(),
        "CensoredVolumes": np.flatnonzero(~run.sample_mask),
        "FramewiseDisplacementThreshold": run.confounds.fd_threshold,
        "DenoiseStrategy": run.confounds.strategy,
        "ConfoundColumns": run.confounds.columns,
        "NumberOfDriftRegressors": run.drifts.shape[1],
        "DegreesOfFreedom": run.degrees_of_freedom,
        "MeanFramewiseDisplacement": known.mean() if known.size else None,
        "Preprocessed": run.run.preprocessed,
    }
    if not run.series:
        metadata["SpatialReference"] = source
    for entity, key in _GRID_KEYS.items():
        if entity in run.run.entities:
            metadata[key] = run.timing.metadata.get(key, f"That of {source}")
    return metadata


def design_metadata(design: Design, sample_mask: Bools) -> Sides:
    """Describe a contrast as it stands in one run; only kept volumes count."""
    return {
        "OnConditions": design.on_conditions,
        "OffConditions": design.off_conditions,
        "OffIncludesBaseline": design.off_is_baseline,
        "NumberOfVolumesOn": design.on[sample_mask].sum(),
        "NumberOfVolumesOff": design.off[sample_mask].sum(),
        "Reason": design.reason,
    }


def write_overview(run: PreparedRun, voxels: Voxels | None, out: Writer) -> None:
    """Stage the table of volumes, each design, and the mean of an image."""
    atlas = run.series.atlas if run.series else None
    displacement = run.confounds.framewise_displacement
    if displacement is None:
        displacement = np.full(len(run.times), np.nan)
    columns = {"time": run.times, "kept": run.sample_mask, "framewise_displacement": displacement}
    out.table(schema.VOLUMES.at(atlas=atlas), columns, {})
    for name, design in run.designs.items():
        out.table(
            schema.DESIGN.at(atlas=atlas, contrast=name),
            {"time": run.times, "on": design.on, "off": design.off},
            design_metadata(design, run.sample_mask),
        )
    if voxels:
        out.warn(*voxels.warnings)
        out.image(schema.MEAN_IMAGE.at(), voxels.mean_image, {})
