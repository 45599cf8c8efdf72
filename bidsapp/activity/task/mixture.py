"""Averaging a test over the noise models, under a prior that the run's own series give.

Given a model, an effect's posterior is Student's t. Over the grid it is a mixture of those, with
weights prior × restricted likelihood. Taking only the best model would ignore how little is known
of the noise, and find too much.
"""

import numpy as np
from scipy import special

from bidsapp.core.arrays import Floats
from bidsapp.jit import kernel

# An even prior counts as this many series, so that a handful cannot overrule it.
_EVEN_SERIES = 10
_LEAST_EVEN_SHARE = 0.01
_N_ITERATIONS = 30
# Tails are tabulated evenly in |t| / (|t| + _BEND).
_BEND = 8.0
_N_KNOTS = 2048
_SMALLEST_TAIL = 1e-290


def learn_prior(log_likelihood: Floats) -> Floats:
    """Return the models' shares among the series, from (models, series), by EM (Laird, 1978)."""
    n_models, n_series = log_likelihood.shape
    likelihood = np.exp(np.maximum(log_likelihood - log_likelihood.max(axis=0), -200))
    even = max(_EVEN_SERIES / (_EVEN_SERIES + n_series), _LEAST_EVEN_SHARE)
    prior: Floats = np.full(n_models, 1 / n_models)
    for _ in range(_N_ITERATIONS):
        posterior = prior * (likelihood @ (1 / (prior @ likelihood))) / n_series
        prior = (1 - even) * posterior + even / n_models
    return prior


def tabulate_tails(df: int) -> Floats:
    """Return log P(T > t) of Student's t at the knots that `mix_tests` reads."""
    t = _list_knots()
    tails = special.stdtr(df, -t)
    table = np.log(np.maximum(tails, _SMALLEST_TAIL))
    far = t[tails < _SMALLEST_TAIL]  # there the tail is the density times (df + t²) / (df t)
    table[tails < _SMALLEST_TAIL] = (
        (1 - df) / 2 * np.log1p(far**2 / df)
        - np.log(far / np.sqrt(df))
        - special.betaln(df / 2, 0.5)
    ) - np.log(df)
    return table


def tabulate_joint_tails(rank: int, df: int) -> Floats:
    """Return log P(√F > t) at the same knots, for `rank` contrasts together."""
    return np.log(np.maximum(special.fdtrc(rank, df, _list_knots() ** 2), _SMALLEST_TAIL))


def _list_knots() -> Floats:
    place = np.arange(_N_KNOTS) / _N_KNOTS
    return _BEND * place / (1 - place)


def normalise_weights(log_posterior: Floats) -> tuple[Floats, Floats]:
    """Return the weights of (models, series), which sum to 1 for a series, and their logs."""
    log_weights = log_posterior - log_posterior.max(axis=0)
    weights = np.exp(np.maximum(log_weights, -60).astype(np.float32))
    total = weights.sum(axis=0)
    return weights / total, log_weights - np.log(total)


def mix_joint_test(log_weights: Floats, white: Floats, noise: Floats, tails: Floats) -> Floats:
    """Return the one-sided z of the mean p of F; `white` is (models, rank, series) effects."""
    root = np.sqrt(np.einsum("mkv,mkv->mv", white, white) / (white.shape[1] * noise))
    log_tail = _mix_tails(log_weights, root[:, None], tails)[0]
    return np.asarray(-special.ndtri_exp(np.minimum(log_tail, -1e-9)))


def mix_tests(
    posterior: tuple[Floats, Floats],
    effects: Floats,
    noise: Floats,
    variances: Floats,
    df: int,
    tails: Floats,
) -> Floats:
    """Return the posterior's mean, variance and z, as (3, contrasts, series).

    z is the normal quantile of the posterior probability that the effect is positive.

    Parameters
    ----------
    posterior
        From `normalise_weights`.
    noise
        (models, series): the variance of the noise.
    effects
        (models, contrasts, series).
    variances
        (models, contrasts): of the effects, for noise of variance 1.
    df, tails
        The degrees of freedom, and `tabulate_tails` of them.
    """
    weights, log_weights = posterior
    mean = np.einsum("mv,mcv->cv", weights, effects)
    within = variances.T @ (weights * noise) * (df / (df - 2))
    variance = within + np.einsum("mv,mcv->cv", weights, (effects - mean) ** 2)
    t = effects * np.sign(mean) / np.sqrt(noise[:, None] * variances[..., None].astype(np.float32))
    log_tail = np.minimum(_mix_tails(log_weights, t, tails), np.log(0.5))
    return np.array([mean, variance, -np.sign(mean) * special.ndtri_exp(log_tail)])


@kernel()
def _mix_tails(log_weights: Floats, t: Floats, tails: Floats) -> Floats:
    """Return log Σ weight(model) P(T > t(model)), (contrasts, series), without underflow."""
    n_models, n_contrasts, n_series = t.shape
    out = np.empty((n_contrasts, n_series))
    terms = np.empty(n_models)
    for c in range(n_contrasts):
        for v in range(n_series):
            largest = -np.inf
            for m in range(n_models):
                size = abs(t[m, c, v])
                place = size / (size + _BEND) * _N_KNOTS
                knot = int(place) if place < _N_KNOTS - 2 else _N_KNOTS - 2
                tail = tails[knot] + (place - knot) * (tails[knot + 1] - tails[knot])
                if t[m, c, v] < 0:
                    tail = np.log1p(-np.exp(tail))
                terms[m] = log_weights[m, v] + tail
                largest = max(largest, terms[m])
            total = 0.0
            for m in range(n_models):
                if terms[m] > largest - 12:
                    total += np.exp(terms[m] - largest)
            out[c, v] = largest + np.log(total)
    return out
