"""The demo: a small BIDS dataset, raw and preprocessed, with a known network and known activity."""

import gzip
from dataclasses import dataclass
from pathlib import Path

import nibabel as nib
import numpy as np

from bidsapp.core.arrays import Bools, Floats, Ints
from bidsapp.derivatives.atomic import write_bytes, write_text
from bidsapp.derivatives.dataset import BIDS_VERSION, DESCRIPTION
from bidsapp.derivatives.formats import encode_json, encode_table

NAME = "boldyn demo: simulated visual task"
TASK = "visual"
SPACE = "MNI152NLin2009cAsym"
ATLAS = Path("sourcedata", "atlas-demo_dseg.nii.gz")
T_R = 2.0
BLOCK_VOLUMES = 20

CENTRES = {
    "Visual": (0, -84, 6),
    "Motion": (44, -66, 4),
    "Parietal": (26, -56, 52),
    "Frontal": (36, 10, 42),
    "Control": (-42, -30, 6),
}
ACTIVE = ("Visual", "Motion", "Parietal", "Frontal")
# (source, target): coefficient when (OFF, ON).
EDGES = {
    **{(name, name): (0.5, 0.5) for name in ACTIVE},
    ("Visual", "Motion"): (-0.3, 0.9),  # large, so that one run's trajectory can show it
    ("Motion", "Parietal"): (0.35, 0.35),
    ("Parietal", "Frontal"): (0.3, 0.3),
}

_RADIUS_MM = 13
_DELAY_VOLUMES = 3
_BURN_IN = 50
_MOTION = tuple(f"{kind}_{axis}" for kind in ("trans", "rot") for axis in "xyz")


@dataclass(frozen=True)
class Truth:
    """The network behind a dataset: (target, source) for z-scored series, mean over subjects."""

    mean: Floats
    change: Floats


@dataclass(frozen=True)
class _Brain:
    anatomy: Floats
    mask: Bools
    labels: Ints
    affine: Floats


def write_dataset(
    root: Path, *, n_subjects: int = 10, n_volumes: int = 240, voxel_mm: int = 6, seed: int = 0
) -> Truth:
    """Write the dataset under `root`, with its label image at `root / ATLAS`."""
    brain = _brain(voxel_mm)
    generators = np.random.default_rng(seed).spawn(n_subjects)
    subjects = [f"{number + 1:02d}" for number in range(n_subjects)]
    _write_top_level(root, subjects, brain, n_volumes)

    on = (np.arange(n_volumes) - _DELAY_VOLUMES).clip(0) // BLOCK_VOLUMES % 2 == 1
    scales = []
    for subject, generator in zip(subjects, generators, strict=True):
        latent = _network(on, generator)
        _write_subject(root, subject, brain, latent, generator)
        scales.append(latent.std(axis=0) / latent.std(axis=0)[:, None])
    off_matrix, on_matrix = _matrices() * np.mean(scales, axis=0)
    return Truth(off_matrix + on.mean() * (on_matrix - off_matrix), on_matrix - off_matrix)


def _matrices() -> Floats:
    """Return the (OFF or ON, target, source) coefficients."""
    names = list(CENTRES)
    matrices = np.zeros((2, len(names), len(names)))
    for (source, target), values in EDGES.items():
        matrices[:, names.index(target), names.index(source)] = values
    return matrices


def _network(on: Bools, generator: np.random.Generator) -> Floats:
    """Return (volumes, regions) series; the stimulus enters at the first region."""
    matrices = _matrices()
    states = np.concatenate([np.zeros(_BURN_IN, dtype=int), on])
    series = generator.standard_normal((len(states), len(CENTRES)))
    series[:, 0] += 0.8 * (states - 0.5)
    for t in range(1, len(states)):
        series[t] += matrices[states[t]] @ series[t - 1]
    return series[_BURN_IN:]


def _brain(voxel_mm: int) -> _Brain:
    from nilearn.datasets import load_mni152_template

    template = load_mni152_template(resolution=1)
    every = (slice(None, None, voxel_mm),) * 3
    anatomy = np.asarray(template.get_fdata()[every])
    affine = template.affine @ np.diag([voxel_mm, voxel_mm, voxel_mm, 1])
    mask = anatomy > 0.2 * anatomy.max()
    positions = nib.affines.apply_affine(affine, np.moveaxis(np.indices(mask.shape), 0, -1))
    labels = np.zeros(mask.shape, dtype=np.int16)
    for number, centre in enumerate(CENTRES.values(), start=1):
        labels[mask & (np.linalg.norm(positions - centre, axis=-1) <= _RADIUS_MM)] = number
    return _Brain(1000 * anatomy / anatomy.max(), mask, labels, affine)


def _image_bytes(array: np.ndarray, brain: _Brain) -> bytes:
    image = nib.Nifti1Image(array, brain.affine)
    image.set_sform(brain.affine, "mni")
    image.header.set_xyzt_units("mm", "sec")
    image.header.set_zooms((*image.header.get_zooms()[:3], T_R)[: array.ndim])
    return gzip.compress(image.to_bytes(), compresslevel=1, mtime=0)


def _write_top_level(root: Path, subjects: list[str], brain: _Brain, n_volumes: int) -> None:
    common = {"Name": NAME, "BIDSVersion": BIDS_VERSION, "License": "CC0"}
    derivative = {"DatasetType": "derivative", "GeneratedBy": [{"Name": "simulated"}]}
    write_bytes(root / DESCRIPTION, encode_json({**common, "DatasetType": "raw"}))
    write_bytes(_preprocessed(root) / DESCRIPTION, encode_json(common | derivative))
    write_text(root / "README", f"{NAME}. Written by boldyn-demo; nobody was scanned.\n")
    write_bytes(
        root / f"task-{TASK}_bold.json", encode_json({"TaskName": TASK, "RepetitionTime": T_R})
    )
    block = BLOCK_VOLUMES * T_R
    onsets = np.arange(block, n_volumes * T_R, 2 * block)
    events = (onsets, [block] * len(onsets), ["dots"] * len(onsets))
    write_bytes(
        root / f"task-{TASK}_events.tsv", encode_table(["onset", "duration", "trial_type"], events)
    )
    people = (
        [f"sub-{subject}" for subject in subjects],
        [20 + 7 * number % 23 for number in range(len(subjects))],
        ["AB"[number % 2] for number in range(len(subjects))],
    )
    write_bytes(root / "participants.tsv", encode_table(["participant_id", "age", "group"], people))
    write_bytes(root / ATLAS, _image_bytes(brain.labels, brain))
    write_bytes(
        root / str(ATLAS).replace(".nii.gz", ".tsv"),
        encode_table(["index", "name"], [range(1, len(CENTRES) + 1), CENTRES]),
    )


def _preprocessed(root: Path) -> Path:
    return root / "derivatives" / "simulated"


def _write_subject(
    root: Path, subject: str, brain: _Brain, latent: Floats, generator: np.random.Generator
) -> None:
    n_volumes = len(latent)
    steps = generator.standard_normal((n_volumes, 6)) * np.repeat([0.02, 0.0003], 3)
    steps[generator.choice(n_volumes, size=2), 2] += 0.8
    displacement = np.abs(steps) @ np.repeat([1.0, 50.0], 3)
    displacement[0] = np.nan
    tissue = generator.standard_normal((n_volumes, 2))

    gains = np.array([0.0] + [1.5 if name in ACTIVE else 0.4 for name in CENTRES])
    regional = np.column_stack([np.zeros(n_volumes), latent]) * gains
    signal = regional.T[brain.labels[brain.mask]]
    signal += generator.standard_normal(signal.shape)
    signal += 0.3 * tissue[:, 0] + np.linspace(-1, 1, n_volumes) + 5 * (displacement > 0.5)
    bold = np.zeros((*brain.mask.shape, n_volumes), dtype=np.int16)
    bold[brain.mask] = np.round(brain.anatomy[brain.mask][:, None] + 5 * signal)

    stem = Path(f"sub-{subject}", "func", f"sub-{subject}_task-{TASK}")
    content = _image_bytes(bold, brain)
    write_bytes(root / f"{stem}_bold.nii.gz", content)
    confounds = [*steps.cumsum(axis=0).T, *tissue.T, displacement]
    files = {
        f"space-{SPACE}_desc-preproc_bold.nii.gz": content,
        f"space-{SPACE}_desc-preproc_bold.json": encode_json(
            {"TaskName": TASK, "RepetitionTime": T_R, "SkullStripped": True}
        ),
        f"space-{SPACE}_desc-brain_mask.nii.gz": _image_bytes(brain.mask.astype(np.uint8), brain),
        "desc-confounds_timeseries.tsv": encode_table(
            [*_MOTION, "white_matter", "csf", "framewise_displacement"], confounds
        ),
    }
    for ending, file in files.items():
        write_bytes(_preprocessed(root) / f"{stem}_{ending}", file)
