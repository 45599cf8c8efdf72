"""When a run's volumes were taken."""

import re

import nibabel as nib
import numpy as np

from bidsapp.core.errors import DataError
from bidsapp.inputs.bids.pipelines import DENOISERS, PREPROCESSORS
from bidsapp.inputs.bids.runs import Run, Timing
from bidsapp.inputs.bids.sidecars import Sidecars
from bidsapp.inputs.images.cifti import dense_axes
from bidsapp.inputs.images.files import count_volumes, describe_shape, open_image
from bidsapp.inputs.images.gifti import count_surface_volumes
from bidsapp.inputs.tables.series import load_series

_SHORTEST_TR, _LONGEST_TR = 0.02, 60.0
_TOLERANCE = 1e-3  # seconds, as BIDS allows between a sidecar and a header
_EVEN_SHARE = 0.01  # of the interval, by which a volume may miss an even grid
_SECONDS = {"sec": 1.0, "msec": 1e-3, "usec": 1e-6}
# fMRIPrep corrects whenever SliceTiming is known. Its older versions do not say so, nor do
# the pipelines after it pass it on.
_FROM_FMRIPREP = {*PREPROCESSORS, *DENOISERS, "xcpd", "gigaconnectome"}


def load_timing(run: Run) -> Timing:
    """Return a run's timing from its sidecars, checked against the image's header.

    The sidecar's interval wins over the header's. For regional series, `n_volumes` includes the
    volumes that their pipeline removed, as does `load_series`.
    """
    sidecars = Sidecars(run.sidecars)
    volume_times = sidecars.numbers("VolumeTiming")
    stated = _stated_interval(sidecars, volume_times)
    if run.kind == "series":
        n_volumes, in_header = len(load_series(run).values), None
    elif run.kind == "gifti":
        n_volumes, in_header = count_surface_volumes(run.path), None
    else:
        image = _open_run(run)
        n_volumes, in_header = count_volumes(image), _header_interval(image)
    if volume_times and len(volume_times) != n_volumes:
        raise sidecars.error(
            "VolumeTiming",
            f"has {len(volume_times)} times for the {n_volumes} volumes of {run.path.name}. "
            "Correct whichever is wrong",
        )
    t_r, warnings = _reconcile(run, stated, in_header)
    start_time = sidecars.number("StartTime")
    if start_time is None:
        warnings += _unrecorded_slice_timing(run, sidecars, t_r)
    elif abs(start_time) > n_volumes * t_r:
        raise sidecars.error("StartTime", "is longer than the run. Give it in seconds")
    start_time = (start_time or 0.0) + (volume_times[0] if volume_times else 0.0)
    return Timing(t_r, start_time, n_volumes, sidecars.merged, tuple(warnings))


def _open_run(run: Run) -> nib.Nifti1Image | nib.Cifti2Image:
    """Open the run's image, and refuse one that has no axis of time."""
    image = open_image(run.path)
    if isinstance(image, nib.Cifti2Image):
        dense_axes(image, nib.cifti2.SeriesAxis, "dtseries")
    if count_volumes(image) < 2:
        raise DataError(
            f"{run.path} is a single 3D volume ({describe_shape(image.shape)}), not a 4D series. "
            "Replace it with the whole run, or leave it out."
        )
    return image


def _stated_interval(sidecars: Sidecars, volume_times: list[float] | None) -> float | None:
    """Return the interval on which all keys that state one agree."""
    stated = {}
    if (t_r := sidecars.number("RepetitionTime")) is not None:
        stated["RepetitionTime"] = t_r
    if volume_times is not None:
        stated["VolumeTiming"] = _even_interval(sidecars, volume_times)
    # XCP-D writes "TR", which refers to the repetition time of the source image.
    if sidecars.get("SamplingFrequency") not in (None, "TR"):
        frequency = sidecars.number("SamplingFrequency")
        stated["SamplingFrequency"] = 1 / frequency if frequency else 0.0
    first = next(iter(stated), None)
    for key, interval in stated.items():
        if not _SHORTEST_TR <= interval <= _LONGEST_TR:
            raise sidecars.error(
                key,
                f"puts volumes {interval:g} s apart, outside {_SHORTEST_TR:g} to {_LONGEST_TR:g} "
                "s. Give times in seconds, not milliseconds, and frequencies in Hz",
            )
        if first and abs(interval - stated[first]) > _EVEN_SHARE * interval:
            raise sidecars.error(
                key,
                f"puts volumes {interval:g} s apart, but {first} in {sidecars.source(first)} "
                f"says {stated[first]:g} s. Correct whichever is wrong",
            )
    return stated[first] if first else None


def _even_interval(sidecars: Sidecars, times: list[float]) -> float:
    if len(times) < 2:
        raise sidecars.error("VolumeTiming", "has too few times. Give one for each volume")
    interval = (times[-1] - times[0]) / (len(times) - 1)
    misses = np.abs(np.array(times) - np.linspace(times[0], times[-1], len(times)))
    if misses.max() > max(_TOLERANCE, _EVEN_SHARE * interval):
        steps = np.diff(times)
        raise sidecars.error(
            "VolumeTiming",
            f"is uneven, with steps from {steps.min():g} to {steps.max():g} s. The models need "
            "evenly spaced volumes, so leave this run out",
        )
    return interval


def _header_interval(image: nib.Nifti1Image | nib.Cifti2Image) -> float | None:
    """Return the header's interval in seconds, or None if it has none."""
    if isinstance(image, nib.Cifti2Image):
        axis = image.header.get_axis(0)
        interval = axis.step if axis.unit == "SECOND" else 0.0
    else:
        unit = nib.nifti1.unit_codes.label.get(int(image.header["xyzt_units"]) & 0b111000)
        step = image.header["pixdim"][4]
        if unit == "unknown" and step != 1:  # One is what libraries write when told nothing.
            unit = "sec" if step <= _LONGEST_TR else "msec"
        interval = step * _SECONDS.get(unit, 0.0)
    # Six digits undo the header's single precision, in which 0.72 is 0.72000003.
    return float(f"{interval:.6g}") if interval > 0 else None


def _reconcile(run: Run, stated: float | None, in_header: float | None) -> tuple[float, list[str]]:
    if stated is not None:
        if in_header is None or abs(stated - in_header) <= _TOLERANCE:
            return stated, []
        warning = (
            f"The image's header gives a repetition time of {in_header:g} s and the sidecar "
            f"{stated:g} s. The sidecar's was used; check that it is right."
        )
        return stated, [warning]
    # Tools that lose the repetition time often leave one second.
    if in_header is None or in_header == 1 or not _SHORTEST_TR <= in_header <= _LONGEST_TR:
        sidecar = re.sub(r"\.[^_]+$", ".json", run.path.name)
        raise DataError(
            f"{run.path} has no repetition time in any sidecar. Put it in {sidecar} beside it, "
            'in seconds, like {"RepetitionTime": 2.0}.'
        )
    warning = (
        f"No sidecar gives RepetitionTime, so the header's {in_header:g} s was used; check that "
        "it is right."
    )
    return in_header, [warning]


def _unrecorded_slice_timing(run: Run, sidecars: Sidecars, t_r: float) -> list[str]:
    """Warn if slices were, or may have been, moved to a time that no sidecar states."""
    corrected = sidecars.get("SliceTimingCorrected")
    likely = corrected is None and run.pipeline in _FROM_FMRIPREP and sidecars.get("SliceTiming")
    if run.events is None or not (corrected is True or likely):
        return []
    warning = (
        f"Slice timing {'was' if corrected else 'may have been'} corrected, but no sidecar gives "
        "StartTime, so volumes are timed from the start of their acquisition. If they refer to "
        f"its middle, add a StartTime of about {t_r / 2:g} to the sidecar."
    )
    return [warning]
