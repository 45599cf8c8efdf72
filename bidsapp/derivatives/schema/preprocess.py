"""What `--preprocess` stores. Every later result is computed from these files."""

from collections.abc import Sequence
from typing import Annotated

from bidsapp.derivatives.schema.model import PER_COLUMN, Column, Family, Result
from bidsapp.derivatives.schema.sidecars import Plain

FAMILY = Family(
    "Preprocessing",
    "Only with `--preprocess`. With `mni`, these and all other files of the run carry "
    "`space-MNI152NLin2009aSym`.",
)
TRANSFORM_COLUMNS = tuple(f"m{row}{column}" for row in "123" for column in "1234")


class Bold(Plain):
    """The preprocessed run."""

    TaskName: Annotated[str, "That of the raw run."]
    SkullStripped: Annotated[bool, "True: voxels outside the brain mask are 0."]
    SliceTimingCorrected: Annotated[bool, "Whether slices were moved to StartTime."]


class Transforms(Plain):
    """What was estimated."""

    ReferenceVolume: Annotated[int, "The volume that the others are aligned with, from 0."]
    NumberOfNonSteadyVolumes: Annotated[int, "Bright volumes at the start."]
    TemplateToReference: Annotated[
        Sequence[Sequence[float]] | None,
        "The 4 × 4 matrix from MNI mm to the reference volume's; null if there is no fit.",
    ]
    TemplateCorrelation: Annotated[float | None, "Of the mean image with the fitted template."]
    TemplateDice: Annotated[float | None, "The overlap of the two brains, where in view."]
    PoorRegistration: Annotated[bool, "Whether either is below what ordinary heads reach."]


class Mask(Plain):
    """A mask."""

    Type: Annotated[str, "Brain."]


BOLD = FAMILY.add(
    Result(
        "desc-preproc_bold",
        "Preprocessed run",
        "The brain after realignment and any slice timing and registration; not cleaned.",
        "arbitrary",
        Bold,
    )
)
REFERENCE = FAMILY.add(
    Result(
        "desc-preproc_boldref",
        "Reference image",
        "The whole head on the same grid: the mean of up to 13 realigned volumes.",
        "arbitrary",
        Plain,
    )
)
MASK = FAMILY.add(
    Result("desc-brain_mask", "Brain mask", "The brain, where it stays in view.", "binary", Mask)
)
TISSUES = FAMILY.add(
    Result(
        "desc-template_dseg",
        "The template's tissues",
        "The fitted template: 1 is grey matter, 2 white matter and 3 fluid. Absent without a fit.",
        "label",
        Plain,
    )
)
CONFOUNDS = FAMILY.add(
    Result(
        "desc-confounds_timeseries.tsv",
        "Confounds",
        "Under fMRIPrep's names: trans_… (mm) and rot_… (radians about the brain's centre), "
        "framewise_displacement (mm), dvars, global_signal, white_matter, csf, a_comp_cor_…, "
        "cosine… and non_steady_state_outlier…. --denoise derives squares and derivatives.",
        PER_COLUMN,
        Plain,
    )
)
TRANSFORMS = FAMILY.add(
    Result(
        "desc-motion_transforms.tsv",
        "Transforms",
        "For each volume, the top three rows of the matrix from the reference volume's mm to its "
        "own.",
        PER_COLUMN,
        Transforms,
        {name: Column(f"Row {name[1]}, column {name[2]}.") for name in TRANSFORM_COLUMNS},
    )
)
CARPET = FAMILY.add(
    Result(
        "desc-carpet_samples.tsv",
        "Carpet",
        "A sample of the brain's voxels, less their mean and trend. A column is named by its "
        "tissue and a number.",
        "z-score",
        Plain,
    )
)
