"""The sidecar keys that results of several families share.

A key is annotated with its type and its meaning. One that a file may lack is `NotRequired`, as is
every key that format 1 did not have.
"""

from collections.abc import Mapping, Sequence
from typing import Annotated, Any, NotRequired, TypedDict


class Plain(TypedDict, total=False):
    """No keys of its own. Either of these replaces the declared text, for one file."""

    Description: Annotated[str, "What the file holds."]
    Units: Annotated[str, "Its units."]


class Stamp(Plain):
    """What the writer adds to every sidecar."""

    Warnings: Annotated[Sequence[str], "What to know before using the file."]
    Software: Annotated[str, "boldyn."]
    SoftwareVersion: Annotated[str, "The release that wrote it."]
    FormatVersion: Annotated[int, "Its format. A release reads every earlier one."]


class Layout(TypedDict, total=False):
    """What the writer adds for matrices and tables of edges."""

    Nodes: Annotated[Sequence[str], "The regions, in the order of every matrix."]
    Direction: Annotated[str, "Row = target, column = source."]
    Axes: Annotated[Sequence[str], "The axes of a matrix or of a trajectory."]
    Weighted: Annotated[bool, "True: edges have a size."]
    RelationshipMeasure: Annotated[str, "The `meas` entity."]
    Lag: Annotated[int, "Volumes from source to target."]
    Directed: Annotated[bool, "If false, the two entries of a pair are equal."]
    ValidDiagonal: Annotated[bool, "Whether self-connections mean anything."]


class OfRun(TypedDict):
    """What every sidecar of a run says of its inputs, timing and cleaning."""

    Sources: NotRequired[Annotated[Sequence[str], "The inputs, as BIDS URIs."]]
    Settings: NotRequired[
        Annotated[Mapping[str, Any], "The options that bear on the file; null is a default."]
    ]
    RandomSeed: Annotated[int, "`--random-seed`."]
    RepetitionTime: Annotated[float, "Seconds between volumes."]
    StartTime: Annotated[float, "Volume k is at StartTime + k × RepetitionTime seconds."]
    NumberOfVolumes: Annotated[int, "Stored volumes, censored ones included."]
    NumberOfVolumesKept: Annotated[int, "Volumes that were analysed."]
    CensoredVolumes: Annotated[Sequence[int], "The others, counted from 0."]
    FramewiseDisplacementThreshold: Annotated[float | None, "The limit for censoring, in mm."]
    MeanFramewiseDisplacement: Annotated[float | None, "In mm, if known."]
    DenoiseStrategy: Annotated[str | None, "The strategy that was applied."]
    ConfoundColumns: Annotated[Sequence[str], "The confounds that were regressed out."]
    NumberOfDriftRegressors: Annotated[int, "Regressors for the mean and the drifts."]
    DegreesOfFreedom: Annotated[int, "Kept volumes less all regressors."]
    Preprocessed: Annotated[bool, "Whether the input was preprocessed."]
    SpatialReference: NotRequired[Annotated[str, "The image whose grid the maps share."]]
    Resolution: NotRequired[Annotated[Any, "What the `res` entity stands for."]]
    Density: NotRequired[Annotated[Any, "What the `den` entity stands for."]]
    Atlas: NotRequired[
        Annotated[
            Mapping[str, Any],
            "`Label`, `Files`, and `RunSpecific`: true if regions cannot be matched across runs.",
        ]
    ]


class Conditions(Plain):
    """The two sides of a contrast."""

    OnConditions: Annotated[Sequence[str], "The conditions of the ON side."]
    OffConditions: Annotated[Sequence[str], "Those of the OFF side."]


class Sides(Conditions):
    """A contrast as it stands in one run."""

    OffIncludesBaseline: Annotated[bool, "Whether time without any event is OFF."]
    NumberOfVolumesOn: Annotated[int, "Kept volumes that are ON."]
    NumberOfVolumesOff: Annotated[int, "Kept volumes that are OFF."]
    Reason: Annotated[str | None, "Why the contrast could not be formed or tested, if so."]
