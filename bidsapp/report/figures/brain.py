"""Maps and regions on the brain, with the subject's left on the left.

Volumes are (x, y, z) arrays whose axes point right, forwards and up.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from bidsapp.core.arrays import Bools, Floats
from bidsapp.report.drawing import colours
from bidsapp.report.drawing.axes import colour_bar, legend
from bidsapp.report.drawing.canvas import Box, Canvas, text_width

_SLICES = 7
_STRIP_WIDTH = 860
_TILES_WIDTH = 980
_TALLEST = 250
_MOST_PIXELS = 128
_SIDES = ("LR", "PA", "IS")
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


def slices(
    anatomy: Anatomy, values: Floats, scale: colours.Scale, unit: str, *, focus: Bools
) -> Canvas:
    """Draw a map, transparent where NaN, on slices that favour the voxels in `focus`."""
    axis = 2 if anatomy.flat_axis is None else anatomy.flat_axis
    chosen = _choose_slices(anatomy.mask, focus, axis)
    extent = anatomy.extent
    wide, tall = np.delete(anatomy.size, axis).tolist()
    zoom = min(min(_STRIP_WIDTH / len(chosen), 370) / wide, _TALLEST / tall)
    width, height = wide * zoom, tall * zoom
    bar = Box(width * len(chosen) + 22, 10, 12, max(height, 130))
    canvas = Canvas(bar.right + 76, bar.bottom + 26)
    greys = _grey_scale(anatomy.background[anatomy.mask])
    palette = np.vstack([scale.palette, greys.palette])
    for place, index in enumerate(chosen):
        cut: tuple[slice | int, ...] = (*extent[:axis], index, *extent[axis + 1 :])
        shown, behind = _upright(values[cut]), _upright(anatomy.background[cut])
        # A quarter of the greys is enough behind a map, and halves the size of the picture.
        levels = np.where(np.isnan(shown), greys.levels(behind) // 4 * 4 + 128, scale.levels(shown))
        box = Box(8 + place * width, 10, width, height)
        canvas.raster(box, levels, palette)
        middle = [(part.start + part.stop - 1) / 2 for part in extent]
        middle[axis] = index
        label = f"{'xyz'[axis]} = {anatomy.affine[axis] @ [*middle, 1]:z.0f} mm".replace("-", "−")
        canvas.text(box.centre[0], box.bottom + 12, label, anchor="middle", size=11)
        if place == 0:
            _mark_sides(canvas, box, axis)
    colour_bar(canvas, bar, scale, unit)
    return canvas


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


def centres(anatomy: Anatomy, coordinates: Floats, usable: Bools) -> Canvas:
    """Mark region centres, (regions, 3) in mm, on the background averaged along each axis."""
    views = [0, 1, 2] if anatomy.flat_axis is None else [anatomy.flat_axis]
    extent = anatomy.extent
    sizes = np.array([np.delete(anatomy.size, axis) for axis in views])
    wide, tall = sizes[:, 0].sum(), sizes[:, 1].max()
    zoom = min(min(_STRIP_WIDTH, 440 * len(views)) / wide, _TALLEST / tall)
    canvas = Canvas(max(zoom * wide + 10 * len(views) + 8, 260), zoom * tall + 52)
    voxels = np.linalg.solve(anatomy.affine[:3, :3], (coordinates - anatomy.affine[:3, 3]).T).T
    shares = (voxels + 0.5 - [part.start for part in extent]) / anatomy.mask[extent].shape
    left = 8.0
    for axis, size in zip(views, zoom * sizes, strict=True):
        box = Box(left, 26, *size)
        shadow = _upright(anatomy.background[extent].mean(axis=axis))
        greys = _grey_scale(shadow)
        canvas.raster(box, greys.levels(shadow), greys.palette)
        _mark_sides(canvas, box, axis)
        across, up = np.clip(np.delete(shares, axis, axis=1), 0, 1).T
        x, y = box.left + across * box.width, box.bottom - up * box.height
        canvas.dots(x, y, colours.REGION, 7)
        canvas.dots(x[~usable], y[~usable], "#fff", 4)
        canvas.text(box.centre[0], box.bottom + 12, _VIEWS[axis], anchor="middle", size=11)
        left = box.right + 10
    keys = [("dot", colours.REGION, "region centre"), ("ring", colours.REGION, "not usable")]
    legend(canvas, 0, 13, keys[: 1 if usable.all() else 2])
    return canvas


def extents(anatomy: Anatomy, labels: Floats, names: Sequence[str]) -> Canvas:
    """Draw a tile for each region, whose voxels are its number from 1, seen through the brain."""
    views = [0, 2] if anatomy.flat_axis is None else [anatomy.flat_axis]
    extent = anatomy.extent
    sizes = np.array([np.delete(anatomy.size, axis) for axis in views])
    abreast = min(len(names), 5)
    width = min(_TILES_WIDTH / abreast, 300)
    zoom = min((width - 10) / sizes[:, 0].sum(), 170 / sizes[:, 1].max())
    height = zoom * sizes[:, 1].max()
    canvas = Canvas(width * abreast, (height + 30) * -(-len(names) // abreast))
    ink = colours.Scale((colours.REGION, colours.REGION), 0, 1).palette[:1]
    backdrops = []
    for axis in views:
        shadow = _upright(anatomy.background[extent].mean(axis=axis))
        greys = _grey_scale(shadow)
        backdrops.append((greys.levels(shadow) // 4 * 4, np.vstack([greys.palette, ink])))
    for region, name in enumerate(names):
        row, column = divmod(region, abreast)
        left, top = column * width, 22 + row * (height + 30)
        size = min(12, 12 * (width - 10) / text_width([name], 12.5))
        canvas.text(left, top - 10, name, size=size)
        canvas.rectangle(Box(left, top, zoom * sizes[:, 0].sum(), height), "#000")
        voxels = labels[extent] == region + 1
        for axis, (levels, palette), (wide, tall) in zip(
            views, backdrops, zoom * sizes, strict=True
        ):
            inside = _upright(voxels.any(axis=axis)) > 0
            box = Box(left, top + (height - tall) / 2, wide, tall)
            canvas.raster(box, np.where(inside, 128, levels), palette)
            if region == 0:
                _mark_sides(canvas, box, axis)
            left = box.right
    return canvas


def _mark_sides(canvas: Canvas, box: Box, axis: int) -> None:
    style: dict[str, Any] = {
        "fill": "#fff",
        "stroke": "#000",
        "stroke_width": 2,
        "paint_order": "stroke",
    }
    for x, side in zip((box.left + 9, box.right - 9), _SIDES[axis == 0], strict=True):
        canvas.text(x, box.top + 10, side, anchor="middle", size=11, **style)


def _upright(plane: Floats) -> Floats:
    """Turn a plane into rows from the top, thinned if it is finer than a figure can show."""
    every = max(1, max(plane.shape) // _MOST_PIXELS)
    return np.asarray(plane[::every, ::every].T[::-1], dtype=float)


def _grey_scale(values: Floats) -> colours.Scale:
    low, high = np.percentile(values, [0, 99]) if values.size else (0, 1)
    return colours.Scale(colours.GREYS, min(low, 0), 1.35 * high)
