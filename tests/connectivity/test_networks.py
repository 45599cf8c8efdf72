import numpy as np
import pytest

from benchmarks.simulations.networks import simulate_network, stationary_network, tracking_case


def innovations(network):
    predicted = np.einsum("tij,tj->ti", network.coefficients[1:], network.series[:-1])
    return network.series[1:] - predicted


def test_the_series_obey_their_coefficients():
    coefficients = tracking_case("block").coefficients
    network = simulate_network(coefficients, noise_sd=np.array([1.0, 0.0, 2.0, 1.0]))
    np.testing.assert_allclose(innovations(network).std(axis=0), [1, 0, 2, 1], rtol=0.1, atol=1e-12)
    assert innovations(network.z_scored())[:, 1].std() < 0.1


def test_the_switch_is_10_db_above_its_noise():
    network = tracking_case("switch")
    ratio = network.series[:, 0].var() / innovations(network)[:, 1].var()
    assert 10 * np.log10(ratio) == pytest.approx(10, abs=1.5)
    assert network.coefficients[[124, 125], 1, 0].tolist() == [1, -1]


def test_measurement_noise_has_the_level_asked_for():
    clean, noisy = (stationary_network(n_volumes=5000, snr_db=db).series for db in (np.inf, 6))
    ratio = clean.var(axis=0) / (noisy - clean).var(axis=0)
    np.testing.assert_allclose(10 * np.log10(ratio), 6, atol=0.3)


def test_an_unknown_case_is_refused():
    with pytest.raises(ValueError, match="name must be one of"):
        tracking_case("ramp")
