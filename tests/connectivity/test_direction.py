import numpy as np
import pytest
from scipy import stats

from benchmarks.connectivity.datasets import load_netsim
from benchmarks.connectivity.direction import count_calls, form_groups
from bidsapp.connectivity.direction import orient_edges, orient_group
from bidsapp.signals import Contrast, Events, build_design
from bidsapp.simulate.bold import Evoked, follow_events, simulate_bold

TIMES = 2.0 * np.arange(300)


def bursts(n_volumes=400, seed=0, weight=0.7):
    series = np.random.default_rng(seed).exponential(size=(n_volumes, 3))
    series[:, 1] += weight * series[:, 0]
    return series


def plain_score(source, target):
    def fit(cause, effect):
        line = stats.linregress(cause, effect)
        left = effect - line.slope * cause
        return -np.tanh(1.5 * stats.zscore([cause, left], axis=1)).mean(axis=1).sum()

    return fit(source, target) - fit(target, source)


def test_the_score_and_its_error_match_the_formula_and_the_jackknife():
    series = bursts(4000)
    found, score = orient_edges(series), plain_score(*series.T[:2])
    assert found.score[1, 0] == pytest.approx(score, rel=1e-4)
    np.testing.assert_allclose(found.score, -found.score.T)
    blocks = np.arange(4000) // 200
    error = np.std([plain_score(*series[blocks != k].T[:2]) for k in range(20)]) * 19**0.5
    assert stats.t.isf(found.p[1, 0] / 2, 19) == pytest.approx(score / error, rel=0.03)


@pytest.mark.parametrize("weight", [0.7, -0.7])
def test_only_the_true_arrow_is_called_whatever_its_sign(weight):
    found = orient_edges(bursts(1000, weight=weight) * [1e-4, 1, 1e4])
    assert np.argwhere(found.called).tolist() == [[1, 0]]


def test_negatively_skewed_series_are_undetermined_not_reversed():
    runs = [orient_edges(-bursts(seed=seed)) for seed in range(6)]
    group = orient_group(runs)
    assert group.p[1, 0] < 0.01
    assert not any(one.called.any() for one in (*runs, group))


def test_a_slower_source_does_not_reverse_the_arrow():
    coupling, rng = np.array([[0, 0], [0.6, 0]]), np.random.default_rng(0)
    runs = simulate_bold(coupling, TIMES, rng, peaks=np.array([6.5, 4.5]), skewed=True, n_runs=20)
    lagged = np.mean([np.linalg.lstsq(run[:-1], run[1:])[0].T for run in runs], axis=0)
    assert lagged[0, 1] > lagged[1, 0]
    assert np.argwhere(orient_group([*map(orient_edges, runs)]).called).tolist() == [[1, 0]]


def test_a_task_gives_false_arrows_unless_its_design_is_given():
    events = Events(np.arange(10.0, 580, 60), np.full(10, 12.0), ("go",) * 10)
    evoked = [Evoked(follow_events(events), np.array([4.0, 1.5]))]
    rng, mutual = np.random.default_rng(0), 0.25 * (1 - np.eye(2))
    runs = simulate_bold(mutual, TIMES, rng, evoked=evoked, skewed=True, n_runs=60)
    design = build_design(events, Contrast("task"), TIMES, t_r=2.0)
    left_in, removed = (
        np.mean([orient_edges(run, given).called.any() for run in runs]) for given in (None, design)
    )
    assert removed <= 0.1 < left_in


def test_a_group_is_a_t_test_of_the_subjects_who_have_the_edge():
    runs = [bursts(seed=seed) for seed in range(6)]
    runs[0][:, 2] = np.nan
    subjects = [orient_edges(run, region_names="abc") for run in runs]
    assert subjects[0].warnings == ("Regions that are constant or not finite have no result: c.",)
    scores = np.array([one.score[2, :2] for one in subjects[1:]])
    np.testing.assert_allclose(orient_group(subjects).p[2, :2], stats.ttest_1samp(scores, 0).pvalue)
    with pytest.raises(ValueError, match="two or more subjects"):
        orient_group(subjects[:1])


def test_censored_volumes_and_confounds_have_no_influence():
    series, kept = bursts(), np.arange(400) % 7 > 0
    drift = np.linspace(0, 1, 400) ** 3
    damaged = np.where(kept[:, None], series + np.outer(drift, [9, 3, 1]), np.nan)
    first, second = (orient_edges(x, sample_mask=kept, confounds=drift) for x in (series, damaged))
    np.testing.assert_allclose(first.score, second.score, atol=1e-6)


def test_a_short_run_is_not_oriented():
    found = orient_edges(bursts(40))
    assert np.isnan(found.p).all()
    assert not found.called.any()
    assert "No edge is oriented" in found.warnings[0]


def test_netsim(real_data):
    right, called, absent = [], [], []
    for number in (1, 2):
        series, weights = load_netsim(number)
        runs, true = [*map(orient_edges, series)], weights[0] != 0
        right.append(np.mean([run.score[true] > 0 for run in runs]))
        share, _, false = count_calls(form_groups(runs), true)
        called.append(share)
        absent.append(false)
    assert min(right) >= 0.87
    assert min(called) >= 0.8
    assert max(absent) <= 0.05
