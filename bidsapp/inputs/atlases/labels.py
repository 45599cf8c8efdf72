"""Atlases that give each voxel or grayordinate one label."""

from collections.abc import Collection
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
from bidsapp.inputs.atlases.label_tables import find_label_table, read_label_names
from bidsapp.inputs.images.cifti import dense_axes, match_grayordinates
from bidsapp.inputs.images.files import count_volumes, open_image, read_volume
from bidsapp.inputs.images.grids import CiftiGrid, Grid, VolumeGrid, nearest_index, resample_nearest

_LARGEST_LABEL = 2**24 - 1  # above it, float32 merges neighbouring whole numbers
_ROUNDING = 0.02  # what storing labels with a scale factor can add
_VOXELS_PER_PIECE = 2**16
_MOST_UNUSED_NAMES = 100


@dataclass(frozen=True, eq=False)
class VolumeLabels:
    """A label image; `numbers` (x, y, z) counts regions from 1 in the atlas's order."""

    numbers: Ints
    affine: Floats
    n_regions: int

    run_kind: ClassVar[str] = "image"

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
    """A CIFTI dlabel; `numbers` (grayordinates,) counts regions from 1 in the atlas's order."""

    numbers: Ints
    brain_models: nib.cifti2.BrainModelAxis
    n_regions: int

    run_kind: ClassVar[str] = "cifti"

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
    values = read_volume(image)
    positions, labels = _whole_labels(path, values.ravel(order="F"))
    present = np.unique(labels).tolist()
    check_limit(path, len(present), MAX_REGIONS, "regions")

    warnings: tuple[str, ...]
    if isinstance(image, nib.Cifti2Image):
        maps, models = dense_axes(image, nib.cifti2.LabelAxis, "dlabel")
        listed = {int(key): name for key, (name, _) in maps.label[0].items() if key > 0}
        table, warnings = None, ()
    else:
        models, table = None, find_label_table(path)
        listed, warnings = read_label_names(table, present) if table else ({}, (_unnamed(path),))
    indices, shortened = _region_indices(table or path, listed.keys(), present)
    names, renamed = unique_names(list(map(listed.get, indices)), indices, table or path)

    flat = np.zeros(values.size, np.uint16)
    flat[positions] = np.searchsorted(indices, labels) + 1
    numbers = flat.reshape(values.shape, order="F")
    regions: Regions = (
        VolumeLabels(numbers, image.affine, len(names))
        if models is None
        else DenseLabels(numbers, models, len(names))
    )
    return Atlas(
        label=label,
        source=str(path),
        files=(path, table) if table else (path,),
        names=names,
        indices=indices,
        space=space,
        regions=regions,
        warnings=warnings + shortened + renamed,
    )


def _unnamed(path: Path) -> str:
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


def _whole_labels(path: Path, values: Floats) -> tuple[Ints, Ints]:
    """Return the positions of the labelled values, and their labels. NaN is no label."""
    positions = np.flatnonzero(np.abs(values) > _ROUNDING)
    if not len(positions):
        raise DataError(f"The atlas {path} has no region: it is 0 everywhere. Give another.")
    found = values[positions]
    labels = np.rint(found.clip(1, _LARGEST_LABEL))
    wrong = np.abs(found - labels) > _ROUNDING
    if wrong.any():
        raise DataError(
            f"The atlas {path} holds the value {found[wrong][0]:g}, but labels must be whole "
            f"numbers from 1 to {_LARGEST_LABEL:,}, with 0 for no region. If it was resampled, "
            "resample the original by nearest neighbour, or give it on its own grid."
        )
    return positions, labels.astype(np.int32)
