import numpy as np
import pytest

from benchmarks.simulations.tasks import block_events, impulse_events
from bidsapp.activity import fit_activity, measure_response
from bidsapp.signals.cleaning import cosine_drifts
from bidsapp.signals.events import Events

T_R = 1.5
TIMES = T_R * np.arange(400)
LAGS = np.arange(0, 60, 0.01)


def response_shape(peak, duration):
    bump = (LAGS / peak) ** 6 * np.exp(-6 * LAGS / peak)
    shape = np.convolve(bump, np.ones(max(1, round(100 * duration))))[: LAGS.size]
    return shape / shape.max()


def evoked(events, shape):
    return np.interp(TIMES[:, None] - events.onsets, LAGS, shape).sum(axis=1)


def on_volumes(events):
    drive = evoked(events, response_shape(5, np.median(events.durations)))
    return drive > drive.mean()


def measure(signals, events, **options):
    series = np.column_stack(signals)
    series += 0.2 * np.random.default_rng(0).standard_normal(series.shape)
    kept = np.arange(400) % 17 != 5
    series[~kept] = np.nan
    drifts = cosine_drifts(400, t_r=T_R, high_pass=0.01)
    fit = fit_activity(series, sample_mask=kept, confounds=drifts)
    on = on_volumes(events)
    return measure_response(
        series,
        fit,
        on=on,
        off=~on,
        onsets=events.onsets,
        durations=events.durations,
        t_r=T_R,
        **options,
    )


@pytest.mark.parametrize("interval", [6, 20])
def test_event_responses_are_timed_even_where_they_overlap(interval):
    events = impulse_events(600, interval=interval, rng=np.random.default_rng(1))
    shapes = [response_shape(peak, 0) for peak in (4, 7)]
    early, late = (evoked(events, shape) for shape in shapes)
    maps = measure([early, late, -early, np.nan * early], events)

    widths = [0.01 * (shape > 0.5).sum() for shape in shapes]
    np.testing.assert_allclose(maps.time_to_peak, [4, 7, 4, np.nan], atol=0.6)
    np.testing.assert_allclose(maps.duration, [*widths, widths[0], np.nan], atol=0.8)
    np.testing.assert_array_equal(np.sign(maps.amplitude), [1, 1, -1, np.nan])


@pytest.mark.parametrize("seconds", [12, 21])
def test_a_block_response_has_the_amplitude_and_length_it_was_given(seconds):
    events = block_events(600, on=seconds, off=24)
    signal = 2 * evoked(events, response_shape(5, seconds))
    maps = measure([signal], events)
    on = on_volumes(events)
    expected = (signal[on].mean() - signal[~on].mean()) / np.hypot(signal.std(), 0.2)
    assert maps.amplitude[0] == pytest.approx(expected, rel=0.15)
    assert maps.duration[0] == pytest.approx(seconds, abs=1)


def test_the_trials_of_a_block_count_as_one_event():
    blocks = block_events(580, on=18, off=24)
    onsets = (blocks.onsets[:, None] + 2 * np.arange(9)).ravel()
    trials = Events(onsets, np.full(onsets.size, 0.5), ("task",) * onsets.size)
    maps = measure([evoked(blocks, response_shape(5, 18))], trials)
    assert maps.duration[0] == pytest.approx(18, abs=1)


def test_the_response_to_other_events_is_set_aside():
    rng = np.random.default_rng(2)
    cues = impulse_events(580, interval=30, rng=rng)
    onsets = cues.onsets + rng.uniform(3, 12, cues.onsets.size)
    targets = Events(onsets, cues.durations, cues.conditions)
    signal = evoked(cues, response_shape(5, 0)) + 3 * evoked(targets, response_shape(5, 0))
    assert measure([signal], cues).time_to_peak[0] > 9
    apart = measure([signal], cues, other_events=(targets.onsets, targets.durations))
    assert apart.time_to_peak[0] == pytest.approx(5, abs=1)


def test_fast_periodic_events_give_no_times():
    events = block_events(600, on=1.5, off=3)
    maps = measure([evoked(events, response_shape(5, 0))], events)
    assert maps.window == 0
    assert np.isnan([maps.time_to_peak, maps.duration]).all()
    assert np.isfinite(maps.amplitude).all()
    assert "not measured" in maps.warnings[0]
