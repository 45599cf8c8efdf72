"""The group's tests of task responses, in voxels and in regions."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from bidsapp.derivatives.store import StoredRun
from bidsapp.report import stored
from bidsapp.report.clusters import describe_clusters, find_clusters
from bidsapp.report.content import (
    MOST_ROWS,
    Blocks,
    Detail,
    Figure,
    Finding,
    Section,
    Table,
    build_section,
    first_rows,
)
from bidsapp.report.figures import colours
from bidsapp.report.group.tests import COLUMNS, GroupTest, sections_by_term
from bidsapp.report.sections.maps import Maps
from bidsapp.report.sections.responses import draw_regions, label_axis
from bidsapp.report.wording import signed

_VERBS = ("responds across subjects", "respond across subjects")


def response_sections(task: StoredRun) -> Iterator[Section]:
    """Show each test of the responses, term by term."""

    def build(title: str, term: str | None, tests: list[GroupTest]) -> Section:
        parts = {
            test.file.path.name: partial(
                _show_map if test.file.suffix == "statmap" else _show_nodes, test=test
            )
            for test in tests
        }
        return build_section(title, task, parts)

    maps = task.find("statmap", meas="response", stat="logp")
    return sections_by_term("Task response", maps + task.find("nodestats", meas="response"), build)


def _show_map(task: StoredRun, test: GroupTest) -> Blocks:
    def read(stat: str) -> np.ndarray:
        names = {"meas": "response", "contrast": test.contrast, "desc": test.term}
        return stored.load_map(stored.require(task, "statmap", stat=stat, **names))

    maps, scope = Maps(task), f"contrast {test.contrast}"
    q = 10 ** -read("logq")
    p_fwe = np.full_like(q, np.nan)
    if test.file.sidecar["Test"]["Permutations"]:
        p_fwe = (10 ** -read("logpfwe")).round(7)  # a float32 logarithm may miss the very level
    topic, inside = f"Responding {maps.noun}s", maps.analysed
    passed, stat = inside & test.significant(q, p_fwe), "F" if test.kind == "omnibus" else "t"
    if test.kind != "adjusted":
        columns = {"q": q[inside], "p_fwe": p_fwe[inside]}
        clusters = find_clusters(task, test.file, read(stat), read(stat), passed)
        finding = test.finding(topic, scope, maps.noun, _VERBS, columns)
        yield replace(finding, details=describe_clusters(clusters, stat))
    if passed.any():
        palette = colours.HEAT if stat == "F" else colours.DIVERGING
        yield Figure(
            f"meas-response_contrast-{test.contrast}_stat-{stat}_desc-map{test.tag}",
            test.title(f"Response, {scope}"),
            f"The {stat} statistic across subjects, where {test.rule}.",
            maps.draw(read(stat), passed, palette, f"{stat} statistic"),
        )


def _show_nodes(_: StoredRun, test: GroupTest) -> Blocks:
    table, atlas = test.file.table(), test.file.entities["atlas"]
    p = table.numbers("p")
    order = np.argsort(p, kind="stable")[: np.isfinite(p).sum()]
    nodes = [table.text("node")[row] for row in order]
    columns = {name: table.numbers(name)[order] for name in COLUMNS}
    topic, scope = "Responding regions", f"atlas {atlas}, contrast {test.contrast}"
    if not nodes:
        if test.term is None:
            yield _list_largest(topic, scope, table.text("node"), table.numbers("effect"))
        return
    if test.kind != "adjusted":
        yield test.finding(topic, scope, "region", _VERBS, columns, nodes)
    passed = test.significant(columns["q"], columns["p_fwe"])
    title = test.title(f"Response of the regions, contrast {test.contrast}")
    if passed.any() and test.kind not in {"omnibus", "adjusted"}:
        unit = label_axis(test.file.sidecar)
        if test.kind == "slope":
            unit += f" per unit of {test.file.sidecar['Term']['Column']}"
        effect, se = columns["effect"], columns["se"]
        picture, cut = draw_regions(nodes, effect, se, columns["p"], passed, unit)
        name = f"atlas-{atlas}_meas-response_contrast-{test.contrast}_desc-regions{test.tag}"
        yield Figure(name, title, f"{cut}Significant means {test.rule}.", picture)
    yield Table(
        title,
        f"{first_rows(len(nodes), 'clearest')}Atlas {atlas}. Bold rows have {test.rule}.",
        {"region": nodes[:MOST_ROWS], **{k: v[:MOST_ROWS].tolist() for k, v in columns.items()}},
        test.file.path,
        marked=passed[:MOST_ROWS].tolist(),
        folded=True,
    )


def _list_largest(topic: str, scope: str, nodes: list[str], effects: np.ndarray) -> Finding:
    rows = np.argsort(-np.abs(effects), kind="stable")[: min(3, np.isfinite(effects).sum())]
    text = "Nothing could be tested across subjects."
    details = [Detail(nodes[row], signed(effects[row])) for row in rows]
    return Finding(
        topic, scope, f"{text} These are the largest." if details else text, None, details
    )
