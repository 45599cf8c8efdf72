import os
import pty
import subprocess
import sys

import pytest

from bidsapp.cli.parser import build_parser, settings_from
from bidsapp.signals.events import Contrast
from tests.participant.datasets import (
    LEAN,
    QUICK,
    boldyn,
    contents,
    driven_pair,
    one,
    series_path,
    sidecar,
    table,
    write_series,
)


def parse(*options):
    return settings_from(build_parser().parse_args(["in", "out", "participant", *options]))


def test_spellings_of_other_bids_apps_are_understood():
    settings = parse(
        *("--participant_label", "sub-01", "02", "--session-id", "a", "--task_id", "task-x"),
        *("--n_cpus", "3", "--omp_nthreads", "2", "--skip_bids_validator", "-d", "fmriprep=/a"),
    )
    selection = settings.selection
    assert (selection.participants, selection.sessions) == (("01", "02"), ("a",))
    assert (selection.tasks, str(selection.derivatives[0])) == (("x",), "/a")
    assert (settings.nprocs, settings.omp_nthreads) == (3, 2)


def test_contrasts_repeat():
    settings = parse("--contrast", "a=x,y", "--contrast", "b=x:z", "--contrast", "task")
    expected = (Contrast("a", ("x", "y")), Contrast("b", ("x",), ("z",)), Contrast("task"))
    assert settings.contrasts == expected


@pytest.mark.parametrize(
    ("options", "code", "words"),
    [
        (["--nonsense"], 64, "--nonsense"),
        (["--nprocs", "0"], 64, "--nprocs must be 1 or more"),
        (["--high-pass", "nan"], 64, "--high-pass"),
        (["--high-pass", "128"], 64, "For a cut-off of 128 s, give 0.00781"),
        (["--fdr", "5"], 64, "between 0 and 1"),
        (["--contrast", "on_off=go"], 64, "letters and digits"),
        (["--contrast", "a="], 64, "NAME=ON"),
        (["--contrast", "a=go:go"], 64, "both ON and OFF"),
        (["--contrast", "a=Go"], 64, "They have go"),
        (["--contrast", "a=go:baseline"], 64, "leave out the part from the colon"),
        (["--atlas", "seitzman"], 64, "atlases: a"),
        (["--balloon-model", "m.json"], 64, "--analyses"),
        (["--participant-label", "09"], 18, "01"),
        (["--scheduler", "nowhere.json"], 66, "neither a scheduler file"),
        (["--reports-only"], 66, "participant level first"),
    ],
)
def test_a_mistake_gives_one_message_and_writes_nothing(bids, out, capsys, options, code, words):
    assert boldyn(bids, out, "participant", "-q", *options) == code
    (line,) = capsys.readouterr().err.splitlines()
    assert line.startswith("error: ")
    assert words in line
    assert not out.exists()


def test_series_without_events_have_no_activity(tmp_path, out, capsys):
    bids = write_series(tmp_path / "rest", {"01": driven_pair(100, 0)}, events=False)
    assert boldyn(bids, out, "participant", "--analyses", "activity") == 64
    assert "activity needs images or events" in capsys.readouterr().err


def test_wrong_level_and_wrong_folders_have_their_exit_codes(bids, out, tmp_path):
    before = contents(bids)
    other = write_series(tmp_path / "other", {})
    assert boldyn(bids, out, "subject") == 17
    assert boldyn(tmp_path / "absent", out, "participant") == 66
    assert boldyn(bids, out, "group") == 66
    assert boldyn(bids, bids, "participant") == 73
    assert boldyn(bids, bids / "sub-01" / "out", "participant") == 73
    assert boldyn(bids, other, "participant") == 73
    assert boldyn(bids, bids / "task-t_timeseries.json" / "out", "participant") == 73
    assert contents(bids) == before


def test_one_bad_run_is_named_and_stops_no_other(bids, out, capsys):
    series_path(bids, "02").write_text("Driver\tDriven\n1\tbanana\n")
    assert boldyn(bids, out, "participant", *QUICK) == 65
    log = capsys.readouterr().err
    assert "sub-02_task-t_atlas-a failed" in log.partition("Summary")[2]
    assert "2 done" in log
    assert "Traceback" not in log
    assert "\x1b" not in log
    assert len(list(out.rglob("*tvvar*_edgestats.tsv"))) == 2


def test_a_run_with_too_little_left_is_skipped_with_its_reason(bids, out, capsys):
    assert boldyn(bids, out, "participant", "--dummy-scans", 140, *QUICK) == 65
    log = capsys.readouterr().err
    assert "only 10 of 150 volumes" in log
    assert "3 skipped" in log


def test_a_subject_without_a_condition_is_analysed_alone_as_among_all(bids, out, tmp_path):
    events = bids / "sub-02/func/sub-02_task-t_events.tsv"
    events.write_text(events.read_text().replace("go", "stop"))
    options = ["--contrast", "go=go", *QUICK]
    assert boldyn(bids, out, "participant", *options, "--participant-label", "02") == 0
    assert boldyn(bids, tmp_path / "all", "participant", *options) == 0
    assert contents(out / "sub-02") == contents(tmp_path / "all" / "sub-02")
    assert table(one(out, "*tvvar*_edgestats.tsv"))["p"].isna().all()


def test_conditions_may_stand_in_another_column(bids, out):
    for events in bids.rglob("*_events.tsv"):
        events.write_text(events.read_text().replace("trial_type", "stimulus"))
    options = ["--condition-column", "stimulus", "--contrast", "go=go", *QUICK]
    assert boldyn(bids, out, "participant", *options) == 0
    assert sidecar(one(out, "sub-01*tvvar*_edgestats.tsv"))["OnConditions"] == ["go"]


def test_dry_run_lists_the_pairing_and_writes_nothing(bids, out, capsys):
    assert boldyn(bids, out, "participant", "--dry-run") == 0
    assert "events     sub-03/func/sub-03_task-t_events.tsv" in capsys.readouterr().out
    assert not out.exists()


def test_a_request_of_hours_is_announced_before_it_starts(tmp_path, out, capsys):
    names = [f"r{number}" for number in range(60)]
    bids = write_series(tmp_path / "bids", {"01": driven_pair(300, 0, n_regions=60)}, names)
    options = ["--estimator", "bootstrap", "--permutations", 1000, "--dry-run"]
    assert boldyn(bids, out, "participant", *options) == 0
    assert "hours" in capsys.readouterr().err


def test_help_imports_nothing_heavy():
    code = (
        "import sys\nfrom bidsapp.cli import main\n"
        "try: main(['--help'])\nfinally: print({'numpy', 'numba', 'rich'} & set(sys.modules))"
    )
    shown = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    assert "--participant-label" in shown.stdout
    assert shown.stdout.endswith("set()\n")


def test_a_terminal_gets_a_progress_bar(bids, out):
    reader, terminal = pty.openpty()
    command = [sys.executable, "-m", "bidsapp", bids, out, "participant", *LEAN]
    environment = {**os.environ, "TERM": "xterm", "PYTHONIOENCODING": "utf-8"}
    with subprocess.Popen(command, stderr=terminal, env=environment) as process:
        os.close(terminal)
        shown = b""
        try:
            while piece := os.read(reader, 4096):
                shown += piece
        except OSError:  # how Linux ends a terminal
            pass
    os.close(reader)
    assert process.returncode == 0
    assert "━" in shown.decode()
    assert "3/3" in shown.decode()
