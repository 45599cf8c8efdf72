"""Differences within subjects, for every kind of result alike."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from bidsapp.core.arrays import Floats
from bidsapp.derivatives.formats import StoredTable
from bidsapp.derivatives.store import StoredRun
from bidsapp.report import stored
from bidsapp.report.content import (
    MOST_ROWS,
    Blocks,
    Figure,
    Finding,
    Section,
    Table,
    build_section,
    first_rows,
)
from bidsapp.report.group.families import Family, list_families
from bidsapp.report.group.tests import COLUMNS, GroupTest, sections_by_term
from bidsapp.report.sections import matrices
from bidsapp.report.subject import balloon
from bidsapp.report.wording import short_labels


def paired_sections(run: StoredRun) -> Iterator[Section]:
    """Show the mean difference of each result, then what each covariate does to it."""
    families = {family.file.path: family for family in list_families(run)}

    def build(title: str, _: str | None, tests: list[GroupTest]) -> Section:
        chosen = [families[test.file.path] for test in tests]
        parts = {
            one.file.path.name: partial(_show_map if one.is_map else _show_table, family=one)
            for one in chosen
        }
        return build_section(title, run, parts)

    words = str(run.pair)
    files = [family.file for family in families.values()]
    return sections_by_term(words[0].upper() + words[1:], files, build)


def _find(
    family: Family, noun: str, columns: dict[str, Floats], names: list[str]
) -> Iterator[Finding]:
    if family.is_baseline or family.kind == "adjusted":
        return
    pair = family.run.pair
    assert pair
    between = f"between the {pair.kind}s {pair.a} and {pair.b}"
    verbs = (f"differs {between}", f"differ {between}")
    finding = family.finding(family.subject, family.scope, noun, verbs, columns, names)
    if family.term and finding.count:
        finding = replace(finding, text=f"{finding.text[:-1]} in the difference {between}.")
    yield finding


def _show_map(_: StoredRun, family: Family) -> Blocks:
    inside, q, p_fwe = family.load_tests()
    on_surface = stored.is_cifti(family.file)
    columns = {"q": q[inside], "p_fwe": p_fwe[inside]}
    yield from _find(family, "grayordinate" if on_surface else "voxel", columns, [])
    passed = inside & family.significant(q, p_fwe)
    if passed.any() and not on_surface and family.kind != "adjusted":
        caption = f"The {family.statistic} statistic of {family.run.pair}, where {family.rule}."
        yield Figure(family.name_figure("Map"), family.heading, caption, family.draw_map(passed))


def _show_table(_: StoredRun, family: Family) -> Blocks:
    table = family.file.table()
    noun, heading, names, once = _name_rows(family, table)
    p = np.where(once, table.numbers("p"), np.nan)
    tested = np.argsort(p, kind="stable")[: np.isfinite(p).sum()]
    if not len(tested):
        return
    columns = {name: table.numbers(name)[tested] for name in COLUMNS}
    names = [names[row] for row in tested]
    passed = family.significant(columns["q"], columns["p_fwe"])
    findings = list(_find(family, noun, columns, names))
    yield from findings
    if findings and noun == "edge" and family.edges.network.declared.role == "trajectory":
        yield from matrices.direction_limits(family.edges.network)
    if findings and passed.any() and family.kind != "omnibus":
        yield matrices.effects_figure(
            family.name_figure("Intervals"),
            family.heading,
            names,
            heading,
            (columns["effect"], columns["se"], passed),
            f"Difference, {family.run.pair}" + (f", by {family.term}" if family.term else ""),
            family.rule,
        )
    yield Table(
        family.heading,
        f"{first_rows(len(tested), 'smallest p')}Bold rows have {family.rule}. Units: "
        f"{family.file.sidecar['Units']}.",
        {heading: names[:MOST_ROWS], **{k: v[:MOST_ROWS].tolist() for k, v in columns.items()}},
        family.file.path,
        marked=passed[:MOST_ROWS].tolist(),
        folded=True,
    )


def _name_rows(family: Family, table: StoredTable) -> tuple[str, str, list[str], list[bool]]:
    """Return what a row is, a heading, the rows' names, and which rows are tests of their own."""
    if "kind" in table.columns:
        return "parameter", "parameter", balloon.parameter_names(table), [True] * len(table)
    if "source" not in table.columns:
        return "region", "region", short_labels(table.text(0)), [True] * len(table)
    network = family.edges.network
    places = {node: place for place, node in enumerate(network.nodes)}
    ends = zip(table.text("target"), table.text("source"), strict=True)
    edges = [(places[target], places[source]) for target, source in ends]
    once = [target <= source for target, source in edges]
    if np.isfinite(table.numbers("p")).sum() == family.file.sidecar["Test"]["NumberOfTests"]:
        once = [True] * len(edges)
    return "edge", network.edge_key, list(map(network.edge_name, edges)), once
