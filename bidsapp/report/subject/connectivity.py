"""One run's time-varying connectivity: its mean, its changes and its checks."""

from functools import partial

import numpy as np

from bidsapp.report.content import (
    MOST_ROWS,
    Blocks,
    Detail,
    Figure,
    Finding,
    Note,
    Parts,
    Section,
    Table,
    build_section,
    first_rows,
)
from bidsapp.report.figures import charts
from bidsapp.report.sections import matrices
from bidsapp.report.stored import list_networks
from bidsapp.report.subject.dynamic import DynamicNetwork, changing
from bidsapp.report.subject.trajectories import edge_picker, trajectory_figures
from bidsapp.report.subject.variability import list_variability, state_variability
from bidsapp.report.wording import ALPHA, contrast_words, counted, number, passing, signed

_NAMED = 3
_NULL_ROWS = 12
_RULE = f"q < {ALPHA}"


def connectivity_section(network: DynamicNetwork) -> Section:
    """Show a network, from its time mean to each edge's trajectory."""
    parts: Parts[DynamicNetwork] = {
        "the limits": matrices.direction_limits,
        "the finding on the mean": _mean_finding,
        "the findings on contrasts": _change_findings,
        "the finding on variability": state_variability,
        "the mean matrix": _mean,
        **{
            f"contrast {contrast}": partial(_changes, contrast=contrast)
            for contrast in (file.entities["contrast"] for file in network.find("edgestats"))
        },
        "the trajectories": trajectory_figures,
        "the edge picker": edge_picker,
        "the table of edge tests": _test_tables,
        "the table of variability": list_variability,
        "the table of mean edges": _mean_table,
        "the shuffled null": _shuffled_null,
        "the agreement with the baselines": _agreement,
    }
    return build_section(network.title, network, parts)


def _mean_finding(network: DynamicNetwork) -> Blocks:
    table = network.summary
    tested = [edge for edge in table.ranked("p_shuffled") if network.between[edge]]
    passed = np.where(table["q_shuffled"] < ALPHA, network.matrix, 0)
    edges = network.strongest(passed, passed.size)
    shuffles = table.file.sidecar["NumberOfPermutations"]
    # With few shuffles, an edge beyond all of them can still fail the correction.
    undecided = any(table["p_shuffled"][edge] < 1.5 / (shuffles + 1) for edge in tested[:1])
    undecided &= (shuffles + 1) * ALPHA <= len(table.ranked("p_shuffled"))
    count: int | None = len(edges)
    if edges or (tested and not undecided):
        share = passing(len(edges), len(tested), "edge")
        text = f"{share} between regions {'are' if len(edges) > 1 else 'is'} stronger than chance."
        basis = f"{_RULE} against {counted(shuffles, 'shuffle')} of time"
    else:
        count, edges = None, network.strongest(network.matrix, _NAMED)
        text = "These are the largest on average, without a test."
        basis = f"{counted(shuffles, 'shuffle')} are too few to pass correction." if tested else ""
    details = [Detail(network.edge_name(edge), signed(network.matrix[edge])) for edge in edges]
    yield Finding(
        "Strongest edges",
        network.scope,
        text,
        count,
        details,
        basis=basis,
        comparable=network.comparable,
    )


def _change_findings(network: DynamicNetwork) -> Blocks:
    topic = network.change_topic
    for contrast, table in network.tests.items():
        scope = f"contrast {contrast}, {network.scope}"
        if not (tested := table.ranked("p")):
            yield Finding(topic, scope, "No edge could be tested; the warnings say why.")
            continue
        edges, effect = changing(table), table["effect"]
        details = [
            Detail(
                f"{network.edge_name(edge)} is {'higher' if effect[edge] > 0 else 'lower'} when ON",
                f"{signed(effect[edge])}, q = {table['q'][edge]:.2g}",
            )
            for edge in edges
        ]
        verb = "show" if len(edges) > 1 else "shows"
        yield Finding(
            topic,
            scope,
            f"{passing(len(edges), len(tested), 'edge')} {verb} a change between ON and OFF.",
            len(edges),
            details,
            basis=_RULE if edges else f"{_RULE}; one run reveals only large changes",
            comparable=network.comparable,
        )
    if not network.tests:
        yield Note("No ON/OFF contrast was tested in this run.")


def _mean(network: DynamicNetwork) -> Blocks:
    passed = network.summary["q_shuffled"] < ALPHA
    dots = f" Dotted cells exceed the shuffled null ({_RULE})." if passed.any() else ""
    yield matrices.matrix_figure(
        network,
        network.figure_name("matrix"),
        "Mean connectivity",
        f"The trajectory's mean over the run.{dots}",
        network.matrix,
        passed,
    )
    edges = network.strongest(network.matrix, min(matrices.MOST_ARROWS, 2 * len(network.nodes)))
    yield from matrices.graph_figures(
        network,
        network.figure_name("graph"),
        "Largest mean edges",
        f"The {counted(len(edges), 'edge')} of largest size, chosen by no test.",
        network.matrix,
        edges,
    )


def _changes(network: DynamicNetwork, contrast: str) -> Blocks:
    table = network.tests[contrast]
    if not (tested := table.ranked("p")):
        return
    yield matrices.matrix_figure(
        network,
        network.figure_name("matrix", contrast),
        f"ON minus OFF, contrast {contrast}",
        f"The change in each edge: {contrast_words(table.file.sidecar)}. Dotted cells have "
        f"{_RULE}; the others may be noise.",
        table["effect"],
        table["q"] < ALPHA,
    )
    if not changing(table):
        return
    edges = tested[:MOST_ROWS]
    yield matrices.effects_figure(
        network.figure_name("intervals", contrast),
        f"Clearest changes, contrast {contrast}",
        [network.edge_name(edge) for edge in edges],
        network.edge_key,
        (table.at("effect", edges), table.at("se", edges), table.at("q", edges) < ALPHA),
        network.unit,
        _RULE,
    )
    yield from matrices.graph_figures(
        network,
        network.figure_name("graph", contrast),
        f"Edges that change, contrast {contrast}",
        f"Edges between regions with {_RULE}; positive is higher during ON.",
        table["effect"],
        changing(table),
    )


def _test_tables(network: DynamicNetwork) -> Blocks:
    for contrast, table in network.tests.items():
        tested = table.ranked("p")
        if not (edges := tested[:MOST_ROWS]):
            continue
        yield Table(
            f"Edge tests, contrast {contrast}",
            f"{first_rows(len(tested), 'smallest p')}effect is ON minus OFF; bold rows have "
            f"{_RULE}. mean_on and mean_off come from the smoothed trajectory. p_ttest is the "
            "published t-test and p_ttest_shifted its control: they treat dependent estimates as "
            "independent, and are no evidence.",
            table.columns(
                edges, "effect", "se", "p", "q", "mean_on", "mean_off", "p_ttest", "p_ttest_shifted"
            ),
            table.file.path,
            marked=(table.at("q", edges) < ALPHA).tolist(),
            edges=edges,
            unlisted="not among the rows listed",
        )


def _shuffled_null(network: DynamicNetwork) -> Blocks:
    table = network.summary
    if np.isnan(table["null_low"]).all():
        return
    edges = network.strongest(table["mean"], _NULL_ROWS)
    rows = charts.Intervals(
        [network.edge_name(edge) for edge in edges],
        network.edge_key,
        table.at("mean", edges),
        table.at("null_low", edges),
        table.at("null_high", edges),
        table.at("q_shuffled", edges) < ALPHA,
    )
    refits = counted(table.file.sidecar["NumberOfPermutations"], "refit")
    yield Figure(
        network.figure_name("null"),
        "Against shuffled time",
        f"The {counted(len(edges), 'largest mean edge')} between regions, beside {refits} with "
        "the order in time broken.",
        charts.intervals(
            rows, network.unit, bar="95% of the null", filled=_RULE, hollow=f"q ≥ {ALPHA}"
        ),
        folded=True,
    )


def _agreement(network: DynamicNetwork) -> Blocks:
    panels = []
    for baseline in list_networks(network.run, network.atlas, "baseline"):
        name, axis = baseline.declared.title, baseline.declared.axis
        if baseline.declared.lag != network.declared.lag:
            continue
        shown = network.between & np.isfinite(network.matrix + baseline.matrix)
        x, y = network.matrix[shown], baseline.matrix[shown]
        agreement = network.sidecar["AgreementWithoutSelf"].get(baseline.measure)
        title = name if agreement is None else f"{name}, r = {agreement:.2f}"
        label = f"Trajectory mean{' (SD per SD)' if network.directed else ''}"
        panels.append(charts.Panel(title, x, y, label, axis))
    if not panels:
        return
    caption = (
        "A dot per edge between two regions: the trajectory's mean against a stationary estimate "
        "from the same data. Agreement checks the estimator, not the biology."
    )
    if (window := network.sidecar["AgreementWithoutSelf"].get("window")) is not None:
        caption += f" With the sliding window's mean, r = {number(window)}."
    yield Figure(
        network.figure_name("agreement"),
        "Agreement with the baselines",
        caption,
        charts.scatters(panels),
        folded=True,
    )


def _mean_table(network: DynamicNetwork) -> Blocks:
    table = network.summary
    names = ("mean", "p_shuffled", "q_shuffled", "cluster", "null_low", "null_high")
    columns = [name for name in names if np.isfinite(table[name]).any()]
    edges = network.strongest(table["mean"], MOST_ROWS)
    total = int(np.sum(network.between & (np.abs(table["mean"]) > 0)))
    shuffled = "" if "p_shuffled" in columns else " --permutations adds the time-shuffled null."
    yield Table(
        "Mean edges",
        f"{first_rows(total, 'largest')}Edges between regions, by their mean over the run. "
        f"cluster is the k-means group, lowest mean first.{shuffled}",
        table.columns(edges, *columns),
        table.file.path,
        marked=(table.at("q_shuffled", edges) < ALPHA).tolist(),
        edges=edges,
        folded=True,
    )
