"""Group results on regions: mean matrices, and tests of edges, nodes and parameters."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from bidsapp.core.arrays import Bools, Ints
from bidsapp.derivatives.formats import DIRECTION
from bidsapp.derivatives.schema import group as declared
from bidsapp.derivatives.writer import Writer
from bidsapp.group.pooling import Pool
from bidsapp.group.questions import Answer, Questions
from bidsapp.group.readers import TableReader
from bidsapp.group.storage import RunningMean, Stack


def write_edges(pool: Pool, questions: Questions, out: Writer) -> None:
    """Stage the tests of an edge table, or those of a matrix with its mean."""
    reader, mean = TableReader(pool.pooling), RunningMean(1)
    with Stack(out.folder, np.float64) as stack:
        for values in pool.subject_means(reader.read):
            stack.append(values[0])
            mean.add(values)
        out.warn(*reader.compare_regions())
        nodes, (sources, targets) = reader.nodes, reader.locate_edges()
        between, directed = sources != targets, pool.result.directed
        rows = means = between | directed
        if pool.pooling.method == "matrix":
            matrix, means = np.full((len(nodes), len(nodes)), np.nan), between
            matrix[targets, sources] = mean.mean()[0]
            about = {**declared.derive_mean(pool.result).describe(), "Units": pool.units}
            out.matrix(pool.ending, matrix, nodes, about)
        twins = None if directed and not pool.pooling.mirrored else _find_twins(sources, targets)
        answers = questions.ask(stack, pool, out, family=rows, mean_family=means, twins=twins)
        _write_tests(pool, reader, answers, rows, out, {"Direction": DIRECTION, "Nodes": nodes})


def write_nodes(pool: Pool, questions: Questions, out: Writer) -> None:
    """Stage the tests of a table with a row per region."""
    reader = TableReader(pool.pooling)
    with Stack(out.folder, np.float64) as stack:
        for values in pool.subject_means(reader.read):
            stack.append(values[0])
        out.warn(*reader.compare_regions())
        rows = np.ones(len(reader.keys), dtype=bool)
        answers = questions.ask(stack, pool, out, family=rows)
        _write_tests(pool, reader, answers, rows, out, {"Nodes": reader.nodes})


def write_parameters(pool: Pool, questions: Questions, out: Writer) -> None:
    """Stage the tests of a model's parameters; a pruned one counts as 0."""
    reader, subjects = TableReader(pool.pooling), RunningMean(2)
    with Stack(out.folder, np.float64) as stack:
        for values in pool.subject_means(reader.read):
            stack.append(values[0])
            subjects.add((values[1:] > 0).astype(np.float64))
        rows, kinds = np.ones(len(reader.keys), dtype=bool), pool.pooling.signed
        signed = reader.keys.isin(kinds, level=0) if kinds else rows
        answers = questions.ask(stack, pool, out, family=rows, mean_family=signed)
        counts = dict(zip(declared.PARAMETER_COUNTS, subjects.total.astype(int), strict=True))
        _write_tests(pool, reader, answers, rows, out, {}, counts)


def _find_twins(sources: Ints, targets: Ints) -> Ints:
    """Return for each slot the first one that joins the same two regions."""
    pairs = np.minimum(sources, targets) * len(sources) + np.maximum(sources, targets)
    _, first, pair = np.unique(pairs, return_index=True, return_inverse=True)
    return first[pair]


def _write_tests(
    pool: Pool,
    reader: TableReader,
    answers: Iterable[Answer],
    rows: Bools,
    out: Writer,
    layout: Mapping[str, Any],
    counts: Mapping[str, Ints] | None = None,
) -> None:
    tests = declared.derive_tests(pool.result)
    names = {key: reader.keys.get_level_values(key).to_numpy(object) for key in pool.pooling.keys}
    for answer in answers:
        results = {name: getattr(answer.inference, name) for name in declared.TEST_COLUMNS}
        columns = {**names, **results, **(counts or {})}
        out.table(
            tests.at(**pool.labels, desc=answer.term.label).ending,
            {name: column[rows] for name, column in columns.items()},
            {**tests.describe(), "Units": pool.units, **layout, **answer.metadata},
        )
