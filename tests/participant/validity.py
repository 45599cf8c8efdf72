"""Checks of a whole output folder: the validator's, and those of the files that it skips."""

import json
import os
import re
import subprocess
import sys
from pathlib import Path

import numpy as np

from tests.participant.datasets import sidecar, table

NAME = re.compile(r"([a-z]+-[A-Za-z0-9+]+_)+[a-z]+\.(tsv|h5|nii\.gz|d[a-z]+\.nii)")


def validator_errors(folder):
    validator = Path(sys.executable).with_name("bids-validator-deno")
    done = subprocess.run(
        [validator, folder, "--format", "json"],
        capture_output=True,
        env={**os.environ, "DENO_NO_UPDATE_CHECK": "1"},
        check=False,
    )
    issues = json.loads(done.stdout)["issues"]["issues"]
    return [issue for issue in issues if issue["severity"] == "error"]


def check_derivatives(out):
    assert validator_errors(out) == []
    assert {"README", ".bidsignore", "logs"} <= {path.name for path in out.iterdir()}
    assert (out / "logs" / "CITATION.md").stat().st_size > 200
    links = {"": ".", **json.loads((out / "dataset_description.json").read_text())["DatasetLinks"]}
    files = [*out.glob("sub-*/**/func/*"), *out.glob("group/*.*")]
    data = [path for path in files if path.suffix != ".json"]
    assert {p.name.split(".")[0] for p in data} == {p.stem for p in files if p.suffix == ".json"}
    assert data
    for path in data:
        assert NAME.fullmatch(path.name), path
        metadata = sidecar(path)
        assert {"Description", "Units", "Settings", "RandomSeed"} <= metadata.keys(), path
        assert metadata["FormatVersion"] == 2
        assert metadata["Sources"], path
        for uri in metadata["Sources"]:
            scheme, dataset, relative = uri.split(":")
            assert scheme == "bids"
            assert (out / links[dataset] / relative).exists(), uri
        if path.name.endswith("_relmat.tsv"):
            matrix = table(path, index_col=0)
            assert list(matrix.index) == list(matrix.columns) == metadata["Nodes"]
            assert metadata["Direction"] == "row = target, column = source"
            assert np.isfinite(matrix.to_numpy()).any(), path
