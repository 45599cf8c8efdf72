"""Raw BOLD runs of moving heads, made with SciPy alone.

A head starts from the template's tissues, but differs in all that an affine fit cannot model: a
smooth warp, its own contrast and texture, coil shading, dropout, a scalp and eyes.
"""

import json
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import nibabel as nib
import numpy as np
from nibabel.affines import apply_affine, from_matvec
from scipy import ndimage
from scipy.spatial.transform import Rotation

from bidsapp.inputs.images.template import load_template

T_R = 2.0
BLOCK = 20.0
CENTRE = np.array([0.0, -22, 10])
# The first two respond to the task. The last two share a signal, more so during the task.
SPOTS = {
    "Motor": (-39, -21, 51),
    "Visual": (27, -84, 3),
    "Frontal": (39, 30, 27),
    "Parietal": (-36, -63, 42),
}
EYES = 1 + len(SPOTS)
SCALP = EYES + 1
_SPOT_RADIUS = 10


@dataclass(frozen=True)
class Head:
    """A head on a 2 mm grid. `labels` number the `SPOTS` from 1, then `EYES` and `SCALP`."""

    image: np.ndarray
    labels: np.ndarray
    affine: np.ndarray


def make_pose(shift: Sequence[float], degrees: Sequence[float]) -> np.ndarray:
    """Return a turn about the brain's centre, followed by a shift."""
    turn = Rotation.from_euler("xyz", degrees, degrees=True).as_matrix()
    return from_matvec(turn, CENTRE - turn @ CENTRE + shift)


def measure_distance(ours: np.ndarray, theirs: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Return the RMS distance in mm between where two (stacks of) transforms take the points."""
    homogeneous = np.vstack([points.T, np.ones(len(points))])
    return np.sqrt(np.square((ours - theirs) @ homogeneous).sum(axis=-2).mean(axis=-1))


def make_head(rng: np.random.Generator, warp_mm: float = 2.5) -> Head:
    """Return a head whose anatomy lies about `warp_mm` RMS from the template's."""
    template = load_template()
    affine, shape = template.grey.affine, template.grey.values.shape
    indices = np.indices(shape, np.float32)
    world = np.moveaxis(apply_affine(affine, np.moveaxis(indices, 0, -1)), -1, 0)

    def measure_from(centre: Sequence[float]) -> np.ndarray:
        return np.sqrt(sum(np.square(axis - at) for axis, at in zip(world, centre, strict=True)))

    def make_field(knots: int) -> np.ndarray:
        field = rng.standard_normal((knots,) * 3)
        for length in shape:
            bumps = np.exp(-np.square(np.linspace(0, knots - 1, length) - np.c_[:knots]))
            field = np.tensordot(field, bumps, (0, 0))
        return field / field.std()

    image = template.grey.values + rng.uniform(0.7, 0.95) * template.white.values
    image = (image + rng.uniform(0.9, 1.6) * template.fluid.values) * (1 + 0.05 * make_field(30))
    image *= 1 - 0.9 * np.exp(-np.square(measure_from((0, 35, -25)) / 18))
    labels = np.zeros(shape, np.uint8)
    for number, centre in enumerate(SPOTS.values(), 1):
        labels[measure_from(centre) < _SPOT_RADIUS] = number
    outside = 2 * ndimage.distance_transform_edt(template.brain.values < 0.5)
    labels[(outside > 8) & (outside < 13)] = SCALP
    labels[np.minimum(*(measure_from((x, 60, -42)) for x in (-33, 33))) < 11] = EYES
    image += 0.6 * (labels == SCALP) + 1.4 * (labels == EYES)
    image *= np.exp(0.12 * make_field(3))
    indices += warp_mm / 2 / np.sqrt(3) * np.array([make_field(7) for _ in range(3)])
    image = ndimage.gaussian_filter(ndimage.map_coordinates(image, indices, order=1), 0.7)
    zooms = from_matvec(np.diag(rng.normal(0.93, 0.035, 3)), np.zeros(3))
    return Head(1000 * image, ndimage.map_coordinates(labels, indices, order=0), zooms @ affine)


def make_grid(shape: Sequence[int], size: Sequence[float]) -> np.ndarray:
    """Return the affine of a field of view around the brain, with x from right to left."""
    steps = np.multiply(size, (-1, 1, 1))
    return from_matvec(np.diag(steps), CENTRE - steps * np.subtract(shape, 1) / 2)


def scan(head: Head, pose: np.ndarray, affine: np.ndarray, shape: Sequence[int]) -> list:
    """Return the image and the labels of a head in a pose, on a grid."""
    matrix = np.linalg.inv(pose @ head.affine) @ affine
    sources = (head.image, 1), (head.labels, 0)
    return [ndimage.affine_transform(a, matrix, output_shape=shape, order=n) for a, n in sources]


def make_signals(duration: float, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Return times, and each label's relative change at them, (labels, times)."""
    times = np.arange(0, duration + T_R, 0.25)
    is_on = times // BLOCK % 2 == 1
    own, shared = np.split(rng.standard_normal((len(SPOTS) + 1, len(times))), [-1])
    neural = 0.012 * own
    neural[:2] += 0.02 * is_on
    neural[2:] += np.where(is_on, 0.03, 0.008) * shared
    response = times[:100] ** 5 * np.exp(-times[:100])
    changes = np.zeros((SCALP + 1, len(times)))
    changes[1:EYES] = [np.convolve(z, response / response.sum())[: len(times)] for z in neural]
    changes[EYES] = 0.1 * rng.standard_normal(len(times))
    return times, changes


def write_subject(
    root: Path,
    subject: str,
    rng: np.random.Generator,
    *,
    n_volumes: int = 200,
    shape: Sequence[int] = (64, 64, 36),
    size: Sequence[float] = (3.25, 3.25, 4),
) -> np.ndarray:
    """Add a raw run to a BIDS dataset, and return the head's pose in each volume.

    The head lies up to 30 mm and 15 degrees from the template's place, drifts, and lurches once.
    Slices are interleaved, and the first two volumes are not steady.
    """
    head, (times, changes) = make_head(rng), make_signals(n_volumes * T_R, rng)
    shift = rng.uniform(-30, 30, 3)
    placed = make_pose(shift + rng.uniform(-4, 4, 3), rng.uniform(-15, 15, 3))
    affine = make_pose(shift, np.zeros(3)) @ make_grid(shape, size)
    steps = rng.normal(0, 0.03, (n_volumes, 6))
    steps[n_volumes * 2 // 3] = rng.uniform(-2, 2, 6)
    poses = np.array([placed @ make_pose(row[:3], row[3:]) for row in steps.cumsum(axis=0)])
    order = np.r_[: shape[2] : 2, 1 : shape[2] : 2]
    slice_times = np.argsort(order) * T_R / shape[2]
    bold = np.empty((*shape, n_volumes), np.int16, order="F")
    for index, pose in enumerate(poses):
        image, labels = scan(head, pose, affine, shape)
        now = changes[:, np.searchsorted(times, index * T_R + slice_times)]
        image *= (1 + now[labels, np.arange(shape[2])]) * {0: 1.25, 1: 1.05}.get(index, 1)
        bold[..., index] = np.abs(image + 12 * rng.standard_normal(shape, np.float32))

    stem = root / f"sub-{subject}/func/sub-{subject}_task-blocks"
    stem.parent.mkdir(parents=True)
    image = nib.Nifti1Image(bold, affine)
    image.header.set_zooms((*size, T_R))
    image.to_filename(f"{stem}_bold.nii.gz")
    metadata = {"TaskName": "blocks", "RepetitionTime": T_R, "SliceTiming": slice_times.tolist()}
    Path(f"{stem}_bold.json").write_text(json.dumps(metadata))
    rows = (f"{onset}\t{BLOCK}\tgo\n" for onset in np.arange(BLOCK, n_volumes * T_R, 2 * BLOCK))
    Path(f"{stem}_events.tsv").write_text("onset\tduration\ttrial_type\n" + "".join(rows))
    (root / "dataset_description.json").write_text('{"Name": "Heads", "BIDSVersion": "1.10.0"}')
    spheres = (f"{name}\t{x}\t{y}\t{z}\t8\n" for name, (x, y, z) in SPOTS.items())
    (root / "code").mkdir(exist_ok=True)
    (root / "code/spots.tsv").write_text("name\tx\ty\tz\tradius\n" + "".join(spheres))
    return poses
