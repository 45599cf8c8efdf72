"""The group's mean matrices, and its tests of edges and of balloon parameters."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from bidsapp.core.arrays import Bools, Floats
from bidsapp.derivatives.formats import read_json
from bidsapp.derivatives.names import sidecar_path
from bidsapp.derivatives.schema.balloon import PARAMETERS
from bidsapp.derivatives.schema.coupling import CHANGE
from bidsapp.derivatives.store import StoredFile
from bidsapp.report.content import (
    MOST_ROWS,
    Blocks,
    Detail,
    Finding,
    Section,
    Table,
    build_section,
    first_rows,
)
from bidsapp.report.group.tests import COLUMNS, GroupTest, sections_by_term
from bidsapp.report.sections import matrices
from bidsapp.report.stored import Edge, EdgeTable, Network
from bidsapp.report.subject import balloon
from bidsapp.report.wording import signed

_NAMED = 3
_UNTESTED = "Nothing could be tested across subjects. These are merely the largest."


def network_sections(network: Network) -> Iterator[Section]:
    """Show the mean over subjects of a trajectory or a balloon model, and every test of it."""

    def build(title: str, term: str | None, tests: list[GroupTest]) -> Section:
        parts: dict[str, Callable[[Network], Blocks]] = {} if term else {"the limits": _limits}
        for test in tests:
            if test.file.suffix == "parameters":
                parts[test.file.path.name] = partial(_parameter_test, test=test)
            else:
                parts |= _Edges(network, test).parts()
        return build_section(title, network, parts)

    files = [f for suffix in ("meanstats", "edgestats", "parameters") for f in network.find(suffix)]
    return sections_by_term(network.title, files, build)


def baselines_section(networks: Sequence[Network]) -> Section:
    """Show the stationary matrices of one atlas, then their tables."""
    tests = [
        _Edges(network, GroupTest(file))
        for network in networks
        for file in network.find("meanstats")
    ]
    parts = {
        **{f"the {e.network.measure} matrix": e.matrix for e in tests if e.test.term is None},
        **{e.test.file.path.name: e.table for e in tests},
    }
    return build_section(f"Baselines: {networks[0].atlas}", networks[0], parts, folded=True)


def _limits(network: Network) -> Blocks:
    yield from matrices.direction_limits(network)
    if network.declared.role == "model" and _count_unconverged(
        network.file("relmat", desc="static")
    ):
        text = "Not every pooled fit converged, so the group's results are unreliable."
        yield Finding(network.declared.title, network.scope, text, tone="caution")


def _count_unconverged(file: StoredFile) -> int:
    """Count the pooled fits that did not converge; in format 1 only the sources tell."""
    if (count := file.sidecar.get("NumberOfRunsUnconverged")) is not None:
        return int(count)
    folder = file.path.parents[1]
    paths = (sidecar_path(folder / uri.removeprefix("bids::")) for uri in file.sidecar["Sources"])
    return sum(read_json(path).get("Converged") is False for path in paths if path.exists())


@dataclass(frozen=True)
class _Edges:
    """One family of tests of a network's edges. Each method that yields is a section's part."""

    network: Network
    test: GroupTest

    def parts(self) -> dict[str, Callable[[Network], Blocks]]:
        methods = (self.finding, self.matrix, self.graph, self.intervals, self.table)
        return {f"the {part.__name__} of {self.test.file.path.name}": part for part in methods}

    @cached_property
    def _table(self) -> EdgeTable:
        return EdgeTable(self.network, self.test.file)

    @cached_property
    def _tested(self) -> list[Edge]:
        """In order of p. Every region predicts itself, so only a change of the diagonal is news."""
        own = bool(self.test.contrast) or not self.test.is_mean
        return [edge for edge in self._table.ranked("p") if own or self.network.between[edge]]

    @cached_property
    def _passed(self) -> Bools:
        return self.test.significant(self._table["q"], self._table["p_fwe"])

    @property
    def _values(self) -> Floats:
        plain = not self.test.contrast and not self.test.term
        return self.network.matrix if plain else self._table["effect"]

    @property
    def _title(self) -> str:
        measure = self.network.declared
        subject = measure.title if measure.role == "baseline" else "Mean connectivity"
        contrast = self.test.contrast
        return self.test.title(f"ON minus OFF, contrast {contrast}" if contrast else subject)

    @property
    def _leads(self) -> bool:
        """Whether it is among the findings; the balloon model's parameters stand for its edges."""
        return (
            self.network.declared.role in {"trajectory", "coupling"}
            and self.test.kind != "adjusted"
        )

    @property
    def _per(self) -> str:
        return " per unit" if self.test.kind == "slope" else ""

    def _name(self, figure: str) -> str:
        return self.network.figure_name(figure + self.test.tag, self.test.contrast)

    def finding(self, network: Network) -> Blocks:
        if not self._leads:
            return
        topic, scope = "Mean edges", network.scope
        verbs = ("between regions differs from 0", "between regions differ from 0")
        if contrast := self.test.contrast:
            topic = CHANGE.title if network.declared == CHANGE.measure else network.change_topic
            scope = f"contrast {contrast}, {scope}"
            verbs = ("differs between ON and OFF", "differ between ON and OFF")
        if self._tested:
            columns = {name: self._table.at(name, self._tested) for name in COLUMNS}
            names = [network.edge_name(edge) for edge in self._tested]
            yield self.test.finding(topic, scope, "edge", verbs, columns, names)
        elif not self.test.term:
            edges = network.strongest(self._values, _NAMED)
            details = [Detail(network.edge_name(e), signed(self._values[e])) for e in edges]
            yield Finding(topic, scope, _UNTESTED, None, details)

    def matrix(self, _: Network) -> Blocks:
        if (self._leads or not self.test.term) and np.isfinite(self._values).any():
            rule = f"Dotted cells have {self.test.rule}." if self._tested else "Not tested."
            yield matrices.matrix_figure(
                self.network,
                self._name("matrix"),
                self._title,
                f"Across subjects. {rule}",
                self._values,
                self._passed,
                self._per,
            )

    def graph(self, network: Network) -> Blocks:
        if not (self._leads or not self.test.term) or np.isnan(self._values).all():
            return
        edges = [edge for edge in self._tested if self._passed[edge]]
        caption = f"Edges between regions with {self.test.rule}, smallest p first."
        if not self._tested and not self.test.contrast:
            edges = network.strongest(self._values, 2 * len(network.nodes))
            caption = "The edges of largest size, chosen by no test."
        yield from matrices.graph_figures(
            network, self._name("graph"), self._title, caption, self._values, edges
        )

    def intervals(self, network: Network) -> Blocks:
        edges = self._tested[:MOST_ROWS]
        news = self.test.contrast or self.test.term
        if self._leads and news and edges and self.test.kind != "omnibus":
            effect, error = (self._table.at(name, edges) for name in ("effect", "se"))
            yield matrices.effects_figure(
                self._name("intervals"),
                self._title,
                [network.edge_name(edge) for edge in edges],
                network.edge_key,
                (effect, error, np.array([self._passed[edge] for edge in edges])),
                network.declared.axis + self._per,
                self.test.rule,
            )

    def table(self, _: Network) -> Blocks:
        tested = self._table.ranked("p")
        if edges := tested or self.network.strongest(self._table["effect"], MOST_ROWS):
            yield Table(
                self._title,
                _table_caption(self.test, len(tested)),
                self._table.columns(edges[:MOST_ROWS], *COLUMNS),
                self.test.file.path,
                marked=[bool(self._passed[edge]) for edge in edges[:MOST_ROWS]],
                folded=not (self._leads and self.test.contrast and tested),
            )


def _parameter_test(network: Network, test: GroupTest) -> Blocks:
    table = test.file.table()
    topic = PARAMETERS.title
    order = np.argsort(table.numbers("p"), kind="stable")
    tested = order[: np.isfinite(table.numbers("p")).sum()]
    all_names = balloon.parameter_names(table)
    names = [all_names[row] for row in tested]
    columns = {name: table.numbers(name)[tested] for name in COLUMNS}
    passed = test.significant(table.numbers("q"), table.numbers("p_fwe"))
    leads = bool(names) and test.kind != "adjusted"
    if leads:
        noun, verbs = (
            "coupling" if test.is_mean else "parameter",
            ("differs from 0", "differ from 0"),
        )
        yield test.finding(topic, network.scope, noun, verbs, columns, names)
    rows = order[:MOST_ROWS]
    cells = balloon.parameter_columns(table, *COLUMNS, "n_estimated", "n_identifiable")
    yield Table(
        test.title(topic),
        _table_caption(test, len(order)),
        {name: [column[row] for row in rows] for name, column in cells.items()},
        test.file.path,
        marked=passed[rows].tolist(),
    )
    if leads and test.kind != "omnibus":
        yield matrices.effects_figure(
            network.figure_name("parameters" + test.tag),
            test.title(topic),
            names,
            network.edge_key,
            (columns["effect"], columns["se"], passed[tested]),
            "Estimate (each parameter's own units)" if test.term else network.declared.axis,
            test.rule,
        )


def _table_caption(test: GroupTest, total: int) -> str:
    start = first_rows(total, "smallest p")
    return f"{start}n counts the subjects in each test. Bold rows have {test.rule}."
