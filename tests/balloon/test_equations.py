import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bidsapp.balloon.apis.guide import noise_free
from bidsapp.balloon.model.recording import record
from bidsapp.simulate.balloon import CHAIN, simulate_balloon, simulate_trial
from tests.balloon import oracles
from tests.balloon.cases import target_of

CONNECTIONS = np.array([[-1, 0.2, 0], [0.5, -1, -0.2], [0, 0.6, -1]])
CHANGE = np.array([[0, 0, 0], [0.4, 0, 0], [0, 0, 0]])
DRIVE = np.array([0.7, 0, 0.1])
EVENTS = {"drive": [(8.3, 20), (40, 11.1)], "modulate": [(17, 30)]}
VESSELS = {"signal_decay": np.array([1.3, 1.54, 1.9]), "transit_time": np.array([0.7, 1.02, 1.5])}


def runge_kutta(times, time_scale):
    def on(name, t):
        return any(onset <= t < onset + duration for onset, duration in EVENTS[name])

    return oracles.solve(
        times,
        lambda t: CONNECTIONS + on("modulate", t) * CHANGE,
        lambda t: on("drive", t) * DRIVE,
        time_scale=time_scale,
        **VESSELS,
    )


@pytest.mark.parametrize(
    ("t_r", "time_scale", "step", "tolerance"),
    [(2.0, 1.0, 0.02, 1e-4), (2.0, 1.0, 0.5, 0.02), (0.72, 0.5, 0.5, 0.01), (3.0, 35.0, 0.5, 0.03)],
)
def test_the_noise_free_response_solves_the_equations(t_r, time_scale, step, tolerance):
    expected = runge_kutta(np.arange(0, 70, t_r), time_scale)
    values = {
        "connections": CONNECTIONS,
        "inputs": np.column_stack([DRIVE, np.zeros(3)]),
        "modulations": np.array([0 * CHANGE, CHANGE]),
        "time_scale": time_scale,
    }
    target = target_of(expected, t_r, EVENTS, values | VESSELS, max_step=step)
    assert np.abs(noise_free(target).signal - expected).max() < tolerance * expected.max()


def test_the_simulator_solves_the_equations():
    run = simulate_balloon(
        CONNECTIONS,
        t_r=2.0,
        n_volumes=35,
        events=EVENTS,
        inputs={"drive": DRIVE},
        modulations={"modulate": CHANGE},
        neuronal_noise=0.0,
        **VESSELS,
    )
    expected = runge_kutta(np.arange(0, 70, 2.0), 1.0)
    assert np.abs(run.bold - expected).max() < 0.01 * expected.max()


def test_the_chain_responds_by_two_to_four_percent_as_in_the_paper():
    peaks = 100 * simulate_trial(CHAIN).bold.max(axis=0)
    np.testing.assert_allclose(peaks, [4.0, 2.5, 1.9], atol=0.06)


@pytest.mark.parametrize("time_scale", [1.0, 5.0])
def test_simulated_activity_has_the_same_spread_at_any_time_scale(time_scale):
    run = simulate_balloon([[-1]], t_r=2, n_volumes=1500, time_scale=time_scale, neuronal_noise=0.1)
    assert run.neuronal.std() == pytest.approx(0.1 / np.sqrt(2), rel=0.08)


@given(st.lists(st.tuples(st.integers(-40, 70), st.integers(0, 25)), min_size=1, max_size=6))
def test_the_stimulus_is_the_union_of_the_events(events):
    series = 0.01 * np.random.default_rng(0).normal(size=(30, 1))
    recording = record(series, 2.0, {"go": events}, max_step=0.5)
    middles = recording.edges[:-1] + 0.25
    expected = [any(a < t < a + (length or 1) for a, length in events) for t in middles]
    np.testing.assert_array_equal(recording.stimuli(0.0)[:, 0], expected)
    assert recording.edges[0] <= max(min(events)[0], -32)
    assert recording.edges[recording.lead * recording.substeps] == 0
