"""The direction of one run's edges."""

from functools import partial

from bidsapp.report.content import Parts, Section, build_section
from bidsapp.report.sections import direction
from bidsapp.report.sections.direction import Directions
from bidsapp.report.stored import Network


def direction_section(network: Network) -> Section:
    """Show which pairs have a direction."""
    columns = ("score", "p", "q", "skewness", "partial")
    parts: Parts[Directions] = {
        "the finding": direction.state_finding,
        "the limits": direction.state_limits,
        "the arrows": direction.draw_arrows,
        "the table": partial(direction.list_pairs, columns=columns),
    }
    return build_section(
        network.title, Directions(network.run, network.atlas, network.measure), parts
    )
