"""When each slice of a raw image was taken."""

from typing import NamedTuple

import nibabel as nib
import numpy as np

from bidsapp.core.arrays import Floats
from bidsapp.inputs.bids.runs import Run
from bidsapp.inputs.bids.sidecars import Sidecars

_DIRECTIONS = ("i", "j", "k", "i-", "j-", "k-")


class SliceTiming(NamedTuple):
    """The axis of the slices, from 0, and their seconds after the volume's start, by index."""

    axis: int
    times: Floats

    @property
    def middle(self) -> float:
        """The moment halfway between the first slice and the last."""
        return float(self.times.min() + self.times.max()) / 2


def load_slice_timing(run: Run, image: nib.Nifti1Image, t_r: float) -> SliceTiming | None:
    """Return the sidecars' slice timing, or None if there is none left to correct."""
    sidecars = Sidecars(run.sidecars)
    times = sidecars.numbers("SliceTiming")
    if not times or sidecars.get("SliceTimingCorrected") is True:
        return None
    direction = sidecars.get("SliceEncodingDirection")
    if direction is None:
        in_header = image.header.get_dim_info()[2]
        direction = _DIRECTIONS[2 if in_header is None else in_header]
    if direction not in _DIRECTIONS:
        raise sidecars.error("SliceEncodingDirection", f"is not one of {', '.join(_DIRECTIONS)}")
    is_reversed, axis = divmod(_DIRECTIONS.index(direction), 3)
    if len(times) != image.shape[axis]:
        raise sidecars.error(
            "SliceTiming",
            f"has {len(times)} times, but {run.path.name} has {image.shape[axis]} slices along "
            f"{_DIRECTIONS[axis]}. Correct it or SliceEncodingDirection, or remove it",
        )
    if min(times) < 0 or max(times) > t_r:
        raise sidecars.error(
            "SliceTiming", f"does not lie within a volume of {t_r:g} s. Give it in seconds"
        )
    return SliceTiming(axis, np.array(times[::-1] if is_reversed else times))
