"""The direction of one atlas's same-volume edges in one run."""

import numpy as np

from bidsapp.connectivity.direction import orient_edges
from bidsapp.core.contrast import Contrast
from bidsapp.derivatives.schema.direction import EDGES
from bidsapp.derivatives.writer import Writer
from bidsapp.participant.prepare import PreparedRun
from bidsapp.participant.regions import Regions
from bidsapp.signals.design import Design, build_design


def write_directions(run: PreparedRun, regions: Regions, out: Writer) -> None:
    """Stage each edge's score and verdict, with the responses to all events removed."""
    design = _choose_design(run)
    found = orient_edges(
        regions.cleaned[:, regions.usable],
        design,
        sample_mask=run.sample_mask,
        confounds=run.nuisance,
        region_names=regions.usable_nodes,
    )
    out.warn(*found.warnings)
    out.edges(
        EDGES.at(atlas=regions.label),
        {
            "score": found.score,
            "p": found.p,
            "q": found.q,
            "called": np.where(np.isnan(found.score), np.nan, found.called),
            "skewness": found.skewness,
            "partial": found.partial,
        },
        regions.nodes,
        {"EvokedResponsesRemoved": design is not None and not design.reason},
        usable=regions.usable,
    )


def _choose_design(run: PreparedRun) -> Design | None:
    """Return a design that can be formed, whatever --contrast is; each models every condition."""
    if not (run.events and run.events.conditions):
        return None
    first, *others = sorted(set(run.events.conditions))
    for contrast in (Contrast("task"), Contrast("first", (first,), tuple(others))):
        design = build_design(run.events, contrast, run.times, t_r=run.timing.t_r)
        if not design.reason:
            break
    return design
