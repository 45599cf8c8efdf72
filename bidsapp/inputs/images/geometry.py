"""Where a NIfTI header puts its voxels, in millimetres, and what is doubtful about that."""

from pathlib import Path

import nibabel as nib
import numpy as np
from nibabel.affines import voxel_sizes

from bidsapp.core.arrays import Floats

_MILLIMETRES = {1: ("metres", 1e3), 3: ("microns", 1e-3)}  # by NIfTI's code of spatial units
_SMALLEST_VOXEL_MM, _LARGEST_VOXEL_MM = 0.02, 50.0


def read_affine(image: nib.Nifti1Image) -> tuple[Floats, tuple[str, ...]]:
    """Return the (4, 4) affine from voxel indices to millimetres, and any warnings.

    The header's unit is believed if it gives a voxel a possible size, as some tools write
    "metres" above millimetres.
    """
    name = Path(image.get_filename()).name
    size = float(np.median(voxel_sizes(image.affine)))
    unit, factor = _MILLIMETRES.get(int(image.header["xyzt_units"]) & 0b111, ("millimetres", 1.0))
    warnings = _doubt_orientation(name, image.header)
    if _SMALLEST_VOXEL_MM <= size * factor <= _LARGEST_VOXEL_MM:
        return np.diag([factor, factor, factor, 1]) @ image.affine, warnings
    warning = (
        f"The header of {name} makes a voxel {size:g} {unit} wide, which no scan has. Its "
        "numbers were taken as millimetres; if they are not, correct its unit (xyzt_units)."
    )
    return image.affine, (*warnings, warning)


def _doubt_orientation(name: str, header: nib.Nifti1Header) -> tuple[str, ...]:
    if not (header["sform_code"] or header["qform_code"]):
        warning = (
            f"{name} states no orientation (its sform and qform codes are 0), so its position, "
            "and which side is left, are a guess. Restore its header."
        )
        return (warning,)
    if not (header["sform_code"] and header["qform_code"]):
        return ()
    try:
        qform = header.get_qform()
    except (ValueError, nib.spatialimages.HeaderDataError):  # a malformed qform says nothing
        return ()
    # The two may differ by a registration, but that reverses no axis.
    agreement = (header.get_sform()[:3, :3] * qform[:3, :3]).sum(axis=0)
    if not (agreement < 0).any():
        return ()
    warning = (
        f"The sform and qform of {name} run in opposite directions, so one of them mirrors the "
        "brain. The sform was used; check left and right, and make the two agree."
    )
    return (warning,)
