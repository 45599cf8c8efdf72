"""What file names say of spaces: which are the same, and which images an atlas would fit."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Literal

from bidsapp.core.atlas_names import find_built_in
from bidsapp.core.spaces import is_mni
from bidsapp.inputs.bids.entities import BidsFile, canonical

Relation = Literal["same", "near", "other"]

# All in lower case. fMRIPrep writes the run's own grid as no space, as `run` or as `boldref`.
OWN_GRID = frozenset({"func", "run", "bold", "boldref"})
RUN_SPACES = OWN_GRID | {"native", "orig", "scanner", "session", "sbref"}
_ANATOMICAL = frozenset({"t1w", "t2w", "anat", "individual"})
SUBJECT_SPACES = _ANATOMICAL | {"subject", "fsnative", "acpc"}
OWN_SPACES = RUN_SPACES | SUBJECT_SPACES

SURFACE_LABELS = (".label.gii", ".annot")
_MESHES = ("fsaverage", "fslr", "fsnative")
_FSAVERAGE = {"3k": "fsaverage4", "10k": "fsaverage5", "41k": "fsaverage6"}
_BARE_TEMPLATE = re.compile(
    r"MNI(152NLin(6|2009[abc])A?[Ss]ym|Infant|PediatricAsym)|fsaverage\d?|fs_?LR|Talairach"
)


def read_space(entities: Mapping[str, str]) -> str | None:
    """Return the space of a file, with its cohort or the density of fsaverage.

    >>> read_space({"space": "MNIInfant", "cohort": "02"}), read_space({"space": "T1w"})
    ('MNIInfant+2', 'T1w')
    >>> read_space({"tpl": "fsaverage", "den": "10k"})
    'fsaverage5'
    """
    space = entities.get("space") or entities.get("tpl")
    if not space:
        return None
    if space == "fsaverage":
        return _FSAVERAGE.get(entities.get("den", ""), space)
    name, _, cohort = space.partition("+")
    cohort = cohort or entities.get("cohort", "")
    return f"{name}+{canonical('cohort', cohort)}" if cohort else name


def infer_atlas_space(path: Path) -> tuple[str | None, bool]:
    """Return the space of an atlas file, and whether its place in a dataset only implies that.

    >>> infer_atlas_space(Path("sub-01/anat/sub-01_desc-aseg_dseg.nii.gz"))
    ('T1w', True)
    >>> infer_atlas_space(Path("aal_mni_2mm.nii")), infer_atlas_space(Path("insomnia.nii"))
    (('MNI', False), (None, False))
    """
    entities = dict(re.findall(r"(?:^|_)([a-z]+)-([^_.]+)", path.name))
    if space := read_space(entities):
        return space, False
    if bare := _BARE_TEMPLATE.search(path.name):
        return bare[0].replace("_", ""), False
    if re.search(r"MNI|(?<![a-zA-Z])mni(?![a-z])", path.name):
        return "MNI", False
    if "sub" in entities and path.parent.name == "anat":
        return "fsnative" if path.name.endswith(SURFACE_LABELS) else "T1w", True
    if path.suffix == ".annot" and path.parent.name == "label":  # a FreeSurfer subject
        subject = path.parent.parent.name
        return (subject, False) if subject.startswith("fsaverage") else ("fsnative", True)
    return None, False


def compare_spaces(first: str, second: str | None) -> Relation:
    """Tell how well two volume spaces agree; None is the run's own grid.

    >>> [compare_spaces("MNIInfant+2", other) for other in ("MNIInfant+2", "MNIInfant", "T1w")]
    ['same', 'near', 'other']
    """
    names = {first.lower(), (second or "run").lower()}
    if len(names) == 1 or names <= _ANATOMICAL or names <= OWN_GRID:
        return "same"
    if all(map(is_mni, names)):
        # The 2009 templates are averages of the same registered brains.
        alike = "mni" in names or all(name.startswith("mni152nlin2009") for name in names)
        return "same" if alike else "near"
    templates = {name.partition("+")[0] for name in names}
    return "near" if len(templates) == 1 and templates <= names else "other"


def are_other_meshes(first: str | None, second: str | None) -> bool:
    """Tell whether two spaces are surfaces whose vertices cannot correspond, whatever their count.

    >>> are_other_meshes("fsaverage", "fsLR"), are_other_meshes("MNI152NLin6Asym", "fsLR")
    (True, False)
    """
    names = [(space or "").lower() for space in (first, second)]
    return len({mesh for mesh in _MESHES for name in names if name.startswith(mesh)}) > 1


def rate_misfit(spec: str, file: BidsFile) -> tuple[bool, bool, bool]:
    """Say from names how a value of --atlas fails an image: in kind, in space, or in its mesh."""
    path = Path(spec)
    ours = "MNI" if find_built_in(spec) else infer_atlas_space(path)[0]
    theirs = read_space(file.entities)
    name = path.name.lower()
    if name.endswith(".dlabel.nii"):
        return file.kind == "image", are_other_meshes(ours, theirs), file.kind != "cifti"
    if name.endswith(SURFACE_LABELS):
        inexact = file.kind != "gifti" or ours != theirs
        return file.kind == "image", are_other_meshes(ours, theirs), inexact
    return file.kind != "image", bool(ours and compare_spaces(ours, theirs) == "other"), False
