"""The pictures of the first screen, each sized to share it with the others."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bidsapp.core.arrays import Bools, Floats
from bidsapp.core.spaces import is_mni
from bidsapp.derivatives.store import StoredFile
from bidsapp.report.content import Blocks, Detail, Figure, Finding, Viewer
from bidsapp.report.figures import brain, glass, networks
from bidsapp.report.figures.courses import locked_courses
from bidsapp.report.sections.coupling import read_courses
from bidsapp.report.sections.responses import draw_regions
from bidsapp.report.stored import Edge, Network, ranked
from bidsapp.report.wording import ALPHA, passing, short_labels, shortened

MOST_VIEWERS = 3
_MOST_NODES = 15
_MOST_REGIONS = 15
_MOST_COURSES = 2
_LONGEST_NAME = 19
_PANEL = 170


@dataclass(frozen=True)
class BrainMap:
    """A statistic in a volume.

    Attributes
    ----------
    subject
        What it is a map of, as in "Response, contrast faces".
    verbs
        What one voxel that `passed` does, and what several do.
    """

    subject: str
    verbs: tuple[str, str]
    values: Floats
    passed: Bools
    unit: str
    rule: str
    anatomy: brain.Anatomy
    space: str | None
    clusters: Sequence[Detail]


def show_brain(shown: BrainMap) -> Blocks:
    """Draw what passes through the brain, beside its clusters."""
    count = int(shown.passed.sum())
    answer = f"{passing(count, int(shown.anatomy.mask.sum()), 'voxel')} {shown.verbs[count > 1]}"
    if count:
        values = np.where(shown.passed, shown.values, 0)
        if is_mni(shown.space) and shown.anatomy.flat_axis is None:
            picture = glass.glass_brain(values, shown.anatomy.affine, shown.unit)
        else:
            picture = brain.projections(shown.anatomy, values, shown.unit)
        yield Figure("desc-glass", answer, f"{shown.subject}; {shown.rule}.", picture)
    if shown.clusters:
        yield Finding("Strongest clusters", "", "", count, shown.clusters)
    elif not count:
        yield Finding(shown.subject, shown.rule, f"{answer}.", 0)


def show_viewer(shown: BrainMap) -> Blocks:
    """Offer a map to browse, unless it is a single slice."""
    if shown.anatomy.flat_axis is not None or not np.nan_to_num(shown.values).any():
        return
    found = shown.passed.any()
    values = np.where(shown.passed, shown.values, 0) if found else np.nan_to_num(shown.values)
    where = f"where {shown.rule}" if found else "without a threshold, as nothing passes correction"
    yield Viewer(
        f"Browse the slices: {shown.subject[0].lower()}{shown.subject[1:]}",
        f"Click or drag to move. Colours give {shown.unit}, {where}.",
        glass.render_viewer(shown.anatomy, values),
    )


def show_regions(
    nodes: Sequence[str],
    tests: tuple[Floats, Floats, Floats, Bools],
    verbs: tuple[str, str],
    unit: str,
    about: str,
) -> Blocks:
    """Draw the regions' tests, given as effect, SE, p and whether each passes."""
    count, tested = int(tests[3].sum()), int(np.isfinite(tests[2]).sum())
    if tested:
        names = _shorten(short_labels(nodes))
        picture, cut = draw_regions(names, *tests, unit, width=_PANEL, most=_MOST_REGIONS)
        answer = f"{passing(count, tested, 'region')} {verbs[count > 1]}"
        yield Figure("desc-regions", answer, f"{about} {cut}".strip(), picture)


def show_changes(
    network: Network, effect: Floats, p: Floats, passed: Bools, verbs: tuple[str, str], about: str
) -> Blocks:
    """Draw a matrix of tested edges; a large one keeps the regions of its clearest edges."""
    if tested := ranked(np.where(network.between, p, np.nan)):
        count = int((passed & network.between).sum())
        noun = "edge" if network.directed else "pair"
        answer = f"{passing(count, len(tested), noun)} {verbs[count > 1]}"
        yield _draw_matrix(network, effect, tested, passed, answer, about)


def show_mean(network: Network) -> Blocks:
    """Draw a network's mean, where nothing was tested."""
    if edges := network.strongest(network.matrix, network.matrix.size):
        about = f"{network.declared.title}, {network.scope}; not tested."
        yield _draw_matrix(network, network.matrix, edges, None, "Mean connectivity", about)


def _draw_matrix(
    network: Network,
    values: Floats,
    order: Sequence[Edge],
    passed: Bools | None,
    title: str,
    about: str,
) -> Figure:
    total = len(network.nodes)
    leading = dict.fromkeys(node for edge in order[: 4 * _MOST_NODES] for node in edge)
    nodes = list(range(total)) if total <= _MOST_NODES else sorted(list(leading)[:_MOST_NODES])
    cells, labels = np.ix_(nodes, nodes), _shorten(network.labels)
    picture = networks.heat_map(
        np.where(np.eye(total, dtype=bool), np.nan, values)[cells],
        [labels[node] for node in nodes],
        network.declared.axis,
        directed=network.directed,
        marked=None if passed is None else passed[cells],
        side=_PANEL,
    )
    cut = f" The {len(nodes)} leading regions of {total}." if len(nodes) < total else ""
    return Figure("desc-edges", title, about + cut, picture)


def show_course(network: Network, file: StoredFile, p: Floats, passed: Bools, about: str) -> Blocks:
    """Draw the clearest pairs around the onsets."""
    found = (passed & network.between).any()
    edges = ranked(np.where(network.between & (passed if found else True), p, np.nan))
    time, courses = read_courses(network, file, edges[:_MOST_COURSES])
    if courses:
        rule, unit = f"p_fwe < {ALPHA}", network.declared.axis
        picture = locked_courses(time, file.sidecar["OnDuration"], courses, unit, rule, narrow=True)
        title = (
            "When the clearest pairs change" if found else "The nearest to a change; may be noise"
        )
        yield Figure("desc-course", title, about, picture)


def _shorten(labels: Sequence[str]) -> list[str]:
    """Cut names further, if that keeps them apart."""
    short = [shortened(label, _LONGEST_NAME) for label in labels]
    return short if len(set(short)) == len(short) else list(labels)
