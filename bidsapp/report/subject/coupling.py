"""How coupling follows the task, in one run or in a subject's runs together."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from bidsapp.derivatives.schema.coupling import CHANGE, MEASURE
from bidsapp.derivatives.store import StoredFile, StoredRun
from bidsapp.report.content import (
    MOST_ROWS,
    Blocks,
    Detail,
    Finding,
    Parts,
    Section,
    Table,
    build_section,
    first_rows,
)
from bidsapp.report.responses import combine_edges
from bidsapp.report.sections import matrices
from bidsapp.report.sections.coupling import CouplingNetwork, show_course, state_limits
from bidsapp.report.stored import EdgeTable
from bidsapp.report.wording import ALPHA, contrast_words, passing, signed

_RULE = f"q < {ALPHA}"
_MOST_COURSES = 3
_TESTS = ("effect", "se", "p", "q")


def coupling_section(network: CouplingNetwork) -> Section:
    """Show each contrast; one that found nothing gets its table and no figure."""
    parts: Parts[CouplingNetwork] = {
        "the limits": state_limits,
        **{
            f"contrast {file.entities['contrast']}": partial(_show_contrast, file=file)
            for file in network.find("edgestats")
        },
    }
    return build_section(network.title, network, parts)


def combined_section(runs: Sequence[StoredRun]) -> Section:
    """Show the change of coupling in some runs together."""

    def show(runs: Sequence[StoredRun]) -> Blocks:
        for change in combine_edges(runs):
            if len(change.sources) > 1:
                network = CouplingNetwork(change.run, change.file.entities["atlas"], MEASURE.name)
                columns = {name: change.spread(getattr(change, name)) for name in _TESTS}
                yield from _show_tests(EdgeTable(network, change.file, columns), combined=True)

    return build_section(MEASURE.title, runs, {"the combined runs": show})


def _show_contrast(network: CouplingNetwork, file: StoredFile) -> Blocks:
    yield from _show_tests(EdgeTable(network, file), combined=False)


def _show_tests(table: EdgeTable, *, combined: bool) -> Blocks:
    network, file, contrast = table.network, table.file, table.file.entities["contrast"]
    scope = f"contrast {contrast}, {network.scope}"
    if not (tested := table.ranked("p")):
        yield Finding(CHANGE.title, scope, "No pair could be tested; the warnings say why.")
        return
    effect, passed = table["effect"], table["q"] < ALPHA
    edges = [edge for edge in tested if passed[edge]]
    details = [
        Detail(
            f"{network.edge_name(edge)} is {'higher' if effect[edge] > 0 else 'lower'} when ON",
            f"{signed(effect[edge])}, q = {table['q'][edge]:.2g}",
        )
        for edge in edges
    ]
    verb = "differ" if len(edges) > 1 else "differs"
    reach = f"; standard errors are about {np.nanmedian(table['se']):.2g}"
    yield Finding(
        CHANGE.title,
        scope,
        f"{passing(len(edges), len(tested), 'pair')} {verb} between ON and OFF.",
        len(edges),
        details,
        basis=_RULE if edges else _RULE + reach,
        comparable=network.comparable,
    )
    drawn = [] if combined else list(show_course(network, contrast, edges, _MOST_COURSES))
    yield from (block for block in drawn if isinstance(block, Finding))
    if edges:
        yield matrices.matrix_figure(
            network,
            network.figure_name("matrix", contrast),
            f"Coupling ON minus OFF, contrast {contrast}",
            f"The change in each pair: {contrast_words(file.sidecar)}. Dotted cells have {_RULE}; "
            "the others may be noise.",
            effect,
            passed,
        )
    yield from (block for block in drawn if not isinstance(block, Finding))
    rows = tested[:MOST_ROWS]
    yield Table(
        f"Tests of coupling, contrast {contrast}",
        f"{first_rows(len(tested), 'smallest p')}In Fisher's z; effect is ON minus OFF. Bold rows "
        f"have {_RULE}.",
        table.columns(rows, *(() if combined else ("mean_on", "mean_off")), *_TESTS),
        None if combined else file.path,
        marked=[bool(passed[edge]) for edge in rows],
        folded=not edges,
    )
