"""A hierarchical model of many subjects' posteriors, with a probability for each effect.

A t test of estimates ignores that each was shrunk towards zero, that some subjects say far more
than others, and that the errors of a subject's parameters go together. Here each fit's prior is
divided out, which leaves a normal likelihood of the subject's parameters θ, and

    θ = Σ x β + e,    e ~ N(0, diag τ²)

for that subject's regressors x. This is parametric empirical Bayes (Friston et al. 2016, NeuroImage
128, 413-431). Each parameter has its own spread τ between subjects, taken at its posterior mode
with β integrated out; the doubt about τ then widens the errors, as Student's t does.

A fit's posterior is normal only about its own mode. Its covariance leans with its error, and over
many subjects that adds up to a bias of several standard errors. So `share_shape` gives runs of one
model their mean covariance, which each scales by how much it knows.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bidsapp.core.arrays import Bools, Floats
from bidsapp.core.linalg import orthonormalise, unit_length
from bidsapp.stats.reduction import Reduction
from bidsapp.stats.terms import Term

# Both are shares of a parameter's prior SD in one subject, which is also that of its group mean.
_SPREAD = 0.25  # the centre of τ's prior, which is log-normal with an SD of 1
_SLOPE = 0.5  # the prior SD of a change per SD of a covariate
FIT_BIAS = 0.25
"""By this share of its SD, a fit may err alike in every subject."""

_SCALES = np.geomspace(0.01, 100, 200)
_TOLERANCE = 1e-4  # nats
_MAX_ITERATIONS = 100
_STEPS_PER_EFFECT = 200
_Z = 1.959964


class Likelihood(NamedTuple):
    """What data say of parameters θ: log p = pull @ θ − θ @ precision @ θ / 2 + constant.

    The likelihoods of independent runs add. A parameter that they do not touch has zeros.
    """

    precision: Floats
    pull: Floats


@dataclass(frozen=True)
class Effects:
    """One term's effect on each parameter.

    Attributes
    ----------
    effect, se
        In the model that keeps every effect; `effect` ± 1.96 `se` is a 95% interval.
    probability
        That the effect is not 0, over all models that drop some of this term's effects. Before the
        data it is one half.
    spread
        τ, the SD between subjects that neither the regressors nor their own errors explain.
    """

    effect: Floats
    se: Floats
    probability: Floats
    spread: Floats


def remove_prior(mean: Floats, covariance: Floats, prior_sd: Floats) -> Likelihood:
    """Divide an independent normal prior about 0 out of a normal posterior.

    >>> found = remove_prior(np.array([1.0]), np.array([[0.5]]), np.array([1.0]))
    >>> found.precision.tolist(), found.pull.tolist()
    ([[1.0]], [2.0])
    """
    precision = np.linalg.inv(covariance)
    values, axes = np.linalg.eigh(precision - np.diag(prior_sd**-2.0))
    return Likelihood((axes * np.maximum(values, 0)) @ axes.T, precision @ mean)


def share_shape(means: Floats, covariances: Floats, prior_sd: Floats) -> list[Likelihood]:
    """Return the likelihoods of (runs, parameters) posteriors, with precisions of one shape.

    That is P, the precision of their mean covariance less the prior's. A run gets c P, with the c
    that keeps the volume of its posterior in proportion to those of the others.

    >>> found = share_shape(np.ones((2, 1)), np.array([[[0.1]], [[0.4]]]), np.array([1.0]))
    >>> [round(float(each.precision[0, 0]), 1) for each in found]
    [7.0, 1.0]
    """
    prior = np.diag(prior_sd**-2.0)
    shape = remove_prior(means[0], covariances.mean(axis=0), prior_sd).precision
    gains = np.maximum(np.linalg.eigvalsh(shape * np.outer(prior_sd, prior_sd)), 0)
    volumes = np.linalg.slogdet(covariances)[1]
    narrowing = np.log1p(gains).sum() + volumes.mean() - volumes
    scales = np.interp(narrowing, np.log1p(np.outer(_SCALES, gains)).sum(axis=1), _SCALES)
    return [
        Likelihood(scale * shape, (scale * shape + prior) @ mean)
        for scale, mean in zip(scales, means, strict=True)
    ]


def pair_likelihoods(first: Likelihood, second: Likelihood) -> Likelihood:
    """Return the likelihood of two sets of parameters' mean, and then of first minus second."""
    total, excess = first.precision + second.precision, (first.precision - second.precision) / 2
    pull = np.concatenate([first.pull + second.pull, (first.pull - second.pull) / 2])
    return Likelihood(np.block([[total, excess], [excess, total / 4]]), pull)


def infer_effects(
    subjects: Sequence[Likelihood],
    prior_sd: Floats,
    term: Term,
    *,
    asked: Bools | None = None,
    bias: float = 0.0,
) -> Effects:
    """Estimate one term's effect on every parameter at once.

    Parameters
    ----------
    subjects
        Each subject's likelihood, also of those whom the term leaves out.
    prior_sd : (parameters,)
        That of one subject's parameters, which sets the scale of all priors.
    term
        It must test one regressor.
    asked : (parameters,)
        Those to report, by default all. The effects on the others stay in every model.
    bias
        An error that all subjects share, as a share of one's posterior SD. It widens a mean, which
        no number of subjects narrows again, and cancels in a slope.

    Returns
    -------
    Effects
        For the `asked` parameters, per unit of the term's regressor.

    Examples
    --------
    Ten subjects, whose first parameter is near 0.4 and whose second scatters about 0:

    >>> from bidsapp.stats.terms import mean_term
    >>> values = np.column_stack([np.linspace(0.3, 0.5, 10), np.linspace(-0.1, 0.1, 10)])
    >>> subjects = [Likelihood(400 * np.eye(2), 400 * row) for row in values]
    >>> found = infer_effects(subjects, np.array([0.5, 0.5]), mean_term(10))
    >>> found.effect.round(1)[0].item(), found.probability.round(1).tolist()
    (0.4, [1.0, 0.0])
    """
    from scipy.special import stdtrit

    (tested,) = term.tested.T
    unit = math.sqrt(np.mean(tested**2))
    others = orthonormalise(unit_length(term.nuisance)) * math.sqrt(tested.size)
    widths = np.outer([1 if term.is_mean else _SLOPE, *np.ones(others.shape[1])], prior_sd)
    included = [subjects[index] for index in np.flatnonzero(term.included).tolist()]
    group = _Group(
        np.array([each.precision for each in included]),
        np.array([each.pull for each in included]),
        np.column_stack([tested / unit, others]),
        widths,
        np.log(_SPREAD * prior_sd),
    )
    fit = _climb(group)
    at = np.arange(prior_sd.size) if asked is None else np.flatnonzero(asked)
    mean, covariance = fit.mean[at], fit.covariance[np.ix_(at, at)]
    widening = stdtrit(_count_freedom(group, fit)[at], 0.975) / _Z
    covariance = covariance * np.outer(widening, widening)
    if term.is_mean:
        typical = np.linalg.inv(group.precisions.mean(axis=0) + np.diag(prior_sd**-2.0))
        covariance += bias**2 * typical[np.ix_(at, at)]
    return Effects(
        effect=mean / unit,
        se=np.sqrt(np.diag(covariance)) / unit,
        probability=weigh_effects(mean, covariance, widths[0, at]),
        spread=np.exp(fit.log_spread[at]),
    )


def weigh_effects(mean: Floats, covariance: Floats, prior_sd: Floats) -> Floats:
    """Return the probability that each entry of a normal posterior is not 0, at even prior odds.

    Each model that the walk visits contributes every entry's exact probability given the others.
    """
    precision, entries, bonus = np.linalg.inv(covariance), np.arange(mean.size), -np.log(prior_sd)
    model = Reduction(precision, precision @ mean, np.ones(mean.size, bool))
    presence, total = np.zeros(mean.size), 0.0
    for weight, _ in model.walk(entries, bonus, _STEPS_PER_EFFECT * max(mean.size, 10)):
        log_odds = np.where(model.included, -1, 1) * model.compare(entries, bonus)
        presence += weight * (1 + np.tanh(log_odds / 2)) / 2
        total += weight
    return presence / total


class _Group(NamedTuple):
    precisions: Floats  # (subjects, parameters, parameters)
    pulls: Floats  # (subjects, parameters)
    design: Floats  # (subjects, regressors)
    widths: Floats  # (regressors, parameters), the prior SD of β
    centre: Floats  # (parameters,), the prior mean of log τ


class _Fit(NamedTuple):
    """The posterior of β, regressor by regressor, at one τ; and that of log τ around there."""

    log_spread: Floats
    mean: Floats
    covariance: Floats
    weights: Floats
    height: float
    gradient: Floats
    information: Floats


def _fit(group: _Group, log_spread: Floats) -> _Fit:
    """Integrate out θ and β.

    With T = diag τ², a subject of precision P and pull h gives Σ x β the precision
    W = (1 + P T)⁻¹ P and the pull g = (1 + P T)⁻¹ h.
    """
    design, variances = group.design, np.exp(2 * log_spread)
    (n, k), p = design.shape, variances.size
    blur = np.eye(p) + group.precisions * variances
    solved = np.linalg.solve(blur, np.dstack([group.precisions, group.pulls]))
    weights, pulls = solved[:, :, :p], solved[:, :, p]
    pairs = np.einsum("sa,sb->sab", design, design)
    precision = np.tensordot(pairs, weights, (0, 0)).transpose(0, 2, 1, 3).reshape(k * p, k * p)
    covariance = np.linalg.inv(precision + np.diag(group.widths.ravel() ** -2.0))
    pull = (design.T @ pulls).ravel()
    mean, offset = covariance @ pull, log_spread - group.centre
    twice = np.sum(group.pulls * variances * pulls) - np.linalg.slogdet(blur)[1].sum()
    twice += pull @ mean + np.linalg.slogdet(covariance)[1] - offset @ offset

    errors = pulls - np.einsum("sij,sj->si", weights, design @ mean.reshape(k, p))
    doubt = np.tensordot(pairs, covariance.reshape(k, p, k, p), ((1, 2), (0, 2)))
    expected = np.einsum("sii->i", weights) - np.sum(weights @ doubt * weights, axis=(0, 2))
    gradient = variances * (np.sum(errors**2, axis=0) - expected) - offset
    information = 2 * (1 - k / n) * np.outer(variances, variances) * np.sum(weights**2, axis=0)
    return _Fit(log_spread, mean, covariance, weights, twice / 2, gradient, information + np.eye(p))


def _climb(group: _Group) -> _Fit:
    """Find the mode of log τ by Fisher scoring."""
    fit = _fit(group, group.centre)
    for _ in range(_MAX_ITERATIONS):
        step = np.linalg.solve(fit.information, fit.gradient)
        if step @ fit.gradient < _TOLERANCE:
            break
        step /= max(1.0, np.abs(step).max())
        trials = (_fit(group, fit.log_spread + step / 2**halvings) for halvings in range(10))
        if (better := next((each for each in trials if each.height > fit.height), None)) is None:
            break
        fit = better
    return fit


def _count_freedom(group: _Group, fit: _Fit) -> Floats:
    """Return Satterthwaite's degrees of freedom, 2 V² / var V, for each tested variance V."""
    p = fit.log_spread.size
    reach = np.tensordot(group.design, fit.covariance[:p].reshape(p, -1, p), (1, 1)) @ fit.weights
    slopes = 2 * np.exp(2 * fit.log_spread) * np.sum(reach**2, axis=0)  # of V by log τ
    doubt = np.sum(slopes * np.linalg.solve(fit.information, slopes.T).T, axis=1)
    return 2 / np.maximum(doubt / np.diag(fit.covariance)[:p] ** 2, 1e-9)
