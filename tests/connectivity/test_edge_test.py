"""The calibrated test against statsmodels, and what it does with awkward input."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
import statsmodels.api as sm
from scipy import stats

from benchmarks.simulations.tasks import block_events, simulate_task
from bidsapp.connectivity.contrasts import contrast_edges, models
from bidsapp.connectivity.contrasts.standard_errors import Estimator, Projection
from bidsapp.signals import Contrast, build_design

N = 300


@pytest.fixture
def _least_squares(monkeypatch):
    """Leave out the correction of the bias, which test_edge_calibration.py checks."""
    monkeypatch.setattr(models, "remove_bias", lambda fit, *_, **__: fit)


def blocks(n_volumes=N):
    times = 2.0 * np.arange(n_volumes)
    return build_design(block_events(times[-1], on=20, off=20), Contrast("task"), times, t_r=2.0)


def plain(n_volumes=N):
    """Return a design with sharp blocks and no response shapes, so that its model is known."""
    design, nothing = blocks(n_volumes), np.zeros((n_volumes, 0))
    return replace(design, modulator=design.on.astype(float), evoked=nothing, evoked_extra=nothing)


def network(n_regions, state, change=0.0, **options):
    edge = np.zeros((n_regions, n_regions))
    edge[1, 0] = change
    return simulate_task(0.4 * np.eye(n_regions), edge, state, np.random.default_rng(0), **options)


def lagged_model(series, on, kept):
    """Return targets, sources, state and fixed regressors of the pairs of kept volumes."""
    fixed = np.column_stack([np.ones(len(on)), on])
    noise = series - fixed @ np.linalg.lstsq(fixed[kept], series[kept])[0]
    rows = 1 + np.flatnonzero(kept[1:] & kept[:-1])
    return noise[rows], noise[rows - 1], on[rows, None], np.c_[fixed[rows], on[rows - 1]]


@pytest.mark.usefixtures("_least_squares")
@pytest.mark.parametrize("censored", [False, True])
def test_the_joint_model_matches_statsmodels(censored):
    design, kept = plain(), (np.arange(N) % 13 != 5) | (not censored)
    on = design.modulator
    series = network(4, on, 0.4, noise_sd=1 + on[:, None])
    targets, sources, state, fixed = lagged_model(series, on, kept)
    regressors = np.hstack([state * sources, sources, fixed])
    fits = [sm.OLS(target, regressors).fit(cov_type="HC3") for target in targets.T]

    result = contrast_edges(np.where(kept[:, None], series, np.nan), design, sample_mask=kept)
    effect, se = np.array([[fit.params[:4], fit.bse[:4]] for fit in fits]).swapaxes(0, 1)
    assert (result.method, result.residual_df) == ("joint", fits[0].df_resid)
    np.testing.assert_allclose(result.effect, effect, atol=1e-9)
    np.testing.assert_allclose(result.se, se, rtol=0.2)
    assert np.mean(result.se / se) == pytest.approx(1, abs=0.05)
    np.testing.assert_allclose(result.p, 2 * stats.t.sf(abs(result.effect / result.se), result.df))
    np.testing.assert_allclose(result.q.ravel(), stats.false_discovery_control(result.p.ravel()))


def test_errors_follow_hc3_where_plain_ones_are_wrong():
    design = plain()
    noise_sd = np.where(np.arange(N) // 20 % 5 == 2, 4.0, 1.0)[:, None]
    series = network(6, design.modulator, noise_sd=noise_sd)
    targets, sources, state, fixed = lagged_model(series, design.modulator, np.ones(N, bool))
    fits = [sm.OLS(y, np.hstack([state * sources, sources, fixed])).fit() for y in targets.T]
    se = contrast_edges(series, design).se
    assert np.mean(se / [fit.HC3_se[:6] for fit in fits]) == pytest.approx(1, abs=0.15)
    assert np.mean(se / [fit.bse[:6] for fit in fits]) > 1.4


@pytest.mark.usefixtures("_least_squares")
@pytest.mark.parametrize(("n_regions", "method"), [(45, "edgewise"), (160, "pairwise")])
def test_the_smaller_models_match_statsmodels(n_regions, method):
    design = plain()
    series = network(n_regions, design.modulator, 0.6, shared_noise=0.2)
    targets, sources, state, fixed = lagged_model(series, design.modulator, np.ones(N, bool))
    result = contrast_edges(series, design)
    assert result.method == method
    assert bool(result.warnings) == (method == "pairwise")
    for target, source in [(1, 0), (0, 1), (7, 30)]:
        if method == "edgewise":
            given = np.hstack([np.delete(sources, source, axis=1), fixed])
        else:
            given = np.hstack([sources[:, [target]], state * sources[:, [target]], fixed])
        own = sm.OLS(sources[:, source], given).fit().resid[:, None]
        fit = sm.OLS(targets[:, target], np.hstack([state * own, own, given])).fit(cov_type="HC2")
        assert result.effect[target, source] == pytest.approx(fit.params[0], abs=1e-9)
        assert result.se[target, source] == pytest.approx(fit.bse[0], rel=0.15)


@pytest.mark.parametrize("n_regions", [3, 45])
def test_same_volume_effect_is_the_change_of_the_partial_correlation(n_regions):
    design = plain(1500)
    series = network(n_regions, design.modulator, 0.4, lag=0)

    def partial_correlation(side):
        precision = np.linalg.inv(np.cov(series[side].T))
        return -precision[1, 0] / np.sqrt(precision[0, 0] * precision[1, 1])

    result = contrast_edges(series, design, lag=0)
    expected = partial_correlation(design.on) - partial_correlation(design.off)
    assert result.effect[1, 0] == pytest.approx(expected, abs=0.04)
    assert result.q[1, 0] < 0.001
    for matrix in (result.effect, result.se, result.p, result.q):
        np.testing.assert_allclose(matrix, matrix.T)
        assert np.isnan(matrix.diagonal()).all()


@pytest.mark.parametrize("change", [-0.9, 0.9])
def test_the_row_is_the_target_and_the_sign_is_on_minus_off(change):
    design = blocks()
    result = contrast_edges(network(2, design.modulator, change), design)
    assert result.effect[1, 0] == pytest.approx(change, abs=0.3)
    np.testing.assert_array_equal(result.q < 0.001, [[False, False], [True, False]])


@pytest.mark.parametrize("lag", [0, 1])
def test_units_nuisance_and_expected_responses_change_no_p(lag):
    design, rng = blocks(), np.random.default_rng(1)
    series, nuisance = network(3, design.modulator), rng.standard_normal((N, 5))
    spoiled = series * [1, 1e3, 1e-3] + 50 + 20 * nuisance @ rng.standard_normal((5, 3))
    spoiled += design.evoked[:, :1] * [30, -5, 1]
    first, second = (
        contrast_edges(values, design, lag=lag, confounds=nuisance) for values in (series, spoiled)
    )
    np.testing.assert_allclose(first.p, second.p, atol=1e-4)


@pytest.mark.parametrize("lag", [0, 1])
@pytest.mark.parametrize("cause", ["constant", "not finite", "repeat", "no noise"])
def test_an_unusable_region_keeps_its_place(cause, lag):
    design = blocks()
    series = network(3, design.modulator)
    filler = {"constant": 2, "not finite": np.nan, "repeat": -series[:, 0]}
    spoiled = np.insert(series, 1, filler.get(cause, design.modulator), axis=1)
    result = contrast_edges(spoiled, design, lag=lag)
    assert np.isnan([result.p[1], result.p[:, 1]]).all()
    rest = result.p[np.ix_([0, 2, 3], [0, 2, 3])]
    np.testing.assert_allclose(rest, contrast_edges(series, design, lag=lag).p, atol=1e-5)
    assert cause in result.warnings[0]


def test_dependent_regions_are_tested_in_pairs():
    design = blocks()
    series = network(4, design.modulator)
    result = contrast_edges(series - series.mean(axis=1, keepdims=True), design)
    assert result.method == "pairwise"
    assert np.isfinite(result.p).all()
    assert "linear combinations" in result.warnings[0]


def test_a_single_short_block_is_tested_with_a_warning():
    times = 2.0 * np.arange(N)
    design = build_design(block_events(400, on=16, off=300), Contrast("task"), times, t_r=2.0)
    result = contrast_edges(network(3, design.modulator), design)
    assert np.isfinite(result.p).all()
    assert "few volumes" in result.warnings[0]


@pytest.mark.parametrize(
    ("design", "options", "reason"),
    [
        (replace(blocks(), reason="No event."), {}, "No event."),
        (blocks(), {"sample_mask": ~blocks().on}, "Censoring leaves 0 ON"),
        (blocks(), {"sample_mask": np.arange(N) % 2 == 0}, "Censoring leaves 0 ON"),
        (blocks(), {"confounds": np.eye(N)[:, :280]}, "degrees of freedom"),
        (replace(blocks(), other_modulators=blocks().modulator[:, None]), {}, "cannot be told"),
    ],
)
def test_what_cannot_be_tested_is_nan_with_the_reason(design, options, reason):
    result = contrast_edges(network(3, design.modulator), design, **options)
    assert reason in result.reason
    assert np.isnan([result.effect, result.se, result.p, result.q]).all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"lag": 2}, "lag must be"),
        ({"confounds": np.ones((10, 1))}, "one row per volume"),
        ({"confounds": np.full((N, 1), np.nan)}, "finite"),
        ({"sample_mask": np.arange(N)}, "one boolean"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(ValueError, match=message):
        contrast_edges(network(3, np.zeros(N)), blocks(), **options)


@pytest.mark.parametrize(("lag", "errors"), [(0, "HC3"), (1, "HC2")])
def test_a_spike_in_source_and_target_does_not_hide_in_its_own_fit(lag, errors, monkeypatch):
    """With one regressor the errors are known: the jackknife's at lag 0, and HC2 at lag 1."""
    monkeypatch.setattr(Estimator, "_inflation", lambda *_: np.ones(1))
    source, target = np.random.default_rng(0).normal(size=(2, N, 1))
    source[7], target[7] = 25, 25
    fit = sm.OLS(target, source).fit()
    assert fit.HC3_se > 1.5 * fit.HC2_se

    rows, unit = np.ones(N, bool), source / np.linalg.norm(source)
    data = SimpleNamespace(lag=lag)
    weights = source / np.sum(source**2)
    estimator = Estimator(data, weights, source, Projection.of(unit, rows), unit**2)
    effect, se, _ = estimator.estimate(target[:, 0], fit.resid[:, None])
    np.testing.assert_allclose([effect, se], [fit.params, getattr(fit, f"{errors}_se")])
