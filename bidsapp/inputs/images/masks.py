"""Which voxels are brain: from a mask file, or from the image's own background."""

from pathlib import Path

import nibabel as nib
import numpy as np

from bidsapp.core.arrays import Bools, Floats
from bidsapp.core.errors import DataError
from bidsapp.inputs.images.files import count_volumes, open_image, read_volume
from bidsapp.inputs.images.geometry import read_affine
from bidsapp.inputs.images.grids import VolumeGrid, resample_nearest

_DARK = 0.2  # of the head's typical intensity
_LEAST_DARK_SHARE = 0.1  # of the voxels that vary
_LEAST_DARK_BORDER = 0.25  # of the faces of the field of view


def read_mask(path: Path, field: VolumeGrid) -> tuple[Bools, tuple[str, ...]]:
    """Return a mask file as a (voxels,) choice among the whole field of view, and any warning."""
    image = open_image(path)
    if isinstance(image, nib.Cifti2Image) or count_volumes(image) != 1:
        raise DataError(f"The brain mask {path} is not a 3D image. Replace or remove it.")
    inside = read_volume(image) >= 0.5
    if not inside.any():
        raise DataError(f"The brain mask {path} marks no voxel. Replace or remove it.")
    affine, _ = read_affine(image)  # a mask that is misplaced shows as one on another grid
    if field.matches(inside.shape, affine):
        return inside.ravel(order="F"), ()
    chosen = resample_nearest(inside, affine, field).ravel(order="F")
    if not chosen.any():
        raise DataError(
            f"The brain mask {path} lies outside the image's field of view, so it is probably in "
            "another space. Replace or remove it."
        )
    warning = (
        f"The brain mask {path.name} is on another grid than the image, and was resampled by "
        "nearest neighbour. Check that it is in the same space."
    )
    return chosen, (warning,)


def find_background(mean: Floats, varying: Bools, shape: tuple[int, ...]) -> Bools:
    """Return the dark voxels around a head, or none where the image has no clear background.

    Air is dark, plentiful and reaches the faces of the field of view. In an image that is already
    masked the faces do not vary, so dim brain is not mistaken for it.

    Parameters
    ----------
    mean, varying
        (voxels,) over the whole field of view, first axis fastest: the mean intensity, and whether
        a voxel is finite and changes.
    shape
        Of a volume.
    """
    none = np.zeros_like(varying)
    if not varying.any():
        return none
    intensities = mean[varying]
    threshold = _DARK * _head_intensity(intensities)
    if threshold <= 0 or np.mean(intensities < -threshold) > 0.01:  # not magnitudes
        return none
    dark = mean < threshold
    air = dark & varying
    if (
        air.sum() < _LEAST_DARK_SHARE * varying.sum()
        or air[_faces(shape)].mean() < _LEAST_DARK_BORDER
    ):
        return none
    from scipy.ndimage import binary_fill_holes

    head = binary_fill_holes(~dark.reshape(shape, order="F").squeeze())
    return ~head.ravel(order="F")


def _head_intensity(intensities: Floats) -> float:
    """Return the median of the brighter of two classes, split as by Otsu's method."""
    ordered = np.sort(intensities).astype(np.float64)
    if len(ordered) == 1:
        return float(ordered[0])
    ordered = np.minimum(ordered, np.quantile(ordered, 0.999))  # a few hot voxels are no class
    below = np.arange(1, len(ordered))
    between = np.cumsum(ordered - ordered.mean())[:-1] ** 2 / (below * below[::-1])
    return float(np.median(ordered[between.argmax() + 1 :]))


def _faces(shape: tuple[int, ...]) -> Bools:
    """Mark the outermost voxels; those of a single slice are its rim."""
    faces = np.ones(shape, bool)
    faces[tuple(slice(1, -1) if length > 2 else slice(None) for length in shape)] = False
    return faces.ravel(order="F") if faces.any() else np.ones(faces.size, bool)
