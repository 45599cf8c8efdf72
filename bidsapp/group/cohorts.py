"""Runs that belong together."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path

from bidsapp.core.names import join_entities, split_name
from bidsapp.core.pair import Pair
from bidsapp.derivatives.names import run_folder
from bidsapp.derivatives.schema.group import QUALITY
from bidsapp.derivatives.store import StoredFile


@dataclass(frozen=True, slots=True)
class Member:
    """One run. It holds no file content, so that tens of thousands fit in memory."""

    output_dir: Path
    subject: str
    name: str
    endings: frozenset[str]

    def file(self, ending: str) -> StoredFile:
        """Return one of the run's files."""
        name = f"{self.name}_{ending}"
        entities, suffix, extension = split_name(name)
        return StoredFile(run_folder(self.output_dir, entities) / name, entities, suffix, extension)


@dataclass
class Cohort:
    """The runs of one task, acquisition and space, in order of subject.

    `problems` says, by run name, why results are missing. `checksum` covers the values read so
    far, and tells whether a rerun had other data. Under `--paired`, `unpaired` are the subjects
    who were left out for having only one of its sessions or tasks.
    """

    entities: Mapping[str, str]
    members: list[Member] = field(default_factory=list)
    problems: dict[str, list[str]] = field(default_factory=dict)
    checksum: int = 0
    pair: Pair | None = None
    unpaired: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    @property
    def name(self) -> str:
        """What its file names start with."""
        return join_entities(self.entities)

    @property
    def quality_ending(self) -> str:
        """The ending of its table of runs; a pair of contrasts has one of its own."""
        pair = self.pair
        return QUALITY.at(contrast=pair.label if pair and pair.key == "contrast" else None).ending

    @property
    def endings(self) -> list[str]:
        """The endings of every run's files, in order."""
        return sorted(frozenset().union(*{member.endings for member in self.members}))

    def find(self, suffix: str, **entities: str | None) -> list[str]:
        """Return the endings, of any run, with this suffix and these entities; None is absent."""
        parts = {ending: split_name(ending) for ending in self.endings}
        return [
            ending
            for ending, (present, kind, _) in parts.items()
            if kind == suffix and all(present.get(key) == value for key, value in entities.items())
        ]
