"""The commands of the tutorial and the how-to pages, on small stand-ins for their data."""

import re
import shlex
import shutil
from pathlib import Path

import numpy as np
import pytest

from benchmarks.simulations import heads
from bidsapp.cli.parser import build_parser, settings_from
from bidsapp.simulate import dataset
from examples import fetch_nback
from tests.group.studies import Study
from tests.participant.datasets import QUICK, boldyn, driven_pair, write_series

DOCS = Path(__file__).parents[2] / "docs"


def read_commands(page):
    blocks = re.findall(r"^```sh\n(.*?)^```", page.read_text(), re.DOTALL | re.MULTILINE)
    lines = "".join(blocks).replace("\\\n", " ").splitlines()
    return [shlex.split(line)[1:] for line in lines if line.startswith("boldyn ")]


def make_nback(folder):
    series = np.random.default_rng(0).standard_normal((2, *fetch_nback.SHAPE[1:]))
    fetch_nback.write_dataset(series, folder / "nback")


def make_fmriprep(folder):
    bids = folder / "bids"
    dataset.write_dataset(bids, n_subjects=4, n_volumes=100, voxel_mm=14)
    shutil.copy(bids / dataset.ATLAS, folder / "atlas-mine_dseg.nii.gz")
    (bids / "task-visual_events.tsv").write_text(
        "onset\tduration\ttrial_type\n20\t30\tface\n80\t30\thouse\n140\t30\tface\n"
    )


def make_raw(folder):
    size = {"n_volumes": 50, "shape": (40, 46, 32), "size": (4.5, 4.5, 4.5)}
    heads.write_subject(folder / "bids", "01", np.random.default_rng(0), **size)


def make_rest(folder):
    write_series(folder / "bids", {s: driven_pair(100, int(s)) for s in "12"}, events=False)


def make_sessions(folder):
    study = Study.at(folder)
    for seed, (subject, session) in enumerate(np.ndindex(4, 2)):
        run = f"sub-0{subject + 1}_ses-{('pre', 'post')[session]}_task-t"
        study.add_series(run, driven_pair(100, seed), names="AB")
    study.describe({"arm": list("abab")})


@pytest.mark.parametrize(
    ("page", "make"),
    [
        ("tutorial", make_nback),
        ("how-to/fmriprep", make_fmriprep),
        ("how-to/raw", make_raw),
        ("how-to/rest", make_rest),
        ("how-to/pre-post", make_sessions),
    ],
)
def test_the_commands_run_and_write_the_files_that_the_page_names(
    page, make, tmp_path, monkeypatch
):
    make(tmp_path)
    monkeypatch.chdir(tmp_path)
    path = DOCS / f"{page}.md"
    commands = read_commands(path)
    assert len(commands) >= 2
    for words in commands:
        quick = (*QUICK, "--nprocs", 1) if "participant" in words else ("--no-report",)
        assert boldyn(*words, *quick) == 0, words
    for ending in re.findall(r"`(meas-\S+\.tsv)`", path.read_text()):
        assert list(tmp_path.glob(f"out/group/*_{ending}")), ending


def test_the_cluster_page_has_valid_options():
    """`make check-slurm` runs its scripts, and tests/participant a scheduler."""
    [words] = read_commands(DOCS / "how-to/cluster.md")
    assert settings_from(build_parser().parse_args(words)).scheduler


def test_the_tutorial_and_the_how_to_pages_stay_short():
    pages = [DOCS / "tutorial.md", *DOCS.glob("how-to/*.md")]
    assert sum(len(page.read_text().split()) for page in pages) < 5000
