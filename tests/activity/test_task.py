"""The test of task responses, against dense generalised least squares."""

import nibabel as nib
import numpy as np
import pandas as pd
import pytest
from scipy import linalg, signal, stats
from statsmodels.tsa.arima_process import arma_acf

from benchmarks.response.calibration import simulate_noise
from bidsapp.activity import fit_response, learn_delay
from bidsapp.activity.task.mixture import learn_prior
from bidsapp.activity.task.noise import MODELS
from bidsapp.signals import Contrast, Events, build_task_model
from bidsapp.signals.cleaning import cosine_drifts
from tests.activity.test_activity_command import make_brain, write_run
from tests.participant.datasets import boldyn, one, sidecar, table

TIMES = 2.0 * np.arange(150)
ONSETS = np.arange(10.0, 280, 30)
EVENTS = Events(ONSETS, np.full(9, 12.0), ("a", "b", "c") * 3)
MODEL = build_task_model(EVENTS, [Contrast("task"), Contrast("ab", ("a",), ("b",))], TIMES)
DRIFTS = cosine_drifts(150, t_r=2, high_pass=0.005)


def noise(n_series, seed=0, n_volumes=150, pole=0.8):
    slow, white = np.random.default_rng(seed).standard_normal((2, n_volumes + 50, n_series))
    return (signal.lfilter([0.6], [1, -pole], slow, axis=0) + white)[50:]


def respond(onsets, duration, delay=0.0):
    """SPM's response to boxcars, as the difference of two gamma distributions."""

    def step(t):
        return (stats.gamma.cdf(t, 6) - stats.gamma.cdf(t, 16) / 6) * 1.2

    since = TIMES[:, None] - np.asarray(onsets) - delay
    return step(since) - step(since - duration)


def test_the_mixture_equals_dense_fits_under_every_model():
    kept = np.arange(150) % 17 != 3
    series = noise(12) + MODEL.sample() @ np.outer([1, 0.3, -0.5], np.linspace(0, 2, 12))
    found = fit_response(
        series, MODEL.sample(), MODEL.weights, joint=np.eye(3), sample_mask=kept, confounds=DRIFTS
    )
    x, y = np.column_stack([MODEL.sample(), DRIFTS, np.ones(150)])[kept], series[kept]
    df, rows = len(x) - x.shape[1], []
    for phi1, phi2, share in MODELS:
        level = linalg.toeplitz(arma_acf([1, -phi1, -phi2], [1], 150))
        root = np.linalg.cholesky((share * level + (1 - share) * np.eye(150))[np.ix_(kept, kept)])
        wx, wy = np.linalg.solve(root, x), np.linalg.solve(root, y)
        beta, squares, *_ = np.linalg.lstsq(wx, wy)
        spread = np.linalg.inv(wx.T @ wx)
        reml = (
            np.linalg.slogdet(spread)[1] / 2
            - np.log(root.diagonal()).sum()
            - df / 2 * np.log(squares)
        )
        effect, c = beta[0] - beta[1], np.array([1, -1])
        t = effect / np.sqrt(c @ spread[:2, :2] @ c * squares / df)
        f = (
            np.sum(beta[:3] * np.linalg.solve(spread[:3, :3], beta[:3]), axis=0)
            / 3
            / (squares / df)
        )
        rows.append((reml, effect, stats.t.sf(t, df), stats.f.sf(f, 3, df)))
    reml, effects, tails, joint = np.transpose(rows, (1, 0, 2))
    weights = learn_prior(reml)[:, None] * np.exp(reml - reml.max(axis=0))
    weights /= weights.sum(axis=0)
    test = found.tests["ab"]
    np.testing.assert_allclose(test.effect, np.sum(weights * effects, axis=0), atol=2e-3)
    np.testing.assert_allclose(test.z, stats.norm.isf(np.sum(weights * tails, axis=0)), atol=0.01)
    np.testing.assert_allclose(
        found.joint, stats.norm.isf(np.sum(weights * joint, axis=0)), atol=0.01
    )


def test_slow_noise_at_a_short_repetition_time_keeps_the_level():
    times, onsets = 0.7 * np.arange(500), np.arange(10.0, 330, 40)
    events = Events(onsets, np.full(8, 20.0), ("a", "b") * 4)
    model, series = build_task_model(events, [Contrast("task")], times), noise(4000, 1, 500, 0.9)
    drifts = cosine_drifts(500, t_r=0.7, high_pass=0.01)
    assert learn_delay(series, model.sample, confounds=drifts) == 0
    fit = fit_response(
        series, model.sample(), model.weights, joint=model.each_condition, confounds=drifts
    )
    assert 0.04 < np.mean(fit.tests["task"].p < 0.05) < 0.06
    assert 0.035 < np.mean(fit.joint > 1.645) < 0.065


def test_breathing_and_censoring_at_a_short_repetition_time_keep_the_level_and_the_effect():
    rng = np.random.default_rng(0)
    scan, kept = simulate_noise("1/f and breathing", rng), rng.random(600) > 0.1
    events = Events(np.arange(10.0, 400, 40), np.full(10, 20.0), ("a",) * 10)
    model = build_task_model(events, [Contrast("task")], scan.times)
    series = np.where(kept[:, None], scan.series + model.sample(), np.nan)
    options = {"sample_mask": kept, "confounds": scan.drifts, "t_r": 0.7}
    test = fit_response(series, model.sample(), model.weights, **options).tests["task"]
    assert test.effect.mean() == pytest.approx(1, abs=0.02)
    assert 0.03 < np.mean(abs(test.effect - 1) > 1.96 * np.sqrt(test.variance)) < 0.07


def test_a_delay_is_learnt_and_threads_change_nothing():
    series = noise(600)
    series[:, :30] += 4 * respond(ONSETS, 12, delay=-3).sum(axis=1, keepdims=True)
    assert learn_delay(series, MODEL.sample) == pytest.approx(-3, abs=0.5)
    single, several = (
        fit_response(series, MODEL.sample(), MODEL.weights, n_threads=n) for n in (1, 3)
    )
    np.testing.assert_array_equal(single.tests["task"].z, several.tests["task"].z)


def test_nested_conditions_give_the_whole_response_and_what_is_added():
    words, pictures = ONSETS[::2], ONSETS[1::2]
    names = ("task",) * 9 + ("words",) * 5 + ("pictures",) * 4
    events = Events(np.r_[ONSETS, words, pictures], np.full(18, 12.0), names)
    contrasts = [Contrast("w", ("words",)), Contrast("d", ("words",), ("pictures",))]
    model = build_task_model(events, contrasts, TIMES)
    response = 3 * respond(words, 12).sum(axis=1) + respond(pictures, 12).sum(axis=1)
    fit = fit_response(0.05 * noise(4) + response[:, None], model.sample(), model.weights)
    np.testing.assert_allclose(fit.tests["w"].effect, 3, atol=0.1)
    np.testing.assert_allclose(fit.tests["d"].effect, 2, atol=0.1)


def test_a_response_that_a_confound_hides_has_a_reason_and_no_number():
    fit = fit_response(noise(3), MODEL.sample(), MODEL.weights, confounds=MODEL.sample()[:, :1])
    assert "cannot be told apart" in fit.tests["ab"].reason
    assert np.isnan(fit.tests["ab"].z).all()


def test_the_command_gives_percent_slopes_and_opposite_responses(tmp_path):
    brain, load = make_brain(shape=(14, 12, 8)), np.array([1.0, 4, 2, 5, 1, 3, 6, 2, 3])
    kinds = np.resize(["left", "right"], 9)
    each = respond(ONSETS, 12)
    centred = load - np.where(kinds == "left", load[::2].mean(), load[1::2].mean())
    series = 1000 + 3 * noise(brain.mask.sum())
    series[:, :40] += 20 * each.sum(axis=1, keepdims=True)
    series[:, 40:80] += 5 * (each @ centred)[:, None]
    series[:, 80:120] += 20 * (each @ np.where(kinds == "left", 0.8, -1))[:, None]
    bids = write_run(tmp_path / "bids", brain, series=series)
    events = {"onset": ONSETS, "duration": 12, "trial_type": kinds, "load": load}
    pd.DataFrame(events).to_csv(one(bids, "*events.tsv"), sep="\t", index=False)
    options = ("--analyses", "activity", "--parametric", "load", "--no-report")
    assert boldyn(bids, tmp_path / "out", "participant", *options) == 0

    def read(ending):
        return nib.load(one(tmp_path / "out", f"*response_contrast-{ending}.nii.gz")).get_fdata()[
            brain.mask
        ]

    assert read("task_stat-effect_statmap")[:40].mean() == pytest.approx(2, abs=0.1)
    assert read("load_stat-effect_statmap")[40:80].mean() == pytest.approx(0.5, abs=0.04)
    scatter = read("task_stat-effect_statmap")[120:].var()
    assert read("task_stat-variance_statmap")[120:].mean() == pytest.approx(scatter, rel=0.25)
    assert abs(read("task_stat-z_statmap")[80:120].mean()) < 1
    active = read("task_desc-active_mask")
    assert active[:40].all()
    assert active[80:120].all()
    assert active[120:].sum() < 12
    path = one(tmp_path / "out", "*task_desc-active_clusters.tsv")
    assert table(path).n_voxels.sum() == active.sum()
    assert sidecar(path)["ResponseDelay"] == 0
