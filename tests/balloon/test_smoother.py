from dataclasses import replace

import numpy as np
import pytest

from bidsapp.balloon.apis import smoother as apis
from bidsapp.balloon.apis.em import likelihood_gradient
from bidsapp.balloon.apis.guide import kalman_guide, noise_free
from bidsapp.balloon.apis.particles import LANES
from bidsapp.balloon.apis.sampler import Block, fill_normal, posterior_target
from bidsapp.balloon.warmstart.kalman import innovations, likelihood_derivatives
from bidsapp.simulate.balloon import simulate_balloon
from tests.balloon import oracles
from tests.balloon.cases import BLOCKS, PAIR, cosines, layout_of, pair_run, target_of

LOOP = np.array([[-1, -0.3], [0.7, -1]])


def activity(target, found):
    m, substeps = target.recording.n_regions, target.recording.substeps
    mean, square, _ = found.moments.at_volumes
    centre = apis.around_volumes(found.controller.centre[:, :m], substeps)
    return centre + mean, np.sqrt(square - mean**2)


def linear_case(n_volumes, observation_noise, n_drifts, step=0.05):
    """Fluctuations so small that the model is linear, and the Kalman smoother's answer."""
    noises = {"neuronal_noise": 0.002, "observation_noise": observation_noise}
    series = simulate_balloon(LOOP, t_r=1.0, n_volumes=n_volumes, **noises).series
    kept = np.arange(n_volumes) % 11 != 5
    target = target_of(
        series,
        1.0,
        {},
        {"connections": LOOP, **noises},
        sample_mask=kept,
        confounds=cosines(n_volumes, n_drifts),
        max_step=step,
    )
    drifts = np.array(
        [np.kron(np.diag(target.recording.scale), row) for row in target.recording.nuisance]
    )
    return target, oracles.kalman_smoother(series, 1.0, LOOP, *noises.values(), kept, drifts)


def assert_smooths_like(target, found, expected):
    evidence, means, sds = expected
    assert found.log_likelihood == pytest.approx(evidence, abs=0.1)
    mean, sd = activity(target, found)
    assert np.abs(means).max() > 0.5 * sds.min()
    np.testing.assert_allclose(mean, means, atol=0.12 * sds.min())
    np.testing.assert_allclose(sd, sds, rtol=0.12)


@pytest.mark.parametrize("stages", [0, 1])
def test_on_a_linear_model_the_guided_smoother_is_the_kalman_smoother(stages):
    target, expected = linear_case(50, 3e-5, n_drifts=2)
    found = apis.sweep(target, kalman_guide(target), n_particles=2048, seed=[0], stages=stages)
    assert found.effective_share > 0.99
    assert_smooths_like(target, found, expected)


def test_on_a_linear_model_a_controller_learnt_from_nothing_reaches_the_kalman_smoother():
    target, expected = linear_case(20, 1.1e-4, n_drifts=0, step=0.1)
    controller, history = apis.idle_controller(target, noise_free(target).states[:, :2]), []
    for iteration in range(100):
        found = apis.sweep(target, controller, n_particles=2048, seed=[iteration], anneal=True)
        controller = apis.adapt(found, rate=0.1)
        history.append(found)
    assert history[0].effective_share < 0.03
    assert history[0].temperature > 1 == history[-1].temperature
    assert history[-1].effective_share > 0.1
    found = apis.sweep(target, controller, n_particles=30_000, seed=[99])
    assert_smooths_like(target, found, expected)


def test_on_a_linear_model_the_filter_has_the_exact_evidence():
    target, (evidence, _, _) = linear_case(50, 3e-5, n_drifts=2)
    found = innovations(target.parameters, target.recording, np.zeros((2, 2)))
    assert found.log_likelihood == pytest.approx(evidence, abs=0.05)


def test_on_the_nonlinear_model_the_smoother_agrees_with_plain_monte_carlo():
    noises, events = {"neuronal_noise": 0.12, "observation_noise": 0.007}, {"go": [(4, 6)]}
    run = simulate_balloon([[-1]], t_r=1, n_volumes=18, events=events, inputs={"go": 0.6}, **noises)
    evidence, means = oracles.weigh_prior_paths(
        run.series, 1.0, lambda t: 0.6 * (4 < t < 10), *noises.values(), 20_000, 10
    )
    target = target_of(run.series, 1.0, events, {"inputs": 0.6, **noises}, max_step=0.05)
    guide = apis.recentre(target, kalman_guide(target), seed=[1])
    for stages in (0, 2):
        found = apis.sweep(target, guide, n_particles=8192, seed=[0], stages=stages)
        assert found.log_likelihood == pytest.approx(evidence, abs=0.05)
        np.testing.assert_allclose(activity(target, found)[0][:, 0], means, atol=0.012)


def curved_target(n_volumes, neuronal_noise):
    noises = {"neuronal_noise": neuronal_noise, "observation_noise": 0.002}
    values = {"connections": PAIR, "inputs": np.array([[0.5], [0]]), "modulations": 0.1, **noises}
    series = pair_run(n_volumes, **noises).series
    return target_of(series, 2.0, BLOCKS, values, confounds=cosines(n_volumes, 5), max_step=0.5)


def test_recentring_and_transport_even_out_the_weights_and_leave_the_evidence():
    target = curved_target(120, 0.13)
    guide = kalman_guide(target)
    centred = apis.recentre(target, guide, seed=[1])
    plain, shifted, moved = (
        apis.sweep(target, controller, n_particles=n, seed=[0], stages=stages)
        for controller, n, stages in ((guide, 1024, 0), (centred, 30_000, 0), (centred, 1024, 1))
    )
    assert moved.cost_variance < shifted.cost_variance / 4 < 0.8 * plain.cost_variance / 4
    assert moved.log_likelihood == pytest.approx(shifted.log_likelihood, abs=0.07)


def test_the_gradient_of_a_cost_by_the_draws_matches_finite_differences():
    target = curved_target(30, 0.13)
    block, generator = Block(target, kalman_guide(target), gradients=True), np.random.default_rng(0)
    fill_normal(block.draws, generator)
    draws, slopes = block.draws.copy(), block.gradients().copy()
    for rows in (slice(0, 10), slice(10, 20), slice(20, None)):  # first state, drift, noise
        direction, costs = np.zeros_like(draws), []
        direction[rows] = generator.normal(size=draws[rows].shape)
        for sign in (1, -1):
            block.draws[:] = draws + sign * 0.05 * direction
            costs.append(block.costs())
        expected = (costs[0] - costs[1]) / 0.1
        error = np.sum(slopes * direction, axis=0) - expected
        assert error.std() < 0.03 * expected.std()


def test_the_gradient_of_the_likelihood_matches_finite_differences():
    target = curved_target(40, 0.1)
    recording, layout, guide = target.recording, layout_of(target.recording), kalman_guide(target)

    def sample(target):
        return apis.sweep(target, kalman_guide(target, guide), n_particles=8192, seed=[0])

    found = sample(target)
    gradient = likelihood_gradient(layout, target, found.controller, found.moments)
    for name, index, size in (
        ("connections", (1, 0), 0.01),
        ("connections", (0, 1), 0.01),
        ("inputs", (1, 0), 0.01),
        ("modulations", (0, 1, 0), 0.01),
        ("baseline", (1,), 2e-4),
    ):
        heights = []
        for sign in (1, -1):
            values = getattr(target.parameters, name).copy()
            values[index] += sign * size
            nudged = posterior_target(replace(target.parameters, **{name: values}), recording)
            heights.append(sample(nudged).log_likelihood)
        expected = (heights[0] - heights[1]) / (2 * size)
        assert gradient[layout.slots[name][index]] == pytest.approx(expected, rel=0.04)


def test_the_filters_cheap_derivatives_match_those_of_its_full_likelihood():
    target = curved_target(100, 0.05)
    recording, parameters, drift = target.recording, target.parameters, np.zeros((2, 5))
    nudged = [
        replace(parameters, **{name: getattr(parameters, name) * (1 + 1e-6)})
        for name in ("inputs", "time_scale", "neuronal_noise", "observation_noise", "transit_time")
    ]
    slopes, information = likelihood_derivatives(parameters, nudged, recording, drift, 1)
    centre, *heights = (
        innovations(p, recording, drift).log_likelihood for p in [parameters, *nudged]
    )
    errors = (slopes - (np.array(heights) - centre)) / np.sqrt(np.diag(information))
    assert np.abs(errors).max() < 0.05  # standard errors


def test_the_noise_is_standard_normal_independent_and_antithetic():
    draws = np.empty((4000, LANES), np.float32)
    fill_normal(draws, np.random.default_rng(0))
    first, second = np.split(draws.astype(float), 2, axis=1)
    np.testing.assert_array_equal(first, -second)
    assert [np.mean(first**power) for power in (1, 2, 4)] == pytest.approx([0, 1, 3], abs=0.06)
    assert np.abs(np.corrcoef(first.T) - np.eye(LANES // 2)).max() < 0.08
    assert abs(np.mean(first[1:] * first[:-1])) < 0.01
