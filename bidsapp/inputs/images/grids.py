"""Where the columns of a (volumes, voxels) array lie, and the way back to an image."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar

import nibabel as nib
import numpy as np
from nibabel.affines import apply_affine
from numpy.typing import ArrayLike, DTypeLike

from bidsapp.core.arrays import Bools, Floats, Ints

_NIFTI1_LONGEST_AXIS = 32767
_SAME_POSITION_MM = 1e-3


@dataclass(frozen=True, eq=False)
class VolumeGrid:
    """The analysed voxels of a volume.

    Voxels are in the order of the file, first axis fastest, which is not the order of
    `array[mask]`; `indices` gives it.

    Attributes
    ----------
    mask
        (x, y, z), True where a voxel is analysed.
    affine
        (4, 4), from voxel indices to millimetres.
    space_codes
        The source's NIfTI sform and qform codes.
    """

    mask: Bools
    affine: Floats
    space_codes: tuple[int, int] = (2, 0)

    extension: ClassVar[str] = ".nii.gz"
    series_extension: ClassVar[str] = ".nii.gz"

    @cached_property
    def positions(self) -> Ints:
        """(voxels,) place of each voxel in a stored volume."""
        return np.flatnonzero(self.mask.ravel(order="F"))

    @property
    def n_voxels(self) -> int:
        """Number of analysed voxels."""
        return len(self.positions)

    @cached_property
    def indices(self) -> Ints:
        """(voxels, 3) index of each voxel in `mask`."""
        return np.column_stack(np.unravel_index(self.positions, self.mask.shape, order="F"))

    @cached_property
    def coordinates(self) -> Floats:
        """(voxels, 3) centre of each voxel in millimetres."""
        return apply_affine(self.affine, self.indices)

    def matches(self, shape: tuple[int, ...], affine: Floats) -> bool:
        """Tell whether a volume of this shape and affine has the same voxels."""
        return shape == self.mask.shape and np.allclose(
            affine, self.affine, rtol=0, atol=_SAME_POSITION_MM
        )

    def select(self, chosen: Bools) -> "VolumeGrid":
        """Return the grid of the voxels where `chosen`, of shape (voxels,), is True."""
        mask = _scatter(chosen, self.positions, self.mask.size, np.uint8).astype(bool)
        return replace(self, mask=mask.reshape(self.mask.shape, order="F"))

    def to_image(
        self, values: ArrayLike, *, dtype: DTypeLike = np.float32, t_r: float | None = None
    ) -> nib.Nifti1Image:
        """Return (voxels,) values as a 3D NIfTI image, or (volumes, voxels) as a 4D one.

        Voxels outside the mask are 0.
        """
        stored = _scatter(values, self.positions, self.mask.size, dtype)
        array = stored.T.reshape(self.mask.shape + stored.shape[:-1], order="F")
        kind = nib.Nifti1Image if max(array.shape) <= _NIFTI1_LONGEST_AXIS else nib.Nifti2Image
        image = kind(array, self.affine, dtype=array.dtype)
        sform_code, qform_code = self.space_codes
        # A qform cannot hold a shear, so the sform is always set.
        image.set_sform(self.affine, sform_code or qform_code or "aligned")
        image.set_qform(self.affine, qform_code)
        image.header.set_xyzt_units("mm", "sec" if array.ndim == 4 else None)
        if array.ndim == 4 and t_r is not None:
            image.header.set_zooms((*image.header.get_zooms()[:3], t_r))
        return image


@dataclass(frozen=True, eq=False)
class CiftiGrid:
    """The analysed grayordinates (vertices and subcortical voxels) of CIFTI or GIFTI.

    Attributes
    ----------
    brain_models
        The source's axis of grayordinates, whole.
    positions
        (voxels,) place of each analysed grayordinate on that axis.
    """

    brain_models: nib.cifti2.BrainModelAxis
    positions: Ints

    extension: ClassVar[str] = ".dscalar.nii"
    series_extension: ClassVar[str] = ".dtseries.nii"
    coordinates: ClassVar[None] = None

    @property
    def n_voxels(self) -> int:
        """Number of analysed grayordinates."""
        return len(self.positions)

    def select(self, chosen: Bools) -> "CiftiGrid":
        """Return the grid of the grayordinates where `chosen`, of shape (voxels,), is True."""
        return replace(self, positions=self.positions[chosen])

    def to_image(
        self, values: ArrayLike, *, dtype: DTypeLike = np.float32, t_r: float | None = None
    ) -> nib.Cifti2Image:
        """Return (voxels,) or (maps, voxels) values as a dscalar; with `t_r`, rows as a dtseries.

        Grayordinates that were not analysed are 0.
        """
        stored = _scatter(values, self.positions, len(self.brain_models), dtype)
        array = np.atleast_2d(stored)
        if stored.ndim == 2 and t_r is not None:
            rows, intent = nib.cifti2.SeriesAxis(0, t_r, len(array)), "ConnDenseSeries"
        else:
            names = [f"map {number + 1}" for number in range(len(array))]
            rows, intent = nib.cifti2.ScalarAxis(names), "ConnDenseScalar"
        image = nib.Cifti2Image(array, (rows, self.brain_models), dtype=array.dtype)
        image.nifti_header.set_intent(intent, name=intent)
        return image


Grid = VolumeGrid | CiftiGrid


@dataclass(frozen=True, eq=False)
class Voxels:
    """The usable voxels of a run.

    Attributes
    ----------
    data
        (volumes, voxels) float32 intensities. Kept volumes are finite; censored ones may not be.
    mean_image
        Mean of the kept volumes over the whole field of view, unsmoothed, 0 where not finite.
    mask_source
        How the voxels were chosen, in words.
    n_nonfinite, n_constant
        Voxels of the mask left out for a NaN or infinite value, and for never changing.
    n_dark
        Those left out for being zero or dark for a while.
    dark_volumes
        Volumes to censor beyond those asked for, as they are wholly or partly missing.
    """

    data: Floats
    grid: Grid
    mean_image: nib.Nifti1Image | nib.Cifti2Image
    mask_source: str
    n_nonfinite: int
    n_constant: int
    warnings: tuple[str, ...]
    n_dark: int = 0
    dark_volumes: tuple[int, ...] = ()


def _scatter(values: ArrayLike, positions: Ints, size: int, dtype: DTypeLike) -> np.ndarray:
    values = np.asarray(values)
    if values.ndim not in {1, 2} or values.shape[-1] != len(positions):
        raise ValueError(
            f"values must be ({len(positions)},) or (volumes, {len(positions)}), not {values.shape}"
        )
    stored = np.zeros((*values.shape[:-1], size), np.uint8 if np.dtype(dtype) == bool else dtype)
    for row, source in zip(np.atleast_2d(stored), np.atleast_2d(values), strict=True):
        row[positions] = source
    return stored


def nearest_index(position: Floats) -> Ints:
    """Round voxel positions; a tie goes up, whatever rounding error the affines brought.

    >>> nearest_index(np.array([-0.5, 0.49, 1.5 - 1e-9])).tolist()
    [0, 0, 2]
    """
    return np.floor(position + (0.5 + 1e-6)).astype(np.intp)


def resample_nearest(volume: np.ndarray, affine: Floats, grid: VolumeGrid) -> np.ndarray:
    """Return the value of `volume` at every voxel centre of the grid's field of view, 0 outside."""
    if grid.matches(volume.shape, affine):
        return volume
    mapping = np.linalg.solve(affine, grid.affine)
    plane = mapping[:3, :2] @ np.indices(grid.mask.shape[:2]).reshape(2, -1) + mapping[:3, 3:]
    padded = np.pad(volume, 1)
    last = np.array(padded.shape)[:, None] - 1
    result = np.empty(grid.mask.shape, volume.dtype, order="F")
    for k in range(result.shape[2]):
        index = np.clip(nearest_index(plane + k * mapping[:3, 2:3]) + 1, 0, last)
        result[:, :, k] = padded[tuple(index)].reshape(result.shape[:2])
    return result
