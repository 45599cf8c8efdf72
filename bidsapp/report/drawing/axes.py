"""Data coordinates inside a box, with ticks, colour bars and legends."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from bidsapp.core.arrays import Bools, Floats, Ints
from bidsapp.report.drawing.canvas import Box, Canvas, text_width, trace
from bidsapp.report.drawing.colours import INK, LEVELS, MUTED, RULE, Scale

Limits = tuple[float, float]
_TICK_SIZE = 11
_BOLD_WIDENING = 1.13


def limits(*values: ArrayLike, margin: float = 0.06) -> Limits:
    """Return a range that holds every finite value, with a margin, and is never empty.

    >>> limits([1, np.nan], 3, margin=0.5)
    (0.0, 4.0)
    """
    finite = np.concatenate([np.ravel(part) for part in values]).astype(float)
    finite = finite[np.isfinite(finite)]
    low, high = (float(finite.min()), float(finite.max())) if finite.size else (0.0, 0.0)
    if high - low <= 1e-9 * abs(high):
        return low - (abs(low) / 10 or 1), high + (abs(high) / 10 or 1)
    return low - margin * (high - low), high + margin * (high - low)


def ticks(span: Limits, most: float, *, whole: bool = False) -> list[float]:
    """Return round values within a range, in about `most` steps or fewer; two where they fit.

    >>> ticks((-0.13, 0.31), 5)
    [-0.1, 0.0, 0.1, 0.2, 0.3]
    >>> ticks((0.01, 0.39), 2.5)
    [0.1, 0.3]
    """
    rough = max((span[1] - span[0]) / max(most, 2.5), 1 if whole else 1e-300)
    power = 10.0 ** math.floor(math.log10(rough))
    step = next(power * factor for factor in (1, 2, 5, 10) if power * factor >= rough * 0.85)
    places = range(math.ceil(span[0] / step - 1e-9), math.floor(span[1] / step + 1e-9) + 1)
    if len(places) < 2 and most < 5 and (finer := ticks(span, 5, whole=whole)):
        return sorted({finer[0], finer[-1]})
    return [float(f"{place * step:.12g}") for place in places]


def stretches(flags: Bools) -> Ints:
    """Return (stretches, 2): the start and the exclusive end of each run of True.

    >>> stretches(np.array([True, True, False, True])).tolist()
    [[0, 2], [3, 4]]
    """
    return np.flatnonzero(np.diff(np.r_[False, flags, False])).reshape(-1, 2)


@dataclass(frozen=True)
class Axes:
    """A box of a canvas with linear scales; y points up."""

    canvas: Canvas
    box: Box
    x_limits: Limits
    y_limits: Limits

    def x(self, values: ArrayLike) -> Floats:
        """Return horizontal pixels, held within the box."""
        return self.box.left + self.box.width * _share(values, self.x_limits)

    def y(self, values: ArrayLike) -> Floats:
        """Return vertical pixels, held within the box."""
        return self.box.bottom - self.box.height * _share(values, self.y_limits)

    def line(self, x: ArrayLike, y: ArrayLike, colour: str, **style: object) -> None:
        """Join data points, with gaps at NaN."""
        self.canvas.line(self.x(x), self.y(y), colour, **style)

    def dots(self, x: ArrayLike, y: ArrayLike, colour: str, size: float, **style: object) -> None:
        """Mark data points."""
        self.canvas.dots(self.x(x), self.y(y), colour, size, **style)

    def band(self, x: Floats, low: Floats, high: Floats, colour: str, opacity: float) -> None:
        """Fill between two curves wherever both are known."""
        path = "".join(
            trace(
                self.x(np.r_[x[start:end], x[start:end][::-1]]),
                self.y(np.r_[low[start:end], high[start:end][::-1]]),
            )
            for start, end in stretches(np.isfinite(low) & np.isfinite(high))
        )
        self.canvas.add("path", d=path, fill=colour, fill_opacity=opacity)

    def level(self, value: float, colour: str = RULE, **style: object) -> None:
        """Draw a horizontal line, if it lies within the limits."""
        if self.y_limits[0] <= value <= self.y_limits[1]:
            self.line(self.x_limits, [value, value], colour, **style)

    def frame(self, title: str = "") -> None:
        """Draw the border, and a title above it, moved left if it would leave the canvas."""
        self.canvas.rectangle(self.box, stroke=MUTED, stroke_width=0.8)
        if title:
            left = min(self.box.left, self.canvas.width - _BOLD_WIDENING * text_width([title]))
            self.canvas.text(left, self.box.top - 10, title, font_weight="bold")

    def x_axis(self, label: str = "", *, whole: bool = False) -> None:
        """Draw ticks below the box, and a label below them."""
        bottom = self.box.bottom
        for value in ticks(self.x_limits, self.box.width / 65, whole=whole):
            x = float(self.x(value))
            self.canvas.line([x, x], [bottom, bottom + 4], MUTED)
            self.canvas.text(x, bottom + 13, _tick(value), anchor="middle", size=_TICK_SIZE)
        if label:
            self.canvas.text(self.box.centre[0], bottom + 31, label, anchor="middle")

    def y_axis(self, label: str = "", *, stacked: bool = False) -> None:
        """Draw ticks left of the box, and a label; `stacked` keeps them off the boxes around."""
        left = self.box.left
        values = self._inner_ticks() if stacked else ticks(self.y_limits, self.box.height / 28)
        for value in values:
            y = float(self.y(value))
            self.canvas.line([left - 4, left], [y, y], MUTED)
            self.canvas.text(left - 7, y, _tick(value), anchor="end", size=_TICK_SIZE)
        if label:
            offset = 15 + max(text_width(map(_tick, values), _TICK_SIZE), 24)
            self.canvas.text(left - offset, self.box.centre[1], label, anchor="middle", angle=-90)

    def _inner_ticks(self) -> list[float]:
        """Return 0 and a round value on either side, as far as they lie well inside the box."""
        gap = (self.y_limits[1] - self.y_limits[0]) * 6 / self.box.height
        low, high = self.y_limits[0] + gap, self.y_limits[1] - gap
        power = 10.0 ** math.floor(math.log10(max(-low, high)))
        step = float(f"{max(-low, high) // power * power:.1g}")
        return [value for value in (-step, 0.0, step) if low <= value <= high]


def colour_bar(canvas: Canvas, box: Box, scale: Scale, label: str) -> None:
    """Draw an upright colour bar, with its ticks and label on the right (75 pixels)."""
    canvas.raster(box, np.arange(LEVELS)[::-1, None], scale.palette)
    axes = Axes(canvas, box, (0, 1), (scale.low, scale.high))
    axes.frame()
    values = ticks(axes.y_limits, box.height / 32)
    for value in values:
        y = float(axes.y(value))
        canvas.line([box.right, box.right + 3], [y, y], MUTED)
        canvas.text(box.right + 6, y, _tick(value), size=_TICK_SIZE)
    offset = 17 + text_width(map(_tick, values), _TICK_SIZE)
    canvas.text(box.right + offset, box.centre[1], label, anchor="middle", angle=-90)


Key = tuple[str, str, str]
"""A legend entry: its mark (`patch`, `line`, `dashed`, `dot` or `ring`), colour and text."""


def legend(canvas: Canvas, x: float, y: float, keys: Iterable[Key]) -> None:
    """Draw a legend in one row that starts at `x`."""
    for mark, colour, text in keys:
        if mark == "patch":
            canvas.rectangle(Box(x, y - 5, 18, 10), colour, stroke=RULE)
        elif mark in {"dot", "ring"}:
            marker(canvas, x + 11, y, colour, filled=mark == "dot")
        else:
            dashes = "4 4" if mark == "dashed" else None
            canvas.line([x, x + 18], [y, y], colour, stroke_width=2, stroke_dasharray=dashes)
        canvas.text(x + 23, y, text, size=_TICK_SIZE)
        x += 36 + text_width([text], _TICK_SIZE)


def marker(canvas: Canvas, x: float, y: float, colour: str = INK, *, filled: bool) -> None:
    """Draw a dot or a ring."""
    fill = colour if filled else "#fff"
    canvas.add("circle", cx=x, cy=y, r=3.6, fill=fill, stroke=colour, stroke_width=1.4)


def row_labels(
    canvas: Canvas, box: Box, labels: Sequence[str], size: float, every: int = 1
) -> None:
    """Name the equal rows of a box, on its left."""
    for row in range(0, len(labels), every):
        y = box.top + (row + 0.5) * box.height / len(labels)
        canvas.text(box.left - 6, y, labels[row], anchor="end", size=size)


def _share(values: ArrayLike, span: Limits) -> Floats:
    return np.clip((np.asarray(values, dtype=float) - span[0]) / ((span[1] - span[0]) or 1), 0, 1)


def _tick(value: float) -> str:
    return f"{value:.8g}".replace("-", "−")
