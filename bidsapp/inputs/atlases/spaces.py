"""Whether an atlas and a run are in the same space, as far as their names tell."""

from dataclasses import replace
from pathlib import Path

from bidsapp.core.errors import DataError
from bidsapp.core.names import split_name
from bidsapp.core.spaces import is_mni
from bidsapp.inputs.atlases.base import Atlas
from bidsapp.inputs.atlases.labels import VolumeLabels
from bidsapp.inputs.atlases.spheres import Spheres
from bidsapp.inputs.bids.runs import Run
from bidsapp.inputs.bids.spaces import (
    SUBJECT_SPACES,
    are_other_meshes,
    compare_spaces,
    read_space,
)
from bidsapp.inputs.images.files import open_image
from bidsapp.inputs.images.geometry import read_affine
from bidsapp.inputs.images.grids import VolumeGrid

_NEEDS = {
    "image": "is a volume. Give a label image, a table of spheres or a built-in name",
    "cifti": "is CIFTI. Give a .dlabel.nii atlas",
    "gifti": "is a GIFTI surface. Give a .label.gii atlas, or have fMRIPrep write volumes too",
    "series": "holds regional series already. Give no atlas",
}


def check_space(atlas: Atlas, run: Run) -> Atlas:
    """Refuse an atlas that is known not to fit a run; return it with any doubts as warnings."""
    if run.kind not in atlas.regions.run_kinds:
        raise DataError(
            f"The atlas {atlas.source} does not fit {run.path}, which {_NEEDS[run.kind]}."
        )
    theirs = read_space(run.entities)
    if atlas.space_implied and theirs is None:  # only the grids can tell, when they are laid on
        atlas = replace(atlas, space=None)
    if run.kind == "image":
        doubts = _check_volumes(atlas, run, theirs)
    elif are_other_meshes(atlas.space, theirs):
        raise _refuse(atlas, run, theirs)
    else:
        doubts = ()
    return replace(atlas, warnings=atlas.warnings + doubts + _check_owner(atlas, run, theirs))


def _check_volumes(atlas: Atlas, run: Run, theirs: str | None) -> tuple[str, ...]:
    ours = atlas.space
    if ours is None:
        if not isinstance(atlas.regions, Spheres) or is_mni(theirs):
            return ()
        warning = (
            f"The centres of {atlas.label} were taken as millimetres in the image's own space, "
            "which is not known to be MNI. If they are MNI coordinates, they are misplaced."
        )
    elif (relation := compare_spaces(ours, theirs)) == "same":
        return ()
    elif theirs is None:
        warning = (
            f"The atlas {atlas.label} is in {ours} space, but the image's name states no space. "
            f"Unless the image was registered to {ours}, the regions are in the wrong places."
        )
    elif relation == "near":
        difference = (
            "These templates differ by a few millimetres, which blurs small regions"
            if is_mni(ours)
            else "Only one of them names its cohort, and cohorts differ in size"
        )
        warning = (
            f"The atlas {atlas.label} is in {ours} space and the image in {theirs}. {difference}; "
            "prefer an atlas in the same one."
        )
    elif atlas.space_implied and _shares_grid(atlas, run):
        warning = (
            f"By its name and folder, the atlas {atlas.label} is in {ours} space. It has the grid "
            f"of the image, so it was taken to be in {theirs}; if it is, say so in its name."
        )
    else:
        raise _refuse(atlas, run, theirs)
    return (warning,)


def _shares_grid(atlas: Atlas, run: Run) -> bool:
    labels, image = atlas.regions, open_image(run.path)
    if not isinstance(labels, VolumeLabels) or image.ndim < 3:
        return False
    grid = VolumeGrid(labels.numbers > 0, labels.affine)
    return grid.matches(image.shape[:3], read_affine(image)[0])


def _refuse(atlas: Atlas, run: Run, theirs: str | None) -> DataError:
    why = ", as is a subject's own file that names no other" if atlas.space_implied else ""
    return DataError(
        f"The atlas {atlas.source} is in {atlas.space} space{why}, but {run.path} is in {theirs} "
        f"space. Choose images in the atlas's space with --space, or give an atlas in {theirs} "
        "space."
    )


def _check_owner(atlas: Atlas, run: Run, theirs: str | None) -> tuple[str, ...]:
    name = Path(atlas.source).name
    owner = split_name(name)[0].get("sub")
    if not owner or owner == run.entities.get("sub"):
        return ()
    text = (
        f"The atlas {name} is named for sub-{owner}, not for this subject. Write {{subject}} in "
        "its path to give each subject their own."
    )
    if (theirs or "").lower() in SUBJECT_SPACES:
        raise DataError(f"{run.path} is in the subject's own space. {text}")
    return (text,)
