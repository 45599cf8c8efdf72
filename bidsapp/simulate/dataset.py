"""The demo: a small BIDS dataset, raw and preprocessed, with a known network and known activity.

The regions' signals come from `simulate.bold`, whose model no estimator shares.
"""

import gzip
from dataclasses import dataclass
from pathlib import Path

import nibabel as nib
import numpy as np

from bidsapp.core.arrays import Bools, Floats, Ints
from bidsapp.derivatives.atomic import write_bytes, write_text
from bidsapp.derivatives.dataset import BIDS_VERSION, DESCRIPTION
from bidsapp.derivatives.formats import encode_json, encode_table
from bidsapp.signals.events import Events
from bidsapp.simulate.bold import Evoked, Noise, follow_events, imply_correlation, simulate_bold

NAME = "boldyn demo: simulated visual task"
TASK = "visual"
SPACE = "MNI152NLin2009cAsym"
ATLAS = Path("sourcedata", "atlas-demo_dseg.nii.gz")
T_R = 2.0
BLOCK_SECONDS = 40.0

CENTRES = {
    "Visual": (0, -84, 6),
    "Motion": (44, -66, 4),
    "Parietal": (26, -56, 52),
    "Frontal": (36, 10, 42),
    "Control": (-42, -30, 6),
}
ACTIVE = ("Visual", "Motion", "Parietal", "Frontal")
# (source, target): strength when (OFF, ON). The one change takes a correlation from 0.29 to 0.62,
# about what working memory does to the pair of networks that it affects most.
EDGES = {
    ("Visual", "Motion"): (0.3, 0.8),
    ("Motion", "Parietal"): (0.4, 0.4),
    ("Parietal", "Frontal"): (0.4, 0.4),
}

_RADIUS_MM = 13
_EVOKED_SDS = 2.5
_NOISE = Noise(white=0.3)  # the voxels' own noise adds to it
_MOTION = tuple(f"{kind}_{axis}" for kind in ("trans", "rot") for axis in "xyz")


@dataclass(frozen=True)
class Truth:
    """The noise-free network behind a dataset, as (OFF or ON, region, region) correlations."""

    correlation: Floats
    partial: Floats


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
    onsets = np.arange(BLOCK_SECONDS, n_volumes * T_R, 2 * BLOCK_SECONDS)
    events = Events(onsets, np.full(onsets.size, BLOCK_SECONDS), ("dots",) * onsets.size)
    _write_top_level(root, subjects, brain, events)
    for subject, generator in zip(subjects, generators, strict=True):
        _write_subject(root, subject, brain, _network(events, n_volumes, generator), generator)
    return Truth(imply_correlation(_matrices()), imply_correlation(_matrices(), partial=True))


def _matrices() -> Floats:
    """Return the (OFF or ON, target, source) strengths."""
    names = list(CENTRES)
    matrices = np.zeros((2, len(names), len(names)))
    for (source, target), values in EDGES.items():
        matrices[:, names.index(target), names.index(source)] = values
    return matrices


def _network(events: Events, n_volumes: int, generator: np.random.Generator) -> Floats:
    """Return one subject's (volumes, regions) series."""
    (off, on), task = _matrices(), follow_events(events)
    sizes = _EVOKED_SDS * np.isin(list(CENTRES), ACTIVE) * generator.uniform(0.8, 1.2, len(CENTRES))
    [series] = simulate_bold(
        off,
        T_R * np.arange(n_volumes),
        generator,
        changes=[(on - off, task)],
        evoked=[Evoked(task, sizes)],
        noise=_NOISE,
    )
    return series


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


def _write_top_level(root: Path, subjects: list[str], brain: _Brain, events: Events) -> None:
    common = {"Name": NAME, "BIDSVersion": BIDS_VERSION, "License": "CC0"}
    derivative = {"DatasetType": "derivative", "GeneratedBy": [{"Name": "simulated"}]}
    write_bytes(root / DESCRIPTION, encode_json({**common, "DatasetType": "raw"}))
    write_bytes(_preprocessed(root) / DESCRIPTION, encode_json(common | derivative))
    write_text(root / "README", f"{NAME}. Written by boldyn-demo; nobody was scanned.\n")
    write_bytes(
        root / f"task-{TASK}_bold.json", encode_json({"TaskName": TASK, "RepetitionTime": T_R})
    )
    columns = (events.onsets, events.durations, events.conditions)
    write_bytes(
        root / f"task-{TASK}_events.tsv", encode_table(["onset", "duration", "trial_type"], columns)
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

    gains = np.array([0.0] + [1.2 if name in ACTIVE else 0.2 for name in CENTRES])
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
