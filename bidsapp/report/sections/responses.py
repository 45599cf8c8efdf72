"""What subject and group pages both say of task responses."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from bidsapp.core.arrays import Bools, Floats
from bidsapp.derivatives.schema import response as schema
from bidsapp.derivatives.store import StoredRun
from bidsapp.report.content import Picture
from bidsapp.report.figures import charts
from bidsapp.report.stored import find_files, is_cifti
from bidsapp.report.wording import contrast_words, listed, short_labels

_MOST_DRAWN = 20


def label_axis(facts: Mapping[str, Any]) -> str:
    """Return the name of an axis of effects, with the units that a sidecar gives."""
    return f"Response ({facts['Units'].replace(schema.PERCENT, '% signal change')})"


def draw_regions(
    nodes: Sequence[str], effect: Floats, se: Floats, p: Floats, passed: Bools, unit: str
) -> tuple[Picture, str]:
    """Draw the regions with the smallest p, in order of their effects; also say which they are."""
    tested = np.flatnonzero(np.isfinite(p))
    rows = tested[np.argsort(p[tested], kind="stable")][:_MOST_DRAWN]
    rows = rows[np.argsort(-effect[rows], kind="stable")]
    labels, reach = short_labels(nodes), 2 * se[rows]
    shown = charts.Intervals(
        [labels[row] for row in rows],
        "region",
        effect[rows],
        effect[rows] - reach,
        effect[rows] + reach,
        passed[rows],
    )
    picture = charts.intervals(
        shown, unit, bar="± 2 SE", filled="significant", hollow="not significant"
    )
    cut = f"The {rows.size} clearest of {tested.size} regions. " if rows.size < tested.size else ""
    return picture, cut


def describe_run(run: StoredRun) -> Iterator[str]:
    """Yield the sentences of the methods text."""
    maps, tables = find_files(run, schema.EFFECT), find_files(run, schema.NODES)
    tested = {f.entities["contrast"]: f.sidecar for f in tables + maps if not f.sidecar["Reason"]}
    if not tested:
        return
    facts = next(iter(tested.values()))
    nouns = ["grayordinate" if is_cifti(maps[0]) else "voxel"] if maps else []
    yield (
        f"Task responses were tested in each {listed(nouns + ['region'] * bool(tables))} with a "
        "dynamic linear model. It held each condition convolved with SPM's haemodynamic response, "
        "the drifts and confounds, an autoregressive level and white noise. Generalised least "
        "squares estimates were averaged over a grid of noise models, weighted by their restricted "
        "likelihood and by a prior learnt from all series of the run."
    )
    yield (
        "The response function was moved by one delay per run, of up to 8 s, only where that "
        "clearly improved the fit of the most responsive series."
    )
    for name, each in tested.items():
        if column := each["ParametricColumn"]:
            yield f"Contrast {name} was the response's slope with {column}, centred by condition."
        else:
            yield f"For the response, contrast {name} compared {contrast_words(each)}."
    if facts["Units"].startswith(schema.PERCENT):
        yield "Effects are in percent of each series' mean."
    yield (
        "A subject's runs were combined by their precision, and two-sided tests were controlled at "
        f"a false discovery rate of {facts['Settings']['FDR']:g}."
    )
