"""The MNI template as tissue maps, and the grid that results are stored on."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import ndimage

from bidsapp.core.arrays import Bools, Floats
from bidsapp.preprocess.masking import grow
from bidsapp.preprocess.sampling import Volume, translate

GRID_MM = 3.0
GRID_SHAPE = (55, 67, 56)
GRID_AFFINE = translate(np.array([-81.0, -117, -75])) @ np.diag([GRID_MM, GRID_MM, GRID_MM, 1])
CENTRE = np.array([0.0, -22, 10])
"""The brain's centre of mass, in mm."""

_MARGIN = 8  # voxels of air around the template
_WHITE_DEPTH = 4.0  # mm from other tissue, as an affine fit misplaces gyri by about so much
_VENTRICLE_DEPTH = 22.0  # mm under the brain's surface
_VENTRICLE_FLOOR = 0.0  # z in mm, below which fluid is mostly cisterns with their arteries


@dataclass(frozen=True)
class Template:
    """The share of each voxel that is grey matter, white matter and fluid."""

    grey: Volume
    white: Volume
    fluid: Volume

    @classmethod
    def build(cls, grey: Floats, white: Floats, brain: Bools, affine: Floats) -> "Template":
        """Halve the resolution of 1 mm maps; what is neither grey nor white in `brain` is fluid."""
        coarse = affine @ translate(np.full(3, 0.5 - 2 * _MARGIN)) @ np.diag([2, 2, 2, 1])
        greys, whites, inside = map(_halve, (grey, white, brain.astype(np.float32)))
        inside[ndimage.binary_erosion(ndimage.binary_fill_holes(inside > 0.5))] = 1
        fluid = np.clip(inside - greys - whites, 0, 1)
        return cls(*(Volume(values, coarse) for values in (greys, whites, fluid)))

    @cached_property
    def brain(self) -> Volume:
        """The share of each voxel that lies within the brain's outline."""
        return Volume(self.grey.values + self.white.values + self.fluid.values, self.grey.affine)

    @cached_property
    def deep_white(self) -> Volume:
        """1 in white matter that is far from any other tissue."""
        return self._as_volume(~grow(self.white.values < 0.8, self.white.voxel_size, _WHITE_DEPTH))

    @cached_property
    def ventricles(self) -> Volume:
        """1 in the lateral ventricles."""
        deep = ~grow(self.brain.values < 0.5, self.brain.voxel_size, _VENTRICLE_DEPTH)
        heights = self.fluid.affine[2, 3] + self.fluid.affine[2, 2] * np.arange(deep.shape[2])
        return self._as_volume(deep & (self.fluid.values > 0.8) & (heights > _VENTRICLE_FLOOR))

    def _as_volume(self, mask: Bools) -> Volume:
        return Volume(mask.astype(np.float32), self.grey.affine)


def _halve(values: Floats) -> Floats:
    x, y, z = (length // 2 * 2 for length in values.shape)
    corners = (values[i:x:2, j:y:2, k:z:2] for i, j, k in np.ndindex(2, 2, 2))
    return np.pad(np.ascontiguousarray(sum(corners), np.float32) / 8, _MARGIN)
