"""The time to find one subject's runs, in a dataset of 10 subjects and in one of 1000.

Run as `python -m benchmarks.indexing`.
"""

import json
import tempfile
import time
from functools import partial
from pathlib import Path

from benchmarks.common import print_table
from bidsapp.inputs.bids.discovery import find_runs
from bidsapp.inputs.bids.runs import Selection

SIZES = (10, 1000)
REPEATS = 15
RAW = ("bold.nii.gz", "bold.json", "events.tsv")
PREPROCESSED = (
    "desc-confounds_timeseries.tsv",
    "space-MNI152NLin2009cAsym_desc-preproc_bold.nii.gz",
    "space-MNI152NLin2009cAsym_desc-preproc_bold.json",
    "space-MNI152NLin2009cAsym_desc-brain_mask.nii.gz",
)


def write_dataset(root: Path, n_subjects: int, n_runs: int, *, preprocessed: bool) -> None:
    """Write empty files under the names of a raw dataset, or of fMRIPrep's output."""
    for subject in range(n_subjects):
        folder = root / f"sub-{subject:04}" / "func"
        folder.mkdir(parents=True)
        for run in range(n_runs):
            for ending in PREPROCESSED if preprocessed else RAW:
                (folder / f"sub-{subject:04}_task-t_run-{run + 1}_{ending}").touch()
        if preprocessed:
            (root / f"sub-{subject:04}.html").touch()
    description = {"DatasetType": "derivative" if preprocessed else "raw"}
    (root / "dataset_description.json").write_text(json.dumps(description))


def compare(roots: list[Path], n_runs: int) -> tuple[float, float, float]:
    """Return the least CPU milliseconds for each dataset, measured in turns, and their ratio."""
    find = partial(find_runs, selection=Selection(participants=("0007",)))
    best = [float("inf")] * len(roots)
    for _ in range(REPEATS):
        for place, root in enumerate(roots):
            start = time.process_time()
            found = find(root)
            best[place] = min(best[place], 1000 * (time.process_time() - start))
            assert sum(run.events is not None for run in found.runs) == n_runs
    return best[0], best[1], best[1] / best[0]


def main() -> None:
    """Print the table of docs/reference/inputs.md."""
    rows = []
    for n_runs in (1, 4):
        with tempfile.TemporaryDirectory() as folder:
            roots = [Path(folder) / str(size) for size in SIZES]
            for root, size in zip(roots, SIZES, strict=True):
                write_dataset(root, size, n_runs, preprocessed=False)
            rows.append(("Raw", n_runs, *compare(roots, n_runs)))
            for root, size in zip(roots, SIZES, strict=True):
                write_dataset(root / "derivatives" / "fmriprep", size, n_runs, preprocessed=True)
            rows.append(("Raw and fMRIPrep", n_runs, *compare(roots, n_runs)))
    header = ("Dataset", "Runs each", *(f"{size} subjects, ms" for size in SIZES), "Ratio")
    print_table("Finding and pairing one subject's runs", header, rows)


if __name__ == "__main__":
    main()
