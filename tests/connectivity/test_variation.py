import numpy as np
import pytest
from scipy import signal, stats

from benchmarks.connectivity import variation as bench
from bidsapp.connectivity import fit_connectivity
from bidsapp.connectivity.checks.baselines import partial_correlation
from bidsapp.connectivity.variation import stationarity
from bidsapp.connectivity.variation.courses import Courses
from bidsapp.connectivity.variation.scores import Network, compute_inflation, compute_scores
from bidsapp.connectivity.variation.stationarity import copy_stationary, detect_variability


def chain(strength, seed=0):
    """Return 0 → 1 → 2, where the second link has a strength at each volume."""
    series = np.random.default_rng(seed).standard_normal((len(strength), 3))
    series[:, 1] += 0.8 * series[:, 0]
    series[:, 2] += strength * series[:, 1]
    return series


@pytest.fixture
def few_copies(monkeypatch):
    monkeypatch.setattr(stationarity, "_POOLED_EDGES", 150)
    monkeypatch.setattr(stationarity, "_TAIL", 3)


def test_courses_equal_dense_gaussian_conditioning():
    n, inflation, courses = 40, 1.5, Courses.build(40, 1.5)
    series = np.random.default_rng(0).standard_normal(n) + 1.2 * (np.arange(n) > 25)
    patterns, variances = courses.patterns.astype(float), courses.belief / (1 - courses.belief)
    log_odds, means, squares = [], [], []
    for variance, log_prior in zip(variances.astype(float), courses.log_prior, strict=True):
        prior = inflation * patterns.T * variance @ patterns
        total = prior + inflation * np.eye(n)
        ratio = stats.multivariate_normal.logpdf(series, cov=total)
        ratio -= stats.norm.logpdf(series, scale=inflation**0.5).sum()
        log_odds.append(ratio + log_prior + np.log1p(variance).sum() / 2)
        means.append(prior @ np.linalg.solve(total, series))
        squares.append(np.diag(prior - prior @ np.linalg.solve(total, prior)) + means[-1] ** 2)
    assert np.sum(np.exp(courses.log_prior) * np.sqrt(np.prod(1 + variances, axis=1))) == (
        pytest.approx(1, rel=1e-4)
    )
    loads = (courses.patterns @ series / inflation**0.5)[None, None]
    log_factor, chances = courses.weigh(loads)
    mean, square = courses.average(loads, chances, np.full((1, 1), inflation**0.5))
    weights = np.exp(log_odds)
    assert log_factor.item() == pytest.approx(np.log(weights.sum()), abs=1e-3)
    np.testing.assert_allclose(mean[0], np.average(means, 0, weights), atol=1e-4)
    np.testing.assert_allclose(square[0], np.average(squares, 0, weights), rtol=0.1)


def test_the_partial_score_measures_a_change_of_the_partial_correlation():
    series = chain(np.repeat([0.4, 0.6], 50_000))
    network, pair = Network.from_series(series), (np.array([2]), np.array([1]))
    scores = compute_scores(network.values, network.residuals, network.partial[pair], *pair)
    first, second = (partial_correlation(half).matrix[2, 1] for half in np.split(series, 2))
    changes = np.diff(scores.series.reshape(3, 2, -1).mean(axis=2))[:, 0]
    assert changes[0] * scores.unit[0] == pytest.approx(second - first, rel=0.05)
    assert changes[1] > changes[0]
    np.testing.assert_allclose(scores.series.mean(axis=2), 0, atol=1e-3)


def test_inflation_of_two_autoregressions():
    white = np.random.default_rng(0).standard_normal((2, 40_000))
    rows = np.array(
        [signal.lfilter([1], [1, -a], x) for a, x in zip((0.5, 0.8), white, strict=True)]
    )
    assert compute_inflation(rows)[0, 1] == pytest.approx(1.4 / 0.6, rel=0.04)


@pytest.mark.parametrize("name", ["step", "100 s blocks", "constant"])
def test_on_realistic_bold_it_beats_a_window_and_stays_flat(name):
    runs, (low, high) = (
        bench.simulate(bench.COURSES[name], n_runs=40),
        bench.measure_states(2.0, 30),
    )
    truth = low + (high - low) * bench.COURSES[name](np.maximum(2.0 * np.arange(300) - 5, 0))
    fitted = np.array([fit_connectivity(run, lag=0).mean[:, *bench.EDGE] for run in runs])
    window = bench.correlate(bench.slide(runs, "Gaussian", 12), partial=True)
    (error, shape), (window_error, window_shape) = (bench.score(x, truth) for x in (fitted, window))
    assert error < 0.8 * window_error
    if name == "constant":
        assert shape < min(0.05, window_shape / 3)
    else:
        assert shape > max(window_shape - 0.05, 0.8 * (name == "step"))


def test_a_clear_change_is_put_on_the_direct_edge_at_its_size():
    series = chain(np.repeat([0.2, 1.0], 2000))
    fit = fit_connectivity(series, lag=0)
    halves = [partial_correlation(half).matrix[2, 1] for half in np.split(series, 2)]
    assert fit.estimator == "mixture"
    np.testing.assert_allclose(fit.mean[[1000, 3000], 2, 1], halves, atol=0.07)
    assert fit.mean[:, 2, 0].std() < 0.03


def test_a_change_of_one_regions_gain_is_no_change_of_its_edges():
    series = chain(np.full(4000, 0.6))
    series[2000:, 2] *= 1.6
    assert fit_connectivity(series, lag=0).mean[:, 2, 1].std() < 0.02


def test_censored_volumes_have_no_influence_and_a_wider_band():
    series, kept = chain(np.repeat([-0.7, 0.7], 200)), abs(np.arange(400) - 200) > 30
    kept[:3] = False
    damaged = np.where(kept[:, None], series * [1e-6, 1, 1e6], np.nan)
    first, second = (fit_connectivity(x, lag=0, sample_mask=kept) for x in (series, damaged))
    np.testing.assert_allclose(first.mean, second.mean, atol=1e-4)
    np.testing.assert_array_equal(first.mean, first.mean.mT)
    assert not first.mean.diagonal(axis1=1, axis2=2).any()
    assert first.mean[100, 2, 1] < -0.4 < 0.4 < first.mean[300, 2, 1]
    assert first.sd[200, 2, 1] > 1.5 * first.sd[100, 2, 1]
    tests = [detect_variability(x, sample_mask=kept) for x in (series, damaged)]
    np.testing.assert_allclose(tests[0].p, tests[1].p, rtol=0.05)


@pytest.mark.parametrize("shape", [(10, 2), (11, 30), (60, 4)])
def test_short_runs_many_regions_and_copies_give_finite_results(shape, few_copies):
    series = np.random.default_rng(0).standard_normal(shape)
    series[:, 1] = series[:, 0]
    fit, test = fit_connectivity(series, lag=0), detect_variability(series)
    between = ~np.eye(shape[1], dtype=bool)
    assert (abs(fit.mean) < 1).all()
    assert (fit.sd[:, between] > 0).all()
    assert any("duplicates" in warning for warning in fit.warnings)
    assert ((test.p[between] > 0) & (test.p[between] <= 1)).all()


def test_what_cannot_be_done_is_refused():
    series = chain(np.zeros(50))
    with pytest.raises(ValueError, match="for lag 0"):
        fit_connectivity(series, estimator="mixture")
    with pytest.raises(ValueError, match="leave out b"):
        detect_variability(series * [1, 0, 1], region_names="abc")


@pytest.mark.parametrize("n_volumes", [64, 65])
def test_copies_keep_every_cross_spectrum(n_volumes):
    rows = chain(np.linspace(0, 1, n_volumes)).T
    copies = copy_stationary(rows, 2, np.random.default_rng(0))
    spectra = np.fft.rfft([rows, *copies])
    cross = spectra[:, :, None] * spectra[:, None].conj()
    np.testing.assert_allclose(cross[1:], cross[[0, 0]], atol=1e-8)
    assert abs(np.corrcoef(rows[0], copies[0, 0])[0, 1]) < 0.5


@pytest.mark.parametrize("censored", [0.0, 0.2])
def test_constant_coupling_is_seldom_called_varying(censored, few_copies):
    runs = bench.simulate(bench.COURSES["constant"], skewed=True, n_runs=60)
    p, z = bench.run_tests(runs, censored)
    assert 0.02 < np.mean(p[np.isfinite(p)] < 0.05) < 0.08
    assert abs(np.nanmean(z)) < 0.12


def test_a_lone_change_in_an_atlas_survives_correction():
    series = np.random.default_rng(0).standard_normal((300, 45))
    series[:, 7] += np.repeat([-1.0, 1.0], 150) * series[:, 3]
    test = detect_variability(series)
    assert test.n_copies == 2
    assert np.argwhere(test.q < 0.05).tolist() == [[3, 7], [7, 3]]
