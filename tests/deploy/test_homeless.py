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
