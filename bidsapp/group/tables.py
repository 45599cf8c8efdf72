"""Group results on regions: mean matrices, and tests of edges, nodes and parameters."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from bidsapp.core.arrays import Bools, Ints
from bidsapp.derivatives.formats import DIRECTION
from bidsapp.derivatives.schema import group as declared
from bidsapp.derivatives.writer import Writer
from bidsapp.group.clusters import choose_edge_threshold, write_edge_clusters
from bidsapp.group.pooling import NotComparableError, Pool
from bidsapp.group.posterior import note_missing_posteriors
from bidsapp.group.questions import Answer, Questions
from bidsapp.group.readers import TableReader
from bidsapp.group.storage import RunningMean, Stack
from bidsapp.stats.clusters import join_edges


def write_edges(pool: Pool, questions: Questions, out: Writer) -> None:
    """Stage the tests of an edge table, or those of a matrix with its mean."""
    reader, mean = TableReader(pool.pooling), RunningMean(1)
    with Stack(out.folder, np.float64) as stack:
        for values in pool.subject_means(reader.read):
            stack.append(values[0])
            mean.add(values)
        if not (pool.pooling.required or mean.weight.any()):
            raise NotComparableError(
                f"{pool.ending} was stored without {pool.pooling.column}, which is therefore not "
                "tested. Run the participant level again with --overwrite to add it."
            )
        out.warn(*reader.compare_regions())
        nodes, (sources, targets) = reader.nodes, reader.locate_edges()
        between, directed = sources != targets, pool.result.directed
        rows = means = between | directed
        if pool.pooling.method == "matrix":
            matrix, means = np.full((len(nodes), len(nodes)), np.nan), between
            matrix[targets, sources] = mean.mean()[0]
            text = pool.describe(declared.derive_mean(pool.result).description)
            about = {"Description": text, "Units": pool.units}
            out.matrix(pool.ending, matrix, nodes, about)
        twins = None if directed and not pool.pooling.mirrored else find_twins(sources, targets)
        forming = questions.settings.edge_cluster_p or choose_edge_threshold(len(nodes))
        joined = join_edges(sources, targets, forming, signed=not pool.pooling.mirrored)
        layout = {"Direction": DIRECTION, "Nodes": nodes}
        for answer in questions.ask(
            stack, pool, out, family=rows, mean_family=means, twins=twins, neighbours=joined
        ):
            ending = write_tests(pool, reader, answer, rows, out, layout, _list_members(answer))
            write_edge_clusters(pool, answer, nodes, ending, out)


def write_nodes(pool: Pool, questions: Questions, out: Writer) -> None:
    """Stage the tests of a table with a row per region."""
    reader = TableReader(pool.pooling)
    with Stack(out.folder, np.float64) as stack:
        for values in pool.subject_means(reader.read):
            stack.append(values[0])
        out.warn(*reader.compare_regions())
        rows = np.ones(len(reader.keys), dtype=bool)
        for answer in questions.ask(stack, pool, out, family=rows):
            write_tests(pool, reader, answer, rows, out, {"Nodes": reader.nodes}, {})


def write_parameters(pool: Pool, questions: Questions, out: Writer) -> None:
    """Stage the tests of a model's parameters; a pruned one counts as 0."""
    out.warn(*note_missing_posteriors(pool))
    reader, subjects = TableReader(pool.pooling), RunningMean(2)
    with Stack(out.folder, np.float64) as stack:
        for first, *second in pool.subject_sides(reader.read):
            stack.append(first[0] - second[0][0] if second else first[0])
            subjects.add((np.min([first, *second], axis=0)[1:] > 0).astype(np.float64))
        rows, kinds = np.ones(len(reader.keys), dtype=bool), pool.pooling.signed
        signed = reader.keys.isin(kinds, level=0) if kinds else rows
        counts = dict(zip(declared.PARAMETER_COUNTS, subjects.total.astype(int), strict=True))
        for answer in questions.ask(stack, pool, out, family=rows, mean_family=signed):
            write_tests(pool, reader, answer, rows, out, {}, counts)


def find_twins(sources: Ints, targets: Ints) -> Ints:
    """Return for each slot the first one that joins the same two regions."""
    pairs = np.minimum(sources, targets) * len(sources) + np.maximum(sources, targets)
    _, first, pair = np.unique(pairs, return_index=True, return_inverse=True)
    return first[pair]


def _list_members(answer: Answer) -> dict[str, np.ndarray]:
    """Return the columns that say which connected set each edge belongs to."""
    if not (clusters := answer.inference.clusters):
        return dict.fromkeys(declared.MEMBER_COLUMNS, np.full(len(answer.twins), np.nan))
    numbers = np.where(clusters.labels > 0, clusters.labels, np.nan)
    return {"cluster": numbers[answer.twins], "p_cluster": clusters.p_of_outcomes[answer.twins]}


def write_tests(
    pool: Pool,
    reader: TableReader,
    answer: Answer,
    rows: Bools,
    out: Writer,
    layout: Mapping[str, Any],
    more: Mapping[str, np.ndarray],
) -> str:
    """Stage one term's table, and return its ending."""
    tests = declared.derive_tests(pool.result)
    names = {key: reader.keys.get_level_values(key).to_numpy(object) for key in pool.pooling.keys}
    results = {name: getattr(answer.inference, name) for name in declared.TEST_COLUMNS}
    text = (
        f"Tests across subjects of the change in: {tests.title}."
        if pool.pair
        else tests.description
    )
    about = {"Description": pool.describe(text), "Units": pool.units}
    ending = tests.at(**pool.labels, desc=answer.term.label).ending
    out.table(
        ending,
        {name: column[rows] for name, column in {**names, **results, **more}.items()},
        {**tests.describe(), **about, **layout, **answer.metadata},
    )
    return ending
