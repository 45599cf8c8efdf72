from dataclasses import replace

import numpy as np
import pytest

from benchmarks.coupling.cases import BLOCKS, RAPID, Case
from benchmarks.coupling.peers import Peers
from bidsapp.connectivity import contrast_coupling
from bidsapp.connectivity.coupling.neuronal import STEP, deconvolve
from bidsapp.connectivity.coupling.windows import Windows
from bidsapp.signals import Contrast, Events, build_design

SHORT = Case(BLOCKS, seconds=300.0)


def analyse(case, n_runs, seed=0):
    runs = case.draw(n_runs, np.random.default_rng(seed))
    tests = [
        contrast_coupling(
            run, case.design, sample_mask=np.isfinite(run[:, 0]), confounds=case.drifts
        )
        for run in runs
    ]
    return runs, tests


def gather(tests, name):
    return np.array([getattr(test, name) for test in tests])


def test_deconvolution_is_the_posterior_mean_of_a_dense_gaussian_model():
    rng, cells = np.random.default_rng(0), STEP * np.arange(70)
    lags = 2.0 * np.arange(30)[:, None] + 10 - cells
    blur = np.where(lags > 0, lags**5 * np.exp(-lags.clip(0)), 0)
    basis = np.full((30, 1), 30**-0.5)
    y = blur @ rng.standard_normal((70, 1)) + 20 * rng.standard_normal((30, 1))
    found = deconvolve(y - y.mean(), blur, basis)

    b = blur @ np.exp(-np.abs(cells[:, None] - cells) / 0.7)
    b *= np.sqrt(30 / np.sum(b**2))
    b -= b.mean(axis=0)
    mean = b.T @ np.linalg.solve(b @ b.T + found.noise_ratio * np.eye(30), y - y.mean())
    np.testing.assert_allclose(found.series, mean / np.linalg.norm(mean), atol=2e-3)


def test_the_variance_of_a_window_is_that_of_many_draws():
    rng = np.random.default_rng(1)
    blur = SHORT.design.blur(np.arange(-10, 299, STEP))
    white = blur @ rng.standard_normal((blur.shape[1], 200))
    y = white / white.std() + 0.5 * rng.standard_normal(white.shape)
    neuronal = deconvolve(y - y.mean(axis=0), blur, np.full((150, 1), 150**-0.5))
    first = np.arange(blur.shape[1]) % 40 < 20
    windows = Windows.of(neuronal, np.column_stack([first, ~first]).astype(float))
    differences = (windows.estimate(0) - windows.estimate(1))[np.triu_indices(200, 1)]
    [variance], _ = windows.find_variance(np.array([[1.0, -1.0]]))
    assert differences.var() == pytest.approx(variance, rel=0.15)


@pytest.mark.parametrize(
    "case",
    [
        replace(SHORT, evoked=8, mistimed=True),
        replace(SHORT, strength=2, censored=0.25),
        Case(RAPID, evoked=8, mistimed=True, seconds=300.0),
    ],
    ids=["mistimed blocks", "censored", "mistimed events"],
)
def test_steady_coupling_is_seldom_called_changing(case):
    _, tests = analyse(replace(case, copies=4), 10)
    p = gather(tests, "p")[:, *np.triu_indices(24, 1)]
    assert 0.025 < np.mean(p < 0.05) < 0.07
    assert sum(np.any(test.locked.p_fwe < 0.05) for test in tests) <= 2


def test_it_finds_a_change_as_well_as_correlations_do_and_shows_when():
    case = Case(BLOCKS, change=0.8, copies=8)
    runs, tests = analyse(case, 10)
    ours = case.pick(gather(tests, "effect")).ravel()
    rivals = [case.pick(each).ravel() for each in Peers(case).correlation_difference(runs)]
    assert ours.mean() / ours.std() > max(each.mean() / each.std() for each in rivals)
    assert ours.std() == pytest.approx(case.pick(gather(tests, "se")).mean(), rel=0.25)

    time = tests[0].locked.time
    course = case.pick(np.array([test.locked.mean for test in tests])).mean(axis=(0, 2))
    during, outside = course[(time >= 4) & (time <= 16)], course[(time <= -4) | (time >= 24)]
    assert during.min() > outside.max() + 0.2


def test_scale_order_and_censored_values_change_nothing():
    [run], [plain] = analyse(replace(SHORT, censored=0.1), 1)
    kept = np.isfinite(run[:, 0])
    other = np.where(kept[:, None], run * np.arange(1, 7) + 500, 1e6)[:, ::-1]
    found = contrast_coupling(other, SHORT.design, sample_mask=kept, confounds=SHORT.drifts)
    np.testing.assert_allclose(found.effect[::-1, ::-1], plain.effect, atol=1e-6)
    np.testing.assert_allclose(plain.effect, plain.effect.T, atol=1e-9)


def test_one_brief_event_gives_a_reason_and_no_number():
    events = Events(np.array([100.0]), np.array([1.0]), ("a",))
    design = build_design(events, Contrast("task"), SHORT.times, t_r=2.0)
    found = contrast_coupling(np.random.default_rng(0).standard_normal((150, 3)), design)
    assert found.reason
    assert np.isnan(found.effect).all()
    assert np.isnan(found.locked.mean).all()
