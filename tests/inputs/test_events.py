"""What events mean: rests, unknown time, weights and placeholders."""

import re
import shlex

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from bidsapp.core.contrast import Contrast, parse_contrast
from bidsapp.inputs.bids.runs import Run, Timing
from bidsapp.inputs.tables.events import load_events
from bidsapp.signals import build_design
from tests.inputs.studies import EVENTS, place, regions, series_study, signals, write

TIMES = 2.0 * np.arange(200)
BLOCKS = [(20 + 40 * n, 20, "tap") for n in range(9)]
STUB = "onset\tduration\ttrial_type\tTODO -- add rows\n"
TASK = Contrast("task")


def design_of(folder, rows, columns=("trial_type",), contrast=TASK, **options):
    table = pd.DataFrame(rows, columns=["onset", "duration", *columns])
    run = Run(folder, "image", {}, preprocessed=True, events=write(folder / "events.tsv", table))
    events, warnings = load_events(run, Timing(2.0, 0.0, 200), contrasts=[contrast], **options)
    design = build_design(events, contrast, TIMES, t_r=2.0)
    return design, " ".join([*warnings, *design.warnings, design.reason or ""]).strip()


def suggested(message):
    words = shlex.split(re.search(r"--contrast ('[^']*'|[^\s;]*[^\s;.])", message)[0])
    return parse_contrast(words[1])


def faces(rest):
    """Trains of brief faces, between rests of 20 s that are listed as rows."""
    trains = [(60 * n + 3.2 * k, 0.9, "face") for n in range(7) for k in range(12)]
    return [*trains, *((60 * n + 39, 20, rest) for n in range(6))]


IS_RESTING = (TIMES - 5) % 60 > 44
IS_WATCHING = ((TIMES - 5) % 60 < 34) & ((TIMES - 5) % 60 > 4)


@pytest.mark.parametrize("rest", [None, "rest", "FixCross"])
def test_listed_rests_are_never_on_and_the_advice_works(tmp_path, rest):
    design, said = design_of(tmp_path, faces(rest), ["stim_type"])
    assert not design.on.any()
    assert "--condition-column stim_type" in design.reason
    options = {"contrast": suggested(said), "condition_column": "stim_type"}
    design, said = design_of(tmp_path, faces(rest), ["stim_type"], **options)
    assert said == ""
    assert design.on[IS_WATCHING].all()
    assert design.off[IS_RESTING & (TIMES > 5) & (TIMES < 360)].all()


@pytest.mark.parametrize("rest", ["fix", "rest_block", "ITI"])
def test_an_on_condition_named_like_a_rest_draws_advice(tmp_path, rest):
    _, said = design_of(tmp_path, [*BLOCKS[:-1], (340, 20, rest)])
    assert suggested(said) == Contrast("task", ("tap",), (rest,))
    design, said = design_of(tmp_path, faces(rest))
    assert not design.on.any()
    assert suggested(design.reason) == Contrast("task", ("face",), (rest,))


@pytest.mark.parametrize("on", [(), ("b",)])
@pytest.mark.parametrize(("every", "duration"), [(3, 2), (4, 2), (2.5, 1), (5, 1)])
def test_evenly_paced_trials_have_no_baseline(tmp_path, every, duration, on):
    rows = [(t, duration, "ab"[int(t // 24) % 2]) for t in np.arange(0, 400, every)]
    design, said = design_of(tmp_path, rows, contrast=Contrast("task", on))
    assert not design.on.any()
    assert design_of(tmp_path, rows, contrast=suggested(said))[0].on.sum() > 80


@pytest.mark.parametrize(
    "rows",
    [
        BLOCKS,
        [(t, 1, "probe") for t in range(10, 390, 12)],
        [(t, 0, "probe") for t in np.random.default_rng(0).uniform(4, 12, 45).cumsum()],
        [(onset + k, 0.9, "face") for onset, _, _ in BLOCKS for k in range(20)],
        [*BLOCKS, *((onset - 4, 4, "instruction") for onset, _, _ in BLOCKS)],
    ],
)
def test_ordinary_designs_are_tested_without_a_word(tmp_path, rows):
    design, said = design_of(tmp_path, rows)
    assert said == ""
    assert min(design.on.sum(), design.off.sum()) > 50


@pytest.mark.parametrize("row", [(100, None, "tap"), (100, 20, None), (100, None, "other")])
def test_time_of_unknown_condition_is_neither_on_nor_off(tmp_path, row):
    whole, _ = design_of(tmp_path, BLOCKS)
    design, said = design_of(tmp_path, [*BLOCKS[:2], row, *BLOCKS[3:]])
    within = (TIMES > 105) & (TIMES < 125)
    assert not (design.on | design.off)[within].any()
    assert_array_equal(design.on[~within], whole.on[~within])
    assert_array_equal(design.off[TIMES > 150], whole.off[TIMES > 150])
    assert "neither ON nor OFF (line 4)" in said


def test_responses_without_a_duration_leave_the_rests_alone(tmp_path):
    presses = [(onset + k, None, "press") for onset, _, _ in BLOCKS for k in range(1, 18, 2)]
    design, _ = design_of(tmp_path, BLOCKS + presses)
    assert_array_equal(design.off, design_of(tmp_path, BLOCKS)[0].off)


@pytest.mark.parametrize("column", ["modulation", "weight"])
def test_events_that_are_switched_off_do_not_count(tmp_path, column):
    rows = [*((*row, 1) for row in BLOCKS), (40, 20, "tap", 0)]
    design, said = design_of(tmp_path, rows, ["trial_type", column])
    assert_array_equal(design.on, design_of(tmp_path, BLOCKS)[0].on)
    assert f"have a {column} of 0" in said


def test_graded_weights_keep_every_event_and_are_mentioned(tmp_path):
    rows = [(*row, size) for row, size in zip(BLOCKS, range(-4, 5), strict=True)][::-1]
    design, said = design_of(tmp_path, rows, ["trial_type", "weight"])
    assert_array_equal(design.on, design_of(tmp_path, BLOCKS)[0].on)
    assert "--parametric weight" in said
    design_of(tmp_path, rows, ["trial_type", "modulation"])
    run = Run(tmp_path, "image", {}, preprocessed=True, events=tmp_path / "events.tsv")
    assert_array_equal(load_events(run, Timing(2.0, 0.0, 200))[0].amplitudes, range(-4, 5))


def test_events_that_stop_early_are_pointed_out(tmp_path):
    assert "end at 120 s of 400" in design_of(tmp_path, BLOCKS[:3])[1]


def test_trial_type_as_r_renames_it(tmp_path):
    design, said = design_of(tmp_path, BLOCKS, ["Trial.Type"])
    assert (design.on_conditions, said) == (("tap",), "")


def test_a_placeholder_neither_fails_a_run_nor_hides_the_real_file(boldyn, bids):
    series_study(bids, regions(signals()))
    own = place(bids, "sub-01_task-t_events.tsv")
    beside = write(place(bids, "sub-01_task-t_part-phase_events.tsv"), STUB)
    assert boldyn.dry(bids).runs["sub-01_task-t_atlas-A"].keys() == {"series", "events", "sidecar"}
    expected = boldyn(bids, "--lag", "1").table("design.tsv")
    assert expected["on"].sum() == 40

    beside.unlink()
    write(own, STUB + "n/a\tn/a\tn/a\tn/a\n")
    real = write(bids / "task-t_events.tsv", EVENTS)
    result = boldyn(bids, "--lag", "1")
    pd.testing.assert_frame_equal(result.table("design.tsv"), expected)
    assert "is a placeholder without events" in result.log

    real.unlink()
    write(own, "")
    result = boldyn(bids, "--lag", "1", "--condition-column", "stim_type")
    assert result.code == 0
    assert "is a placeholder" in result.log
