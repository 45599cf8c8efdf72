"""The hierarchical model beside the t test of estimates, on simulated groups.

Every subject is simulated by Euler steps and fitted, so the likelihoods are only as normal as real
fits make them. Subjects differ in noise and haemodynamics. In a second study their regions also
share slow noise, which the model has no exact term for. As fits are costly, groups are drawn from
one pool.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import stats
from scipy.signal import lfilter

from benchmarks.balloon.trials import warm_start
from benchmarks.common import print_table
from bidsapp.balloon import BalloonModel, Connection, Input, Modulator
from bidsapp.simulate.balloon import simulate_balloon
from bidsapp.stats.hierarchy import FIT_BIAS, infer_effects, share_shape
from bidsapp.stats.terms import covariate_model, mean_term

POOL, GROUPS, SIZES = 140, 50, (12, 30)
FIRST_SEED = 2000  # the method was chosen on lower ones
T_R, VOLUMES = 2.0, 150
A = [(onset, 16) for onset in range(10, 300, 64)]
B = [(onset + 32, 16) for onset, _ in A[:-1]]
EVENTS = {"a": A, "b": B, "task": A + B}
# The mean, the slope on the covariate, and the SD between subjects; in the order of the posterior.
TRUTH = {
    Connection(source="2", target="1"): (0.0, 0.0, 0.1),
    Connection(source="1", target="2"): (0.2, 0.1, 0.1),
    Input(condition="task", target="1"): (0.2, 0.0, 0.05),
    Input(condition="task", target="2"): (0.1, 0.0, 0.05),
    Modulator(condition="a", source="1", target="1"): (0.0, 0.0, 0.1),
    Modulator(condition="a", source="1", target="2"): (0.15, 0.0, 0.1),
    Modulator(condition="b", source="1", target="1"): (0.0, -0.1, 0.1),
    Modulator(condition="b", source="2", target="2"): (0.0, 0.0, 0.1),
}
MEAN, SLOPE, SPREAD = np.array(list(TRUTH.values())).T
COUPLINGS = list(TRUTH)
MODEL = BalloonModel(connections=COUPLINGS[:2], inputs=COUPLINGS[2:4], modulators=COUPLINGS[4:])


class Subject(NamedTuple):
    """A subject's covariate, and what its fit gives each method."""

    covariate: float
    estimates: np.ndarray
    mean: np.ndarray
    covariance: np.ndarray
    prior_sd: np.ndarray


def fit_subject(seed: int, slow_noise: float) -> Subject:
    """Draw a subject, simulate a run, and fit it."""
    random = np.random.default_rng([1, seed])
    covariate = random.normal()
    c = MEAN + SLOPE * covariate + SPREAD * random.normal(size=MEAN.size)
    level = np.exp(0.4 * random.normal())
    series = simulate_balloon(
        [[-1, c[0]], [c[1], -1]],
        t_r=T_R,
        n_volumes=VOLUMES,
        events=EVENTS,
        inputs={"task": c[2:4]},
        modulations={"a": [[c[4], 0], [c[5], 0]], "b": [[c[6], 0], [0, c[7]]]},
        neuronal_noise=0.04 * level,
        observation_noise=0.003 * level,
        signal_decay=1.54 * np.exp(0.1 * random.normal(size=2)),
        transit_time=1.02 * np.exp(0.15 * random.normal(size=2)),
        seed=seed,
    ).series
    series += slow_noise * level * lfilter([1], [1, -0.6], random.normal(size=VOLUMES))[:, None]
    estimates, posterior = warm_start(series, MODEL, t_r=T_R, events=EVENTS)
    at = slice(MEAN.size)
    mean, covariance = posterior.mean[at], posterior.covariance[at, at]
    return Subject(covariate, estimates[at], mean, covariance, posterior.prior_sd[at])


def analyse(group: Sequence[Subject]) -> np.ndarray:
    """Return (mean or slope, method, effect or half interval or score, coupling)."""
    n, covariate = len(group), np.array([each.covariate for each in group])
    estimates, found = np.array([each.estimates for each in group]), []
    _, _, means, covariances, priors = map(np.array, zip(*group, strict=True))
    likelihoods = share_shape(means, covariances, priors[0])
    for term in (mean_term(n), covariate_model({"x": covariate}).terms[1]):
        ours = infer_effects(likelihoods, priors[0], term, bias=FIT_BIAS)
        design, freedom = term.regressors, n - term.regressors.shape[1]
        fitted, squares, *_ = np.linalg.lstsq(design, estimates)
        se = np.sqrt(squares / freedom * np.linalg.inv(design.T @ design)[-1, -1])
        sure = 1 - 2 * stats.t.sf(np.abs(fitted[-1] / se), freedom)
        classical = fitted[-1], stats.t.ppf(0.975, freedom) * se, sure
        found.append([(ours.effect, 1.96 * ours.se, ours.probability), classical])
    return np.array(found)


def summarise(found: np.ndarray, truth: np.ndarray) -> list[str]:
    """Score one method's (groups, 3, couplings) results."""
    effect, reach, score = found.transpose(1, 0, 2)
    covered, null, real = np.abs(effect - truth) < reach, score[:, truth == 0], score[:, truth != 0]
    shares = (
        covered.mean(),
        covered.mean(axis=0).min(),
        np.mean(null > 0.95),
        np.mean(real > 0.95),
        np.mean(real > np.quantile(null, 0.95)),
    )
    return [f"{share:.1%}" for share in shares]


def report(pool: Sequence[Subject]) -> None:
    """Print the table."""
    random, rows = np.random.default_rng(0), []
    for size in SIZES:
        draws = (random.choice(len(pool), size, replace=False) for _ in range(GROUPS))
        found = np.array([analyse([pool[index] for index in draw]) for draw in draws])
        for t, (term, truth) in enumerate((("mean", MEAN), ("slope", SLOPE))):
            for m, method in enumerate(("hierarchical", "t test")):
                rows.append([size, term, method, *summarise(found[:, t, m], truth)])
    header = ["Subjects", "Term", "Method", "Coverage", "Worst coupling", "False", "Found"]
    title = f"{GROUPS} groups from {len(pool)} subjects; probability > 0.95, or p < 0.05"
    print_table(title, [*header, "Found at 5% false"], rows)


def main() -> None:
    """Fit the pools, and print their tables."""
    for slow_noise in (0.0, 0.001):
        print(f"\nShared slow noise of {slow_noise}")
        report([fit_subject(FIRST_SEED + number, slow_noise) for number in range(POOL)])


if __name__ == "__main__":
    main()
