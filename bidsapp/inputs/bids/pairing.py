"""A run's sidecars, events, confounds and mask, found across datasets."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path

from bidsapp.inputs.bids.choice import choose_version, content_of, is_magnitude
from bidsapp.inputs.bids.datasets import Dataset
from bidsapp.inputs.bids.entities import ATLAS_KEYS, ECHO_KEYS, GRID_KEYS, NIFTI, BidsFile, Identity
from bidsapp.inputs.bids.pipelines import DENOISERS, PREPROCESSORS, is_denoised, is_minimal
from bidsapp.inputs.bids.runs import Run
from bidsapp.inputs.bids.spaces import OWN_GRID
from bidsapp.inputs.tables.events import is_placeholder

_KEPT_KEYS = ("sub", "ses", "task", "run")
RAW_WARNING = (
    "This is a raw image: nothing has corrected head motion, slice timing or distortion, and "
    "motion can pass for activity or connectivity. Give fMRIPrep's output with --derivatives, "
    "or add --preprocess."
)


def pair_run(file: BidsFile, home: Dataset, datasets: Sequence[Dataset]) -> Run:
    """Return the run of `file`, which lies in `home`, one of `datasets`."""
    others = [dataset for dataset in datasets if dataset is not home]
    preprocessed = content_of(home, file) != "raw"
    warnings = [] if preprocessed else [RAW_WARNING]
    lender = _find_preprocessor(file, home, others)
    denoised = lender is not None and is_denoised(file)
    if denoised:
        warnings.append(
            f"The image is desc-{file.entities['desc']}, so by default its confounds only censor "
            "volumes: regressing them out with --denoise can put noise back."
        )
    elif preprocessed and file.is_bold and not is_minimal(file) and not lender:
        warnings.append(
            f"The image is desc-{file.entities['desc']}, not desc-preproc. If it is already "
            "denoised, regressing confounds can put noise back: use --denoise none."
        )
    if home.pipeline in DENOISERS and not lender:
        warnings.append(
            "Its motion, mask and slice timing are recorded by the pipeline before it. Add "
            "fMRIPrep's output after this one in --derivatives."
        )
    other_hemisphere = _find_other_hemisphere(file, home)
    if file.kind == "gifti" and not other_hemisphere:
        warnings.append(f"{file.path.name} has no file for the other hemisphere beside it.")
    with_events = [home, *(dataset for dataset in others if dataset.origin != "nested")]
    named = with_source_entities(file, datasets)
    events = _pair_events(named, with_events, warnings)
    if not events:
        warnings.extend(_unpaired_events(file, with_events))
    is_series = file.kind == "series"
    # The datasets that the file was made from, raw ones first.
    upstream = sorted(
        (
            d
            for d in others
            if not d.is_derivative or d is lender or (is_series and _confounds(named, d))
        ),
        key=lambda dataset: dataset.is_derivative,
    )
    sidecars = [path for dataset in upstream for path in _bold_sidecars(named, dataset)]
    if is_series:
        sidecars += _bold_sidecars(file, home)
    sidecars += _sidecars(file, home, file.suffix)
    return Run(
        path=file.path,
        kind=file.kind,
        entities={k: v for k, v in file.entities.items() if (k, file.kind) != ("hemi", "gifti")},
        preprocessed=preprocessed,
        sidecars=tuple(dict.fromkeys(sidecars)),
        events=events[0] if events else None,
        confounds=_confounds(file, lender or home),
        mask=(_mask(file, home) or (_mask(file, lender) if lender else None))
        if file.kind == "image"
        else None,
        warnings=tuple(warnings),
        rival_events=tuple(events[1:]),
        pipeline=home.pipeline if home.is_derivative else "",
        outliers=_table(file, home, "outliers") if is_series else None,
        motion=_table(file, home, "motion") if home.pipeline == "xcpd" else None,
        originals=tuple(_originals(named, upstream)) if is_series else (),
        other_hemisphere=other_hemisphere,
        denoised=denoised,
    )


def _find_preprocessor(file: BidsFile, home: Dataset, others: Sequence[Dataset]) -> Dataset | None:
    """Return the dataset of the preprocessing that a denoised or combined image was made from.

    tedana's own table of confounds has no motion, so it is passed over for that dataset's.
    """
    if not file.is_bold or is_minimal(file) or home.pipeline in PREPROCESSORS:
        return None
    if home.pipeline not in DENOISERS and _confounds(file, home):
        return None
    return next((d for d in others if d.pipeline in PREPROCESSORS and _confounds(file, d)), None)


def _find_other_hemisphere(file: BidsFile, dataset: Dataset) -> Path | None:
    halves = [
        other.path
        for other in _siblings(file, dataset)
        if (other.suffix, other.kind, file.kind) == ("bold", "gifti", "gifti")
        and other.identity ^ file.identity == {("hemi", "L"), ("hemi", "R")}
    ]
    return halves[0] if halves else None


def with_source_entities(file: BidsFile, datasets: Sequence[Dataset]) -> BidsFile:
    """Give regional series back the entities that they lost, if only one acquisition fits.

    giga_connectome keeps subject, session, task and run, but drops others such as `acq` and `dir`.
    """
    if file.kind != "series":
        return file
    sources = {
        other.acquisition
        for dataset in datasets
        for other in dataset.files(file.entities["sub"])
        if other.is_bold
        and other.acquisition >= file.acquisition
        and other.only(_KEPT_KEYS) == file.only(_KEPT_KEYS)
    }
    if len(sources) != 1:
        return file
    return replace(file, entities={**dict(sources.pop()), **file.entities})


def _visible(file: BidsFile, dataset: Dataset) -> tuple[BidsFile, ...]:
    return dataset.top_files + dataset.files(file.entities["sub"])


def _siblings(file: BidsFile, dataset: Dataset) -> list[BidsFile]:
    """Return the dataset's files of the same acquisition.

    A `hash` tells apart runs of one pipeline with different settings, whose files must not mix.
    """
    files = [f for f in dataset.files(file.entities["sub"]) if f.acquisition == file.acquisition]
    if file.path in (other.path for other in files):
        return [f for f in files if f.entities.get("hash") == file.entities.get("hash")]
    return files


def _applies(general: BidsFile, file: BidsFile, dataset: Dataset) -> bool:
    """Tell whether `general` lies in the file's own session folder, or outside all of them."""
    folders = general.path.relative_to(dataset.root).parts[:-1]
    return all(name[4:] == file.entities.get("ses") for name in folders if name.startswith("ses-"))


def _sidecars(file: BidsFile, dataset: Dataset, suffix: str) -> list[Path]:
    """Return the JSON files that the inheritance principle applies, the most general first."""
    extensions = (".json", file.extension.rpartition(".")[0] + ".json")  # as .dtseries.json
    found = [
        sidecar
        for sidecar in _visible(file, dataset)
        if sidecar.suffix == suffix
        and sidecar.extension in extensions
        and sidecar.identity <= file.identity
        and _applies(sidecar, file, dataset)
    ]
    found.sort(key=lambda sidecar: (len(sidecar.path.parts), len(sidecar.entities)))
    return [sidecar.path for sidecar in found]


def _bold_sidecars(file: BidsFile, dataset: Dataset) -> list[Path]:
    """Return the sidecars of the image in `dataset` that `file` was made from."""
    bolds = [f for f in _siblings(file, dataset) if f.suffix == "bold" and is_magnitude(f)]
    # The image may have been deleted; XCP-D's `stat` files of the same suffix hold no timing.
    bolds = [f for f in bolds if f.is_bold] or [
        f for f in bolds if f.extension == ".json" and "stat" not in f.entities
    ]
    return _sidecars(choose_version(bolds) if bolds else file, dataset, "bold")


def _pair_events(file: BidsFile, datasets: Sequence[Dataset], warnings: list[str]) -> list[Path]:
    """Return a run's events files. A placeholder counts only where there is nothing else."""
    closest = _events(file, datasets, lambda _: True)
    if not any(map(is_placeholder, closest)):
        return closest
    real = _events(file, datasets, lambda path: not is_placeholder(path))
    if real and all(map(is_placeholder, closest)):
        warnings.append(
            f"{closest[0].name} is a placeholder without events, so {real[0]} was used in its "
            "place. Delete the placeholder if that is right."
        )
    return real or closest


def _events(
    file: BidsFile, datasets: Sequence[Dataset], counts: Callable[[Path], bool]
) -> list[Path]:
    """Return the most specific events files of the first dataset that has any that count."""
    for dataset in datasets:
        found = [
            events
            for events in _visible(file, dataset)
            if (events.suffix, events.extension) == ("events", ".tsv")
            # All echoes and parts share their events, and preprocessing drops those entities.
            and events.identity - events.only(ECHO_KEYS) <= file.identity
            and _applies(events, file, dataset)
            and counts(events.path)
        ]
        if found:
            depth = max(len(events.path.parts) for events in found)
            lowest = [events for events in found if len(events.path.parts) == depth]
            return [
                events.path
                for events in lowest
                if not any(events.acquisition < other.acquisition for other in lowest)
            ]
    return []


def _unpaired_events(file: BidsFile, datasets: Sequence[Dataset]) -> list[str]:
    """Point out an events file that was probably meant for this run."""
    task = file.entities.get("task", "").casefold()
    for dataset in datasets:
        for events in _visible(file, dataset):
            if (
                events.suffix == "events"
                and events.extension != ".json"
                and events.entities.get("task", "").casefold() == task
                and events.only(("ses", "run")) <= file.identity
            ):
                warning = (
                    f"{events.path} was not paired with this run: an events file ends in .tsv "
                    "and has no entity that the run lacks or spells otherwise."
                )
                return [warning]
    return []


def _closest(file: BidsFile, candidates: Sequence[BidsFile]) -> Path | None:
    """Return the candidate with the fewest entities that `file` lacks."""
    best = min(candidates, key=lambda other: len(other.identity - file.identity), default=None)
    return None if best is None else best.path


def _confounds(file: BidsFile, dataset: Dataset) -> Path | None:
    tables = [
        table
        for table in _siblings(file, dataset)
        if table.suffix in ("timeseries", "regressors") and table.extension == ".tsv"
    ]
    named = [table for table in tables if table.entities.get("desc") == "confounds"]
    # Early drafts of the derivatives specification gave the confounds no desc.
    unnamed = [table for table in tables if not table.only((*ATLAS_KEYS, "desc", "stat"))]
    return _closest(file, named or (unnamed if file.is_bold else []))


def _mask(file: BidsFile, dataset: Dataset) -> Path | None:
    masks = [
        mask
        for mask in _siblings(file, dataset)
        if mask.suffix == "mask"
        and mask.extension in NIFTI
        and mask.entities.get("label", mask.entities.get("desc", "brain")) == "brain"
        and _name_grid(mask) == _name_grid(file)
    ]
    return _closest(file, masks)


def _name_grid(file: BidsFile) -> Identity:
    return file.only(GRID_KEYS) - {("space", name) for name in OWN_GRID}


def _table(file: BidsFile, dataset: Dataset, suffix: str) -> Path | None:
    siblings = _siblings(file, dataset)
    return _closest(file, [f for f in siblings if (f.suffix, f.extension) == (suffix, ".tsv")])


def _originals(file: BidsFile, upstream: Sequence[Dataset]) -> Iterator[Path]:
    for dataset in reversed(upstream):
        if confounds := _confounds(file, dataset):
            yield confounds
        elif images := [f for f in _siblings(file, dataset) if content_of(dataset, f) == "raw"]:
            yield choose_version(images).path
