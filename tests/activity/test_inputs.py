import tracemalloc

import numpy as np
import pytest

from benchmarks.simulations.voxels import autoregress, simulate_levels
from bidsapp.activity import LevelModel, fit_activity, sample_activity, smooth_level

pytestmark = pytest.mark.filterwarnings("error")

MAPS = ("snr", "snr_lower", "snr_upper", "probability", "noise_variance", "z", "active")


@pytest.fixture(scope="module")
def series():
    ratios = np.where(np.arange(1100) % 20, 0, 1.0)
    return simulate_levels(ratios, 80, np.random.default_rng(0))[0].astype(np.float32)


def assert_same_maps(first, second):
    for name in MAPS:
        np.testing.assert_array_equal(getattr(first, name), getattr(second, name))


def test_threads_and_memory_order_change_no_bit(series):
    before = series.copy()
    one, three = fit_activity(series), fit_activity(np.asfortranarray(series), n_threads=3)
    assert_same_maps(one, three)
    assert np.array_equal(smooth_level(series, one), smooth_level(series, one, n_threads=3))
    assert np.array_equal(series, before)


@pytest.mark.parametrize("garbage", [np.nan, np.inf, 1e30])
def test_censored_volumes_have_no_influence(series, garbage):
    kept = np.ones(80, bool)
    kept[[0, 1, 30, 31, 32, 50, 79]] = False
    confounds = np.random.default_rng(1).standard_normal((80, 2))
    fit = fit_activity(series, sample_mask=kept, confounds=confounds)
    spoilt = np.where(kept[:, None], series, np.float32(garbage))
    confounds[~kept] = garbage
    assert_same_maps(fit, fit_activity(spoilt, sample_mask=kept, confounds=confounds))
    assert np.array_equal(smooth_level(series, fit), smooth_level(spoilt, fit))


@pytest.mark.parametrize("standardize", [True, False])
def test_unusable_voxels_are_left_out_and_counted(series, standardize):
    drift = np.column_stack([np.ones(80), np.arange(80)])
    spoilt = series.copy()
    spoilt[0, 1], spoilt[9, 2], spoilt[79, 3] = np.nan, np.inf, -np.inf
    spoilt[:, 4], spoilt[:, 5], spoilt[:, 6] = 0, 1234.567, 3 * np.arange(80)

    fit = fit_activity(spoilt, confounds=drift, standardize=standardize)

    assert (fit.n_not_finite, fit.n_constant) == (3, 3)
    assert np.flatnonzero(~fit.valid).tolist() == [1, 2, 3, 4, 5, 6]
    assert not fit.active[1:7].any()
    assert np.isnan(smooth_level(spoilt, fit)[:, 1:7]).all()
    alone = fit_activity(spoilt[:, fit.valid], confounds=drift, standardize=standardize)
    for name in MAPS[:-1]:
        assert np.isnan(getattr(fit, name)[1:7]).all()
        np.testing.assert_allclose(getattr(fit, name)[fit.valid], getattr(alone, name), atol=1e-3)


@pytest.mark.parametrize(
    "convert",
    [
        lambda y: (y * 300 + 9000).round().astype(np.int16),
        lambda y: y.astype(float) + 1e9,
        lambda y: y * np.float32(1e-25),
        lambda y: y * np.float32(1e25),
        lambda y: y.astype(">f4"),
    ],
)
def test_units_and_types_do_not_matter(series, convert):
    np.testing.assert_allclose(fit_activity(convert(series)).z, fit_activity(series).z, atol=0.02)


def test_a_run_without_adjacent_volumes_is_analysed(series):
    fit = fit_activity(series, sample_mask=np.arange(80) % 2 == 0)
    assert np.isfinite(fit.z).all()
    assert fit.z[::20].mean() > 2


def test_no_second_copy_of_the_run_is_held(series):
    large = np.random.default_rng(2).standard_normal((150, 100_000), np.float32)
    fit_activity(series)
    tracemalloc.start()
    fit_activity(large)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < large.nbytes / 2


@pytest.mark.parametrize("cutoff", [0.08, 0.1, 0.15])
@pytest.mark.parametrize("t_r", [0.8, 2.0])
def test_low_pass_filtering_is_noticed(cutoff, t_r):
    from scipy.signal import butter, sosfiltfilt

    rng = np.random.default_rng(3)
    low_pass = butter(4, cutoff, fs=1 / t_r, output="sos")
    filtered = sosfiltfilt(low_pass, rng.standard_normal((200, 120)), axis=0)
    fit = fit_activity(filtered, sample_mask=rng.random(200) > 0.1)
    assert any("low-pass" in text for text in fit.warnings)


@pytest.mark.parametrize("colour", [0, 0.7, 0.95])
def test_autocorrelation_is_not_taken_for_filtering(colour):
    noise = autoregress(np.random.default_rng(4).standard_normal((100, 120)), colour)
    assert fit_activity(noise).warnings == ()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"sample_mask": np.arange(80)}, "one boolean"),
        ({"sample_mask": np.ones(79, bool)}, "one boolean"),
        ({"sample_mask": np.zeros(80, bool)}, "degrees of freedom"),
        ({"confounds": np.eye(80)[:, :75]}, "degrees of freedom"),
        ({"confounds": np.ones((79, 1))}, "confounds must have shape"),
        ({"confounds": np.full((80, 1), np.nan)}, "finite"),
        ({"threshold": "best"}, "threshold must be one of"),
        ({"snr_threshold": 0}, "snr_threshold"),
        ({"fdr": np.nan}, "fdr"),
    ],
)
def test_bad_options_are_refused(series, options, message):
    with pytest.raises(ValueError, match=message):
        fit_activity(series, **options)


def test_bad_series_are_refused(series):
    with pytest.raises(ValueError, match="volumes, voxels"):
        fit_activity(series[:, 0])
    with pytest.raises(ValueError, match="No voxel"):
        fit_activity(np.ones((50, 3)))
    with pytest.raises(ValueError, match="must vary"):
        sample_activity(np.ones(50))
    with pytest.raises(ValueError, match="the fit is of"):
        smooth_level(series[:, :5], fit_activity(series[:, :6]))


@pytest.mark.parametrize(
    "values", [{"persistence": 1.1}, {"noise_rate": 0}, {"initial_mean": np.inf}]
)
def test_improper_models_are_refused(values):
    with pytest.raises(ValueError, match=next(iter(values))):
        LevelModel(**values)
