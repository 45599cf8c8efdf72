"""The regions of an atlas among the analysed voxels of one run."""

import difflib
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bidsapp.core.arrays import Floats, Ints
from bidsapp.core.errors import DataError, UnusableValueError, UsageError
from bidsapp.core.spaces import is_mni
from bidsapp.core.text import abridge
from bidsapp.inputs.atlases.base import Atlas
from bidsapp.inputs.atlases.labels import VolumeLabels
from bidsapp.inputs.atlases.sides import doubt_sides
from bidsapp.inputs.images.grids import Grid, VolumeGrid, Voxels

MIN_COVERAGE = 0.5


@dataclass(frozen=True, eq=False)
class Parcellation:
    """Regions in a fixed order, whatever a run covers.

    Attributes
    ----------
    indices
        Each region's value in the label image.
    members
        Each region's columns of the data; none if its coverage is below `MIN_COVERAGE`.
    coverage
        (regions,) share of each region that lies in analysed voxels.
    centres
        (regions, 3) centre of each whole region in mm; NaN for CIFTI.
    """

    names: tuple[str, ...]
    indices: tuple[int, ...]
    members: tuple[Ints, ...]
    coverage: Floats
    centres: Floats
    warnings: tuple[str, ...] = ()

    @classmethod
    def from_members(
        cls, names: Sequence[str], members: Sequence[Ints], grid: Grid
    ) -> "Parcellation":
        """Describe regions that were found in the data themselves; they are numbered from 1."""
        centres = np.full((len(members), 3), np.nan)
        for centre, voxels in zip(centres, members, strict=True):
            if grid.coordinates is not None and len(voxels):
                centre[:] = grid.coordinates[voxels].mean(axis=0)
        coverage = np.array([float(len(voxels) > 0) for voxels in members])
        return cls(tuple(names), tuple(range(1, len(names) + 1)), tuple(members), coverage, centres)


def parcellate(atlas: Atlas, voxels: Voxels, *, rois: Sequence[str] = ()) -> Parcellation:
    """Find the voxels of every region, or of those named in `rois`, in that order.

    The warnings are those of the placing; the atlas keeps its own.
    """
    chosen = pick_regions(atlas.names, rois, source=f"The atlas {atlas.label}")
    try:
        members, coverage, centres = atlas.regions.place(voxels.grid)
    except UnusableValueError as error:
        raise DataError(
            f"The atlas {atlas.source} does not fit the image: {error}. Give one made for it."
        ) from error
    covered = coverage >= MIN_COVERAGE - 1e-9
    if not covered[chosen].any():
        raise DataError(
            f"The atlas {atlas.source} misses the brain: no {'chosen ' if rois else ''}region has "
            f"{MIN_COVERAGE:.0%} of its volume in the analysed voxels (the best has "
            f"{coverage[chosen].max():.0%}). Check that the atlas and the image are in the same "
            "space, and that the field of view holds the regions."
        )
    warnings = _unstated_space(atlas, voxels.grid)
    warnings += doubt_sides(atlas.label, atlas.names, centres[:, 0], centred=is_mni(atlas.space))
    if lost := [atlas.names[region] for region in chosen if not covered[region]]:
        warning = (
            f"{len(lost)} of {len(chosen)} regions of {atlas.label} have less than "
            f"{MIN_COVERAGE:.0%} coverage and are n/a: {abridge(lost)}."
        )
        warnings += (warning,)
    if covered.mean() < 0.5:
        warning = (
            f"Most of the atlas {atlas.label} misses the analysed voxels. Unless the field of view "
            "is small, the atlas and the image are in different spaces."
        )
        warnings += (warning,)
    return Parcellation(
        names=tuple(atlas.names[region] for region in chosen),
        indices=tuple(atlas.indices[region] for region in chosen),
        members=tuple(members[region][: None if covered[region] else 0] for region in chosen),
        coverage=coverage[chosen],
        centres=centres[chosen],
        warnings=warnings,
    )


def pick_regions(names: Sequence[str], rois: Sequence[str], *, source: str) -> list[int]:
    """Return the places of `rois` among `names`, in the order given; all places if there are none.

    `source` opens the message for an unknown name, as in "The atlas Power".

    >>> pick_regions(["V1", "V5", "SPC"], ["SPC", "V1"], source="The table")
    [2, 0]
    """
    places = {name: place for place, name in enumerate(names)}
    for roi in rois:
        if roi not in places:
            near = _near_names(roi, names)
            hint = f"Similar names: {abridge(near, 6)}" if near else f"It has: {abridge(names)}"
            raise UsageError(f"{source} has no region {roi!r}, which --rois asks for. {hint}.")
    return [places[roi] for roi in dict.fromkeys(rois or names)]


def _near_names(wanted: str, names: Sequence[str]) -> list[str]:
    folded = {name.casefold(): name for name in names}
    containing = [name for name in folded if wanted.casefold() in name]
    return [
        folded[name] for name in containing or difflib.get_close_matches(wanted.casefold(), folded)
    ]


def _unstated_space(atlas: Atlas, grid: Grid) -> tuple[str, ...]:
    """Warn of a label image that neither names its space nor shares the run's grid."""
    labels = atlas.regions
    if atlas.space or not (isinstance(labels, VolumeLabels) and isinstance(grid, VolumeGrid)):
        return ()
    if grid.matches(labels.numbers.shape, labels.affine):
        return ()
    warning = (
        f"The atlas {atlas.label} is on another grid than the image and its name states no space, "
        "so the two were assumed to be in the same one. Add space-<label> to its name to have "
        "this checked."
    )
    return (warning,)
