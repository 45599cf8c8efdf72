import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from benchmarks.simulations.voxels import autoregress, simulate_levels
from bidsapp.activity import LevelModel, fit_activity, sample_activity, smooth_level
from bidsapp.activity.likelihood import build_filters
from bidsapp.signals.cleaning import clean, cosine_drifts, nuisance_basis
from tests.activity.oracle import dense_posterior, level_covariance

TIGHT = LevelModel(
    persistence=0.5,
    drift_log_mean=-2,
    drift_log_variance=0.05,
    initial_mean=2,
    initial_variance=0.1,
)


def varied_series(n_volumes, rng):
    levels = simulate_levels(np.array([0, 0.05, 0.4, 30]), n_volumes, rng)[0]
    coloured = autoregress(rng.standard_normal((n_volumes, 1)), 0.6)
    return np.hstack([levels, coloured])


@given(
    kept=st.lists(st.booleans(), min_size=1, max_size=23).filter(any),
    persistence=st.floats(0.05, 1),
    ratio=st.floats(0, 100),
)
@settings(max_examples=40)
def test_filters_equal_dense_algebra(kept, persistence, ratio):
    kept = np.array(kept)
    y = np.random.default_rng(0).standard_normal((kept.sum(), 3))
    covariance, start = level_covariance(kept.size, LevelModel(persistence=persistence))
    dense = np.eye(kept.sum()) + ratio * covariance[np.ix_(kept, kept)]
    solved = np.linalg.solve(dense, y)

    bank = build_filters(np.array([ratio]), np.flatnonzero(kept), persistence, np.dtype(float))

    np.testing.assert_allclose(bank.quadratic_forms(y)[0], (y * solved).sum(axis=0))
    np.testing.assert_allclose(bank.start_projections(y)[0], start[kept] @ solved, atol=1e-10)
    np.testing.assert_allclose(bank.log_determinant, np.linalg.slogdet(dense)[1], atol=1e-10)


@pytest.mark.parametrize(
    ("n_volumes", "model", "standardize", "snr_threshold"),
    [
        (24, LevelModel(), True, 0.25),
        (50, LevelModel(), False, 0.25),
        (300, LevelModel(), True, 0.25),
        (900, LevelModel(), True, 0.05),
        (100, LevelModel(noise_shape=1, noise_rate=1, persistence=1), False, 2.0),
        (100, LevelModel(noise_shape=0.1, noise_rate=0.1), True, 0.25),
        (100, TIGHT, True, 0.25),
    ],
)
def test_posterior_equals_brute_force_integration(n_volumes, model, standardize, snr_threshold):
    rng = np.random.default_rng(1)
    series, kept = varied_series(n_volumes, rng)[:, ::2], rng.random(n_volumes) > 0.1
    fit = fit_activity(
        series, sample_mask=kept, model=model, standardize=standardize, snr_threshold=snr_threshold
    )
    if standardize:
        series = (series - series[kept].mean(axis=0)) / series[kept].std(axis=0)
    mean, lower, upper, probability, noise = np.transpose(
        [dense_posterior(y, kept, model, snr_threshold) for y in series.T]
    )
    np.testing.assert_allclose(fit.snr, mean, rtol=0.005)
    np.testing.assert_allclose(fit.snr_lower, lower, rtol=0.01, atol=1e-5)
    np.testing.assert_allclose(fit.snr_upper, upper, rtol=0.01)
    np.testing.assert_allclose(fit.probability, probability, atol=0.003)
    np.testing.assert_allclose(fit.noise_variance, noise, rtol=0.01)


@pytest.mark.parametrize("model", [LevelModel(), TIGHT])
def test_posterior_and_level_agree_with_a_long_gibbs_run(model):
    rng = np.random.default_rng(2)
    series, kept = varied_series(100, rng), rng.random(100) > 0.15
    fit = fit_activity(series, sample_mask=kept, model=model)
    level = smooth_level(series, fit)
    for voxel, y in enumerate(series.T):
        draws = sample_activity(y, sample_mask=kept, model=model, n_draws=60_000)
        assert fit.snr[voxel] == pytest.approx(draws.snr.mean(), abs=0.02)
        assert fit.probability[voxel] == pytest.approx((draws.snr > 0.25).mean(), abs=0.02)
        assert fit.noise_variance[voxel] == pytest.approx(draws.noise_variance.mean(), abs=0.02)
        assert np.sqrt(np.mean((level[:, voxel] - draws.level) ** 2)) < 0.06


def test_gibbs_follows_its_seed():
    y = varied_series(40, np.random.default_rng(3))[:, 2]
    first, same, other = (sample_activity(y, n_draws=20, seed=seed).snr for seed in (1, 1, 2))
    assert np.array_equal(first, same)
    assert not np.array_equal(first, other)


def test_level_is_the_conditional_mean_at_the_fitted_variances():
    rng = np.random.default_rng(4)
    series, kept = varied_series(60, rng), rng.random(60) > 0.2
    model = LevelModel(initial_mean=1.5, initial_variance=2)
    fit = fit_activity(series, sample_mask=kept, model=model, standardize=False)
    level = smooth_level(series, fit)
    covariance, start = level_covariance(60, model)
    for voxel, (ratio, noise) in enumerate(zip(fit.snr, fit.noise_variance, strict=True)):
        prior = ratio * noise * covariance + 2 * np.outer(start, start)
        seen = prior[np.ix_(kept, kept)] + noise * np.eye(kept.sum())
        surprise = np.linalg.solve(seen, (series[:, voxel] - 1.5 * start)[kept])
        expected = 1.5 * start + prior[:, kept] @ surprise
        np.testing.assert_allclose(level[:, voxel], expected, atol=1e-5)


def test_confounds_are_removed_as_for_regional_series():
    rng = np.random.default_rng(5)
    series, kept = varied_series(120, rng), rng.random(120) > 0.1
    motion = rng.standard_normal((120, 3)) * [1e-4, 1, 1e3]
    confounds = np.hstack([cosine_drifts(120, t_r=2, high_pass=0.01), motion, motion[:, :1]])
    cleaned = clean(series, nuisance_basis(confounds, kept), kept)
    raw = 1e4 + 20 * series + 1e5 * motion[:, :1]

    fit = fit_activity(raw.astype(np.float32), sample_mask=kept, confounds=confounds)

    np.testing.assert_allclose(fit.snr, fit_activity(cleaned, sample_mask=kept).snr, rtol=2e-3)


def test_published_thresholds_follow_their_definitions():
    from statsmodels.stats.multitest import multipletests

    series = simulate_levels(np.geomspace(0.05, 5, 300), 200, np.random.default_rng(6))[0]
    fixed = fit_activity(series, threshold="fixed", snr_threshold=0.1)
    fdr = fit_activity(series, threshold="fdr", snr_threshold=0.1, fdr=0.1)
    assert 0 < fixed.active.sum() < fdr.active.sum() < 300
    assert np.array_equal(fixed.active, fixed.probability > 0.995)
    assert np.array_equal(fdr.active, multipletests(1 - fdr.probability, 0.1, "fdr_bh")[0])
