"""When volumes were taken and when events happened."""

import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from bidsapp.core.errors import DataError
from bidsapp.inputs.bids.runs import Run, Timing
from bidsapp.inputs.bids.timing import load_timing
from bidsapp.inputs.tables.events import load_events
from tests.inputs.studies import (
    EVENTS,
    N_VOLUMES,
    fmriprep_study,
    place,
    raw_study,
    regions,
    save_bold,
    series_study,
    signals,
    write,
)

RUN = "sub-01_task-t"
HEADER = "onset\tduration\ttrial_type\n"


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("timing")


def timing_of(folder, *sidecars, n_volumes=10, **header):
    image = save_bold(folder / "bold.nii", signals(n_volumes), **header)
    paths = tuple(write(folder / f"{n}.json", content) for n, content in enumerate(sidecars))
    return load_timing(Run(image, "image", {}, preprocessed=True, sidecars=paths))


def events_of(folder, text, **options):
    run = Run(folder, "image", {}, preprocessed=True, events=write(folder / "events.tsv", text))
    events, warnings = load_events(run, Timing(2.0, 0.0, 150), **options)
    rows = events and list(zip(events.onsets, events.durations, events.conditions, strict=True))
    return rows, " ".join(warnings)


def test_sidecars_are_merged_from_the_top_down(boldyn, bids):
    raw_study(bids, "sub-01_ses-a_task-t_run-01")
    write(bids / "task-t_bold.json", {"RepetitionTime": 3, "StartTime": 0.5})
    write(bids / "sub-01/sub-01_task-t_run-1_bold.json", {"RepetitionTime": 2.5})
    for other in ("task-u_bold.json", "sub-01/ses-b/sub-01_bold.json", "task-t_acq-a_bold.json"):
        write(bids / other, {"RepetitionTime": 9, "StartTime": 9})
    result = boldyn(bids, *boldyn.atlas)
    assert_allclose(result.table("volumes.tsv")["time"], 0.5 + 2.5 * np.arange(N_VOLUMES))
    assert "header gives a repetition time of 2 s and the sidecar 2.5 s" in result.log


def test_a_later_start_moves_the_design_as_earlier_onsets_do(boldyn, bids, tmp_path):
    def design(root, onsets, **sidecar):
        events = HEADER + "".join(f"{onset}\t30\tgo\n" for onset in onsets)
        study = series_study(root, regions(signals()), events=events, RepetitionTime=2, **sidecar)
        return boldyn(study).table("design.tsv")["on"].to_numpy()

    plain = design(bids, [20, 100], NumberOfVolumesDiscardedByUser=4)
    late = design(tmp_path / "late", [20, 100], StartTime=6)
    assert_array_equal(late, design(tmp_path / "early", [14, 94]))
    assert_array_equal(late[:-3], plain[3:])
    assert 22 <= 2 * plain.argmax() <= 28


def test_slice_timing_without_a_start_time_draws_a_warning(boldyn, bids):
    fmriprep_study(raw_study(bids, RUN) / "derivatives/fmriprep", RUN, version="1.5")
    write(bids / "task-t_bold.json", {"RepetitionTime": 2, "SliceTiming": [0, 1]})
    assert "add a StartTime of about 1 " in boldyn(bids, *boldyn.atlas).log


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ('{"RepetitionTime": 2', "not valid JSON"),
        ("", "is empty"),
        ("[2]", "must hold a JSON object"),
        ('{"RepetitionTime": 2, "RepetitionTime": 3}', "twice"),
        ('{"RepetitionTime": "2 s"}', "is not a number"),
        ('{"RepetitionTime": true}', "is not a number"),
        ('{"RepetitionTime": 2000}', "not milliseconds"),
        ('{"RepetitionTime": 0}', "outside 0.02 to 60"),
        ('{"StartTime": 960}', "longer than the run"),
        ('{"VolumeTiming": [0, 2, 4]}', "3 times for the 90 volumes"),
        (json.dumps({"VolumeTiming": [2 * k + 4 * (k // 3) for k in range(90)]}), "is uneven"),
    ],
    ids=lambda value: value[:24],
)
def test_a_faulty_sidecar_fails_its_run_alone(boldyn, bids, content, message):
    raw_study(bids, RUN, "sub-02_task-t")
    sidecar = write(place(bids, f"{RUN}_bold.json"), content)
    result = boldyn(bids, *boldyn.atlas)
    assert result.code == 65
    assert any(sidecar.name in line and message in line for line in result.log.splitlines())
    assert result.path("stat-mean_timeseries.tsv").name.startswith("sub-02")


@pytest.mark.parametrize(
    ("step", "unit", "disagrees"),
    [
        (720, "msec", False),
        (0.7205, "sec", False),
        (1, "unknown", False),
        (720, "unknown", False),
        (1, "sec", True),
        (2, "unknown", True),
    ],
)
def test_the_sidecar_wins_over_the_header(folder, step, unit, disagrees):
    timing = timing_of(folder, {"RepetitionTime": 0.72}, step=step, unit=unit)
    assert (timing.t_r, bool(timing.warnings)) == (0.72, disagrees)


def test_the_header_serves_without_a_sidecar_unless_it_is_a_default(folder):
    timing = timing_of(folder, step=0.72)
    assert timing.t_r == 0.72
    assert "No sidecar gives RepetitionTime" in timing.warnings[0]
    with pytest.raises(DataError, match=r"Put it in bold\.json"):
        timing_of(folder, step=1)


def test_a_mistyped_key_does_not_leave_a_general_value_in_force(folder):
    assert timing_of(folder, {"RepetitionTime": 3}, {" repetitiontime": "2"}).t_r == 2


def test_keys_that_contradict_each_other_are_refused(folder):
    with pytest.raises(DataError, match="but RepetitionTime in"):
        timing_of(folder, {"RepetitionTime": 2, "SamplingFrequency": 2})


intervals = st.integers(100, 9000).map(lambda milliseconds: milliseconds / 1000)


@given(intervals, st.floats(0, 0.9), st.integers(3, 40), st.integers(0, 2))
def test_every_way_to_state_even_sampling_gives_the_same_times(folder, t_r, share, n_volumes, way):
    times = t_r * (share + np.arange(n_volumes))
    sidecar = [
        {"RepetitionTime": t_r, "StartTime": times[0], "DelayTime": t_r / 2},
        {"SamplingFrequency": 1 / t_r, "StartTime": times[0]},
        {"VolumeTiming": times.tolist()},
    ][way]
    timing = timing_of(folder, sidecar, n_volumes=n_volumes, step=t_r)
    assert_allclose(timing.start_time + timing.t_r * np.arange(timing.n_volumes), times, atol=1e-9)
    assert not timing.warnings


@given(intervals, st.integers(1, 9), st.floats(0.05, 5))
def test_any_gap_in_the_sampling_is_refused(folder, t_r, position, gap):
    times = t_r * (np.arange(10) + gap * (np.arange(10) >= position))
    with pytest.raises(DataError, match="is uneven"):
        timing_of(folder, {"VolumeTiming": times.tolist()})


trials = st.lists(
    st.tuples(
        st.integers(-200, 2999).map(lambda tenths: tenths / 10),
        st.integers(0, 300).map(lambda tenths: tenths / 10),
        st.sampled_from(["go", "None", "NA", "nan", "null", "1", "01"]),
    ),
    min_size=1,
    unique=True,
)


def as_text(rows):
    return HEADER + "".join(f"{onset}\t{duration}\t{name}\n" for onset, duration, name in rows)


@given(trials)
def test_events_come_back_sorted_and_unchanged(folder, rows):
    assert events_of(folder, as_text(rows))[0] == sorted(rows)


@given(trials)
def test_onsets_in_milliseconds_are_refused(folder, rows):
    with pytest.raises(DataError, match="milliseconds"):
        events_of(folder, as_text((1000 * (abs(onset) + 4), *rest) for onset, *rest in rows))


@pytest.mark.parametrize(
    ("row", "warning"),
    [
        ("n/a\t2\tgo", "1 of 2 events in events.tsv have no onset"),
        ("50\tn/a\tgo", "have no duration, so their time is neither ON nor OFF (line 3)"),
        ("50\t2\tn/a", "have no condition"),
        ("301\t2\tgo", "begin after the run's end at 300 s"),
        ("-90\t2\tgo", "end long before the run"),
        ("10\t2\tgo", "counted once"),
    ],
)
def test_an_unusable_event_is_left_out_and_counted(folder, row, warning):
    rows, warnings = events_of(folder, f"{HEADER}10\t2\tgo\n{row}\n")
    assert rows == [(10, 2, "go")]
    assert warning in warnings


@pytest.mark.parametrize(
    ("text", "warning"),
    [
        (HEADER + "10\tn/a\tgo\n", "count as impulses"),
        (HEADER + "10\t2\tgo\n20\t2\tGo\n", "count as different conditions"),
        (HEADER + "10\t20\tgo\n120\t20\tgo\n", "If they count volumes"),
        (HEADER + "10\t250\tgo\n14\t250\tgo\n19\t250\tgo\n", "If the durations are milliseconds"),
        ("onset\tduration\tstim_type\n10\t2\tface\n", "--condition-column one of: stim_type"),
    ],
)
def test_doubtful_events_are_kept_with_a_warning(folder, text, warning):
    rows, warnings = events_of(folder, text)
    assert len(rows) == text.count("\n") - 1
    assert warning in warnings


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (HEADER + "10\t-2\tgo\n", "line 2: duration '-2' is negative"),
        (HEADER + "10\t2000\tgo\n", "milliseconds"),
        ("start\tduration\n10\t2\n", "no column 'onset'"),
    ],
)
def test_impossible_events_are_refused(folder, text, message):
    with pytest.raises(DataError, match=message):
        events_of(folder, text)


def test_conditions_may_come_from_another_column(folder):
    text = "onset\tduration\ttrial_type\tStim Type\n10\t2\tgo\tface\n"
    assert events_of(folder, text, condition_column="stim_type")[0] == [(10, 2, "face")]


def test_events_of_two_echoes_must_agree(boldyn, bids):
    raw_study(bids, f"{RUN}_echo-1", f"{RUN}_echo-2")
    assert boldyn(bids, *boldyn.atlas).code == 0
    write(place(bids, f"{RUN}_echo-1_events.tsv"), EVENTS.replace("140", "150"))
    assert "both apply" in boldyn(bids, *boldyn.atlas).log


def test_negative_onsets_impulses_and_overlaps_reach_the_design(boldyn, bids, tmp_path):
    def on(name, *rows):
        study = series_study(tmp_path / name, regions(signals()), events=as_text(rows))
        return boldyn(study).table("design.tsv")["on"].to_numpy()

    block = on("block", (-10, 30, "go"), (100, 40, "go"))
    assert block[:10].all()
    assert_array_equal(block, on("overlap", (100, 30, "go"), (-10, 30, "go"), (115, 25, "go")))
    impulses = on("impulses", *((onset, 0, "go") for onset in range(10, 170, 30)))
    assert impulses[8::15][:5].all()
    assert not impulses[4::15].any()


def test_a_condition_that_one_run_lacks_costs_only_that_contrast(boldyn, bids):
    series_study(bids, regions(signals()), run=f"{RUN}_run-1")
    series_study(bids, regions(signals()), run=f"{RUN}_run-2", events=EVENTS.replace("stop", "go"))
    result = boldyn(bids, "--contrast", "stops=stop")
    assert result.code == 0
    assert result.table("run-1*tvvar*edgestats.tsv")["p"].notna().all()
    assert "Contrast stops is not tested" in result.log
    assert result.path("run-2*tvvar*dynamic_relmat.h5")
