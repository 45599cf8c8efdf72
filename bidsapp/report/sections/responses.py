"""What subject and group pages both say of task responses."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from bidsapp.core.arrays import Bools, Floats
from bidsapp.derivatives.schema import response as schema
from bidsapp.report.content import Picture
from bidsapp.report.figures import charts
from bidsapp.report.wording import short_labels


def label_axis(facts: Mapping[str, Any]) -> str:
    """Return the name of an axis of effects, with the units that a sidecar gives."""
    return f"Response ({facts['Units'].replace(schema.PERCENT, '% signal change')})"


def draw_regions(
    nodes: Sequence[str],
    effect: Floats,
    se: Floats,
    p: Floats,
    passed: Bools,
    unit: str,
    *,
    width: float = 280,
    most: int = 20,
) -> tuple[Picture, str]:
    """Draw the regions with the smallest p, in order of their effects; also say which they are."""
    tested = np.flatnonzero(np.isfinite(p))
    rows = tested[np.argsort(p[tested], kind="stable")][:most]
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
        shown, unit, bar="± 2 SE", filled="significant", hollow="not significant", width=width
    )
    cut = f"The {rows.size} clearest of {tested.size} regions. " if rows.size < tested.size else ""
    return picture, cut
