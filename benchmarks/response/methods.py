"""boldyn's test of responses and nilearn's AR(1) GLM behind one interface, and the public runs."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import nibabel as nib
import numpy as np
import pandas as pd
from nilearn.glm import compute_contrast
from nilearn.glm.first_level import make_first_level_design_matrix, run_glm

from benchmarks.common import data_folder
from bidsapp.activity import fit_response, learn_delay
from bidsapp.core.arrays import Bools, Floats
from bidsapp.signals import Contrast, Events, build_task_model
from bidsapp.signals.cleaning import cosine_drifts

HIGH_PASS = 0.01


@dataclass(frozen=True)
class Scan:
    """(volumes, series), with the events that really took place."""

    series: Floats
    t_r: float
    events: pd.DataFrame | None = None
    mask: Bools | None = None
    known: Floats | None = None  # regressors of no interest

    @cached_property
    def times(self) -> Floats:
        """Of the volumes."""
        return self.t_r * np.arange(len(self.series))

    @cached_property
    def drifts(self) -> Floats:
        """The default high-pass."""
        return cosine_drifts(len(self.series), t_r=self.t_r, high_pass=HIGH_PASS)

    @cached_property
    def confounds(self) -> Floats:
        """The drifts, and what else is `known`."""
        return self.drifts if self.known is None else np.hstack([self.drifts, self.known])


def model_task(scan: Scan) -> Scan:
    """Make the responses to a run's real events regressors of no interest."""
    model = build_task_model(to_events(scan.events), [], scan.times)
    delay = learn_delay(scan.series, model.sample, confounds=scan.drifts)
    return replace(scan, known=model.sample(delay))


def to_events(table: pd.DataFrame) -> Events:
    """Convert a table with BIDS's columns."""
    times = table[["onset", "duration"]].to_numpy(float).T
    return Events(*times, tuple(table.trial_type))


def run_boldyn(scan: Scan, table: pd.DataFrame, *, learn: bool = True) -> tuple[Floats, float]:
    """Return z of all events against the baseline, and the delay, as the command finds them."""
    model = build_task_model(to_events(table), [Contrast("task")], scan.times)
    options = {"confounds": scan.confounds, "t_r": scan.t_r}
    delay = learn_delay(scan.series, model.sample, **options) if learn else 0.0
    fit = fit_response(scan.series, model.sample(delay), model.weights, **options)
    return fit.tests["task"].z, delay


def run_nilearn(scan: Scan, table: pd.DataFrame) -> Floats:
    """Return that z from the functions that `FirstLevelModel` calls, with SPM's response."""
    design = make_first_level_design_matrix(
        scan.times,
        table[["onset", "duration", "trial_type"]],
        "spm",
        high_pass=HIGH_PASS,
        add_regs=scan.known,
    )
    weights = table.trial_type.value_counts().reindex(design.columns, fill_value=0)
    fit = run_glm(scan.series - scan.series.mean(axis=0), design.to_numpy(), noise_model="ar1")
    return compute_contrast(*fit, weights.to_numpy(float), "t").z_score()


def run_nilearn_joint(scan: Scan) -> Floats:
    """Return the p of nilearn's F test of all conditions, with SPM's response and derivative."""
    table = scan.events[["onset", "duration", "trial_type"]]
    design = make_first_level_design_matrix(
        scan.times, table, "spm + derivative", high_pass=HIGH_PASS
    )
    rows = np.eye(design.shape[1])[~design.columns.str.startswith(("drift", "constant"))]
    fit = run_glm(scan.series - scan.series.mean(axis=0), design.to_numpy(), noise_model="ar1")
    return compute_contrast(*fit, rows, "F").p_value()


def load_image(stem: str, t_r: float, events: str | None = None, most: int = 10**9) -> Scan:
    """Read the bright, varying voxels of a public run; beyond `most`, an even choice of them."""
    data = nib.load(data_folder() / f"{stem}_bold.nii.gz").get_fdata(dtype=np.float32)
    mean = data.mean(axis=-1)
    mask = (np.ptp(data, axis=-1) > 0) & (mean > mean.mean() * ((mean > 0).mean() > 0.9))
    table = pd.read_csv(data_folder() / (events or f"{stem}_events.tsv"), sep="\t")
    return Scan(data[mask][:: -(-mask.sum() // most)].T.copy(), t_r, table, mask)


def load_haxby() -> list[Scan]:
    """Read the eight runs."""
    stem = "haxby/sub-1/func/sub-1_task-objectviewing_run-0"
    return [load_image(f"{stem}{run}", 2.5) for run in range(1, 9)]


def load_localizer(most: int = 10**9) -> Scan:
    """Read the run of brief events."""
    stem = "localizer/sub-1/func/sub-1_task-localizer"
    return load_image(stem, 2.4, "localizer/task-localizer_events.tsv", most)


def load_forrest(most: int) -> Scan:
    """Read the raw whole-brain run."""
    path = next((data_folder() / "forrest").rglob("*_bold.nii.gz")).relative_to(data_folder())
    return load_image(str(path).removesuffix("_bold.nii.gz"), 2.0, most=most)


def load_regions(dataset: str, t_r: float) -> Sequence[Scan]:
    """Read each subject's regional series."""
    paths = sorted((data_folder() / dataset).rglob("*_timeseries.tsv"))
    events = (next(path.parent.glob("*_events.tsv")) for path in paths)
    tables = (
        (pd.read_csv(each, sep="\t") for each in pair) for pair in zip(paths, events, strict=True)
    )
    return [Scan(series.to_numpy(), t_r, table) for series, table in tables]
