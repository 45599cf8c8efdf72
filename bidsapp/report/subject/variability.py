"""Which edges vary within one run, whatever the design."""

from bidsapp.report.content import MOST_ROWS, Blocks, Detail, Finding, Limit, Table, first_rows
from bidsapp.report.stored import Network
from bidsapp.report.subject.dynamic import DynamicNetwork
from bidsapp.report.wording import ALPHA, number, passing

TOPIC = "Edges that vary over time"


def state_limits(_: Network) -> Blocks:
    """Say what a varying edge does not show."""
    yield Limit(
        "That an edge varies does not say why.",
        "Drowsiness, motion and a task's evoked responses count as much as a change of coupling. "
        "One run reveals only large and slow changes.",
    )


def state_variability(network: DynamicNetwork) -> Blocks:
    """Say which edges vary more than their stationary copies."""
    if not (tested := network.by_variability):
        return
    table = network.summary
    edges = [edge for edge in tested if table["q_varies"][edge] < ALPHA]
    details = [
        Detail(
            network.edge_name(edge),
            f"SD {number(table['variability'][edge])}, q = {table['q_varies'][edge]:.2g}",
        )
        for edge in edges
    ]
    verb = "vary" if len(edges) > 1 else "varies"
    yield Finding(
        TOPIC,
        network.scope,
        f"{passing(len(edges), len(tested), 'edge')} {verb} during the run beyond chance.",
        len(edges),
        details,
        basis=f"q < {ALPHA} against stationary copies of the run, without the design",
        comparable=network.comparable,
        minor=bool(network.tests),
    )
    yield from state_limits(network)


def list_variability(network: DynamicNetwork) -> Blocks:
    """List the edges by their evidence of a change."""
    if not (tested := network.by_variability):
        return
    table, edges = network.summary, tested[:MOST_ROWS]
    yield Table(
        TOPIC,
        f"{first_rows(len(tested), 'smallest p')}variability is the SD of the trajectory over "
        f"time. Bold rows have q < {ALPHA}.",
        table.columns(edges, "mean", "variability", "p_varies", "q_varies"),
        table.file.path,
        marked=(table.at("q_varies", edges) < ALPHA).tolist(),
        edges=edges,
        folded=True,
    )
