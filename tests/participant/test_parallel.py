import multiprocessing
import os
import signal
import subprocess
import sys
import time
from functools import partial
from pathlib import Path

import numpy as np
import pytest

from bidsapp.cli.executors import open_executor
from bidsapp.core.errors import TemporaryError
from bidsapp.core.settings import Settings
from bidsapp.derivatives.store import stored_runs, stored_subjects
from tests.participant.datasets import boldyn, contents, driven_pair, write_series

SUBJECTS = [f"{number:02d}" for number in range(1, 6)]
OPTIONS = ["--no-report", "--permutations", "1", "--repetitions", "2", "-q"]


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    """A dataset, and the files of a clean run in one process."""
    root = tmp_path_factory.mktemp("study")
    series = {subject: driven_pair(100, int(subject)) for subject in SUBJECTS}
    bids = write_series(root / "bids", series)
    assert boldyn(bids, root / "clean", "participant", *OPTIONS) == 0
    return bids, contents(root / "clean")


def start(bids, out, *options, **popen):
    command = [sys.executable, "-m", "bidsapp", bids, out, "participant", *OPTIONS, *options]
    # A job in the background of a shell ignores Ctrl-C, and would pass that on.
    heed = partial(signal.signal, signal.SIGINT, signal.SIG_DFL)
    return subprocess.Popen(command, start_new_session=True, preexec_fn=heed, **popen)  # noqa: PLW1509


class Fork(multiprocessing.get_context("fork").Process):
    """The command in a copy of this process, which saves importing the libraries again."""

    def __init__(self, bids, out, *options):
        super().__init__(
            target=lambda: os._exit(boldyn(bids, out, "participant", *OPTIONS, *options))
        )
        self.start()

    def poll(self):
        return self.exitcode

    def wait(self):
        self.join()
        return self.exitcode


def of_subjects(files):
    return {name: digest for name, digest in files.items() if name.startswith("sub-")}


def wait_for_new_results(out, process):
    before = len(list(out.glob("sub-*/func/*.tsv")))
    while process.poll() is None and len(list(out.glob("sub-*/func/*.tsv"))) == before:
        time.sleep(0.002)


def test_processes_and_threads_change_no_byte(study):
    bids, clean = study
    out = bids.parent / "parallel"
    assert start(bids, out, "--nprocs", "2", "--omp-nthreads", "2").wait() == 0
    assert contents(out) == clean


def test_the_seed_matters(study):
    bids, clean = study
    out = bids.parent / "seed"
    options = ["--participant-label", "01", "--random-seed", 1, *OPTIONS]
    assert boldyn(bids, out, "participant", *options) == 0
    ((name, digest),) = contents(out, "*tvvar_desc-dynamic_relmat.h5").items()
    assert digest != clean[name]


def test_eight_jobs_share_one_output_folder(study):
    bids, clean = study
    out = bids.parent / "shared"
    # Each job has a subject, and all want the first.
    jobs = [Fork(bids, out, "--participant-label", "01", SUBJECTS[n % 5]) for n in range(8)]
    assert [job.wait() for job in jobs] == [0] * 8
    found = contents(out)
    assert found.keys() == clean.keys()
    assert of_subjects(found) == of_subjects(clean)
    assert found["dataset_description.json"] == clean["dataset_description.json"]


def test_twelve_random_kills_leave_only_whole_files(study):
    bids, clean = study
    out = bids.parent / "killed"
    generator = np.random.default_rng(0)
    kills = 0
    while kills < 12:
        # With --overwrite there is always work to kill, and old files to spoil.
        process = Fork(bids, out, *(["--overwrite"] if kills % 4 == 3 else []))
        wait_for_new_results(out, process)
        time.sleep(generator.uniform(0, 0.06))
        process.kill()
        if process.wait() != -signal.SIGKILL:
            out = bids.parent / f"killed{kills}"
            continue
        kills += 1
        visible = of_subjects(contents(out, "sub-*"))
        results = {name: digest for name, digest in visible.items() if "/func/" in name}
        assert results.items() <= clean.items()
        for subject in stored_subjects(out):
            assert all(file.sidecar for run in stored_runs(out, subject) for file in run.files)
    assert boldyn(bids, out, "participant", *OPTIONS) == 0
    assert contents(out) == clean


@pytest.mark.parametrize(("stop", "nprocs"), [(signal.SIGINT, "2"), (signal.SIGTERM, "1")])
def test_an_interrupt_is_tidy_and_a_rerun_completes(study, stop, nprocs):
    bids, clean = study
    out = bids.parent / f"stopped{stop}"
    process = start(bids, out, "--nprocs", nprocs, stderr=subprocess.PIPE, text=True)
    wait_for_new_results(out, process)
    os.killpg(process.pid, stop)
    log = process.communicate()[1]
    assert process.returncode == 130
    assert "Interrupted" in log
    assert "Traceback" not in log
    assert boldyn(bids, out, "participant", *OPTIONS) == 0
    assert contents(out) == clean


def test_a_task_that_kills_its_process_fails_alone():
    def task(number):
        if number == 3:
            os.kill(os.getpid(), signal.SIGKILL)
        return number * 2

    with open_executor(Settings(Path(), Path(), nprocs=2)) as executor:
        results = dict(executor(task, range(8)))
    assert isinstance(results.pop(3), TemporaryError)
    assert results == {number: number * 2 for number in range(8) if number != 3}


def test_a_dask_cluster_that_loses_a_worker_gives_the_same_files(study, tmp_path):
    distributed = pytest.importorskip("distributed")
    bids, clean = study
    out = bids.parent / "dask"
    with (
        distributed.LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address="127.0.0.1:0",
            local_directory=str(tmp_path),
        ) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        client.write_scheduler_file(tmp_path / "scheduler.json")
        victim = min(client.run(os.getpid).values())
        process = start(bids, out, "--scheduler", tmp_path / "scheduler.json")
        wait_for_new_results(out, process)
        os.kill(victim, signal.SIGKILL)
        assert process.wait() == 0
    assert contents(out) == clean
