"""File names into entities, and what it takes for two names to match.

pybids does not parse `stat`, `meas` or `scale`, and renames the other keys, whereas outputs must
repeat the source's entities as they are spelled.
"""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Literal

Identity = frozenset[tuple[str, str]]

NIFTI = (".nii.gz", ".nii")
CIFTI = ".dtseries.nii"
ATLAS_KEYS = ("atlas", "seg", "scale")
ECHO_KEYS = ("echo", "part")
GRID_KEYS = ("space", "cohort", "res", "den")
# These tell apart versions of one acquisition; all others, known or not, tell apart acquisitions.
_VERSION_KEYS = frozenset(
    {*ATLAS_KEYS, *ECHO_KEYS, *GRID_KEYS, "desc", "hemi", "label", "meas", "stat", "variant"}
)
_INDEX_KEYS = frozenset({"run", "echo", "res", "cohort", "chunk"})
_PAIR = re.compile(r"([a-zA-Z0-9]+)-(.+)")
# Before version 1.2, fMRIPrep appended to the raw name: ..._bold_space-T1w_preproc.nii.gz.
_OLD_SUFFIXES = {
    "preproc": ("bold", "preproc"),
    "brainmask": ("mask", "brain"),
    "confounds": ("timeseries", "confounds"),
}


@dataclass(frozen=True)
class BidsFile:
    """A file and the parts of its name; `extension` is in lower case."""

    path: Path
    entities: Mapping[str, str] = field(compare=False)
    suffix: str
    extension: str

    @cached_property
    def identity(self) -> Identity:
        """All entities, in a form that makes `run-01` equal to `run-1`."""
        return frozenset((key, canonical(key, value)) for key, value in self.entities.items())

    @cached_property
    def acquisition(self) -> Identity:
        """The entities shared by every echo, space and derivative of one acquisition."""
        return frozenset(pair for pair in self.identity if pair[0] not in _VERSION_KEYS)

    @property
    def is_bold(self) -> bool:
        """Whether this is a functional NIfTI or CIFTI image."""
        return self.suffix == "bold" and self.extension in (*NIFTI, CIFTI)

    @property
    def kind(self) -> Literal["image", "cifti", "series"]:
        """How the file would be read as a run."""
        if self.extension in NIFTI:
            return "image"
        return "cifti" if self.extension == CIFTI else "series"

    def only(self, keys: tuple[str, ...]) -> Identity:
        """Return the part of `identity` with these keys."""
        return frozenset(pair for pair in self.identity if pair[0] in keys)


def parse_name(path: Path) -> BidsFile | None:
    """Split a file's name, or return None if it is not made of entities and a suffix.

    >>> file = parse_name(Path("sub-01_task-rest_run-02_bold.nii.gz"))
    >>> file.entities, file.suffix, file.extension
    ({'sub': '01', 'task': 'rest', 'run': '02'}, 'bold', '.nii.gz')
    """
    *parts, ending = path.name.split("_")
    suffix, dot, extension = ending.partition(".")
    if not (suffix.isalnum() and extension):
        return None
    implied = {}
    if "bold" in parts and suffix in _OLD_SUFFIXES:
        parts.remove("bold")
        suffix, implied["desc"] = _OLD_SUFFIXES[suffix]
    matches = [_PAIR.fullmatch(part) for part in parts]
    entities = {match[1]: match[2] for match in matches if match}
    if len(entities) != len(parts):
        return None
    if implied:
        entities["desc"] = entities.pop("variant", implied["desc"])
    return BidsFile(path, entities, suffix, (dot + extension).lower())


def canonical(key: str, value: str) -> str:
    """Return a value without the zero padding that is free in an index, but not in a label.

    >>> canonical("run", "01"), canonical("sub", "01")
    ('1', '01')
    """
    return (value.lstrip("0") or "0") if key in _INDEX_KEYS and value.isdecimal() else value


def natural_order(text: str) -> tuple[list[str | int], str]:
    """Return a sort key under which `run-2` precedes `run-10`, and no two texts tie."""
    return [int(part) if part.isdecimal() else part for part in re.split(r"(\d+)", text)], text


def describe(entities: Mapping[str, str], keys: tuple[str, ...] | None = None) -> str:
    """Spell the entities with these keys as in a name; by default, those of the acquisition."""
    return "_".join(
        f"{key}-{value}"
        for key, value in entities.items()
        if (key not in _VERSION_KEYS if keys is None else key in keys)
    )
