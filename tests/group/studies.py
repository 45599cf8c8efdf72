"""Small studies, taken through the participant level, and oracles that read its files."""

import json
import shutil
from dataclasses import dataclass
from pathlib import Path

import nibabel as nib
import numpy as np
import pandas as pd

from tests.inputs.scans import save, save_dtseries
from tests.participant.datasets import (
    BLOCK,
    LEAN,
    QUICK,
    T_R,
    boldyn,
    one,
    sidecar,
    table,
    write_series,
)

EDGES = "*tvvar_contrast-task_edgestats.tsv"
SHAPE = (10, 9, 6)
BLOB = np.s_[2:4, 2:5, 2:4]


@dataclass
class Study:
    bids: Path
    out: Path

    @classmethod
    def at(cls, folder):
        write_series(folder / "bids", {})
        (folder / "bids/task-t_bold.json").write_text(json.dumps({"RepetitionTime": T_R}))
        return cls(folder / "bids", folder / "out")

    def copy(self, folder):
        return Study(*(shutil.copytree(path, folder / path.name) for path in (self.bids, self.out)))

    def participant(self, *options):
        usual = QUICK if "--analyses" in options else LEAN
        assert boldyn(self.bids, self.out, "participant", *usual, "-q", *options) == 0
        return self

    def group(self, *options):
        return boldyn(self.bids, self.out, "group", "--no-report", *options)

    def file(self, pattern):
        return one(self.out / "group", pattern)

    def has(self, pattern):
        return any((self.out / "group").glob(pattern))

    def edges(self, pattern=EDGES):
        return table(self.file(pattern)).set_index(["source", "target"])

    def image(self, pattern):
        return nib.load(self.file(pattern)).get_fdata()

    def effects(self):
        """Return (subjects, edges): each subject's runs, weighted by their kept volumes."""
        rows = pd.concat(
            table(path).assign(sub=path.name[:6], weight=sidecar(path)["NumberOfVolumesKept"])
            for path in self.out.glob(f"sub-*/**/{EDGES}")
        ).dropna(subset="effect")
        sums = rows.assign(effect=rows.effect * rows.weight).groupby(["sub", "source", "target"])
        return (sums.effect.sum() / sums.weight.sum()).unstack(["source", "target"])

    def maps(self, ending, extension=".nii.gz"):
        """Return every run's map, with NaN outside its mask."""
        paths = sorted(self.out.glob(f"sub-*/func/*_desc-analysis_mask{extension}"))
        masks = np.array([nib.load(path).get_fdata() > 0 for path in paths])
        paths = [str(path).replace("desc-analysis_mask", ending) for path in paths]
        return np.where(masks, [nib.load(path).get_fdata() for path in paths], np.nan)

    def describe(self, columns):
        frame = pd.DataFrame(columns)
        frame.insert(0, "participant_id", [f"sub-{n + 1:02}" for n in frame.index])
        frame.to_csv(self.bids / "participants.tsv", sep="\t", index=False, na_rep="n/a")

    def add_series(self, run, values, names="ABCD", atlas="a"):
        path = self._start(run, len(values)) / f"{run}_atlas-{atlas}_timeseries.tsv"
        pd.DataFrame(values, columns=list(names)).to_csv(path, sep="\t", index=False, na_rep="n/a")

    def add_image(self, subject, *, space="_space-MNI152NLin6Asym", lost=np.s_[:0], **options):
        data = _noise(SHAPE, subject)
        data[BLOB] += _response()
        data[lost] = np.nan
        run = f"sub-{subject:02}_task-t"
        save(self._start(run, 100) / f"{run}{space}_desc-preproc_bold.nii.gz", data, **options)

    def add_surface(self, subject, vertices=range(300)):
        models = nib.cifti2.BrainModelAxis.from_surface(np.array(vertices), 400, "CortexLeft")
        data = _noise((300,), subject)
        data[:10] += _response()
        run = f"sub-{subject:02}_task-t"
        path = self._start(run, 100) / f"{run}_space-fsLR_den-91k_bold.dtseries.nii"
        save_dtseries(path, data.T, models)

    def _start(self, run, n_volumes):
        levels = [part for part in run.split("_") if part.startswith(("sub-", "ses-"))]
        folder = self.bids.joinpath(*levels, "func")
        folder.mkdir(parents=True, exist_ok=True)
        onsets = np.arange(BLOCK, n_volumes, 2 * BLOCK) * T_R
        events = pd.DataFrame({"onset": onsets, "duration": BLOCK * T_R, "trial_type": "go"})
        events.to_csv(folder / f"{run}_events.tsv", sep="\t", index=False)
        return folder


def _noise(shape, seed):
    return np.random.default_rng(seed).normal(1000, 10, (*shape, 100)).astype(np.float32)


def _response():
    return 40 * ((np.arange(100) - 3).clip(0) // BLOCK % 2)
