"""Cubic B-spline interpolation of a volume at transformed points.

    f(p) = Σ c[i, j, k] β(p₁ − i) β(p₂ − j) β(p₃ − k)

with the cubic B-spline β (Unser 1999, IEEE Signal Processing Magazine 16, 22). With c from
`fit_spline`, f passes through the voxels. With the voxels themselves as c, f is a little smoother,
which serves the searches for a transform.
"""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from bidsapp.core.arrays import Bools, Floats, Ints
from bidsapp.jit import kernel

_FWHM_PER_SD = 2.3548


@dataclass(frozen=True)
class Samples:
    """A volume at some points.

    Attributes
    ----------
    values : (points,)
        Beyond the outermost voxel centres, those of the nearest point within them.
    depth : (points,)
        How many voxels a point lies within those centres; negative outside.
    gradient : (points, 3)
        Per mm of the points before their transform; without columns unless it was asked for.
    """

    values: Floats
    depth: Floats
    gradient: Floats

    @property
    def in_view(self) -> Bools:
        """Which points lie in a voxel."""
        return self.depth >= -0.5


@dataclass(frozen=True)
class Volume:
    """(x, y, z) values, and the affine from their indices to millimetres."""

    values: Floats
    affine: Floats

    @property
    def voxel_size(self) -> Floats:
        """(3,) in mm."""
        return np.asarray(np.linalg.norm(self.affine[:3, :3], axis=0))

    def locate(self, chosen: Bools) -> Floats:
        """Return the centres of the chosen voxels in mm, (voxels, 3)."""
        return transform_points(self.affine, np.argwhere(chosen))

    def blur(self, fwhm: float | Floats) -> "Volume":
        """Smooth by a Gaussian of this width in mm, which may differ by axis."""
        sd = fwhm / _FWHM_PER_SD / self.voxel_size
        blurred = ndimage.gaussian_filter(self.values, sd, mode="nearest", truncate=3.0)
        return Volume(blurred, self.affine)

    def thin(self, spacing: float) -> "Volume":
        """Keep every so many voxels, up to `spacing` mm apart."""
        i, j, k = np.maximum(spacing // self.voxel_size, 1).astype(int)
        values = np.ascontiguousarray(self.values[::i, ::j, ::k])
        return Volume(values, self.affine @ np.diag([i, j, k, 1]))

    def fit_spline(self) -> "Volume":
        """Return the coefficients of the spline that passes through the voxels."""
        coefficients = ndimage.spline_filter(self.values, 3, np.float32, mode="reflect")
        return Volume(coefficients, self.affine)

    def sample(
        self, points: Floats, transform: Floats | None = None, *, gradient: bool = False
    ) -> Samples:
        """Evaluate the spline whose coefficients are the values.

        Parameters
        ----------
        points : (points, 3)
            In mm.
        transform : (4, 4)
            Takes them into this volume's world; none by default.
        gradient
            Whether to find that too.

        Returns
        -------
        Samples

        Examples
        --------
        >>> ramp = Volume(np.indices((9, 9, 9), np.float32)[0], np.diag([2.0, 2, 2, 1]))
        >>> found = ramp.sample(np.array([[7.0, 8, 8]]), gradient=True)
        >>> found.values.round(3).tolist(), found.gradient[:, 0].round(3).tolist()
        ([3.5], [0.5])
        """
        to_voxels = np.linalg.inv(self.affine)
        matrix = to_voxels if transform is None else to_voxels @ transform
        out = np.zeros((5 if gradient else 2, len(points)))
        values = np.ascontiguousarray(self.values, np.float32)
        _interpolate(values, matrix, np.ascontiguousarray(points, np.float64), out)
        slopes = out[2:].T @ matrix[:3, :3] if gradient else out[2:].T
        return Samples(out[0], out[1], slopes)


def transform_points(transform: Floats, points: Floats | Ints) -> Floats:
    """Apply a (4, 4) transform to (..., 3) points."""
    return np.asarray(points @ transform[:3, :3].T + transform[:3, 3])


def translate(shift: Floats) -> Floats:
    """Return the transform that adds a (3,) shift."""
    transform = np.eye(4)
    transform[:3, 3] = shift
    return transform


def rotate(vector: Floats) -> Floats:
    """Return the rotation about a (3,) vector by its length in radians (Rodrigues' formula)."""
    cross, half_turns = np.cross(np.eye(3), vector), np.linalg.norm(vector) / np.pi
    transform = np.eye(4)
    transform[:3, :3] += np.sinc(half_turns) * cross
    transform[:3, :3] += np.sinc(half_turns / 2) ** 2 / 2 * cross @ cross
    return transform


@kernel(inline="always", fastmath=True)
def _place(x: float, length: int) -> tuple:
    """Return the four nearest indices along an axis, their weights β, and its slopes."""
    last = length - 1
    inside = 1.0 if 0 <= x <= last else 0.0
    x = min(x, last) if x > 0 else 0.0
    low = int(x)
    after = x - low
    before = 1 - after
    indices = (max(low - 1, 0), low, min(low + 1, last), min(low + 2, last))
    first, fourth = before**3 / 6, after**3 / 6
    second = 2 / 3 - after**2 + 3 * fourth
    falling, rising = inside * before**2 / 2, inside * after**2 / 2
    middle = 3 * rising - 2 * inside * after
    slopes = (-falling, middle, falling - middle - rising, rising)
    return indices, (first, second, 1 - first - second - fourth, fourth), slopes


@kernel(fastmath=True)
def _interpolate(volume: Floats, matrix: Floats, points: Floats, out: Floats) -> None:
    """Fill the rows of `out`: f, the depth and, if there are five, ∂f along each voxel axis."""
    nx, ny, nz = volume.shape
    flat = volume.ravel()
    for n in range(len(points)):
        a, b, c = points[n, 0], points[n, 1], points[n, 2]
        x = matrix[0, 0] * a + matrix[0, 1] * b + matrix[0, 2] * c + matrix[0, 3]
        y = matrix[1, 0] * a + matrix[1, 1] * b + matrix[1, 2] * c + matrix[1, 3]
        z = matrix[2, 0] * a + matrix[2, 1] * b + matrix[2, 2] * c + matrix[2, 3]
        out[1, n] = min(x, nx - 1 - x, y, ny - 1 - y, z, nz - 1 - z)
        ix, wx, sx = _place(x, nx)
        iy, wy, sy = _place(y, ny)
        iz, wz, sz = _place(z, nz)
        value = dx = dy = dz = 0.0
        for i in range(4):
            plane = plane_dy = plane_dz = 0.0
            for j in range(4):
                row = (ix[i] * ny + iy[j]) * nz
                c0, c1 = flat[np.uint64(row + iz[0])], flat[np.uint64(row + iz[1])]
                c2, c3 = flat[np.uint64(row + iz[2])], flat[np.uint64(row + iz[3])]
                line = wz[0] * c0 + wz[1] * c1 + wz[2] * c2 + wz[3] * c3
                plane += wy[j] * line
                if len(out) > 2:
                    plane_dy += sy[j] * line
                    plane_dz += wy[j] * (sz[0] * c0 + sz[1] * c1 + sz[2] * c2 + sz[3] * c3)
            value += wx[i] * plane
            dx += sx[i] * plane
            dy += wx[i] * plane_dy
            dz += wx[i] * plane_dz
        out[0, n] = value
        if len(out) > 2:
            out[2, n], out[3, n], out[4, n] = dx, dy, dz
