"""Panels sized in pixels, with the legend and the colour bar that all figures share."""

from collections.abc import Sequence

from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator
from matplotlib.transforms import offset_copy

from bidsapp.report.figures import colours
from bidsapp.report.figures.rendering import PIXELS_PER_INCH


def panels(
    width: float,
    height: float,
    *,
    count: int = 1,
    abreast: int | None = None,
    gap: tuple[float, float] = (70, 50),
) -> tuple[Figure, list[Axes]]:
    """Return a figure and `count` panels of this size, row by row; one row by default."""
    columns = min(abreast or count, count)
    rows = -(-count // columns)
    size = (columns * (width + gap[0]) - gap[0], rows * (height + gap[1]) - gap[1])
    figure = Figure((size[0] / PIXELS_PER_INCH, size[1] / PIXELS_PER_INCH), PIXELS_PER_INCH)
    spacing = {"wspace": gap[0] / width, "hspace": gap[1] / height}
    grid = figure.add_gridspec(rows, columns, left=0, right=1, bottom=0, top=1, **spacing)
    found = [figure.add_subplot(grid[place]) for place in range(count)]
    for axes in found:
        axes.locator_params("x", nbins=max(width // 65, 3), steps=[1, 2, 5, 10])
        axes.locator_params("y", nbins=max(height // 30, 3), steps=[1, 2, 5, 10])
    return figure, found


def legend(axes: Axes, keys: Sequence[Artist], *, above: float = 5, abreast: int = 9) -> None:
    """Put labelled artists in rows, `above` pixels over the panel's left corner."""
    if keys:
        corner = offset_copy(axes.transAxes, axes.get_figure(root=True), y=above, units="points")
        axes.legend(
            handles=keys,
            labels=[str(key.get_label()) for key in keys],
            ncols=min(len(keys), abreast),
            loc="lower left",
            bbox_to_anchor=(0, 1),
            bbox_transform=corner,
            borderaxespad=0,
            fontsize=10,
        )


def patch_key(colour: str, label: str) -> Patch:
    """Return a legend entry for a filled area."""
    return Patch(facecolor=colour, edgecolor=colours.RULE, label=label)


def dot_key(colour: str, label: str, *, filled: bool = True) -> Line2D:
    """Return a legend entry for a dot or a ring."""
    return Line2D([], [], ls="", marker="o", c=colour, mfc=colour if filled else "w", label=label)


def colour_bar(axes: Axes, scale: ScalarMappable, label: str) -> None:
    """Draw an upright colour bar to the right of a panel."""
    box = axes.bbox
    height = min(max(box.height, 120), 240)
    bar = axes.inset_axes(
        (1 + 12 / box.width, 1 - height / box.height, 12 / box.width, height / box.height)
    )
    ticks = MaxNLocator(int(height // 32), steps=[1, 2, 5, 10])
    bar.figure.colorbar(scale, cax=bar, label=label, ticks=ticks)


def name_rows(axes: Axes, labels: Sequence[str], size: float, every: int = 1) -> None:
    """Name the rows at y = 0, 1, … on the left; plain text costs a fraction of as many ticks."""
    axes.set_yticks([])
    edge = offset_copy(axes.get_yaxis_transform(), axes.get_figure(root=True), -5, units="points")
    for row in range(0, len(labels), every):
        axes.text(0, row, labels[row], transform=edge, ha="right", va="center", size=size)


def fit_title(axes: Axes, text: str) -> None:
    """Give a panel a title, in smaller letters if it would be wider than the panel."""
    title = axes.set_title(text, size=11)
    title.set_fontsize(11 * min(1, axes.bbox.width / max(title.get_window_extent().width, 1)))
