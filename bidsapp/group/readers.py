"""Participant tables as rows of slots, matched by name and never by position."""

import itertools
from collections.abc import Sequence

import numpy as np
import pandas as pd

from bidsapp.core.arrays import Floats, Ints
from bidsapp.core.text import abridge
from bidsapp.derivatives.formats import damaged
from bidsapp.derivatives.schema import Pooling
from bidsapp.derivatives.store import StoredFile
from bidsapp.group.cohorts import Member
from bidsapp.group.provenance import MixedSourcesError


class TableReader:
    """Reads one kind of table from many runs.

    A run's layers are the tested values and any `beside`, then for `parameters` whether each was
    estimated and whether it is identifiable, and last their variances if runs are combined by
    precision.

    Attributes
    ----------
    keys
        What each slot met so far holds, as the table's naming columns.
    """

    def __init__(self, pooling: Pooling) -> None:
        self.keys = pd.MultiIndex.from_arrays([[]] * len(pooling.keys), names=pooling.keys)
        self._pooling = pooling
        self._node_lists: dict[tuple[str, ...], str] = {}
        self._last: tuple[Sequence[list[str]], Ints] | None = None

    @property
    def nodes(self) -> list[str]:
        """Every region of any run, in the order of the longest list."""
        longest_first = sorted(self._node_lists, key=len, reverse=True)
        return list(dict.fromkeys(itertools.chain(*longest_first)))

    def read(self, member: Member, file: StoredFile) -> Floats:
        """Return a run's (layers, slots) values."""
        if self._pooling.method == "matrix":
            nodes, matrix = file.matrix()
            keys = [[node for node in nodes for _ in nodes], list(nodes) * len(nodes)]
            layers = [matrix.T.ravel()]
        else:
            keys, layers = self._read_rows(file)
            nodes = self._list_nodes(file, keys)
        slots = self.place(member, file, nodes, keys)
        values = np.full((len(layers), len(self.keys)), np.nan)
        values[:, slots] = layers
        return values

    def place(
        self, member: Member, file: StoredFile, nodes: tuple[str, ...], keys: Sequence[list[str]]
    ) -> Ints:
        """Note a run's regions, and return the slot of each of its rows."""
        slots = self._find_slots(file, keys)
        if nodes:
            self._node_lists.setdefault(nodes, member.name)
        return slots

    def locate_edges(self) -> tuple[Ints, Ints]:
        """Return each slot's source and target, as positions in `nodes`."""
        nodes = pd.Index(self.nodes)
        sources, targets = (nodes.get_indexer(self.keys.get_level_values(i)) for i in (0, 1))
        return sources, targets

    def _read_rows(self, file: StoredFile) -> tuple[list[list[str]], list[Floats]]:
        table, pooling = file.table(), self._pooling
        if pooling.required or pooling.column in table.columns:
            layers = list(map(table.numbers, (pooling.column, *pooling.beside)))
        else:  # stored by an earlier release
            layers = [np.full(len(table), np.nan)]
        if pooling.method == "parameters":
            estimated = (np.array(table.text("status")) == "estimated").astype(float)
            layers += [estimated, table.numbers("identifiable") * estimated]
        if pooling.precision:
            layers.append(table.numbers(pooling.precision) ** 2)
        return list(map(table.text, pooling.keys)), layers

    def _list_nodes(self, file: StoredFile, keys: Sequence[list[str]]) -> tuple[str, ...]:
        if self._pooling.method == "parameters":
            return ()
        named, n_rows = dict.fromkeys(itertools.chain(*keys)), len(keys[0])
        nodes = tuple(file.sidecar.get("Nodes") or named)
        n = len(nodes)
        counts = {n * n, n * (n - 1)} if len(keys) == 2 else {n}
        if n_rows not in counts or named.keys() != set(nodes):
            raise damaged(file.path, f"its {n_rows} rows do not fit its {n} regions")
        return nodes

    def _find_slots(self, file: StoredFile, keys: Sequence[list[str]]) -> Ints:
        if self._last is None or self._last[0] != keys:  # most runs list the same rows
            listed = pd.MultiIndex.from_arrays(keys, names=self.keys.names)
            if listed.empty or listed.has_duplicates:
                raise damaged(file.path, "it is empty or holds a row twice")
            self.keys = listed if self.keys.empty else self.keys.union(listed, sort=False)
            self._last = keys, self.keys.get_indexer(listed)
        return self._last[1]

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


def _is_counting(names: Sequence[str]) -> bool:
    numbers = [int(name) if name.isdecimal() else None for name in names]
    return any(numbers == list(range(start, start + len(names))) for start in (0, 1))
