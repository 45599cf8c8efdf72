"""The test of task responses, in voxels and in regions."""

from collections.abc import Mapping
from typing import Annotated

from bidsapp.derivatives.schema.model import PER_COLUMN, Column, Family, Measure, Pooling, Result
from bidsapp.derivatives.schema.sidecars import Conditions

FAMILY = Family(
    "Task response",
    "Written with the activity analysis, for each contrast and each `--parametric` column. Maps "
    "are 0 where a voxel has no result. A contrast that cannot be estimated has only its tables, "
    "whose sidecars give the `Reason`.",
)

PERCENT = "percent signal change"
INPUT_UNITS = "units of the input"
MEASURE = Measure("response", "Task response", "response", PERCENT, "Response (%)", False)

_STEM = "meas-response_contrast-{contrast}"
_EFFECT = "The response, ON minus OFF; for a parametric column, its change per unit."


class Tested(Conditions):
    """A contrast as one run's model has it."""

    OffIncludesBaseline: Annotated[bool, "Whether OFF is the baseline."]
    ParametricColumn: Annotated[str | None, "The column of events.tsv whose slope is tested."]
    Weights: Annotated[Mapping[str, float], "The weight of each regressor that has one."]
    ResponseDelay: Annotated[float, "Seconds by which responses came later than SPM's function."]
    ResidualDegreesOfFreedom: Annotated[int, "Volumes, or their means, less all regressors."]
    Reason: Annotated[str | None, "Why the contrast could not be estimated, if so."]


class Thresholded(Tested):
    """The voxels that respond."""

    Type: Annotated[str, "ROI."]
    FDR: Annotated[float, "The false discovery rate of the two-sided tests."]
    AnyCondition: Annotated[bool, "Whether a response to any one condition counted too."]
    AnalysedVoxels: Annotated[int, "Voxels that were tested."]
    ActiveVoxels: Annotated[int, "Voxels that pass."]


def _declare_map(
    stat: str, title: str, text: str, units: str, pooling: Pooling | None = None
) -> Result[Tested]:
    pattern = f"{_STEM}_stat-{stat}_statmap"
    return FAMILY.add(Result(pattern, title, text, units, Tested, {}, MEASURE, pooling))


EFFECT = _declare_map(
    "effect",
    "Task response",
    f"{_EFFECT} In the input's units if that is no intensity.",
    PERCENT,
    Pooling("map", "the task response", precision="variance"),
)
VARIANCE = _declare_map(
    "variance", "Variance of the response", "The effect's variance.", f"{PERCENT}, squared"
)
Z = _declare_map(
    "z", "z of the response", "Standard normal where there is no response; signed.", "z"
)
JOINT = _declare_map(
    "joint",
    "z of any response",
    "For a contrast that names no condition, in a run with several: the F test of whether any one "
    "differs from the baseline, as a one-sided z.",
    "z",
)
ACTIVE = FAMILY.add(
    Result(
        f"{_STEM}_desc-active_mask",
        "Responding voxels",
        "Voxels whose response, of either sign, passes the false discovery rate. Where there is a "
        "`stat-joint` map, a response to any one condition counts too, by Simes's rule.",
        "binary",
        Thresholded,
        measure=MEASURE,
    )
)
CLUSTERS = FAMILY.add(
    Result(
        f"{_STEM}_desc-active_clusters.tsv",
        "Clusters of the response",
        "Responding voxels of one sign that touch by a face. A surface file does not say which "
        "vertices touch, so there a row holds all those of one structure and sign.",
        PER_COLUMN,
        Tested,
        {
            "cluster": Column("Rank by the sum of |z| over the cluster; 1 is the strongest."),
            "n_voxels": Column("Number of voxels or vertices."),
            "volume_mm3": Column("Volume; n/a on a surface.", "mm^3"),
            "peak_z": Column("The z of largest size, with its sign."),
            "peak_effect": Column("The effect there, in the units of its map."),
            **{
                axis: Column(f"World {axis} of the peak; n/a on a surface.", "mm") for axis in "xyz"
            },
            "structure": Column("The brain structure, for grayordinates."),
            "vertex": Column("The peak's vertex, on a surface, counted from 0."),
        },
        MEASURE,
    )
)
NODES = FAMILY.add(
    Result(
        f"atlas-{{atlas}}_{_STEM}_nodestats.tsv",
        "Task response of the regions",
        "The test of each region's mean series.",
        PERCENT,
        Tested,
        {
            "node": Column("The region."),
            "effect": Column(_EFFECT),
            "se": Column("Its standard error."),
            "p": Column("Two-sided; it allows for the uncertainty of the noise, and of se."),
            "q": Column("Its Benjamini-Hochberg adjustment over the regions."),
        },
        MEASURE,
        Pooling("nodes", "Tests of each region's task response.", ("node",), precision="se"),
    )
)
