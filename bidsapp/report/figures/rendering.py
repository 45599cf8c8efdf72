"""Turning a matplotlib figure into small, repeatable SVG whose names stay text."""

import functools
import io
import re
import warnings
import zlib
from collections.abc import Callable
from typing import Any, ParamSpec

import matplotlib.style
from matplotlib.backends.backend_svg import FigureCanvasSVG, RendererSVG
from matplotlib.figure import Figure

from bidsapp.report.content import Picture
from bidsapp.report.figures.colours import INK, MUTED

Arguments = ParamSpec("Arguments")

PIXELS_PER_INCH = 72
"""At this resolution a point is a pixel of the page."""

_STYLE: dict[str, Any] = {
    "svg.fonttype": "none",
    "svg.hashsalt": "boldyn",
    "text.parse_math": False,
    "font.sans-serif": ["DejaVu Sans", "Helvetica", "Arial"],
    "font.size": 11,
    "text.color": INK,
    "axes.labelcolor": INK,
    "axes.edgecolor": MUTED,
    "axes.titlesize": 11.5,
    "axes.titlelocation": "left",
    "axes.titley": 1,
    "axes.formatter.useoffset": False,
    "axes.formatter.limits": (-5, 7),
    "image.interpolation": "none",
    "legend.frameon": False,
    "legend.columnspacing": 1.2,
    "legend.handlelength": 1.6,
    "legend.handletextpad": 0.5,
    "legend.borderpad": 0,
    **{f"{axis}tick.color": MUTED for axis in "xy"},
    **{f"{axis}tick.labelcolor": INK for axis in "xy"},
    **{f"{axis}tick.labelsize": 10 for axis in "xy"},
}
_MARGIN_INCHES = 5 / PIXELS_PER_INCH
_NOT_IN_XML = re.compile("[\x00-\x08\x0b-\x1f\ud800-\udfff\ufffe\uffff]")
_GROUP_NAME = re.compile(r'<g id="[\w.]+_\d+">')
_PATH = re.compile(r'<path d="[^"]*"')
_FINE_DIGITS = re.compile(r"(?<=\.\d)\d+")
_REFERENCE = re.compile(r'(id="|url\(#|href="#)(?=[a-zA-Z_\d]{1,20}[0-9a-f]{10}[")])')


def picture(draw: Callable[Arguments, Figure]) -> Callable[Arguments, Picture]:
    """Run a function that builds a figure in boldyn's style, whatever the user's own is."""

    @functools.wraps(draw)
    def render(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Picture:
        with matplotlib.style.context(["default", _STYLE]), warnings.catch_warnings():
            # The browser draws the text, with fonts that have every script.
            warnings.filterwarnings("ignore", "Glyph .* missing from")
            return _to_svg(draw(*args, **kwargs))

    return render


def _to_svg(figure: Figure) -> Picture:
    FigureCanvasSVG(figure)
    # Asking `savefig` for a tight box would draw the figure twice.
    box = figure.get_tightbbox(RendererSVG(1, 1, io.StringIO())).padded(_MARGIN_INCHES)
    stream = io.StringIO()
    no_metadata = dict.fromkeys(("Creator", "Date", "Format", "Type"))
    figure.savefig(stream, format="svg", bbox_inches=box, metadata=no_metadata)
    width, height = (round(side * PIXELS_PER_INCH) for side in box.size)

    svg = stream.getvalue()
    svg = re.sub(
        r'width=".*?" height=".*?"',
        f'width="{width}" height="{height}"',
        svg[svg.index("<svg") :],
        count=1,
    )
    svg = _GROUP_NAME.sub("<g>", re.sub(r"\n *", "", _NOT_IN_XML.sub(" ", svg)))
    svg = _PATH.sub(lambda path: _FINE_DIGITS.sub("", path[0]), svg)
    # The figures of a page share one space of names.
    svg = _REFERENCE.sub(rf"\g<1>f{zlib.crc32(svg.encode()):x}", svg)
    return Picture(re.sub(r'(<image [^>]*)id="cells"', r'\1data-cells=""', svg), width, height)
