"""`python -m tests.compatibility.stored` stores an output folder of the current format.

It holds every kind of file, from two simulated subjects. An archive is never made again once its
format is released.
"""

import shutil
import tempfile
from pathlib import Path

from bidsapp.derivatives.formats import FORMAT_VERSION
from bidsapp.simulate.dataset import ATLAS, write_dataset
from tests.participant.datasets import boldyn


def archive(version):
    return Path(__file__).with_name(f"format-{version}.tar.xz")


def store(root):
    bids, out = root / "bids", root / "stored" / "out"
    write_dataset(bids, n_subjects=2, n_volumes=100, voxel_mm=14)
    options = ["--atlas", bids / ATLAS, "--rois", "Visual", "Motion", "--no-report"]
    analyses = ["--analyses", "connectivity", "activity", "balloon", "direction"]
    assert boldyn(bids, out, "participant", *options, *analyses, "--permutations", 5) == 0
    assert boldyn(bids, out, "group", "--no-report") == 0
    for name in ("dataset_description.json", "participants.tsv"):
        (out.parent / "bids").mkdir(exist_ok=True)
        shutil.copy(bids / name, out.parent / "bids")
    name = str(archive(FORMAT_VERSION)).removesuffix(".tar.xz")
    shutil.make_archive(name, "xztar", out.parent)


if __name__ == "__main__":
    if archive(FORMAT_VERSION).exists():
        raise SystemExit(f"{archive(FORMAT_VERSION)} exists; raise FORMAT_VERSION first.")
    with tempfile.TemporaryDirectory() as scratch:
        store(Path(scratch))
