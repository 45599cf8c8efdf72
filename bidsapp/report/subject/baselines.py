"""One run's stationary baselines."""

from collections.abc import Sequence
from functools import partial

from bidsapp.report.content import Blocks, Section, Table, build_section
from bidsapp.report.stored import Network

_ROWS = 10


def run_baselines_section(networks: Sequence[Network]) -> Section:
    """List the largest edges of each of an atlas's baselines."""
    parts = {f"the {each.measure} table": partial(_list_largest, each) for each in networks}
    atlas = networks[0].atlas
    return build_section(f"Baselines: {atlas}", atlas, parts, folded=True)


def _list_largest(network: Network, _: str) -> Blocks:
    if edges := network.strongest(network.matrix, _ROWS):
        yield Table(
            network.declared.title,
            f"{network.sidecar['Description']} The largest edges between regions, without a test.",
            {
                "source": [network.nodes[source] for _, source in edges],
                "target": [network.nodes[target] for target, _ in edges],
                "value": [float(network.matrix[edge]) for edge in edges],
            },
            network.file("relmat", desc="static").path,
        )
