from itertools import product

import numpy as np
import pytest
from scipy.special import logsumexp
from scipy.stats import t as student

from benchmarks.simulations.networks import tracking_case
from bidsapp.connectivity import fit_connectivity
from bidsapp.connectivity.estimators import rbpf
from bidsapp.connectivity.estimators.edge import DRIFTS, N_DRIFTS, draw_path, log_evidences
from bidsapp.connectivity.estimators.jumps import filter_jumps
from bidsapp.connectivity.estimators.kalman import learn_variances
from bidsapp.connectivity.estimators.regression import Regression
from bidsapp.connectivity.estimators.sweep import (
    DRIFT_BETWEEN_JUMPS,
    JUMP_RATES,
    EdgePrior,
    Edges,
    sweep_edges,
)
from tests.connectivity.oracles import dense_row, mixture, path_covariance

SOURCE = np.array([2.0, -1.5, 2.5, 0.0, 1.8, -2.2, 2.0])
VALUES = np.array([1.9, -1.2, 2.0, 0.0, -1.3, 2.0, -0.6])
N = len(SOURCE)
ALL_JUMPS = [np.array([False, *later]) for later in product([False, True], repeat=N - 1)]


def exact(level, drift, jumps):
    """Return the mean, the variance and the log likelihood without its constant."""
    prior = path_covariance(N, level, drift, jumps)
    mean, variance, likelihood, _ = dense_row(SOURCE[:, None], VALUES, [prior], 1.0)
    return mean[:, 0], variance[:, 0], likelihood + N / 2 * np.log(2 * np.pi)


def log_prior(jumps, rate):
    return jumps.sum() * np.log(rate) + (N - 1 - jumps.sum()) * np.log1p(-rate)


def test_likelihoods_given_the_jumps_equal_the_dense_ones():
    jumps, levels = ALL_JUMPS[0b001010], np.array([0.1, 2.0])
    expected = [[exact(level, drift, jumps)[2] for drift in DRIFTS] for level in levels]
    np.testing.assert_allclose(log_evidences(SOURCE, VALUES, jumps, levels), expected)


@pytest.mark.parametrize("drift", [0, 4, 9])
def test_a_draw_less_its_luck_is_the_conditional_mean(drift):
    jumps, (path, luck) = ALL_JUMPS[0b000100], np.zeros((2, N))
    draw_path(SOURCE, VALUES, jumps, 0.5, drift, np.random.default_rng(0), path, luck)
    np.testing.assert_allclose(path - luck, exact(0.5, DRIFTS[drift], jumps)[0])


@pytest.mark.parametrize(("n_particles", "n_runs", "error"), [(N, 1, 1e-5), (2, 20_000, 0.02)])
def test_the_filter_is_exact_with_a_particle_a_volume_and_unbiased_with_two(
    n_particles, n_runs, error
):
    level, step, rate = model = (1.0, 0.01, 0.2)
    terms = [exact(level, (step, 1, 0), jumps)[2] + log_prior(jumps, rate) for jumps in ALL_JUMPS]
    generator, none = np.random.default_rng(0), np.zeros(0, bool)
    history = np.zeros((N, n_particles), np.float32), np.zeros((N, n_particles), np.int32)
    runs = [filter_jumps(SOURCE, VALUES, model, none, generator, *history) for _ in range(n_runs)]
    assert logsumexp(runs) - np.log(n_runs) == pytest.approx(logsumexp(terms), abs=error)


@pytest.mark.parametrize("n_particles", [2, 4])
def test_sweeps_of_one_edge_reach_the_posterior_of_full_enumeration(n_particles):
    drifts = np.arange(N_DRIFTS, 0, -1) / (N_DRIFTS * (N_DRIFTS + 1) / 2)
    prior = EdgePrior(np.array([0.2, 1.0]), np.array([[[0.8, 0.2]]]), drifts, 0.4)
    components = []
    for (scale, level), k in product(enumerate(prior.levels), range(N_DRIFTS)):
        chance = 0.6 * prior.scales[0, 0, scale] * drifts[k]
        components.append((*exact(level, DRIFTS[k], None), chance, False))
        for jumps in ALL_JUMPS if DRIFT_BETWEEN_JUMPS[k] else ():
            chance = 0.4 / 2 * DRIFT_BETWEEN_JUMPS[k] * np.exp(log_prior(jumps, JUMP_RATES)).mean()
            components.append((*exact(level, DRIFTS[k], jumps), chance, True))
    means, variances, likelihoods, chances, jumping = map(np.array, zip(*components, strict=True))
    mean, variance = mixture(likelihoods + np.log(chances), means, variances)

    one = np.zeros((1, 1), np.int64)
    paths = np.zeros((1, 1, N))
    edges = Edges(one > 0, one.copy(), one.copy(), one * 0.0, paths > 0, paths, paths.copy())
    residuals, order = VALUES[None].copy(), np.zeros((1, 2), np.int64)
    generator, chance, draws = np.random.default_rng(0), np.full((1, 1), 0.7), []
    for _ in range(30_000):
        sweep_edges(
            SOURCE[None, None], residuals, edges, prior, order, chance, n_particles, generator
        )
        path, luck = paths[0, 0], edges.luck[0, 0]
        draws.append(np.concatenate([path, path - luck, path**2, edges.jumping[0]]))
    share = np.average(jumping, weights=chances * np.exp(likelihoods))
    expected = np.concatenate([mean, mean, mean**2 + variance, [share]])
    batches = np.reshape(draws, (30, 1000, -1)).mean(axis=1)
    standard_error = batches.std(axis=0, ddof=1) / np.sqrt(30)
    assert standard_error.max() < 0.04
    assert (abs(batches.mean(axis=0) - expected) < 4 * standard_error).all()


@pytest.mark.parametrize("lag", [0, 1])
def test_without_jumps_a_collinear_network_reaches_its_gaussian_limit(monkeypatch, lag):
    generator = np.random.default_rng(0)
    series = 0.5 * generator.standard_normal((40, 3)) + generator.standard_normal((40, 1))
    regression = Regression.from_series(series, np.arange(40) != 20, lag)
    noise, drift, scale = 0.5, 8, 2

    def fixed_prior(chain):
        scales = np.tile(np.eye(len(chain.levels))[scale], (3, 3, 1))
        return EdgePrior(chain.levels, scales, np.eye(N_DRIFTS)[drift], 0.0)

    monkeypatch.setattr(rbpf._Chain, "_draw_prior", fixed_prior)
    monkeypatch.setattr(rbpf._Chain, "_draw_noise", lambda _: np.full((3, 40), noise**-0.5))
    monkeypatch.setattr(rbpf, "KEPT_SWEEPS", 1500)
    fitted = rbpf.fit_rbpf(regression, n_particles=2, n_repetitions=2, seed=0, n_threads=1)
    prior = path_covariance(40, rbpf.level_priors(3, 4)[scale], DRIFTS[drift])
    for target in range(3):
        mean, variance, *_ = dense_row(*regression.row(target), [prior] * 3, noise)
        free = np.arange(3) != (target if lag == 0 else -1)
        np.testing.assert_allclose(fitted.mean[:, target, free], mean[:, free], atol=0.04)
        np.testing.assert_allclose(fitted.sd[:, target, free], variance[:, free] ** 0.5, atol=0.04)


def test_the_noise_draws_follow_the_tempered_student_posterior():
    series = np.random.default_rng(0).standard_t(5, (60, 2))
    regression = Regression.from_series(series, np.ones(60, bool), 1)
    chain = rbpf._Chain(regression, learn_variances(regression, 1), 2, np.random.default_rng(0))
    chain.inflation = np.array([1.0, 2.0])
    draws = []
    for _ in range(4000):
        chain._draw_noise()
        draws.append(np.log(chain.noise))
    grid = np.linspace(-3, 3, 200)
    for row in range(2):
        residuals = chain.residuals[row, 1:, None, None]
        likelihood = student.logpdf(residuals, rbpf._TAILS[:, None], scale=np.exp(grid / 2))
        posterior = logsumexp(likelihood.sum(axis=0) / chain.inflation[row], axis=0)
        mean, variance = mixture(posterior, grid, 0.0)
        assert np.mean(draws, axis=0)[row] == pytest.approx(mean, abs=0.04)
        assert np.std(draws, axis=0)[row] == pytest.approx(np.sqrt(variance), rel=0.1)


def test_a_switch_is_placed_within_three_volumes():
    edge = fit_connectivity(tracking_case("switch").series).mean[:, 1, 0]
    assert edge[:122].min() > 0.8
    assert edge[128:].max() < -0.8


def test_a_spike_is_not_taken_for_a_jump():
    series = tracking_case("constant").series
    series[200, 1] += 12.0
    assert np.ptp(fit_connectivity(series).mean[:, 1], axis=0).max() < 0.15


def test_repetitions_that_disagree_are_flagged(monkeypatch):
    monkeypatch.setattr(rbpf, "KEPT_SWEEPS", 1)
    fit = fit_connectivity(tracking_case("constant").series, n_repetitions=2)
    assert any("repetitions disagree" in warning for warning in fit.warnings)
