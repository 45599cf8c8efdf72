"""Deciding which parts of a run are already done, and replacing those that are not.

Changed inputs make results outdated, so they are redone with a notice. Changed settings may be a
slip, so they replace nothing without --overwrite.
"""

import hashlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from bidsapp.core.errors import OutputError
from bidsapp.core.settings import fill_absent
from bidsapp.derivatives.formats import plain
from bidsapp.derivatives.records import Record
from bidsapp.derivatives.writer import Writer
from bidsapp.participant.parts import PREPROCESS

_LARGEST_HASHED = 64 * 2**20
_SAMPLE = 2**20


@dataclass(frozen=True)
class Part:
    """One analysis of one run, with all that its result depends on.

    `settings` includes those of its `parent`; `inputs` holds digests of its own files only.
    """

    name: str
    parent: str | None
    settings: Mapping[str, Any]
    inputs: Mapping[str, str]

    @property
    def kind(self) -> str:
        """The analysis: the name up to its hyphen."""
        return self.name.partition("-")[0]

    @property
    def atlas(self) -> str:
        """The atlas's label, if the part has one: the rest of the name."""
        return self.name.partition("-")[2]


def digest(path: Path) -> str:
    """Return a fingerprint of a file's content.

    A large image is not read a second time: its size, date and two ends stand for it, and the end
    of a gzip file holds a checksum of the whole.
    """
    try:
        status = path.stat()
        with path.open("rb") as stream:
            if status.st_size <= _LARGEST_HASHED:
                return hashlib.file_digest(stream, "sha256").hexdigest()
            start = stream.read(_SAMPLE)
            stream.seek(-_SAMPLE, 2)
            ends = hashlib.sha256(start + stream.read()).hexdigest()
        return f"{status.st_size}-{status.st_mtime_ns}-{ends}"
    except OSError:
        return "unreadable"  # its reader gives the message


def pending_parts(record: Record, parts: Sequence[Part], *, overwrite: bool) -> list[Part]:
    """Return the parts to compute, parents first, and withdraw results of other inputs.

    Preprocessing that is up to date is kept even with `overwrite`, which a new contrast needs.
    """
    if not overwrite:
        for part in parts:
            _refuse_other_settings(record, part)
    for part in parts:
        if part.name in record.parts and record.parts[part.name]["Inputs"] != part.inputs:
            for name in (part.name, *_descendants(record, part.name)):
                record.parts[name]["Complete"] = False
    return [
        part
        for part in parts
        if (overwrite and part.kind != PREPROCESS) or not _is_finished(record, part)
    ]


def commit_part(record: Record, part: Part, out: Writer) -> tuple[list[Path], list[str]]:
    """Put a part's staged files in place of its old ones, safely against a kill at any point.

    Returns the new files, and the names of the parts removed as they rested on the old result.
    """
    files = [path.name for path in out.seal()]
    outdated = [] if _is_same(record, part) else _descendants(record, part.name)
    former = record.parts.get(part.name, {}).get("Parent")
    if former != part.parent and former in record.parts:  # as when --preprocess is dropped
        outdated.append(former)
    entry = {"Parent": part.parent, "Settings": plain(part.settings), "Inputs": dict(part.inputs)}
    stored = record.parts.setdefault(part.name, {**entry, "Files": {}})
    stored["Files"] |= dict.fromkeys(files)
    for name in (part.name, *outdated):
        record.parts[name]["Complete"] = False
    record.save()

    old = [file for name in (part.name, *outdated) for file in record.parts[name]["Files"]]
    for file in sorted(old, key=lambda name: name.endswith(".json")):
        (record.folder / Path(file).name).unlink(missing_ok=True)
    paths = out.commit()

    for name in outdated:
        del record.parts[name]
    sizes = {path.name: path.stat().st_size for path in paths}
    record.parts[part.name] = {"Complete": True, **entry, "Files": sizes}
    record.save()
    return paths, outdated


def _descendants(record: Record, name: str) -> list[str]:
    children = [child for child, entry in record.parts.items() if entry["Parent"] == name]
    return [found for child in children for found in (child, *_descendants(record, child))]


def _list_changes(record: Record, part: Part) -> list[str]:
    """Describe how the settings differ from the stored part's, which may predate some options."""
    old = fill_absent(record.parts[part.name]["Settings"], part.settings)
    new = part.settings.items()
    return [_change(key, old.get(key), value) for key, value in new if old.get(key) != plain(value)]


def _is_same(record: Record, part: Part) -> bool:
    entry = record.parts.get(part.name)
    return entry is not None and entry["Inputs"] == part.inputs and not _list_changes(record, part)


def _is_finished(record: Record, part: Part) -> bool:
    if not _is_same(record, part) or not record.parts[part.name]["Complete"]:
        return False
    paths = {record.folder / name: size for name, size in record.parts[part.name]["Files"].items()}
    return all(path.is_file() and path.stat().st_size == size for path, size in paths.items())


def _refuse_other_settings(record: Record, part: Part) -> None:
    if part.name not in record.parts:
        return
    family = [record.parts[name] for name in (part.name, *_descendants(record, part.name))]
    at_stake = any(
        entry["Complete"] and any((record.folder / file).exists() for file in entry["Files"])
        for entry in family
    )
    if at_stake and (changes := _list_changes(record, part)):
        raise OutputError(
            f"{record.folder} holds results of other settings ({'; '.join(changes)}). "
            "Choose another output folder, or replace them with --overwrite."
        )


def _change(key: str, old: object, new: object) -> str:
    if key == "Atlas":  # its value is a digest
        return "the atlas has the same label, but another image or table"
    return f"{key} was {_spelled(old)}, now {_spelled(new)}"


def _spelled(value: object) -> str:
    return "the default" if value is None else str(plain(value))
