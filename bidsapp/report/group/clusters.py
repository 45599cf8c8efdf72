"""Clusters of voxels and connected sets of edges, of every test of the group."""

from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np

from bidsapp.derivatives.formats import StoredTable
from bidsapp.derivatives.store import StoredFile, StoredRun
from bidsapp.report import stored
from bidsapp.report.clusters import Gazetteer, spell_place
from bidsapp.report.content import (
    Blocks,
    Cell,
    Detail,
    Figure,
    Finding,
    Limit,
    Note,
    Section,
    Table,
    build_section,
)
from bidsapp.report.group.families import Family, list_families
from bidsapp.report.sections import matrices
from bidsapp.report.wording import ALPHA, counted, number, shortened

_MOST_DRAWN = 4
_FEWEST_ROWS = 5
_WORDS = {"source", "target", "nodes"}
_LONGEST_LIST = 120


def cluster_sections(run: StoredRun) -> Iterator[Section]:
    """Show the clusters that pass, and list the tests in which none does."""
    families = list_families(run)
    tested = [family for family in families if "Clusters" in family.file.sidecar]
    if not tested:
        return
    found = [family for family in tested if _count(family) and _is_news(family)]
    parts = {"the finding": partial(_sum_up, found=found, n_tests=sum(map(_is_news, tested)))}
    for place, family in enumerate(found):
        parts[family.file.path.name] = partial(_show, family=family, draw=place < _MOST_DRAWN)
    parts["the list of tests"] = partial(_list_tests, families=tested)
    if any(family.is_map and stored.is_cifti(family.file) for family in families):
        parts["the note"] = partial(_note_surfaces)
    yield build_section("Clusters", run, parts, folded=not found)


def _count(family: Family) -> int:
    return int(family.file.sidecar["Clusters"]["Significant"])


def _is_news(family: Family) -> bool:
    """Leave out what is nearly always one large set: mean connectivity against 0."""
    plain = family.file.suffix == "meanstats" and family.is_mean and not family.run.pair
    return not (plain or family.is_baseline or family.kind == "adjusted")


def _find_table(family: Family) -> StoredFile:
    entities = {key: family.file.entities.get(key) for key in ("atlas", "meas", "contrast", "desc")}
    stat = "mean" if family.file.suffix == "meanstats" else None
    return stored.require(family.run, "clusters", stat=stat, **entities)


def _sum_up(_: StoredRun, found: Sequence[Family], n_tests: int) -> Blocks:
    if not found:
        return
    count = sum(map(_count, found))
    yield Finding(
        "Clusters",
        "of voxels or edges",
        f"{counted(count, 'cluster')} {'passes' if count == 1 else 'pass'} correction, in "
        f"{len(found)} of {counted(n_tests, 'test')}.",
        count,
        [Detail(family.heading, _describe(family)) for family in found],
        basis=f"family-wise error of {ALPHA} within each test, by cluster mass",
        comparable=False,
    )
    yield Limit(
        "A cluster is significant as a whole.",
        "It shows an effect somewhere within it, not in each of its voxels or edges.",
    )


def _show(_: StoredRun, family: Family, *, draw: bool) -> Blocks:
    file, count = _find_table(family), _count(family)
    table, noun = file.table(), "cluster" if family.is_map else "connected set"
    if draw:
        yield from _draw(family, count, f"The {noun}s with a family-wise p below {ALPHA}.")
    n_rows = min(len(table), max(count, _FEWEST_ROWS))
    columns = {name: _read_cells(table, name)[:n_rows] for name in table.columns}
    if family.is_map and (atlas := Gazetteer.of(family.run)).names:
        peaks = np.column_stack([table.numbers(axis)[:n_rows] for axis in "xyz"])
        columns = {"region": [atlas.name(peak[None]) for peak in peaks], **columns}
    yield Table(
        family.heading,
        f"{counted(len(table), noun)}, the heaviest first. Bold rows have p_fwe < {ALPHA}.",
        columns,
        file.path,
        marked=[row < count for row in range(n_rows)],
        folded=not draw,
    )


def _read_cells(table: StoredTable, name: str) -> list[Cell]:
    if name in _WORDS:
        return [shortened(text, _LONGEST_LIST) for text in table.text(name)]
    return list(table.numbers(name).tolist())


def _describe(family: Family) -> str:
    """Spell out a test's heaviest cluster."""
    table, count = _find_table(family).table(), _count(family)

    def read(column: str) -> float:
        return float(table.numbers(column)[0])

    if family.is_map:
        peak = np.array([read(axis) for axis in "xyz"])
        name = Gazetteer.of(family.run).name(peak[None])
        size = f"{counted(int(read('n_voxels')), 'voxel')} at {spell_place(peak)}"
        size += f", {name}" * bool(name)
    else:
        edges, nodes = int(read("n_edges")), int(read("n_nodes"))
        size = f"{counted(edges, 'edge')} among {counted(nodes, 'region')}"
    sign = {1.0: "positive, ", -1.0: "negative, "}.get(read("sign"), "")
    more = f"; {count - 1} more" if count > 1 else ""
    return f"{size}, {sign}p_fwe = {read('p_fwe'):.2g}{more}"


def _draw(family: Family, count: int, caption: str) -> Blocks:
    name = family.name_figure("Clusters")
    if family.is_map:
        labels = family.load_map("cluster")
        yield Figure(
            name, family.heading, caption, family.draw_map((labels > 0) & (labels <= count))
        )
        return
    table = family.edges
    edges = [edge for edge in table.ranked("p") if table["cluster"][edge] <= count]
    values = np.where(np.isnan(table["effect"]), 1.0, table["effect"])  # an F test has no effect
    yield from matrices.graph_figures(table.network, name, family.heading, caption, values, edges)


def _list_tests(_: StoredRun, families: Sequence[Family]) -> Blocks:
    facts = [family.file.sidecar["Clusters"] for family in families]
    yield Table(
        "Clusters in each test",
        "Each test is corrected by itself. Its clusters are listed in a file that ends in "
        "clusters.tsv.",
        {
            "Test": [family.heading for family in families],
            "Forming p": [number(each["FormingP"]) for each in facts],
            "Clusters": [each["Number"] for each in facts],
            "Significant": [each["Significant"] for each in facts],
        },
        marked=[each["Significant"] > 0 for each in facts],
        folded=True,
    )


def _note_surfaces(_: StoredRun) -> Blocks:
    yield Note("Maps on a surface have no clusters: CIFTI files do not say which vertices touch.")
