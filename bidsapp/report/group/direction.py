"""The direction of edges across subjects."""

from collections.abc import Iterator
from functools import partial

from bidsapp.report.content import Blocks, Parts, Section, build_section
from bidsapp.report.group.tests import GroupTest, sections_by_term
from bidsapp.report.group.variability import show_edge_tests
from bidsapp.report.sections import direction
from bidsapp.report.sections.direction import Directions
from bidsapp.report.stored import EdgeTable, Network

_MEAN: Parts[Directions] = {
    "the finding": direction.state_finding,
    "the limits": direction.state_limits,
    "the arrows": direction.draw_arrows,
    "the table": partial(
        direction.list_pairs, columns=("score", "se", "n", "p", "q", "p_fwe", "skewness", "partial")
    ),
}


def direction_sections(network: Network) -> Iterator[Section]:
    """Show which pairs have a direction, then what each covariate does to the scores."""
    directions = Directions(network.run, network.atlas, network.measure)

    def build(title: str, term: str | None, tests: list[GroupTest]) -> Section:
        parts = {test.file.path.name: partial(_show_term, test=test) for test in tests}
        return build_section(title, directions, parts if term else _MEAN)

    return sections_by_term(network.title, network.find("edgesummary"), build)


def _show_term(network: Directions, test: GroupTest) -> Blocks:
    table = EdgeTable(network, test.file)
    edges = [edge for edge in table.ranked("p") if edge[0] > edge[1]]
    yield from show_edge_tests(table, test, edges, "Direction scores", ("", ""), "score")
