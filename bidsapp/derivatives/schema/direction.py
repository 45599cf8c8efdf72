"""The direction of same-volume edges, from skewness."""

from typing import Annotated

from bidsapp.derivatives.schema.model import (
    EDGE_COLUMNS,
    EDGE_KEYS,
    Column,
    Family,
    Measure,
    Pooling,
    Result,
)
from bidsapp.derivatives.schema.sidecars import Plain

FAMILY = Family(
    "Direction",
    "Written with `--analyses direction`. A pair with `called` 0 in both rows is undetermined.",
)
MEASURE = Measure("direction", "Direction", "direction", "skewness", "Direction score", True)


class Oriented(Plain):
    """The directions in one run."""

    EvokedResponsesRemoved: Annotated[bool, "Whether the run's events were regressed out first."]


VERDICT_COLUMNS = {
    "called": Column(
        "1 if the data decide for source → target: the score is above 0 at an uncorrected "
        "p < 0.05, the pair is positively skewed, and its partial correlation exceeds 0.1 in size "
        "at p < 0.05."
    ),
    "skewness": Column("The pair's robust skewness; the method needs it above 0."),
    "partial": Column("The pair's partial correlation, after evoked responses are removed."),
}
SCORE = Column("Above 0 favours source → target; the reverse row has the opposite sign.")

EDGES = FAMILY.add(
    Result(
        "atlas-{atlas}_meas-direction_edgesummary.tsv",
        "Direction of edges",
        "Which way each same-volume edge points, judged by the skewness of the series.",
        MEASURE.units,
        Oriented,
        {
            **EDGE_COLUMNS,
            "score": SCORE,
            "p": Column("Two-sided p of a score of 0; not the chance that an arrow is right."),
            "q": Column("Its Benjamini-Hochberg adjustment over the pairs."),
            **VERDICT_COLUMNS,
        },
        MEASURE,
        Pooling(
            "direction",
            "Tests across subjects of each edge's direction score.",
            EDGE_KEYS,
            column="score",
            mirrored=True,
            beside=("skewness", "partial"),
        ),
    )
)
