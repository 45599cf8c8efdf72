"""Tables of series as other tools write them, with columns and values that are no signal."""

import io

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from bidsapp.core.errors import DataError
from bidsapp.inputs.bids.runs import Run
from bidsapp.inputs.tables.confounds import load_confounds
from bidsapp.inputs.tables.participants import read_participants
from bidsapp.inputs.tables.reader import read_table
from bidsapp.inputs.tables.series import load_series
from bidsapp.participant.steps import connectivity
from tests.inputs.studies import (
    N_VOLUMES,
    all_but,
    assert_same_series,
    confounds_table,
    regions,
    residuals,
    series_study,
    signals,
    write,
)

NAMES = ("V1", "V5", "SPC")
VALUES = signals().round(4)
TABLE = pd.DataFrame(VALUES, columns=NAMES)
ROWS = np.arange(N_VOLUMES)


def read(folder, content):
    path = write(folder / "timeseries.tsv", content)
    return load_series(Run(path, "series", {}, preprocessed=True))


def savetxt(values=VALUES, **options):
    np.savetxt(text := io.StringIO(), values, **options)
    return text.getvalue()


def write_table(table, sep, quote='"'):
    """As R does: row names, and no name for them."""
    rows = [[f"{quote}{name}{quote}", *map(str, row)] for name, row in table.iterrows()]
    lines = [[f"{quote}{name}{quote}" for name in table], *rows]
    return "".join(sep.join(line) + "\n" for line in lines)


EXPORTS = {
    "R": write_table(TABLE.set_axis(ROWS + 1), " "),
    "R with tabs": write_table(TABLE.set_axis(ROWS + 1), "\t", ""),
    "R with named rows": write_table(TABLE.set_axis([f"t{n}" for n in ROWS]), "\t"),
    "spaces": TABLE.to_csv(sep=" ", index=False),
    "aligned": TABLE.to_string(index=False),
    "NumPy": savetxt(header="V1 V5 SPC"),
    "NumPy with tabs": savetxt(header="V1\tV5\tSPC", delimiter="\t", footer="the end"),
    "NumPy with another header": savetxt(header="made by me\nV1, V5, SPC", delimiter="\t"),
    "AFNI": "File\tSub-brick\tV1  \tV5  \tSPC  \n"
    + "".join(f"run+tlrc\t{n}[?]\t" + "\t".join(map(str, VALUES[n])) + "\n" for n in ROWS),
}


@pytest.mark.parametrize("export", EXPORTS)
def test_exports_of_other_tools_are_read(tmp_path, export):
    series = read(tmp_path, EXPORTS[export])
    assert series.names == NAMES
    assert_allclose(series.values, VALUES)


@pytest.mark.parametrize("sep", [" ", "\t"])
def test_events_and_participants_as_r_writes_them(tmp_path, sep):
    events = pd.DataFrame({"onset": [10, 50], "duration": 20, "trial_type": ["a", "b"]}, [1, 2])
    path = write(tmp_path / "events.tsv", write_table(events, sep))
    assert_array_equal(read_table(path, required=["onset", "duration"]).numbers("onset"), [10, 50])
    people = pd.DataFrame({"participant_id": ["sub-a", "sub-b"], "age": [30, 40]}, [1, 2])
    write(tmp_path / "participants.tsv", write_table(people, sep))
    assert read_participants(tmp_path).rows == {"a": 0, "b": 1}


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (savetxt(), "begins with values"),
        ("# <AFNI_3D_dataset\n# >\n" + savetxt(fmt=" %8.4f"), "begins with values"),
        (savetxt(VALUES.T, delimiter="\t"), "Transpose it"),
        (TABLE.T.to_csv(sep="\t"), "Transpose it"),
        (pd.DataFrame(np.tile(VALUES.T, (9, 1)), list(map(chr, range(945, 972)))).to_csv(), "Tran"),
        ("V1\tV5\n" + savetxt(delimiter="\t"), "line 1: 2 names for rows of 3 values"),
        (TABLE.assign(vol=ROWS % 45), "line 47: vol '0' starts again"),
        (TABLE.assign(stamp=ROWS + (ROWS > 9)), "line 12: stamp '11' breaks the even spacing"),
    ],
    ids=range(8),
)
def test_a_refusal_names_the_true_cause(tmp_path, content, cause):
    with pytest.raises(DataError, match=cause):
        read(tmp_path, content)


def test_a_large_transposed_table_shows_in_its_smoothness(tmp_path):
    noise = np.random.default_rng(0).standard_normal((205, 60))
    smooth = pd.DataFrame(noise).rolling(4).mean().dropna().reset_index(drop=True)
    assert "transpose it" in read(tmp_path, smooth.T).warnings[0]
    assert read(tmp_path, smooth[:40]).warnings == ()


@pytest.mark.parametrize(
    ("name", "values"),
    [
        *((name, 2.0 * ROWS) for name in ("Time (s)", "seconds", "X", "frame_times", "#")),
        ("Zeit", (0.72 * ROWS).round(1)),
        ("task", ROWS // 10 % 2),
        ("framewise_displacement", np.abs(signals(seed=1)[:, 0])),
    ],
)
def test_a_column_that_is_no_signal_is_no_region_whatever_its_name(tmp_path, name, values):
    series = read(tmp_path, pd.concat([pd.DataFrame({name: values}), TABLE], axis=1))
    assert series.names == NAMES
    assert name in series.warnings[0]


@pytest.mark.parametrize(
    ("name", "values", "warning"),
    [
        ("time", 2.0 * ROWS, None),
        ("ms", 2000 * ROWS, None),
        ("volume", ROWS + 1, None),
        ("time", 0.8 * ROWS, "rises by 0.8 a row, but the sidecar's repetition time is 2 s"),
        ("time (s)", ROWS, "rises by 1 a row"),
        ("volume", ROWS + 5, "StartTime (about 10)"),
    ],
)
def test_a_clock_is_checked_against_the_sidecar(tmp_path, name, values, warning):
    (clock,) = read(tmp_path, TABLE.assign(**{name: values})).clocks
    assert [warning in text for text in clock.compare(2.0, 0.0)] == [True] * bool(warning)


@pytest.mark.parametrize(
    ("level", "where", "value"),
    [
        (0, np.s_[40], 0),
        (0, np.s_[40:46, 1], 0),
        (0, np.s_[40, 1], -9999),
        (1000, np.s_[40, 1], 0),
        (1000, np.s_[-3:], 12.5),
        (1000, np.s_[40:46, :2], 600),
    ],
)
def test_zeros_dark_values_and_codes_are_missing(tmp_path, level, where, value):
    values, expected = VALUES + level, VALUES + level
    values[where], expected[where] = value, np.nan
    series = read(tmp_path, pd.DataFrame(values, columns=NAMES))
    assert_allclose(series.values, expected)
    assert f"{np.isnan(expected).any(axis=1).sum()} rows" in series.warnings[0]


@pytest.mark.parametrize(
    "values",
    [
        (VALUES / 3).round(1),
        (VALUES * 10 + 990).round(),
        VALUES / 20 + 2 * (ROWS // 10 % 3 > 0)[:, None],
        VALUES.cumsum(axis=0),
        VALUES + 0.2 * ROWS[:, None],
    ],
    ids=["coarse", "whole intensities", "clean blocks", "random walks", "drifts"],
)
def test_real_signals_are_left_alone(tmp_path, values):
    series = read(tmp_path, pd.DataFrame(values, columns=NAMES))
    assert series.warnings == ()
    assert_allclose(series.values, values)


def test_the_command_censors_zero_rows_and_checks_the_clock(boldyn, bids):
    table = regions(signals() + 500).assign(time=0.8 * ROWS)
    table.iloc[30:33, :3] = 0
    result = boldyn(series_study(bids, table), "--lag", "1")
    assert_same_series(result.series, residuals(signals(), all_but(30, 31, 32)))
    assert result.sidecar()["CensoredVolumes"] == [30, 31, 32]
    assert "rises by 0.8" in result.log


def test_a_request_past_the_memory_limit_is_refused_before_any_work(boldyn, bids, monkeypatch):
    monkeypatch.setattr(connectivity, "write_baselines", None)
    options = ("--estimator", "bootstrap", "--particles", 10**10)
    result = boldyn(series_study(bids, TABLE), *options)
    assert result.code == 65
    assert "GB of memory" in result.log
    assert not list(result.out.glob("sub-*/func/*"))


def confounds_of(folder, table, denoise, high_pass=0.01):
    path = write(folder / "confounds.tsv", table)
    run = Run(folder, "image", {}, preprocessed=True, confounds=path)
    options = {"fd_threshold": None, "dummy_scans": None, "high_pass": high_pass}
    return load_confounds(run, N_VOLUMES, denoise=(denoise,), **options)


def with_compcor(count):
    noise = np.random.default_rng(2).standard_normal((count, N_VOLUMES))
    columns = {f"a_comp_cor_{n:02}": values for n, values in enumerate(noise)}
    return confounds_table().assign(**columns, cosine00=np.cos(np.pi * (ROWS + 0.5) / N_VOLUMES))


@pytest.mark.parametrize(("high_pass", "added"), [(0, True), (0.004, True), (0.008, False)])
def test_compcor_gets_the_filter_that_it_was_computed_after(tmp_path, high_pass, added):
    confounds = confounds_of(tmp_path, with_compcor(6), "acompcor", high_pass)
    assert ("cosine00" in confounds.columns, len(confounds.warnings)) == (added, added)


def test_too_few_compcor_components_are_counted(tmp_path):
    confounds = confounds_of(tmp_path, with_compcor(3), "acompcor")
    assert len(confounds.columns) == 6 + 3
    assert "takes 6 CompCor components, but confounds.tsv has only 3" in confounds.warnings[0]


def test_confounds_with_rs_row_numbers_or_without_a_header(tmp_path):
    table = confounds_table()
    expected = confounds_of(tmp_path, table, "motion").regressors
    assert_array_equal(confounds_of(tmp_path, table.assign(X=ROWS), "motion").regressors, expected)
    with pytest.raises(DataError, match="names each confound"):
        confounds_of(tmp_path, savetxt(), "motion")
