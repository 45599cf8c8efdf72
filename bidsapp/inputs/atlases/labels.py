"""Atlases that give each voxel or grayordinate one label."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import ClassVar

import nibabel as nib
import numpy as np
from nibabel.affines import apply_affine

from bidsapp.core.arrays import Floats, Ints
from bidsapp.core.errors import DataError, UnusableValueError
from bidsapp.core.limits import MAX_REGIONS, check_limit
from bidsapp.core.threads import pieces
from bidsapp.inputs.atlases.base import (
    Atlas,
    Placement,
    Regions,
    group_members,
    share,
    unique_names,
)
from bidsapp.inputs.atlases.label_tables import (
    doubt_background,
    doubt_table,
    find_label_table,
    read_label_names,
)
from bidsapp.inputs.images.cifti import dense_axes, match_grayordinates
from bidsapp.inputs.images.files import count_volumes, open_image, read_volume
from bidsapp.inputs.images.geometry import read_affine
from bidsapp.inputs.images.grids import CiftiGrid, Grid, VolumeGrid, nearest_index, resample_nearest

_LARGEST_LABEL = 2**24 - 1  # above it, float32 merges neighbouring whole numbers
_ROUNDING = 0.02  # what arithmetic in single precision can add
_VOXELS_PER_PIECE = 2**16
_MOST_UNUSED_NAMES = 100


@dataclass(frozen=True, eq=False)
class VolumeLabels:
    """A label image; `numbers` (x, y, z) counts regions from 1 in the atlas's order."""

    numbers: Ints
    affine: Floats
    n_regions: int

    run_kinds: ClassVar[tuple[str, ...]] = ("image",)

    def place(self, grid: Grid) -> Placement:
        """Give each voxel the label at its centre."""
        if not isinstance(grid, VolumeGrid):
            raise UnusableValueError("it is a volume, and the data are CIFTI")
        numbers = resample_nearest(self.numbers, self.affine, grid).ravel(order="F")
        members = group_members(numbers[grid.positions], self.n_regions)
        analysed = share(np.array(list(map(len, members))), self._count(numbers))
        in_view, centres = self._survey(grid)
        return Placement(members, analysed * in_view, centres)

    def _count(self, numbers: Ints, weights: Floats | None = None) -> Floats:
        return np.bincount(numbers, weights, self.n_regions + 1)[1:].astype(float)

    def _survey(self, grid: VolumeGrid) -> tuple[Floats, Floats]:
        """Return the share of each region inside the field of view, and its centre in mm.

        Nothing counts as outside along an axis that is one voxel thick.
        """
        flat = self.numbers.ravel(order="F")
        labelled = np.flatnonzero(flat)
        mapping = np.linalg.solve(grid.affine, self.affine)
        extent = np.array(grid.mask.shape)[:, None]
        inside, sums = np.zeros(self.n_regions), np.zeros((3, self.n_regions))
        for piece in pieces(len(labelled), _VOXELS_PER_PIECE):
            numbers = flat[labelled[piece]].astype(np.intp)
            voxels = np.array(
                np.unravel_index(labelled[piece], self.numbers.shape, order="F"), float
            )
            index = nearest_index(mapping[:3, :3] @ voxels + mapping[:3, 3:])
            within = ((index >= 0) & (index < extent) | (extent == 1)).all(axis=0)
            inside += self._count(numbers[within])
            sums += [self._count(numbers, axis) for axis in voxels]
        sizes = self._count(flat[labelled])
        centres = (sums / np.where(sizes > 0, sizes, np.nan)).T
        return share(inside, sizes), apply_affine(self.affine, centres)


@dataclass(frozen=True, eq=False)
class DenseLabels:
    """Labels of grayordinates or vertices; `numbers` counts regions from 1, in order."""

    numbers: Ints
    brain_models: nib.cifti2.BrainModelAxis
    n_regions: int

    run_kinds: ClassVar[tuple[str, ...]] = ("cifti", "gifti")

    def place(self, grid: Grid) -> Placement:
        """Give each grayordinate the label of the same vertex or voxel."""
        if not isinstance(grid, CiftiGrid):
            raise UnusableValueError("it is CIFTI, and the data are volumes")
        places = match_grayordinates(grid.brain_models, self.brain_models)[grid.positions]
        members = group_members(np.where(places >= 0, self.numbers[places], 0), self.n_regions)
        sizes = np.bincount(self.numbers, minlength=self.n_regions + 1)[1:]
        coverage = share(np.array(list(map(len, members))), sizes)
        return Placement(members, coverage, np.full((self.n_regions, 3), np.nan))


def read_label_atlas(path: Path, label: str, space: str | None) -> Atlas:
    """Read a 3D label image with any table that applies to it, or a CIFTI dlabel."""
    image = open_image(path)
    if count_volumes(image) != 1:
        raise DataError(
            f"The atlas {path} holds {count_volumes(image)} maps. Give one map of whole-number "
            "labels (a dseg or dlabel); probabilistic atlases are not supported."
        )
    values = round_labels(path, read_volume(image), _read_step(image))
    files: tuple[Path, ...] = (path,)
    listed: dict[int, str | None] = {}
    if isinstance(image, nib.Cifti2Image):
        maps, place = dense_axes(image, nib.cifti2.LabelAxis, "dlabel")
        listed = {int(key): name for key, (name, _) in maps.label[0].items() if key >= 0}
        warnings = doubt_background(path, listed.pop(0, None))
    else:
        place, warnings = read_affine(image)
        if table := find_label_table(path):
            listed, doubts = read_label_names(table, _list_labels(path, values))
            files, warnings = (path, table), warnings + doubts + doubt_table(path, table)
        else:
            warnings += (warn_unnamed(path),)
    return build_label_atlas(
        files, label, space, values=values, listed=listed, place=place, warnings=warnings
    )


def build_label_atlas(
    files: tuple[Path, ...],
    label: str,
    space: str | None,
    *,
    values: Floats,
    listed: Mapping[int, str | None],
    place: Floats | nib.cifti2.BrainModelAxis,
    warnings: tuple[str, ...],
) -> Atlas:
    """Make an atlas of whole `values`, which lie on an affine or on grayordinates."""
    indices, shortened = _region_indices(files[-1], listed.keys(), _list_labels(files[0], values))
    names, renamed = unique_names(list(map(listed.get, indices)), indices, files[-1])
    numbers = np.zeros(values.shape, np.uint16, order="F")
    numbers[values > 0] = np.searchsorted(indices, values[values > 0]) + 1
    regions: Regions = (
        VolumeLabels(numbers, place, len(names))
        if isinstance(place, np.ndarray)
        else DenseLabels(numbers, place, len(names))
    )
    return Atlas(
        label=label,
        source=str(files[0]),
        files=files,
        names=names,
        indices=indices,
        space=space,
        regions=regions,
        warnings=warnings + shortened + renamed,
    )


def warn_unnamed(path: Path) -> str:
    """Return the warning for labels without names."""
    return (
        f"No table of names was found for {path.name}, so its regions are named by number. "
        "To name them, put a TSV of the same stem beside it, with columns 'index' and 'name'."
    )


def _region_indices(
    source: Path, listed: Collection[int], present: Collection[int]
) -> tuple[tuple[int, ...], tuple[str, ...]]:
    """Return the labels that get a place, and any warning.

    A listed label gets one though the image lacks it, so that subjects share their columns. The
    exception is a general lookup table, such as FreeSurfer's with over a thousand rows.
    """
    indices = {*listed, *present}
    unused = len(indices) - len(present)
    if unused > max(_MOST_UNUSED_NAMES, len(present)):
        warning = (
            f"{source.name} lists {unused:,} labels that the image does not use. Only the "
            f"{len(present)} in the image are regions."
        )
        return tuple(sorted(present)), (warning,)
    check_limit(source, len(indices), MAX_REGIONS, "regions")
    return tuple(sorted(indices)), ()


def _list_labels(path: Path, values: Floats) -> list[int]:
    present = np.unique(values[values > 0]).astype(int).tolist()
    check_limit(path, len(present), MAX_REGIONS, "regions")
    return list(present)


def _read_step(image: nib.Nifti1Image | nib.Cifti2Image) -> float:
    """Return the scale factor of a file of integers, or 0 if its values are stored as they are."""
    scaled = image.get_data_dtype().kind in "iu" and image.dataobj.slope != 1
    return abs(float(image.dataobj.slope)) if scaled else 0.0


def round_labels(path: Path, values: Floats, step: float = 0.0) -> Floats:
    """Return the labels as whole numbers, with 0 for NaN, or refuse values that are no labels.

    Storing labels with a scale factor, `step`, moves each by up to half of it. They are still
    labels if no two stored values round to the same one, as they would after interpolation.
    """
    values = np.nan_to_num(values, nan=0, posinf=np.inf, neginf=-np.inf)
    found = np.unique(values)
    labels = np.rint(found.clip(0, _LARGEST_LABEL))
    if step > 1 and not step.is_integer():
        raise DataError(
            f"The atlas {path} is stored with the scale factor {step:.3g} (scl_slope), too coarse "
            "to keep its labels apart. Save the original as int32."
        )
    recoverable = step < 1 and len(np.unique(labels)) == len(found)
    wrong = np.abs(found - labels) > _ROUNDING + (step / 2 if recoverable else 0)
    if wrong.any():
        scaled = (
            f"It is stored with the scale factor {step:.3g} (scl_slope); save the original as "
            "int32. "
        )
        raise DataError(
            f"The atlas {path} holds the value {found[wrong][0]:g}, but labels must be whole "
            f"numbers from 1 to {_LARGEST_LABEL:,}, with 0 for no region. {scaled if step else ''}"
            "If it was resampled, resample the original by nearest neighbour, or give it on its "
            "own grid."
        )
    if not labels.any():
        raise DataError(f"The atlas {path} has no region: it is 0 everywhere. Give another.")
    return np.rint(values)
