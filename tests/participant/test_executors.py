"""Work goes on where processes cannot be started, or die."""

import multiprocessing
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from bidsapp.cli.executors import open_executor
from bidsapp.core.errors import TemporaryError
from bidsapp.core.settings import Settings

ROOT = Path(__file__).parents[2]
SERIAL = """
from pathlib import Path
from bidsapp.cli.executors import open_executor
from bidsapp.core.settings import Settings
import time
with open_executor(Settings(Path(), Path(), nprocs=2)) as executor:
    print(dict(executor(lambda n: time.sleep(0.3) or 2 * n, [1, 2])))
"""


def test_without_multiprocessing_tasks_run_in_turn():
    environment = os.environ | {"JOBLIB_MULTIPROCESSING": "0"}
    printed = subprocess.check_output([sys.executable, "-c", SERIAL], env=environment, cwd=ROOT)
    assert printed.strip() == b"{1: 2, 2: 4}"


def test_a_daemon_runs_its_tasks_itself(monkeypatch):
    monkeypatch.setattr(multiprocessing.current_process(), "daemon", True)
    with open_executor(Settings(Path(), Path(), nprocs=2)) as executor:
        assert dict(executor(lambda _: os.getpid(), "ab")) == dict.fromkeys("ab", os.getpid())


def test_a_task_that_kills_its_dask_worker_fails_alone(tmp_path):
    distributed = pytest.importorskip("distributed")
    import dask

    def task(number):
        return number * 2 if number else os._exit(9)

    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "local_directory": tmp_path}
    with (
        dask.config.set({"distributed.scheduler.allowed-failures": 0}),
        distributed.LocalCluster(n_workers=1, threads_per_worker=1, **local) as cluster,
        open_executor(Settings(Path(), Path(), scheduler=cluster.scheduler_address)) as executor,
    ):
        results = dict(executor(task, range(4)))
    assert isinstance(results.pop(0), TemporaryError)
    assert results == {1: 2, 2: 4, 3: 6}


def test_jobs_get_the_paths_as_they_were_typed(tmp_path):
    (tmp_path / "storage/bids/sub-01").mkdir(parents=True)
    (link := tmp_path / "project").symlink_to(tmp_path / "storage")
    (sbatch := tmp_path / "sbatch").write_text(
        f'#!/bin/sh\necho "$@" >> {tmp_path}/calls; echo 1\n'
    )
    sbatch.chmod(0o755)
    path = f"{tmp_path}:{os.environ['PATH']}"
    assert shutil.which("sbatch", path=path) == str(sbatch)
    command = ["bash", ROOT / "examples/slurm/submit.sh", link / "bids", "out"]
    subprocess.run(command, cwd=link, env=os.environ | {"PATH": path, "PWD": str(link)}, check=True)
    calls = (tmp_path / "calls").read_text().splitlines()
    assert [call.split()[-2:] for call in calls] == [[f"{link}/bids", f"{link}/out"]] * 2
