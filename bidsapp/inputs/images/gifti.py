"""GIFTI surfaces, one file a hemisphere. Their vertices are treated as CIFTI's grayordinates."""

import re
from collections.abc import Sequence
from pathlib import Path

import nibabel as nib
import numpy as np
from nibabel.cifti2 import BrainModelAxis

from bidsapp.core.arrays import Floats
from bidsapp.core.errors import DataError
from bidsapp.core.limits import MAX_IMAGE_BYTES, MAX_VOLUMES, MAX_VOXELS, check_limit
from bidsapp.inputs.images.files import blame_file, check_present

STRUCTURES = {"L": "CortexLeft", "R": "CortexRight"}
# As BIDS, Connectome Workbench and FreeSurfer name a hemisphere.
_HEMISPHERE = re.compile(r"(?:(?<=hemi-)|(?<=\.))[LR](?=[_.])|(?<![a-zA-Z])[lr]h(?=[_.])")
_OTHER = {"L": "R", "R": "L", "lh": "rh", "rh": "lh"}
_HEADER_BYTES = 4096


def read_hemisphere(path: Path) -> str | None:
    """Return the hemisphere that a file's name states.

    >>> [read_hemisphere(Path(n)) for n in ("hemi-R_dseg.label.gii", "lh.aparc.annot", "a.gii")]
    ['R', 'L', None]
    """
    found = _HEMISPHERE.search(path.name)
    return found[0][0].upper() if found else None


def name_other_hemisphere(path: Path) -> Path:
    """Return the path of the same file for the other hemisphere; `path` if it names none."""
    return path.with_name(_HEMISPHERE.sub(lambda found: _OTHER[found[0]], path.name, count=1))


def open_gifti(path: Path) -> tuple[str, nib.GiftiImage]:
    """Read a file whole; return its hemisphere, on which name and content must agree."""
    check_present(path)
    check_limit(path, path.stat().st_size, MAX_IMAGE_BYTES, "bytes of image data")
    with blame_file(path, "is not a readable GIFTI file"):
        image = nib.GiftiImage.from_filename(path)
        described = [image.meta, *(array.meta for array in image.darrays[:1])]
    if not image.darrays or any(array.data is None for array in image.darrays):
        raise DataError(f"{path} holds no data. Copy or download it again.")
    stated = {meta.get("AnatomicalStructurePrimary") for meta in described}
    sides = {side for side, name in STRUCTURES.items() if name in stated}
    sides |= set(filter(None, [read_hemisphere(path)]))
    if len(sides) != 1:
        cause = "is named for one hemisphere, but its header states the other"
        raise DataError(
            f"{path} {cause if sides else 'states no hemisphere'}. Put the right one in its name, "
            "as hemi-L or hemi-R."
        )
    return sides.pop(), image


def count_surface_volumes(path: Path) -> int:
    """Return the length of a surface series, from its opening tag if that tells."""
    check_present(path)
    with path.open("rb") as file:
        found = re.search(rb'NumberOfDataArrays="(\d{1,9})"', file.read(_HEADER_BYTES))
    n_volumes = int(found[1]) if found and int(found[1]) > 1 else len(_read_series(path)[1])
    check_limit(path, n_volumes, MAX_VOLUMES, "volumes")
    return n_volumes


def read_surfaces(paths: Sequence[Path]) -> tuple[Floats, BrainModelAxis]:
    """Return the series of one or both hemispheres as (volumes, vertices), and those vertices."""
    sides, series = zip(*map(_read_series, paths), strict=True)
    lengths = [count_surface_volumes(paths[0]), *map(len, series)]
    if len(set(lengths)) > 1:
        raise DataError(
            f"{' and '.join(map(str, paths))} should hold {lengths[0]} volumes each, but one has "
            f"{min(set(lengths) - {lengths[0]})}. Use the whole files of one and the same run."
        )
    return np.hstack(series), build_axis(sides, [values.shape[1] for values in series])


def build_axis(sides: Sequence[str], sizes: Sequence[int]) -> BrainModelAxis:
    """Return the axis of all vertices of these hemispheres."""
    first, *others = (
        BrainModelAxis.from_surface(np.arange(size), size, STRUCTURES[side])
        for side, size in zip(sides, sizes, strict=True)
    )
    return sum(others, first)


def _read_series(path: Path) -> tuple[str, Floats]:
    """Read one array a volume, or a single one of (vertices, volumes)."""
    side, image = open_gifti(path)
    arrays = [array.data.squeeze() for array in image.darrays]
    if len(arrays) == 1 and arrays[0].ndim == 2:
        arrays = list(arrays[0].T)
    if len(arrays) < 2 or arrays[0].ndim != 1 or len({array.shape for array in arrays}) > 1:
        raise DataError(
            f"{path} is not a time series of one value for each vertex and volume. Give the "
            "run's *_bold.func.gii."
        )
    check_limit(path, len(arrays[0]), MAX_VOXELS, "vertices")
    return side, np.array(arrays, np.float32)
