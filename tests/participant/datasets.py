"""Small datasets and readers that share no code with the product."""

import hashlib
import json

import numpy as np
import pandas as pd

from bidsapp.cli import main

T_R = 2.0
BLOCK = 25
QUICK = ("--estimator", "kalman", "--no-report")
LEAN = ("--analyses", "connectivity", "--lag", "1", *QUICK)


def boldyn(*arguments):
    return main([str(argument) for argument in arguments])


def driven_pair(n_volumes, seed, off=0.7, on=0.7, n_regions=2):
    """Region 0 drives region 1 with a strength that follows the blocks, 6 s late."""
    series = np.random.default_rng(seed).standard_normal((n_volumes, n_regions))
    is_on = (np.arange(n_volumes) - 3).clip(0) // BLOCK % 2 == 1
    series[1:, 1] += np.where(is_on, on, off)[1:] * series[:-1, 0]
    return series


def series_path(root, subject):
    return root / f"sub-{subject}/func/sub-{subject}_task-t_atlas-a_timeseries.tsv"


def write_series(root, subjects, names=("Driver", "Driven"), events=True):
    """Write a derivative dataset from {subject: (volumes, regions)}."""
    root.mkdir(parents=True, exist_ok=True)
    description = {
        "Name": "series",
        "BIDSVersion": "1.11.0",
        "DatasetType": "derivative",
        "GeneratedBy": [{"Name": "Manual"}],
    }
    (root / "dataset_description.json").write_text(json.dumps(description))
    (root / "task-t_timeseries.json").write_text(json.dumps({"RepetitionTime": T_R}))
    for subject, values in subjects.items():
        path = series_path(root, subject)
        path.parent.mkdir(parents=True, exist_ok=True)
        pd.DataFrame(values, columns=names).to_csv(path, sep="\t", index=False, na_rep="n/a")
        if events:
            onsets = np.arange(BLOCK, len(values), 2 * BLOCK) * T_R
            table = pd.DataFrame({"onset": onsets, "duration": BLOCK * T_R, "trial_type": "go"})
            table.to_csv(path.with_name(f"sub-{subject}_task-t_events.tsv"), sep="\t", index=False)
    return root


def one(folder, pattern):
    (path,) = folder.rglob(pattern)
    return path


def table(path, **options):
    return pd.read_csv(path, sep="\t", keep_default_na=False, na_values=["n/a"], **options)


def sidecar(path):
    return json.loads(path.with_name(path.name.split(".")[0] + ".json").read_text())


def contents(folder, pattern="*"):
    """Return a digest of every file, hidden ones included, by relative path."""
    files = (path for path in folder.rglob(pattern) if path.is_file())
    return {str(p.relative_to(folder)): hashlib.sha256(p.read_bytes()).hexdigest() for p in files}


def dates(folder):
    return {path: path.stat().st_mtime_ns for path in folder.rglob("*") if path.is_file()}
