"""File names into entities, and what it takes for two names to match.

pybids does not parse `stat`, `meas` or `scale`, and renames the other keys, whereas outputs must
repeat the source's entities as they are spelled.
"""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cache, cached_property
from pathlib import Path
from typing import Literal

from bidsapp.core.names import join_entities, split_name

Kind = Literal["image", "cifti", "gifti", "series"]
Identity = frozenset[tuple[str, str]]

NIFTI = (".nii.gz", ".nii")
CIFTI = ".dtseries.nii"
GIFTI = ".func.gii"
ATLAS_KEYS = ("atlas", "seg", "scale")
ECHO_KEYS = ("echo", "part")
GRID_KEYS = ("space", "cohort", "res", "den")
# These tell apart versions of one acquisition; all others, known or not, tell apart acquisitions.
_VERSION_KEYS = frozenset(
    {
        *ATLAS_KEYS,
        *ECHO_KEYS,
        *GRID_KEYS,
        "desc",
        "hash",
        "hemi",
        "label",
        "meas",
        "stat",
        "variant",
    }
)
_KEY = re.compile(r"[a-zA-Z0-9]+")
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
        """Whether this is a functional NIfTI, CIFTI or GIFTI image."""
        return self.suffix == "bold" and self.extension in (*NIFTI, CIFTI, GIFTI)

    @property
    def kind(self) -> Kind:
        """How the file would be read as a run."""
        if self.extension in NIFTI:
            return "image"
        if self.extension == GIFTI:
            return "gifti"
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
    entities, suffix, extension = split_name(path.name)
    repeated = len(entities) != path.name.count("_")
    if entities.get("bold") == "" and suffix in _OLD_SUFFIXES:
        del entities["bold"]
        suffix, desc = _OLD_SUFFIXES[suffix]
        entities["desc"] = entities.pop("variant", desc)
    paired = all(_KEY.fullmatch(key) and value for key, value in entities.items())
    if repeated or not (paired and suffix.isalnum() and extension[1:]):
        return None
    return BidsFile(path, entities, suffix, extension.lower())


def canonical(key: str, value: str) -> str:
    """Return a value without the zero padding that is free in an index, but not in a label.

    >>> canonical("run", "01"), canonical("sub", "01")
    ('1', '01')
    """
    return (value.lstrip("0") or "0") if value.isdecimal() and key in _load_index_keys() else value


@cache
def _load_index_keys() -> frozenset[str]:
    """Return the entities that count, by the BIDS schema, and two that TemplateFlow pads freely."""
    from bidsschematools.schema import load_schema

    entities = load_schema().objects.entities.values()
    return frozenset({"res", "cohort", *(e.name for e in entities if e.format == "index")})


def natural_order(text: str) -> tuple[list[str | int], str]:
    """Return a sort key under which `run-2` precedes `run-10`, and no two texts tie."""
    return [int(part) if part.isdecimal() else part for part in re.split(r"(\d+)", text)], text


def describe(entities: Mapping[str, str], keys: tuple[str, ...] | None = None) -> str:
    """Spell the entities with these keys as in a name; by default, those of the acquisition."""
    return join_entities(
        {
            key: value
            for key, value in entities.items()
            if (key not in _VERSION_KEYS if keys is None else key in keys)
        }
    )
