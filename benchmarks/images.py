"""Time and memory of reading a 2 mm whole brain, beside nilearn's masker.

Run as `python -m benchmarks.images`. Each reading is a process of its own, for its peak memory.
"""

import sys
import tempfile
from collections.abc import Callable
from dataclasses import astuple
from functools import partial
from pathlib import Path

import nibabel as nib
import numpy as np
from isal import igzip

from benchmarks.common import data_folder, print_table, run_python
from bidsapp.inputs.bids.runs import Run
from bidsapp.inputs.images.loading import load_voxels

N_VOLUMES = 300
MASK = "confounds/sub-01_task-rhymejudgment_space-MNI152NLin2009cAsym_desc-brain_mask.nii.gz"


def write_run(path: Path, mask: Path) -> None:
    """Write float32 noise in the brain and, as an unmasked scan has, in the air around it."""
    image = nib.load(mask)
    brain = np.asarray(image.dataobj).ravel(order="F") > 0
    header = image.header.copy()
    header.set_data_shape((*image.shape, N_VOLUMES))
    header.set_data_dtype(np.float32)
    header.set_slope_inter(1, 0)
    header.set_data_offset(352)
    level = np.where(brain, 1000, 10).astype(np.float32)
    rng = np.random.default_rng(0)
    with igzip.open(path, "wb", compresslevel=1) as file:
        header.write_to(file)
        for _ in range(N_VOLUMES):
            file.write((level + 20 * rng.random(brain.size, np.float32)).tobytes())


def decompress(path: Path) -> None:
    """Decompress and discard: the floor for any reader."""
    buffer = bytearray(2**22)
    with igzip.open(path) as file:
        while file.readinto(buffer):
            pass


def read_boldyn(path: Path, mask: Path | None, n_threads: int, fwhm: float = 0) -> None:
    """Read as the command does."""
    run = Run(path, "image", {}, preprocessed=True, mask=mask)
    load_voxels(run, smoothing_fwhm=fwhm, n_threads=n_threads)


def read_nilearn(path: Path, mask: Path) -> None:
    """Read with nilearn's masker."""
    from nilearn.maskers import NiftiMasker

    NiftiMasker(mask, standardize=None).fit().transform(path)


READINGS: dict[str, Callable[[Path, Path], None]] = {
    "Decompression alone": lambda path, _: decompress(path),
    "With a mask, one thread": partial(read_boldyn, n_threads=1),
    "With a mask, two threads": partial(read_boldyn, n_threads=2),
    "Without a mask, two threads": lambda path, _: read_boldyn(path, None, 2),
    "With a mask and 6 mm smoothing, two threads": partial(read_boldyn, n_threads=2, fwhm=6),
    "nilearn's `NiftiMasker`": read_nilearn,
}


def main() -> None:
    """Print the table of readings; given a reading's name and a file, do that reading."""
    mask = data_folder() / MASK
    if len(sys.argv) > 1:
        READINGS[sys.argv[1]](Path(sys.argv[2]), mask)
        return
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "bold.nii.gz"
        write_run(path, mask)
        print_table(
            f"{N_VOLUMES} volumes, {path.stat().st_size / 1e9:.2f} GB gzipped",
            ("Reading", "Seconds", "CPU seconds", "Peak GB"),
            (
                (name, *astuple(run_python(["-m", "benchmarks.images", name, path], 1)))
                for name in READINGS
            ),
        )


if __name__ == "__main__":
    main()
