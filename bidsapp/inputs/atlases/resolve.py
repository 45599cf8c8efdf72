"""From a value of --atlas to the atlas of a run."""

# os.path answers "no" for a path that is too long or forbidden, where pathlib raises.
# ruff: noqa: PTH110, PTH111, PTH112, PTH113, PTH114

import glob
import os
import re
import unicodedata
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache
from pathlib import Path

from bidsapp.core.atlas_names import BUILT_IN, DEFAULT_IN_MNI, find_built_in
from bidsapp.core.errors import DataError, MissingInputError, UsageError
from bidsapp.core.spaces import is_mni
from bidsapp.inputs.atlases.base import Atlas
from bidsapp.inputs.atlases.built_in import read_built_in
from bidsapp.inputs.atlases.label_tables import file_stem, find_label_table
from bidsapp.inputs.atlases.labels import read_label_atlas
from bidsapp.inputs.atlases.spaces import check_space
from bidsapp.inputs.atlases.spheres import read_sphere_atlas
from bidsapp.inputs.atlases.surfaces import list_hemispheres, read_surface_atlas
from bidsapp.inputs.bids.entities import ATLAS_KEYS
from bidsapp.inputs.bids.runs import Run
from bidsapp.inputs.bids.spaces import SURFACE_LABELS, infer_atlas_space
from bidsapp.inputs.images.gifti import name_other_hemisphere

_PLACEHOLDER = re.compile(r"\{(\w*)\}")
_ENTITY_OF = {"subject": "sub", "session": "ses", "task": "task", "run": "run"}
_NOT_THE_NAME = re.compile(r"(sub|ses|task|run|tpl|space|res|den|hemi)-.*|dseg")
_SIDE = re.compile(r"^[lr]h[._]|\.[LR](?=\.|$)")


def default_atlas(run: Run) -> str | None:
    """Return the atlas for a run when none is given; there is one only for MNI volumes."""
    return DEFAULT_IN_MNI if run.kind == "image" and is_mni(run.entities.get("space")) else None


def atlas_label(spec: str) -> str:
    """Return the BIDS label of an atlas, the same for every subject of a pattern.

    >>> atlas_label("tpl-MNI152NLin6Asym_atlas-Schaefer100_dseg.nii.gz")
    'Schaefer100'
    >>> atlas_label("atlas-Schaefer_seg-7n_scale-200_res-2_dseg.nii.gz")
    'Schaefer7n200'
    >>> atlas_label("sub-{subject}_space-T1w_desc-aseg_dseg.nii.gz"), atlas_label("my rois.tsv")
    ('aseg', 'myrois')
    """
    if built_in := find_built_in(spec):
        return built_in.label
    stem = _PLACEHOLDER.sub("", file_stem(Path(spec)))
    if spec.lower().endswith(SURFACE_LABELS):
        stem = _SIDE.sub("", stem)
    own = [part for part in stem.split("_") if not _NOT_THE_NAME.fullmatch(part)]
    if _entity(stem, "atlas"):
        name = "".join(_entity(stem, key) or "" for key in ATLAS_KEYS)
    else:
        name = "".join(re.sub("^(desc|seg|label)-", "", part) for part in own)
    return _keep_alphanumeric(name) or "custom"


def label_atlases(specs: Sequence[str]) -> dict[str, str]:
    """Return the label of each atlas; the two hemispheres of a surface atlas count as one.

    Atlases whose labels would be equal, as TemplateFlow's can, get their `desc` added.

    >>> list(label_atlases(["atlas-S_desc-100_dseg.nii", "atlas-S_desc-200_dseg.nii"]).values())
    ['S100', 'S200']
    >>> label_atlases(["lh.aparc.annot", "rh.aparc.annot"])
    {'lh.aparc.annot': 'aparc'}
    """
    labels: dict[str, str] = {}
    for spec in specs:
        is_surface = spec.lower().endswith(SURFACE_LABELS)
        if not (is_surface and name_other_hemisphere(Path(spec)) in map(Path, labels)):
            labels[spec] = atlas_label(spec)
    counts = Counter(label.lower() for label in labels.values())
    for spec, label in labels.items():
        stem = file_stem(Path(spec))
        if counts[label.lower()] > 1 and _entity(stem, "atlas"):
            labels[spec] += _keep_alphanumeric(_entity(stem, "desc") or "")
    return labels


def _keep_alphanumeric(name: str) -> str:
    return re.sub("[^A-Za-z0-9]", "", unicodedata.normalize("NFKD", name))


def check_atlas(spec: str) -> Atlas | None:
    """Refuse an atlas that no run could use. Return it, unless it differs between runs."""
    if not _PLACEHOLDER.search(spec):
        return _read(spec, spec)
    if unknown := set(_PLACEHOLDER.findall(spec)) - set(_ENTITY_OF):
        raise UsageError(
            f"The atlas pattern {spec} has the unknown placeholder {{{min(unknown)}}}. "
            "Use {subject}, {session}, {task} or {run}."
        )
    if not glob.glob(_PLACEHOLDER.sub("*", glob.escape(str(_locate(spec))))):  # noqa: PTH207
        raise MissingInputError(
            f"No file matches the atlas pattern {spec}. Check the path; {{subject}} stands for "
            "the label without 'sub-'."
        )
    return None


def resolve_atlas(spec: str, run: Run) -> Atlas:
    """Return the atlas for a run, with a warning or an error if it is in another space.

    Parameters
    ----------
    spec
        A built-in name, or the path of a label image, a CIFTI dlabel, a surface's label file or a
        table of spheres. A path may hold {subject}, {session}, {task} and {run}, which stand for
        the run's labels.
    """

    def fill(placeholder: re.Match[str]) -> str:
        entity = _ENTITY_OF.get(placeholder[1], "")
        if entity not in run.entities:
            raise DataError(
                f"The atlas pattern {spec} needs {placeholder[0]}, which the name of {run.path} "
                "does not give. Take it out of the pattern."
            )
        return run.entities[entity]

    return check_space(_read(_PLACEHOLDER.sub(fill, spec), spec), run)


def _locate(name: str) -> Path:
    return Path(os.path.expanduser(name)).absolute()


def _read(name: str, spec: str) -> Atlas:
    if built_in := find_built_in(name):
        return read_built_in(built_in)
    path = _locate(name)
    if not (os.path.isfile(path) or os.path.islink(path)):
        if path.name == name and not path.suffix and not os.path.exists(path):
            raise UsageError(
                f"There is no atlas called {name!r}. Give a file, 'activity' or one of: "
                f"{', '.join(BUILT_IN)}."
            )
        raise MissingInputError(
            f"The atlas {path} {'is a folder' if os.path.isdir(path) else 'does not exist'}. "
            "Give the path of a label image or of a table of spheres."
        )
    images = list_hemispheres(path) if name.lower().endswith(SURFACE_LABELS) else [path]
    files = [file for file in (*images, *map(find_label_table, images)) if file and file.exists()]
    versions = tuple((file, file.stat().st_mtime_ns, file.stat().st_size) for file in files)
    return _read_file(path, atlas_label(spec), versions)


@lru_cache(maxsize=4)
def _read_file(path: Path, label: str, _versions: tuple[object, ...]) -> Atlas:
    """Read an atlas once for all runs, and again if its files have changed."""
    space, implied = infer_atlas_space(path)
    if path.suffix.lower() in {".tsv", ".csv", ".txt"}:
        atlas = read_sphere_atlas(path, label, space)
    elif path.name.lower().endswith(SURFACE_LABELS):
        atlas = read_surface_atlas(path, label, space)
    else:
        atlas = read_label_atlas(path, label, space)
    return replace(atlas, space_implied=implied and atlas.space == space)


def _entity(stem: str, key: str) -> str | None:
    found = re.search(rf"(?:^|_){key}-([^_]+)", stem)
    return found[1] if found else None
