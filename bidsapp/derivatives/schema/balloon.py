"""A fitted balloon model: its network, series, parameters and diagnostics."""

from collections.abc import Mapping, Sequence
from typing import Annotated, Any, NotRequired, TypeVar

from bidsapp.derivatives.schema.connectivity import pool_matrix
from bidsapp.derivatives.schema.model import Column, Family, Measure, Pooling, Result
from bidsapp.derivatives.schema.sidecars import Plain

FAMILY = Family("Balloon model")
MEASURE = Measure(
    "balloon",
    "Balloon model",
    "model",
    "multiples of the neuronal time scale",
    "Coupling (self-decay = −1)",
    directed=True,
)
COUPLINGS = ("connection", "input", "modulator")
NAMES = ("kind", "source", "target", "condition")
_CHANGE = "percent of signal change, or a fraction if the input was"


class Fitted(Plain):
    """Anything drawn from a fit."""

    Converged: NotRequired[Annotated[bool, "If false, the numbers are where the search stopped."]]


class Summary(Fitted):
    """The fit as a whole."""

    ExplainedVariance: Annotated[float, "Share of the variance that the prediction explains."]
    RegionalExplainedVariance: Annotated[Mapping[str, float], "The same for each region."]
    LogEvidence: Annotated[float, "For comparing models of the same data, in nats."]
    LogLikelihood: Annotated[float, "The log likelihood at the estimate, in nats."]
    MonteCarloSE: Annotated[float | None, "The sampling error of both."]
    EffectiveSampleSize: Annotated[float, "As a share of the particles."]
    Particles: Annotated[int, "Particles of the smoother."]
    TransportStages: Annotated[int, "Stages in which the particles were moved to the posterior."]
    Iterations: Annotated[int, "Steps of expectation maximisation."]
    Schedule: Annotated[str, "default or published."]
    L1Penalty: Annotated[float | None, "The penalty on candidate couplings."]
    IntegrationStep: Annotated[float, "In seconds."]
    TimeScale: Annotated[float, "The neuronal time scale, in Hz."]
    Haemodynamics: Annotated[Any, "The haemodynamic constants."]
    Gain: NotRequired[
        Annotated[float, "BOLD for a change of flow, as a multiple of the resting volume's."]
    ]
    Spikes: NotRequired[Annotated[Sequence[int], "Volumes, from 0, that the fit left out itself."]]
    SeriesUnits: Annotated[str, "How the series were read: raw, percent or fraction."]
    Model: Annotated[Mapping[str, Any], "The model as it was given."]


class Profile(Fitted):
    """The profile of the time scale."""

    Connections: Annotated[Any, "The matrix C at each time scale."]


class Hierarchy(Plain):
    """One term of the hierarchical model."""

    Term: Annotated[Mapping[str, Any], "As in the group's tests."]


_Keys = TypeVar("_Keys", bound=Fitted)


def _declare(
    ending: str,
    title: str,
    text: str,
    units: str,
    sidecar: type[_Keys],
    columns: Mapping[str, Column] | None = None,
    pooling: Pooling | None = None,
) -> Result[_Keys]:
    pattern = f"atlas-{{atlas}}_meas-{MEASURE.name}_{ending}"
    return FAMILY.add(Result(pattern, title, text, units, sidecar, columns or {}, MEASURE, pooling))


def _declare_series(desc: str, title: str, text: str, units: str) -> Result[Fitted]:
    return _declare(f"desc-{desc}_timeseries.tsv", title, text, units, Fitted)


CONNECTIONS = _declare(
    "desc-static_relmat.tsv",
    "Mean connectivity",
    "Effective connectivity C of the balloon model: -1 on the diagonal, and 0 where a connection "
    "is absent.",
    MEASURE.units,
    Summary,
    pooling=pool_matrix(MEASURE),
)
CONNECTIONS_SE = _declare(
    "desc-se_relmat.tsv",
    "Standard errors",
    "Standard errors of C; n/a where a connection is not estimated.",
    MEASURE.units,
    Fitted,
)
PARAMETERS = _declare(
    "parameters.tsv",
    "Balloon parameters",
    "Every number of the balloon model.",
    f"Couplings in {MEASURE.units}; time_scale in Hz; observation_noise and baseline as fractions "
    "of the signal; haemodynamic times and delay in s; shared noise about as a correlation",
    Fitted,
    columns={
        "kind": Column("connection, input, modulator, or the name of another parameter."),
        "source": Column("The region that acts."),
        "target": Column("The region acted on, or the one that a regional parameter belongs to."),
        "condition": Column("The condition of an input or a modulator."),
        "estimate": Column("The value; 0 if it was pruned."),
        "se": Column(
            "Standard error, including the doubt about which connections and inputs exist."
        ),
        "status": Column(
            "estimated; fixed by the model; or pruned, a candidate that the data did not keep."
        ),
        "identifiable": Column("1 where the data pin the number down; n/a where it is fixed."),
        "doubt": Column("Why they do not."),
        "probability": Column("Posterior probability that a candidate connection or input exists."),
    },
    pooling=Pooling(
        "parameters",
        "Tests across subjects of the balloon model's parameters.",
        keys=NAMES,
        column="estimate",
        signed=COUPLINGS,  # most others are positive by construction
    ),
)
COVARIANCE = _declare(
    "covariance.tsv",
    "Full posterior",
    "The joint normal posterior of all that was estimated, with every candidate kept. A row has "
    "the `kind`, `source`, `target` and `condition` of `parameters.tsv`, then `mean`, `prior_mean` "
    "and `prior_sd`, then in `row_1`, `row_2` and so on its covariance with each row.",
    "those of parameters.tsv; logarithms of time scale, noise levels, haemodynamic times and "
    "resting volume",
    Fitted,
    pooling=Pooling("posterior", "The hierarchical model of the couplings."),
)
POSTERIOR = FAMILY.add(
    Result(
        f"atlas-{{atlas}}_meas-{MEASURE.name}_desc-{{desc?}}_posterior.tsv",
        "Balloon model across subjects",
        "Group only: the hierarchical model of the couplings, from each run's full posterior.",
        MEASURE.units,
        Hierarchy,
        {
            "kind": Column("connection, input or modulator."),
            "source": PARAMETERS.columns["source"],
            "target": Column("The region acted on."),
            "condition": PARAMETERS.columns["condition"],
            "effect": Column("The posterior mean, in the model that keeps every effect; see Term."),
            "se": Column("Its error, such that effect ± 1.96 se is a 95% interval."),
            "probability": Column("That it is not 0, by model reduction from even prior odds."),
            "between_sd": Column("The SD between subjects, beyond the errors of their fits."),
            "n": Column("Subjects whose model has this coupling."),
        },
        MEASURE,
        level="group",
    )
)
NEURONAL = _declare_series(
    "neuronal", "Neuronal activity", "Posterior mean of neuronal activity.", "arbitrary"
)
NEURONAL_SD = _declare_series(
    "neuronalsd", "SD of neuronal activity", "Posterior SD of neuronal activity.", "arbitrary"
)
OBSERVED = _declare_series(
    "observed", "Observed signal", "BOLD above rest, less drift and confounds.", _CHANGE
)
PREDICTED = _declare_series(
    "predicted", "Predicted signal", "Noise-free prediction of the observed BOLD signal.", _CHANGE
)
CONVERGENCE = _declare(
    "convergence.tsv",
    "Convergence",
    "Each E-step of APIS-EM.",
    "nats; share of the particles",
    Fitted,
    columns={
        "iteration": Column("From 1."),
        "log_evidence": Column("With the final Occam factor.", "nats"),
        "effective_sample_size": Column("As a share of the particles."),
        "temperature": Column("The annealing of the particles' weights; 1 is none."),
    },
)
PROFILE = _declare(
    "profile.tsv",
    "Profile of the time scale",
    "The model refitted at fixed neuronal time scales.",
    "Hz; nats",
    Profile,
    columns={
        "time_scale": Column("The neuronal time scale.", "Hz"),
        "log_likelihood": Column(
            "The extended Kalman filter's, less the other parameters' prior penalty.", "nats"
        ),
        "plausible": Column("1 if the data allow this time scale."),
    },
)
