"""A run's image as a (volumes, voxels) array, read in pieces so that only the brain is held."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import nibabel as nib
import numpy as np

from bidsapp.core.arrays import Bools, Floats, Ints, kept_volumes
from bidsapp.core.errors import DataError, TooLittleDataError
from bidsapp.inputs.bids.runs import Run
from bidsapp.inputs.dark_volumes import are_intensities, describe_dark_volumes, find_dark_volumes
from bidsapp.inputs.images.cifti import dense_axes
from bidsapp.inputs.images.dropouts import choose_volumes, find_gaps, find_suspects
from bidsapp.inputs.images.files import StoredRows, count_volumes, describe_shape, open_image
from bidsapp.inputs.images.geometry import read_affine
from bidsapp.inputs.images.gifti import read_surfaces
from bidsapp.inputs.images.grids import CiftiGrid, Grid, VolumeGrid, Voxels
from bidsapp.inputs.images.masks import find_background, read_mask
from bidsapp.inputs.images.smoothing import smooth_in_place

__all__ = ["Voxels", "load_voxels", "open_image", "smooth_voxels"]

_PREVIEW_VOLUMES = 10
_SAMPLED_VOXELS = 500
_NOTABLE_DARK_SHARE = 0.001  # a few voxels at the edge of any real brain fall dark


@dataclass(frozen=True)
class _Reading:
    """One pass over a file.

    `data` is (volumes, stored voxels), and `sample` a few of its columns. The rest are (voxels,)
    over the whole field of view and describe the kept volumes; `lowest` and `highest` are NaN where
    a voxel ever was. `brain` holds the voxels that should be usable, and `source` says why.
    """

    data: Floats
    stored: Bools
    mean: Floats
    lowest: Floats
    highest: Floats
    sample: Floats
    brain: Bools
    source: str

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
    """Read the voxels of a run that are in the brain, vary and never lose their signal.

    Parameters
    ----------
    run
        Of any kind but "series".
    sample_mask
        (volumes,), True for a kept volume. Censored volumes are returned, but decide nothing.
        The caller must censor `Voxels.dark_volumes` too.
    smoothing_fwhm
        In millimetres; see `smooth_voxels`.
    n_threads
        A second thread decompresses while the first masks; all of them smooth.
    """
    field, n_volumes, read, warnings = _open_run(run, n_threads)
    kept = wanted = kept_volumes(sample_mask, n_volumes)
    with np.errstate(invalid="ignore", over="ignore"):  # such voxels are counted below
        while True:  # Once, unless volumes turn out to be missing.
            _require_volumes(run.path, kept)
            reading = read(kept)
            lost, dark = _find_missing(reading, kept)
            if not lost.any():
                break
            kept = kept & ~lost
            del reading
    voxels = _usable_voxels(run.path, reading, field, dark)
    voxels = replace(
        voxels,
        warnings=warnings + describe_dark_volumes(wanted & ~kept) + voxels.warnings,
        dark_volumes=tuple(np.flatnonzero(wanted & ~kept).tolist()),
    )
    return smooth_voxels(voxels, fwhm=smoothing_fwhm, n_threads=n_threads)


def smooth_voxels(voxels: Voxels, *, fwhm: float, n_threads: int = 1) -> Voxels:
    """Smooth within the analysed voxels, overwriting `voxels.data`; 0 mm does nothing.

    Grayordinates are left as they are, with a warning.
    """
    if fwhm <= 0:
        return voxels
    if isinstance(voxels.grid, CiftiGrid):
        warning = (
            "Surface data are not smoothed, since that needs the shape of the cortex. Smooth them "
            "beforehand, as with `wb_command -cifti-smoothing` or `-metric-smoothing`."
        )
        return replace(voxels, warnings=(*voxels.warnings, warning))
    smooth_in_place(voxels.data, voxels.grid, fwhm=fwhm, n_threads=n_threads)
    return voxels


def _open_run(
    run: Run, n_threads: int
) -> tuple[Grid, int, Callable[[Bools], _Reading], tuple[str, ...]]:
    """Return the grid of all voxels, the run's length, a reader of kept volumes, and warnings."""
    if run.kind == "gifti":
        data, models = read_surfaces([path for path in (run.path, run.other_hemisphere) if path])
        surface = CiftiGrid(models, np.arange(len(models)))
        return surface, len(data), partial(_describe_vertices, data), ()
    image = open_image(run.path)
    rows, n_volumes = StoredRows(image), count_volumes(image)
    if run.kind == "cifti":
        _, models = dense_axes(image, nib.cifti2.SeriesAxis, "dtseries")
        data = _allocate(run.path, n_volumes, rows.n_rows)
        with np.errstate(invalid="ignore", over="ignore"):
            for span, block in rows.blocks(n_threads=n_threads):  # one grayordinate a row
                data[:, span] = rows.scaled(block).T
        surface = CiftiGrid(models, np.arange(len(models)))
        return surface, n_volumes, partial(_describe_grayordinates, data), ()
    if image.ndim < 4 or not 1 < image.shape[3] == count_volumes(image):
        raise DataError(
            f"{run.path} is a {image.ndim}D image of shape {describe_shape(image.shape)}, not a "
            "4D time series. Give the run with its volumes along the fourth axis."
        )
    codes = int(image.header["sform_code"]), int(image.header["qform_code"])
    affine, warnings = read_affine(image)
    field = VolumeGrid(np.ones(image.shape[:3], bool, order="F"), affine, codes)
    if run.mask is None:
        return field, n_volumes, partial(_read_unmasked, rows, field, n_threads=n_threads), warnings
    brain, resampled = read_mask(run.mask, field)
    source = f"the finite, varying voxels of {run.mask.name}"
    read = partial(_read_volumes, rows, brain, n_threads=n_threads, source=source)
    return field, n_volumes, read, warnings + resampled


def _require_volumes(path: Path, kept: Bools) -> None:
    if kept.sum() < 2:
        raise TooLittleDataError(
            f"{path} has {kept.sum()} of {len(kept)} volumes left, too few to analyse. "
            "Censor less, or leave the run out."
        )


def _allocate(path: Path, n_volumes: int, n_voxels: int) -> Floats:
    try:
        return np.empty((n_volumes, n_voxels), np.float32)
    except MemoryError as error:
        raise DataError(
            f"{path} needs {n_volumes * n_voxels * 4 / 1e9:.1f} GB for {n_voxels:,} voxels and "
            f"{n_volumes:,} volumes, more memory than there is. Give it a brain mask or a coarser "
            "grid, or use a larger machine."
        ) from error


def _read_volumes(
    rows: StoredRows, stored: Bools, kept: Bools, n_threads: int, source: str = ""
) -> _Reading:
    """Read the first `len(kept)` volumes, holding the series of the `stored` voxels only."""
    positions = np.flatnonzero(stored)
    data = _allocate(rows.path, len(kept), len(positions))
    sampled = _thin(positions if len(positions) else np.arange(rows.row_length))
    sample = np.empty((len(kept), len(sampled)), np.float32)
    total = np.zeros(rows.row_length, np.float32)
    lowest, highest = np.full_like(total, np.inf), np.full_like(total, -np.inf)
    for span, block in rows.blocks(stop=len(kept), n_threads=n_threads):
        for number, raw in enumerate(block, span.start):
            volume = rows.scaled(raw).astype(np.float32, copy=False)
            volume.take(positions, out=data[number], mode="clip")
            sample[number] = volume[sampled]
            if kept[number]:
                total += volume
                np.minimum(lowest, volume, out=lowest)
                np.maximum(highest, volume, out=highest)
    return _Reading(data, stored, total / kept.sum(), lowest, highest, sample, stored, source)


def _thin(positions: Ints) -> Ints:
    return positions[:: len(positions) // _SAMPLED_VOXELS + 1]


def _describe_grayordinates(data: Floats, kept: Bools) -> _Reading:
    everywhere, where = np.ones(data.shape[1], bool), kept[:, None]
    return _Reading(
        data=data,
        stored=everywhere,
        mean=data.mean(axis=0, where=where, dtype=float).astype(np.float32),
        lowest=data.min(axis=0, where=where, initial=np.inf),
        highest=data.max(axis=0, where=where, initial=-np.inf),
        sample=data[:, _thin(np.arange(data.shape[1]))],
        brain=everywhere,
        source="all finite, varying grayordinates",
    )


def _describe_vertices(data: Floats, kept: Bools) -> _Reading:
    """Unlike CIFTI, GIFTI holds the medial wall: as 0 or NaN throughout, which is no fault."""
    reading = _describe_grayordinates(data, kept)
    cortex = reading.nonzero & ~np.isnan(data).all(axis=0, where=kept[:, None])
    return replace(reading, brain=cortex, source="all finite, varying vertices")


def _read_unmasked(rows: StoredRows, field: VolumeGrid, kept: Bools, n_threads: int) -> _Reading:
    """Read an image that has no mask file.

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
    source = "the finite, varying voxels" + (", less the dark background" * bool(background.any()))
    return replace(reading, brain=brain, source=source)


def _stays_bright(preview: _Reading, reading: _Reading) -> bool:
    """Tell a head from a demeaned image whose first volumes happen to lie above its mean."""
    head = reading.stored & reading.finite
    return bool(head.any() and np.median(reading.mean[head]) > np.median(preview.mean[head]) / 2)


def _find_missing(reading: _Reading, kept: Bools) -> tuple[Bools, Bools]:
    """Return the volumes to censor or, if there are none, the finite voxels that have gaps."""
    lost, dark = find_dark_volumes(reading.sample, kept), np.zeros_like(reading.brain)
    inside = reading.brain & reading.stored
    if lost.any() or not inside.any():
        return lost, dark
    sample = np.nan_to_num(reading.sample[kept], posinf=0, neginf=0)
    intensity = float(np.quantile(sample.mean(axis=0), 0.75)) if are_intensities(sample) else np.inf
    suspects = inside & find_suspects(reading.lowest, reading.highest, intensity)
    gaps = find_gaps(reading.data, kept, np.flatnonzero(suspects[reading.stored]), intensity)
    lost[kept] = choose_volumes(gaps, int(inside.sum()))
    dark[suspects] = gaps.any(axis=0)
    return lost, dark & reading.finite


def _usable_voxels(path: Path, reading: _Reading, field: Grid, dark: Bools) -> Voxels:
    """Leave out and count the voxels of the brain that are not finite, constant or `dark`."""
    brain = reading.brain
    usable = brain & reading.varying & ~dark
    n_nonfinite, n_dark = int((brain & ~reading.finite).sum()), int(dark.sum())
    n_constant = int(brain.sum() - usable.sum()) - n_nonfinite - n_dark
    losses = f"{n_nonfinite:,} with NaN or infinite values and {n_constant:,} constant"
    if n_dark:
        others = f", {losses}" if n_nonfinite or n_constant else ""
        losses = f"{n_dark:,} that are zero or dark for a while{others}"
    if not usable.any():
        raise DataError(
            f"{path} has no usable voxel: none is finite and varying over the kept volumes "
            f"({losses}). Check the image and its mask."
        )
    left_out = f"Of {brain.sum():,} voxels, {losses} were left out."
    notable = n_nonfinite or n_constant or n_dark >= _NOTABLE_DARK_SHARE * brain.sum()
    return Voxels(
        data=_keep_columns(reading.data, usable[reading.stored]),
        grid=field.select(usable),
        mean_image=field.to_image(np.where(np.isfinite(reading.mean), reading.mean, 0)),
        mask_source=reading.source,
        n_nonfinite=n_nonfinite,
        n_constant=n_constant,
        warnings=(left_out,) if notable else (),
        n_dark=n_dark,
    )


def _keep_columns(data: Floats, keep: Bools) -> Floats:
    """Return `data[:, keep]`, contiguous, in the memory of `data` itself."""
    if keep.all():
        return data
    packed = data.reshape(-1)[: len(data) * keep.sum()].reshape(len(data), -1)
    for target, volume in zip(packed, data, strict=True):
        target[:] = volume[keep]
    return packed
