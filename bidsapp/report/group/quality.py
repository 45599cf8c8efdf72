"""The quality of the runs that went into the group, with those that stand out."""

import numpy as np

from bidsapp.derivatives.formats import MISSING
from bidsapp.derivatives.store import StoredRun
from bidsapp.report import stored
from bidsapp.report.content import Blocks, Cell, Figure, Link, Section, Table, build_section
from bidsapp.report.figures import charts
from bidsapp.report.wording import counted, short_run_names

_MEASURES = {
    "n_volumes": "Volumes",
    "kept_share": "Share of volumes kept",
    "mean_fd": "Mean displacement (mm)",
    "usable_share": "Share of regions usable",
    "similarity": "Similarity to the others (r)",
    "active_share": "Share of voxels active",
    "explained_variance": "Balloon: variance explained",
    "template_correlation": "Fit to the MNI template (r)",
}
_MOST_RUNS = 3000


def quality_section(run: StoredRun) -> Section:
    """List every run, those with a problem or an outlying value first."""
    return build_section(
        "Quality of the runs", run, {"the figure": _spread, "the table": _table}, folded=True
    )


def _spread(run: StoredRun) -> Blocks:
    table = stored.require(run, "quality").table()
    measures = {
        label: table.numbers(name) for name, label in _MEASURES.items() if name in table.columns
    }
    varying = {
        label: values
        for label, values in measures.items()
        if len(np.unique(values[np.isfinite(values)])) > 1
    }
    if varying:
        yield Figure(
            "desc-quality",
            "The runs side by side",
            "A dot per run. A run that stands out in any measure is marked in all.",
            charts.strips(varying, table.numbers("outlier") == 1),
        )


def _table(run: StoredRun) -> Blocks:
    file = stored.require(run, "quality")
    table = file.table()
    names = [short_run_names(name, run.entities) for name in table.text("run")]
    outlying = table.numbers("outlier") == 1
    reasons, problems = (
        ["" if text == MISSING else text for text in table.text(name)]
        for name in ("reason", "problem")
    )
    failed = np.array(list(map(bool, problems)), dtype=bool)
    pages = {name: file.path.parents[1] / f"{name}.html" for name in table.text("participant_id")}
    columns: dict[str, list[Cell]] = {
        "Run": [
            Link(name, pages[subject].name) if pages[subject].exists() else name
            for name, subject in zip(names, table.text("participant_id"), strict=True)
        ]
    }
    for name, label in _MEASURES.items():
        if name in table.columns and np.isfinite(values := table.numbers(name)).any():
            columns[label] = values.tolist()
    for label, texts in (("Why it stands out", reasons), ("Why results are missing", problems)):
        if any(texts):
            columns[label] = list(texts)
    flagged = outlying | failed
    rows = np.argsort(~flagged, kind="stable")[:_MOST_RUNS]
    yield Table(
        "Quality table",
        f"{counted(len(table), 'run')}: {outlying.sum():,} stand out and {failed.sum():,} lack "
        "results; these are bold and come first. No run is left out for standing out."
        + (f" The first {len(rows):,} are listed." if len(rows) < len(table) else ""),
        {label: [cells[row] for row in rows] for label, cells in columns.items()},
        file.path,
        marked=flagged[rows].tolist(),
    )
