import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from benchmarks.simulations.networks import tracking_case
from bidsapp.connectivity import fit_connectivity
from bidsapp.connectivity.estimators.bootstrap import systematic_parents
from tests.connectivity.oracles import bootstrap_limit, numpy_bootstrap


def rms(difference):
    return np.sqrt(np.mean(difference**2))


@pytest.mark.parametrize("case", ["switch", "block"])
def test_published_sizes_reach_the_kalman_limit(case):
    series = tracking_case(case, n_volumes=300).series
    fit = fit_connectivity(series, estimator="bootstrap")
    mean, sd = bootstrap_limit(series)
    assert (fit.diagnostics["Particles"], fit.diagnostics["Repetitions"]) == (2000, 100)
    assert rms(fit.mean - mean) < 0.01
    assert rms(fit.sd[1:] - sd[1:]) < 0.01


def test_censored_volumes_are_predicted_as_in_the_limit():
    series = tracking_case("sine", n_volumes=120).series
    kept = np.ones(120, bool)
    kept[[0, 1, 30, 32, *range(60, 70), 119]] = False
    fit = fit_connectivity(series, estimator="bootstrap", sample_mask=kept, n_repetitions=30)
    mean, sd = bootstrap_limit(series, kept)
    assert rms(fit.mean - mean) < 0.01
    assert rms(fit.sd[3:] - sd[3:]) < 0.01


def test_the_numpy_filter_of_the_speed_benchmark_has_the_same_limit():
    series = tracking_case("sine", n_volumes=60).series
    assert rms(numpy_bootstrap(series, 2000, 5, seed=0) - bootstrap_limit(series)[0]) < 0.02


@given(
    st.lists(st.sampled_from([0.0, 2.0**-20, 0.25, 1.0, 7.0]), min_size=2, max_size=40).filter(any),
    st.floats(0.001, 0.999),
)
def test_resampling_gives_each_particle_its_share_rounded_up_or_down(weights, offset):
    weights = np.float32(weights)
    parents = np.zeros(len(weights) + 1, np.uint32)
    total = float(weights.sum(dtype=float))
    systematic_parents(weights, total, offset, parents)
    offspring = np.bincount(parents[:-1], minlength=len(weights))
    assert (abs(offspring - len(weights) * weights / total) < 1).all()


def test_collapsed_weights_are_flagged():
    series = np.random.default_rng(0).standard_normal((60, 2))
    series[1:, 1] = series[:-1, 0]
    fit = fit_connectivity(series, estimator="bootstrap", n_repetitions=1)
    assert any("collapsed" in warning for warning in fit.warnings)
