"""The direction of edges across subjects."""

import numpy as np

from bidsapp.connectivity.direction import call_edges, summarise_subjects
from bidsapp.derivatives.formats import DIRECTION
from bidsapp.derivatives.writer import Writer
from bidsapp.group.pooling import Pool
from bidsapp.group.questions import Questions
from bidsapp.group.readers import TableReader
from bidsapp.group.storage import RunningMean, Stack
from bidsapp.group.tables import find_twins, write_tests


def write_directions(pool: Pool, questions: Questions, out: Writer) -> None:
    """Stage the tests of the scores. Only the mean of all subjects can call a direction."""
    reader, first, second = TableReader(pool.pooling), RunningMean(3), RunningMean(3)
    with Stack(out.folder, np.float64) as stack:
        for values in pool.subject_means(reader.read):
            stack.append(values[0])
            first.add(values)
            second.add(values**2)
        out.warn(*reader.compare_regions())
        means, errors, freedom = summarise_subjects(
            np.array([first.weight, first.total, second.total])
        )
        called = call_edges(means, errors, freedom, of_group=True)[1]
        verdict = {
            "score": means[0],
            "called": np.where(np.isnan(errors[0]), np.nan, called),
            "skewness": means[1],
            "partial": means[2],
        }
        sources, targets = reader.locate_edges()
        rows, layout = sources != targets, {"Direction": DIRECTION, "Nodes": reader.nodes}
        twins = find_twins(sources, targets)
        for answer in questions.ask(stack, pool, out, family=rows, twins=twins):
            is_plain = answer.term.label is None and not pool.pair
            more = verdict if is_plain else dict.fromkeys(verdict, np.full(len(rows), np.nan))
            write_tests(pool, reader, answer, rows, out, layout, more)
