"""Maps of slow activity, which are blind to the design, and measures of the response in them."""

from collections.abc import Mapping
from typing import Annotated, Any, NotRequired

from bidsapp.derivatives.schema.model import PER_COLUMN, Column, Family, Pooling, Result
from bidsapp.derivatives.schema.sidecars import Conditions, Plain

FAMILY = Family("Activity", "Maps are 0 outside `desc-analysis_mask`.")

RATIO = "the signal-to-noise ratio r = W / V"
_LEVEL_UNITS = "standard deviations of the cleaned series"
_WHERE = "of the mean response to the ON events, in active voxels; 0 elsewhere."


class Posterior(Plain):
    """A map of the level model."""

    Model: Annotated[Mapping[str, Any], "The level model and its priors."]
    EmpiricalNull: Annotated[Mapping[str, Any] | None, "The null fitted to the run's own voxels."]


class Mask(Plain):
    """A mask, with the counts of the run's voxels."""

    Type: Annotated[str, "Brain or ROI."]
    AnalysedVoxels: Annotated[int, "Voxels that were analysed."]
    NonFiniteVoxels: Annotated[int, "Voxels left out for values that are not finite."]
    ConstantVoxels: Annotated[int, "Voxels left out for want of a varying signal."]
    DarkVoxels: NotRequired[Annotated[int, "Voxels left out as zero or dark for a while."]]


class ActiveMask(Mask):
    """The mask of active voxels."""

    Threshold: Annotated[str, "The rule that was applied."]
    FDR: Annotated[float | None, "Its false discovery rate, if it has one."]
    ActiveVoxels: Annotated[int, "Voxels that pass it."]


class Response(Conditions):
    """A measure of the response to a contrast."""

    ResponseWindow: Annotated[Any, "The seconds after an onset that were searched."]


class Level(Plain):
    """The smoothed level."""

    SkullStripped: Annotated[bool, "True: it is 0 outside the mask."]


def _declare_map(
    stat: str, title: str, text: str, units: str, pooling: Pooling | None = None
) -> Result[Posterior]:
    pattern = f"stat-{stat}_statmap"
    return FAMILY.add(Result(pattern, title, text, units, Posterior, pooling=pooling))


def _declare_response(
    stat: str, title: str, text: str, units: str, pooling: Pooling | None = None
) -> Result[Response]:
    pattern = f"contrast-{{contrast}}_stat-{stat}_statmap"
    return FAMILY.add(Result(pattern, title, text, units, Response, pooling=pooling))


SNR = _declare_map(
    "snr",
    "Signal-to-noise ratio",
    f"Posterior mean of {RATIO}.",
    "ratio",
    Pooling("activity", "the posterior mean of r"),
)
SNR_LOWER = _declare_map(
    "snrlower", "Lower limit of r", f"The 2.5% point of the posterior of {RATIO}.", "ratio"
)
SNR_UPPER = _declare_map(
    "snrupper", "Upper limit of r", f"The 97.5% point of the posterior of {RATIO}.", "ratio"
)
PROBABILITY = _declare_map(
    "probability",
    "Probability of activity",
    f"Posterior probability that {RATIO} exceeds --snr-threshold.",
    "probability",
    Pooling("layer", "P(r > r0)"),
)
# Inactive tissue differs a little in noise colour, in the same way in everyone. Enough subjects
# would make that differ from 0, so the mean z must exceed one SD of a run's null.
Z = _declare_map(
    "z",
    "Activity score",
    "Slow signal, standardised by the run's own inactive voxels.",
    "z",
    Pooling("layer", "the activity score", units="SDs of a run's null", required=False, above=1.0),
)
ACTIVE = FAMILY.add(
    Result("desc-active_mask", "Activity", "Voxels that pass the threshold.", "binary", ActiveMask)
)
ANALYSED = FAMILY.add(
    Result("desc-analysis_mask", "Analysed voxels", "The analysed voxels.", "binary", Mask)
)
CLUSTERS = FAMILY.add(
    Result(
        "desc-active_clusters.tsv",
        "Clusters",
        "Clusters of active voxels that touch by a face.",
        PER_COLUMN,
        Plain,
        {
            "cluster": Column("Rank by the sum of z over the cluster; 1 is the strongest."),
            "n_voxels": Column("Number of voxels."),
            "volume_mm3": Column("Volume.", "mm^3"),
            "peak_z": Column("The largest z in the cluster."),
            "peak_snr": Column("Posterior mean of r at the peak."),
            **{axis: Column(f"World {axis} of the peak.", "mm") for axis in "xyz"},
        },
    )
)
AMPLITUDE = _declare_response(
    "amplitude",
    "Amplitude",
    "The smoothed level, ON minus OFF.",
    _LEVEL_UNITS,
    Pooling("map", "the amplitude, ON minus OFF", units="SDs of the cleaned series"),
)
TIME_TO_PEAK = _declare_response("timetopeak", "Time to peak", f"Time to the peak {_WHERE}", "s")
DURATION = _declare_response("duration", "Duration", f"Width at half height {_WHERE}", "s")
LEVEL = FAMILY.add(
    Result(
        "desc-level_bold",
        "Smoothed level",
        "The smoothed level, with --save-level; censored volumes are interpolated.",
        _LEVEL_UNITS,
        Level,
    )
)
