"""What a CIFTI header says: its axes, and which grayordinates two files share."""

import nibabel as nib
import numpy as np
from nibabel.cifti2 import Axis, BrainModelAxis

from bidsapp.core.arrays import Ints
from bidsapp.core.errors import DataError, UnusableValueError
from bidsapp.inputs.images.files import blame_file


def dense_axes(
    image: nib.Nifti1Image | nib.Cifti2Image, rows: type[Axis], what: str
) -> tuple[Axis, BrainModelAxis]:
    """Return the axes of a file of `rows` by grayordinates, or refuse it as not being `what`."""
    path = image.get_filename()
    if isinstance(image, nib.Cifti2Image) and image.ndim == 2:
        with blame_file(path, "has a corrupt CIFTI header"):
            first, second = image.header.get_axis(0), image.header.get_axis(1)
        if (len(first), len(second)) != image.shape:
            raise DataError(f"The CIFTI header of {path} does not describe its data. Replace it.")
        if isinstance(first, rows) and isinstance(second, BrainModelAxis):
            return first, second
    raise DataError(f"{path} is not a CIFTI {what} file. Give one that is, or correct its name.")


def match_grayordinates(source: BrainModelAxis, target: BrainModelAxis) -> Ints:
    """Return, for each grayordinate of `source`, its place in `target`, or -1.

    Vertices match by structure and number, and voxels by position, so the files may differ in
    order, medial wall and structures.

    Raises
    ------
    UnusableValueError
        If the meshes or the voxel grids differ.
    """
    for structure in source.nvertices.keys() & target.nvertices.keys():
        if source.nvertices[structure] != target.nvertices[structure]:
            raise UnusableValueError(
                f"{structure} has {source.nvertices[structure]:,} vertices in one and "
                f"{target.nvertices[structure]:,} in the other"
            )
    both_have_voxels = source.volume_mask.any() and target.volume_mask.any()
    if both_have_voxels and not np.allclose(source.affine, target.affine, rtol=0, atol=1e-3):
        raise UnusableValueError("their subcortical voxels are on different grids")
    places = {key: place for place, key in enumerate(_identities(target))}
    return np.array([places.get(key, -1) for key in _identities(source)])


def _identities(models: BrainModelAxis) -> list[tuple[object, ...]]:
    return [
        (structure, vertex) if vertex >= 0 else tuple(voxel)
        for structure, vertex, voxel in zip(
            models.name.tolist(), models.vertex.tolist(), models.voxel.tolist(), strict=True
        )
    ]
