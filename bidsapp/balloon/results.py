"""What a fit returns."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from bidsapp.balloon.apis.em import Iteration
from bidsapp.balloon.model.parameters import LOGARITHMIC, Layout, Parameters
from bidsapp.balloon.warmstart.identifiability import TimeScaleProfile
from bidsapp.balloon.warmstart.scoring import Estimate
from bidsapp.balloon.warmstart.structure import Selection
from bidsapp.core.arrays import Floats

Name = tuple[str, str | None, str | None, str | None]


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
class Posterior:
    """The joint normal posterior of all that was estimated, with every candidate kept.

    Positive parameters are on the log scale.

    Attributes
    ----------
    names
        The kind, source, target and condition of each, as in `ParameterEstimate`.
    prior_mean, prior_sd
        The priors of couplings are independent, so they can be divided out again.
    """

    names: tuple[Name, ...]
    mean: Floats
    covariance: Floats
    prior_mean: Floats
    prior_sd: Floats


@dataclass(frozen=True, kw_only=True)
class BalloonFit:
    """A fitted balloon model. Series are (volumes, regions), and matrices (target, source).

    Attributes
    ----------
    connections_se
        NaN where a connection is fixed or not in the model.
    estimates
        Every number with its standard error; `parameters` has the same values as arrays.
    posterior
        Their joint distribution, from which a model of many subjects can start.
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
    spikes
        The volumes, from 0, that the fit left out on its own.
    """

    regions: tuple[str, ...]
    conditions: tuple[str, ...]
    parameters: Parameters
    connections_se: Floats
    estimates: tuple[ParameterEstimate, ...]
    posterior: Posterior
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
    spikes: tuple[int, ...]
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

    def row(position: int, name: Name) -> ParameterEstimate:
        kind, source, target, condition = name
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
            source=source,
            target=target,
            condition=condition,
            estimate=value,
            se=se,
            status=status,
            probability=float(selection.probability[position]),
            doubt=doubts[position],
        )

    return tuple(row(*each) for each in _name_positions(layout, regions).items())


def gather_posterior(
    layout: Layout, wide: Estimate, shift: Floats, regions: Sequence[str]
) -> Posterior:
    """Return the normal approximation about an estimate, moved by the smoother's `shift`."""
    free = wide.point.free
    names = {at: name for at, name in _name_positions(layout, regions).items() if free[at]}
    positions = np.array(list(names), dtype=np.intp)
    order = (np.cumsum(free) - 1)[positions]
    return Posterior(
        names=tuple(names.values()),
        mean=(wide.point.vector + shift)[positions] + wide.newton[order],
        covariance=np.linalg.inv(wide.information)[np.ix_(order, order)],
        prior_mean=layout.mean[positions],
        prior_sd=layout.prior_sd[positions],
    )


def _name_positions(layout: Layout, regions: Sequence[str]) -> dict[int, Name]:
    names: dict[int, Name] = {
        position: (
            type(each).__name__.lower(),
            getattr(each, "source", None),
            each.target,
            getattr(each, "condition", None),
        )
        for position, each in sorted(layout.couplings.items())
    }
    for kind, slots in layout.slots.items():
        if np.ndim(slots) == 0:
            names[int(slots)] = kind, None, None, None
        elif np.ndim(slots) == 1:
            for position, region in zip(slots.tolist(), regions, strict=True):
                names[position] = kind, None, region, None
    return names
