"""How coupling follows the task, across subjects."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

from bidsapp.derivatives.store import StoredFile
from bidsapp.report.content import Blocks, Finding, Limit, Section, Table, build_section
from bidsapp.report.group.networks import network_sections
from bidsapp.report.group.tests import GroupTest
from bidsapp.report.sections.coupling import CouplingNetwork, show_course, state_limits
from bidsapp.report.stored import EdgeTable

_MOST_COURSES = 6


def coupling_sections(network: CouplingNetwork) -> Iterator[Section]:
    """Show the tests of each contrast with its time courses, then those of the covariates."""
    parts = {
        f"the time course of contrast {file.entities['contrast']}": partial(_courses, file=file)
        for file in network.find("edgestats", desc=None)
    }
    mean, *others = network_sections(network)
    more = build_section(network.title, network, {"the limits": state_limits, **parts})
    blocks = sorted(
        [*mean.blocks, *more.blocks],
        key=lambda b: (isinstance(b, Table), not isinstance(b, Finding)),
    )
    yield replace(mean, blocks=blocks)
    yield from others


def _courses(network: CouplingNetwork, file: StoredFile) -> Blocks:
    table = EdgeTable(network, file)
    passed = GroupTest(file).significant(table["q"], table["p_fwe"])
    changing = [edge for edge in table.ranked("p") if passed[edge]]
    yield from show_course(network, file.entities["contrast"], changing, _MOST_COURSES)
    yield Limit(
        "A time course describes a change more than it proves one.",
        "Across subjects, its p_fwe passed in about a tenth of studies in which nothing changed. "
        "Rest a claim on the test of ON against OFF.",
    )
