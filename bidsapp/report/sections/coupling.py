"""What subject and group pages both say of neuronal coupling."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from bidsapp.core.arrays import Floats
from bidsapp.core.contrast import BASELINE_END
from bidsapp.derivatives.schema import coupling as schema
from bidsapp.derivatives.store import StoredFile, StoredRun
from bidsapp.report.content import Blocks, Detail, Figure, Finding, Limit
from bidsapp.report.figures.courses import Course, locked_courses
from bidsapp.report.stored import Edge, Network, ranked
from bidsapp.report.wording import ALPHA, passing

_RULE = f"p_fwe < {ALPHA}"


class CouplingNetwork(Network):
    """Coupling has no static matrix, so its tables say which regions there are."""

    @property
    def sidecar(self) -> dict[str, Any]:
        """The first contrast's sidecar."""
        return self.file("edgestats").sidecar

    @cached_property
    def _static(self) -> tuple[tuple[str, ...], Floats]:
        nodes = tuple(self.sidecar["Nodes"])
        return nodes, np.full((len(nodes), len(nodes)), np.nan)


def list_coupling(run: StoredRun, atlas: str) -> list[CouplingNetwork]:
    """Return the atlas's coupling, if any contrast has it."""
    network = CouplingNetwork(run, atlas, schema.MEASURE.name)
    return [network] if network.find("edgestats") else []


def state_limits(_: Network) -> Blocks:
    """Say what a change of coupling does and does not mean."""
    yield Limit(
        "A change of coupling need not be direct.",
        "It also shows on pairs that are linked through the one that changed, or that share an "
        "input, and a little where only noise changes. The partial test at lag 0 tells direct "
        "changes from indirect ones, with less power.",
    )


def show_course(network: Network, contrast: str, changing: Sequence[Edge], most: int) -> Blocks:
    """Say when coupling departs from its level before the onsets, and draw some pairs.

    Those that differ between ON and OFF, `changing`, are drawn first.
    """
    for file in network.find("relmat", contrast=contrast, desc="locked"):
        with file.trajectory() as stored:
            time, p_fwe = stored["time"][:], stored["p_fwe"][:]
        least = np.where(network.between, np.fmin.reduce(p_fwe, axis=0), np.nan)
        edges = ranked(np.where(least < ALPHA, least, np.nan))
        if n_tested := int(np.isfinite(least).sum()):
            details = [
                Detail(network.edge_name(edge), _spell_times(time, p_fwe[:, *edge]))
                for edge in edges
            ]
            verb = "depart from their" if len(edges) > 1 else "departs from its"
            yield Finding(
                schema.LOCKED.title,
                f"contrast {contrast}, {network.scope}",
                f"{passing(len(edges), n_tested, 'pair')} {verb} level before the onset.",
                len(edges),
                details,
                basis=f"{_RULE} over all times and pairs",
                comparable=network.comparable,
            )
        if shown := list(dict.fromkeys([*changing, *edges]))[:most]:
            yield from _draw_courses(network, file, shown)


def _spell_times(time: Floats, p_fwe: Floats) -> str:
    first, last = time[p_fwe < ALPHA][[0, -1]]
    when = f"at {first:g} s" if first == last else f"between {first:g} and {last:g} s"
    return f"{when}, p_fwe = {np.nanmin(p_fwe):.2g}"


def read_courses(
    network: Network, file: StoredFile, edges: Sequence[Edge]
) -> tuple[Floats, list[Course]]:
    """Return the times of a locked file, and those of some pairs that have a baseline."""
    with file.trajectory() as stored:
        time, pooled = stored["time"][:], "se" in stored
        names = ("mean", "se" if pooled else "sd", "p_fwe")
        values = [[stored[name][:, *edge] for name in names] for edge in edges]
    return time, [
        Course(network.edge_name(edge), mean, error, p_fwe < ALPHA, float(mean[before].mean()))
        for edge, (mean, error, p_fwe) in zip(edges, values, strict=True)
        if (before := (time <= BASELINE_END) & np.isfinite(mean)).any()
    ]


def _draw_courses(network: Network, file: StoredFile, edges: Sequence[Edge]) -> Blocks:
    time, courses = read_courses(network, file, edges)
    if not courses:
        return
    contrast, pooled = file.entities["contrast"], "sub" not in file.entities
    over = "subjects; the band is that of the change" if pooled else "the run's onsets"
    yield Figure(
        network.figure_name("locked", contrast),
        f"{schema.LOCKED.title}, contrast {contrast}",
        f"The mean over {over}. The haemodynamic delay is taken out, and curves are smoothed over "
        "a few seconds. The pairs were chosen for their change, so they tend to overstate it.",
        locked_courses(time, file.sidecar["OnDuration"], courses, network.declared.axis, _RULE),
    )
