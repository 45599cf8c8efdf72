"""The brain in a BOLD image, from its intensity and shape alone."""

import numpy as np
from scipy import ndimage

from bidsapp.core.arrays import Bools, Floats
from bidsapp.core.errors import UnusableValueError
from bidsapp.preprocess.sampling import Volume

_SHADING_FWHM = 50.0  # mm
_TISSUE = 0.5  # of the nearby brain's intensity
_BRIDGE = 8.0  # mm: the half-width of what may join the eyes or the scalp to the brain
_REGROWTH = 4.0  # mm beyond the opened brain, for the poles and gyri that opening rounds off


def find_brain(image: Volume) -> Bools:
    """Return the largest thick, bright body in an image, with its holes filled.

    Skull is dark in BOLD images, so the scalp and the eyes hang on the brain by thin bridges at
    most, which an erosion cuts. The threshold follows the shading of the coil.

    Parameters
    ----------
    image
        A mean BOLD image.

    Returns
    -------
    (x, y, z) bool

    Examples
    --------
    >>> head = np.zeros((30, 30, 30), np.float32)
    >>> head[5:20, 5:25, 5:25] = head[24:28, 10:14, 10:14] = 1
    >>> brain = find_brain(Volume(head, np.diag([3.0, 3, 3, 1])))
    >>> bool(brain[12, 12, 12]), bool(brain[26, 12, 12])
    (True, False)
    """
    values, size = image.values, image.voxel_size
    bright = values > values.mean()
    level = np.median(values[bright]) if bright.any() else np.inf
    core = _find_core(values > 0.4 * level, size)
    share = Volume(core.astype(np.float32), image.affine).blur(_SHADING_FWHM).values
    nearby = Volume(values * core, image.affine).blur(_SHADING_FWHM).values
    shading = (nearby + 1e-3 * level) / (share + 1e-3)
    tissue = values > _TISSUE * shading
    core = _find_core(tissue, size)
    opened = grow(core, size, _BRIDGE)
    brain = _keep_largest(tissue & grow(opened, size, _REGROWTH))
    # Close the dark clefts and nuclei, also those that open onto the edge of the field of view.
    closed = ~grow(~grow(brain, size, _REGROWTH), size, _REGROWTH) & opened
    return np.asarray(ndimage.binary_fill_holes(brain | closed))


def grow(mask: Bools, voxel_size: Floats, distance: float) -> Bools:
    """Add the voxels within `distance` mm of a mask."""
    if not mask.any():
        return mask
    return np.asarray(ndimage.distance_transform_edt(~mask, sampling=voxel_size) <= distance)


def _find_core(tissue: Bools, voxel_size: Floats) -> Bools:
    core = ~grow(~ndimage.binary_fill_holes(tissue), voxel_size, _BRIDGE)
    if not core.any():
        raise UnusableValueError(
            f"It shows no head: nothing bright in it is {2 * _BRIDGE:g} mm thick. It may be "
            "demeaned or a phase image, or its header may give a wrong voxel size."
        )
    return _keep_largest(core)


def _keep_largest(mask: Bools) -> Bools:
    labels, _ = ndimage.label(mask)
    return np.asarray(labels == 1 + np.bincount(labels[mask] - 1).argmax())
