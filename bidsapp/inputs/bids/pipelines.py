"""What the outputs of known pipelines are. Pipelines go by `Dataset.pipeline`."""

import re

from bidsapp.inputs.bids.entities import ATLAS_KEYS, BidsFile

# These register and resample, and write the confounds, masks and timing.
PREPROCESSORS = frozenset({"fmriprep", "nibabies"})
# These write further versions of a preprocessor's images, and none of those files.
DENOISERS = frozenset({"fmripostaroma", "tedana"})

# Their tables over time hold noise, components or quality measures, unless they name an atlas.
_WITHOUT_REGIONS = PREPROCESSORS | DENOISERS | {"mriqc", "fmripostphase", "fmripostrapidtide"}
_NOT_REGIONS = re.compile(
    r"confound|regressor|aroma|melodic|^(ica|pca)|compcor|motion|physio|rejected|noise$",
    re.IGNORECASE,
)
# tedana's removed noise, and the intermediate images of its decomposition.
_NOT_BOLD = re.compile(r"rejected|pcareduced|whitened", re.IGNORECASE)
_DENOISED = re.compile(r"denoised|aroma|accepted", re.IGNORECASE)
# Each pipeline's main product. Non-aggressive denoising spares what signal shares with noise.
_PREFERRED = ("preproc", "denoised", "optcomdenoised", "nonaggrdenoised", "smootharomanonaggr")


def holds_regions(pipeline: str, table: BidsFile) -> bool:
    """Tell whether a `timeseries.tsv` has brain regions as its columns."""
    desc = table.entities.get("desc", "")
    if table.only(ATLAS_KEYS):
        return desc != "confounds"
    return pipeline not in _WITHOUT_REGIONS and not _NOT_REGIONS.search(desc)


def holds_signal(pipeline: str, image: BidsFile) -> bool:
    """Tell whether a `bold` image can be analysed as a run.

    XCP-D's cannot: they are filtered, and may lack the censored volumes.
    """
    return pipeline != "xcpd" and not _NOT_BOLD.search(image.entities.get("desc", ""))


def is_minimal(image: BidsFile) -> bool:
    """Tell whether an image is preprocessed but, for all that its name says, not denoised."""
    return image.entities.get("desc", "preproc") == "preproc"


def is_denoised(image: BidsFile) -> bool:
    """Tell whether an image's name says that noise components were removed."""
    return bool(_DENOISED.search(image.entities.get("desc", "")))


def rank_description(file: BidsFile) -> tuple[bool, int]:
    """Order the versions of a run by `desc`; giga_connectome's scrubbed series are unusable."""
    desc = file.entities.get("desc", "preproc").lower()
    return "scrub" in desc, _PREFERRED.index(desc) if desc in _PREFERRED else len(_PREFERRED)
