"""Group results on regions: mean matrices, edge tests and the balloon model's parameters."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from bidsapp.core.arrays import Bools, Floats
from bidsapp.derivatives.formats import DIRECTION, UNDIRECTED
from bidsapp.derivatives.names import join_entities
from bidsapp.derivatives.writer import Writer
from bidsapp.group.pooling import Pool
from bidsapp.group.questions import Answer, Questions
from bidsapp.group.readers import EDGE_COLUMNS, PARAMETER_COLUMNS, Key, TableReader
from bidsapp.group.storage import RunningMean, Stack

# The balloon model's other parameters are positive by construction, so 0 is no null for them.
_SIGNED_KINDS = frozenset({"connection", "input", "modulator"})
_TEST_COLUMNS = {
    "effect": "The estimate across subjects; see Term.",
    "se": "Its standard error, from the scatter between subjects.",
    "n": "Subjects in this test.",
    "p": "Uncorrected p of the two-sided t test, or of the F test.",
    "q": "Benjamini-Hochberg adjusted p, over this file's tests.",
    "p_fwe": "Family-wise p by permutation, over this file's tests.",
}


def write_matrix(pool: Pool, questions: Questions, out: Writer) -> None:
    """Stage the mean of a static matrix, and the tests of its entries."""
    reader, mean = TableReader(), RunningMean(1)
    measure = pool.entities["meas"]
    with Stack(out.folder, np.float64) as stack:
        for values in pool.subject_means(reader.matrix):
            stack.append(values[0])
            mean.add(values)
        out.warn(*reader.compare_regions())
        keys, nodes = reader.keys, reader.nodes
        description = f"The mean {measure} matrix: over each subject's runs, then over subjects."
        metadata = {"Description": description, "Units": _units(pool)}
        out.matrix(pool.ending, _as_matrix(keys, mean.mean()[0], nodes), nodes, metadata)

        between = np.array([source != target for source, target in keys])
        rows = between | (measure not in UNDIRECTED)
        answers = questions.ask(stack, pool, out, family=rows, mean_family=between)
        description = (
            f"Tests of mean {measure} connectivity. The mean of a self-connection is not tested: "
            "noise colour and cleaning alone move it from 0."
        )
        metadata = _edge_metadata(pool, description, nodes)
        _write_tests(pool, answers, "meanstats", _named(EDGE_COLUMNS, keys), rows, metadata, out)


def write_edges(pool: Pool, questions: Questions, out: Writer) -> None:
    """Stage the tests of a contrast's ON minus OFF effects."""
    reader = TableReader()
    with Stack(out.folder, np.float64) as stack:
        for values in pool.subject_means(reader.edges):
            stack.append(values[0])
        out.warn(*reader.compare_regions())
        rows = np.ones(stack.shape[1], dtype=bool)
        answers = questions.ask(stack, pool, out, family=rows)
        description = "Tests across subjects of each edge's change, ON minus OFF."
        metadata = _edge_metadata(pool, description, reader.nodes)
        names = _named(EDGE_COLUMNS, reader.keys)
        _write_tests(pool, answers, pool.suffix, names, rows, metadata, out)


def write_parameters(pool: Pool, questions: Questions, out: Writer) -> None:
    """Stage the tests of the balloon model's parameters; a pruned one counts as 0."""
    reader, subjects = TableReader(), RunningMean(2)
    with Stack(out.folder, np.float64) as stack:
        for values in pool.subject_means(reader.parameters):
            stack.append(values[0])
            subjects.add((values[1:] > 0).astype(np.float64))
        keys = reader.keys
        rows = np.ones(len(keys), dtype=bool)
        signed = np.array([kind in _SIGNED_KINDS for kind, *_ in keys])
        n_estimated, n_identifiable = subjects.total.astype(int)
        metadata = {
            "Description": "Tests across subjects of the balloon model's parameters.",
            "Units": _units(pool),
            "n_estimated": {"Description": "Subjects in whom it was neither fixed nor pruned."},
            "n_identifiable": {"Description": "Those of them whose data determine it."},
        }
        answers = questions.ask(stack, pool, out, family=rows, mean_family=signed)
        counts = {"n_estimated": n_estimated, "n_identifiable": n_identifiable}
        names = _named(PARAMETER_COLUMNS, keys)
        _write_tests(pool, answers, pool.suffix, names, rows, metadata, out, counts)


def _write_tests(
    pool: Pool,
    answers: Iterable[Answer],
    suffix: str,
    names: Mapping[str, np.ndarray],
    rows: Bools,
    metadata: Mapping[str, Any],
    out: Writer,
    extra: Mapping[str, np.ndarray] | None = None,
) -> None:
    start = join_entities({key: value for key, value in pool.entities.items() if key != "desc"})
    described = {name: {"Description": text} for name, text in _TEST_COLUMNS.items()}
    for answer in answers:
        results = {name: getattr(answer.inference, name) for name in _TEST_COLUMNS}
        columns = {**names, **results, **(extra or {})}
        out.table(
            f"{start}_{answer.desc}{suffix}.tsv",
            {name: column[rows] for name, column in columns.items()},
            {**metadata, **answer.metadata, **described},
        )


def _named(columns: Sequence[str], keys: Sequence[Key]) -> dict[str, np.ndarray]:
    return dict(zip(columns, np.array(keys, dtype=object).T, strict=True))


def _as_matrix(keys: Sequence[Key], values: Floats, nodes: Sequence[str]) -> Floats:
    position = {node: index for index, node in enumerate(nodes)}
    sources, targets = np.array([[position[node] for node in key] for key in keys]).T
    matrix = np.full((len(nodes), len(nodes)), np.nan)
    matrix[targets, sources] = values
    return matrix


def _units(pool: Pool) -> str:
    return str(pool.provenance.first.get("Units", "those of the sources"))


def _edge_metadata(pool: Pool, description: str, nodes: Sequence[str]) -> dict[str, Any]:
    return {
        "Description": description,
        "Units": _units(pool),
        "Direction": DIRECTION,
        "Nodes": nodes,
    }
