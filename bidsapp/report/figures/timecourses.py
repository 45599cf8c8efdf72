"""Figures over time, drawn on top of the design."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bidsapp.core.arrays import Bools, Floats
from bidsapp.report.drawing import colours
from bidsapp.report.drawing.axes import (
    Axes,
    Key,
    Limits,
    colour_bar,
    legend,
    limits,
    row_labels,
    stretches,
)
from bidsapp.report.drawing.canvas import Box, Canvas, text_width

BAND_SDS = 1.96
_WIDTH = 960
_TIME = "Time (s)"
_MOST_LINES = 16
_MOST_CARPET_LABELS = 40


@dataclass(frozen=True)
class Shade:
    """Stretches of time, each (start, end) in seconds; `foot` marks only the lower edge."""

    label: str
    colour: str
    spans: list[list[float]]
    foot: bool


@dataclass(frozen=True)
class Timeline:
    """The volumes of a run, each field (volumes,); `on` and `off` are None without a design.

    `skipped` marks volumes without data of their own, for the reason in `skipped_label`.
    """

    time: Floats
    skipped: Bools
    skipped_label: str = "censored"
    on: Bools | None = None
    off: Bools | None = None

    @property
    def edges(self) -> Floats:
        """(volumes + 1,) the times halfway between volumes."""
        half = (self.time[1] - self.time[0]) / 2
        return np.r_[self.time - half, self.time[-1] + half]

    def shading(self) -> list[Shade]:
        """Return the design and the skipped volumes, as far as there are any."""
        kinds = [(self.skipped, colours.INK, self.skipped_label)]
        if self.on is not None and self.off is not None:
            kinds[:0] = [
                (self.on, colours.ON, "ON"),
                (self.off, "#fff", "OFF"),
                (~(self.on | self.off), colours.NEITHER, "neither"),
            ]
        return [
            Shade(label, colour, self.edges[stretches(flags)].tolist(), flags is self.skipped)
            for flags, colour, label in kinds
            if flags.any()
        ]

    def axes(self, canvas: Canvas, box: Box, y_limits: Limits) -> Axes:
        """Return framed axes over time, with the shading behind them."""
        axes = Axes(canvas, box, (self.edges[0], self.edges[-1]), y_limits)
        for shade in self.shading():
            height = 4 if shade.foot else box.height
            path = "".join(
                f"M{start:.1f} {box.bottom:.1f}H{end:.1f}v{-height:.1f}H{start:.1f}z"
                for start, end in axes.x(shade.spans)
            )
            canvas.add("path", d=path, fill=shade.colour)
        axes.frame()
        return axes

    def keys(self) -> list[Key]:
        """Return the legend of the shading."""
        return [("patch", shade.colour, shade.label) for shade in self.shading()]


def motion(timeline: Timeline, displacement: Floats, threshold: float | None) -> Canvas:
    """Draw framewise displacement in mm, (volumes,), and the censored volumes."""
    measured = bool(np.isfinite(displacement).any())
    box = Box(70, 30, _WIDTH - 90, 110 if measured else 24)
    canvas = Canvas(_WIDTH, box.bottom + 44)
    axes = timeline.axes(canvas, box, (0, limits(displacement, 0, threshold or 0.2)[1]))
    keys = timeline.keys()
    if measured:
        axes.line(timeline.time, displacement, colours.BLUE, stroke_width=1.3)
        axes.y_axis("Displacement (mm)")
        keys.append(("line", colours.BLUE, "framewise displacement"))
    if measured and threshold:
        axes.level(threshold, colours.VERMILION, stroke_dasharray="4 4")
        keys.append(("dashed", colours.VERMILION, f"threshold, {threshold:g} mm"))
    axes.x_axis(_TIME)
    legend(canvas, box.left, 14, keys)
    return canvas


def regional_series(timeline: Timeline, series: Floats, labels: Sequence[str]) -> Canvas:
    """Draw z-scored (volumes, regions) series: as lines, or as a carpet if there are many."""
    if len(labels) <= _MOST_LINES:
        return stacked(timeline, [(series, colours.INK, "")], labels, "Signal (SD)", row_height=52)
    every = -(-len(labels) // _MOST_CARPET_LABELS)
    left = text_width(labels[::every], 10) + 16
    strip = Box(left, 28, _WIDTH - left - 90, 16)
    box = Box(left, strip.bottom + 4, strip.width, min(12 * len(labels), 440))
    canvas = Canvas(_WIDTH, box.bottom + 44)
    span = timeline.axes(canvas, strip, (0, 1)).x_limits
    scale = colours.Scale(colours.DIVERGING, -3, 3)
    canvas.raster(box, scale.levels(series.T), scale.palette)
    row_labels(canvas, box, labels, 10, every)
    Axes(canvas, box, span, (0, 1)).x_axis(_TIME)
    colour_bar(canvas, Box(box.right + 14, box.top, 12, 180), scale, "Signal (SD)")
    legend(canvas, left, 14, timeline.keys())
    return canvas


def stacked(
    timeline: Timeline,
    curves: Sequence[tuple[Floats, str, str]],
    labels: Sequence[str],
    unit: str,
    *,
    row_height: float,
) -> Canvas:
    """Draw a row per region on one scale; a curve is (volumes, regions), a colour and a name."""
    right = text_width(labels) + 18
    box = Box(70, 30, _WIDTH - 70 - right, row_height * len(labels))
    canvas = Canvas(_WIDTH, box.bottom + 44)
    timeline.axes(canvas, box, (0, 1)).x_axis(_TIME)
    span = limits(*(values for values, _, _ in curves), margin=0.1)
    for region, label in enumerate(labels):
        row = box._replace(top=box.top + region * row_height, height=row_height)
        axes = Axes(canvas, row, (timeline.edges[0], timeline.edges[-1]), span)
        axes.level(0)
        for order, (values, colour, _) in enumerate(curves):
            axes.line(timeline.time, values[:, region], colour, stroke_width=1 + 0.7 * order)
        axes.y_axis(stacked=True)
        canvas.text(box.right + 8, row.centre[1], label)
    canvas.text(12, box.centre[1], unit, anchor="middle", angle=-90)
    keys = [("line", colour, name) for _, colour, name in curves if name]
    legend(canvas, box.left, 14, [*keys, *timeline.keys()])
    return canvas


@dataclass(frozen=True)
class Trajectory:
    """One edge over time, each array (volumes,); `window` is the sliding-window baseline."""

    title: str
    mean: Floats
    sd: Floats
    window: Floats | None


def trajectories(timeline: Timeline, edges: Sequence[Trajectory], unit: str, note: str) -> Canvas:
    """Draw edges with their bands, two abreast; `note` says how to read their titles."""
    rows = -(-len(edges) // 2)
    canvas = Canvas(_WIDTH, 52 + 148 * rows + 14)
    for place, edge in enumerate(edges):
        row, column = divmod(place, 2)
        box = Box(70 + 460 * column, 52 + 148 * row, 410, 102)
        low, high = edge.mean - BAND_SDS * edge.sd, edge.mean + BAND_SDS * edge.sd
        window = np.full_like(low, np.nan) if edge.window is None else edge.window
        axes = timeline.axes(canvas, box, limits(low, high, window, 0, margin=0.12))
        axes.band(timeline.time, low, high, colours.BAND, 0.8)
        axes.level(0, colours.MUTED, stroke_width=0.6)
        axes.line(timeline.time, window, colours.MUTED, stroke_dasharray="2 3")
        axes.line(timeline.time, edge.mean, colours.BLUE, stroke_width=1.8)
        size = min(12, 12 * box.width / text_width([edge.title]))
        canvas.text(box.left, box.top - 10, edge.title, size=size)
        axes.x_axis(_TIME if place >= len(edges) - 2 else "")
        axes.y_axis()
    canvas.text(12, 29 + 74 * rows, unit, anchor="middle", angle=-90)
    keys = [("line", colours.BLUE, f"mean ± {BAND_SDS} SD")]
    if edges[0].window is not None:
        keys.append(("dashed", colours.MUTED, "sliding window"))
    legend(canvas, 70, 14, [*keys, *timeline.keys()])
    canvas.text(_WIDTH - 20, 14, note, anchor="end", size=11, fill=colours.MUTED)
    return canvas
