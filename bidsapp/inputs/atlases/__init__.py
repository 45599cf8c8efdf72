"""Atlases: from what the user names to the voxels of each region.

`resolve_atlas` turns a value of `--atlas` into an `Atlas`: named regions, as `labels` (with their
`label_tables`), `surfaces`, `spheres` or a `built_in` set.
It checks that atlas and run share a space (`spaces`). `parcellate` then lays the regions on a
run's analysed voxels, and checks left against right (`sides`).
"""

from bidsapp.inputs.atlases.base import Atlas
from bidsapp.inputs.atlases.parcellation import MIN_COVERAGE, Parcellation, parcellate, pick_regions
from bidsapp.inputs.atlases.resolve import (
    atlas_label,
    check_atlas,
    default_atlas,
    label_atlases,
    resolve_atlas,
)

__all__ = [
    "MIN_COVERAGE",
    "Atlas",
    "Parcellation",
    "atlas_label",
    "check_atlas",
    "default_atlas",
    "label_atlases",
    "parcellate",
    "pick_regions",
    "resolve_atlas",
]
