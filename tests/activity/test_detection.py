import numpy as np
import pytest

from benchmarks.simulations.voxels import autoregress, simulate_brain, simulate_levels
from bidsapp.activity import apply_spatial_prior, fit_activity
from bidsapp.signals.cleaning import cosine_drifts

SHAPE = (20, 20, 14)


def fit_filtered(series, **options):
    drifts = cosine_drifts(len(series), t_r=2, high_pass=0.01)
    return fit_activity(series, confounds=drifts, **options)


def recall_and_precision(found, truth):
    return found[truth].mean(), truth[found].mean()


@pytest.mark.parametrize("colour", [0, 0.5, 0.7])
@pytest.mark.parametrize("n_volumes", [40, 64, 300])
def test_pure_noise_is_standard_normal_and_inactive(n_volumes, colour):
    rng = np.random.default_rng(0)
    noise = autoregress(rng.standard_normal((n_volumes, 12_000), np.float32), colour)
    motion = autoregress(rng.standard_normal((n_volumes, 6)), 0.8)
    confounds = np.hstack([cosine_drifts(n_volumes, t_r=2, high_pass=0.01), motion])
    fit = fit_activity(noise, confounds=confounds, sample_mask=rng.random(n_volumes) > 0.1)
    assert fit.active.mean() <= 0.001
    assert fit.z.mean() == pytest.approx(0, abs=0.06)
    assert fit.z.std() == pytest.approx(1, abs=0.06)
    assert (fit.z > 2.326).mean() == pytest.approx(0.01, abs=0.005)
    assert fit.warnings == ()


def test_smooth_noise_in_one_slice_stays_inactive():
    rng = np.random.default_rng(1)
    shares = []
    for _ in range(30):
        brain = simulate_brain((24, 24, 1), 100, rng, active_share=0, fwhm=3)
        shares.append(fit_filtered(brain.series).active.mean())
    assert np.mean(shares) <= 0.001


@pytest.mark.parametrize("share", [0.01, 0.1])
@pytest.mark.parametrize(("n_volumes", "colour"), [(64, 0), (64, 0.5), (300, 0.7), (1200, 0.3)])
def test_clear_activity_is_found(n_volumes, colour, share):
    rng = np.random.default_rng(2)
    brains = [
        simulate_brain(SHAPE, n_volumes, rng, active_share=share, tissues=[(1, colour)])
        for _ in range(max(1, 640 // n_volumes))  # one short run says little about a rate
    ]
    found = np.concatenate([fit_filtered(brain.series).active for brain in brains])
    truth = np.concatenate([brain.active for brain in brains])
    assert min(recall_and_precision(found, truth)) >= 0.7


def test_activity_without_a_shared_time_course_is_found_with_a_warning():
    truth = np.arange(2000) < 200
    fit = fit_activity(simulate_levels(truth * 1.0, 200, np.random.default_rng(3))[0])
    assert min(recall_and_precision(fit.active, truth)) >= 0.9
    assert "share no time course" in fit.warnings[0]


@pytest.mark.parametrize("n_volumes", [100, 400])
def test_a_large_redder_tissue_is_not_taken_for_activity(n_volumes):
    rng = np.random.default_rng(4)
    brain = simulate_brain(SHAPE, n_volumes, rng, tissues=[(0.35, 0.5), (0.65, 0.1)])
    fit = fit_filtered(brain.series)
    assert min(recall_and_precision(fit.active, brain.active)) >= 0.8
    assert "classes of different noise colour" in fit.warnings[0]


def test_widespread_activity_is_not_taken_for_a_tissue():
    brain = simulate_brain(SHAPE, 200, np.random.default_rng(5), active_share=0.4)
    fit = fit_filtered(brain.series)
    assert min(recall_and_precision(fit.active, brain.active)) >= 0.9
    assert "most voxels are inactive" in fit.warnings[0]


def test_a_small_mask_falls_back_on_the_fixed_threshold():
    series = simulate_levels(np.repeat([0, 5.0], 10), 400, np.random.default_rng(6))[0]
    fit = fit_activity(series)
    assert (fit.threshold, fit.null) == ("fixed", None)
    assert fit.active.tolist() == [False] * 10 + [True] * 10
    assert np.isnan(fit.z).all()
    assert "too small" in fit.warnings[0]
    with pytest.raises(ValueError, match="empirical"):
        apply_spatial_prior(fit, np.argwhere(np.ones((5, 4, 1))))


def test_the_spatial_prior_finds_more_weak_activity():
    brain = simulate_brain(SHAPE, 120, np.random.default_rng(7), active_share=0.08, amplitude=0.8)
    brain.series[0, 0] = np.nan
    fit = fit_filtered(brain.series)
    found = apply_spatial_prior(fit, np.argwhere(brain.mask)).active
    recall, precision = recall_and_precision(found, brain.active)
    assert recall > fit.active[brain.active].mean() + 0.1
    assert precision > 0.85
    assert not found[0]
