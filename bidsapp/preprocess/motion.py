"""Rigid head motion: the transform from a reference volume to each other one.

For the reference r and a volume v, both smoothed, the transform T and a gain g minimise

    Σₓ ρ(v(Tx) / g − r(x))

over points x of the head. ρ is Cauchy's loss, so that activation and artefacts do not pass for
motion (Freire and Mangin 2001, NeuroImage 14, 709). Each Gauss-Newton step moves the reference and
is then inverted, so the derivatives are found once for the run (Baker and Matthews 2004,
International Journal of Computer Vision 56, 221).
"""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from bidsapp.core.arrays import Bools, Floats
from bidsapp.core.errors import UnusableValueError
from bidsapp.core.threads import map_threads
from bidsapp.preprocess.sampling import Volume, rotate, translate
from bidsapp.preprocess.timing import find_nearest

HEAD_RADIUS = 50.0  # mm, which turns a rotation into a distance (Power et al. 2012)
_FEWEST_SLICES = 5
_FINE_FWHM, _COARSE_FWHM, _COARSE_SPACING = 5.0, 12.0, 7.0  # mm
_FINE_POINTS, _COARSE_POINTS = 16_000, 1_500
_FINE_TOLERANCE, _COARSE_TOLERANCE = 0.004, 0.1  # mm
_MOST_STEPS = 30
_CAUCHY_WIDTH = 4.0  # median absolute residuals
_CANDIDATES = 100


@dataclass(frozen=True)
class _Level:
    """The reference at one scale. `design` holds its derivatives by shift, rotation and gain."""

    points: Floats
    values: Floats
    weights: Floats
    design: Floats
    centre: Floats

    @classmethod
    def build(cls, reference: Volume, most_points: int) -> "_Level":
        head = reference.values > 0.2 * np.percentile(reference.values, 98)
        candidates = reference.locate(ndimage.binary_dilation(head))
        # The golden ratio spreads the choice evenly, where a fixed stride would follow the rows.
        order = np.argsort(np.arange(len(candidates)) * 0.6180339887 % 1, kind="stable")
        points = candidates[np.sort(order[:most_points])]
        found = reference.sample(points, gradient=True)
        centre = points.mean(axis=0)
        turning = np.cross(points - centre, found.gradient) / HEAD_RADIUS
        design = np.vstack([found.gradient.T, turning.T, found.values])
        return cls(points, found.values, _taper(found.depth), design, centre)

    def refine(self, volume: Volume, transform: Floats, tolerance: float) -> Floats:
        gain = None
        for _ in range(_MOST_STEPS):
            found = volume.sample(self.points, transform)
            weights = self.weights * _taper(found.depth)
            if not weights @ found.values > 0:  # the search has left the head
                break
            gain = gain or (weights @ found.values) / (weights @ self.values)
            residuals = found.values / gain - self.values
            width = _CAUCHY_WIDTH * np.median(np.abs(residuals[weights > 0][::4]))
            weights /= 1 + np.square(residuals / max(width, 1e-6 * self.values.max()))
            weighted = self.design * weights
            step = np.linalg.lstsq(weighted @ self.design.T, weighted @ residuals)[0]
            turn = rotate(-step[3:6] / HEAD_RADIUS)
            transform = transform @ translate(self.centre - step[:3]) @ turn
            transform = transform @ translate(-self.centre)
            gain *= 1 + step[6]
            if np.linalg.norm(step[:6]) < tolerance:
                break
        return transform


def _taper(depth: Floats) -> Floats:
    """Fade out the outermost voxels, which smoothing has mixed with what was never measured."""
    return np.clip(depth - 0.5, 0, 1)


def choose_reference(bold: Floats, usable: Bools) -> int:
    """Return the usable volume that is nearest to the run's median."""
    places = np.flatnonzero(usable)
    places = places[:: -(-len(places) // _CANDIDATES)]
    sparse = bold[places, ::3, ::3, ::2].reshape(len(places), -1)
    return int(places[np.abs(sparse - np.median(sparse, axis=0)).sum(axis=1).argmin()])


def estimate_motion(
    bold: Floats, affine: Floats, *, reference: int, blank: Bools | None = None, n_threads: int = 1
) -> Floats:
    """Find where each point of a reference volume lies in every other volume.

    Parameters
    ----------
    bold : (volumes, x, y, z)
    affine : (4, 4)
        From voxel indices to mm.
    reference
        The volume that the others are aligned with.
    blank : (volumes,)
        Volumes without a head. They get the transform of the nearest other one.
    n_threads
        Each volume is searched for on its own, so this does not change the result.

    Returns
    -------
    (volumes, 4, 4)

    Examples
    --------
    >>> x, y, z = np.indices((24, 24, 24), np.float32) - 12
    >>> blob = np.exp(-(x**2) / 12 - y**2 / 20 - z**2 / 30)
    >>> run = np.array([blob, np.roll(blob, 1, axis=0)])
    >>> estimate_motion(run, np.diag([3.0, 3, 3, 1]), reference=0)[1, 0, 3].round(1).item()
    3.0
    """
    if min(bold.shape[1:]) < _FEWEST_SLICES:
        raise UnusableValueError(
            f"It is {min(bold.shape[1:])} voxel(s) thick, and motion across slices cannot be "
            f"estimated from fewer than {_FEWEST_SLICES}."
        )

    def smooth(index: int) -> tuple[Volume, Volume]:
        fine = Volume(bold[index], affine).blur(_FINE_FWHM)
        is_thick = min(fine.voxel_size * fine.values.shape) > 8 * _COARSE_SPACING
        return (fine.thin(_COARSE_SPACING) if is_thick else fine).blur(_COARSE_FWHM), fine

    coarse, fine = map(_Level.build, smooth(reference), (_COARSE_POINTS, _FINE_POINTS))

    def align(index: int) -> Floats:
        rough, sharp = smooth(index)
        start = coarse.refine(rough, np.eye(4), _COARSE_TOLERANCE)
        return fine.refine(sharp, start, _FINE_TOLERANCE)

    sources = np.arange(len(bold)) if blank is None else find_nearest(~blank)
    distinct, places = np.unique(sources, return_inverse=True)
    return np.array(map_threads(align, distinct, n_threads))[places]


def describe_motion(transforms: Floats, centre: Floats) -> Floats:
    """Return (volumes, 6): the shift of `centre` in mm, and radians about the x, y and z axes.

    The rotation is Rz Ry Rx.

    >>> describe_motion(rotate(np.array([0, 0, 0.1]))[None], np.zeros(3)).round(3) + 0
    array([[0. , 0. , 0. , 0. , 0. , 0.1]])
    """
    turns = transforms[:, :3, :3]
    return np.column_stack(
        [
            turns @ centre + transforms[:, :3, 3] - centre,
            np.arctan2(turns[:, 2, 1], turns[:, 2, 2]),
            -np.arcsin(turns[:, 2, 0]),
            np.arctan2(turns[:, 1, 0], turns[:, 0, 0]),
        ]
    )
