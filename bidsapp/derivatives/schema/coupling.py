"""Coupling at the neuronal level: its change with a task, and its course around the onsets."""

from typing import Annotated

from bidsapp.derivatives.schema.group import Tests
from bidsapp.derivatives.schema.model import (
    EDGE_COLUMNS,
    EDGE_KEYS,
    Column,
    Family,
    Measure,
    Pooling,
    Result,
)
from bidsapp.derivatives.schema.sidecars import Sides

FAMILY = Family(
    "Coupling",
    "The correlation of each pair's deconvolved series, once evoked responses are removed. It has "
    "no direction, so the two rows of a pair are equal and count as one test.",
)
MEASURE = Measure(
    "coupling", "Coupling", "coupling", "Fisher's z", "Coupling (Fisher's z)", False, 0
)


class Deconvolved(Sides):
    """The test of a contrast."""

    EffectDegreesOfFreedom: Annotated[float | None, "Those of `effect / se`."]
    NoiseRatio: Annotated[float | None, "Power of white noise over signal, in the median region."]
    ResponseDelays: Annotated[
        dict[str, float | None], "Seconds by which each region was found to lag the others."
    ]


class Locked(Sides):
    """A run's time course."""

    NumberOfOnsets: Annotated[int, "ON periods in the run."]
    OnDuration: Annotated[float, "Their median length in seconds."]


class GroupLocked(Tests):
    """The group's time course."""

    OnDuration: Annotated[float, "The median over runs of an ON period's length in seconds."]


CHANGE = FAMILY.add(
    Result(
        "atlas-{atlas}_meas-coupling_contrast-{contrast}_edgestats.tsv",
        "Coupling that changes",
        "Does the neuronal correlation of each pair differ between ON and OFF?",
        MEASURE.units,
        Deconvolved,
        {
            **EDGE_COLUMNS,
            "mean_on": Column("Fisher's z while ON."),
            "mean_off": Column("Fisher's z while OFF."),
            "effect": Column("ON minus OFF."),
            "se": Column("Standard error of the effect."),
            "p": Column("Two-sided p-value of the effect."),
            "q": Column("Its Benjamini-Hochberg adjustment over the pairs."),
        },
        MEASURE,
        Pooling("edges", "Tests across subjects of each pair's coupling, ON minus OFF.", EDGE_KEYS),
    )
)

_PATTERN = "atlas-{atlas}_meas-coupling_contrast-{contrast}_desc-locked_relmat.h5"
_TITLE = "Coupling around the onsets"
_COURSE = {
    "mean": Column("Fisher's z, (time, target, source)."),
    "sd": Column("Its standard error."),
    "p_fwe": Column(
        "For a difference from the baseline, which is the mean until 4 s before the onset; "
        "corrected over all times and pairs."
    ),
    "time": Column("From the ON onsets, with the haemodynamic delay taken out.", "s"),
    "nodes": Column("The regions' names."),
}
LOCKED = FAMILY.add(
    Result(
        _PATTERN,
        _TITLE,
        "Each pair's coupling at each time before and after the ON onsets.",
        MEASURE.units,
        Locked,
        _COURSE,
        MEASURE,
        Pooling("course", "each pair's coupling around the ON onsets", EDGE_KEYS),
    )
)
GROUP_LOCKED = FAMILY.add(
    Result(
        _PATTERN,
        _TITLE,
        "The mean over subjects of each pair's coupling around the ON onsets, and its test.",
        MEASURE.units,
        GroupLocked,
        {
            **_COURSE,
            "effect": Column("The difference from the baseline."),
            "se": Column("Its standard error, from the scatter between subjects."),
        },
        MEASURE,
        level="group",
    )
)
