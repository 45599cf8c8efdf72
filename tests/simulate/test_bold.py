import numpy as np
import pytest

from bidsapp.core.errors import UnusableValueError
from bidsapp.signals import Events
from bidsapp.simulate.bold import Evoked, Noise, follow_events, imply_correlation, simulate_bold

TIMES = 2.0 * np.arange(200)
CHAIN = np.diag([0.4, 0.4], k=-1)
QUIET = Noise(0, 0, 0)


def correlate(runs):
    return np.corrcoef(runs.reshape(-1, runs.shape[-1]).T)


def test_correlations_follow_the_coupling_in_force():
    change, rng = np.diag([0.0, 0.6], k=-1), np.random.default_rng(0)
    options = {"noise": QUIET, "peaks": np.full(3, 5.0), "n_runs": 60}
    runs = simulate_bold(CHAIN, TIMES, rng, changes=[(change, lambda t: t > 200)], **options)
    np.testing.assert_allclose(correlate(runs[:, :100]), imply_correlation(CHAIN), atol=0.05)
    after = imply_correlation(CHAIN + change)
    np.testing.assert_allclose(correlate(runs[:, 110:]), after, atol=0.05)


def test_a_chain_has_no_partial_correlation_between_its_ends():
    partial = imply_correlation(CHAIN, partial=True)
    assert partial[2, 0] == 0
    assert partial[2, 1] == pytest.approx(0.4 / np.sqrt(1.16))


def test_responses_peak_when_asked_and_have_their_size():
    times, rng = 0.5 * np.arange(200), np.random.default_rng(0)
    flash = Evoked(follow_events(Events(np.array([20.0]), np.array([0.2]), ("flash",))), 1000.0)
    [run] = simulate_bold(CHAIN, times, rng, evoked=[flash], peaks=np.array([4.0, 5.5, 7.0]))
    np.testing.assert_allclose(times[run.argmax(axis=0)], [24, 25.5, 27], atol=0.5)
    np.testing.assert_allclose(np.ptp(run, axis=0), 1000, rtol=0.01)


def test_an_unstable_network_is_refused():
    with pytest.raises(UnusableValueError, match="unstable"):
        simulate_bold(np.array([[0, 1.5], [1.5, 0]]), TIMES, np.random.default_rng(0))
