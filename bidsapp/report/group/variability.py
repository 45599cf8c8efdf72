"""Which edges vary within runs, across subjects."""

from collections.abc import Iterator, Sequence
from functools import partial

from bidsapp.report.content import MOST_ROWS, Blocks, Section, Table, build_section, first_rows
from bidsapp.report.group.tests import COLUMNS, GroupTest, sections_by_term
from bidsapp.report.sections import matrices
from bidsapp.report.stored import Edge, EdgeTable, Network
from bidsapp.report.subject.variability import TOPIC, state_limits

_VERBS = ("varies more than in stationary copies", "vary more than in stationary copies")


def variability_sections(network: Network) -> Iterator[Section]:
    """Show the test of each edge's variability, and of what each covariate does to it."""

    def build(title: str, _: str | None, tests: list[GroupTest]) -> Section:
        parts = {test.file.path.name: partial(_show, test=test) for test in tests}
        return build_section(title, network, parts)

    return sections_by_term(f"{TOPIC}: {network.atlas}", network.find("edgesummary"), build)


def _show(network: Network, test: GroupTest) -> Blocks:
    table = EdgeTable(network, test.file)
    edges = table.ranked("p")
    yield from show_edge_tests(table, test, edges, TOPIC, _VERBS, "z_varies")
    if edges and not test.term:
        yield from state_limits(network)
        passed = test.significant(table["q"], table["p_fwe"])
        if passed.any():
            yield from matrices.graph_figures(
                network,
                network.figure_name("varying"),
                TOPIC,
                f"Edges with {test.rule}, smallest p first. Width shows the mean of z_varies.",
                table["effect"],
                [edge for edge in edges if passed[edge]],
            )


def show_edge_tests(
    table: EdgeTable,
    test: GroupTest,
    edges: Sequence[Edge],
    topic: str,
    verbs: tuple[str, str],
    column: str,
) -> Blocks:
    """Yield the finding and the table of a test of the runs' `column`; `edges` in order of p."""
    if not edges:
        return
    network, columns = table.network, {name: table.at(name, edges) for name in COLUMNS}
    if test.kind != "adjusted":
        names = [network.edge_name(edge) for edge in edges]
        yield test.finding(topic, network.scope, "edge", verbs, columns, names)
    yield Table(
        test.title(topic),
        f"{first_rows(len(edges), 'smallest p')}effect is in units of the runs' {column}. Bold "
        f"rows have {test.rule}.",
        table.columns(edges[:MOST_ROWS], *COLUMNS),
        test.file.path,
        marked=test.significant(columns["q"], columns["p_fwe"])[:MOST_ROWS].tolist(),
        folded=True,
    )
