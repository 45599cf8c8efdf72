"""What reports cost beside the analysis, and how large they get."""

import contextlib
import io
import json
import shutil
import tempfile
import time
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import h5py
import numpy as np

from benchmarks.common import cpu_seconds, print_table
from bidsapp import cli, report
from bidsapp.simulate import dataset

Row = tuple[str, float, float, str, float]


def _analyse(bids: Path, level: str, *options: str) -> float:
    command = [str(bids), str(bids.with_suffix(".out")), level, "--no-report", "-q", *options]
    with contextlib.redirect_stderr(io.StringIO()) as log:
        start = time.process_time()
        failed = cli.main(command)
    if failed:
        raise SystemExit(log.getvalue())
    return time.process_time() - start


def _row(name: str, bids: Path, analysis: float, page: str = "sub-1") -> Row:
    out = bids.with_suffix(".out")
    if page == "group":
        write = partial(report.write_group_report, out)
    else:
        write = partial(report.write_subject_report, out, page.removeprefix("sub-"))
    if problems := write():
        raise SystemExit("\n".join(problems))
    shutil.rmtree(out / page / "figures")
    seconds = cpu_seconds(write)
    size = (out / f"{page}.html").stat().st_size / 1e6
    return name, round(analysis, 2), round(seconds, 2), f"{seconds / analysis:.0%}", round(size, 2)


def _series(root: Path, n_regions: int, n_subjects: int, n_runs: int) -> Path:
    """Write regional series of 300 volumes, with a block design."""
    root.mkdir()
    description = {"Name": "noise", "BIDSVersion": "1.11.0", "DatasetType": "derivative"}
    (root / "dataset_description.json").write_text(json.dumps(description))
    (root / "task-t_timeseries.json").write_text('{"RepetitionTime": 2}')
    blocks = "".join(f"{onset}\t50\tgo\n" for onset in range(50, 600, 100))
    (root / "task-t_events.tsv").write_text(f"onset\tduration\ttrial_type\n{blocks}")
    header = "\t".join(f"LH_Default_PFC_{region}" for region in range(n_regions))
    generator = np.random.default_rng(0)
    for subject, run in np.ndindex(n_subjects, n_runs):
        folder = root / f"sub-{subject + 1}" / "func"
        folder.mkdir(parents=True, exist_ok=True)
        path = folder / f"sub-{subject + 1}_task-t_run-{run + 1}_atlas-a_timeseries.tsv"
        values = generator.standard_normal((300, n_regions))
        np.savetxt(path, values, delimiter="\t", header=header, comments="")
    return root


def _rows(folder: Path) -> Iterator[Row]:
    demo = folder / "demo"
    dataset.write_dataset(demo, n_subjects=2)
    options = ("--atlas", str(demo / dataset.ATLAS), "--participant-label")
    _analyse(demo, "participant", *options, "02")  # loads the libraries and the kernels
    yield _row("Demo subject", demo, _analyse(demo, "participant", *options, "01"), "sub-01")

    for n_regions, n_runs in ((100, 1), (300, 1), (100, 8)):
        bids = _series(folder / f"regions{n_regions}x{n_runs}", n_regions, 1, n_runs)
        analysis = _analyse(bids, "participant")
        yield _row(f"{n_regions} regions, {n_runs} run{'s' * (n_runs > 1)}", bids, analysis)
    generator = np.random.default_rng(0)
    for path in bids.with_suffix(".out").rglob("*dynamic_relmat.h5"):
        with h5py.File(path, "r+") as file:
            file["mean"][...] = generator.normal(0, 0.3, file["mean"].shape)
    yield _row("The same, with noise for trajectories", bids, analysis)

    bids = _series(folder / "many", 8, 100, 1)
    analysis = _analyse(bids, "participant", "--estimator", "kalman") + _analyse(bids, "group")
    yield _row("Group of 100, 8 regions (analysis: both levels)", bids, analysis, "group")


def main() -> None:
    """Print the table."""
    header = ("Page", "Analysis (CPU s)", "Report (CPU s)", "Report / analysis", "Size (MB)")
    with tempfile.TemporaryDirectory() as folder:
        print_table("The cost of reports", header, _rows(Path(folder)))


if __name__ == "__main__":
    main()
