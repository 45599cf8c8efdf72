import numpy as np
import pytest

from benchmarks.simulations.networks import simulate_network, tracking_case
from bidsapp.connectivity import fit_connectivity
from bidsapp.connectivity.estimators.drifts import average_drifts, drift_evidences
from bidsapp.connectivity.estimators.edge import DRIFTS, N_DRIFTS
from bidsapp.connectivity.estimators.kalman import learn_variances
from bidsapp.connectivity.estimators.regression import Regression
from bidsapp.connectivity.estimators.smoother import smooth_row
from tests.connectivity.oracles import dense_row, mixture, path_covariance, statsmodels_row

LEVELS = np.array([0.5, 0.02, 1.0, 0.3])
NOISE = 0.7


@pytest.fixture
def row():
    generator = np.random.default_rng(0)
    sources = generator.standard_normal((70, 4)) + generator.standard_normal((70, 1))
    values = sources[:, 1] * np.linspace(-1, 1, 70) + generator.standard_normal(70)
    censored = [0, 20, 21, 22, 69]
    sources[censored] = values[censored] = 0.0
    return sources, values


@pytest.mark.parametrize("drifts", [[0, 0, 0, 0], [0, 3, 0, 8], [1, 4, 6, 9]])
def test_a_row_equals_the_dense_gaussian_posterior(row, drifts):
    priors = [path_covariance(70, *prior) for prior in zip(LEVELS, DRIFTS[drifts], strict=True)]
    mean, variance, _, freedom = dense_row(*row, priors, NOISE)
    posterior = smooth_row(*row, LEVELS, DRIFTS[drifts], NOISE)
    np.testing.assert_allclose(posterior.mean, mean, atol=1e-9)
    np.testing.assert_allclose(posterior.variance(), variance, atol=1e-9)
    assert posterior.degrees_of_freedom == pytest.approx(freedom)


def test_a_row_equals_statsmodels_with_missing_values(row):
    sources, values = row
    drift = DRIFTS[[0, 3, 6, 8]]
    step, persistence, start = np.vstack([drift, np.c_[np.zeros(4), np.ones(4), LEVELS]]).T
    missing = np.where(values == 0, np.nan, values)
    mean, covariance = statsmodels_row(
        np.tile(sources, 2), missing, step, persistence, start, NOISE
    )
    add = np.tile(np.eye(4), 2)
    posterior = smooth_row(sources, values, LEVELS, drift, NOISE)
    np.testing.assert_allclose(posterior.mean, mean @ add.T, atol=1e-7)
    variance = (add @ covariance @ add.T).diagonal(axis1=1, axis2=2)
    np.testing.assert_allclose(posterior.variance(), variance, atol=1e-7)


@pytest.mark.parametrize("lag", [0, 1])
def test_the_shortcut_for_rows_without_drift_changes_nothing(lag):
    series = tracking_case("constant", n_volumes=80).series
    regression = Regression.from_series(series, np.arange(80) % 9 > 0, lag)
    variances = learn_variances(regression, 1)
    variances.drift[:] = 0
    noise = variances.noise[1] * variances.inflation[1]
    general = smooth_row(*regression.row(1), variances.level[1], DRIFTS[[0] * 4], noise)
    short = variances.smooth(regression, 1)
    np.testing.assert_allclose(short.mean, general.mean, atol=1e-10)
    np.testing.assert_allclose(short.variance(), general.variance())
    assert short.degrees_of_freedom == pytest.approx(general.degrees_of_freedom)


def test_likelihoods_and_averages_over_drifts_equal_the_dense_ones(row):
    sources, values = row
    own = np.tile(values[:, None], 4)
    chosen = np.array([0, 4, 8, 0])
    probabilities = np.random.default_rng(1).dirichlet(np.ones(N_DRIFTS), 4)
    evidence = drift_evidences(sources, own, LEVELS) - 35 * np.log(2 * np.pi)
    shift, spread = average_drifts(sources, own, LEVELS, probabilities, chosen)
    for j, level in enumerate(LEVELS):
        fits = [
            dense_row(sources[:, [j]], values, [path_covariance(70, level, drift)], 1.0)
            for drift in DRIFTS
        ]
        means, variances, likelihoods, _ = map(np.squeeze, zip(*fits, strict=True))
        mean, variance = mixture(np.log(probabilities[j]), means, variances)
        np.testing.assert_allclose(evidence[j], likelihoods)
        np.testing.assert_allclose(shift[:, j], mean - means[chosen[j]], atol=1e-9)
        np.testing.assert_allclose(spread[:, j], variance - variances[chosen[j]], atol=1e-9)


def test_the_drifting_edge_and_the_noise_are_learned():
    coefficients = tracking_case("sine", n_volumes=1000).coefficients
    noise_sd = np.array([1.0, 0.6, 1.0, 1.5])
    series = simulate_network(coefficients, noise_sd=noise_sd).series
    fit = fit_connectivity(series, estimator="kalman")
    assert np.argwhere(fit.mean.std(axis=0) > 0.1).tolist() == [[1, 0]]
    np.testing.assert_allclose(fit.diagnostics["NoiseSD"], noise_sd, rtol=0.08)


def test_a_strong_edge_is_found_among_more_regions_than_volumes():
    series = np.random.default_rng(0).standard_normal((80, 100))
    series[1:, 7] += 1.5 * series[:-1, 3]
    fit = fit_connectivity(series)
    between = fit.mean.mean(axis=0) * (1 - np.eye(100))
    assert fit.estimator == "kalman"
    assert np.argwhere(abs(between) > 0.5).tolist() == [[7, 3]]
    assert any("more regions than" in warning for warning in fit.warnings)
