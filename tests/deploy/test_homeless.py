import os
import subprocess
import sys

from tests.participant.datasets import driven_pair, write_series

UNKNOWN_USER = """
import pwd, sys
def unknown(uid):
    raise KeyError(uid)
pwd.getpwuid = unknown
from bidsapp.cli import main
sys.exit(main())
"""


def test_a_user_without_name_or_home_can_index_a_dataset(tmp_path):
    bids = write_series(tmp_path / "bids", {"01": driven_pair(100, seed=0)})
    environment = {name: value for name, value in os.environ.items() if name != "HOME"}
    command = [sys.executable, "-c", UNKNOWN_USER, bids, tmp_path / "out", "participant"]
    done = subprocess.run(
        [*command, "--dry-run"], env=environment, capture_output=True, text=True, check=False
    )
    assert done.returncode == 0, done.stderr
    assert "sub-01" in done.stdout


def test_figures_need_neither_home_nor_temporary_folder_and_no_report_loads_none(tmp_path):
    bids = write_series(tmp_path / "bids", {"01": driven_pair(100, seed=0)})
    code = (
        "import sys, tempfile\nfrom bidsapp.cli import main\ntempfile.tempdir = '/dev/null'\n"
        "assert main([*sys.argv[1:], '--no-report']) == 0\n"
        "assert not {'matplotlib', 'nilearn.plotting'} & set(sys.modules)\n"
        "sys.exit(main([*sys.argv[1:], '--reports-only', '-q']))"
    )
    arguments = [bids, tmp_path / "out", "participant", "--estimator", "kalman"]
    environment = os.environ | dict.fromkeys(("HOME", "MPLCONFIGDIR"), os.devnull)
    done = subprocess.run(
        [sys.executable, "-c", code, *arguments],
        env=environment,
        capture_output=True,
        text=True,
        check=False,
    )
    assert done.returncode == 0, done.stderr
    assert "matplotlib" not in done.stderr.lower()
    assert "incomplete" not in (tmp_path / "out" / "sub-01.html").read_text("utf-8")
    assert list((tmp_path / "out").rglob("*_figure.svg"))
    assert not list((tmp_path / "out").glob(".fonts*"))
