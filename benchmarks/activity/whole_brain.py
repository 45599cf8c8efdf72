"""A simulated 2 mm whole-brain run on disk, and the cost of analysing it in a fresh process."""

import json
import shutil
import tempfile
from pathlib import Path

import nibabel as nib
import numpy as np
from isal import igzip

from benchmarks.common import Cost, data_folder, run_python
from benchmarks.simulations.tasks import block_events, evoked_responses

T_R = 2.0
MASK = "confounds/sub-01_task-rhymejudgment_space-MNI152NLin2009cAsym_desc-brain_mask.nii.gz"
ATLAS = "atlases/tpl-MNI152NLin2009cAsym_atlas-Schaefer100_dseg.nii.gz"
_STEM = "sub-01/func/sub-01_task-blocks"
BOLD_FILE = f"{_STEM}_space-MNI152NLin2009cAsym_desc-preproc_bold.nii.gz"
MASK_FILE = f"{_STEM}_space-MNI152NLin2009cAsym_desc-brain_mask.nii.gz"
EVENTS_FILE = f"{_STEM}_events.tsv"


def write_dataset(root: Path, n_volumes: int, *, air: bool = False) -> Path:
    """Write one preprocessed run, unless `root` has it: AR(0.3) noise, active at the back.

    Outside the brain it is zero, or with `air` noise, which makes the file four times as large.
    """
    description = root / "dataset_description.json"
    if description.exists():
        return root
    (root / _STEM).parent.mkdir(parents=True, exist_ok=True)
    mask = nib.load(shutil.copyfile(data_folder() / MASK, root / MASK_FILE))
    events = block_events(n_volumes * T_R, on=20, off=20)
    rows = "".join(f"{onset}\t20\ttask\n" for onset in events.onsets)
    (root / EVENTS_FILE).write_text(f"onset\tduration\ttrial_type\n{rows}")
    (root / BOLD_FILE.replace(".nii.gz", ".json")).write_text(json.dumps({"RepetitionTime": T_R}))

    header = mask.header.copy()
    header.set_data_shape((*mask.shape, n_volumes))
    header.set_data_dtype(np.float32)
    header.set_zooms((*mask.header.get_zooms(), T_R))
    header.set_xyzt_units("mm", "sec")
    header.set_slope_inter(1, 0)
    header.set_data_offset(352)
    brain = np.flatnonzero(np.asarray(mask.dataobj).ravel(order="F"))
    depth = np.unravel_index(brain, mask.shape, order="F")[1]
    active = depth < np.quantile(depth, 0.05)
    rng = np.random.default_rng(0)
    volume = np.zeros(np.prod(mask.shape), np.float32)
    noise = rng.standard_normal(brain.size, np.float32)
    with igzip.open(root / BOLD_FILE, "wb", compresslevel=1) as file:
        header.write_to(file)
        for response in evoked_responses(events, T_R * np.arange(n_volumes), 1, rng)[:, 0]:
            if air:
                volume = 20 * rng.random(volume.size, np.float32)
            noise = 0.3 * noise + rng.standard_normal(brain.size, np.float32)
            volume[brain] = 1000 + 10 * noise + 30 * response * active
            file.write(volume.data.cast("B"))
    fields = {"Name": "Whole brain", "BIDSVersion": "1.10.0", "DatasetType": "derivative"}
    description.write_text(json.dumps(fields | {"GeneratedBy": [{"Name": "Simulation"}]}))
    return root


def run_boldyn(root: Path) -> Cost:
    """Run the participant level with Schaefer 100, on two threads and without the report."""
    with tempfile.TemporaryDirectory() as output:
        command = ["-m", "bidsapp", root, output, "participant", "--omp-nthreads", 2, "--no-report"]
        return run_python([*command, "--atlas", data_folder() / ATLAS])
