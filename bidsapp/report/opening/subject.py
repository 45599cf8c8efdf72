"""The first screen of a subject's page, on which the runs of a task are combined."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bidsapp.derivatives.schema.activity import ACTIVE
from bidsapp.derivatives.store import StoredRun
from bidsapp.report import backdrops, stored
from bidsapp.report.clusters import describe_clusters
from bidsapp.report.content import Blocks, Note, Parts, Section, build_section
from bidsapp.report.opening import cards
from bidsapp.report.responses import (
    REPEATS,
    EdgeChange,
    MapResponse,
    NodeResponse,
    combine_edges,
    combine_maps,
    combine_nodes,
)
from bidsapp.report.sections.coupling import CouplingNetwork
from bidsapp.report.sections.maps import Maps
from bidsapp.report.sections.responses import label_axis
from bidsapp.report.subject.activity import list_active_clusters
from bidsapp.report.subject.dynamic import DynamicNetwork
from bidsapp.report.subject.trajectories import show_most_varying
from bidsapp.report.wording import ALPHA, contrast_words, entity_words

_RESPONDS = ("responds", "respond")
Result = MapResponse | NodeResponse


@dataclass(frozen=True)
class _Subject:
    runs: Sequence[StoredRun]

    @cached_property
    def questions(self) -> list[list[Result]]:
        """The results of each task, session and contrast; those that found most come first."""
        asked: dict[tuple[str, str], list[Result]] = {}
        results: list[Result] = [*combine_maps(self.runs), *combine_nodes(self.runs)]
        results += combine_edges(self.runs)
        for result in results:
            if not stored.is_cifti(result.file):
                asked.setdefault((_name_series(result.run), result.contrast), []).append(result)
        return sorted(
            asked.values(), key=lambda some: -len({type(r) for r in some if r.active.any()})
        )

    def pick(self, kind: type[Result]) -> Iterator[Result]:
        """Yield the leading question's result of a kind: that which found most, of most runs."""
        found = [r for r in next(iter(self.questions), []) if type(r) is kind]
        yield from sorted(found, key=lambda r: (not r.active.any(), -len(r.sources)))[:1]

    @cached_property
    def maps(self) -> list[cards.BrainMap]:
        """The leading maps of responses, or else the first run's activity without the design."""
        responses = [r for some in self.questions for r in some if isinstance(r, MapResponse)]
        several = len({_name_series(response.run) for response in responses}) > 1
        if responses:
            return [_map_response(r, named=several) for r in responses[: cards.MOST_VIEWERS]]
        runs = [
            run
            for run in self.runs
            for f in stored.find_files(run, ACTIVE)
            if not stored.is_cifti(f)
        ]
        return [_map_activity(run) for run in runs[:1]]


def open_subject(runs: Sequence[StoredRun]) -> Section:
    """Show where the subject responds, which pairs change, and when."""
    parts: Parts[_Subject] = {
        "the question": _state_question,
        "the brain": lambda subject: (b for m in subject.maps[:1] for b in cards.show_brain(m)),
        "the regions": _show_regions,
        "the edges": _show_edges,
        "the viewers": lambda subject: (b for m in subject.maps for b in cards.show_viewer(m)),
    }
    return build_section("The first screen", _Subject(runs), parts)


def _name_series(run: StoredRun) -> str:
    return entity_words(run.entities, without={"sub", "space", "res", "den", *REPEATS})


def _state_question(subject: _Subject) -> Blocks:
    if not subject.questions:
        return
    first = max(subject.questions[0], key=lambda result: len(result.sources))
    column, n_runs = first.facts.get("ParametricColumn"), len(first.sources)
    words = f"the slope with {column}" if column else contrast_words(first.facts)
    combined = f", in {n_runs} runs combined by their precision" if n_runs > 1 else ""
    others = " The other contrasts and tasks follow below." * (len(subject.questions) > 1)
    yield Note(f"{_name_series(first.run)}, contrast {first.contrast}: {words}{combined}.{others}")


def _map_response(response: MapResponse, *, named: bool) -> cards.BrainMap:
    where = f" of {_name_series(response.run)}" if named else ""
    return cards.BrainMap(
        f"Response to contrast {response.contrast}{where}",
        _RESPONDS,
        response.z,
        response.active,
        "z",
        f"q ≤ {response.fdr:g}",
        backdrops.load_anatomy(response.run),
        response.run.entities.get("space"),
        describe_clusters(response.clusters),
    )


def _map_activity(run: StoredRun) -> cards.BrainMap:
    maps = Maps(run)
    return cards.BrainMap(
        f"Slow activity in {entity_words(run.entities, without={'sub', 'space', 'res'})}",
        ("is active", "are active"),
        maps.values("snr"),
        maps.active,
        "r",
        f"the {maps.mask_file.sidecar['Threshold']} threshold is passed",
        backdrops.load_anatomy(run),
        run.entities.get("space"),
        describe_clusters(list_active_clusters(maps)),
    )


def _show_regions(subject: _Subject) -> Blocks:
    for found in subject.pick(NodeResponse):
        assert isinstance(found, NodeResponse)
        tests = found.effect, found.se, found.p, found.active
        about = f"Atlas {found.file.entities['atlas']}; q ≤ {found.fdr:g}."
        yield from cards.show_regions(found.nodes, tests, _RESPONDS, label_axis(found.facts), about)


def _show_edges(subject: _Subject) -> Blocks:
    change = next(subject.pick(EdgeChange), None)
    if not isinstance(change, EdgeChange):
        yield from _show_without_design(subject.runs)
        return
    network = CouplingNetwork(change.run, change.file.entities["atlas"], "coupling")
    p, passed = change.spread(change.p), change.spread(change.q) < ALPHA
    about = f"ON minus OFF, {network.scope}; dots have q < {ALPHA}."
    verbs = ("changes its coupling", "change their coupling")
    yield from cards.show_changes(network, change.spread(change.effect), p, passed, verbs, about)
    about = f"Over the onsets of {'the first' if len(change.sources) > 1 else 'the'} run."
    for file in network.find("relmat", contrast=change.contrast, desc="locked"):
        yield from cards.show_course(network, file, p, passed, about)


def _show_without_design(runs: Sequence[StoredRun]) -> Blocks:
    networks = (
        network
        for run in runs
        for atlas in stored.entity_values(run, "atlas")
        for network in stored.list_networks(run, atlas, "trajectory", "model")
    )
    if network := next(networks, None):
        yield from cards.show_mean(network)
        if network.declared.role == "trajectory":
            yield from show_most_varying(
                DynamicNetwork(network.run, network.atlas, network.measure, np.inf)
            )
