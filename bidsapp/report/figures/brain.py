"""Maps and regions on the brain, with the subject's left on the left.

Volumes are (x, y, z) arrays whose axes point right, forwards and up.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize, to_rgba
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from bidsapp.core.arrays import Bools, Floats
from bidsapp.report.figures import colours
from bidsapp.report.figures.layout import colour_bar, dot_key, legend, panels
from bidsapp.report.figures.rendering import picture

_SLICES = 7
_STRIP_WIDTH = 860
_TALLEST = 250
_MOST_PIXELS = 128
_SIDES = ("LR", "PA")
_VIEWS = ("From the side", "From behind", "From above")


@dataclass(frozen=True)
class Anatomy:
    """A background volume, with its affine and the voxels worth showing."""

    background: Floats
    affine: Floats
    mask: Bools

    @property
    def extent(self) -> tuple[slice, ...]:
        """The part of the volume round the mask."""
        found = np.argwhere(self.mask if self.mask.any() else ~self.mask)
        starts, ends = found.min(axis=0) - 3, found.max(axis=0) + 4
        return tuple(
            slice(max(start, 0), min(end, size))
            for start, end, size in zip(starts, ends, self.mask.shape, strict=True)
        )

    @property
    def size(self) -> Floats:
        """(3,) the length of `extent` along each axis in mm."""
        voxel = np.linalg.norm(self.affine[:3, :3], axis=0)
        return voxel * [part.stop - part.start for part in self.extent]

    @property
    def flat_axis(self) -> int | None:
        """The axis across a thin slab, or None for a volume that can be seen from all sides."""
        thinnest = int(np.argmin(self.mask.shape))
        return thinnest if self.mask.shape[thinnest] <= 3 else None


@picture
def slices(
    anatomy: Anatomy, values: Floats, scale: ScalarMappable, unit: str, *, focus: Bools
) -> Figure:
    """Draw a map, transparent where NaN, on slices that favour the voxels in `focus`."""
    axis = 2 if anatomy.flat_axis is None else anatomy.flat_axis
    chosen = _choose_slices(anatomy.mask, focus, axis)
    extent = anatomy.extent
    wide, tall = np.delete(anatomy.size, axis).tolist()
    zoom = min(min(_STRIP_WIDTH / len(chosen), 370) / wide, _TALLEST / tall)
    figure, axes = _sheet(wide * len(chosen), tall, zoom)
    greys = _grey_scale(anatomy.background[anatomy.mask])
    middle = [(part.start + part.stop - 1) / 2 for part in extent]
    for place, index in enumerate(chosen):
        cut: tuple[slice | int, ...] = (*extent[:axis], index, *extent[axis + 1 :])
        pixels = greys.to_rgba(anatomy.background[cut])
        shown = np.isfinite(values[cut])
        pixels[shown] = scale.to_rgba(values[cut][shown])
        _tile(axes, pixels, (place * wide, 0), (wide, tall), axis if place == 0 else None)
        middle[axis] = index
        label = f"{'xyz'[axis]} = {anatomy.affine[axis] @ [*middle, 1]:z.0f} mm".replace("-", "−")
        axes.text((place + 0.5) * wide, -5 / zoom, label, ha="center", va="top", size=10)
    colour_bar(axes, scale, unit)
    return figure


def _choose_slices(mask: Bools, focus: Bools, axis: int) -> list[int]:
    """Cut the mask into slabs, and take each slab's slice with most in focus, else its middle."""
    others = tuple(other for other in range(3) if other != axis)
    filled, hits = mask.sum(axis=others), focus.sum(axis=others)
    candidates = np.flatnonzero((filled >= 0.1 * filled.max()) | (hits > 0))
    slabs = np.array_split(candidates, min(_SLICES, len(candidates)))
    return [
        int(slab[hits[slab].argmax()] if hits[slab].any() else slab[len(slab) // 2])
        for slab in slabs
    ]


@picture
def centres(anatomy: Anatomy, coordinates: Floats, usable: Bools) -> Figure:
    """Mark region centres, (regions, 3) in mm, on the background averaged along each axis."""
    views = [0, 1, 2] if anatomy.flat_axis is None else [anatomy.flat_axis]
    sizes = np.array([np.delete(anatomy.size, axis) for axis in views])
    wide, tall = 1.03 * sizes[:, 0].sum(), sizes[:, 1].max()
    zoom = min(min(_STRIP_WIDTH, 440 * len(views)) / wide, _TALLEST / tall)
    figure, axes = _sheet(wide, tall, zoom)
    voxels = np.linalg.solve(anatomy.affine[:3, :3], (coordinates - anatomy.affine[:3, 3]).T).T
    starts = [part.start for part in anatomy.extent]
    shares = np.clip((voxels + 0.5 - starts) / anatomy.mask[anatomy.extent].shape, 0, 1)
    left = 0.0
    for axis, size in zip(views, sizes, strict=True):
        _tile(axes, _shadow(anatomy, axis), (left, 0), size, axis)
        x, y = (np.delete(shares, axis, axis=1) * size + [left, 0]).T
        for chosen, face in ((usable, colours.REGION), (~usable, "w")):
            axes.plot(x[chosen], y[chosen], "o", c=colours.REGION, mfc=face)
        axes.text(left + size[0] / 2, -5 / zoom, _VIEWS[axis], ha="center", va="top", size=10)
        left += 1.03 * size[0]
    keys = [
        dot_key(colours.REGION, "region centre"),
        dot_key(colours.REGION, "not usable", filled=False),
    ]
    legend(axes, keys[: 1 if usable.all() else 2])
    return figure


@picture
def projections(anatomy: Anatomy, values: Floats, unit: str) -> Figure:
    """Draw the largest value along each axis on the background averaged along it; 0 is clear."""
    views = [1, 0, 2] if anatomy.flat_axis is None else [anatomy.flat_axis]
    sizes = np.array([np.delete(anatomy.size, axis) for axis in views])
    wide, tall = 1.03 * sizes[:, 0].sum(), sizes[:, 1].max()
    figure, axes = _sheet(wide, tall, min(500 / wide, 170 / tall))
    scale = colours.covering_scale(colours.choose_palette(values), values)
    left, values = 0.0, values[anatomy.extent]
    for axis, size in zip(views, sizes, strict=True):
        places = np.abs(values).argmax(axis=axis, keepdims=True)
        largest = np.take_along_axis(values, places, axis).squeeze(axis)
        pixels = np.where(largest[..., None] != 0, scale.to_rgba(largest), _shadow(anatomy, axis))
        _tile(axes, pixels, (left, (tall - size[1]) / 2), size, axis)
        left += 1.03 * size[0]
    colour_bar(axes, scale, unit)
    return figure


@picture
def extents(anatomy: Anatomy, labels: Floats, names: Sequence[str]) -> Figure:
    """Draw a tile for each region, whose voxels are its number from 1, seen through the brain."""
    views = [0, 2] if anatomy.flat_axis is None else [anatomy.flat_axis]
    sizes = np.array([np.delete(anatomy.size, axis) for axis in views])
    abreast = min(len(names), 5)
    width = min(960 / abreast, 300)
    zoom = min((width - 10) / sizes[:, 0].sum(), 170 / sizes[:, 1].max())
    wide, tall = width / zoom, sizes[:, 1].max() + 26 / zoom
    rows = -(-len(names) // abreast)
    figure, axes = _sheet(wide * abreast, tall * rows, zoom)
    shadows = [_shadow(anatomy, axis) for axis in views]
    for region, name in enumerate(names):
        row, column = divmod(region, abreast)
        left, top = column * wide, (rows - row) * tall - 20 / zoom
        title = axes.text(left, top + 5 / zoom, name)
        title.set_fontsize(11 * min(1, (width - 10) / max(title.get_window_extent().width, 1)))
        voxels = labels[anatomy.extent] == region + 1
        for axis, shadow, size in zip(views, shadows, sizes, strict=True):
            pixels = np.where(voxels.any(axis=axis)[..., None], to_rgba(colours.REGION), shadow)
            _tile(axes, pixels, (left, top - size[1]), size, axis if region == 0 else None)
            left += size[0]
    return figure


def _sheet(wide: float, tall: float, zoom: float) -> tuple[Figure, Axes]:
    """Return one bare panel in mm, at `zoom` pixels to the mm; a panel for each tile is slow."""
    figure, (axes,) = panels(wide * zoom, tall * zoom)
    axes.set(xlim=(0, wide), ylim=(0, tall), xticks=[], yticks=[], frame_on=False)
    return figure, axes


def _tile(
    axes: Axes, pixels: Floats, corner: tuple[float, float], size: ArrayLike, axis: int | None
) -> None:
    """Show (across, up, RGBA) pixels; name the sides, if the `axis` of the view is given."""
    (left, bottom), (right, top) = corner, np.add(corner, size)
    every = max(1, max(pixels.shape) // _MOST_PIXELS)
    rows = pixels[::every, ::every].swapaxes(0, 1)[::-1]
    axes.imshow(rows, aspect="auto", extent=(left, right, bottom, top))
    if axis is not None:
        for x, shift, side in zip((left, right), (9, -9), _SIDES[axis == 0], strict=True):
            offset: dict[str, Any] = {"xytext": (shift, -14), "textcoords": "offset points"}
            axes.annotate(side, (x, top), color="w", ha="center", annotation_clip=False, **offset)


def _shadow(anatomy: Anatomy, axis: int) -> Floats:
    shadow = anatomy.background[anatomy.extent].mean(axis=axis)
    return _grey_scale(shadow).to_rgba(shadow)


def _grey_scale(values: Floats) -> ScalarMappable:
    low, high = np.percentile(values, [0, 99]) if values.size else (0, 1)
    # A few greys are enough behind a map, and halve the size of the picture.
    greys = colormaps["gray"].resampled(32).with_extremes(bad="k")
    return ScalarMappable(Normalize(min(low, 0), 1.35 * high), greys)
