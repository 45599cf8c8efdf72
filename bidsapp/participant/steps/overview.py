"""What every analysis of a run shares: its volumes, its designs and its mean image."""

from typing import Any

import numpy as np

from bidsapp.core.arrays import Bools
from bidsapp.derivatives.writer import Writer
from bidsapp.inputs.images.grids import Voxels
from bidsapp.participant.prepare import PreparedRun
from bidsapp.signals.design import Design

_SECONDS = {"Description": "When the volume was taken.", "Units": "s"}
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


def design_metadata(design: Design, sample_mask: Bools) -> dict[str, Any]:
    """Describe a contrast as it stands in one run; only kept volumes count."""
    return {
        "OnConditions": design.on_conditions,
        "OffConditions": design.off_conditions,
        "OffIncludesBaseline": design.off_is_baseline,
        "NumberOfVolumesOn": design.on[sample_mask].sum(),
        "NumberOfVolumesOff": design.off[sample_mask].sum(),
    }


def write_overview(run: PreparedRun, voxels: Voxels | None, out: Writer) -> None:
    """Stage the table of volumes, each design, and the mean of an image."""
    start = f"atlas-{run.series.atlas}_" if run.series else ""
    displacement = run.confounds.framewise_displacement
    if displacement is None:
        displacement = np.full(len(run.times), np.nan)
    out.table(
        f"{start}volumes.tsv",
        {"time": run.times, "kept": run.sample_mask, "framewise_displacement": displacement},
        {
            "Description": "Each stored volume, and whether it was kept or censored.",
            "Units": "per column",
            "time": _SECONDS,
            "kept": {"Description": "1 if the volume was analysed."},
            "framewise_displacement": {"Description": "From the confounds.", "Units": "mm"},
        },
    )
    for name, design in run.designs.items():
        out.table(
            f"{start}contrast-{name}_design.tsv",
            {"time": run.times, "on": design.on, "off": design.off},
            {
                "Description": "The ON and OFF volumes, after the haemodynamic delay.",
                "Units": "per column",
                "time": _SECONDS,
                **design_metadata(design, run.sample_mask),
                "Reason": design.reason,
            },
        )
    if voxels:
        out.warn(*voxels.warnings)
        out.image(
            f"stat-mean_boldmap{voxels.grid.extension}",
            voxels.mean_image,
            {"Description": "Mean of the kept volumes.", "Units": "arbitrary"},
        )
