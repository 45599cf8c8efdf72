import numpy as np
import pytest
from scipy import stats
from sklearn.covariance import ledoit_wolf
from statsmodels.tsa.api import VAR

from benchmarks.simulations.tasks import simulate_task
from bidsapp.connectivity.checks import baselines

STATIC = [baselines.delayed_correlation, baselines.stationary_var, baselines.partial_correlation]


def network(n_volumes=200, n_regions=4, *, own=0.4, **options):
    coupling = own * np.eye(n_regions)
    coupling[1, 0] = own
    rng = np.random.default_rng(0)
    series = simulate_task(coupling, 0 * coupling, np.zeros(n_volumes), rng, **options)
    return series * rng.uniform(0.5, 3, n_regions) + 10


def partial_by_regression(values, first, second):
    others = np.delete(values, [first, second], axis=1)
    pair = values[:, [first, second]]
    left = pair - others @ np.linalg.lstsq(others, pair)[0]
    return left[:, 0] @ left[:, 1] / np.prod(np.linalg.norm(left, axis=0))


def test_delayed_correlation_has_the_target_in_the_row():
    series = network()
    matrix = baselines.delayed_correlation(series).matrix
    assert matrix[1, 0] == pytest.approx(stats.pearsonr(series[1:, 1], series[:-1, 0])[0])
    assert matrix[1, 0] > matrix[0, 1]


def test_stationary_var_matches_statsmodels():
    series = network()
    result = baselines.stationary_var(series)
    np.testing.assert_allclose(result.matrix, VAR(series).fit(1).coefs[0], atol=1e-10)
    assert (result.shrinkage, result.warnings) == (0, ())


def test_no_pair_spans_a_censored_volume():
    series, kept = network(), np.arange(200) % 5 != 2
    rows = np.array([t for t in range(1, 200) if kept[t] and kept[t - 1]])
    sources = np.column_stack([series[rows - 1], np.ones(rows.size)])
    expected = np.linalg.lstsq(sources, series[rows])[0][:-1].T
    np.testing.assert_allclose(baselines.stationary_var(series, sample_mask=kept).matrix, expected)


def test_partial_correlation_is_the_correlation_of_residuals():
    series = network(shared_noise=0.5)
    matrix = baselines.partial_correlation(series).matrix
    assert matrix[1, 3] == pytest.approx(partial_by_regression(series - series.mean(0), 1, 3))
    np.testing.assert_array_equal(matrix, matrix.T)


def test_too_many_regions_get_ledoit_wolf_shrinkage():
    series = network(40, 60, shared_noise=0.4)
    covariance, shrinkage = ledoit_wolf(stats.zscore(series))
    precision = np.linalg.inv(covariance)
    result = baselines.partial_correlation(series)
    assert result.shrinkage == pytest.approx(shrinkage)
    expected = -precision[0, 1] / np.sqrt(precision[0, 0] * precision[1, 1])
    assert result.matrix[0, 1] == pytest.approx(expected)
    assert "too few for 60 regions" in result.warnings[0]


@pytest.mark.parametrize("function", STATIC[1:])
def test_duplicates_give_a_finite_flagged_result(function):
    series = network()
    result = function(np.column_stack([series, 2 * series[:, 0]]))
    assert np.abs(result.matrix).max() < 10
    assert "copies" in result.warnings[0]


@pytest.mark.parametrize("function", STATIC)
@pytest.mark.parametrize("filler", [3.0, np.nan])
def test_an_unusable_region_keeps_its_place(function, filler):
    series = network()
    result = function(np.insert(series, 1, filler, axis=1))
    assert np.isnan(result.matrix[1]).all()
    assert np.isnan(result.matrix[:, 1]).all()
    rest = np.delete(np.delete(result.matrix, 1, axis=0), 1, axis=1)
    np.testing.assert_allclose(rest, function(series).matrix)
    assert "constant or not finite" in result.warnings[0]


@pytest.mark.parametrize(
    "function",
    [*STATIC, baselines.sliding_window, baselines.schwarz_order, baselines.quality_figure],
)
def test_censored_values_have_no_influence(function):
    series, kept = network(), np.arange(200) % 9 != 4
    spoiled = np.where(kept[:, None], series, [np.nan, np.inf, 1e30, 0])
    first, second = (function(values, sample_mask=kept) for values in (series, spoiled))
    np.testing.assert_equal(getattr(first, "__dict__", first), getattr(second, "__dict__", second))


@pytest.mark.parametrize(
    ("series", "options", "message"),
    [
        (np.ones(30), {}, "volumes, regions"),
        (np.ones((30, 2)), {}, "Every region"),
        (network(), {"sample_mask": np.arange(200)}, "one boolean"),
        (network(), {"sample_mask": np.zeros(200, bool)}, "No volume"),
        (network(), {"sample_mask": np.arange(200) % 2 == 0}, "consecutive"),
    ],
)
def test_refusals(series, options, message):
    with pytest.raises(ValueError, match=message):
        baselines.stationary_var(series, **options)


def test_sliding_window_is_least_squares_around_each_volume():
    series = network()
    centred, fit = series - series.mean(0), baselines.sliding_window(series)
    expected = np.linalg.lstsq(centred[89:109], centred[90:110])[0].T
    np.testing.assert_allclose(fit.mean[100], expected, atol=1e-5)
    np.testing.assert_array_equal(fit.mean[0], fit.mean[11])
    assert (fit.mean.dtype, fit.penalty, fit.valid.sum()) == (np.float32, 0, 199)


def test_same_volume_window_is_a_partial_correlation():
    series = network(shared_noise=0.5)
    expected = partial_by_regression((series - series.mean(0))[90:110], 0, 2)
    assert baselines.sliding_window(series, lag=0).mean[100, 0, 2] == pytest.approx(expected, 1e-5)


@pytest.mark.parametrize("lag", [0, 1])
def test_a_window_too_short_for_the_network_is_penalised(lag):
    series = stats.zscore(network(60, 30))
    fit = baselines.sliding_window(series, lag=lag)
    sources = series[20 - lag : 40 - lag]
    inverse = np.linalg.inv(sources.T @ sources + 30 * np.eye(30))
    ridge = (series[20:40].T @ sources @ inverse)[1, 0]
    partial = -inverse[1, 0] / np.sqrt(inverse[0, 0] * inverse[1, 1])
    assert fit.mean[30, 1, 0] == pytest.approx(ridge if lag else partial, rel=1e-4)
    assert "shrunk" in fit.warnings[0]


def test_schwarz_criteria_match_statsmodels():
    series = network()
    check = baselines.schwarz_order(series)
    np.testing.assert_allclose(check.criteria, VAR(series).select_order(4).ics["bic"])
    assert (check.best, check.method, check.warnings) == (1, "var", ())


@pytest.mark.parametrize(("n_regions", "method"), [(4, "var"), (150, "ar")])
@pytest.mark.parametrize(("options", "order"), [({"own": 0}, 0), ({"second_lag": -0.5}, 2)])
def test_another_order_is_warned_of(n_regions, method, options, order):
    check = baselines.schwarz_order(network(200, n_regions, **options))
    assert (check.best, check.method) == (order, method)
    assert f"order {order}" in check.warnings[0]


def test_order_is_unknown_without_unbroken_stretches():
    check = baselines.schwarz_order(network(), sample_mask=np.arange(200) % 3 != 0)
    assert check.best is None
    assert "could not be checked" in check.warnings[0]


def test_quality_is_length_over_standard_deviation():
    series = 2 * stats.zscore(network(), ddof=1) + [1, 10, 100, 1000]
    assert baselines.quality_figure(series) == pytest.approx(100)


def test_agreement_is_pearsons_r_with_and_without_self_edges():
    first, second = np.random.default_rng(0).normal(size=(2, 5, 5)) + 3 * np.eye(5)
    result = baselines.agreement(first, second)
    assert result.correlation == pytest.approx(stats.pearsonr(first.ravel(), second.ravel())[0])
    between = ~np.eye(5, dtype=bool)
    assert result.correlation_between == pytest.approx(
        stats.pearsonr(first[between], second[between])[0]
    )
    upper = np.triu(between)
    assert baselines.agreement(first, second, lag=0).correlation == pytest.approx(
        stats.pearsonr(first[upper], second[upper])[0]
    )
    assert np.isnan(baselines.agreement(first[:2, :2], second[:2, :2], lag=0).correlation)
