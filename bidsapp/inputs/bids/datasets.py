"""The datasets that a request draws on, and their functional files."""

import os
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any, Literal
from urllib.parse import unquote

from bidsapp.core.errors import BoldynError, DataError, InvalidDatasetError, MissingInputError
from bidsapp.inputs.bids.entities import BidsFile, natural_order, parse_name
from bidsapp.inputs.bids.pipelines import DENOISERS, PREPROCESSORS
from bidsapp.inputs.tables.reader import read_json

Origin = Literal["given", "nested", "linked"]

_DESCRIPTION = "dataset_description.json"
_SAMPLED_SUBJECTS = 20
_SUFFIXES = (
    *("bold", "events", "mask", "timeseries", "regressors", "outliers", "motion"),
    *("preproc", "brainmask", "confounds"),
)
# pybids spends most of a small index on storing its 40 default entities; one is enough here.
_PYBIDS_CONFIG = {
    "name": "boldyn",
    "entities": [{"name": "suffix", "pattern": r"_([a-zA-Z0-9]+)\.[^/\\_]+$"}],
}
_OTHER_DATATYPES = re.compile(r"^(/ses-[^/]+)?/(?!ses-|func(/|$)|sub-)")


@dataclass(frozen=True)
class Dataset:
    """A BIDS dataset, indexed one subject at a time and only on demand.

    Attributes
    ----------
    origin
        "given" by the user, "nested" under BIDS_DIR/derivatives, or "linked" as another's source.
    description
        The content of dataset_description.json; empty if that is absent or malformed.
    warnings
        What the user should know about the description.
    """

    root: Path
    origin: Origin
    description: Mapping[str, Any] = field(compare=False)
    warnings: tuple[str, ...] = ()
    _indexed: dict[str, tuple[BidsFile, ...]] = field(default_factory=dict, compare=False)

    @cached_property
    def pipeline(self) -> str:
        """The first generator's name in lower-case letters and digits, or ""."""
        made_by = self.description.get("GeneratedBy") or self.description.get("PipelineDescription")
        first = made_by[0] if made_by and isinstance(made_by, list) else made_by
        name = first.get("Name", "") if isinstance(first, dict) else ""
        return re.sub(r"[^a-z0-9]", "", str(name).lower())

    @cached_property
    def is_derivative(self) -> bool:
        """Whether the dataset declares itself a derivative, or lies where derivatives do."""
        if "DatasetType" in self.description:
            return str(self.description["DatasetType"]).strip().lower() == "derivative"
        return self.origin == "nested" or "PipelineDescription" in self.description

    @cached_property
    def subjects(self) -> frozenset[str]:
        """The labels of the subject folders."""
        return frozenset(
            entry.name[4:]
            for entry in self._entries
            if entry.name.startswith("sub-") and entry.is_dir()
        )

    @cached_property
    def top_files(self) -> tuple[BidsFile, ...]:
        """The files at the root, from which all subjects inherit."""
        paths = (
            Path(entry.path)
            for entry in self._entries
            if entry.name.rpartition("_")[2].startswith(_SUFFIXES)
        )
        return tuple(file for path in sorted(paths) if (file := parse_name(path)))

    def files(self, subject: str) -> tuple[BidsFile, ...]:
        """Return a subject's functional files, including links to content not yet fetched."""
        if subject not in self._indexed:
            paths = _index(self.root / f"sub-{subject}") if subject in self.subjects else []
            self._indexed[subject] = tuple(file for path in paths if (file := parse_name(path)))
        return self._indexed[subject]

    def glance(self, subjects: Sequence[str]) -> Iterator[BidsFile]:
        """Yield functional files of these and the first few subjects, without indexing them."""
        for subject in [*subjects, *sorted(self.subjects)[:_SAMPLED_SUBJECTS]]:
            if subject not in self.subjects:
                continue
            for pattern in ("func/sub-*", "ses-*/func/sub-*"):
                paths = (self.root / f"sub-{subject}").glob(pattern)
                yield from (file for path in paths if (file := parse_name(path)))

    @cached_property
    def _entries(self) -> list[os.DirEntry[str]]:
        try:
            with os.scandir(self.root) as entries:
                return list(entries)
        except OSError as error:
            if self.origin != "given":
                return []
            raise MissingInputError(
                f"{self.root} cannot be read: {error.strerror}. Check its permissions."
            ) from error


def open_datasets(bids_dir: Path, derivatives: Sequence[Path]) -> list[Dataset]:
    """Return the datasets in order of preference: `derivatives`, `bids_dir`, nested, linked.

    Those under `bids_dir`/derivatives are left out when `derivatives` are given.
    """
    root = _existing_folder(bids_dir)
    if not _is_described(root):
        inner = [folder for folder in _folders(root) if _is_described(folder)]
        hint = f"Did you mean {inner[0]}?" if inner else "Give the folder that holds it and sub-*."
        raise InvalidDatasetError(f"{root} is not a BIDS dataset: it has no {_DESCRIPTION}. {hint}")
    roots: dict[Path, Origin] = {}
    for folder in derivatives:
        found = list(_dataset_roots(_existing_folder(folder), depth=2))
        if not found:
            raise InvalidDatasetError(
                f"--derivatives {folder} is not a BIDS dataset: it has no {_DESCRIPTION} and no "
                "sub-* folder. Give the output folder of the preprocessing."
            )
        for path in found:
            roots.setdefault(path, "given" if path == folder.resolve() else "nested")
    roots.setdefault(root, "given")
    if not derivatives:
        for path in _dataset_roots(root / "derivatives", depth=2):
            roots.setdefault(path, "nested")
    datasets = [_open(path, origin) for path, origin in roots.items()]
    datasets += _preprocessors(datasets)
    return datasets + list(_sources(datasets))


def _open(root: Path, origin: Origin) -> Dataset:
    if not _is_described(root):
        return Dataset(root, origin, {})
    try:
        return Dataset(root, origin, read_json(root / _DESCRIPTION))
    except BoldynError as error:
        return Dataset(root, origin, {}, (f"The dataset's description was ignored. {error}",))


def _preprocessors(datasets: list[Dataset]) -> list[Dataset]:
    """Follow the links of a later pipeline to fMRIPrep, which holds the timing and the motion."""
    if any(dataset.pipeline in PREPROCESSORS for dataset in datasets):
        return []
    linked = (
        _open(root, "linked")
        for dataset in datasets
        if dataset.origin == "given" and dataset.pipeline in {*DENOISERS, "xcpd"}
        for root in _linked_roots(dataset, None)
    )
    return [dataset for dataset in linked if dataset.pipeline in PREPROCESSORS][:1]


def _sources(datasets: list[Dataset]) -> Iterator[Dataset]:
    """Follow derivatives back to their raw dataset, which holds the events."""
    if any(dataset.subjects and not dataset.is_derivative for dataset in datasets):
        return
    seen = {dataset.root for dataset in datasets}
    pending = [dataset for dataset in datasets if dataset.origin != "nested"]
    while pending:
        for root in _source_roots(pending.pop(0)):
            if root in seen or not _is_described(root):
                continue
            seen.add(root)
            source = _open(root, "linked")
            yield source
            if source.subjects and not source.is_derivative:
                return
            pending.append(source)


def _source_roots(dataset: Dataset) -> Iterator[Path]:
    # boldyn links nothing but its inputs; other pipelines link templates and atlases too.
    names = None if dataset.pipeline == "boldyn" else ("preprocessed", "raw")
    yield from _linked_roots(dataset, names)
    yield from (dataset.root / name for name in ("sourcedata/raw", "sourcedata", "rawbids"))
    nearby = [dataset.root, *dataset.root.parents][:3]
    yield from (folder.parent for folder in nearby if folder.name == "derivatives")


def _linked_roots(dataset: Dataset, names: Sequence[str] | None) -> Iterator[Path]:
    """Yield the local folders of these DatasetLinks, or of all, and then of SourceDatasets."""
    links, sources = (dataset.description.get(key) for key in ("DatasetLinks", "SourceDatasets"))
    links = links if isinstance(links, dict) else {}
    uris = [links.get(name) for name in names or links]
    if isinstance(sources, list):
        uris += [source.get("URL") for source in sources if isinstance(source, dict)]
    for uri in uris:
        if not isinstance(uri, str):
            continue
        if named := re.fullmatch(r"bids:([^:]*):(.*)", uri):  # a path within a linked dataset
            uri = f"{links.get(named[1], named[1]) or '.'}/{named[2]}"  # noqa: PLW2901
        path = re.sub(r"^file:(//(localhost)?)?", "", uri)
        # A URI escapes its spaces, but most pipelines write a plain path.
        for spelling in filter(str.isprintable, dict.fromkeys([path, unquote(path)])):
            if os.path.isdir(dataset.root / spelling):  # noqa: PTH112
                yield Path(os.path.realpath(dataset.root / spelling))


def _dataset_roots(folder: Path, *, depth: int) -> Iterator[Path]:
    """Yield `folder` if it is a dataset, or else the datasets up to `depth` levels below it."""
    if not os.access(folder, os.R_OK | os.X_OK) or not folder.is_dir():
        return
    if any(path.is_dir() for path in folder.glob("sub-*")):
        yield folder.resolve()
        if folder.name == "derivatives":  # a pipeline wrote straight into it, beside the others
            yield from _roots_below(folder, depth=depth)
        return
    inner = list(_roots_below(folder, depth=depth))
    yield from inner or ([folder.resolve()] if _is_described(folder) else [])


def _roots_below(folder: Path, *, depth: int) -> Iterator[Path]:
    for child in _folders(folder) if depth else ():
        if not child.name.startswith(("sub-", "sourcedata")):
            yield from _dataset_roots(child, depth=depth - 1)


def _existing_folder(path: Path) -> Path:
    if not os.path.isdir(path):  # noqa: PTH112  (Path.is_dir raises on a forbidden parent)
        raise MissingInputError(f"{path} is not an existing folder. Check the path.")
    if not os.access(path, os.R_OK | os.X_OK):
        raise MissingInputError(f"{path} cannot be read. Check its permissions.")
    return path.resolve()


def _is_described(folder: Path) -> bool:
    return os.path.lexists(folder / _DESCRIPTION)


def _folders(folder: Path) -> list[Path]:
    return sorted(path for path in folder.glob("[!.]*") if path.is_dir())


def _index(subject_folder: Path) -> list[Path]:
    """List one subject through pybids.

    Rooting the layout at the subject keeps the cost independent of the dataset's size, and leaving
    out the metadata keeps one malformed sidecar from stopping every run.
    """
    from bids.layout import BIDSLayout, BIDSLayoutIndexer

    indexer = BIDSLayoutIndexer(validate=False, index_metadata=False, ignore=[_OTHER_DATATYPES])
    try:
        layout = BIDSLayout(
            subject_folder, validate=False, config=[_PYBIDS_CONFIG], indexer=indexer
        )
    except UnicodeEncodeError as error:  # pybids stores paths as UTF-8 text
        raise DataError(
            f"The path {error.object} cannot be read as UTF-8. Rename the file or folder, or set "
            "PYTHONUTF8=1 if its name is UTF-8 and your locale is not."
        ) from error
    try:
        names = layout.get(return_type="filename", suffix=list(_SUFFIXES))
    finally:
        layout.session.close()
        layout.connection_manager.engine.dispose()
    return [Path(name) for name in sorted(names, key=natural_order)]
