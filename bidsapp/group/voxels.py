"""Participant maps as rows of slots, provided that they share one grid."""

from collections.abc import Sequence
from dataclasses import replace
from typing import TypeAlias

import nibabel as nib
import numpy as np
from numpy.typing import DTypeLike

from bidsapp.core.arrays import Bools, Floats, Ints
from bidsapp.derivatives.formats import damaged
from bidsapp.derivatives.store import StoredFile
from bidsapp.group.cohorts import Member
from bidsapp.group.pooling import NotComparableError, Pool
from bidsapp.group.provenance import MixedSourcesError
from bidsapp.inputs.bids.spaces import OWN_SPACES, RUN_SPACES
from bidsapp.inputs.images.grids import CiftiGrid, Grid, VolumeGrid

Image: TypeAlias = nib.Nifti1Image | nib.Cifti2Image

# Different heads can share a grid, but their masks overlap less than this (Dice).
_LEAST_OVERLAP = 0.95
_REMEDY = "For group maps, run the participant level on images in one standard space."


class MapReader:
    """Reads the `required` and `optional` maps of each run as layers, NaN outside its mask.

    Maps are named by their patterns, which the entities of each pooled file fill in.
    """

    def __init__(self, pool: Pool, required: Sequence[str], optional: Sequence[str] = ()) -> None:
        self._required, self._optional = required, optional
        self._mask, self._extension = pool.pooling.mask, pool.extension
        self._space = pool.cohort.entities.get("space")
        self._own_space = (self._space or "").lower() in OWN_SPACES
        self._several_subjects = len({member.subject for member in pool.members}) > 1
        self._several_runs = len(pool.members) > 1
        self._grid: Grid | None = None
        self._first_run = ""
        self._first_mask: Bools | None = None
        self._positions: Ints = np.zeros(0, np.intp)
        if self._own_space and self._several_subjects:
            raise NotComparableError(
                f"Maps in {self._space} space are not in register between subjects, so there are "
                f"no group maps. {_REMEDY}"
            )

    def warnings(self) -> list[str]:
        """Return what was assumed about registration."""
        named = self._space and self._space.lower() not in RUN_SPACES
        if named or not self._several_runs or isinstance(self._grid, CiftiGrid):
            return []
        who = "subjects" if self._several_subjects else "runs"
        warning = (
            "The maps name no common space. They share one grid and were pooled voxel by voxel, "
            f"which is right only if the {who} are in register; an equal grid does not show that."
        )
        return [warning]

    def read(self, member: Member, pooled: StoredFile) -> Floats:
        """Return a run's (layers, slots) values."""
        mask_file = member.file(self._name(self._mask, pooled))
        image = mask_file.image()
        if self._grid is None:
            self._grid, self._first_run = _whole_grid(image), member.name
        if not _lies_on(image, self._grid):
            raise self._other_grid(member)
        mask = _flat(image) > 0
        if not mask.any():
            raise damaged(mask_file.path, "it is empty")
        if self._several_subjects and not self._space and isinstance(self._grid, VolumeGrid):
            self._require_one_head(member, mask)

        unseen = mask.copy()
        unseen[self._positions] = False
        positions = np.concatenate([self._positions, np.flatnonzero(unseen)])
        values = np.full((len(self._required) + len(self._optional), len(positions)), np.nan)
        inside = mask[positions]
        for layer, name in zip(values, [*self._required, *self._optional], strict=True):
            if name in self._required or self._name(name, pooled) in member.endings:
                file = member.file(self._name(name, pooled))
                if not _lies_on(image := file.image(), self._grid):
                    raise damaged(file.path, "its grid is not that of its mask")
                layer[inside] = _flat(image)[positions[inside]]
        self._positions = positions
        return values

    def image(self, values: np.ndarray, inside: Bools, dtype: DTypeLike) -> Image:
        """Return (slots,) values as an image that is 0 where they are NaN or not `inside`."""
        assert self._grid
        flat = np.zeros(self._grid.n_voxels, dtype)
        flat[self._positions[inside]] = np.nan_to_num(values[inside])
        return self._grid.to_image(flat, dtype=dtype)

    def locate(self) -> tuple[Ints, Floats] | None:
        """Return the slots' (slots, 3) array indices with the affine; None on a surface."""
        if not isinstance(self._grid, VolumeGrid):
            return None
        indices = np.unravel_index(self._positions, self._grid.mask.shape, order="F")
        return np.column_stack(indices), self._grid.affine

    def _name(self, pattern: str, pooled: StoredFile) -> str:
        return pattern.format(**pooled.entities) + self._extension

    def _require_one_head(self, member: Member, mask: Bools) -> None:
        first = self._first_mask = mask if self._first_mask is None else self._first_mask
        if 2 * (first & mask).sum() < _LEAST_OVERLAP * (first.sum() + mask.sum()):
            raise NotComparableError(
                f"The maps name no space, and the brains of {self._first_run} and {member.name} "
                f"do not coincide, so there are no group maps. {_REMEDY}"
            )

    def _other_grid(self, member: Member) -> Exception:
        text = f"The maps of {self._first_run} and {member.name} lie on different grids"
        if self._own_space or not self._space:
            return NotComparableError(f"{text}, so there are no group maps. {_REMEDY}")
        return MixedSourcesError(
            f"{text}, which are not pooled. Preprocess all runs to one resolution, or choose "
            "subjects with --participant-label."
        )


def _whole_grid(image: Image) -> Grid:
    if isinstance(image, nib.Cifti2Image):
        brain_models = image.header.get_axis(1)
        return CiftiGrid(brain_models, np.arange(len(brain_models)))
    grid = VolumeGrid(np.ones(image.shape, dtype=bool), image.affine)
    codes = int(image.header["sform_code"]), int(image.header["qform_code"])
    return replace(grid, space_codes=codes)


def _lies_on(image: Image, grid: Grid) -> bool:
    if isinstance(grid, CiftiGrid):
        return image.shape[0] == 1 and bool(image.header.get_axis(1) == grid.brain_models)
    return grid.matches(image.shape, image.affine)


def _flat(image: Image) -> Floats:
    return np.asarray(image.get_fdata()).ravel(order="F")
