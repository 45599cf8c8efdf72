import errno
import itertools
import os
import resource
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from bidsapp.derivatives.store import stored_runs
from tests.participant.datasets import (
    LEAN,
    QUICK,
    boldyn,
    contents,
    dates,
    driven_pair,
    one,
    series_path,
    sidecar,
    write_series,
)


def participant(bids, out, *options):
    return boldyn(bids, out, "participant", *LEAN, *options)


def test_finished_runs_are_left_alone(bids, out, capsys):
    assert participant(bids, out) == 0
    before = dates(out)
    os.utime(series_path(bids, "01"))
    assert participant(bids, out) == 0
    assert dates(out) == before
    assert "3 unchanged" in capsys.readouterr().err


@pytest.mark.parametrize("changed", ["series", "events", "sidecar"])
def test_a_changed_input_is_never_taken_for_finished(bids, out, tmp_path, capsys, changed):
    assert participant(bids, out) == 0
    before = contents(out, "sub-01*_edgestats.tsv")
    path, old, new = {
        "series": (series_path(bids, "01"), "\t0.", "\t1."),
        "events": (one(bids, "sub-01*_events.tsv"), "250.0", "230.0"),
        "sidecar": (bids / "task-t_timeseries.json", "2.0", "2.1"),
    }[changed]
    status = path.stat()
    path.write_text(path.read_text().replace(old, new))
    os.utime(path, ns=(status.st_atime_ns, status.st_mtime_ns))

    assert participant(bids, out) == participant(bids, tmp_path / "clean") == 0
    assert f"as {path.name} changed" in capsys.readouterr().err
    assert contents(out, "sub-01*_edgestats.tsv") != before
    assert contents(out) == contents(tmp_path / "clean")


def test_results_of_an_input_that_went_bad_are_kept_but_not_used(bids, out):
    assert participant(bids, out) == 0
    before = contents(out / "sub-01" / "func")
    series_path(bids, "01").write_text("")
    assert participant(bids, out) == 65
    assert contents(out / "sub-01" / "func") == before
    (run,) = stored_runs(out, "01")
    assert not run.files
    assert "timeseries.tsv" in run.problems[0]


def test_one_lag_may_precede_the_folders_and_the_default_adds_the_other(bids, out):
    assert boldyn("--lag", 1, bids, out, "participant", *QUICK) == 0
    assert not [*out.rglob("*tvpartial*")]
    first = {path: path.stat().st_mtime_ns for path in out.rglob("*tvvar*")}
    assert first
    assert boldyn(bids, out, "participant", *QUICK) == 0
    assert [*out.rglob("*tvpartial_edgesummary.tsv")]
    assert {path: path.stat().st_mtime_ns for path in first} == first


def test_other_settings_replace_nothing_without_overwrite(bids, out, tmp_path, capsys):
    assert participant(bids, out, "--lag", 0, 1) == 0
    before = contents(out)
    assert participant(bids, out, "--high-pass", 0) == 73
    assert "HighPass was 0.01, now 0.0" in capsys.readouterr().err
    assert contents(out) == before

    options = ["--high-pass", 0, "--contrast", "go=go", "--lag", 1]
    assert participant(bids, out, *options, "--overwrite") == 0
    assert "Removed the results tvpartial-a" in capsys.readouterr().err
    assert participant(bids, tmp_path / "clean", *options) == 0
    assert contents(out) == contents(tmp_path / "clean")


def test_a_mistaken_overwrite_loses_nothing(bids, out):
    assert participant(bids, out) == 0
    before = contents(out)
    assert participant(bids, out, "--overwrite", "--high-pass", 0, "--rois", "Drivr") != 0
    assert contents(out) == before


def test_a_lost_or_cut_file_is_written_again(bids, out):
    assert participant(bids, out) == 0
    before = contents(out)
    one(out, "sub-01*tvvar*_edgestats.tsv").unlink()
    one(out, "sub-02*tvvar_desc-dynamic_relmat.h5").write_bytes(b"\x89HDF")
    assert participant(bids, out) == 0
    assert contents(out) == before


def test_a_moved_dataset_is_not_analysed_again(bids, out, tmp_path):
    assert participant(bids, out) == 0
    before = dates(out / "sub-01")
    assert participant(bids.rename(tmp_path / "moved"), out) == 0
    assert dates(out / "sub-01") == before


def test_a_stop_before_any_rename_never_mixes_two_settings(tmp_path, monkeypatch):
    bids = write_series(tmp_path / "bids", {"01": driven_pair(150, 0)})
    new = ["--high-pass", 0, "--overwrite"]

    def participant(bids, out, *options):  # three parts, each of which rests on the one before
        return boldyn(bids, out, "participant", "--analyses", "direction", *QUICK, *options)

    assert participant(bids, tmp_path / "old") == participant(bids, tmp_path / "new", *new) == 0
    replace = Path.replace

    for last in itertools.count():
        out = shutil.copytree(tmp_path / "old", tmp_path / f"out{last}")
        calls = itertools.count()

        def stopping(path, target, calls=calls, last=last):
            if next(calls) == last:
                raise KeyboardInterrupt
            return replace(path, target)

        with monkeypatch.context() as patch:
            patch.setattr(Path, "replace", stopping)
            if participant(bids, out, *new) == 0:
                break
        files = [file for run in stored_runs(out, "01") for file in run.files]
        assert len({file.sidecar["Settings"]["HighPass"] for file in files}) <= 1
        on_disk = [p for p in (out / "sub-01" / "func").iterdir() if p.suffix != ".json"]
        assert len({sidecar(path)["Settings"]["HighPass"] for path in on_disk}) <= 1
        assert participant(bids, out, *new) == 0
        assert contents(out / "sub-01") == contents(tmp_path / "new" / "sub-01")
    assert last > 15


@pytest.mark.parametrize("room", [0, 4, 9, 14, 25])
def test_a_full_disk_is_named_and_a_rerun_completes(bids, out, tmp_path, monkeypatch, capsys, room):
    calls = itertools.count()

    def fsync(_):
        if next(calls) >= room:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", fsync)
        assert participant(bids, out) == 74
    assert "No space left" in capsys.readouterr().err
    assert not list(out.rglob("*.partial"))
    assert participant(bids, out) == participant(bids, tmp_path / "clean") == 0
    assert contents(out) == contents(tmp_path / "clean")


def test_a_write_refused_inside_the_hdf5_library_leaves_no_file(bids, out, tmp_path):
    def limit_file_size():
        resource.setrlimit(resource.RLIMIT_FSIZE, (6000, 6000))

    command = [sys.executable, "-m", "bidsapp", bids, out, "participant", *LEAN]
    done = subprocess.run(command, preexec_fn=limit_file_size, capture_output=True, check=False)
    assert done.returncode == 74
    assert b"_relmat.h5: File too large" in done.stderr
    assert not list(out.rglob("*.h5"))
    assert participant(bids, out) == participant(bids, tmp_path / "clean") == 0
    assert contents(out) == contents(tmp_path / "clean")
