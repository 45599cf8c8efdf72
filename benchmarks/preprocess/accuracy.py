"""Realignment against known motion and niimath, and registration of real and simulated heads."""

import itertools
import time

import nibabel as nib
import numpy as np
from nibabel.affines import apply_affine, from_matvec, voxel_sizes
from scipy import ndimage

from benchmarks.common import data_folder, print_table
from benchmarks.preprocess.peer import run_niimath, to_transforms
from benchmarks.simulations import heads
from bidsapp.core.errors import UnusableValueError
from bidsapp.inputs.images.template import load_template
from bidsapp.preprocess.masking import find_brain
from bidsapp.preprocess.motion import estimate_motion
from bidsapp.preprocess.pipeline import align_run
from bidsapp.preprocess.registration import register_image
from bidsapp.preprocess.sampling import Volume

FORREST = "forrest/sub-02/func/sub-02_task-oneback_bold.nii.gz"
N_MOVES = 20


def load(name: str) -> tuple[np.ndarray, np.ndarray]:
    """Return a real run as (volumes, x, y, z), and its affine."""
    image = nib.load(data_folder() / name)
    return np.ascontiguousarray(np.moveaxis(image.get_fdata(dtype="f4"), -1, 0)), image.affine


def compare_motion(name: str, bold: np.ndarray, affine: np.ndarray, truth: object) -> list[object]:
    """Return a row: the RMS error over the brain of both tools, or their distance if no truth."""
    ours = estimate_motion(bold, affine, reference=0)
    centre = apply_affine(affine, np.subtract(bold.shape[1:], 1) / 2)
    theirs = to_transforms(run_niimath(bold, affine, 0), centre)
    first = Volume(bold[0], affine)
    points = first.locate(find_brain(first))[::50]
    pairs = [(ours, truth), (theirs, truth), (ours, theirs), (ours, np.eye(4))]
    errors = [None if b is None else heads.measure_distance(a, b, points)[1:] for a, b in pairs]
    cells = ["" if e is None else f"{np.sqrt(np.mean(e**2)):.3f} ({e.max():.3f})" for e in errors]
    return [name, *cells]


def measure_motion(rng: np.random.Generator) -> None:
    """Move a simulated and a real head by up to 5 mm and 5 degrees on each axis."""
    moves = [heads.make_pose(*rng.uniform(-5, 5, (2, 3))) for _ in range(N_MOVES)]
    truth = np.array([np.eye(4), *moves])
    shape = (64, 64, 36)
    head, affine = heads.make_head(rng), heads.make_grid(shape, (3.25, 3.25, 3.6))
    bold = np.array([heads.scan(head, pose, affine, shape)[0] for pose in truth], np.float32)
    bold = np.abs(bold + 20 * rng.standard_normal(bold.shape, np.float32))
    rows = [compare_motion("Simulated head", bold, affine, truth)]

    real, oblique = load(FORREST)
    size = voxel_sizes(oblique) * np.sign(oblique.diagonal()[:3])
    affine = from_matvec(np.diag(size), heads.CENTRE - size * np.subtract(real.shape[1:], 1) / 2)
    # Four slices are cut from each end afterwards, so that tissue can move into view.
    matrices = np.linalg.inv(truth @ affine) @ affine
    bold = np.array(
        [ndimage.affine_transform(real[0], m, order=5, mode="nearest") for m in matrices]
    )
    bold = bold[..., 4:-4] + real[:10].std(axis=0)[..., 4:-4] * rng.standard_normal(
        bold[..., 4:-4].shape, np.float32
    )
    rows.append(
        compare_motion("`forrest`, moved", bold, affine @ from_matvec(np.eye(3), (0, 0, 4)), truth)
    )
    rows.append(compare_motion("`forrest`, as scanned", real, affine, None))
    header = ["Run", "boldyn's error", "niimath's error", "Between them", "The motion"]
    print_table("RMS distance over the brain in mm (worst volume)", header, rows)


def measure_heads(rng: np.random.Generator) -> None:
    """Register each head, then again from other poses and with its header turned round."""
    template = load_template()
    points = template.brain.locate(template.brain.values > 0.5)[::200]
    rows = []
    for name in ("heads/ordinary", FORREST[:-7], "heads/turned_axial", "heads/turned_sagittal"):
        bold, affine = load(f"{name}.nii.gz")
        found = align_run(bold[:10], affine, template, to_mni=True)
        fit, values = found.registration, found.mean.values
        distances = []
        for signs in list(itertools.product((-1, 1), repeat=3))[::2]:
            pose = heads.make_pose(
                rng.choice([-40, 40], 3), 20 * np.array(signs) * rng.choice([-1, 1])
            )
            again = register_image(Volume(values, pose @ affine), found.brain, template)
            distances.append(heads.measure_distance(pose @ fit.transform, again.transform, points))
        caught = 0
        for flip in ([1, -1, 1, 1], [1, 1, -1, 1]):
            try:
                register_image(Volume(values, np.diag(flip) @ affine), found.brain, template)
            except UnusableValueError:
                caught += 1
        rows.append([name, fit.dice, fit.correlation, fit.is_poor, float(max(distances)), caught])
    header = ["Head", "Dice", "Correlation", "Flagged", "Worst pose (mm)", "Flips refused, of 2"]
    print_table("Real heads", header, rows)

    shape, errors, fits = (64, 64, 36), [], []
    affine = heads.make_grid(shape, (3.25, 3.25, 4))
    for _ in range(8):
        head = heads.make_head(rng)
        pose = heads.make_pose(rng.uniform(-10, 10, 3), rng.uniform(-20, 20, 3))
        image = heads.scan(head, pose, affine, shape)[0] + 12 * rng.standard_normal(shape)
        volume = Volume(np.abs(image).astype(np.float32), affine)
        fits.append(register_image(volume, find_brain(volume), template))
        truth = pose @ head.affine @ np.linalg.inv(template.grey.affine)
        errors.append(heads.measure_distance(fits[-1].transform, truth, points))
    columns = [[fit.dice for fit in fits], [fit.correlation for fit in fits], errors]
    row = [f"{min(column):.2f} to {max(column):.2f}" for column in columns]
    print_table("8 simulated heads", ["Dice", "Correlation", "From the true affine (mm)"], [row])


if __name__ == "__main__":
    measure_motion(np.random.default_rng(0))
    measure_heads(np.random.default_rng(1))
    print(f"\n{time.process_time():.0f} CPU seconds")
