"""Interval plots, scatter plots, curves and histograms."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bidsapp.core.arrays import Bools, Floats
from bidsapp.report.figures import colours
from bidsapp.report.figures.layout import dot_key, legend, name_rows, panels, patch_key
from bidsapp.report.figures.rendering import picture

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


@picture
def intervals(
    rows: Intervals, unit: str, *, bar: str, filled: str, hollow: str, width: float = 280
) -> Figure:
    """Draw a row per value; `bar`, `filled` and `hollow` say in the legend what the marks mean."""
    places = np.arange(len(rows.labels))
    figure, (axes,) = panels(width, _ROW * len(places))
    axes.axvline(0, color=colours.MUTED, lw=0.6)
    axes.update_datalim([(0, 0)])
    axes.hlines(places, rows.low, rows.high, colours.RULE, lw=7, zorder=1)
    keys: list[Artist] = [patch_key(colours.RULE, bar)] if bar else []
    for chosen, face, label in ((rows.filled, colours.BLUE, filled), (~rows.filled, "w", hollow)):
        dots = axes.plot(
            rows.values[chosen], places[chosen], "o", c=colours.BLUE, mfc=face, label=label
        )
        keys += dots if chosen.any() and label else []
    axes.set(xlabel=unit, ylim=(len(places) - 0.5, -0.5))
    name_rows(axes, rows.labels, 10)
    axes.annotate(
        rows.heading,
        (0, 1),
        (-5, 4),
        "axes fraction",
        "offset points",
        ha="right",
        size=10,
        color=colours.MUTED,
    )
    legend(axes, keys, above=18, abreast=len(keys) if width >= 280 else 2)
    return figure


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


@picture
def scatters(shown: Sequence[Panel]) -> Figure:
    """Draw scatter plots side by side."""
    figure, found = panels(480 / len(shown) - 72, 200, count=len(shown))
    for axes, panel in zip(found, shown, strict=True):
        many = len(panel.x) > _MANY_POINTS
        size = 1.6 if many else 6  # many dots are drawn as pixels, to keep the page small
        axes.axhline(0, color=colours.RULE, lw=0.8)
        axes.plot(panel.x, panel.y, "o", c=colours.BLUE, ms=size, mew=0, alpha=0.7, rasterized=many)
        _label(axes, panel)
    return figure


@picture
def curves(shown: Sequence[Panel]) -> Figure:
    """Draw joined points side by side."""
    figure, found = panels(228, 200, count=len(shown), gap=(90, 0))
    for axes, panel in zip(found, shown, strict=True):
        axes.plot(panel.x, panel.y, ".-", c=colours.BLUE)
        _label(axes, panel)
    return figure


def _label(axes: Axes, panel: Panel) -> None:
    axes.update_datalim([(0, value) for value in panel.reach], updatex=False)
    axes.autoscale()
    axes.set(title=panel.title, xlabel=panel.x_label, ylabel=panel.y_label)
    axes.locator_params("x", integer=panel.x.dtype.kind == "i")


@picture
def score_histogram(scores: Floats, active: Bools, noun: str) -> Figure:
    """Draw z scores, (voxels,), against the standard normal; far ones go into the end bins."""
    scores = np.clip(scores, *_Z_RANGE)
    low, high = float(np.nanmin(scores, initial=-4)), float(np.nanmax(scores, initial=4))
    figure, found = panels(390, 146, count=2, gap=(85, 0))
    views = ((low, f"All {noun}s"), (_TAIL_START, "The upper tail"))
    for axes, (start, title) in zip(found, views, strict=True):
        edges = np.linspace(start, high, 51)
        for values, colour in ((scores, colours.RULE), (scores[active], colours.VERMILION)):
            axes.stairs(np.histogram(values, edges)[0], edges, fill=True, color=colour)
        density = np.exp(-(edges**2) / 2) / np.sqrt(2 * np.pi)
        null = axes.plot(edges, (~active).sum() * (edges[1] - edges[0]) * density, c=colours.INK)
        axes.set(title=title, xlim=(start, high))
        axes.set(xlabel="Activity score z (SD of the null)", ylabel=f"Number of {noun}s")
    null[0].set_label("null")
    keys = [patch_key(colours.RULE, "not active"), patch_key(colours.VERMILION, "active")]
    legend(found[0], [*keys, *null], above=26)
    return figure


@picture
def strips(measures: Mapping[str, Floats], marked: Bools) -> Figure:
    """Draw each (runs,) measure on an axis of its own, with the `marked` runs as large dots."""
    figure, found = panels(720, 36, count=len(measures), abreast=1, gap=(0, 30))
    # The golden ratio spreads the dots evenly over the height, the same way every time.
    heights = np.arange(1, len(marked) + 1) * 0.618034 % 1 - 0.5
    many = len(marked) > _MANY_POINTS
    for axes, (label, values) in zip(found, measures.items(), strict=True):
        usual = values[~marked], heights[~marked]
        axes.plot(*usual, "o", c=colours.BLUE, ms=5, mew=0, alpha=0.7, rasterized=many)
        axes.plot(values[marked], heights[marked], "o", c=colours.VERMILION, ms=8)
        axes.set_ylim(-0.7, 0.7)
        name_rows(axes, [label], 11)
    keys = [dot_key(colours.BLUE, "run"), dot_key(colours.VERMILION, "outlying run (larger)")]
    legend(found[0], keys[: 1 + marked.any()])
    return figure
