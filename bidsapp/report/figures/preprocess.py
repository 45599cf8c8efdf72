"""Checks of preprocessing: outlines over the head, and motion above a carpet of voxels."""

from collections.abc import Mapping, Sequence
from itertools import groupby

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from bidsapp.core.arrays import Bools, Floats
from bidsapp.report.figures import colours
from bidsapp.report.figures.brain import Anatomy
from bidsapp.report.figures.layout import colour_bar, legend, panels
from bidsapp.report.figures.rendering import picture
from bidsapp.report.figures.timecourses import Timeline

_WIDTH = 860
_TALLEST = 220
# Each view's axis, and how far along the brain it cuts.
_CUTS = ((0, 0.47), (0, 0.3), (1, 0.5), (2, 0.35), (2, 0.6))
_LINE_COLOURS = ("#56b4e9", "#ff5a36")
_AXIS_COLOURS = (colours.BLUE, colours.VERMILION, colours.INK)


@picture
def outlines(anatomy: Anatomy, masks: Mapping[str, Bools]) -> Figure:
    """Draw the outlines of up to two masks, by their labels, on five slices of the head."""
    extent, size = anatomy.extent, anatomy.size
    sizes = np.array([np.delete(size, axis) for axis, _ in _CUTS])
    wide, tall = sizes[:, 0].sum(), sizes[:, 1].max()
    zoom = min(_WIDTH / wide, _TALLEST / tall)
    figure, (axes,) = panels(wide * zoom, tall * zoom)
    head = anatomy.background[extent]
    white = float(np.percentile(head[anatomy.mask[extent]], 99))
    left = 0.0
    for (axis, share), (across, up) in zip(_CUTS, sizes, strict=True):
        index, bottom = int(share * head.shape[axis]), (tall - up) / 2
        box = (left, left + across, bottom, bottom + up)
        pixels = np.moveaxis(head, axis, 0)[index].T[::-1]
        axes.imshow(pixels, cmap="gray", vmin=0, vmax=white, extent=box, aspect="auto")
        for mask, colour in zip(masks.values(), _LINE_COLOURS, strict=False):
            cut = mask[extent].take(index, axis).T
            if cut.any() and not cut.all():
                axes.contour(cut, [0.5], colors=colour, linewidths=0.9, origin="lower", extent=box)
        axes.text(left + 3, tall - 3, "L" if axis else "P", color="w", va="top")
        left += across
    axes.set(xlim=(0, wide), ylim=(0, tall), xticks=[], yticks=[], facecolor="k")
    keys = zip(masks, _LINE_COLOURS, strict=False)
    legend(axes, [Line2D([], [], c=colour, label=label) for label, colour in keys])
    return figure


@picture
def carpet(timeline: Timeline, motion: Floats, scores: Floats, tissues: Sequence[str]) -> Figure:
    """Draw (volumes, 6) motion in mm and radians above (volumes, voxels) z-scores by tissue."""
    figure, (shifts, turns, voxels) = panels(_WIDTH, 110, count=3, abreast=1, gap=(0, 14))
    curves = (shifts, motion[:, :3], "Shift (mm)"), (turns, np.degrees(motion[:, 3:]), "Turn (°)")
    for axes, values, label in curves:
        keys = timeline.shade(axes)
        for series, name, colour in zip(values.T, "xyz", _AXIS_COLOURS, strict=True):
            keys += axes.plot(timeline.time, series, c=colour, lw=1.1, label=name)
        axes.set(ylabel=label, xticks=[])
    legend(shifts, keys)
    box = (timeline.edges[0], timeline.edges[-1], len(tissues), 0)
    image = voxels.imshow(scores.T, cmap="gray", vmin=-2.5, vmax=2.5, extent=box, aspect="auto")
    counts = {name: len(list(rows)) for name, rows in groupby(tissues)}
    ends = np.cumsum(list(counts.values()))
    for end in ends[:-1]:
        voxels.axhline(end, c=colours.VERMILION, lw=0.8)
    voxels.set_yticks(ends - np.diff(ends, prepend=0) / 2, list(counts))
    voxels.set_xlabel("Time (s)")
    colour_bar(voxels, image, "z")
    return figure
