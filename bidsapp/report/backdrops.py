"""What figures are drawn on: a run's design over time, and its mean image."""

from dataclasses import replace

import numpy as np

from bidsapp.derivatives.store import StoredRun
from bidsapp.report.figures.brain import Anatomy
from bidsapp.report.figures.timecourses import Timeline
from bidsapp.report.stored import formed_designs, load_map, reorient, require


def load_timeline(run: StoredRun, atlas: str | None, contrast: str | None = None) -> Timeline:
    """Return a run's volumes with a contrast's design; a table of series has them per atlas."""
    atlas = atlas if run.get("volumes", atlas=atlas) else None
    volumes = require(run, "volumes", atlas=atlas).table()
    timeline = Timeline(volumes.numbers("time"), volumes.numbers("kept") == 0)
    if contrast is None:
        return timeline
    design = require(run, "design", atlas=atlas, contrast=contrast).table()
    return replace(timeline, on=design.numbers("on") == 1, off=design.numbers("off") == 1)


def shaded_timeline(run: StoredRun, atlas: str | None) -> tuple[Timeline, str]:
    """Return the volumes under the first contrast, if any, and a sentence that names it."""
    contrast = next(iter(formed_designs(run, atlas)), None)
    sentence = f" The shading is contrast {contrast}." if contrast else ""
    return load_timeline(run, atlas, contrast), sentence


def load_anatomy(run: StoredRun) -> Anatomy:
    """Return the mean image, with the analysed voxels or else its bright ones as the mask."""
    background, affine = reorient(require(run, "boldmap", stat="mean").image())
    background = np.nan_to_num(background)
    if file := run.get("mask", desc="analysis"):
        return Anatomy(background, affine, load_map(file) > 0)
    return Anatomy(background, affine, background > background.mean())
