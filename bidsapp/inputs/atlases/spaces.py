"""Whether an atlas and a run are in the same space, as far as their names tell."""

from bidsapp.core.errors import DataError
from bidsapp.inputs.atlases.base import Atlas
from bidsapp.inputs.atlases.spheres import Spheres
from bidsapp.inputs.bids.runs import Run

# Adult templates that agree to a few millimetres; the infant and child ones are smaller.
_ADULT_MNI = ("mni152", "mni305", "mnicolin27", "ixi549space")
_ANATOMICAL = frozenset({"t1w", "t2w", "anat", "individual"})


def is_mni(space: str | None) -> bool:
    """Tell whether MNI coordinates apply in a space.

    >>> is_mni("MNI152NLin6Asym"), is_mni("MNIInfant"), is_mni(None)
    (True, False, False)
    """
    name = (space or "").lower()
    return name == "mni" or name.startswith(_ADULT_MNI)


def check_space(atlas: Atlas, run: Run) -> tuple[str, ...]:
    """Refuse an atlas that is known not to fit a run, and return a warning where it may not."""
    if atlas.regions.run_kind != run.kind:
        needs = {
            "image": "is a volume. Give a label image, a table of spheres or a built-in name",
            "cifti": "is CIFTI. Give a .dlabel.nii atlas",
            "series": "holds regional series already. Give no atlas",
        }
        raise DataError(
            f"The atlas {atlas.source} does not fit {run.path}, which {needs[run.kind]}."
        )
    ours, theirs = atlas.space, run.entities.get("space")
    if ours is None and isinstance(atlas.regions, Spheres) and not is_mni(theirs):
        warning = (
            f"The centres of {atlas.label} were taken as millimetres in the image's own space, "
            "which is not known to be MNI. If they are MNI coordinates, they are misplaced."
        )
        return (warning,)
    if run.kind == "cifti" or ours is None or _same(ours, theirs):
        return ()
    if theirs is None:
        warning = (
            f"The atlas {atlas.label} is in {ours} space, but the image's name states no space. "
            f"Unless the image was registered to {ours}, the regions are in the wrong places."
        )
        return (warning,)
    if not (is_mni(ours) and is_mni(theirs)):
        raise DataError(
            f"The atlas {atlas.source} is in {ours} space, but {run.path} is in {theirs} space. "
            f"Choose images in the atlas's space with --space, or give an atlas in {theirs} space."
        )
    if "mni" in {ours.lower(), theirs.lower()}:
        return ()
    warning = (
        f"The atlas {atlas.label} is in {ours} space and the image in {theirs}. These templates "
        "differ by a few millimetres, which blurs small regions; prefer an atlas in the same one."
    )
    return (warning,)


def _same(ours: str, theirs: str | None) -> bool:
    names = {ours.lower(), (theirs or "").lower()}
    return len(names) == 1 or names <= _ANATOMICAL
