"""Finding the runs to analyse, from file names alone."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from bidsapp.core.errors import NoMatchError
from bidsapp.core.text import abridge
from bidsapp.inputs.bids.choice import (
    Content,
    choose_sources,
    choose_version,
    content_of,
    is_magnitude,
    run_key,
)
from bidsapp.inputs.bids.datasets import Dataset, open_datasets
from bidsapp.inputs.bids.entities import (
    ATLAS_KEYS,
    ECHO_KEYS,
    GRID_KEYS,
    BidsFile,
    Identity,
    describe,
    natural_order,
)
from bidsapp.inputs.bids.filters import RAW_SPACE, Filter, build_filters, labels
from bidsapp.inputs.bids.pairing import pair_run, with_source_entities
from bidsapp.inputs.bids.runs import Discovery, Run, Selection

_VERSION_KEYS = (*ECHO_KEYS, *GRID_KEYS, "stat", "desc", "hash")
_CONTENTS = {
    "preprocessed": "preprocessed images",
    "series": "regional series",
    "raw": "raw images",
}
_LISTED = {
    "ses": "sessions",
    "task": "tasks",
    "acq": "acquisitions",
    "dir": "directions",
    "run": "runs",
    "echo": "echoes",
    "part": "parts",
    "space": "spaces",
    "res": "resolutions",
    "atlas": "atlases",
    "seg": "segmentations",
    "desc": "descriptions",
}
_DESCRIBED_SUBJECTS = 10


class _Pool(NamedTuple):
    """All datasets, those to take runs from, and what is taken from them."""

    datasets: list[Dataset]
    sources: list[Dataset]
    content: Content

    def files(self, subjects: Sequence[str]) -> Iterator[tuple[Dataset, BidsFile]]:
        """Yield every file that could be a run of these subjects."""
        for subject in subjects:
            for dataset in self.sources:
                for file in _run_files(dataset, subject, self.content):
                    yield dataset, file


def find_runs(bids_dir: Path, selection: Selection) -> Discovery:
    """Return the selected runs, each paired with its files. No image or sidecar is opened.

    Raises
    ------
    MissingInputError, InvalidDatasetError
        If a folder does not exist, or is not a BIDS dataset.
    NoMatchError
        If nothing matches, or a requested label is nowhere in the data.
    """
    filters = build_filters(selection)
    datasets = open_datasets(bids_dir, selection.derivatives)
    requested = labels("sub", selection.participants)
    content, sources, notes = choose_sources(datasets, requested, raw=selection.space == RAW_SPACE)
    pool = _Pool(datasets, sources, content)
    subjects = _subjects(pool, requested)
    _check_derivatives_used(selection, pool)

    versions: dict[Identity, dict[BidsFile, Dataset]] = defaultdict(dict)
    for dataset, file in pool.files(subjects):
        if is_magnitude(file) and all(condition.accepts(file) for condition in filters):
            versions[run_key(file)][file] = dataset
    notes += _drop_concatenations(versions)
    if not versions:
        raise _no_match(pool, filters, subjects)

    choices = {
        choose_version(files, atlases=selection.atlases): files for files in versions.values()
    }
    runs = [pair_run(file, files[file], datasets) for file, files in choices.items()]
    runs.sort(key=lambda run: natural_order(run.path.name))
    used = _used_datasets(bids_dir, datasets, runs)
    notes += _choice_notes(choices)
    warnings = _mixed_grids(choices) + _unmatched_labels(pool, selection, subjects, runs)
    named = [*choices, *(with_source_entities(file, datasets) for file in choices)]
    warnings += _left_out(pool, filters, subjects, {file.acquisition for file in named})
    for dataset in used:
        warnings += dataset.warnings
        if dataset.origin == "nested" and dataset in sources:
            notes.append(f"Using the {_CONTENTS[content]} in {dataset.root}.")
        elif dataset.origin == "linked":
            notes.append(
                f"Events, timing or confounds come from the source dataset {dataset.root}."
            )
    roots = tuple(dataset.root for dataset in used)
    return Discovery(tuple(runs), roots, tuple(notes), tuple(warnings))


def _run_files(dataset: Dataset, subject: str, content: Content) -> list[BidsFile]:
    return [
        file
        for file in dataset.files(subject)
        if content_of(dataset, file) == content
        and file.entities.get("sub") == subject
        and file.path.parent.name == "func"
    ]


def _subjects(pool: _Pool, requested: tuple[str, ...]) -> list[str]:
    """Return the subjects to index, and refuse a label that no dataset has."""
    known: set[str] = set().union(
        *(d.subjects for d in pool.datasets if d.origin == "given" or d in pool.sources)
    )
    if unknown := [label for label in requested if label not in known]:
        raise NoMatchError(
            f"There is no participant {abridge(unknown)} (zeros and letter case count). "
            f"{_holdings(pool, [])}"
        )
    return sorted(requested or known, key=natural_order)


def _check_derivatives_used(selection: Selection, pool: _Pool) -> None:
    """Refuse to fall back on raw images when preprocessed ones were asked for."""
    if selection.derivatives and pool.content == "raw" and selection.space != RAW_SPACE:
        raise NoMatchError(
            f"--derivatives {abridge([str(path) for path in selection.derivatives])} holds no "
            "preprocessed BOLD images (func/*_desc-preproc_bold.nii.gz) and no regional series "
            "(func/*_timeseries.tsv). fMRIPrep writes images only at --level full, and "
            "fMRIPost-AROMA only with --denoising-method. Check the path, or leave it out to "
            "analyse the raw images."
        )


def _drop_concatenations(versions: dict[Identity, dict[BidsFile, Dataset]]) -> list[str]:
    """Remove what XCP-D's --combine-runs writes: runs joined end to end, without their entities."""
    by_subject = defaultdict(list)
    for key, files in versions.items():
        if any(dataset.pipeline == "xcpd" for dataset in files.values()):
            by_subject[dict(key)["sub"]].append(key)
    joined = [
        key
        for keys in by_subject.values()
        for key in keys
        if any(key < other and dict(other - key).keys() <= {"run", "dir"} for other in keys)
    ]
    names = [next(iter(versions.pop(key))).path.name for key in joined]
    if not names:
        return []
    return [f"Left out, as they join runs that are analysed singly: {abridge(names, 3)}."]


def _used_datasets(bids_dir: Path, datasets: list[Dataset], runs: list[Run]) -> list[Dataset]:
    """Return BIDS_DIR and then each dataset that is the innermost one around a paired file."""
    by_root = {dataset.root: dataset for dataset in datasets}
    paths = (
        path
        for run in runs
        for path in (run.path, run.events, run.confounds, run.mask, *run.sidecars, *run.originals)
    )
    roots = [
        next(root for root in (folder, *folder.parents) if root in by_root)
        for folder in dict.fromkeys(path.parent for path in paths if path)
    ]
    return [by_root[root] for root in dict.fromkeys([bids_dir.resolve(), *roots])]


def _version(file: BidsFile) -> str:
    return describe(file.entities, _VERSION_KEYS) + file.extension


def _choice_notes(choices: dict[BidsFile, dict[BidsFile, Dataset]]) -> list[str]:
    tally = Counter(
        (_version(chosen), others)
        for chosen, files in choices.items()
        if (
            others := tuple(v for v in dict.fromkeys(map(_version, files)) if v != _version(chosen))
        )
    )
    return [
        f"For {count} of {len(choices)} runs, {chosen} was chosen over {abridge(others, 6)}. "
        "Choose otherwise with --space or --bids-filter-file."
        for (chosen, others), count in tally.items()
    ]


def _mixed_grids(files: Iterable[BidsFile]) -> list[str]:
    grids = sorted({describe(file.entities, GRID_KEYS) or "no space" for file in files})
    if len(grids) == 1:
        return []
    warning = (
        f"The runs are in different spaces ({abridge(grids)}), whose maps cannot be combined. "
        "Select one with --space."
    )
    return [warning]


def _unmatched_labels(
    pool: _Pool, selection: Selection, subjects: list[str], runs: list[Run]
) -> list[str]:
    """Refuse a session or task that nobody has, and note labels that merely have no run here."""
    notes = []
    requests = {"sub": selection.participants, "ses": selection.sessions, "task": selection.tasks}
    for key, given in requests.items():
        matched = {run.entities.get(key) for run in runs}
        for label in labels(key, given):
            if label in matched:
                continue
            everyone = (file for d in pool.sources for file in d.glance(sorted(d.subjects)))
            if key != "sub" and not any(file.entities.get(key) == label for file in everyone):
                raise NoMatchError(f"There is no {key}-{label}. {_holdings(pool, subjects)}")
            notes.append(f"{key}-{label} was requested, but has no run in the selection.")
    return notes


def _left_out(
    pool: _Pool, filters: list[Filter], subjects: list[str], taken: set[Identity]
) -> list[str]:
    """Name the selected acquisitions for which there is no usable file."""
    version_keys = {*_VERSION_KEYS, *ATLAS_KEYS, "extension"}
    conditions = [condition for condition in filters if condition.key not in version_keys]
    files = [
        file
        for dataset in pool.datasets
        if dataset.origin == "given" and not dataset.is_derivative
        for subject in subjects
        for file in _run_files(dataset, subject, "raw")
    ]
    files += [file for dataset, file in pool.files(subjects) if dataset.pipeline != "xcpd"]
    absent = {
        file.acquisition: describe(file.entities)
        for file in files
        if file.acquisition not in taken
        and all(condition.accepts(file) for condition in conditions)
    }
    if not absent:
        return []
    note = (
        f"Not analysed, for lack of {_CONTENTS[pool.content]} (magnitude, in the selected space): "
        f"{abridge(list(absent.values()), 50)}."
    )
    return [note]


def _no_match(pool: _Pool, filters: list[Filter], subjects: list[str]) -> NoMatchError:
    if not pool.sources:
        main = next(dataset for dataset in reversed(pool.datasets) if dataset.origin == "given")
        found = {path.name for path in main.root.glob("[!.]*")}
        return NoMatchError(
            f"{main.root} has no functional runs: no sub-*/[ses-*/]func/*_bold.nii[.gz], "
            "*_bold.dtseries.nii, *_bold.func.gii or *_timeseries.tsv. "
            f"It holds: {abridge(sorted(found))}."
        )
    wanted = "; ".join(map(str, filters)) or "a magnitude image"
    message = f"No run matches {wanted}. {_holdings(pool, subjects)}"
    if pool.content != "raw" and not all(dataset.is_derivative for dataset in pool.datasets):
        message += f" To analyse the raw images instead, use --space {RAW_SPACE}."
    return NoMatchError(message)


def _holdings(pool: _Pool, subjects: list[str]) -> str:
    """Say what there is to select, from a few subjects, those of `subjects` first."""
    if not pool.sources:
        return "The dataset has no functional runs."
    everyone = sorted({label for d in pool.sources for label in d.subjects}, key=natural_order)
    sample = [label for label in subjects if label in everyone] or everyone
    sample = sample[:_DESCRIBED_SUBJECTS]
    files = [file for _, file in pool.files(sample)]
    parts = []
    for key, plural in _LISTED.items():
        if values := {file.entities[key] for file in files if key in file.entities}:
            parts.append(f"{plural} {abridge(sorted(values, key=natural_order))}")
    scope = "They have" if sample == everyone else f"Of those, {abridge(sample)} have"
    return (
        f"{abridge([str(dataset.root) for dataset in pool.sources])} holds "
        f"{_CONTENTS[pool.content]} of participants {abridge(everyone)}. "
        f"{scope} {'; '.join(parts) or 'no runs'}."
    )
