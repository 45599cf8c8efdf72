"""Trajectories of connectivity, their tests, and the stationary baselines."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Annotated, Any, NotRequired

from bidsapp.derivatives.schema.model import (
    EDGE_COLUMNS,
    EDGE_KEYS,
    Column,
    Family,
    Keys,
    Measure,
    Pooling,
    Result,
)
from bidsapp.derivatives.schema.sidecars import Plain, Sides

FAMILY = Family(
    "Connectivity",
    "Tables of edges have a row per ordered pair. At lag 1 that includes self-connections; at lag "
    "0 it does not, and the two rows of a pair are equal. At lag 1, `source` is the region taken "
    "a volume earlier; that does not make it the driver.",
)

_COEFFICIENT = "SD of the target per SD of the source", "Coefficient (SD per SD)"
_PARTIAL = "partial correlation", "Partial correlation"
_CORRELATION = "correlation", "Correlation"
_ADJUSTED = Column("Its Benjamini-Hochberg adjustment over the edges.")


class Estimated(Plain):
    """Anything drawn from a trajectory."""

    Estimator: NotRequired[Annotated[str, "The estimator of the trajectory."]]


class Checked(Estimated):
    """A trajectory and its mean."""

    Diagnostics: Annotated[Mapping[str, Any], "The estimator's sizes and checks."]
    Agreement: Annotated[Mapping[str, float | None], "Correlation of the mean with each baseline."]
    AgreementWithoutSelf: Annotated[Mapping[str, float | None], "The same without the diagonal."]
    SchwarzOrder: Annotated[int | None, "The order of a VAR that the Schwarz criterion prefers."]
    SchwarzCriteria: Annotated[Any, "That criterion for each order."]
    QualityQ: Annotated[float | None, "The published quality figure."]
    QualityQUnits: Annotated[str, "Its units."]


class Windowed(Estimated):
    """The sliding window."""

    WindowVolumes: Annotated[int, "Volumes in the window."]
    RidgePenalty: Annotated[float, "The penalty that keeps its fits stable."]
    Remarks: Annotated[Sequence[str], "What to know of this baseline."]


class Summarised(Estimated):
    """The summary of each edge."""

    NumberOfPermutations: Annotated[int, "Refits in the time-shuffled null."]
    ClusterCentroids: Annotated[Any, "The centres of the k-means groups."]
    NumberOfStationaryCopies: NotRequired[Annotated[int, "Copies of the run behind `p_varies`."]]


class Tested(Estimated, Sides):
    """The test of a contrast."""

    TestMethod: Annotated[str | None, "The regression: joint, edgewise or pairwise."]
    ResidualDegreesOfFreedom: Annotated[float | None, "Those of that regression."]


class Shrunk(Plain):
    """A stationary baseline."""

    Shrinkage: Annotated[float, "How far the covariance was shrunk; 0 is not at all."]


ARRAYS = {
    "mean": Column("The matrix at each volume, (volume, target, source)."),
    "sd": Column("Its posterior SD."),
    "time": Column("When each volume was taken.", "s"),
    "valid": Column("False where the matrix is only predicted."),
    "nodes": Column("The regions' names."),
}
SUMMARY_COLUMNS = {
    **EDGE_COLUMNS,
    "mean": Column("The trajectory's mean over valid volumes."),
    "cluster": Column(
        "K-means group of the edge by its mean and its baseline, lowest mean first, from 1."
    ),
    "null_mean": Column("Mean of the time-shuffled null; n/a without --permutations."),
    "null_sd": Column("Its standard deviation."),
    "null_low": Column("Its 2.5% quantile."),
    "null_high": Column("Its 97.5% quantile."),
    "p_shuffled": Column("Two-sided p-value against that null."),
    "q_shuffled": _ADJUSTED,
}
VARIABILITY_COLUMNS = {
    "variability": Column("The SD of the trajectory over valid volumes."),
    "p_varies": Column(
        "p of the partial correlation being constant, against stationary copies of the run with "
        "the same spectra. It does not depend on --estimator."
    ),
    "q_varies": _ADJUSTED,
    "z_varies": Column(
        "The evidence of a change as a normal score, less that of the edge's copies; its mean is 0 "
        "for a constant edge. The group level tests it."
    ),
}
POOLED_VARIABILITY = Pooling(
    "edges",
    "Tests across subjects of whether each edge varies within runs: is the mean z_varies above 0?",
    EDGE_KEYS,
    column="z_varies",
    units="normal score",
    required=False,
    above=0.0,
)
CONTRAST_COLUMNS = {
    **EDGE_COLUMNS,
    "mean_on": Column("The trajectory's mean over ON volumes; smoothing shrinks it towards OFF."),
    "mean_off": Column("The trajectory's mean over OFF volumes."),
    "effect": Column("ON minus OFF, unshrunk, from the regression with evoked responses removed."),
    "se": Column("Standard error of the effect."),
    "p": Column("Calibrated two-sided p-value of the effect."),
    "q": _ADJUSTED,
    "p_ttest": Column(
        "The published t-test on the trajectory. It is far too small; do not report it."
    ),
    "p_ttest_shifted": Column("That t-test with the design shifted by half a block, as a control."),
}
POOLED_CHANGE = Pooling(
    "edges", "Tests across subjects of each edge's change, ON minus OFF.", EDGE_KEYS
)


def pool_matrix(measure: Measure) -> Pooling:
    """Return how a static matrix is pooled."""
    what = (
        f"Tests of mean {measure.name} connectivity. The mean of a self-connection is not tested: "
        "noise colour and cleaning alone move it from 0."
    )
    return Pooling("matrix", what, EDGE_KEYS)


@dataclass(frozen=True)
class Trajectory:
    """The results of one time-varying measure."""

    measure: Measure
    dynamic: Result[Checked]
    static: Result[Checked]
    window: Result[Windowed]
    summary: Result[Summarised]
    contrast: Result[Tested]


def _declare_trajectory(name: str, lag: int, units: tuple[str, str], reference: str) -> Trajectory:
    measure = Measure(name, "Connectivity", "trajectory", *units, lag > 0, lag, reference=reference)

    def add(
        ending: str,
        title: str,
        text: str,
        sidecar: type[Keys],
        columns: Mapping[str, Column] | None = None,
        pooling: Pooling | None = None,
    ) -> Result[Keys]:
        pattern = f"atlas-{{atlas}}_meas-{name}_{ending}"
        result = Result(
            pattern, title, text, measure.units, sidecar, columns or {}, measure, pooling
        )
        return FAMILY.add(result)

    step = " Entry t leads from volume t-1 to volume t." if lag else ""
    return Trajectory(
        measure,
        add(
            "desc-dynamic_relmat.h5",
            "Trajectory",
            f"Posterior mean and SD of the connectivity matrix at every volume.{step}",
            Checked,
            columns=ARRAYS,
        ),
        add(
            "desc-static_relmat.tsv",
            "Mean connectivity",
            "Mean of the connectivity matrix over the valid volumes.",
            Checked,
            pooling=pool_matrix(measure),
        ),
        add(
            "desc-window_relmat.h5",
            "Sliding window",
            "The same model by least squares in a sliding window; a baseline. It is written only "
            "where the window has more volumes than there are regions.",
            Windowed,
            columns={key: column for key, column in ARRAYS.items() if key != "sd"},
        ),
        add(
            "edgesummary.tsv",
            "Edges",
            "Each edge's mean, its k-means group and its time-shuffled null"
            + ("." if lag else ", and whether it varies during the run."),
            Summarised,
            columns=SUMMARY_COLUMNS | ({} if lag else VARIABILITY_COLUMNS),
            pooling=None if lag else POOLED_VARIABILITY,
        ),
        add(
            "contrast-{contrast}_edgestats.tsv",
            "Edges that change",
            "Does each edge differ between ON and OFF?",
            Tested,
            columns=CONTRAST_COLUMNS,
            pooling=POOLED_CHANGE,
        ),
    )


def _declare_baseline(
    name: str, title: str, text: str, units: tuple[str, str], *, lag: int, function: str
) -> Result[Shrunk]:
    measure = Measure(name, title, "baseline", *units, lag > 0, lag, function)
    pattern = f"atlas-{{atlas}}_meas-{name}_desc-static_relmat.tsv"
    return FAMILY.add(
        Result(pattern, title, text, measure.units, Shrunk, {}, measure, pool_matrix(measure))
    )


TRAJECTORIES = {
    0: _declare_trajectory("tvpartial", 0, _PARTIAL, "partialcorr"),
    1: _declare_trajectory("tvvar", 1, _COEFFICIENT, "delayedcorr"),
}
"""By lag."""

BASELINES = (
    _declare_baseline(
        "var",
        "Stationary VAR(1)",
        "One VAR(1) for the whole run.",
        _COEFFICIENT,
        lag=1,
        function="stationary_var",
    ),
    _declare_baseline(
        "delayedcorr",
        "Delayed correlation",
        "Correlation of the target with the source one volume earlier.",
        _CORRELATION,
        lag=1,
        function="delayed_correlation",
    ),
    _declare_baseline(
        "partialcorr",
        "Partial correlation",
        "Same-volume correlation given all other regions.",
        _PARTIAL,
        lag=0,
        function="partial_correlation",
    ),
    _declare_baseline(
        "corr",
        "Pearson correlation",
        "Pearson's correlation within one volume.",
        _CORRELATION,
        lag=0,
        function="pearson_correlation",
    ),
)
