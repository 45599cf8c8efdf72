import errno
import os
from pathlib import Path

import pytest

from tests.group.studies import EDGES
from tests.participant.datasets import boldyn, contents, driven_pair

QUICK = ("--permutations", "100")


def test_the_same_seed_gives_the_same_files_without_a_notice(series, capsys):
    assert series.group(*QUICK) == 0
    before, first = contents(series.out / "group"), series.edges()
    assert series.group(*QUICK, "--omp-nthreads", "2") == 0
    assert contents(series.out / "group") == before
    assert "Replaced" not in capsys.readouterr().err

    assert series.group(*QUICK, "--random-seed", "1") == 0
    assert "random seed 0, now 1" in capsys.readouterr().err
    assert series.edges().p.equals(first.p)
    assert not series.edges().p_fwe.equals(first.p_fwe)


def test_a_rerun_removes_what_no_longer_applies_and_spares_the_users_files(series, capsys):
    assert series.group(*QUICK) == 0
    (series.out / "group/task-t_notes.txt").write_text("mine")
    (series.out / "group/task-t_scores.tsv").write_text("mine")
    (series.out / "group/task-t_plan.json").write_text("{}")
    plain = contents(series.out / "group")
    series.describe({"age": range(10)})
    assert series.group(*QUICK, "--covariates", "age") == 0
    gone = len(list(series.out.glob("group/*.tsv"))) - sum(".tsv" in str(name) for name in plain)
    assert series.group(*QUICK) == 0
    assert f"Covariates age, now none; {gone} files that no longer apply" in capsys.readouterr().err
    assert contents(series.out / "group") == plain


def test_a_rerun_without_a_report_leaves_no_earlier_page_or_figure(series):
    assert boldyn(series.bids, series.out, "group", *QUICK) == 0
    assert series.has("figures/*.svg")
    assert series.group("--participant-label", "02", "04") == 0
    assert not series.has("figures/*")
    assert not (series.out / "group.html").exists()


def test_changed_participant_results_are_noticed(series, capsys):
    assert series.group(*QUICK) == 0
    series.add_series("sub-07_task-t", driven_pair(200, 99, n_regions=4))
    assert series.participant().group(*QUICK) == 0
    assert "checksum of the participant results" in capsys.readouterr().err


def test_a_rerun_of_one_task_leaves_the_others(series):
    series.add_series("sub-02_task-u", driven_pair(150, 0, n_regions=4))
    (series.bids / "task-u_timeseries.json").write_text('{"RepetitionTime": 2}')
    assert series.participant().group(*QUICK) == 0
    before = contents(series.out / "group", "task-t*")
    assert series.group("--task-id", "u") == 0
    assert contents(series.out / "group", "task-t*") == before


def test_a_dry_run_writes_nothing(series, capsys):
    before = contents(series.out)
    assert series.group("--dry-run") == 0
    assert "task-t: 12 runs of 10 subjects" in capsys.readouterr().err
    assert contents(series.out) == before


def failing(function, after, error):
    calls = iter(range(10**6))

    def wrapped(*arguments):
        if next(calls) == after:
            raise error
        return function(*arguments)

    return wrapped


@pytest.mark.parametrize(
    ("error", "code"), [(OSError(errno.ENOSPC, "No space left"), 74), (KeyboardInterrupt(), 130)]
)
@pytest.mark.parametrize("after", [3, 15])
def test_a_failed_write_leaves_the_earlier_results_whole(series, monkeypatch, error, code, after):
    assert series.group(*QUICK) == 0
    before = contents(series.out / "group")
    monkeypatch.setattr(os, "fsync", failing(os.fsync, after, error))
    assert series.group("--participant-label", "02", "04") == code
    assert contents(series.out / "group") == before


@pytest.mark.parametrize("after", [2, 9, 30])
def test_a_stop_while_moving_files_mixes_nothing_and_a_rerun_mends_it(series, monkeypatch, after):
    series.describe({"age": range(10)})
    assert series.group(*QUICK) == 0
    before = contents(series.out / "group")
    with monkeypatch.context() as patch:
        patch.setattr(Path, "replace", failing(Path.replace, after, KeyboardInterrupt()))
        assert series.group(*QUICK, "--covariates", "age") == 130
    # The time course has no test of covariates, and its sidecar is written as it was.
    assert not contents(series.out / "group", "*stats.json").items() & before.items()
    assert not series.has("*quality.tsv")
    assert series.group(*QUICK) == 0
    assert contents(series.out / "group") == before
    assert series.has(EDGES)
