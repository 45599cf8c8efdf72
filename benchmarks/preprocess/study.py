"""The whole command on raw data: its cost, `forrest`, and a simulated study at the group level."""

import tempfile
from collections.abc import Sequence
from pathlib import Path

import nibabel as nib
import numpy as np
import pandas as pd

from benchmarks.common import data_folder, print_table, run_python
from benchmarks.simulations import heads

N_SUBJECTS = 8
# Run elsewhere, as a child's peak memory starts at its parent's.
_MAKE = """
import pathlib, sys, numpy
from benchmarks.simulations.heads import write_subject
rng = numpy.random.default_rng(0)
write_subject(pathlib.Path(sys.argv[1]), "01", rng, n_volumes=int(sys.argv[2]))
"""
# The step alone, and what the command costs before it starts.
_STEP = """
import sys
from pathlib import Path
from bidsapp.core.settings import Settings
from bidsapp.derivatives.writer import Writer
from bidsapp.inputs.bids.runs import Run
from bidsapp.participant.steps.preprocess import preprocess_run
(image,), out = Path(sys.argv[1]).rglob("*_bold.nii.gz"), Path(sys.argv[1])
run = Run(image, "image", {}, False, (image.with_name(image.name[:-6] + "json"),))
with Writer(out, {"sub": "01"}, {}) as writer:
    preprocess_run(run, Settings(out, out, preprocess="mni"), writer)
"""


def find_peak(image: nib.Nifti1Image, near: Sequence[float], radius: float) -> tuple:
    """Return the place in mm and the value of a map's maximum within a sphere."""
    places = nib.affines.apply_affine(image.affine, np.indices(image.shape).reshape(3, -1).T)
    values = np.where(
        np.linalg.norm(places - near, axis=1) <= radius, image.get_fdata().ravel(), -np.inf
    )
    return places[np.nanargmax(values)], float(np.nanmax(values))


def run(*words: object) -> None:
    """Run the command."""
    run_python(["-m", "bidsapp", *words, "--no-report"], blas_threads=1)


def measure_cost(folder: Path) -> None:
    """Time the step in a fresh process, from its imports to its files."""
    rows = []
    for n_volumes in (200, 400):
        root = folder / f"cost{n_volumes}"
        run_python(["-c", _MAKE, root, n_volumes])
        cost = run_python(["-c", _STEP, root], blas_threads=1)
        rows.append([n_volumes, cost.cpu_seconds, cost.peak_gb])
    print_table("Preprocessing 64 × 64 × 36", ["Volumes", "CPU s", "GB"], rows)


def measure_forrest(out: Path) -> None:
    """Find the peaks of places against faces near the parahippocampal gyri."""
    contrast = ["--contrast", "places=house,scene:face"]
    run(data_folder() / "forrest", out, "participant", "--preprocess", *contrast)
    (path,) = out.rglob("*Sym_meas-response_contrast-places_stat-z_statmap.nii.gz")
    peaks = (find_peak(nib.load(path), (x, -46, -10), 20) for x in (-27, 27))
    print_table("`forrest`", ["Peak (mm)", "z"], [[place.tolist(), z] for place, z in peaks])


def measure_study(folder: Path) -> None:
    """Look for the planted responses and change of coupling across subjects."""
    bids, out, rng = folder / "bids", folder / "out", np.random.default_rng(1)
    for number in range(N_SUBJECTS):
        size = {"shape": (48, 54, 36), "size": (4, 4, 4)}
        heads.write_subject(bids, f"{number + 1:02d}", rng, n_volumes=150, **size)
    run(bids, out, "participant", "--preprocess", "--atlas", bids / "code/spots.tsv", "--lag", 0)
    run(bids, out, "group")
    report_study(out / "group")


def report_study(group: Path) -> None:
    """Print the tests of regions and edges, and where the map's clusters lie."""
    for ending in ("response_contrast-task_nodestats", "coupling_contrast-task_edgestats"):
        (path,) = group.glob(f"*_meas-{ending}.tsv")
        print(f"\n{pd.read_csv(path, sep=chr(9)).round(4).to_string()}")
    (path,) = group.glob("*Sym_meas-response_contrast-task_clusters.tsv")
    print(f"\n{pd.read_csv(path, sep=chr(9)).head(5).round(4).to_string()}")
    (path,) = group.glob("*_quality.tsv")
    print(f"\n{pd.read_csv(path, sep=chr(9)).iloc[:, 1:].round(3).to_string()}")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        measure_cost(Path(scratch))
        measure_forrest(Path(scratch, "forrest"))
        measure_study(Path(scratch))
