"""What subject and group pages both say of a map."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from matplotlib.colors import Colormap

from bidsapp.core.arrays import Bools, Floats
from bidsapp.derivatives.store import StoredFile, StoredRun
from bidsapp.report import backdrops, stored
from bidsapp.report.content import Blocks, Limit, Note, Picture
from bidsapp.report.figures import brain, charts, colours


@dataclass(frozen=True)
class Maps:
    """The activity maps of a run or of the group, as volumes or as grayordinates."""

    run: StoredRun

    @property
    def mask_file(self) -> StoredFile:
        """The file of the active voxels."""
        return stored.require(self.run, "mask", meas=None, desc="active")

    @cached_property
    def active(self) -> Bools:
        """Which voxels are active."""
        return stored.load_map(self.mask_file) > 0

    @cached_property
    def analysed(self) -> Bools:
        """Which voxels were analysed."""
        return stored.load_map(stored.require(self.run, "mask", desc="analysis")) > 0

    @property
    def noun(self) -> str:
        """What one element of a map is called."""
        return "grayordinate" if stored.is_cifti(self.mask_file) else "voxel"

    @cached_property
    def _anatomy(self) -> brain.Anatomy:
        return backdrops.load_anatomy(self.run)

    def values(self, stat: str, contrast: str | None = None, desc: str | None = None) -> Floats:
        """Read one map."""
        names = {"meas": None, "stat": stat, "contrast": contrast, "desc": desc}
        return stored.load_map(stored.require(self.run, "statmap", **names))

    def draw(self, values: Floats, shown: Bools, palette: Colormap, unit: str) -> Picture:
        """Draw a map where `shown`: on slices, or by brain structure for grayordinates."""
        if stored.is_cifti(self.mask_file):
            return self._by_structure(values, shown, unit)
        scale = colours.covering_scale(palette, values[shown])
        focus = self.active if np.array_equal(shown, self.analysed) else shown
        return brain.slices(
            self._anatomy, np.where(shown, values, np.nan), scale, unit, focus=focus
        )

    def _by_structure(self, values: Floats, shown: Bools, unit: str) -> Picture:
        structures = self.mask_file.image().header.get_axis(1).name
        labels, quantiles = [], []
        for name in dict.fromkeys(structures[self.analysed]):
            inside = values[shown & (structures == name)]
            words = name.removeprefix("CIFTI_STRUCTURE_").replace("_", " ").capitalize()
            labels.append(f"{words} ({inside.size:,})")
            quantiles.append(np.percentile(inside, [50, 5, 95]) if inside.size else [np.nan] * 3)
        median, low, high = np.array(quantiles).T
        filled = np.ones(len(labels), dtype=bool)
        rows = charts.Intervals(labels, "structure (grayordinates)", median, low, high, filled)
        bar = "5% to 95%"
        return charts.intervals(rows, unit, bar=bar, filled="median", hollow="")


def limit_notes(threshold: str) -> Blocks:
    """Say what active means, and what the threshold assumes."""
    yield Limit(
        "Active need not mean task-related.",
        "It means slow fluctuations that stand out from a voxel's noise. The model does not see "
        "the task, so motion and vessels can be active too.",
    )
    if threshold == "empirical":
        yield Limit(
            "The empirical threshold assumes that most voxels are inactive.",
            "It takes its null from the run itself, and finds too little if most are active.",
        )
    else:
        yield Limit(
            f"The {threshold} threshold compares the signal-to-noise ratio with a fixed value.",
            "It can miss clear responses in a short run, and pass strongly autocorrelated noise.",
        )


def surface_note(maps: Maps) -> Blocks:
    """Say why a CIFTI result has no slices."""
    if stored.is_cifti(maps.mask_file):
        yield Note(
            "The derivatives hold no surface to draw on, so maps are summarised by brain "
            "structure. Open the .dscalar.nii files in a surface viewer to see them."
        )
