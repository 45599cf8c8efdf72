"""Download the n-back series of the tutorial, and write them as a BIDS folder.

    python examples/fetch_nback.py nback

The data are by Kurt, Bayram and Demiralp, under the GPL-3.0: the time courses of 15 networks from
an independent component analysis of 28 people. The published file joins four tasks, of which
n-back is the last.
"""

import argparse
import io
import json
import sys
import urllib.request
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import scipy.io

REPOSITORY = "benalibayram/task-based-fMRI-ICN-analysis"
COMMIT = "45ec793cb4bf267fe494273ac59efe036f43a3db"
SOURCE = (
    f"https://raw.githubusercontent.com/{REPOSITORY}/{COMMIT}/data/ICA_timeseries_loaded_C15.mat"
)

SHAPE = (28, 995, 15)  # subjects, volumes, networks
NBACK = slice(567, 995)
REPETITION_TIME = 2.0
NETWORKS = (
    *("VN_Medial", "VN_Lateral", "SMN_Lateral", "DMN_PCC", "FPN_Right", "BG", "CN", "FPN_Left"),
    *("DMN_MPFC", "SMN_Superior", "DAN", "LN", "SMN_Left", "DMN_IPL", "VAN"),
)
LOADS = ("one", "two", "three", "two", "three", "one", "three", "one", "two")
FIRST_ONSET, CYCLE, INSTRUCTION, BLOCK = 10, 94, 4, 57  # seconds


def read_series(source: str) -> np.ndarray:
    """Return the (subjects, volumes, networks) array of a MATLAB file, given by address or path."""
    address = source if "://" in source else Path(source).resolve().as_uri()
    with urllib.request.urlopen(address, timeout=60) as response:
        content = io.BytesIO(response.read())
    try:
        series = scipy.io.loadmat(content)["tcourses"]
    except NotImplementedError:  # MATLAB 7.3 is HDF5, with the axes reversed
        with h5py.File(content) as file:
            series = file["tcourses"][:].T
    if series.shape != SHAPE:
        raise ValueError(f"tcourses has the shape {series.shape}, not {SHAPE}")
    return series


def list_events() -> pd.DataFrame:
    """Return the blocks, which every subject had in the same order."""
    rows = []
    for place, load in enumerate(LOADS):
        onset = FIRST_ONSET + CYCLE * place
        rows += [(onset, INSTRUCTION, "instruction"), (onset + INSTRUCTION, BLOCK, f"{load}back")]
    return pd.DataFrame(rows, columns=["onset", "duration", "trial_type"])


def write_dataset(series: np.ndarray, folder: Path) -> None:
    """Write the n-back part of each subject's series, with its events."""
    folder.mkdir(parents=True, exist_ok=True)
    sidecars = {
        "dataset_description.json": {
            "Name": "N-back task: time courses of 15 networks",
            "BIDSVersion": "1.11.0",
            "DatasetType": "derivative",
            "License": "GPL-3.0",
            "GeneratedBy": [{"Name": "fetch_nback.py"}],
            "SourceDatasets": [{"URL": f"https://github.com/{REPOSITORY}", "Version": COMMIT}],
        },
        "task-nback_timeseries.json": {"RepetitionTime": REPETITION_TIME},
    }
    for name, content in sidecars.items():
        (folder / name).write_text(json.dumps(content, indent=2) + "\n")
    for number, values in enumerate(series[:, NBACK], start=1):
        subject = f"sub-{number:02}"
        func = folder / subject / "func"
        func.mkdir(parents=True, exist_ok=True)
        tables = {
            "atlas-ica_timeseries": pd.DataFrame(values, columns=NETWORKS),
            "events": list_events(),
        }
        for ending, table in tables.items():
            table.to_csv(func / f"{subject}_task-nback_{ending}.tsv", sep="\t", index=False)


def main(argv: list[str] | None = None) -> None:
    """Run the script."""
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("folder", type=Path, help="a new folder for the dataset")
    parser.add_argument("--source", default=SOURCE, help="address or path of the MATLAB file")
    arguments = parser.parse_args(argv)
    if any(arguments.folder.glob("*")):
        sys.exit(f"{arguments.folder} is not empty. Name a new folder.")
    try:
        series = read_series(arguments.source)
    except (OSError, ValueError, KeyError, scipy.io.matlab.MatReadError) as error:
        sys.exit(
            f"{arguments.source} could not be read as the published file ({error}). Download "
            f"{SOURCE} in a browser, and give its path with --source."
        )
    write_dataset(series, arguments.folder)
    print(f"Wrote {len(series)} subjects to {arguments.folder}.")


if __name__ == "__main__":
    main()
