import numpy as np
import pytest
from scipy import stats

from benchmarks.simulations.tasks import simulate_task
from bidsapp.connectivity.checks.baselines import partial_correlation, stationary_var
from bidsapp.connectivity.checks.shuffle import shuffle_null


def var_matrix(series, seed=0):
    return stationary_var(series).matrix


def partial_matrix(series, seed=0):
    return partial_correlation(series).matrix


def driven():
    series = np.random.default_rng(0).standard_normal((150, 3))
    series[1:, 1] += series[:-1, 0]
    return series


@pytest.mark.parametrize("n_permutations", [2, 41, 150])
def test_streamed_summaries_equal_those_of_all_the_draws(n_permutations):
    series, draws = driven(), []

    def record(values, seed):
        draws.append(var_matrix(values))
        return draws[-1]

    observed = var_matrix(series)
    null = shuffle_null(series, record, observed=observed, n_permutations=n_permutations)
    quantiles = np.quantile(draws, [0.025, 0.975], axis=0)
    np.testing.assert_allclose([null.lower, null.upper], quantiles, atol=1e-6)
    np.testing.assert_allclose(null.mean, np.mean(draws, axis=0))
    np.testing.assert_allclose(null.sd, np.std(draws, axis=0, ddof=1))
    beyond = np.sum(np.abs([observed, *draws]) >= np.abs(observed), axis=0)
    np.testing.assert_allclose(null.p, beyond / (n_permutations + 1))
    np.testing.assert_allclose(null.q.ravel(), stats.false_discovery_control(null.p.ravel()))
    assert null.p[1, 0] == 1 / (n_permutations + 1)
    assert "180 permutations" in null.warnings[0]


def test_the_seed_decides_and_the_threads_do_not():
    def noisy(values, seed):
        return var_matrix(values) + np.random.default_rng(seed).normal()

    series = driven()
    first, threaded, other = (
        shuffle_null(series, noisy, observed=var_matrix(series), n_permutations=40, **options)
        for options in ({}, {"n_threads": 3}, {"seed": 1})
    )
    np.testing.assert_equal(vars(first), vars(threaded))
    assert not np.array_equal(first.mean, other.mean)


@pytest.mark.parametrize("lag", [0, 1])
def test_censored_volumes_stay_in_place(lag):
    kept, seen = np.arange(150) % 7 != 0, []
    series = np.where(kept[:, None], driven(), np.nan)

    def record(values, seed):
        seen.append(values)
        return np.zeros((3, 3))

    shuffle_null(series, record, observed=np.eye(3), n_permutations=1, lag=lag, sample_mask=kept)
    np.testing.assert_array_equal(np.sort(seen[0][kept], axis=0), np.sort(series[kept], axis=0))
    assert not np.array_equal(seen[0][kept], series[kept])


def test_same_volume_null_allows_for_autocorrelation():
    coupling = 0.8 * np.eye(20)
    series = simulate_task(coupling, 0 * coupling, np.zeros(300), np.random.default_rng(0))
    series[:, 1] += series[:, 0]
    observed = partial_matrix(series)
    null = shuffle_null(series, partial_matrix, observed=observed, n_permutations=199, lag=0)
    assert null.p[1, 0] <= 0.02
    assert np.mean(null.p[np.triu_indices(20, 1)] < 0.05) < 0.1
    assert np.isnan(null.p.diagonal()).all()
    np.testing.assert_array_equal(null.q, null.q.T)


def test_refusals():
    with pytest.raises(ValueError, match="at least 1"):
        shuffle_null(driven(), var_matrix, observed=np.eye(3), n_permutations=0)
    with pytest.raises(ValueError, match="per region"):
        shuffle_null(driven(), var_matrix, observed=np.eye(2), n_permutations=5)
