"""A run's image as a (volumes, voxels) array, read in pieces so that only the brain is held."""

from dataclasses import dataclass, replace
from pathlib import Path

import nibabel as nib
import numpy as np

from bidsapp.core.arrays import Bools, Floats, kept_volumes
from bidsapp.core.errors import DataError, TooLittleDataError
from bidsapp.inputs.bids.runs import Run
from bidsapp.inputs.images.cifti import dense_axes
from bidsapp.inputs.images.files import StoredRows, count_volumes, describe_shape, open_image
from bidsapp.inputs.images.grids import CiftiGrid, Grid, VolumeGrid, Voxels
from bidsapp.inputs.images.masks import find_background, read_mask
from bidsapp.inputs.images.smoothing import smooth_in_place

__all__ = ["Voxels", "load_voxels", "open_image", "smooth_voxels"]

_PREVIEW_VOLUMES = 10


@dataclass(frozen=True)
class _Reading:
    """One pass over a file.

    `data` is (volumes, stored voxels). The rest are (voxels,) over the whole field of view and
    describe the kept volumes; `lowest` and `highest` are NaN where a voxel ever was.
    """

    data: Floats
    stored: Bools
    mean: Floats
    lowest: Floats
    highest: Floats

    @property
    def finite(self) -> Bools:
        return np.isfinite(self.lowest) & np.isfinite(self.highest)

    @property
    def varying(self) -> Bools:
        return self.finite & (self.lowest < self.highest)

    @property
    def nonzero(self) -> Bools:
        return (self.lowest != 0) | (self.highest != 0)


def load_voxels(
    run: Run, *, sample_mask: Bools | None = None, smoothing_fwhm: float = 0, n_threads: int = 1
) -> Voxels:
    """Read the voxels of a run that are in the brain, finite and varying.

    Parameters
    ----------
    run
        Of kind "image" or "cifti".
    sample_mask
        (volumes,), True for a kept volume. Censored volumes are returned, but decide nothing.
    smoothing_fwhm
        In millimetres; see `smooth_voxels`.
    n_threads
        A second thread decompresses while the first masks; all of them smooth.
    """
    image = open_image(run.path)
    rows = StoredRows(image)
    field = _field_of_view(run, image)
    kept = _kept_volumes(run.path, count_volumes(image), sample_mask)
    warnings: tuple[str, ...] = ()
    with np.errstate(invalid="ignore", over="ignore"):  # such voxels are counted below
        if isinstance(field, CiftiGrid):
            reading = _read_grayordinates(rows, kept, n_threads)
            brain, source = reading.stored, "all finite, varying grayordinates"
        elif run.mask is None:
            reading, brain, source = _read_unmasked(rows, field, kept, n_threads)
        else:
            brain, warnings = read_mask(run.mask, field)
            reading = _read_volumes(rows, brain, kept, n_threads)
            source = f"the finite, varying voxels of {run.mask.name}"
    voxels = _usable_voxels(run.path, reading, field, brain, source)
    voxels = replace(voxels, warnings=warnings + voxels.warnings)
    return smooth_voxels(voxels, fwhm=smoothing_fwhm, n_threads=n_threads)


def smooth_voxels(voxels: Voxels, *, fwhm: float, n_threads: int = 1) -> Voxels:
    """Smooth within the analysed voxels, overwriting `voxels.data`; 0 mm does nothing.

    Grayordinates are left as they are, with a warning.
    """
    if fwhm <= 0:
        return voxels
    if isinstance(voxels.grid, CiftiGrid):
        warning = (
            "The CIFTI data were not smoothed, since that needs the cortical surfaces. Smooth "
            "them beforehand, as with `wb_command -cifti-smoothing`."
        )
        return replace(voxels, warnings=(*voxels.warnings, warning))
    smooth_in_place(voxels.data, voxels.grid, fwhm=fwhm, n_threads=n_threads)
    return voxels


def _field_of_view(run: Run, image: nib.Nifti1Image | nib.Cifti2Image) -> Grid:
    """Return the grid of every voxel of a time series."""
    if run.kind == "cifti":
        _, models = dense_axes(image, nib.cifti2.SeriesAxis, "dtseries")
        return CiftiGrid(models, np.arange(len(models)))
    if image.ndim < 4 or not 1 < image.shape[3] == count_volumes(image):
        raise DataError(
            f"{run.path} is a {image.ndim}D image of shape {describe_shape(image.shape)}, not a "
            "4D time series. Give the run with its volumes along the fourth axis."
        )
    codes = int(image.header["sform_code"]), int(image.header["qform_code"])
    return VolumeGrid(np.ones(image.shape[:3], bool, order="F"), image.affine, codes)


def _kept_volumes(path: Path, n_volumes: int, sample_mask: Bools | None) -> Bools:
    kept = kept_volumes(sample_mask, n_volumes)
    if kept.sum() < 2:
        raise TooLittleDataError(
            f"{path} has {kept.sum()} of {n_volumes} volumes left, too few to analyse. "
            "Censor less, or leave the run out."
        )
    return kept


def _allocate(path: Path, n_volumes: int, n_voxels: int) -> Floats:
    try:
        return np.empty((n_volumes, n_voxels), np.float32)
    except MemoryError as error:
        raise DataError(
            f"{path} needs {n_volumes * n_voxels * 4 / 1e9:.1f} GB for {n_voxels:,} voxels and "
            f"{n_volumes:,} volumes, more memory than there is. Give it a brain mask or a coarser "
            "grid, or use a larger machine."
        ) from error


def _read_volumes(rows: StoredRows, stored: Bools, kept: Bools, n_threads: int) -> _Reading:
    """Read the first `len(kept)` volumes, holding the series of the `stored` voxels only."""
    positions = np.flatnonzero(stored)
    data = _allocate(rows.path, len(kept), len(positions))
    total = np.zeros(rows.row_length, np.float32)
    lowest, highest = np.full_like(total, np.inf), np.full_like(total, -np.inf)
    for span, block in rows.blocks(stop=len(kept), n_threads=n_threads):
        for series, raw, keep in zip(data[span], block, kept[span], strict=True):
            volume = rows.scaled(raw).astype(np.float32, copy=False)
            volume.take(positions, out=series, mode="clip")
            if keep:
                total += volume
                np.minimum(lowest, volume, out=lowest)
                np.maximum(highest, volume, out=highest)
    return _Reading(data, stored, total / kept.sum(), lowest, highest)


def _read_grayordinates(rows: StoredRows, kept: Bools, n_threads: int) -> _Reading:
    """Read a dtseries, whose file holds one grayordinate's series after another."""
    data = _allocate(rows.path, len(kept), rows.n_rows)
    mean, lowest, highest = np.empty((3, rows.n_rows), np.float32)
    for span, block in rows.blocks(n_threads=n_threads):
        data[:, span] = rows.scaled(block).T
        series = data[kept, span]
        mean[span], lowest[span], highest[span] = series.mean(0), series.min(0), series.max(0)
    return _Reading(data, np.ones(rows.n_rows, bool), mean, lowest, highest)


def _read_unmasked(
    rows: StoredRows, field: VolumeGrid, kept: Bools, n_threads: int
) -> tuple[_Reading, Bools, str]:
    """Read an image that has no mask file; return also the brain, and how it was found.

    The first few volumes show which voxels are worth holding. In the rare case that the whole run
    proves them wrong, it is read again.
    """
    first = kept[: np.flatnonzero(kept)[:_PREVIEW_VOLUMES][-1] + 1]
    preview = _read_volumes(rows, np.zeros(field.n_voxels, bool), first, n_threads)
    background = find_background(preview.mean, preview.varying, field.mask.shape)
    likely = preview.nonzero & preview.finite if background.any() else preview.varying
    reading = _read_volumes(rows, likely & ~background, kept, n_threads)
    if background.any() and not _stays_bright(preview, reading):
        background[:] = False
    brain = reading.nonzero & ~background
    needed = brain & reading.varying
    if (needed & ~reading.stored).any():
        del reading
        reading = _read_volumes(rows, needed, kept, n_threads)
    source = "the finite, varying voxels"
    return reading, brain, f"{source}, less the dark background" if background.any() else source


def _stays_bright(preview: _Reading, reading: _Reading) -> bool:
    """Tell a head from a demeaned image whose first volumes happen to lie above its mean."""
    head = reading.stored & reading.finite
    return bool(head.any() and np.median(reading.mean[head]) > np.median(preview.mean[head]) / 2)


def _usable_voxels(path: Path, reading: _Reading, field: Grid, brain: Bools, source: str) -> Voxels:
    """Leave out and count the voxels of `brain` that are not finite or never change."""
    usable = brain & reading.varying
    n_nonfinite = int((brain & ~reading.finite).sum())
    n_constant = int(brain.sum() - usable.sum()) - n_nonfinite
    losses = f"{n_nonfinite:,} with NaN or infinite values and {n_constant:,} constant"
    if not usable.any():
        raise DataError(
            f"{path} has no usable voxel: none is finite and varying over the kept volumes "
            f"({losses}). Check the image and its mask, and censor any volume that is all NaN."
        )
    left_out = f"Of {brain.sum():,} voxels, {losses} were left out."
    return Voxels(
        data=_keep_columns(reading.data, usable[reading.stored]),
        grid=field.select(usable),
        mean_image=field.to_image(np.where(np.isfinite(reading.mean), reading.mean, 0)),
        mask_source=source,
        n_nonfinite=n_nonfinite,
        n_constant=n_constant,
        warnings=(left_out,) if n_nonfinite or n_constant else (),
    )


def _keep_columns(data: Floats, keep: Bools) -> Floats:
    """Return `data[:, keep]`, contiguous, in the memory of `data` itself."""
    if keep.all():
        return data
    packed = data.reshape(-1)[: len(data) * keep.sum()].reshape(len(data), -1)
    for target, volume in zip(packed, data, strict=True):
        target[:] = volume[keep]
    return packed
