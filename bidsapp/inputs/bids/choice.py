"""Which dataset to analyse, and which version of each acquisition.

Neither choice depends on the subjects selected, so that separate jobs agree.
"""

from collections.abc import Iterable, Sequence
from typing import Any, Literal

from bidsapp.inputs.bids.datasets import Dataset
from bidsapp.inputs.bids.entities import ATLAS_KEYS, BidsFile, natural_order
from bidsapp.inputs.bids.pipelines import (
    DENOISERS,
    PREPROCESSORS,
    holds_regions,
    holds_signal,
    is_minimal,
    rank_description,
)
from bidsapp.inputs.bids.spaces import OWN_SPACES, rate_misfit

Content = Literal["preprocessed", "series", "raw"]

_STANDARD_SPACES = ("MNI152NLin2009cAsym", "MNI152NLin6Asym")
_OWN_ORDER = ("T1w", "T2w", "anat", None)
_LAST_RESORT = ("space", "res", "den", "desc", "echo", "hash", "hemi")
_KINDS = ("image", "cifti", "gifti")
_PREFERRED_GRIDS = ("2", None, "native", "91k")


def content_of(dataset: Dataset, file: BidsFile) -> Content | None:
    """Return what a file could be analysed as, or None."""
    if not file.is_bold:
        is_series = (file.suffix, file.extension) == ("timeseries", ".tsv")
        return "series" if is_series and holds_regions(dataset.pipeline, file) else None
    if not holds_signal(dataset.pipeline, file):
        return None
    if dataset.is_derivative or {"desc", "space"} & file.entities.keys():
        return "preprocessed"
    return "raw"


def choose_sources(
    datasets: Sequence[Dataset], subjects: Sequence[str], *, raw: bool
) -> tuple[Content, list[Dataset], list[str]]:
    """Return the content to analyse, the datasets to take it from, and notes on the others.

    The first derivative that the user gave decides. Failing that, the order is preprocessed images
    under BIDS_DIR/derivatives, raw images, and regional series under BIDS_DIR/derivatives.
    """
    offers = {
        dataset: content
        for dataset in datasets
        if dataset.origin != "linked" and (content := _offer(dataset, subjects, raw=raw))
    }
    if not offers:
        return "raw", [], []

    def rank(dataset: Dataset) -> tuple[int, bool, bool]:
        if offers[dataset] == "raw":
            return 2, False, False
        if dataset.origin == "given":
            return 0, False, False
        place = 1 if offers[dataset] == "preprocessed" else 3
        return place, dataset.pipeline != "fmriprep", dataset.root.name != "fmriprep"

    best = min(offers, key=rank)
    content = offers[best]
    sources = [best]
    if best.origin == "given":
        sources = [d for d in offers if d.origin == "given" and offers[d] == content]
    # The preprocessor behind a denoiser lends it timing, confounds and masks, but no runs.
    lenders = [d for d in offers if best.pipeline in DENOISERS and d.pipeline in PREPROCESSORS]
    sources = [dataset for dataset in sources if dataset not in lenders]
    notes = [
        f"{dataset.root} holds {'regional series' if offer == 'series' else 'preprocessed images'}"
        ", which were not used. To analyse them, give that folder first to --derivatives."
        for dataset, offer in offers.items()
        if dataset not in (*sources, *lenders) and offer != "raw"
    ]
    notes += [
        f"{dataset.root} holds denoised images, which were not used. To analyse them, give that "
        "folder first to --derivatives."
        for dataset in datasets
        if dataset.origin == "nested" and dataset.pipeline in DENOISERS and dataset not in offers
    ]
    return content, sources, notes


def _offer(dataset: Dataset, subjects: Sequence[str], *, raw: bool) -> Content | None:
    """Return the best content of a dataset, judged from a sample of its subjects."""
    if dataset.origin == "nested" and dataset.pipeline == "boldyn":
        return None  # its own output is never an input unasked
    found = set()
    for file in dataset.glance(subjects):
        content = content_of(dataset, file)
        if content == "preprocessed" and not raw and is_minimal(file):
            return content
        found.add(content)
    if raw:
        return "raw" if "raw" in found else None
    order: tuple[Content, ...] = ("series", "preprocessed", "raw")
    if dataset.origin == "nested":
        order = ("series",)
    elif not dataset.is_derivative:
        order = ("preprocessed", "raw", "series")
    return next((content for content in order if content in found), None)


def is_magnitude(file: BidsFile) -> bool:
    """Tell whether a file holds the BOLD signal, and not a phase, real or imaginary part."""
    return file.entities.get("part", "mag") == "mag"


def choose_version(versions: Iterable[BidsFile], *, atlases: Sequence[str] = ()) -> BidsFile:
    """Return the version of an acquisition that is analysed; of equals, the first.

    One that the `atlases` can be laid on comes before all others.
    """

    def rank(file: BidsFile) -> tuple[Any, ...]:
        entities = dict(file.identity)
        grid = entities.get("res", entities.get("den"))
        return (
            [sum(flags) for flags in zip(*(rate_misfit(a, file) for a in atlases), strict=True)],
            _position(file.kind, _KINDS),
            not is_minimal(file),
            entities.get("stat", "mean") != "mean",
            _space_rank(entities.get("space")),
            # Echoes combined are best; alone, the second is usually nearest to tissue T2*.
            _position(entities.get("echo"), (None, "2")),
            _position(grid, _PREFERRED_GRIDS),
            rank_description(file),
            [natural_order(entities.get(key, "")) for key in _LAST_RESORT],
        )

    return min(versions, key=rank)


def run_key(file: BidsFile) -> frozenset[tuple[str, str]]:
    """Return what makes a file a run of its own: its acquisition and, for series, its atlas."""
    return file.acquisition | file.only(ATLAS_KEYS)


def _space_rank(space: str | None) -> tuple[int, int, bool]:
    is_own = space is None or space.lower() in OWN_SPACES
    return (
        _position(space, _OWN_ORDER) + 1 if is_own else 0,
        _position(space, _STANDARD_SPACES),
        not (space or "").startswith("MNI"),
    )


def _position(value: str | None, preferred: tuple[str | None, ...]) -> int:
    return preferred.index(value) if value in preferred else len(preferred)
