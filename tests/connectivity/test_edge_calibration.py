"""Error rates and power of the calibrated test; the benchmark has more cases and more runs."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from benchmarks.simulations.task_runs import SOURCE, TARGET, Scenario
from benchmarks.simulations.tasks import block_events, impulse_events, simulate_task
from bidsapp.connectivity.contrasts import contrast_edges
from bidsapp.signals import Contrast, build_design
from bidsapp.signals.cleaning import cosine_drifts

TASK = Contrast("task")
BLOCKS = Scenario(block_events(600, on=50, off=50), n_regions=8)
EVENTS = Scenario(impulse_events(600, interval=10, rng=np.random.default_rng(0)), n_regions=8)
TWO = Scenario(block_events(600, on=30, off=20, conditions=("a", "b")))


def simulate(scenario, n_runs, contrast=TASK):
    """Return p, effect in true units, and effect over se, each (runs, target, source)."""
    design = build_design(scenario.events, contrast, scenario.times, t_r=scenario.t_r)
    found = []
    for run in scenario.draw(n_runs, np.random.default_rng(0)):
        result = contrast_edges(
            run.series,
            design,
            lag=scenario.lag,
            sample_mask=run.sample_mask,
            confounds=run.nuisance,
        )
        found.append([result.p, result.effect / run.scale, result.effect / result.se])
    return np.swapaxes(found, 0, 1)


def assert_calibrated(p):
    p = p[np.isfinite(p)]
    assert 0.025 < np.mean(p < 0.05) <= 0.07
    assert np.mean(p < 0.01) < 0.02


@pytest.mark.parametrize("lag", [0, 1])
@pytest.mark.parametrize(
    "scenario",
    [
        replace(BLOCKS, evoked=5, odd_responses=True),
        replace(BLOCKS, second_lag=0.4),
        replace(BLOCKS, task_noise=2, shared_noise=0.4),
        replace(BLOCKS, censored=0.25, n_confounds=30),
        replace(EVENTS, evoked=5, low_pass=0.1),
        Scenario(block_events(120, on=20, off=20), 60, n_regions=8, evoked=3),
    ],
    ids=["evoked", "ar2", "unequal", "censored", "events", "short"],
)
def test_false_positives(scenario, lag):
    assert_calibrated(simulate(replace(scenario, lag=lag), 40)[0])


@pytest.mark.parametrize("lag", [0, 1])
def test_false_positives_with_more_regions_than_volumes(lag):
    scenario = Scenario(block_events(200, on=20, off=20), 100, n_regions=120, lag=lag, evoked=3)
    assert_calibrated(simulate(scenario, 1)[0])


@pytest.mark.parametrize(("n_regions", "n_runs"), [(6, 50), (50, 6), (150, 2)])
def test_unequal_noise_does_not_pass_for_a_change_of_self_edges(n_regions, n_runs):
    scenario = replace(BLOCKS, n_regions=n_regions, task_noise=2, second_lag=0.35)
    z = simulate(scenario, n_runs)[2].diagonal(axis1=1, axis2=2)
    assert abs(z.mean()) < 0.3  # least squares alone gives about -1


def test_a_change_leaves_no_trace_in_the_reverse_edge():
    times, rng = BLOCKS.times, np.random.default_rng(0)
    design = build_design(BLOCKS.events, TASK, times, t_r=2.0)
    drifts = cosine_drifts(len(times), t_r=2.0, high_pass=0.01)
    change = np.kron(np.eye(15), [[0, 0], [0.5, 0]])
    runs = (simulate_task(0.4 * np.eye(30), change, design.modulator, rng) for _ in range(30))
    effect = np.mean([contrast_edges(run, design, confounds=drifts).effect for run in runs], axis=0)
    assert effect[change > 0].mean() == pytest.approx(0.5, abs=0.04)
    assert abs(effect.T[change > 0].mean()) < 0.025  # least squares alone gives -0.06


def test_self_edges_of_smooth_series_in_a_fast_design():
    p = simulate(replace(EVENTS, n_regions=30, second_lag=-0.6), 20)[0]
    assert np.mean(p.diagonal(axis1=1, axis2=2) < 0.05) < 0.08


def test_power_and_size_of_the_effect():
    scenario = replace(BLOCKS, n_regions=4, changes={"task": 0.35}, evoked=3)
    p, effect, _ = simulate(scenario, 200)
    assert np.mean(p[:, TARGET, SOURCE] < 0.05) >= 0.7
    expected = np.zeros((4, 4))
    expected[TARGET, SOURCE] = 0.35
    np.testing.assert_allclose(effect.mean(axis=0), expected, atol=0.04)


@pytest.mark.parametrize(
    ("contrast", "expected"),
    [
        (Contrast("a", ("a",)), 0.0),
        (Contrast("b", ("b",)), 0.6),
        (Contrast("ab", ("a",), ("b",)), -0.6),
    ],
)
def test_each_contrast_sees_only_its_own_conditions(contrast, expected):
    effect = simulate(replace(TWO, changes={"b": 0.6}, evoked=3), 30, contrast)[1]
    assert effect[:, TARGET, SOURCE].mean() == pytest.approx(expected, abs=0.1)


def test_real_series_with_invented_designs(real_data):
    rng, found = np.random.default_rng(0), []
    for path in sorted(real_data.glob("semantic/*/func/*timeseries.tsv")) * 2:
        series = pd.read_csv(path, sep="\t").to_numpy()
        times, length = 3.6 * np.arange(len(series)), rng.uniform(15, 60)
        events = block_events(times[-1], on=length, off=length, start=-rng.uniform(0, 2 * length))
        drifts = cosine_drifts(len(times), t_r=3.6, high_pass=0.01)
        design = build_design(events, TASK, times, t_r=3.6)
        found.append(contrast_edges(series, design, confounds=drifts).p)
    assert_calibrated(np.array(found))
