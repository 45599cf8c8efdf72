"""What subject and group pages both say of a matrix."""

from collections.abc import Sequence

import numpy as np

from bidsapp.core.arrays import Bools, Floats
from bidsapp.report.content import Blocks, Figure, Limit
from bidsapp.report.figures import charts, networks
from bidsapp.report.stored import Edge, Network

MOST_ARROWS = 24
_INTERVAL_ROWS = 14


def direction_limits(network: Network) -> Blocks:
    """Say what the direction of a network does and does not mean."""
    if not network.directed:
        yield Limit(
            "Lag 0 has no direction.",
            "It relates regions within one volume, and does not say which drives which.",
        )
        return
    if network.declared.lag:
        yield Limit(
            "Lag 1 does not show who drives whom.",
            "An edge means that the source (column), a volume earlier, helps to predict the target "
            "(row). Neurons are far faster than fMRI, so a region with a slower blood response "
            "seems to follow even when it leads.",
        )
    else:
        yield Limit(
            "Direction.",
            "In every matrix, row = target and column = source. Arrows leave the source.",
        )


def matrix_figure(
    network: Network,
    name: str,
    title: str,
    caption: str,
    values: Floats,
    marked: Bools | None = None,
    per: str = "",
) -> Figure:
    """Return a labelled heat map in the network's units, with `per` after them."""
    if (np.abs(values) > networks.matrix_scale(values).get_clim()[1]).any():
        caption += " The diagonal exceeds the colour scale."
    if np.isnan(values).any():
        caption += " Grey is n/a."
    picture = networks.heat_map(
        values,
        network.labels,
        network.declared.axis + per,
        directed=network.directed,
        marked=marked,
    )
    return Figure(name, title, caption, picture, leads=network.declared.role != "baseline")


def graph_figures(
    network: Network, name: str, title: str, caption: str, values: Floats, edges: Sequence[Edge]
) -> list[Figure]:
    """Return a graph of the first edges that join two regions, if there are any.

    A lagged measure has none: its arrows would be read as who drives whom.
    """
    between = [edge for edge in edges if edge[0] != edge[1]]
    if not between or network.declared.lag:
        return []
    if len(between) > MOST_ARROWS:
        caption += f" The first {MOST_ARROWS} of {len(between):,} are drawn."
    picture = networks.graph(
        values, between[:MOST_ARROWS], network.labels, directed=network.directed
    )
    return [Figure(name, title, caption, picture)]


def effects_figure(
    name: str,
    title: str,
    labels: Sequence[str],
    heading: str,
    tests: tuple[Floats, Floats, Bools],
    unit: str,
    rule: str,
    order: str = "smallest p",
) -> Figure:
    """Draw the first tests in that `order`, given as effect, SE and whether `rule` holds."""
    effect, error = (column[:_INTERVAL_ROWS] for column in tests[:2])
    passed = tests[2][:_INTERVAL_ROWS]
    rows = charts.Intervals(
        labels[:_INTERVAL_ROWS], heading, effect, effect - error, effect + error, passed
    )
    return Figure(
        name,
        title,
        f"The {len(effect)} {order}. Chosen for that, they tend to overstate the effect.",
        charts.intervals(rows, unit, bar="± 1 SE", filled=rule, hollow="not significant"),
    )
