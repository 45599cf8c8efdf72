"""From a raw run to its brain's series, on its own grid or in MNI space."""

from dataclasses import dataclass

import numpy as np

from bidsapp.core.arrays import Bools, Floats, Ints
from bidsapp.core.errors import UnusableValueError
from bidsapp.core.threads import map_threads
from bidsapp.preprocess import timing
from bidsapp.preprocess.confounds import choose_evenly
from bidsapp.preprocess.masking import find_brain, grow
from bidsapp.preprocess.motion import choose_reference, describe_motion, estimate_motion
from bidsapp.preprocess.registration import Registration, check_field_of_view, register_image
from bidsapp.preprocess.sampling import Volume, transform_points
from bidsapp.preprocess.template import GRID_AFFINE, GRID_MM, GRID_SHAPE, Template

GREY, WHITE, FLUID = 1, 2, 3
_MEAN_VOLUMES = 12
_BEYOND_TEMPLATE = 5.0  # mm by which a brain may reach past the fitted template's
_LEAST_IN_VIEW = 0.95  # of the volumes
_FINE_VOXEL = 2.6  # mm; sampling finer ones onto the grid would waste most of them


@dataclass(frozen=True)
class Alignment:
    """All that is estimated from a raw run.

    Attributes
    ----------
    usable : (volumes,)
        False for the first `n_unsteady` volumes, and for blank ones.
    reference
        The volume whose world the transforms start from.
    transforms : (volumes, 4, 4)
    mean, brain
        The realigned mean of some volumes, and its brain.
    registration
        None if it failed, for the reason in `refusal`.
    """

    usable: Bools
    n_unsteady: int
    reference: int
    transforms: Floats
    mean: Volume
    brain: Bools
    registration: Registration | None
    refusal: str | None

    @property
    def motion(self) -> Floats:
        """(volumes, 6): shifts in mm, and radians about the brain's centre."""
        return describe_motion(self.transforms, self.mean.locate(self.brain).mean(axis=0))


@dataclass(frozen=True)
class Resampled:
    """A run on its final grid.

    Attributes
    ----------
    series : (volumes, voxels)
        In the order of `array[mask]`.
    mask, tissues, mean
        On the grid: the brain, the template's label of each voxel (0 without one), and the head.
    white, fluid : (voxels,)
        Those that can be trusted to hold no grey matter.
    """

    series: Floats
    mask: Bools
    tissues: Ints
    mean: Volume
    white: Bools
    fluid: Bools


def align_run(
    bold: Floats,
    affine: Floats,
    template: Template,
    *,
    to_mni: bool,
    blank: Bools | None = None,
    n_threads: int = 1,
) -> Alignment:
    """Estimate the motion of a raw run, find its brain, and fit the template to it.

    Parameters
    ----------
    bold : (volumes, x, y, z)
        Finite magnitudes, as acquired.
    affine : (4, 4)
        From voxel indices to mm.
    template
    to_mni
        Whether a run is refused if the template cannot be fitted.
    blank : (volumes,)
        Volumes without signal, such as noise scans; none by default.
    n_threads

    Returns
    -------
    Alignment
    """
    if to_mni:
        check_field_of_view(Volume(bold[0], affine))
    levels = bold.reshape(len(bold), -1).mean(axis=1, dtype=np.float64)
    blank = np.zeros(len(bold), bool) if blank is None else blank
    n_unsteady = timing.count_unsteady(levels[~blank])
    usable = ~blank & (np.cumsum(~blank) > n_unsteady)
    reference = choose_reference(bold, usable)
    transforms = estimate_motion(
        bold, affine, reference=reference, blank=blank, n_threads=n_threads
    )

    shape = bold.shape[1:]
    points = _list_points(shape, affine)
    total, count = np.zeros((2, len(points)))
    for index in {reference, *choose_evenly(usable, _MEAN_VOLUMES).tolist()}:
        found = Volume(bold[index], affine).fit_spline().sample(points, transforms[index])
        total += found.values * found.in_view
        count += found.in_view
    mean = Volume((total / np.maximum(count, 1)).reshape(shape).astype(np.float32), affine)
    brain = find_brain(mean)
    registration = refusal = None
    try:
        registration = register_image(mean, brain, template)
    except UnusableValueError as error:
        if to_mni:
            raise
        refusal = str(error)
    return Alignment(usable, n_unsteady, reference, transforms, mean, brain, registration, refusal)


def resample_run(
    bold: Floats, alignment: Alignment, template: Template, *, to_mni: bool, n_threads: int = 1
) -> Resampled:
    """Interpolate each volume once, at the voxels of the brain that stay in view.

    Parameters
    ----------
    bold : (volumes, x, y, z)
        The run that `alignment` is of, after any slice timing.
    alignment, template
    to_mni
        The template's grid, or else the reference volume's. There, a poor fit is not used.
    n_threads

    Returns
    -------
    Resampled
    """
    mean, fit = alignment.mean, alignment.registration
    to_reference: Floats = np.eye(4)
    shape, affine, blur = mean.values.shape, mean.affine, np.zeros(3)
    if to_mni:
        assert fit
        shape, affine, to_reference = GRID_SHAPE, GRID_AFFINE, fit.transform
        is_fine = mean.voxel_size < _FINE_VOXEL
        blur[is_fine] = np.sqrt(GRID_MM**2 - mean.voxel_size[is_fine] ** 2)
    points = transform_points(to_reference, _list_points(shape, affine))
    head = mean.fit_spline().sample(points)
    brain = Volume(alignment.brain.astype(np.float32), mean.affine).fit_spline().sample(points)
    grid = Volume((head.values * head.in_view).reshape(shape).astype(np.float32), affine)
    mask = (brain.values > 0.5) & brain.in_view

    tissues: Ints = np.zeros(len(points), np.int64)
    white, fluid = np.zeros((2, len(points)), bool)
    if fit and (to_mni or not fit.is_poor):
        tissues, white, fluid = _label(
            transform_points(np.linalg.inv(fit.transform), points), template
        )
        mask &= grow(tissues.reshape(shape) > 0, grid.voxel_size, _BEYOND_TEMPLATE).ravel()
    mask[mask] = _stay_in_view(points[mask], alignment)
    if not mask.any():
        raise UnusableValueError("The head moves so far that no part of the brain stays in view.")
    fluid &= mask
    if fluid.any():  # where this head's ventricles are smaller, the rest is darker tissue
        fluid &= head.values >= np.median(head.values[fluid])

    inside, series = points[mask], np.empty((len(bold), mask.sum()), np.float32)

    def resample(index: int) -> None:
        volume = Volume(bold[index], mean.affine).blur(blur).fit_spline()
        series[index] = volume.sample(inside, alignment.transforms[index]).values

    map_threads(resample, range(len(bold)), n_threads)
    on_grid = mask.reshape(shape), tissues.reshape(shape)
    return Resampled(series, *on_grid, grid, white[mask], fluid[mask])


def _list_points(shape: tuple[int, ...], affine: Floats) -> Floats:
    return transform_points(affine, np.indices(shape).reshape(3, -1).T)


def _label(points: Floats, template: Template) -> tuple[Ints, Bools, Bools]:
    """Return the likeliest tissue at points of the template, and which are safely not grey."""
    maps = (template.grey, template.white, template.fluid, template.deep_white, template.ventricles)
    *shares, white, fluid = (volume.sample(points).values for volume in maps)
    labels = np.where(sum(shares) > 0.5, GREY + np.argmax(shares, axis=0), 0)
    return labels, white > 0.5, fluid > 0.5


def _stay_in_view(points: Floats, alignment: Alignment) -> Bools:
    """Mark the points that nearly every volume covers; one lurch should not cost a slice."""
    mean, transforms = alignment.mean, alignment.transforms[alignment.usable]
    ends = np.array(mean.values.shape)[:, None] - 0.5
    homogeneous = np.vstack([points.T, np.ones(len(points))]).astype(np.float32)
    seen = np.zeros(len(points))
    for matrix in np.linalg.inv(mean.affine) @ transforms:
        voxels = matrix[:3].astype(np.float32) @ homogeneous
        seen += ((voxels >= -0.5) & (voxels <= ends.astype(np.float32))).all(axis=0)
    return np.asarray(seen >= _LEAST_IN_VIEW * len(transforms))
