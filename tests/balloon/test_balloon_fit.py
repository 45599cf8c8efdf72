from dataclasses import replace

import numpy as np
import pytest
from scipy.special import logsumexp
from scipy.stats import norm

from bidsapp.balloon import (
    BalloonModel,
    Connection,
    Input,
    Modulator,
    PublishedSchedule,
    fit_balloon,
    random_connections,
)
from bidsapp.balloon.apis import em
from bidsapp.simulate.balloon import CHAIN, TRIANGLE, simulate_balloon, simulate_trial
from tests.balloon import oracles
from tests.balloon.cases import BLOCKS, KNOWN, PAIR, cosines, fit_trial, pair_run

FORWARD = BalloonModel(
    connections=[Connection(source="1", target="2")],
    inputs=[Input(condition="go", target="1")],
    haemodynamics="canonical",
)


def row(fit, kind, **names):
    (found,) = (e for e in fit.estimates if e.kind == kind and names.items() <= vars(e).items())
    return found


@pytest.mark.parametrize(("truth", "limit"), [(CHAIN, 0.06), (TRIANGLE, 0.10)])
def test_the_papers_networks_are_recovered(truth, limit):
    fits = [fit_trial(simulate_trial(truth, seed=seed).series) for seed in range(5)]
    found, truth = np.array([fit.connections for fit in fits]), np.array(truth)
    assert np.median(np.abs(found - truth).max(axis=(1, 2))) <= limit
    assert np.mean(np.all((found == 0) == (truth == 0), axis=(1, 2))) >= 0.8
    assert all(fit.converged and fit.effective_sample_size > 0.9 for fit in fits)
    errors = np.array([(fit.connections - truth) / fit.connections_se for fit in fits])
    assert 0.5 < np.sqrt(np.mean(errors[:, truth > 0] ** 2)) < 1.5


def test_every_start_gives_the_same_answer_even_one_near_a_false_mode():
    series = simulate_trial(seed=5).series
    expected = fit_trial(series).connections
    inhibitory = [[-1, -0.45, 0.35], [-0.49, -1, 0], [0, -0.45, -1]]
    for start in (inhibitory, random_connections(3, seed=1), random_connections(3, seed=2)):
        found = fit_trial(series, initial_connections=start, seed=3).connections
        np.testing.assert_allclose(found, expected, atol=0.005)


def test_random_starts_are_stable_and_half_full():
    starts = np.array([random_connections(8, seed=seed) for seed in range(50)])
    assert np.linalg.eigvals(starts).real.max() < 0
    others = starts[:, ~np.eye(8, dtype=bool)]
    assert np.abs(others).max() <= 0.5
    assert np.mean(others != 0) == pytest.approx(0.5, abs=0.04)


def test_evidence_estimate_and_error_match_quadrature_over_one_strength():
    series = simulate_trial([[-1]], neuronal_noise=0.0).series
    model = replace(
        KNOWN,
        inputs=[Input(condition="stimulus", target="1")],
        neuronal_noise=1e-4,
        haemodynamics="canonical",
    )
    fit, grid = fit_trial(series, model), np.linspace(2.0, 3.0, 101)
    bold = oracles.solve(
        0.4 * np.arange(41), lambda t: -np.eye(101), lambda t: grid * (3.2 <= t < 4.7)
    )
    heights = norm.logpdf(series, bold, 0.002).sum(axis=0) + norm.logpdf(grid, 0, 2)
    weights = np.exp(heights - logsumexp(heights))
    mean = weights @ grid
    assert fit.log_evidence == pytest.approx(logsumexp(heights) + np.log(0.01), abs=0.1)
    assert row(fit, "input").estimate == pytest.approx(mean, abs=0.01)
    assert row(fit, "input").se == pytest.approx(np.sqrt(weights @ (grid - mean) ** 2), rel=0.05)


@pytest.mark.parametrize("seed", [3, 4])
def test_the_published_schedule_climbs_from_an_excitatory_start_to_the_truths_misfit(seed):
    """One trial leaves 1 → 3 and 2 → 3 on a ridge, so strengths are not compared.

    An inhibitory start can end in a false mode, which the schedule then reports.
    """
    series = simulate_trial(seed=seed).series

    def misfit(connections):
        drive = np.array([2.5, 0, 0])
        bold = oracles.solve(
            0.4 * np.arange(41), lambda t: connections, lambda t: drive * (3.2 <= t < 4.7)
        )
        return -norm.logpdf(series, bold, 0.002).sum()

    start = np.abs(random_connections(3, seed=seed)) - 2 * np.eye(3)
    schedule = PublishedSchedule(n_particles=1024, n_iterations=250, step=0.1, l1_penalty=10)
    fit = fit_trial(series, schedule=schedule, initial_connections=start, seed=seed)
    assert fit.history[0].effective_sample_size < 0.2
    assert fit.effective_sample_size > 0.5
    assert misfit(fit.connections) < misfit(CHAIN) + 5 < misfit(start) - 100
    strongest = np.argsort(np.abs(fit.connections + np.eye(3)), axis=None)[-2:]
    assert set(strongest) == set(np.flatnonzero(np.array(CHAIN) > 0))


def test_validation_chooses_a_moderate_penalty_in_most_trials():
    schedule = PublishedSchedule(n_particles=512, n_iterations=2, step=0.1)
    fits = [fit_trial(simulate_trial(seed=seed).series, schedule=schedule) for seed in range(3)]
    assert 2 <= np.median([fit.l1_penalty for fit in fits]) <= 50


def test_a_strong_penalty_shrinks_and_a_short_schedule_says_that_it_did_not_converge():
    series = simulate_trial(seed=1).series
    schedule = PublishedSchedule(n_particles=512, n_iterations=120, step=0.1, l1_penalty=300)
    fit = fit_trial(series, schedule=schedule, initial_connections=CHAIN)
    assert np.abs(fit.connections).sum() < np.abs(CHAIN).sum() - 0.15
    assert np.all(np.abs(fit.connections[np.triu_indices(3, 1)]) < 0.005)
    fit = fit_trial(series, schedule=replace(schedule, n_iterations=3))
    assert not fit.converged
    assert "did not converge" in fit.warnings[0]


def test_a_schedule_that_stands_still_far_from_the_mode_has_not_converged():
    schedule = PublishedSchedule(n_particles=512, n_iterations=4, step=0.1, learning_rate=1e-9)
    model = replace(KNOWN, neuronal_noise=1e-5)
    fit = fit_trial(
        simulate_trial().series, model, schedule=schedule, initial_connections=-np.eye(3)
    )
    assert not fit.converged
    assert "below the best mode" in fit.warnings[0]


def test_collapsed_weights_are_reported(monkeypatch):
    monkeypatch.setattr(
        em, "kalman_guide", lambda target, real=em.kalman_guide: blind(real(target))
    )

    def blind(guide):
        return guide._replace(gain=0 * guide.gain)

    fit = fit_balloon(pair_run(neuronal_noise=0.1).series, FORWARD, t_r=2.0, events=BLOCKS)
    assert not fit.converged
    assert fit.effective_sample_size < 0.05
    assert "effective sample size fell" in fit.warnings[0]


def test_the_result_does_not_depend_on_the_threads():
    series = pair_run(150, neuronal_noise=0.17).series
    options = {"t_r": 2.0, "events": BLOCKS, "confounds": cosines(150, 20)}
    one, three = (fit_balloon(series, FORWARD, n_threads=n, **options) for n in (1, 3))
    assert one.transport_stages > 0
    assert one.log_evidence == three.log_evidence
    np.testing.assert_array_equal(one.connections, three.connections)
    np.testing.assert_array_equal(one.neuronal, three.neuronal)


@pytest.mark.parametrize("events", [BLOCKS, {}], ids=["inputs", "no inputs"])
def test_ten_minutes_with_neuronal_noise_keep_their_effective_size(events):
    run = simulate_balloon(
        CHAIN,
        t_r=0.5,
        n_volumes=1200,
        events=events,
        inputs={"go": [0.5, 0, 0]},
        neuronal_noise=0.1,
    )
    model = BalloonModel(haemodynamics="canonical")
    fit = fit_balloon(run.series[::4], model, t_r=2.0, events=events, confounds=cosines(300, 12))
    assert fit.converged
    assert min(each.effective_sample_size for each in fit.history) > 0.05
    assert np.nanmax(np.abs(fit.connections - CHAIN) / fit.connections_se) < 3
    around = (run.neuronal[3:-1:4] + 2 * run.neuronal[4::4] + run.neuronal[5::4]) / 4
    assert 0.85 < np.std((fit.neuronal[1:] - around) / fit.neuronal_sd[1:]) < 1.2
    assert any("No input" in warning for warning in fit.warnings) == (not events)


def test_a_modulation_is_estimated_and_wins_on_evidence():
    events = BLOCKS | {"attend": [(56, 76), (216, 76)]}
    change = {"attend": [[0, 0], [0.3, 0]]}
    series = pair_run(160, events=events, modulations=change).series
    model = replace(FORWARD, modulators=[Modulator(condition="attend", source="1", target="2")])
    rich, plain = (fit_balloon(series, each, t_r=2.0, events=events) for each in (model, FORWARD))
    assert row(rich, "modulator").estimate == pytest.approx(0.3, abs=0.06)
    assert rich.parameters.modulations[1, 1, 0] == row(rich, "modulator").estimate
    assert rich.log_evidence > plain.log_evidence + 10


def test_a_slow_vessel_is_told_from_a_connection():
    series = pair_run(200, transit_time=[2.0, 0.7], observation_noise=0.001).series
    fit = fit_balloon(series, replace(FORWARD, haemodynamics="auto"), t_r=2.0, events=BLOCKS)
    assert fit.haemodynamics == "regional"
    assert fit.parameters.transit_time[0] > 1.5 * fit.parameters.transit_time[1]
    assert fit.connections[1, 0] == pytest.approx(0.6, abs=0.08)


def test_drift_an_offset_censored_spikes_and_a_late_start_leave_the_estimate():
    run, drifts = pair_run(130), cosines(120, 3)
    series = run.series[10:] + drifts @ [[0.02, -0.01], [0.01, 0.02], [-0.01, 0]] - 0.01
    kept = np.ones(120, bool)
    kept[[0, 30, 31, 32, 77]] = False
    series[~kept] = np.nan
    fit = fit_balloon(
        series, FORWARD, t_r=2.0, events=BLOCKS, confounds=drifts, sample_mask=kept, start_time=20
    )
    np.testing.assert_allclose(fit.connections, PAIR, atol=0.05)
    np.testing.assert_allclose(fit.predicted[kept], run.bold[10:][kept], atol=0.008)
    assert np.abs(fit.neuronal - run.neuronal[10:]).mean() < 0.04
    assert np.isnan(fit.observed[~kept]).all()
    assert fit.explained_variance > 0.9


def test_a_wrong_time_scale_is_exposed_by_the_profile():
    fit = fit_trial(
        simulate_trial(time_scale=35.0).series, replace(KNOWN, haemodynamics="canonical")
    )
    assert fit.profile.time_scales[np.argmax(fit.profile.log_likelihood)] >= 15
    assert any("prefer a neuronal time scale" in warning for warning in fit.warnings)


def test_fast_dynamics_leave_the_route_to_the_third_region_in_doubt():
    def fit(time_scale):
        series = simulate_trial(time_scale=time_scale, seed=1).series
        return fit_trial(series, replace(KNOWN, time_scale=None))

    slow, fast = fit(1.0), fit(35.0)
    assert slow.profile.time_scales[slow.profile.plausible] == pytest.approx(1, rel=0.2)
    assert not row(slow, "connection", source="2", target="3").doubt
    assert row(fast, "connection", source="2", target="3").doubt
    assert any("cannot pin down" in warning for warning in fast.warnings)


def test_a_noise_level_that_is_given_too_low_is_exposed():
    fit = fit_trial(simulate_trial().series, replace(KNOWN, observation_noise=0.001))
    assert any("standard errors are too small" in warning for warning in fit.warnings)


def test_a_model_without_a_free_number_is_scored():
    model = replace(KNOWN, connections=[], haemodynamics="canonical")
    fit = fit_trial(simulate_trial([[-1]]).series, model)
    assert {each.status for each in fit.estimates} == {"fixed"}
    assert fit.log_evidence == fit.log_likelihood
    assert fit.converged


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"series": np.zeros(50)}, "volumes, regions"),
        ({"series": np.full((50, 2), np.nan)}, "finite"),
        ({"series": np.zeros((50, 2))}, "constant"),
        ({"series": np.arange(100.0).reshape(50, 2)}, "units"),
        ({"series": 0.01 * np.random.default_rng(0).normal(size=(50, 9))}, "1 to 8 regions"),
        ({"t_r": 0}, "t_r"),
        ({"region_names": ["a"]}, "1 names for 2"),
        ({"region_names": ["a", "a"]}, "name of its own"),
        ({"sample_mask": np.arange(100) < 10}, "more kept volumes"),
        ({"sample_mask": np.arange(100)}, "boolean"),
        ({"confounds": np.zeros((99, 1))}, "confounds"),
        ({"events": {"go": [1, 2]}}, "onset, duration"),
        ({"events": {"go": [(1, -2)]}}, "durations of 0 or more"),
        ({"model": FORWARD, "events": {}}, "unknown condition 'go'"),
        ({"model": FORWARD, "region_names": ["1", "b"]}, "unknown region '2'"),
        ({"model": BalloonModel(observation_noise=0.2)}, "fraction of the signal"),
        ({"initial_connections": [[-1, 2], [2, -1]]}, "unstable"),
        ({"schedule": PublishedSchedule()}, "single trials"),
        ({"n_particles": 10}, "n_particles"),
    ],
)
def test_bad_arguments_are_refused_before_any_fitting(change, words, monkeypatch):
    monkeypatch.delattr("bidsapp.balloon.fit.choose_model")
    arguments = {"series": pair_run().series, "t_r": 2.0, "events": BLOCKS} | change
    with pytest.raises(ValueError, match=words):
        fit_balloon(**arguments)


def test_noise_that_regions_share_is_no_connection():
    rng = np.random.default_rng(0)
    options = {"t_r": 2.0, "events": BLOCKS}
    run = simulate_balloon(
        -np.eye(2), n_volumes=200, inputs={"go": [0.2, 0]}, neuronal_noise=0.05, **options
    )
    series = run.series + 0.005 * rng.standard_normal((200, 1))
    stated = {
        "connections": [Connection(source="2", target="1")],
        "inputs": [Input(condition="go", target="1")],
        "haemodynamics": "canonical",
    }
    sizes = {}
    for shared in (False, True):
        fit = fit_balloon(series, BalloonModel(shared_noise=shared, **stated), **options)
        sizes[shared] = abs(fit.connections[0, 1] / fit.connections_se[0, 1])
    assert sizes[True] < 2 < sizes[False]
