"""A (target, source) matrix as a labelled heat map and as a graph."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import PathPatch, Polygon
from matplotlib.path import Path

from bidsapp.core.arrays import Bools, Floats
from bidsapp.derivatives.formats import DIRECTION
from bidsapp.report.figures import colours
from bidsapp.report.figures.layout import colour_bar, legend, name_rows, panels
from bidsapp.report.figures.rendering import picture

_MOST_LABELS = 110
_WRITTEN_CELL = 33  # pixels, from which a cell holds its number
_MOST_LEVEL_LABELS = 10
_NODE_RADIUS = 6
_DARK = 0.62  # of the scale, from which a cell needs white ink


def matrix_scale(values: Floats) -> ScalarMappable:
    """Return a matrix's colours, which leave out a diagonal that would swamp the rest."""
    whole, between = (
        colours.covering_scale(colours.DIVERGING, part)
        for part in (values, values[~np.eye(len(values), dtype=bool)])
    )
    return whole if whole.get_clim()[1] < 1.7 * between.get_clim()[1] else between


@picture
def heat_map(
    values: Floats,
    labels: Sequence[str],
    unit: str,
    *,
    directed: bool,
    marked: Bools | None = None,
    side: float | None = None,
) -> Figure:
    """Draw a matrix, with a dot in each `marked` cell; by default its `side` suits its size."""
    count = len(labels)
    side = side or float(np.clip(count * 13, 270, 760))
    cell = side / count
    figure, (axes,) = panels(side, side)
    scale = matrix_scale(values)
    limit = scale.get_clim()[1]
    # The page's script finds the matrix by this name.
    axes.imshow(values, cmap=scale.cmap, vmin=-limit, vmax=limit, aspect="auto", gid="cells")
    dark = np.abs(values) > _DARK * limit
    if written := cell > _WRITTEN_CELL:
        decimals = 2 if limit >= 0.05 else 3
        size = min(11, cell / (1.5 + decimals * 0.8))
        for (target, source), value in np.ndenumerate(values):
            text = f"{value:z.{decimals}f}".replace("-", "−") if np.isfinite(value) else "n/a"
            ink = "w" if dark[target, source] else colours.INK
            axes.text(source, target, text, ha="center", va="center", size=size, color=ink)
    if marked is not None:
        shift = 0.32 if written else 0
        for cells, ink in ((marked & dark, "w"), (marked & ~dark, "k")):
            targets, sources = np.nonzero(cells)
            dots = {"ms": min(6, 0.45 * cell), "rasterized": len(targets) > 500}
            axes.plot(sources + shift, targets - shift, "o", c=ink, mew=0)[0].set(**dots)

    every = -(-count // _MOST_LABELS)
    size = min(11, 0.85 * cell * every)
    name_rows(axes, labels, size, every)
    axes.set_xticks([])
    angle = 90 if max(map(len, labels)) * size * 0.65 > cell else 0
    for source in range(0, count, every):
        place = source, count - 0.5 + 5 / cell
        axes.text(*place, labels[source], ha="center", va="top", size=size, rotation=angle)
    note = DIRECTION if directed else "undirected"
    axes.set_title(note, loc="center", size=10, color=colours.MUTED)
    colour_bar(axes, scale, unit)
    return figure


@picture
def graph(
    values: Floats, edges: Sequence[tuple[int, int]], labels: Sequence[str], *, directed: bool
) -> Figure:
    """Draw the (target, source) `edges` of a matrix between regions on a circle.

    A large network shows only the regions that these edges touch. Places are complex numbers,
    in pixels from the centre.
    """
    touched = sorted({node for edge in edges for node in edge})
    nodes = list(range(len(labels))) if len(labels) <= 2 * _MOST_LEVEL_LABELS else touched
    radial = len(nodes) > _MOST_LEVEL_LABELS
    radius = max(125, 4.2 * len(nodes))
    reach = radius + 10
    figure, (axes,) = panels(2 * reach, 2 * reach)
    axes.set(xlim=(-reach, reach), ylim=(-reach, reach))
    axes.set_axis_off()
    turns = np.exp(1j * (np.pi / 2 - 2 * np.pi * np.arange(len(nodes)) / len(nodes)))
    places = dict(zip(nodes, radius * turns, strict=True))

    largest = max(abs(values[edge]) for edge in edges) or 1
    for target, source in sorted(edges, key=lambda edge: abs(values[edge])):
        value = values[target, source]
        width = 0.8 + 3.2 * abs(value) / largest
        _link(axes, places[source], places[target], value, width, directed=directed)
    axes.plot(radius * turns.real, radius * turns.imag, "o", c=colours.INK, ms=2 * _NODE_RADIUS)
    for node, turn in zip(nodes, turns, strict=True):
        _name(axes, places[node], turn, labels[node], radial=radial)

    top = max(text.get_window_extent().y1 for text in axes.texts) - axes.bbox.y1
    note = "arrows run from source to target" if directed else "undirected"
    title = f"{note}; width: size, up to {largest:.2g}"
    axes.set_title(title, loc="center", size=10, color=colours.MUTED, pad=top + 28)
    keys = [
        Line2D([], [], c=colours.VERMILION, lw=2, label="positive"),
        Line2D([], [], c=colours.BLUE, lw=2, ls="--", label="negative"),
    ]
    legend(axes, keys, above=top + 8)
    return figure


def _name(axes: Axes, place: complex, turn: complex, label: str, *, radial: bool) -> None:
    leftwards = turn.real < -1e-6
    side = "center" if not radial and abs(turn.real) < 0.1 else "right" if leftwards else "left"
    angle = float(np.angle(-turn if leftwards else turn, deg=True)) if radial else 0
    spot = place + (11 if radial else 16) * turn
    axes.text(*_xy(spot), label, ha=side, va="center", rotation=angle, rotation_mode="anchor")


def _link(
    axes: Axes, start: complex, end: complex, value: float, width: float, *, directed: bool
) -> None:
    """Draw a curve that bends inwards, and sideways so that opposite arrows stay apart."""
    heading = (end - start) / abs(end - start)
    bend = 0.75 * (start + end) / 2 - (20j * heading if directed else 0)
    arrival = (end - bend) / abs(end - bend)
    colour = colours.sign_colour(value)
    if directed:
        tip, length = end - (_NODE_RADIUS + 2) * arrival, 7 + 1.6 * width
        end = tip - length * arrival
        corners = (tip, end + 0.45j * length * arrival, end - 0.45j * length * arrival)
        axes.add_artist(Polygon(list(map(_xy, corners)), fc=colour))
    curve = Path(list(map(_xy, (start, bend, end))), [Path.MOVETO, Path.CURVE3, Path.CURVE3])
    dashes = "--" if value < 0 else "-"
    axes.add_artist(PathPatch(curve, fill=False, ec=colour, lw=width, alpha=0.85, ls=dashes))


def _xy(place: complex) -> tuple[float, float]:
    return place.real, place.imag
