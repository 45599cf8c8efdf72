"""Reading derivatives back, for the group level and the reports."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

from bidsapp.core.arrays import Floats
from bidsapp.core.errors import DataError
from bidsapp.core.names import split_entities
from bidsapp.core.pair import Pair
from bidsapp.derivatives.formats import StoredTable, damaged, read_json
from bidsapp.derivatives.names import (
    join_entities,
    sidecar_path,
    source_entities,
    split_name,
)
from bidsapp.derivatives.records import Record, record_paths

if TYPE_CHECKING:
    import h5py
    from nibabel.dataobj_images import DataobjImage


@dataclass(frozen=True)
class StoredFile:
    """A data file and its sidecar."""

    path: Path
    entities: Mapping[str, str]
    suffix: str
    extension: str

    @cached_property
    def sidecar(self) -> dict[str, Any]:
        """The sidecar's content."""
        return read_json(sidecar_path(self.path))

    def table(self) -> StoredTable:
        """Read a TSV."""
        return StoredTable(self.path)

    def matrix(self) -> tuple[tuple[str, ...], Floats]:
        """Read a matrix TSV as its nodes and its (target, source) values."""
        table = self.table()
        if tuple(table.text(0)) != table.columns[1:]:
            raise damaged(self.path, "its rows and columns name different nodes")
        return table.columns[1:], table.values(first=1)

    def image(self) -> "DataobjImage":
        """Read a NIfTI or CIFTI image whole; `get_fdata()` then costs nothing."""
        import nibabel

        try:
            image = nibabel.load(self.path)
            image.get_fdata()
        except MemoryError:
            raise
        except Exception as error:  # nibabel and zlib raise many kinds
            raise damaged(self.path, error) from error
        return image

    @contextmanager
    def trajectory(self) -> Iterator["h5py.File"]:
        """Open an HDF5 file; slice its datasets to read only what is needed."""
        import h5py

        try:
            file = h5py.File(self.path, "r", locking=False)
        except OSError as error:
            raise damaged(self.path, error) from error
        with file:
            yield file


@dataclass(frozen=True)
class StoredRun:
    """The finished files that share their source entities, and why others are missing."""

    entities: Mapping[str, str]
    files: tuple[StoredFile, ...]
    problems: tuple[str, ...] = ()

    @property
    def name(self) -> str:
        """The `<src>` that starts each file name."""
        return join_entities(self.entities)

    @cached_property
    def pair(self) -> Pair | None:
        """What these group results compare within subjects, if anything."""
        if not any("vs" in label for label in self.entities.values()):
            return None
        return next(filter(None, map(_read_pair, self.files)), None)

    def find(self, suffix: str, **entities: str | None) -> list[StoredFile]:
        """Return the files with this suffix and these entities; None means absent."""
        return [
            file
            for file in self.files
            if file.suffix == suffix
            and all(file.entities.get(key) == value for key, value in entities.items())
        ]

    def get(self, suffix: str, **entities: str | None) -> StoredFile | None:
        """Return the first of `find`, if any."""
        return next(iter(self.find(suffix, **entities)), None)


def stored_subjects(output_dir: Path) -> list[str]:
    """Return the labels of the subjects that have a folder."""
    folders = (path for path in output_dir.glob("sub-*") if path.is_dir())
    return sorted(folder.name.removeprefix("sub-") for folder in folders)


def stored_runs(output_dir: Path, subject: str) -> list[StoredRun]:
    """Return a subject's runs, failed ones included, without unfinished or outdated files."""
    problems: dict[str, list[str]] = {}
    unfinished: set[str] = set()
    for path in record_paths(output_dir, subject):
        record = Record.read(path)
        unfinished |= record.unfinished_files()
        found = problems.setdefault(_source_name(path), [])
        found += dict.fromkeys(record.problems.values())
        if not found and not all(part["Complete"] for part in record.parts.values()):
            found.append(
                "Some results are unfinished or outdated; run the participant level again."
            )
    folder = output_dir / f"sub-{subject}"
    paths = [*folder.glob("func/sub-*"), *folder.glob("ses-*/func/sub-*")]
    return _gather([path for path in paths if path.name not in unfinished], problems)


def list_group_paths(folder: Path, ending: str = "") -> list[Path]:
    """Return the files whose names start as those of the group level do."""
    return [path for start in ("task-", "ses-*_task-") for path in folder.glob(f"{start}*{ending}")]


def stored_groups(output_dir: Path) -> list[StoredRun]:
    """Return the group results, gathered by their source entities and any pair of contrasts."""
    # A file without a sidecar is the user's own.
    paths = [path for path in list_group_paths(output_dir / "group") if sidecar_path(path).exists()]
    groups = []
    for group in _gather(paths, {}):
        by_pair: dict[str, list[StoredFile]] = {}
        for file in group.files:
            pair = _read_pair(file) if "vs" in file.entities.get("contrast", "") else None
            by_pair.setdefault(pair.label if pair and pair.key == "contrast" else "", []).append(
                file
            )
        groups += [
            StoredRun({**group.entities, **({"contrast": label} if label else {})}, tuple(files))
            for label, files in sorted(by_pair.items())
        ]
    return groups


def _read_pair(file: StoredFile) -> Pair | None:
    with suppress(DataError):
        if facts := file.sidecar.get("Paired"):
            return Pair(facts["Kind"], facts["A"], facts["B"])
    return None


def _source_name(path: Path) -> str:
    return join_entities(source_entities(split_name(path.name)[0]))


def _gather(paths: list[Path], problems: Mapping[str, list[str]]) -> list[StoredRun]:
    files: dict[str, list[StoredFile]] = {name: [] for name, found in problems.items() if found}
    for path in sorted(paths):
        if path.suffix != ".json":
            file = StoredFile(path, *split_name(path.name))
            files.setdefault(_source_name(path), []).append(file)
    return [
        StoredRun(split_entities(name), tuple(found), tuple(problems.get(name, ())))
        for name, found in sorted(files.items())
    ]
