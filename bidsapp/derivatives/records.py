"""The record of a run: which of its parts are finished, from which inputs and settings.

A part is one analysis of one run, such as `activity` or `tvvar-Schaefer100`. Its files count
only while its entry says `Complete`; the entry is withdrawn before any of them is touched.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from bidsapp.core.errors import DataError
from bidsapp.core.names import join_entities, split_name
from bidsapp.derivatives.atomic import write_bytes
from bidsapp.derivatives.formats import FORMAT_VERSION, damaged, encode_json, read_json
from bidsapp.derivatives.names import run_folder

_ENDING = "_record.json"


def record_path(output_dir: Path, entities: Mapping[str, str]) -> Path:
    """Return where the record of the run with these entities stands."""
    return output_dir / f"sub-{entities['sub']}" / "log" / f"{join_entities(entities)}{_ENDING}"


def record_paths(output_dir: Path, subject: str) -> list[Path]:
    """Return the records of one subject."""
    return sorted((output_dir / f"sub-{subject}" / "log").glob(f"sub-*{_ENDING}"))


@dataclass
class Record:
    """A run's parts by name, and why parts failed. Change it only while holding its lock.

    A part's entry holds `Complete`, `Parent`, `Settings`, `Inputs` (digests by name) and `Files`
    (sizes by name).
    """

    path: Path
    parts: dict[str, dict[str, Any]]
    problems: dict[str, str]

    @classmethod
    def read(cls, path: Path, *, or_empty: bool = False) -> "Record":
        """Read a record. One that does not exist is empty, as is a damaged one if `or_empty`."""
        try:
            content = read_json(path)
            if not {"Parts", "Problems"} <= content.keys():
                raise damaged(path, "it lacks Parts or Problems")
        except DataError:
            if path.exists() and not or_empty:
                raise
            return cls(path, {}, {})
        return cls(path, content["Parts"], content["Problems"])

    @property
    def folder(self) -> Path:
        """The folder of the run's results."""
        return run_folder(self.path.parents[2], split_name(self.path.name)[0])

    @property
    def staging(self) -> Path:
        """The hidden folder for unfinished files, which the next holder of the lock clears."""
        return self.path.with_name(f".{self.path.stem}.staging")

    def save(self) -> None:
        """Replace the stored record in one step."""
        parts = dict(sorted(self.parts.items()))  # the same in whatever order they finished
        content = {"FormatVersion": FORMAT_VERSION, "Parts": parts, "Problems": self.problems}
        write_bytes(self.path, encode_json(content), staging=self.staging)

    def unfinished_files(self) -> set[str]:
        """Return the names of files that must not be read."""
        parts = self.parts.values()
        return {name for part in parts if not part["Complete"] for name in part["Files"]}
