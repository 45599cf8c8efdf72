"""What subject and group pages both show of the direction of edges."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from bidsapp.core.arrays import Floats
from bidsapp.report.content import MOST_ROWS, Blocks, Detail, Finding, Limit, Table, first_rows
from bidsapp.report.sections import matrices
from bidsapp.report.stored import Edge, EdgeTable, Network
from bidsapp.report.wording import ALPHA, counted, number

_RULE = f"p < {ALPHA} uncorrected, in a positively skewed and directly coupled pair"


@dataclass(frozen=True)
class Directions(Network):
    """The directions of one atlas, which have a table and no matrix."""

    @property
    def sidecar(self) -> dict[str, Any]:
        """The table's sidecar."""
        return self.file("edgesummary", desc=None).sidecar

    @cached_property
    def _static(self) -> tuple[tuple[str, ...], Floats]:
        nodes = tuple(self.sidecar["Nodes"])
        return nodes, np.full((len(nodes), len(nodes)), np.nan)

    @cached_property
    def table(self) -> EdgeTable:
        """The scores and verdicts."""
        return EdgeTable(self, self.file("edgesummary", desc=None))

    @cached_property
    def pairs(self) -> list[Edge]:
        """Each tested pair as its score leans; those that are called first, then in order of p."""
        return sorted(
            list_leaning(self.table, "score"), key=lambda edge: self.table["called"][edge] != 1
        )

    @property
    def called(self) -> list[Edge]:
        """The edges whose direction the data decide."""
        return [edge for edge in self.pairs if self.table["called"][edge] == 1]


def list_leaning(table: EdgeTable, column: str) -> list[Edge]:
    """Return, in order of p, the one row of each pair in which `column` is above 0."""
    return [edge for edge in table.ranked("p") if table[column][edge] > 0]


def state_limits(_: Directions) -> Blocks:
    """Say what an arrow from skewness rests on."""
    yield Limit(
        "Arrows from skewness rest on assumptions.",
        "They need activity that comes in positive bursts. An unmeasured input that reaches two "
        "regions unequally gives a false arrow. Undetermined does not mean mutual or unconnected.",
    )


def state_finding(network: Directions) -> Blocks:
    """Say how many pairs have a direction, and why the others may have none."""
    table, called, n_pairs = network.table, network.called, len(network.pairs)
    topic = "Direction of edges"
    if not n_pairs:
        yield Finding(topic, network.scope, "No direction could be tested; the warnings say why.")
        return
    text = f"The direction of {'all ' * (n_pairs > 1)}{counted(n_pairs, 'pair')} is undetermined."
    if called:
        text = f"The data favour a direction in {len(called):,} of {counted(n_pairs, 'pair')}."
        text += " The rest are undetermined." * (len(called) < n_pairs)
    elif np.nanmean(table["skewness"]) <= 0:
        text += " The series are not positively skewed, as the method needs."
    details = [
        Detail(network.edge_name(e), f"p = {number(table['p'][e])}, q = {number(table['q'][e])}")
        for e in called
    ]
    yield Finding(
        topic, network.scope, text, len(called), details, basis=_RULE, comparable=network.comparable
    )


def draw_arrows(network: Directions) -> Blocks:
    """Draw the edges that are called, if any."""
    yield from matrices.graph_figures(
        network,
        network.figure_name("graph"),
        "Edges with a direction",
        f"Arrows have {_RULE}. Width and colour show the partial correlation.",
        network.table["partial"],
        network.called,
    )


def list_pairs(network: Directions, columns: Sequence[str]) -> Blocks:
    """List each pair once, with its verdict in words."""
    table, edges = network.table, network.pairs[:MOST_ROWS]
    if not edges:
        return
    called = (table.at("called", edges) == 1).tolist()
    verdicts = ["source → target" if each else "undetermined" for each in called]
    yield Table(
        "Direction of each pair",
        f"{first_rows(len(network.pairs), 'clearest')}A pair is listed the way its score leans; "
        "that alone is no evidence. q corrects p for the number of pairs.",
        {**table.columns(edges), "verdict": verdicts, **table.columns(edges, *columns)},
        table.file.path,
        marked=called,
        folded=True,
    )
