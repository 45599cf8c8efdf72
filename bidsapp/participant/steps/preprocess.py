"""Preprocessing a raw run into files like fMRIPrep's, which every other step then reads."""

from collections.abc import Iterator

import nibabel as nib
import numpy as np

from bidsapp.core.arrays import Bools, Floats
from bidsapp.core.errors import DataError, UnusableValueError
from bidsapp.core.linalg import orthonormalise, remove, unit_length
from bidsapp.core.settings import Settings
from bidsapp.derivatives.schema import preprocess as schema
from bidsapp.derivatives.writer import Writer
from bidsapp.inputs.bids.runs import Run
from bidsapp.inputs.bids.slice_timing import load_slice_timing
from bidsapp.inputs.bids.timing import load_timing
from bidsapp.inputs.dark_volumes import are_intensities, describe_dark_volumes, find_dark_volumes
from bidsapp.inputs.images.files import StoredRows, describe_shape, open_image
from bidsapp.inputs.images.geometry import read_affine
from bidsapp.inputs.images.grids import VolumeGrid
from bidsapp.inputs.images.template import load_template
from bidsapp.preprocess.confounds import build_confounds, choose_evenly
from bidsapp.preprocess.pipeline import (
    FLUID,
    WHITE,
    Alignment,
    Resampled,
    align_run,
    resample_run,
)
from bidsapp.preprocess.registration import GOOD_CORRELATION, GOOD_DICE
from bidsapp.preprocess.timing import shift_slices
from bidsapp.signals.cleaning import cosine_drifts

_MNI_CODE = 4
_COMPCOR_HIGH_PASS = 1 / 128  # Hz, as in fMRIPrep
_CARPET_ROWS = {"grey": 100, "white": 35, "fluid": 15}


def preprocess_run(run: Run, settings: Settings, out: Writer) -> None:
    """Stage the preprocessed image with its mask, confounds and transforms."""
    timing, image = load_timing(run), open_image(run.path)
    to_mni, n_threads = settings.preprocess == "mni", settings.omp_nthreads
    codes = int(image.header["sform_code"]), int(image.header["qform_code"])
    if to_mni and not any(codes):
        raise DataError(
            f"{run.path} has neither an sform nor a qform, so left cannot be told from right. "
            "Convert it again, or use --preprocess realign."
        )
    slices = load_slice_timing(run, image, timing.t_r)
    affine, doubts = read_affine(image)
    bold = _read_run(image, out)
    sparse = bold[:, ::3, ::3].reshape(len(bold), -1)
    if not are_intensities(sparse):
        raise DataError(
            f"{run.path} holds no raw intensities: it is empty, centred or a phase image. Give "
            "the magnitude image as the scanner wrote it, or leave --preprocess out."
        )
    blank, template = find_dark_volumes(sparse, np.ones(len(bold), bool)), load_template()
    try:
        alignment = align_run(
            bold, affine, template, to_mni=to_mni, blank=blank, n_threads=n_threads
        )
        if slices:
            delays = (slices.middle - slices.times) / timing.t_r
            shift_slices(bold, delays, axis=slices.axis, usable=alignment.usable)
        result = resample_run(bold, alignment, template, to_mni=to_mni, n_threads=n_threads)
    except UnusableValueError as error:
        verb = "registered to MNI space" if to_mni else "realigned"
        remedy = "Use --preprocess realign, which also serves a slab, or l" if to_mni else "L"
        raise DataError(
            f"{run.path} cannot be {verb}. {error} {remedy}eave --preprocess out."
        ) from error
    del bold

    out.warn(*timing.warnings, *doubts, *describe_dark_volumes(blank))
    out.warn(*_doubt_registration(alignment, to_mni=to_mni))
    out.common |= {
        "RandomSeed": settings.random_seed,
        "RepetitionTime": timing.t_r,
        "StartTime": timing.start_time + (slices.middle if slices else 0),
    }
    grid = VolumeGrid(result.mask, result.mean.affine, (_MNI_CODE,) * 2 if to_mni else codes)
    described: schema.Bold = {
        "TaskName": timing.metadata.get("TaskName", run.entities.get("task", "")),
        "SkullStripped": True,
        "SliceTimingCorrected": slices is not None,
    }
    out.image(schema.BOLD.at(), _pack_series(result, grid, timing.t_r), described)
    _write_volumes(result, grid, out)
    _write_transforms(alignment, out)
    confounds = build_confounds(
        result.series,
        alignment.motion,
        white=result.white,
        fluid=result.fluid,
        usable=alignment.usable,
        drifts=cosine_drifts(timing.n_volumes, t_r=timing.t_r, high_pass=_COMPCOR_HIGH_PASS),
    )
    out.table(schema.CONFOUNDS.at(), confounds, {})
    out.table(schema.CARPET.at(), dict(_sample_carpet(result, alignment.usable)), {})


def _read_run(image: nib.Nifti1Image, out: Writer) -> Floats:
    """Return the whole run as (volumes, x, y, z), with 0 for what is not finite."""
    rows = StoredRows(image)
    if image.ndim != 4:
        raise DataError(
            f"{rows.path} has the shape {describe_shape(image.shape)}, and is no 4D time series. "
            "Give the run with its volumes along the fourth axis."
        )
    x, y, z, n_volumes = image.shape
    bold = np.empty((n_volumes, x, y, z), np.float32)
    n_lost = 0
    for span, block in rows.blocks():
        with np.errstate(over="ignore", invalid="ignore"):
            bold[span] = rows.scaled(block).reshape(-1, z, y, x).transpose(0, 3, 2, 1)
        lost = ~np.isfinite(bold[span])
        bold[span][lost] = 0
        n_lost += lost.sum()
    if n_lost:
        out.warn(f"{n_lost:,} values of the raw image are NaN or infinite, and were taken as 0.")
    return bold


def _doubt_registration(alignment: Alignment, *, to_mni: bool) -> Iterator[str]:
    fit = alignment.registration
    doubt = alignment.refusal
    if fit and fit.is_poor:
        doubt = (
            f"Its correlation with the template is {fit.correlation:.2f} and its Dice "
            f"{fit.dice:.2f}; ordinary heads reach {GOOD_CORRELATION} and {GOOD_DICE}."
        )
    if doubt and to_mni:
        yield (
            f"The registration to MNI space is poor, so regions and maps may be misplaced. {doubt} "
            "Look at the outline in the report, and prefer fMRIPrep for this run."
        )
    elif doubt:
        yield f"There are no tissue signals, as the template could not be fitted. {doubt}"


def _pack_series(result: Resampled, grid: VolumeGrid, t_r: float) -> nib.Nifti1Image:
    """Return the series as scaled 16-bit integers, like a scanner's: half the size of floats."""
    slope = max(result.series.max(), -result.series.min()) / np.iinfo(np.int16).max
    columns = np.cumsum(result.mask).reshape(result.mask.shape) - 1
    order = columns[tuple(grid.indices.T)]
    packed = np.empty(result.series.shape, np.int16)
    for row, volume in zip(packed, result.series, strict=True):
        row[:] = np.rint(volume[order] / slope)
    image = grid.to_image(packed, dtype=np.int16, t_r=t_r)
    image.header.set_slope_inter(slope, 0)
    return image


def _write_volumes(result: Resampled, grid: VolumeGrid, out: Writer) -> None:
    field = VolumeGrid(np.ones_like(grid.mask), grid.affine, grid.space_codes)
    out.image(schema.REFERENCE.at(), field.to_image(result.mean.values.ravel("F")), {})
    mask = grid.to_image(np.ones(grid.n_voxels), dtype=np.uint8)
    out.image(schema.MASK.at(), mask, {"Type": "Brain"})
    if result.tissues.any():
        labels = field.to_image(result.tissues.ravel("F"), dtype=np.uint8)
        out.image(schema.TISSUES.at(), labels, {})


def _write_transforms(alignment: Alignment, out: Writer) -> None:
    fit, entries = alignment.registration, alignment.transforms[:, :3].reshape(-1, 12).T
    out.table(
        schema.TRANSFORMS.at(),
        dict(zip(schema.TRANSFORM_COLUMNS, entries, strict=True)),
        {
            "ReferenceVolume": alignment.reference,
            "NumberOfNonSteadyVolumes": alignment.n_unsteady,
            "TemplateToReference": fit.transform.tolist() if fit else None,
            "TemplateCorrelation": fit.correlation if fit else None,
            "TemplateDice": fit.dice if fit else None,
            "PoorRegistration": bool(fit and fit.is_poor),
        },
    )


def _sample_carpet(result: Resampled, usable: Bools) -> Iterator[tuple[str, Floats]]:
    labels = result.tissues[result.mask]
    voxels = {
        "grey": ~np.isin(labels, (WHITE, FLUID)),
        "white": result.white,
        "fluid": result.fluid,
    }
    trend = orthonormalise(np.vander(np.linspace(-1, 1, len(usable))[usable], 2))
    for tissue, most in _CARPET_ROWS.items():
        chosen = choose_evenly(voxels[tissue], most)
        scores = np.full((len(usable), len(chosen)), np.nan)
        detrended = remove(result.series[:, chosen][usable].astype(np.float64), trend)
        scores[usable] = unit_length(detrended) * np.sqrt(len(trend))
        name = tissue if labels.any() else "brain"
        yield from ((f"{name}_{n}", row.round(2)) for n, row in enumerate(scores.T, 1))
