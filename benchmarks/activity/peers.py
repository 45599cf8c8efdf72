"""Activity maps beside nilearn's GLM, and beside fALFF and CanICA, which need no design either.

Run as `python -m benchmarks.activity.peers`. No method smooths.
"""

import warnings
from dataclasses import dataclass
from functools import cached_property

import nibabel as nib
import numpy as np
import pandas as pd
from nilearn.decomposition import CanICA
from nilearn.glm.first_level import FirstLevelModel
from scipy import signal, stats
from sklearn.metrics import roc_auc_score

from benchmarks.activity.scores import counts, dice, fit_filtered, recall_and_precision
from benchmarks.common import data_folder, print_table
from benchmarks.simulations.voxels import simulate_brain
from bidsapp.activity import ActivityFit, apply_spatial_prior
from bidsapp.activity.fit import FIXED_PROBABILITY
from bidsapp.core.arrays import Bools, Floats

# CanICA ranked voxels better with 5 components than with its default of 20, and better by
# correlation with their time courses than by their maps' weights.
N_COMPONENTS = 5
GLM_Z = 3.09  # p < 0.001
REFERENCE_R2 = 0.25


@dataclass
class Scan:
    """A run, and every method's map of it as (voxels,)."""

    image: nib.Nifti1Image
    t_r: float
    events: pd.DataFrame

    @cached_property
    def mask(self) -> Bools:
        """The voxels that vary."""
        return np.ptp(self.image.get_fdata(), axis=-1) > 0

    @property
    def mask_image(self) -> nib.Nifti1Image:
        """The mask as nilearn takes it."""
        return nib.Nifti1Image(self.mask.astype(np.uint8), self.image.affine)

    @cached_property
    def fit(self) -> ActivityFit:
        """The activity model."""
        return fit_filtered(self.image.get_fdata()[self.mask].T, self.t_r)

    @cached_property
    def glm(self) -> Floats:
        """The z of an F test of all conditions, with the SPM response and its derivative."""
        model = FirstLevelModel(self.t_r, hrf_model="spm + derivative", mask_img=self.mask_image)
        model.fit(self.image, self.events)
        rows = np.eye(model.design_matrices_[0].shape[1])[: 2 * self.events.trial_type.nunique()]
        return model.compute_contrast(rows, stat_type="F").get_fdata()[self.mask]

    @cached_property
    def falff(self) -> Floats:
        """The share of the detrended amplitude spectrum between 0.01 and 0.08 Hz."""
        amplitude = np.abs(np.fft.rfft(signal.detrend(self.image.get_fdata()[self.mask])))
        hertz = np.fft.rfftfreq(self.image.shape[3], self.t_r)
        return amplitude[:, (hertz >= 0.01) & (hertz <= 0.08)].sum(axis=1) / amplitude.sum(axis=1)

    @cached_property
    def components(self) -> Floats:
        """Each voxel's absolute correlation with each CanICA time course, (components, voxels)."""
        ica = CanICA(
            mask=self.mask_image,
            n_components=N_COMPONENTS,
            smoothing_fwhm=None,
            threshold=None,
            n_init=2,
            high_pass=0.01,
            t_r=self.t_r,
            random_state=0,
        )
        weights = ica.fit(self.image).components_img_.get_fdata()[self.mask]
        series = stats.zscore(ica.masker_.transform(self.image))
        courses = stats.zscore(series @ np.linalg.pinv(weights.T))
        return np.abs(courses.T @ series) / len(series)

    def areas(self, truth: Bools) -> list[float]:
        """Return the AUC of r, z, fALFF, CanICA's closest and best component, and the GLM."""
        blind = self.fit.snr, self.fit.z, self.falff, self.components.max(axis=0)
        best = max(roc_auc_score(truth, component) for component in self.components)
        return [*(roc_auc_score(truth, m) for m in blind), best, roc_auc_score(truth, self.glm)]


def load(name: str, t_r: float, events: str) -> Scan:
    """Read a run of the public data."""
    return Scan(nib.load(data_folder() / name), t_r, pd.read_csv(data_folder() / events, sep="\t"))


def simulated() -> tuple[Scan, Bools]:
    """Return a brain with a weak block response, and its truth."""
    brain = simulate_brain((24, 24, 16), 150, np.random.default_rng(0), amplitude=0.6)
    data = np.zeros((*brain.mask.shape, 150))
    data[brain.mask] = 100 + brain.series.T
    events = pd.DataFrame({"onset": brain.events.onsets, "duration": 20, "trial_type": "task"})
    return Scan(nib.Nifti1Image(data, np.diag([3, 3, 3, 1.0])), 2, events), brain.active


def ranking(pairs: list[tuple[Scan, Bools]]) -> list[str]:
    """Return mean AUCs; the GLM is not scored against itself."""
    areas = [f"{area:.2f}" for area in np.mean([s.areas(truth) for s, truth in pairs], axis=0)]
    scan, truth = pairs[0]
    return [*areas[:-1], "n/a"] if np.array_equal(truth, scan.glm > GLM_Z) else areas


def detection(pairs: list[tuple[Scan, Bools]]) -> list[str]:
    """Return the truly active share, and how the thresholds do."""
    plain, prior, fixed = np.zeros((3, 3))
    for scan, truth in pairs:
        plain += counts(scan.fit.active, truth)
        prior += counts(apply_spatial_prior(scan.fit, np.argwhere(scan.mask)).active, truth)
        fixed += counts(scan.fit.probability > FIXED_PROBABILITY, truth)
    share = np.mean([truth.mean() for _, truth in pairs])
    cells = [f"{recall_and_precision(total)} ({dice(total)})" for total in (plain, prior, fixed)]
    return [f"{share:.0%}", *cells]


def main() -> None:
    """Print the tables."""
    warnings.simplefilter("ignore")  # nilearn's, about events of duration 0 and ICA's convergence
    stems = [f"haxby/sub-1/func/sub-1_task-objectviewing_run-0{run}" for run in range(1, 9)]
    haxby = [load(f"{stem}_bold.nii.gz", 2.5, f"{stem}_events.tsv") for stem in stems]
    localizer = load(
        "localizer/sub-1/func/sub-1_task-localizer_bold.nii.gz",
        2.4,
        "localizer/task-localizer_events.tsv",
    )
    reference = nib.load(data_folder() / "reference/haxby_task_r2.nii.gz").get_fdata()
    by_reference = [(scan, reference[scan.mask] > REFERENCE_R2) for scan in haxby]
    cases = {
        "Haxby run 1, reference": by_reference[:1],
        "Haxby 8 runs, reference": by_reference,
        "Haxby 8 runs, each run's GLM": [(scan, scan.glm > GLM_Z) for scan in haxby],
        "Localizer, its GLM": [(localizer, localizer.glm > GLM_Z)],
        "Simulated blocks of 0.6 SD, known": [simulated()],
    }
    print_table(
        "Area under the ROC curve",
        ["Data, truth", "r", "z", "fALFF", "CanICA, any", "CanICA, best", "GLM"],
        ([name, *ranking(pairs)] for name, pairs in cases.items()),
    )
    print_table(
        "Recall / precision (Dice)",
        ["Data, truth", "Truly active", "`empirical`", "With `--spatial-prior`", "`fixed`"],
        ([name, *detection(pairs)] for name, pairs in cases.items()),
    )


if __name__ == "__main__":
    main()
