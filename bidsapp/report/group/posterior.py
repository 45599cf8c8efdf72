"""The hierarchical model of the balloon model's couplings."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from bidsapp.derivatives.schema.balloon import MEASURE, POSTERIOR
from bidsapp.derivatives.store import StoredRun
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
from bidsapp.report.group.tests import GroupTest, sections_by_term
from bidsapp.report.sections import matrices
from bidsapp.report.stored import entity_values
from bidsapp.report.subject import balloon
from bidsapp.report.wording import counted, signed

LIKELY = 0.95
_RULE = f"a probability above {LIKELY:g}"
_NUMBERS = ("effect", "se", "probability", "between_sd", "n")


def posterior_sections(task: StoredRun) -> Iterator[Section]:
    """Show which couplings, and which effects of covariates on them, are probably not 0."""

    def build(title: str, _: str | None, tests: list[GroupTest]) -> Section:
        parts = {test.file.path.name: partial(_show_term, test=test) for test in tests}
        return build_section(title, task, parts)

    for atlas in entity_values(task, "atlas"):
        files = task.find(POSTERIOR.suffix, atlas=atlas, meas=MEASURE.name)
        yield from sections_by_term(f"{POSTERIOR.title}: {atlas}", files, build)


def _show_term(task: StoredRun, test: GroupTest) -> Blocks:
    table, atlas = test.file.table(), test.file.entities["atlas"]
    effect, se, probability = map(table.numbers, _NUMBERS[:3])
    rows = np.lexsort((-np.abs(effect / se), -probability))[: np.isfinite(probability).sum()]
    if not len(rows):
        return
    names, likely = balloon.parameter_names(table), probability > LIKELY
    topic, count = test.title(POSTERIOR.title), int(likely.sum())
    if test.kind != "adjusted":
        yield Finding(
            POSTERIOR.title,
            f"atlas {atlas}",
            _say(task, test, count, len(rows)),
            count,
            [
                Detail(
                    names[row],
                    f"{signed(effect[row])} (SE {se[row]:.2g}), probability {probability[row]:.2f}",
                )
                for row in rows[:count]
            ],
            basis=f"Counted with {_RULE}, by a hierarchical model of "
            f"{counted(test.file.sidecar['NumberOfSubjects'], 'subject')}.",
        )
    if count and test.kind != "adjusted":
        yield matrices.effects_figure(
            f"atlas-{atlas}_meas-{MEASURE.name}_desc-posterior{test.tag}",
            topic,
            [names[row] for row in rows],
            "source → target",
            (effect[rows], se[rows], likely[rows]),
            MEASURE.axis if test.is_mean and not task.pair else "Change of coupling",
            _RULE,
            "most probable effects",
        )
    shown, cells = rows[:MOST_ROWS], balloon.parameter_columns(table, *_NUMBERS)
    yield Table(
        topic,
        f"{first_rows(len(rows), 'greatest probability')}Bold rows have {_RULE}; before the data "
        "it is 0.5. It can be high where the interval holds 0, if only the other effects, which "
        "the data do not need, leave room for doubt.",
        {name: [column[row] for row in shown] for name, column in cells.items()},
        test.file.path,
        marked=likely[shown].tolist(),
        folded=not count,
    )


def _say(task: StoredRun, test: GroupTest, count: int, total: int) -> str:
    pair, ending = task.pair, "s" if count <= 1 else ""
    between = f"between the {pair.kind}s {pair.a} and {pair.b}" if pair else ""
    if test.is_mean:
        claim = f"differ{ending} {between or 'from 0'}"
    else:
        claim = f"depend{ending} on {test.file.sidecar['Term']['Column']}"
        claim += f" in the difference {between}" if pair else ""
    if not count:
        return f"None of {counted(total, 'coupling')} clearly {claim}."
    return f"{count} of {counted(total, 'coupling')} very probably {claim}."
