"""What discovery finds: a run and the files paired to it."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from bidsapp.core.selection import Selection
from bidsapp.inputs.bids.entities import Kind

__all__ = ["Discovery", "Run", "Selection", "Timing"]


@dataclass(frozen=True)
class Run:
    """One acquisition. Holds paths only, so that it is cheap to send to a worker.

    Attributes
    ----------
    path
        The 4D NIfTI image, the CIFTI dtseries, a GIFTI hemisphere or the table of regional series.
    entities
        Those of `path`, keyed and spelled as in its name: {"sub": "01", "run": "01"}.
    sidecars
        The JSON files that apply, the most general first.
    warnings
        What the user should know about the pairing.
    rival_events
        Events files that apply as closely as `events`, and so must agree with it.
    pipeline
        What made `path`, in lower-case letters and digits ("fmriprep", "xcpd"), or "".
    outliers
        For regional series, XCP-D's table of the volumes that it censored.
    motion
        For regional series, XCP-D's table of motion, which has a row for censored volumes too.
    originals
        For regional series, confounds tables and raw images that show the acquisition's length.
    other_hemisphere
        For GIFTI, the right hemisphere's file. `entities` name no hemisphere.
    denoised
        Whether a later pipeline removed noise, so that `confounds` by default only censor.
    """

    path: Path
    kind: Kind
    entities: Mapping[str, str]
    preprocessed: bool
    sidecars: tuple[Path, ...] = ()
    events: Path | None = None
    confounds: Path | None = None
    mask: Path | None = None
    warnings: tuple[str, ...] = ()
    rival_events: tuple[Path, ...] = ()
    pipeline: str = ""
    outliers: Path | None = None
    motion: Path | None = None
    originals: tuple[Path, ...] = ()
    other_hemisphere: Path | None = None
    denoised: bool = False


@dataclass(frozen=True)
class Discovery:
    """The selected runs, the roots of the datasets they draw on, and what to tell the user.

    `notes` state the choices made; `warnings` say what is missing or does not fit.
    """

    runs: tuple[Run, ...]
    datasets: tuple[Path, ...]
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()


@dataclass(frozen=True)
class Timing:
    """When a run's volumes were taken: volume k is at `start_time + k * t_r` seconds."""

    t_r: float
    start_time: float
    n_volumes: int
    metadata: Mapping[str, Any] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()
