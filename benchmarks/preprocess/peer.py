"""Motion as niimath estimates it, by AFNI's method."""

import subprocess
import sys
import tempfile
from pathlib import Path

import nibabel as nib
import numpy as np


def run_niimath(bold: np.ndarray, affine: np.ndarray, reference: int) -> np.ndarray:
    """Return (volumes, 6): shifts in mm along x, y and z, then degrees about those axes.

    niimath turns about the centre of the field of view, and takes its axes as lying along the
    world's.
    """
    with tempfile.TemporaryDirectory() as folder:
        source, table = Path(folder, "bold.nii"), Path(folder, "motion.1D")
        nib.Nifti1Image(np.moveaxis(bold, 0, -1), affine).to_filename(source)
        program = Path(sys.executable).with_name("niimath")
        command = [program, source, "-moco", "-ref", str(reference), "-estimate", table]
        subprocess.run(command, check=True, capture_output=True)
        roll, pitch, yaw, up, left, back = np.loadtxt(table).T
    return np.column_stack([left, back, -up, pitch, yaw, -roll])


def to_transforms(motion: np.ndarray, centre: np.ndarray) -> np.ndarray:
    """Turn its rows into matrices from the reference's mm to each volume's."""
    from scipy.spatial.transform import Rotation

    # It reports the correction, the inverse of the motion.
    turns = Rotation.from_euler("zxy", -motion[:, [5, 3, 4]], degrees=True).as_matrix()
    corrections = [
        nib.affines.from_matvec(turn, centre - turn @ centre - shift)
        for turn, shift in zip(turns, motion[:, :3], strict=True)
    ]
    return np.linalg.inv(corrections)
