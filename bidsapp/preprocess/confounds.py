"""A run's confounds, under the names that fMRIPrep gives them."""

import numpy as np

from bidsapp.core.arrays import Bools, Floats, Ints
from bidsapp.core.linalg import orthonormalise, remove, standardise
from bidsapp.core.strategies import N_COMPCOR
from bidsapp.preprocess.motion import HEAD_RADIUS

FEWEST_TISSUE_VOXELS = 10
_MOTION = tuple(f"{kind}_{axis}" for kind in ("trans", "rot") for axis in "xyz")
_MOST_VOXELS = 5000  # are enough for a summary over voxels


def build_confounds(
    series: Floats, motion: Floats, *, white: Bools, fluid: Bools, usable: Bools, drifts: Floats
) -> dict[str, Floats]:
    """Summarise what is not neuronal in a run.

    Framewise displacement is Σ|Δshift| + 50 mm Σ|Δrotation| (Power et al. 2012, NeuroImage 59,
    2142). DVARS is the RMS over voxels of the change between volumes, at a median signal of 1000.
    CompCor is the leading principal components of the high-passed, standardised voxels of white
    matter and fluid (Behzadi et al. 2007, NeuroImage 37, 90).

    Parameters
    ----------
    series : (volumes, voxels)
        The brain, after resampling.
    motion : (volumes, 6)
        From `motion.describe_motion`.
    white, fluid : (voxels,)
        A tissue with too few voxels gets no column.
    usable : (volumes,)
        The others get a column that flags them, and take no part in CompCor.
    drifts : (volumes, drifts)
        The high-pass cosines for CompCor.

    Returns
    -------
    dict
        A (volumes,) column for each name; a difference is NaN in the first volume.

    Examples
    --------
    >>> motion, none = np.array([[0] * 6, [0.1, 0, 0, 0, 0, 0.01]]), np.zeros(3, bool)
    >>> given = {"white": none, "fluid": none, "usable": np.ones(2, bool), "drifts": np.eye(2, 0)}
    >>> build_confounds(np.ones((2, 3)), motion, **given)["framewise_displacement"].tolist()
    [nan, 0.6]
    """
    columns = {"global_signal": series.mean(axis=1, dtype=np.float64)}
    for name, tissue in (("csf", fluid), ("white_matter", white)):
        if tissue.sum() >= FEWEST_TISSUE_VOXELS:
            columns[name] = series[:, tissue].mean(axis=1, dtype=np.float64)
    changes = [np.square(series[t] - series[t - 1]).mean() for t in range(1, len(series))]
    columns["dvars"] = np.r_[np.nan, np.sqrt(changes)] * 1000 / np.median(series[usable.argmax()])
    steps = np.abs(np.diff(motion, axis=0, prepend=np.nan))
    columns["framewise_displacement"] = steps @ np.repeat([1, HEAD_RADIUS], 3)
    if (white | fluid).sum() >= FEWEST_TISSUE_VOXELS:
        noise = series[:, choose_evenly(white | fluid, _MOST_VOXELS)]
        columns |= _number("a_comp_cor_", _find_components(noise, usable, drifts))
    columns |= _number("cosine", drifts)
    flags = np.arange(len(series))[:, None] == np.flatnonzero(~usable)
    columns |= _number("non_steady_state_outlier", flags.astype(float))
    return columns | dict(zip(_MOTION, motion.T, strict=True))


def choose_evenly(chosen: Bools, most: int) -> Ints:
    """Return the places of at most so many of the chosen voxels, evenly spread."""
    places = np.flatnonzero(chosen)
    return places[np.linspace(0, len(places) - 1, min(most, len(places))).astype(int)]


def _find_components(noise: Floats, usable: Bools, drifts: Floats) -> Floats:
    slow = orthonormalise(np.column_stack([np.ones(len(noise)), drifts])[usable])
    voxels = standardise(remove(noise[usable].astype(np.float64), slow))
    if len(voxels) <= voxels.shape[1]:
        courses = np.linalg.eigh(voxels @ voxels.T)[1][:, ::-1]
    else:
        courses = np.linalg.svd(voxels, full_matrices=False)[0]
    courses = courses[:, : min(N_COMPCOR, len(voxels) - slow.shape[1])]
    components = np.zeros((len(noise), courses.shape[1]))
    components[usable] = courses * np.where(voxels.sum(axis=1) @ courses < 0, -1, 1)
    return components


def _number(stem: str, columns: Floats) -> dict[str, Floats]:
    return {f"{stem}{number:02d}": column for number, column in enumerate(columns.T)}
