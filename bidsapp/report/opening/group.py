"""The first screen of the group's page."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

from bidsapp.derivatives.store import StoredRun
from bidsapp.report import stored
from bidsapp.report.clusters import describe_clusters, find_clusters
from bidsapp.report.content import Blocks, Note, Parts, Section, build_section
from bidsapp.report.group.families import Family, list_families
from bidsapp.report.opening import cards
from bidsapp.report.sections.responses import label_axis
from bidsapp.report.wording import counted, entity_words

_EDGES = (
    ("coupling", "edgestats", ("changes its coupling", "change their coupling")),
    ("tvpartial", "edgestats", ("changes directly", "change directly")),
    ("tvpartial", "meanstats", ("is coupled", "are coupled")),
    ("tvvar", "edgestats", ("changes at lag 1", "change at lag 1")),
    ("tvvar", "meanstats", ("predicts the next volume", "predict the next volume")),
    ("balloon", "meanstats", ("differs from 0", "differ from 0")),
)
"""The tests of edges that may lead, the best first, with what passing means."""


@dataclass(frozen=True)
class _Group:
    tasks: Sequence[StoredRun]

    @cached_property
    def questions(self) -> list[list[Family]]:
        """The tests of the mean for each task and contrast; those that found most come first."""
        asked = []
        for task in self.tasks:
            tests = [f for f in list_families(task) if not f.term and not f.is_baseline]
            contrasts = dict.fromkeys(f.contrast for f in tests if f.contrast) or [None]
            asked += [[f for f in tests if f.contrast in (name, None)] for name in contrasts]
        return sorted(filter(None, asked), key=_rank)

    def pick(self, measure: str | None, suffix: str) -> Iterator[Family]:
        """Yield the leading question's test of a kind; among atlases, one that found something."""
        tests = (f for f in next(iter(self.questions), []) if _kind(f) == (measure, suffix))
        yield from sorted(filter(_is_tested, tests), key=lambda family: not _found(family))[:1]

    @cached_property
    def maps(self) -> list[cards.BrainMap]:
        """The leading maps of responses, or else of activity without the design."""
        volumes = [
            f for some in self.questions for f in some if f.is_map and not stored.is_cifti(f.file)
        ]
        chosen = [f for f in volumes if _kind(f)[0] == "response"]
        chosen = chosen or [f for f in volumes if not f.contrast][:1]
        return [_map(family) for family in chosen[: cards.MOST_VIEWERS]]


def open_group(tasks: Sequence[StoredRun]) -> Section:
    """Show what responds across subjects, which pairs change, and when."""
    parts: Parts[_Group] = {
        "the question": _state_question,
        "the brain": lambda group: (b for m in group.maps[:1] for b in cards.show_brain(m)),
        "the regions": _show_regions,
        "the edges": _show_edges,
        "the viewers": lambda group: (b for m in group.maps for b in cards.show_viewer(m)),
    }
    return build_section("The first screen", _Group(tasks), parts)


def _kind(family: Family) -> tuple[str | None, str]:
    return family.file.entities.get("meas"), family.file.suffix


def _is_tested(family: Family) -> bool:
    return bool(family.file.sidecar["Test"]["Tested"])


def _found(family: Family) -> bool:
    facts = family.file.sidecar["Test"]
    return bool(facts.get("SignificantFDR") or facts.get("SignificantFWE"))


def _rank(tests: Sequence[Family]) -> tuple[bool, int]:
    """Put a difference within subjects first, then the question with most kinds of finding."""
    found = {_kind(family) for family in tests if family.contrast and _found(family)}
    return not tests[0].run.pair, -len(found)


def _say(family: Family, verbs: tuple[str, str]) -> tuple[str, str]:
    pair = family.run.pair
    between = f"between {pair.a} and {pair.b}" if pair else ""
    return (f"differs {between}", f"differ {between}") if pair else verbs


def _state_question(group: _Group) -> Blocks:
    if not group.questions:
        return
    tests = group.questions[0]
    task, contrast = tests[0].run, next((f.contrast for f in tests if f.contrast), None)
    words = [entity_words(task.entities, without={"space", "res", "den", "contrast"})]
    words += [f"contrast {contrast}"] if contrast else []
    words += [str(task.pair)] if task.pair else []
    subjects = counted(max(f.file.sidecar["NumberOfSubjects"] for f in tests), "subject")
    others = " The other contrasts and tasks follow below." * (len(group.questions) > 1)
    yield Note(f"{', '.join(words)}: {subjects}.{others}")


def _map(family: Family) -> cards.BrainMap:
    inside, q, p_fwe = family.load_tests()
    t, passed = family.load_map("t"), inside & family.significant(q, p_fwe)
    name = f"Response to contrast {family.contrast}" if family.contrast else "Slow activity"
    verbs = ("responds", "respond") if family.contrast else ("is active", "are active")
    return cards.BrainMap(
        f"{name} in {entity_words(family.run.entities, without={'space', 'res', 'contrast'})}",
        _say(family, verbs),
        t,
        passed,
        "t",
        family.rule,
        family.find_anatomy(inside),
        family.run.entities.get("space"),
        describe_clusters(find_clusters(family.run, family.file, t, t, passed), "t"),
    )


def _show_regions(group: _Group) -> Blocks:
    for family in group.pick("response", "nodestats"):
        table = family.file.table()
        effect, se, p, q, p_fwe = map(table.numbers, ("effect", "se", "p", "q", "p_fwe"))
        yield from cards.show_regions(
            table.text("node"),
            (effect, se, p, family.significant(q, p_fwe)),
            _say(family, ("responds", "respond")),
            label_axis(family.file.sidecar),
            f"Atlas {family.file.entities['atlas']}; {family.rule}.",
        )


def _show_edges(group: _Group) -> Blocks:
    tests = ((f, verbs) for measure, suffix, verbs in _EDGES for f in group.pick(measure, suffix))
    if not (leading := next(tests, None)):
        yield from _show_untested(group.tasks)
        return
    (family, verbs), table = leading, leading[0].edges
    network, passed = table.network, family.significant(table["q"], table["p_fwe"])
    what = "ON minus OFF" if family.contrast else network.declared.title
    about = f"{what}, {network.scope}; dots have {family.rule}."
    yield from cards.show_changes(
        network, table["effect"], table["p"], passed, _say(family, verbs), about
    )
    for file in network.find("relmat", contrast=family.contrast, desc="locked"):
        about = f"The mean over subjects{f' of {family.run.pair}' if family.run.pair else ''}."
        yield from cards.show_course(network, file, table["p"], passed, about)


def _show_untested(tasks: Sequence[StoredRun]) -> Blocks:
    networks = (
        network
        for task in tasks
        for atlas in stored.entity_values(task, "atlas")
        for network in stored.list_networks(task, atlas, "trajectory", "model")
        if network.find("relmat", desc="static")
    )
    if network := next(networks, None):
        yield from cards.show_mean(network)
