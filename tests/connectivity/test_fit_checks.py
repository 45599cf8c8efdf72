import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from bidsapp.connectivity import fit_connectivity
from bidsapp.connectivity.estimators.cost import expected_seconds, make_plan

SERIES = np.random.default_rng(0).standard_normal((80, 3))
VOLUME = np.arange(80)[:, None]
ESTIMATORS = ["rbpf", "kalman", "bootstrap"]


@pytest.mark.parametrize(
    ("series", "options", "message"),
    [
        (SERIES[:, 0], {}, "at least 2 regions"),
        (SERIES[:, :1], {}, "at least 2 regions"),
        (SERIES[:0], {}, "at least 10 pairs"),
        (SERIES[:10], {}, "at least 10 pairs"),
        (SERIES * 1j, {}, "real numbers"),
        (SERIES * [1, np.nan, 1], {"region_names": ["V1", "V5", "SPC"]}, "infinite values in V5"),
        (SERIES * [1, 1, 0] + 3, {}, "constant series.*column 2"),
        (SERIES * [1e-25, 1, 1e25], {}, "too far apart"),
        (SERIES, {"sample_mask": np.arange(80) % 2 == 0}, "there are 0"),
        (SERIES, {"sample_mask": np.arange(80)}, "one boolean"),
        (SERIES, {"region_names": ["V1"]}, "1 names for 3 regions"),
        (SERIES, {"estimator": "window"}, "estimator must be one of"),
        (SERIES, {"lag": 2}, "lag must be 0 or 1"),
        (SERIES, {"seed": -1}, "seed must be"),
        (SERIES, {"n_threads": 0}, "n_threads must be"),
        (SERIES, {"n_particles": 1}, "n_particles must be"),
        (SERIES, {"n_repetitions": 2.5}, "n_repetitions must be"),
        (SERIES, {"estimator": "bootstrap", "n_particles": 10**10}, "GB of memory"),
        (SERIES.reshape(12, 20), {"estimator": "bootstrap"}, "fewer regions or the kalman"),
    ],
)
def test_bad_input_is_refused(series, options, message):
    with pytest.raises(ValueError, match=message):
        fit_connectivity(series, **options)


@pytest.mark.parametrize("estimator", ESTIMATORS)
@pytest.mark.parametrize("lag", [0, 1])
@pytest.mark.parametrize(
    ("series", "message"),
    [
        (SERIES[:, [0, 1, 1]], "duplicates or nearly so (column 1 and column 2)"),
        (SERIES - SERIES.mean(axis=1, keepdims=True), "linearly dependent"),
        (SERIES + 1000, "centre the series"),
        (SERIES + (VOLUME == 40) * [0, 30, 0], "standard deviations from the mean in column 1"),
        (SERIES + (VOLUME == 0) * [0, 30, 0], "standard deviations from the mean in column 1"),
        (SERIES * (VOLUME > 30), "repeat the one before"),
        (SERIES.reshape(-1, 6)[:14], "many regions for the usable volumes"),
    ],
)
def test_degenerate_series_give_finite_flagged_results(series, message, lag, estimator):
    fit = fit_connectivity(series, estimator=estimator, lag=lag, n_repetitions=1)
    assert np.isfinite([fit.mean, fit.sd]).all()
    assert any(message in warning for warning in fit.warnings)


@settings(max_examples=40)
@given(
    arrays(float, (14, 3), elements=st.sampled_from([0, 1, -1, 0.3, 1e-9, 1e6]), fill=st.nothing()),
    st.sampled_from(ESTIMATORS),
    st.sampled_from([0, 1]),
)
def test_any_series_gives_a_finite_result_or_a_reason(series, estimator, lag):
    try:
        fit = fit_connectivity(series, estimator=estimator, lag=lag, n_repetitions=1)
    except ValueError as error:
        refusal = str(error)
    else:
        refusal = ""
        assert np.isfinite([fit.mean, fit.sd]).all()
    assert not refusal or "constant series" in refusal


def test_auto_is_the_particle_smoother_up_to_16_regions():
    assert [make_plan(300, n, "auto", None, None).estimator for n in (16, 17)] == ["rbpf", "kalman"]


def test_expected_time_tells_hours_from_seconds():
    assert expected_seconds(300, 400, estimator="bootstrap") > 3600
    assert expected_seconds(300, 400) < 120
    assert expected_seconds(300, 16, n_threads=64) == expected_seconds(300, 16, n_threads=4)


def test_a_long_fit_is_announced_before_it_starts(monkeypatch, caplog):
    fit_connectivity(SERIES, estimator="kalman")
    assert not caplog.text

    def interrupt(*_):
        raise InterruptedError

    monkeypatch.setattr("bidsapp.connectivity.fit._estimate", interrupt)
    with pytest.raises(InterruptedError):
        fit_connectivity(SERIES, estimator="bootstrap", n_particles=10**6, n_repetitions=10**5)
    assert "hours for 3 regions and 80 volumes" in caplog.text
