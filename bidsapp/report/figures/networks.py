"""A (target, source) matrix as a labelled heat map and as a graph."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from bidsapp.core.arrays import Bools, Floats
from bidsapp.derivatives.formats import DIRECTION
from bidsapp.report.drawing import colours
from bidsapp.report.drawing.axes import colour_bar, legend, row_labels
from bidsapp.report.drawing.canvas import Box, Canvas, text_width

_MOST_LABELS = 110
_MOST_WRITTEN = 8
_MOST_LEVEL_LABELS = 10
_NODE_RADIUS = 6
_DARK = 0.62  # of the scale, from which a cell needs white ink


def matrix_scale(values: Floats) -> colours.Scale:
    """Return a matrix's colours, which leave out a diagonal that would swamp the rest."""
    whole, between = (
        colours.covering_scale(colours.DIVERGING, part)
        for part in (values, values[~np.eye(len(values), dtype=bool)])
    )
    return whole if whole.high < 1.7 * between.high else between


def heat_map(
    values: Floats,
    labels: Sequence[str],
    unit: str,
    *,
    directed: bool,
    marked: Bools | None = None,
) -> Canvas:
    """Draw a matrix, with a dot in each `marked` cell."""
    count = len(labels)
    side = float(np.clip(count * 13, 270, 760))
    cell = side / count
    every = -(-count // _MOST_LABELS)
    size = min(12, 0.98 * cell * every)
    reach = text_width(labels, size)
    upright = reach > cell - 4
    box = Box(reach + 34, 30, side, side)
    below = reach + 8 if upright else 20
    canvas = Canvas(box.right + 96, box.bottom + below + 30)
    scale = matrix_scale(values)
    canvas.raster(box, scale.levels(values), scale.palette, data_cells=count)
    if count <= _MOST_WRITTEN:
        _write_values(canvas, box, values, scale)
    if marked is not None:
        _mark_cells(canvas, box, marked, np.abs(values) > _DARK * scale.high)
    canvas.rectangle(box, stroke=colours.MUTED, stroke_width=0.8)

    row_labels(canvas, box, labels, size, every)
    for source in range(0, count, every):
        x = box.left + (source + 0.5) * cell
        if upright:
            canvas.text(x, box.bottom + 6, labels[source], anchor="end", size=size, angle=-90)
        else:
            canvas.text(x, box.bottom + 13, labels[source], anchor="middle", size=size)
    middle: dict[str, Any] = {"anchor": "middle", "font_weight": "bold"}
    canvas.text(12, box.centre[1], "Target", angle=-90, **middle)
    canvas.text(box.centre[0], box.bottom + below + 14, "Source", **middle)
    note = DIRECTION if directed else f"{DIRECTION} (undirected)"
    canvas.text(box.centre[0], 16, note, anchor="middle", size=11, fill=colours.MUTED)
    colour_bar(canvas, Box(box.right + 12, box.top, 12, min(side, 270)), scale, unit)
    return canvas


def _mark_cells(canvas: Canvas, box: Box, marked: Bools, dark: Bools) -> None:
    cell = box.width / len(marked)
    across, down = (0.82, 0.18) if len(marked) <= _MOST_WRITTEN else (0.5, 0.5)
    for cells, colour in ((marked & dark, "#fff"), (marked & ~dark, "#000")):
        targets, sources = np.nonzero(cells)
        x, y = box.left + (sources + across) * cell, box.top + (targets + down) * cell
        canvas.dots(x, y, colour, min(6, 0.45 * cell))


def _write_values(canvas: Canvas, box: Box, values: Floats, scale: colours.Scale) -> None:
    cell = box.width / len(values)
    decimals = 2 if scale.high >= 0.05 else 3
    for (target, source), value in np.ndenumerate(values):
        text = f"{value:z.{decimals}f}".replace("-", "−") if np.isfinite(value) else "n/a"
        canvas.text(
            box.left + (source + 0.5) * cell,
            box.top + (target + 0.5) * cell,
            text,
            anchor="middle",
            size=min(12, cell / (1.5 + decimals * 0.8)),
            fill="#fff" if abs(value) > _DARK * scale.high else None,
        )


def graph(
    values: Floats, edges: Sequence[tuple[int, int]], labels: Sequence[str], *, directed: bool
) -> Canvas:
    """Draw the (target, source) `edges` of a matrix between regions on a circle.

    A large network shows only the regions that these edges touch.
    """
    touched = sorted({node for edge in edges for node in edge})
    nodes = list(range(len(labels))) if len(labels) <= 2 * _MOST_LEVEL_LABELS else touched
    radial = len(nodes) > _MOST_LEVEL_LABELS
    size = 11 if radial else 12
    reach = text_width((labels[node] for node in nodes), size) + 18
    radius = max(125, 4.2 * len(nodes))
    margin = reach if radial else 30
    canvas = Canvas(max(2 * (radius + reach), 420), 2 * (radius + margin) + 48)
    centre = complex(canvas.width / 2, radius + margin + 26)
    turns = np.exp(1j * (2 * np.pi * np.arange(len(nodes)) / len(nodes) - np.pi / 2))
    places = dict(zip(nodes, centre + radius * turns, strict=True))

    largest = max(abs(values[edge]) for edge in edges) or 1
    for target, source in sorted(edges, key=lambda edge: abs(values[edge])):
        value = values[target, source]
        width = 0.8 + 3.2 * abs(value) / largest
        _link(canvas, (places[source], places[target]), centre, value, width, directed=directed)
    for node, turn in zip(nodes, turns, strict=True):
        place = places[node]
        canvas.add("circle", cx=place.real, cy=place.imag, r=_NODE_RADIUS)
        _name(canvas, place, turn, labels[node], size, radial=radial)

    note = "arrows run from source to target" if directed else "undirected"
    canvas.text(centre.real, 14, note, anchor="middle", size=11, fill=colours.MUTED)
    keys = [("line", colours.VERMILION, "positive"), ("dashed", colours.BLUE, "negative")]
    legend(canvas, centre.real - 185, canvas.height - 12, keys)
    canvas.text(centre.real - 15, canvas.height - 12, f"width: size, up to {largest:.2g}", size=11)
    return canvas


def _name(
    canvas: Canvas, place: complex, turn: complex, label: str, size: float, *, radial: bool
) -> None:
    leftwards = turn.real < -1e-6
    anchor = "end" if leftwards else "start"
    if not radial and abs(turn.real) < 0.1:
        anchor = "middle"
    angle = float(np.angle(-turn if leftwards else turn, deg=True)) if radial else 0
    spot = place + (11 if radial else 16) * turn
    canvas.text(spot.real, spot.imag, label, anchor=anchor, size=size, angle=angle)


def _link(
    canvas: Canvas,
    ends: tuple[complex, complex],
    centre: complex,
    value: float,
    width: float,
    *,
    directed: bool,
) -> None:
    """Draw a curve that bends inwards, and sideways so that opposite arrows stay apart."""
    start, end = ends
    heading = (end - start) / abs(end - start)
    bend = 0.75 * (start + end) / 2 + 0.25 * centre + (20j * heading if directed else 0)
    arrival = (end - bend) / abs(end - bend)
    colour = colours.sign_colour(value)
    if directed:
        tip, length = end - (_NODE_RADIUS + 2) * arrival, 7 + 1.6 * width
        end = tip - length * arrival
        corners = (tip, end + 0.45j * length * arrival, end - 0.45j * length * arrival)
        canvas.add("path", d="M" + "L".join(map(_point, corners)), fill=colour)
    canvas.add(
        "path",
        d=f"M{_point(start)}Q{_point(bend)} {_point(end)}",
        fill="none",
        stroke=colour,
        stroke_width=width,
        stroke_opacity=0.85,
        stroke_linecap="butt",
        stroke_dasharray="7 3" if value < 0 else None,
    )


def _point(place: complex) -> str:
    return f"{place.real:.1f} {place.imag:.1f}"
