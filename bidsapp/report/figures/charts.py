"""Interval plots, scatter plots, curves and histograms."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from bidsapp.core.arrays import Bools, Floats
from bidsapp.report.drawing import colours
from bidsapp.report.drawing.axes import Axes, Key, legend, limits, marker, row_labels
from bidsapp.report.drawing.canvas import Box, Canvas, text_width

_ROW = 19
_MANY_POINTS = 500
_Z_RANGE = (-6, 12)
_TAIL_START = 2


@dataclass(frozen=True)
class Intervals:
    """Named values, each with a range and drawn filled or hollow; the arrays are (rows,).

    `heading` stands above the names, and says how to read them.
    """

    labels: Sequence[str]
    heading: str
    values: Floats
    low: Floats
    high: Floats
    filled: Bools


def intervals(rows: Intervals, unit: str, *, bar: str, filled: str, hollow: str) -> Canvas:
    """Draw a row per value; `bar`, `filled` and `hollow` say in the legend what the marks mean."""
    left = text_width([rows.heading, *rows.labels], 11) + 16
    box = Box(left, 46, max(456 - left, 260), _ROW * len(rows.labels))
    keys: list[Key] = [("patch", colours.RULE, bar)] if bar else []
    if rows.filled.any() and filled:
        keys.append(("dot", colours.BLUE, filled))
    if not rows.filled.all() and hollow:
        keys.append(("ring", colours.BLUE, hollow))
    legend_width = sum(36 + text_width([text], 11) for _, _, text in keys)
    canvas = Canvas(max(box.right + 24, legend_width + 10), box.bottom + 44)
    axes = Axes(canvas, box, limits(rows.values, rows.low, rows.high, 0), (0, 1))
    axes.line([0, 0], [0, 1], colours.MUTED, stroke_width=0.6)
    for row, (value, low, high) in enumerate(axes.x([rows.values, rows.low, rows.high]).T):
        y = box.top + (row + 0.5) * _ROW
        canvas.line([low, high], [y, y], colours.RULE, stroke_width=7, stroke_linecap="butt")
        if np.isfinite(value):
            marker(canvas, value, y, colours.BLUE, filled=rows.filled[row])
    row_labels(canvas, box, rows.labels, 11)
    canvas.text(left - 6, box.top - 10, rows.heading, anchor="end", size=11, fill=colours.MUTED)
    axes.frame()
    axes.x_axis(unit)
    legend(canvas, min(box.left, canvas.width - legend_width), 14, keys)
    return canvas


@dataclass(frozen=True)
class Panel:
    """Points, (points,) each way, with their title and axis labels.

    The y axis includes the values in `reach`, so that a trifle does not fill the panel.
    """

    title: str
    x: Floats
    y: Floats
    x_label: str
    y_label: str
    reach: Sequence[float] = ()


def scatters(panels: Sequence[Panel]) -> Canvas:
    """Draw scatter plots side by side."""
    width = 480 / len(panels)
    canvas = Canvas(480, 270)
    for place, panel in enumerate(panels):
        axes = _panel_axes(canvas, Box(62 + width * place, 26, width - 72, 200), panel)
        axes.level(0)
        many = len(panel.x) > _MANY_POINTS
        axes.dots(panel.x, panel.y, colours.BLUE, 1.6 if many else 6, stroke_opacity=0.75)
    return canvas


def curves(panels: Sequence[Panel]) -> Canvas:
    """Draw joined points side by side."""
    canvas = Canvas(320 * len(panels), 270)
    for place, panel in enumerate(panels):
        axes = _panel_axes(canvas, Box(78 + 320 * place, 26, 228, 200), panel)
        axes.line(panel.x, panel.y, colours.BLUE, stroke_width=1.5)
        axes.dots(panel.x, panel.y, colours.BLUE, 4)
    return canvas


def _panel_axes(canvas: Canvas, box: Box, panel: Panel) -> Axes:
    axes = Axes(canvas, box, limits(panel.x), limits(panel.y, panel.reach))
    axes.frame(panel.title)
    axes.x_axis(panel.x_label, whole=panel.x.dtype.kind == "i")
    axes.y_axis(panel.y_label)
    return axes


def score_histogram(scores: Floats, active: Bools, noun: str) -> Canvas:
    """Draw z scores, (voxels,), against the standard normal; far ones go into the end bins."""
    scores = np.clip(scores, *_Z_RANGE)
    low, high = limits(scores, -4, 4, margin=0)
    canvas = Canvas(960, 240)
    for left, start, title in ((72, low, f"All {noun}s"), (552, _TAIL_START, "The upper tail")):
        edges = np.linspace(start, high, 51)
        counts, hits = np.histogram(scores, edges)[0], np.histogram(scores[active], edges)[0]
        centres = (edges[1:] + edges[:-1]) / 2
        density = np.exp(-(centres**2) / 2) / np.sqrt(2 * np.pi)
        null = (~active).sum() * (edges[1] - edges[0]) * density
        box = Box(left, 50, 390, 146)
        axes = Axes(canvas, box, (start, high), (0, limits(counts, null, 2)[1]))
        steps = np.repeat(edges, 2)[1:-1]
        for heights, colour in ((counts, colours.RULE), (hits, colours.VERMILION)):
            axes.band(steps, np.zeros_like(steps), np.repeat(heights, 2), colour, 1)
        axes.line(centres, null, colours.INK, stroke_width=1.4)
        axes.frame(title)
        axes.x_axis("Activity score z (SD of the null)")
        axes.y_axis(f"Number of {noun}s")
    keys = [("patch", colours.RULE, "not active"), ("patch", colours.VERMILION, "active")]
    legend(canvas, 72, 14, [*keys, ("line", colours.INK, "null")])
    return canvas


def strips(measures: Mapping[str, Floats], marked: Bools) -> Canvas:
    """Draw each (runs,) measure on an axis of its own, with the `marked` runs as large dots."""
    left = text_width(measures) + 16
    canvas = Canvas(960, 30 + 66 * len(measures))
    # The golden ratio spreads the dots evenly over the height, the same way every time.
    heights = np.arange(1, len(marked) + 1) * 0.618034 % 1
    for row, (label, values) in enumerate(measures.items()):
        axes = Axes(canvas, Box(left, 30 + 66 * row, 930 - left, 36), limits(values), (-0.2, 1.2))
        axes.dots(values[~marked], heights[~marked], colours.BLUE, 5, stroke_opacity=0.7)
        axes.dots(values[marked], heights[marked], colours.VERMILION, 9)
        axes.frame()
        axes.x_axis()
        row_labels(canvas, axes.box, [label], 12)
    keys = [("dot", colours.BLUE, "run"), ("dot", colours.VERMILION, "outlying run (larger)")]
    legend(canvas, left, 14, keys[: 1 + marked.any()])
    return canvas
