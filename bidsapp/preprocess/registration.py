"""Affine registration of a mean BOLD image to the template.

The transform T, the tissue levels w and f, a quadratic shading field s and an offset c minimise

    Σₓ ρ(s(x) image(Tx) + c − grey(x) − w white(x) − f fluid(x)) + priors

over points x in and around the template's brain, by Gauss-Newton steps from coarse to fine. ρ is
Cauchy's loss, which discounts dropout and scalp. A prior on zooms and shears keeps a head that is
partly out of view in shape (Ashburner et al. 1997, NeuroImage 6, 344).
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations_with_replacement, product

import numpy as np

from bidsapp.core.arrays import Bools, Floats
from bidsapp.core.errors import UnusableValueError
from bidsapp.preprocess.sampling import Volume, rotate, transform_points, translate
from bidsapp.preprocess.template import CENTRE, Template

GOOD_CORRELATION = 0.86
GOOD_DICE = 0.85
_LEAST_CORRELATION = 0.6
_TURNED_MARGIN = 0.01  # of correlation
_LEAST_THICKNESS, _LEAST_WIDTH = 60.0, 110.0  # mm of the field of view

# The smoothing and the spacing of the points in mm, and the most steps.
_SCALES = ((14.0, 12.0, 12), (9.0, 8.0, 25), (5.0, 4.0, 25))
_PITCHES, _HEIGHTS = np.radians([-40, -20, 0, 20, 40]), (0, 20)
_FINALISTS = 3
_TOLERANCE = 0.02  # mm
_RADIUS = 70.0  # mm, by which coordinates are divided
_TEMPLATE_FWHM = 3.0  # mm, the blur of a BOLD voxel that the template lacks

_SIZE = 0.93  # of a usual brain, against the template's
_STRAIN_SDS = np.where(np.eye(3), 0.05, 0.02)
_LEVELS, _LEVEL_SDS = np.array([0.8, 1.2]), np.array([0.05, 0.15])  # white and fluid; grey is 1
_INDEPENDENT_POINTS = 400  # what the smooth residuals are worth against the priors


@dataclass(frozen=True)
class Registration:
    """A fit of the template to an image.

    Attributes
    ----------
    transform : (4, 4)
        From the template's millimetres to the image's.
    correlation
        Of the image, freed of shading, with the template, in and around the brain.
    dice
        The overlap of the template's brain with the image's, within the field of view.
    """

    transform: Floats
    correlation: float
    dice: float

    @property
    def is_poor(self) -> bool:
        """Whether it falls short of what ordinary heads reach."""
        return self.correlation < GOOD_CORRELATION or self.dice < GOOD_DICE


class _Scale:
    """The template and the image at one scale. Transforms start from the template's centre."""

    def __init__(self, image: Volume, template: Template, scale: tuple[float, float, int]) -> None:
        fwhm, spacing, self._most_steps = scale
        self._image = image.blur(fwhm)
        maps = (template.grey, template.white, template.fluid)
        step = min(spacing / 2, 4.0)
        tissues = [each.blur(_TEMPLATE_FWHM).thin(step).blur(fwhm) for each in maps]
        near = template.brain.blur(_TEMPLATE_FWHM).thin(4.0).blur(12.0).thin(spacing)
        points = near.locate(near.values > 0.04)
        self._grey, *others = (tissue.sample(points).values for tissue in tissues)
        self._others = np.array(others)
        self._points = points - CENTRE
        self._linear = np.vstack([self._points.T / _RADIUS, np.ones(len(points))])
        self._field = np.array([a * b for a, b in combinations_with_replacement(self._linear, 2)])

    def rank(self, starts: Sequence[Floats]) -> list[Floats]:
        """Refine each start, and return the transforms with the best first."""
        return [fit[1] for fit in sorted(map(self.refine, starts), key=lambda fit: -fit[0])]

    def refine_best(self, starts: list[Floats]) -> tuple[float, Floats]:
        """Refine each start, and return the best fit."""
        return max(map(self.refine, starts), key=lambda fit: fit[0])

    def refine(self, transform: Floats) -> tuple[float, Floats]:
        """Return the correlation that is reached from a transform, and where."""
        levels, trust, correlation = _LEVELS, np.ones(len(self._points)), 0.0
        for _ in range(self._most_steps):
            found = self._image.sample(self._points, transform, gradient=True)
            seen = np.clip(found.depth + 0.5, 0, 1)
            if seen.mean() < 0.1 or not np.ptp(found.values[seen > 0]):
                return 0.0, transform
            target = self._grey + levels @ self._others
            shaded = np.vstack([self._field * found.values, np.ones(len(seen))])
            weighted = shaded * (seen * trust)
            shading = np.linalg.lstsq(weighted @ shaded.T, weighted @ target)[0]
            residuals = target - shading @ shaded
            covariance = np.cov(target, target - residuals, aweights=seen)
            correlation = covariance[0, 1] / np.sqrt(covariance.diagonal().prod())

            spread = 1.5 * np.median(np.abs(residuals[seen > 0])) + 1e-6
            trust = 1 / (1 + np.square(residuals / (3 * spread)))
            slopes = found.gradient.T * (shading[:-1] @ self._field)
            moves = (slopes[:, None] * self._linear).reshape(12, -1)
            design = np.vstack([moves, -self._others, shaded])
            weighted = design * (seen * trust * _INDEPENDENT_POINTS / len(seen) / spread**2)
            rows, misses = _write_priors(transform[:3, :3], levels, len(design))
            normal = weighted @ design.T + rows.T @ rows
            step = np.linalg.lstsq(normal, weighted @ residuals + rows.T @ misses)[0]

            change = step[:12].reshape(3, 4) / [_RADIUS, _RADIUS, _RADIUS, 1]
            transform = transform + transform[:, :3] @ change
            levels = levels + step[12:14]
            if np.abs(step[:12]).max() < _TOLERANCE:
                break
        return float(correlation), transform


def _write_priors(matrix: Floats, levels: Floats, n_unknowns: int) -> tuple[Floats, Floats]:
    """Return the priors as rows of a least-squares problem for the step, and their targets.

    The strain of a matrix A is (G − I) / 2 with G = AᵀA / size², whatever its rotation. A step to
    A (I + D) adds (G D + Dᵀ G) / 2 to it.
    """
    metric = matrix.T @ matrix / _SIZE**2
    rows, misses = np.zeros((8, n_unknowns)), np.zeros(8)
    for row, (i, j) in enumerate(combinations_with_replacement(range(3), 2)):
        derivative = np.zeros((3, 4))
        derivative[:, j] += metric[i]
        derivative[:, i] += metric[j]
        rows[row, :12] = derivative.ravel() / (2 * _RADIUS * _STRAIN_SDS[i, j])
        misses[row] = ((i == j) - metric[i, j]) / (2 * _STRAIN_SDS[i, j])
    rows[6:, 12:14], misses[6:] = np.diag(1 / _LEVEL_SDS), (_LEVELS - levels) / _LEVEL_SDS
    return rows, misses


def check_field_of_view(image: Volume) -> None:
    """Refuse a field of view that holds too little of a brain to place it."""
    extent = image.voxel_size * image.values.shape
    if extent.min() < _LEAST_THICKNESS or np.median(extent) < _LEAST_WIDTH:
        raise UnusableValueError(
            f"Its field of view of {' × '.join(f'{mm:.0f}' for mm in extent)} mm holds too little "
            f"of a brain: {_LEAST_WIDTH:.0f} × {_LEAST_WIDTH:.0f} × {_LEAST_THICKNESS:.0f} mm are "
            "needed."
        )


def register_image(image: Volume, brain: Bools, template: Template) -> Registration:
    """Fit the template to an image, from several pitches and heights about the brain's centre.

    Parameters
    ----------
    image
        A mean BOLD image, whose header is right about which side is which.
    brain : (x, y, z)
        Its brain, from `masking.find_brain`.
    template

    Returns
    -------
    Registration
    """
    check_field_of_view(image)
    scaled = np.minimum(image.values / np.median(image.values[brain]), 2).astype(np.float32)
    image = Volume(scaled, image.affine)
    search, middle, fine = (_Scale(image, template, scale) for scale in _SCALES)
    centred = translate(image.locate(brain).mean(axis=0)) @ np.diag([_SIZE] * 3 + [1])
    starts = [
        centred @ rotate(np.array([pitch, 0, 0])) @ translate(np.array([0, 0, -height]))
        for pitch, height in product(_PITCHES, _HEIGHTS)
    ]
    upright, transform = middle.refine_best(search.rank(starts)[:_FINALISTS])
    correlation, final = fine.refine(transform)
    if not correlation >= _LEAST_CORRELATION:
        raise UnusableValueError(
            f"It does not look like a human brain: its best correlation with the template is "
            f"{correlation:.2f}. Check the orientation and the voxel size in its header."
        )
    # A brain back to front still overlaps the template well, but less well than when turned.
    turns = [
        transform @ rotate(np.pi * axis) @ rotate(np.array([pitch, 0, 0]))
        for axis, pitch in product(np.eye(3), _PITCHES[1:-1])
    ]
    if middle.refine_best(search.rank(turns)[:1])[0] > upright + _TURNED_MARGIN:
        raise UnusableValueError(
            "It fits the template better back to front or upside down, so its header probably "
            "gives a wrong orientation. Convert it again, or repair its sform and qform."
        )
    transform = final @ translate(-CENTRE)
    points = transform_points(image.affine, np.indices(brain.shape).reshape(3, -1).T)
    fitted = template.brain.sample(points, np.linalg.inv(transform)).values > 0.5
    dice = 2 * (fitted & brain.ravel()).sum() / (fitted.sum() + brain.sum())
    return Registration(transform, correlation, float(dice))
