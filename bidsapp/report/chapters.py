"""Choosing the sections of a run, or of a task of the group, from the files that it has."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

from bidsapp.core.errors import DataError
from bidsapp.derivatives.schema.activity import ACTIVE
from bidsapp.derivatives.schema.preprocess import TRANSFORMS
from bidsapp.derivatives.schema.run import NODES, VOLUMES
from bidsapp.derivatives.store import StoredRun
from bidsapp.report import stored
from bidsapp.report.content import Cell, Chapter, Section, set_aside
from bidsapp.report.group.activity import map_sections
from bidsapp.report.group.clusters import cluster_sections
from bidsapp.report.group.coupling import coupling_sections
from bidsapp.report.group.direction import direction_sections
from bidsapp.report.group.networks import baselines_section, network_sections
from bidsapp.report.group.paired import paired_sections
from bidsapp.report.group.posterior import posterior_sections
from bidsapp.report.group.quality import quality_section
from bidsapp.report.group.response import response_sections
from bidsapp.report.group.variability import variability_sections
from bidsapp.report.responses import REPEATS, group_repeats
from bidsapp.report.sections.coupling import list_coupling
from bidsapp.report.subject.activity import activity_section
from bidsapp.report.subject.balloon import balloon_section
from bidsapp.report.subject.baselines import run_baselines_section
from bidsapp.report.subject.connectivity import DynamicNetwork, connectivity_section
from bidsapp.report.subject.coupling import combined_section, coupling_section
from bidsapp.report.subject.direction import direction_section
from bidsapp.report.subject.preprocess import preprocess_section
from bidsapp.report.subject.response import has_response, response_section
from bidsapp.report.subject.volumes import regions_section, volumes_section
from bidsapp.report.wording import counted, entity_words, listed, short_run_names, without_numbers

TRAJECTORY_BYTES = 4_000_000
"""What the trajectories of one page may take, shared equally among its networks."""

_REPEATS = ("ses", *REPEATS)
_FACTS = {
    "Subjects": "NumberOfSubjects",
    "Runs": "NumberOfRuns",
    "TR (s)": "RepetitionTime",
    "Volumes": "NumberOfVolumes",
    "Kept": "NumberOfVolumesKept",
    "Mean motion (mm)": "MeanFramewiseDisplacement",
}


def run_chapters(runs: Sequence[StoredRun]) -> list[Chapter]:
    """Return a chapter for each of a subject's runs, after one for those that are combined."""
    networks = sum(len(run.find("relmat", desc="dynamic")) for run in runs)
    budget = TRAJECTORY_BYTES / max(networks, 1)
    unsaid, chapters = _shared_entities(runs), []
    for repeats in group_repeats(runs):
        combined = len(tested := list(filter(has_response, repeats))) > 1
        if combined:
            chapters.append(_combine(tested, unsaid))
        for run in repeats:
            responses = [response_section([run], brief=combined)] if has_response(run) else []
            chapters.append(_chapter(run, [*responses, *_run_sections(run, budget)], unsaid))
    return chapters


def order_runs(runs: Sequence[StoredRun]) -> list[StoredRun]:
    """Sort runs as people count."""
    return sorted(runs, key=lambda run: [(k, v.zfill(9)) for k, v in run.entities.items()])


def _combine(runs: Sequence[StoredRun], unsaid: set[str]) -> Chapter:
    shared = {key: value for key, value in runs[0].entities.items() if key not in REPEATS}
    sections = [response_section(runs), combined_section(runs)]
    chapter = _chapter(StoredRun(shared, ()), [each for each in sections if each.blocks], unsaid)
    title = f"{chapter.title}, {len(runs)} runs combined"
    return replace(
        chapter, name=f"{chapter.name}_run-all", title=title, series=title, combines=True
    )


def group_chapters(tasks: Sequence[StoredRun]) -> list[Chapter]:
    """Return a chapter for each task of the group."""
    unsaid = _shared_entities(tasks)
    return [_chapter(task, _group_sections(task), unsaid) for task in tasks]


def _shared_entities(runs: Sequence[StoredRun]) -> set[str]:
    """Return the entities that titles can leave out, as all runs have them alike."""
    keys = {key for run in runs for key in run.entities} - {"task", *_REPEATS}
    return {key for key in keys if len({run.entities.get(key) for run in runs}) == 1}


def _run_sections(run: StoredRun, budget: float) -> list[Section]:
    """Return what answers the run's question first, and then what is folded away."""
    sections = []
    if stored.find_files(run, ACTIVE):
        sections.append(_unless_bettered(activity_section(run), has_response(run)))
    for atlas in stored.entity_values(run, "atlas"):
        sections += map(coupling_section, list_coupling(run, atlas))
        for network in stored.list_networks(run, atlas, "trajectory"):
            section = connectivity_section(DynamicNetwork(run, atlas, network.measure, budget))
            sections.append(_unless_bettered(section, _has_lag_0(network)))
        sections += map(direction_section, stored.list_networks(run, atlas, "direction"))
        sections += map(balloon_section, stored.list_networks(run, atlas, "model"))
        if baselines := stored.list_networks(run, atlas, "baseline"):
            sections.append(run_baselines_section(baselines))
        if stored.find_files(run, NODES, atlas=atlas):
            sections.append(regions_section(run, atlas))
    if stored.find_files(run, VOLUMES):
        sections.append(volumes_section(run))
    if stored.find_files(run, TRANSFORMS):
        sections.append(preprocess_section(run))
    return sorted(sections, key=lambda section: section.folded)


def _unless_bettered(section: Section, bettered: bool) -> Section:
    return set_aside(section) if bettered else section


def _has_lag_0(network: stored.Network) -> bool:
    """Tell whether a lagged network stands beside one of the same volume."""
    others = stored.list_networks(network.run, network.atlas, "trajectory")
    return bool(network.declared.lag) and any(not other.declared.lag for other in others)


def _group_sections(task: StoredRun) -> list[Section]:
    sections = [
        *(paired_sections(task) if task.pair else _unpaired_sections(task)),
        *posterior_sections(task),
        *cluster_sections(task),
        *([quality_section(task)] if task.find("quality") else []),
    ]
    return sorted(sections, key=lambda section: section.folded)


def _unpaired_sections(task: StoredRun) -> Iterator[Section]:
    yield from response_sections(task)
    if stored.find_files(task, ACTIVE):
        yield from (_unless_bettered(each, has_response(task)) for each in map_sections(task))
    for atlas in stored.entity_values(task, "atlas"):
        for coupling in list_coupling(task, atlas):
            yield from coupling_sections(coupling)
        for network in stored.list_networks(task, atlas, "trajectory", "model"):
            bettered, designed = _has_lag_0(network), bool(network.find("edgestats"))
            yield from (_unless_bettered(each, bettered) for each in network_sections(network))
            yield from (_unless_bettered(each, designed) for each in variability_sections(network))
        for network in stored.list_networks(task, atlas, "direction"):
            yield from direction_sections(network)
        if baselines := stored.list_networks(task, atlas, "baseline"):
            yield baselines_section(baselines)


def _chapter(run: StoredRun, sections: list[Section], unsaid: set[str]) -> Chapter:
    sidecars = []
    atlases: dict[str, set[str]] = defaultdict(set)
    for file in run.files:
        try:
            sidecars.append(file.sidecar)
            texts = file.sidecar.get("Warnings", ())
        except DataError as error:
            texts = [str(error)]
        for text in texts:
            atlases[text].add(file.entities.get("atlas", ""))
    n_atlases = len(stored.entity_values(run, "atlas"))
    warnings = [
        f"Atlas {listed(sorted(found))}: {text}" if all(found) and len(found) < n_atlases else text
        for text, found in atlases.items()
    ]
    warnings += _inherited(sidecars)
    if "sub" not in run.entities:
        warnings = [short_run_names(text, run.entities) for text in warnings]
    return Chapter(
        name=run.name,
        title=entity_words(run.entities, without=unsaid) or run.name,
        series=entity_words(
            run.entities, without={*unsaid, *_REPEATS} if "sub" in run.entities else unsaid
        ),
        sections=sections,
        failures=run.problems,
        warnings=list(dict.fromkeys(warnings)),
        facts=_facts(sidecars),
    )


def _inherited(sidecars: Sequence[dict[str, Any]]) -> Iterator[str]:
    """Yield the pooled runs' warnings, with one example for those that differ only in numbers."""
    counts: Counter[str] = Counter()
    for sidecar in sidecars:
        counts |= Counter(sidecar.get("SourceWarnings", {}))
    alike = defaultdict(list)
    for text, _ in counts.most_common():
        alike[without_numbers(text)].append(text)
    for first, *others in alike.values():
        where = "several runs, for example" if others else counted(counts[first], "run")
        yield f"In {where}: {first}"


def _facts(sidecars: Sequence[dict[str, Any]]) -> dict[str, Cell]:
    found = {
        label: [sidecar[key] for sidecar in sidecars if sidecar.get(key) is not None]
        for label, key in _FACTS.items()
    }
    return {label: max(values) for label, values in found.items() if values}
