"""Figures over time, drawn on top of the design."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bidsapp.core.arrays import Bools, Floats, Ints
from bidsapp.report.content import Picture
from bidsapp.report.figures import colours
from bidsapp.report.figures.layout import (
    colour_bar,
    fit_title,
    legend,
    name_rows,
    panels,
    patch_key,
)
from bidsapp.report.figures.rendering import picture

BAND_SDS = 1.96
_WIDTH = 860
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
            Shade(label, colour, self.edges[_stretches(flags)].tolist(), flags is self.skipped)
            for flags, colour, label in kinds
            if flags.any()
        ]

    def shade(self, axes: Axes) -> list[Artist]:
        """Lay a panel out over time, with the shading behind it; return the legend's entries."""
        axes.set_xlim(self.edges[0], self.edges[-1])
        shades = self.shading()
        for shade in shades:
            axes.broken_barh(
                [(start, end - start) for start, end in shade.spans],
                (0, 4 / axes.bbox.height if shade.foot else 1),
                facecolor=shade.colour,
                transform=axes.get_xaxis_transform(),
                zorder=0,
            )
        axes.ignore_existing_data_limits = True
        return [patch_key(shade.colour, shade.label) for shade in shades]


def _stretches(flags: Bools) -> Ints:
    """Return (stretches, 2): the start and the exclusive end of each run of True."""
    return np.flatnonzero(np.diff(np.r_[False, flags, False])).reshape(-1, 2)


@picture
def motion(timeline: Timeline, displacement: Floats, threshold: float | None) -> Figure:
    """Draw framewise displacement in mm, (volumes,), and the censored volumes."""
    measured = bool(np.isfinite(displacement).any())
    figure, (axes,) = panels(_WIDTH, 110 if measured else 24)
    keys = timeline.shade(axes)
    if measured:
        label = "framewise displacement"
        keys += axes.plot(timeline.time, displacement, c=colours.BLUE, lw=1.3, label=label)
        top = 1.06 * np.nanmax(displacement, initial=threshold or 0.2)
        axes.set(ylabel="Displacement (mm)", ylim=(0, top))
    else:
        axes.set_yticks([])
    if measured and threshold:
        label = f"threshold, {threshold:g} mm"
        keys.append(axes.axhline(threshold, c=colours.VERMILION, lw=1, ls="--", label=label))
    axes.set_xlabel(_TIME)
    legend(axes, keys)
    return figure


def regional_series(timeline: Timeline, series: Floats, labels: Sequence[str]) -> Picture:
    """Draw z-scored (volumes, regions) series: as lines, or as a carpet if there are many."""
    if len(labels) <= _MOST_LINES:
        return stacked(timeline, [(series, colours.INK, "")], labels, "Signal (SD)", row_height=52)
    return _carpet(timeline, series, labels)


@picture
def _carpet(timeline: Timeline, series: Floats, labels: Sequence[str]) -> Figure:
    height = min(12 * len(labels), 440)
    figure, (axes,) = panels(_WIDTH - 180, height)
    extent = (timeline.edges[0], timeline.edges[-1], len(labels) - 0.5, -0.5)
    shown = axes.imshow(series.T, colours.DIVERGING, vmin=-3, vmax=3, aspect="auto", extent=extent)
    name_rows(axes, labels, 9, -(-len(labels) // _MOST_CARPET_LABELS))
    axes.set_xlabel(_TIME)
    strip = axes.inset_axes((0, 1 + 4 / height, 1, 16 / height), xticks=[], yticks=[])
    legend(strip, timeline.shade(strip))
    colour_bar(axes, shown, "Signal (SD)")
    return figure


@picture
def stacked(
    timeline: Timeline,
    curves: Sequence[tuple[Floats, str, str]],
    labels: Sequence[str],
    unit: str,
    *,
    row_height: float,
) -> Figure:
    """Draw a row per region on one scale; a curve is (volumes, regions), a colour and a name."""
    figure, (axes,) = panels(_WIDTH - 90, row_height * len(labels))
    keys = timeline.shade(axes)
    reach = 1.1 * max(np.nanmax(np.abs(values), initial=0) for values, _, _ in curves) or 1
    zeros = -2 * reach * np.arange(len(labels))
    axes.hlines(zeros, *axes.get_xlim(), colours.RULE, lw=0.8)
    for order, (values, colour, name) in enumerate(curves):
        lines = axes.plot(timeline.time, values + zeros, c=colour, lw=1 + 0.7 * order, label=name)
        keys[order:order] = lines[:1] if name else []
    for zero, label in zip(zeros.tolist(), labels, strict=True):
        axes.text(1.01, zero, label, transform=axes.get_yaxis_transform(), va="center")
    step = float(f"{0.65 * reach:.1g}")
    axes.set(xlabel=_TIME, ylabel=unit, yticks=(-step, 0, step), ylim=(zeros[-1] - reach, reach))
    legend(axes, keys)
    return figure


@dataclass(frozen=True)
class Trajectory:
    """One edge over time, each array (volumes,); `window` is the sliding-window baseline."""

    title: str
    mean: Floats
    sd: Floats
    window: Floats | None


@picture
def trajectories(
    timeline: Timeline, edges: Sequence[Trajectory], unit: str, note: str, *, abreast: int = 2
) -> Figure:
    """Draw edges with their bands; `note` says how to read their titles."""
    figure, found = panels(405, 102, count=len(edges), abreast=abreast, gap=(55, 50))
    for axes, edge in zip(found, edges, strict=True):
        shades = timeline.shade(axes)
        band = edge.mean - BAND_SDS * edge.sd, edge.mean + BAND_SDS * edge.sd
        axes.fill_between(timeline.time, *band, fc=colours.BAND, alpha=0.8)
        axes.plot(timeline.edges[[0, -1]], (0, 0), c=colours.MUTED, lw=0.6)
        label = f"mean ± {BAND_SDS} SD"
        keys = axes.plot(timeline.time, edge.mean, c=colours.BLUE, lw=1.8, label=label, zorder=3)
        if edge.window is not None:
            label = "sliding window"
            keys += axes.plot(timeline.time, edge.window, ":", c=colours.MUTED, lw=1, label=label)
        axes.margins(y=0.12)
        fit_title(axes, edge.title)
    for axes in found[-abreast:]:
        axes.set_xlabel(_TIME)
    figure.text(-48 / figure.bbox.width, 0.5, unit, rotation=90, ha="right", va="center")
    figure.text(0, 1 + 46 / figure.bbox.height, note, size=10, color=colours.MUTED)
    legend(found[0], [*keys, *shades], above=26)
    return figure
