"""An SVG picture and its primitives, in pixels from the top left. All text is escaped here."""

import base64
import html
import re
import struct
import unicodedata
import zlib
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from bidsapp.core.arrays import Floats, Ints
from bidsapp.report.drawing.colours import INK

FONT_SIZE = 12
_NOT_IN_XML = re.compile("[\x00-\x1f\ud800-\udfff\ufffe\uffff]")
_NAMESPACE = ' xmlns="http://www.w3.org/2000/svg" xmlns:xlink="http://www.w3.org/1999/xlink"'


class Box(NamedTuple):
    """A rectangle in pixels."""

    left: float
    top: float
    width: float
    height: float

    @property
    def right(self) -> float:
        """The right edge."""
        return self.left + self.width

    @property
    def bottom(self) -> float:
        """The lower edge."""
        return self.top + self.height

    @property
    def centre(self) -> tuple[float, float]:
        """The middle, (x, y)."""
        return self.left + self.width / 2, self.top + self.height / 2


class Canvas:
    """Collects SVG elements. Keyword arguments are attributes, with `_` for `-`."""

    def __init__(self, width: float, height: float) -> None:
        self.width = round(width)
        self.height = round(height)
        self._elements: list[str] = []

    def add(self, tag: str, content: str = "", /, **attributes: object) -> None:
        """Add an element with plain text as its content."""
        spelled = "".join(
            f' {name.replace("_", "-")}="{_value(value)}"'
            for name, value in attributes.items()
            if value is not None
        )
        ending = f">{_value(content)}</{tag}>" if content else "/>"
        self._elements.append(f"<{tag}{spelled}{ending}")

    def text(
        self,
        x: float,
        y: float,
        content: str,
        *,
        anchor: str | None = None,
        size: float = FONT_SIZE,
        angle: float = 0,
        **attributes: object,
    ) -> None:
        """Write a line whose middle height is `y`, turned clockwise by `angle` degrees."""
        self.add(
            "text",
            content,
            x=x,
            y=y + 0.35 * size,
            text_anchor=anchor,
            font_size=None if size == FONT_SIZE else size,
            transform=f"rotate({angle:.0f} {x:.1f} {y:.1f})" if angle else None,
            **attributes,
        )

    def rectangle(self, box: Box, fill: str = "none", **attributes: object) -> None:
        """Draw a rectangle."""
        place = {"x": box.left, "y": box.top, "width": box.width, "height": box.height}
        self.add("rect", "", **place, fill=fill, **attributes)

    def line(
        self, x: Floats | Iterable[float], y: Floats | Iterable[float], colour: str, **style: object
    ) -> None:
        """Join points; the line breaks at NaN, and a point on its own shows as a dot."""
        path = trace(np.asarray(x, dtype=float), np.asarray(y, dtype=float))
        self.add("path", d=path, fill="none", stroke=colour, **style)

    def dots(self, x: Floats, y: Floats, colour: str, size: float, **style: object) -> None:
        """Draw round dots of diameter `size`; those on the same pixel are drawn once."""
        points = np.column_stack([x, y])
        points = np.unique(np.rint(points[np.isfinite(points).all(axis=1)]).astype(int), axis=0)
        path = "".join(f"M{left} {top}h0" for left, top in points.tolist())
        self.add("path", d=path, stroke=colour, stroke_width=size, **style)

    def raster(self, box: Box, levels: Ints, palette: Ints, **attributes: object) -> None:
        """Fill `box` with (rows, columns) places in `palette`, as sharp pixels."""
        encoded = base64.b64encode(_png(levels, palette)).decode()
        place = {"x": box.left, "y": box.top, "width": box.width, "height": box.height}
        self.add(
            "image",
            "",
            **place,
            preserveAspectRatio="none",
            image_rendering="optimizeSpeed",
            style="image-rendering:pixelated",
            **attributes,
            **{"xlink:href": f"data:image/png;base64,{encoded}"},
        )

    def svg(self, *, standalone: bool) -> str:
        """Return the picture, as a file of its own or as part of an HTML page."""
        return (
            f'<svg{_NAMESPACE if standalone else ""} width="{self.width}" height="{self.height}" '
            f'viewBox="0 0 {self.width} {self.height}" font-family="Helvetica,Arial,sans-serif" '
            f'font-size="{FONT_SIZE}" fill="{INK}" stroke-linecap="round" stroke-linejoin="round">'
            f'<rect width="100%" height="100%" fill="#fff"/>{"".join(self._elements)}</svg>'
        )


def trace(x: Floats, y: Floats) -> str:
    """Return the SVG path through some points.

    >>> trace(np.arange(4.0), np.array([1, 2, np.nan, 3]))
    'M0 1h0L1 2M3 3h0'
    """
    shown = np.isfinite(x) & np.isfinite(y)
    starts = shown & ~np.r_[False, shown[:-1]]
    points = zip(x[shown].round(1).tolist(), y[shown].round(1).tolist(), starts[shown], strict=True)
    return "".join(f"M{a:g} {b:g}h0" if start else f"L{a:g} {b:g}" for a, b, start in points)


def text_width(texts: Iterable[str], size: float = FONT_SIZE) -> float:
    """Estimate the widest text's width in pixels.

    The letters are those of DejaVu Sans, which Linux shows where Helvetica and Arial are missing
    and which is wider than both.
    """
    return size * max((sum(map(_letter_width, text)) for text in texts), default=0)


def _letter_width(letter: str) -> float:
    if letter in "MWmw…@%" or unicodedata.east_asian_width(letter) in "WF":
        return 1.0
    if letter in "#&+<=>^~→↔−±":
        return 0.84
    if letter in "!()[]-frt":
        return 0.4
    if letter in " .,:;|ijl":
        return 0.32
    return 0.76 if letter.isupper() else 0.63


def _value(value: object) -> str:
    if isinstance(value, str):
        return html.escape(_NOT_IN_XML.sub(" ", value))
    return f"{round(value, 2):g}" if isinstance(value, float | np.floating) else str(value)


def _png(levels: Ints, palette: Ints) -> bytes:
    height, width = levels.shape
    # Each row starts with its filter type; 0 is none.
    rows = np.pad(levels.astype(np.uint8), ((0, 0), (1, 0)))
    chunks = (
        b"IHDR" + struct.pack(">IIBBBBB", width, height, 8, 3, 0, 0, 0),
        b"PLTE" + palette.astype(np.uint8).tobytes(),
        b"IDAT" + zlib.compress(rows.tobytes()),
        b"IEND",
    )
    return b"\x89PNG\r\n\x1a\n" + b"".join(
        struct.pack(">I", len(chunk) - 4) + chunk + struct.pack(">I", zlib.crc32(chunk))
        for chunk in chunks
    )
