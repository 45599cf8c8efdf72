"""Participant tables as rows of slots, matched by name and never by position."""

import itertools
from collections.abc import Iterable, Sequence

import numpy as np

from bidsapp.core.arrays import Floats
from bidsapp.derivatives.formats import damaged
from bidsapp.derivatives.store import StoredFile
from bidsapp.group.cohorts import Member
from bidsapp.group.provenance import MixedSourcesError
from bidsapp.inputs.tables.reader import abridge

Key = tuple[str, ...]

EDGE_COLUMNS = ("source", "target")
PARAMETER_COLUMNS = ("kind", "source", "target", "condition")


class TableReader:
    """Reads one kind of table from many runs; `keys` names the slots met so far."""

    def __init__(self) -> None:
        self._slots: dict[Key, int] = {}
        self._node_lists: dict[tuple[str, ...], str] = {}

    @property
    def keys(self) -> list[Key]:
        """What each slot holds, as the table's naming columns."""
        return list(self._slots)

    @property
    def nodes(self) -> list[str]:
        """Every region of any run, in the order of the longest list."""
        longest_first = sorted(self._node_lists, key=len, reverse=True)
        return list(dict.fromkeys(itertools.chain(*longest_first)))

    def matrix(self, member: Member, file: StoredFile) -> Floats:
        """Read a matrix as one layer, keyed by source and target."""
        nodes, values = file.matrix()
        self._node_lists.setdefault(nodes, member.name)
        return self._place(file, itertools.product(nodes, nodes), [values.T.ravel()])

    def edges(self, member: Member, file: StoredFile) -> Floats:
        """Read an edge table's effects as one layer."""
        table = file.table()
        sources, targets = map(table.text, EDGE_COLUMNS)
        effects = table.numbers("effect")
        nodes = tuple(file.sidecar.get("Nodes") or dict.fromkeys(sources + targets))
        n = len(nodes)
        if len(table) not in {n * n, n * (n - 1)} or {*sources, *targets} != set(nodes):
            raise damaged(file.path, f"its {len(table)} rows are not the pairs of its {n} regions")
        self._node_lists.setdefault(nodes, member.name)
        return self._place(file, zip(sources, targets, strict=True), [effects])

    def parameters(self, _: Member, file: StoredFile) -> Floats:
        """Read three layers: the estimate, whether it was estimated, whether it is identifiable."""
        table = file.table()
        estimated = np.array([status == "estimated" for status in table.text("status")], float)
        layers = [table.numbers("estimate"), estimated, table.numbers("identifiable") * estimated]
        return self._place(file, zip(*map(table.text, PARAMETER_COLUMNS), strict=True), layers)

    def compare_regions(self) -> list[str]:
        """Warn of runs that list other regions, and refuse lists that cannot be of one atlas."""
        nodes = self.nodes
        self._refuse_unsafe_names()
        for listed, run in self._node_lists.items():
            if 2 * len(listed) <= len(nodes):
                raise MixedSourcesError(
                    f"{run} has only {len(listed)} of the {len(nodes)} regions that runs list "
                    "under its atlas's label, so these seem to be different atlases, which are not "
                    "pooled. Give each its own label, or choose subjects with --participant-label."
                )
        shared = set(nodes).intersection(*self._node_lists)
        if partial := [node for node in nodes if node not in shared]:
            warning = (
                f"Not all runs list the regions {abridge(partial, most=6)}. Regions are matched by "
                "name; check that the runs share one atlas."
            )
            return [warning]
        return []

    def _refuse_unsafe_names(self) -> None:
        longest, *others = sorted(self._node_lists, key=len, reverse=True)
        own, folded = set(longest), {node.casefold(): node for node in longest}
        for listed in others:
            runs = f"{self._node_lists[listed]} and {self._node_lists[longest]}"
            for node in (node for node in listed if node not in own and node.casefold() in folded):
                raise MixedSourcesError(
                    f"{runs} spell a region {node} and {folded[node.casefold()]}. Regions are "
                    "matched by name, so use one spelling and run the participant level again."
                )
            if len(listed) < len(longest) and all(map(_is_counting, self._node_lists)):
                raise MixedSourcesError(
                    f"{runs} have {len(listed)} and {len(longest)} regions that are only numbered "
                    "in order, so one number may not mean one region. Give the columns names, or "
                    "keep a lost region's column as n/a, and run the participant level again."
                )

    def _place(self, file: StoredFile, keys: Iterable[Key], layers: Sequence[Floats]) -> Floats:
        listed = list(keys)
        if not listed or len(set(listed)) < len(listed):
            raise damaged(file.path, "it is empty or holds a row twice")
        slots = [self._slots.setdefault(key, len(self._slots)) for key in listed]
        values = np.full((len(layers), len(self._slots)), np.nan)
        values[:, slots] = layers
        return values


def _is_counting(names: Sequence[str]) -> bool:
    numbers = [int(name) if name.isdecimal() else None for name in names]
    return any(numbers == list(range(start, start + len(names))) for start in (0, 1))
