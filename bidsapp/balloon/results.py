"""What a fit returns."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from bidsapp.balloon.apis.em import Iteration
from bidsapp.balloon.model.parameters import LOGARITHMIC, Layout, Parameters
from bidsapp.balloon.warmstart.identifiability import TimeScaleProfile
from bidsapp.balloon.warmstart.structure import Selection
from bidsapp.core.arrays import Floats


@dataclass(frozen=True, kw_only=True)
class ParameterEstimate:
    """One number of the model.

    Attributes
    ----------
    kind
        "connection", "input", "modulator", or the name of another field of `Parameters`.
    source, target, condition
        None where they do not apply; a region's own parameter has the region as its target.
    se
        NaN if fixed. It includes the doubt about which couplings exist.
    probability
        That a candidate coupling exists; NaN for anything else.
    doubt
        Why the data do not pin the number down; empty if they do, or if it is fixed.
    """

    kind: str
    source: str | None
    target: str | None
    condition: str | None
    estimate: float
    se: float
    status: Literal["estimated", "fixed", "pruned"]
    probability: float
    doubt: str


@dataclass(frozen=True, kw_only=True)
class BalloonFit:
    """A fitted balloon model. Series are (volumes, regions), and matrices (target, source).

    Attributes
    ----------
    connections_se
        NaN where a connection is fixed or not in the model.
    estimates
        Every number with its standard error; `parameters` has the same values as arrays.
    neuronal, neuronal_sd
        The posterior mean and SD of activity at the estimates, at censored volumes too. Activity
        is averaged over the integration step before each volume and the one after.
    observed, predicted
        The series and its noise-free prediction, as fractions above the resting level, with the
        confounds projected out of both; NaN at censored volumes.
    explained_variance, regional_explained_variance
        The share of the variance of `observed` that `predicted` explains, pooled and by region.
    log_likelihood, log_evidence, monte_carlo_se
        log p(y | estimates) by the smoother, log p(y | model) from it by Laplace's method, and
        the Monte Carlo error of both. Evidences compare models of the same series and confounds.
    effective_sample_size
        Of the last E-step, as a share of `n_particles`.
    transport_stages
        How often the paths were moved along their cost's gradient before they were weighed.
    l1_penalty
        That of the published schedule, in nats per unit of weight; 0 otherwise.
    step
        Of the integration, in seconds.
    """

    regions: tuple[str, ...]
    conditions: tuple[str, ...]
    parameters: Parameters
    connections_se: Floats
    estimates: tuple[ParameterEstimate, ...]
    haemodynamics: Literal["canonical", "regional"]
    neuronal: Floats
    neuronal_sd: Floats
    observed: Floats
    predicted: Floats
    explained_variance: float
    regional_explained_variance: Floats
    log_likelihood: float
    log_evidence: float
    monte_carlo_se: float
    effective_sample_size: float
    n_particles: int
    transport_stages: int
    l1_penalty: float
    step: float
    converged: bool
    history: tuple[Iteration, ...]
    profile: TimeScaleProfile
    warnings: tuple[str, ...]

    @property
    def connections(self) -> Floats:
        """The matrix C, with -1 on the diagonal."""
        return self.parameters.connections


def tabulate(
    layout: Layout,
    vector: Floats,
    selection: Selection,
    doubts: Sequence[str],
    regions: Sequence[str],
) -> tuple[ParameterEstimate, ...]:
    """List the couplings, then the other parameters, on their natural scales."""

    def row(position: int, kind: str, names: dict[str, str]) -> ParameterEstimate:
        value, se = float(vector[position]), float(selection.se[position])
        if kind in LOGARITHMIC:
            value, se = math.exp(value), math.exp(value) * se
        status: Literal["estimated", "fixed", "pruned"] = "fixed"
        if layout.candidates[position] and value == 0:
            status = "pruned"
        elif selection.estimate.point.free[position]:
            status = "estimated"
        return ParameterEstimate(
            kind=kind,
            source=names.get("source"),
            target=names.get("target"),
            condition=names.get("condition"),
            estimate=value,
            se=se,
            status=status,
            probability=float(selection.probability[position]),
            doubt=doubts[position],
        )

    rows = [
        row(position, type(coupling).__name__.lower(), vars(coupling))
        for position, coupling in sorted(layout.couplings.items())
    ]
    for kind, slots in layout.slots.items():
        if np.ndim(slots) == 0:
            rows.append(row(int(slots), kind, {}))
        elif np.ndim(slots) == 1:
            rows += [
                row(at, kind, {"target": name}) for at, name in zip(slots, regions, strict=True)
            ]
    return tuple(rows)
