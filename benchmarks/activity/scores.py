"""Fitting as the command does, and scoring a map of active voxels against the truth."""

import numpy as np

from bidsapp.activity import ActivityFit, fit_activity
from bidsapp.core.arrays import Bools, Floats
from bidsapp.signals.cleaning import cosine_drifts


def fit_filtered(series: Floats, t_r: float = 2) -> ActivityFit:
    """Fit with the default high-pass filter."""
    drifts = cosine_drifts(len(series), t_r=t_r, high_pass=0.01)
    return fit_activity(series, confounds=drifts)


def counts(found: Bools, truth: Bools) -> Floats:
    """Return how many voxels are rightly found, truly active and found, to be summed over runs."""
    return np.array([(found & truth).sum(), truth.sum(), found.sum()], float)


def recall_and_precision(total: Floats) -> str:
    """Format `counts` as a table's cell."""
    right, active, found = total
    return f"{right / active:.2f} / " + (f"{right / found:.2f}" if found else "none found")


def dice(total: Floats) -> str:
    """Format the overlap of `counts` as a table's cell."""
    right, active, found = total
    return f"{2 * right / (active + found):.2f}"
