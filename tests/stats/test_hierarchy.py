from itertools import product

import numpy as np
import pytest
from scipy import stats

from bidsapp.stats.hierarchy import (
    Likelihood,
    infer_effects,
    pair_likelihoods,
    remove_prior,
    share_shape,
    weigh_effects,
)
from bidsapp.stats.terms import covariate_model, mean_term

PRIOR = np.full(3, 0.5)
ERRORS = 0.15**2 * (0.3 * np.eye(3) + 0.7)


def observe(truths, rng):
    """Return each subject's shrunken posterior with the prior divided out again."""
    subjects = []
    for truth in truths:
        covariance = ERRORS * rng.choice([0.3, 1, 6])
        precision = np.linalg.inv(covariance)
        posterior = np.linalg.inv(precision + np.diag(PRIOR**-2))
        mean = posterior @ precision @ rng.multivariate_normal(truth, covariance)
        subjects.append(remove_prior(mean, posterior, PRIOR))
    return subjects


def test_probabilities_equal_those_from_listing_every_model():
    estimate, covariance = np.array([0.35, 0.1, -0.05]), ERRORS
    models = np.array(list(product((0, 1), repeat=3)))
    evidence = [
        stats.multivariate_normal.pdf(estimate, cov=covariance + np.diag(kept * PRIOR**2))
        for kept in models
    ]
    posterior = np.linalg.inv(np.linalg.inv(covariance) + np.diag(PRIOR**-2))
    mean = posterior @ np.linalg.solve(covariance, estimate)
    expected = evidence @ models / np.sum(evidence)
    np.testing.assert_allclose(weigh_effects(mean, posterior, PRIOR), expected, atol=0.02)


def test_the_mean_is_generalised_least_squares_at_the_spread_found():
    rng = np.random.default_rng(0)
    subjects = observe(rng.normal([0.3, 0, -0.1], 0.1, (25, 3)), rng)
    found = infer_effects(subjects, PRIOR, mean_term(25))
    weights = [
        np.linalg.inv(np.linalg.inv(each.precision) + np.diag(found.spread**2)) for each in subjects
    ]
    pulls = [w @ np.linalg.solve(*each) for w, each in zip(weights, subjects, strict=True)]
    covariance = np.linalg.inv(sum(weights) + np.diag(PRIOR**-2))
    np.testing.assert_allclose(found.effect, covariance @ sum(pulls), atol=1e-6)
    np.testing.assert_allclose(found.se, np.sqrt(covariance.diagonal()), rtol=0.1)


def test_intervals_of_a_slope_cover_the_truth():
    rng, slopes, covered = np.random.default_rng(1), np.array([0.1, 0, 0]), []
    for _ in range(20):
        x = rng.normal(size=20)
        subjects = observe(0.2 + np.outer(x, slopes) + rng.normal(0, 0.12, (20, 3)), rng)
        found = infer_effects(subjects, PRIOR, covariate_model({"x": x}).terms[1])
        covered.append(np.abs(found.effect - slopes) < 1.96 * found.se)
    assert np.mean(covered) >= 0.9


def test_a_pair_becomes_its_mean_and_its_difference():
    first, second = (
        Likelihood(np.array([[4.0]]), np.array([2.0])),
        Likelihood(np.eye(1), np.array([0.1])),
    )
    both = pair_likelihoods(first, second)
    assert np.linalg.solve(*both) == pytest.approx([0.3, 0.4])
    assert np.linalg.inv(both.precision)[1, 1] == pytest.approx(1.25)


def test_covariances_that_lean_with_the_error_do_not_bias_the_mean():
    rng, prior = np.random.default_rng(0), np.array([0.5, 0.5])
    means = rng.normal(0, 0.15, (100, 2))
    lean = np.exp(8 * means[:, 1])
    covariances = np.array([0.15**2 * np.diag([each, 1 / each]).clip(max=8) for each in lean])
    own = [remove_prior(m, c, prior) for m, c in zip(means, covariances, strict=True)]
    plain, shared = (
        infer_effects(each, prior, mean_term(100))
        for each in (own, share_shape(means, covariances, prior))
    )
    assert abs(shared.effect[1]) < 2 * shared.se[1]
    assert abs(plain.effect[1]) > 3 * plain.se[1]
