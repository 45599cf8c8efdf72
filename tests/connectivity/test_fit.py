import json
from functools import partial

import numpy as np
import pytest

from benchmarks.connectivity.datasets import load_netsim
from benchmarks.connectivity.netsim import detection_rate
from benchmarks.connectivity.truths import autoregressive_noise
from benchmarks.simulations.networks import stationary_network, tracking_case
from bidsapp.connectivity import fit_connectivity


@pytest.fixture(params=["rbpf", "kalman", "bootstrap"])
def fit(request):
    sizes = {"n_particles": 500, "n_repetitions": 12} if request.param == "bootstrap" else {}
    return partial(fit_connectivity, estimator=request.param, **sizes)


@pytest.fixture
def series():
    return tracking_case("sine", n_regions=3, n_volumes=80).series


@pytest.mark.parametrize(
    ("case", "limit"), [("switch", 0.07), ("sine", 0.08), ("block", 0.09), ("constant", 0.06)]
)
def test_the_default_tracks_and_covers_the_truth(case, limit):
    errors, covered = [], []
    for seed in range(10):
        network = tracking_case(case, seed=seed)
        fitted = fit_connectivity(network.series)
        error = fitted.mean - network.coefficients
        errors.append(np.sqrt(np.mean(error**2)))
        covered.append(abs(error) <= 1.96 * fitted.sd)
        assert not fitted.warnings
    assert np.median(errors) <= limit
    assert 0.9 <= np.mean(covered) <= 0.99


def test_rows_are_targets_and_entry_t_leads_to_volume_t(fit):
    generator = np.random.default_rng(0)
    source = generator.choice([-1.0, 1.0], 200)
    target = np.where(np.arange(200) < 100, 1.0, -1.0) * np.roll(source, 1)
    fitted = fit(np.c_[source, target + 0.05 * generator.standard_normal(200)])
    assert fitted.mean[20:95, 1, 0].mean() == pytest.approx(1, abs=0.1)
    assert fitted.mean[130:, 1, 0].mean() == pytest.approx(-1, abs=0.1)
    assert abs(fitted.mean[20:95, 0, 1].mean()) < 0.3
    if fitted.estimator != "bootstrap":
        assert fitted.mean[99, 1, 0] > 0 > fitted.mean[100, 1, 0]


@pytest.mark.parametrize("lag", [0, 1])
def test_the_result_is_complete_and_the_same_on_any_number_of_threads(fit, series, lag):
    before = series.copy()
    one, three = (fit(series, lag=lag, seed=5, n_threads=n) for n in (1, 3))
    np.testing.assert_array_equal(one.mean, three.mean)
    np.testing.assert_array_equal(one.sd, three.sd)
    np.testing.assert_array_equal(series, before)
    assert one.mean.shape == one.sd.shape == (80, 3, 3)
    assert (one.sd[:, 0, 1] > 0).all()
    assert json.loads(json.dumps(one.diagnostics, allow_nan=False)) == three.diagnostics
    assert np.array_equal(fit(series, lag=lag, seed=6).mean, one.mean) == (
        one.estimator == "kalman"
    )


@pytest.mark.parametrize(("lag", "invalid"), [(1, [0, 30, 31, 32, 33]), (0, [30, 32])])
def test_censored_volumes_have_no_influence(fit, series, lag, invalid):
    kept = ~np.isin(np.arange(80), [30, 32])
    damaged = series.copy()
    damaged[30], damaged[32] = np.nan, 1e9
    first, second = (fit(values, lag=lag, sample_mask=kept) for values in (series, damaged))
    np.testing.assert_array_equal(first.mean, second.mean)
    assert np.flatnonzero(~first.valid).tolist() == invalid


def test_the_band_widens_where_a_switch_is_hidden_by_censoring(fit):
    kept = abs(np.arange(250) - 125) > 20
    fitted = fit(tracking_case("switch").series, sample_mask=kept)
    assert fitted.sd[125, 1, 0] > 1.3 * fitted.sd[80, 1, 0]
    assert fitted.mean[60:100, 1, 0].mean() > 0.8
    assert fitted.mean[180:, 1, 0].mean() < -0.8


@pytest.mark.parametrize("estimator", ["rbpf", "kalman"])
def test_rescaling_regions_rescales_their_coefficients(series, estimator):
    scale = 2.0 ** np.array([-20, 0, 12])
    plain, scaled = (fit_connectivity(x, estimator=estimator) for x in (series, series * scale))
    np.testing.assert_allclose(scaled.mean, plain.mean * scale[:, None] / scale, rtol=1e-5)
    np.testing.assert_allclose(scaled.sd, plain.sd * scale[:, None] / scale, rtol=1e-5)


@pytest.mark.parametrize("estimator", ["rbpf", "kalman"])
def test_a_long_stationary_run_gives_least_squares(estimator):
    series = stationary_network(n_regions=3, n_volumes=1500).series
    fitted = fit_connectivity(series, estimator=estimator, n_repetitions=2)
    expected = np.linalg.lstsq(series[:-1], series[1:])[0].T
    np.testing.assert_allclose(fitted.mean.mean(axis=0), expected, atol=0.03)


def test_autocorrelated_noise_is_noticed():
    fitted = fit_connectivity(autoregressive_noise(0).series, lag=0, estimator="kalman")
    assert min(fitted.diagnostics["VarianceInflation"]) > 2
    assert fitted.mean[:, 2:, 0].std(axis=0).max() < 0.1


def test_a_task_rhythm_is_not_counted_as_autocorrelated_noise():
    phase = 2 * np.pi * np.arange(400)[:, None] / 20 + np.array([0, 0.1, 0.2])
    series = 2 * np.sin(phase) + np.random.default_rng(0).standard_normal((400, 3))
    assert max(fit_connectivity(series, estimator="kalman").diagnostics["VarianceInflation"]) < 1.5


def test_lag_0_gives_the_partial_correlation(fit):
    partial_correlation = np.array([[0, 0.6, 0], [0.6, 0, -0.4], [0, -0.4, 0]])
    covariance = np.linalg.inv(np.eye(3) - partial_correlation)
    series = np.random.default_rng(0).multivariate_normal(np.zeros(3), covariance, 800)
    fitted = fit(series * [1, 50, 0.1], lag=0)
    np.testing.assert_allclose(fitted.mean.mean(axis=0), partial_correlation, atol=0.08)
    np.testing.assert_array_equal(fitted.mean, fitted.mean.transpose(0, 2, 1))
    assert not fitted.mean.diagonal(axis1=1, axis2=2).any()


def test_lag_0_follows_a_change_of_sign(fit):
    truth = np.repeat([0.7, -0.7], 150)
    first, noise = np.random.default_rng(0).standard_normal((2, 300))
    fitted = fit(np.c_[first, truth * first + np.sqrt(0.51) * noise], lag=0)
    assert np.median(abs(fitted.mean[:, 0, 1] - truth)) < 0.2


@pytest.mark.parametrize("number", [1, 2])
def test_lag_0_finds_the_netsim_edges(real_data, number):
    runs, weights = load_netsim(number)
    means = [fit_connectivity(run, lag=0, estimator="kalman").mean.mean(axis=0) for run in runs]
    assert detection_rate(np.array(means), weights) >= 0.85
