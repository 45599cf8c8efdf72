"""A row per run, with the runs that stand out."""

import contextlib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from bidsapp.core.arrays import Floats, Ints
from bidsapp.core.errors import DataError
from bidsapp.core.text import abridge
from bidsapp.derivatives.schema import Pooling
from bidsapp.derivatives.schema.group import QUALITY
from bidsapp.derivatives.schema.model import EDGE_KEYS
from bidsapp.derivatives.writer import Writer
from bidsapp.group.cohorts import Cohort, Member
from bidsapp.group.pooling import NotComparableError, refuse_run_specific, source_uris
from bidsapp.group.readers import TableReader
from bidsapp.group.storage import RunningMean
from bidsapp.stats.robust import robust_sd

_OUTLYING_SDS = 3.5
_FEWEST_RUNS = 5
_FEWEST_PAIRS = 6


@dataclass(frozen=True)
class _Measure:
    """A column. `worse` is the sign of a deviation that matters, 0 for both.

    `least_sd` keeps trifles from standing out among near-equal runs; a value beyond `limit` is
    flagged whatever the other runs have.
    """

    words: str
    worse: int
    least_sd: float
    limit: float = np.nan


_MEASURES = {
    "kept_share": _Measure("share of kept volumes", -1, 0.04, 0.5),
    "mean_fd": _Measure("motion", 1, 0.03, 0.5),
    "usable_share": _Measure("share of usable regions", -1, 0.03, 0.5),
    "similarity": _Measure("similarity to other runs", -1, 0.1),
    "active_share": _Measure("share of active voxels", 0, 0.02),
    "explained_variance": _Measure("explained variance", -1, 0.05),
    "template_correlation": _Measure("fit to the MNI template", -1, 0.02),
}


def write_quality(cohort: Cohort, out: Writer) -> None:
    """Stage the quality table, and warn of outlying and failed runs."""
    members = cohort.members
    sources = _Sources.of(cohort)
    rows = [sources.measure(member) for member in members]
    columns: dict[str, Floats] = {
        name: np.array([row.get(name) for row in rows], dtype=np.float64)
        for name in ("n_volumes", *_MEASURES)
    }
    columns["similarity"], n_pairs = _similarities(cohort)
    reasons = [
        "; ".join(filter(None, ["poor registration" if row.get("poor_fit") else "", reason]))
        for row, reason in zip(rows, _reasons(columns, n_pairs), strict=True)
    ]
    names = [member.name for member in members]
    if outlying := [f"{name} ({why})" for name, why in zip(names, reasons, strict=True) if why]:
        out.warn(
            f"These runs stand out, and are included all the same: {abridge(outlying, most=5)}. "
            "Look at their reports."
        )
    if cohort.problems:
        out.warn(f"These runs have a problem: {abridge(list(cohort.problems), most=5)}.")
    firsts = [(member, min(member.endings)) for member in members if member.endings]
    out.table(
        cohort.quality_ending,
        {
            "run": names,
            "participant_id": [f"sub-{member.subject}" for member in members],
            **columns,
            "outlier": [bool(reason) for reason in reasons],
            "reason": [reason or None for reason in reasons],
            "problem": [_one_line(cohort.problems.get(name, [])) for name in names],
        },
        {
            **QUALITY.describe(),
            "Sources": source_uris(cohort, firsts),
            "NumberOfSubjects": len({member.subject for member in members}),
            "NumberOfRuns": len(members),
            "SourceChecksum": f"{cohort.checksum:08x}",
        },
    )


def _one_line(problems: list[str]) -> str | None:
    return " ".join(" ".join(dict.fromkeys(problems)).split()) or None


@dataclass(frozen=True)
class _Sources:
    """The endings whose files tell of a run's quality."""

    general: list[str]
    regions: list[str]
    masks: list[str]
    balloon: list[str]
    transforms: list[str]

    @classmethod
    def of(cls, cohort: Cohort) -> "_Sources":
        masks = cohort.find("mask", desc="active")
        return cls(
            [*cohort.find("volumes"), *cohort.find("relmat"), *masks],
            cohort.find("nodeindices"),
            masks,
            cohort.find("relmat", meas="balloon", desc="static"),
            cohort.find("transforms") if "space" in cohort.entities else [],
        )

    def measure(self, member: Member) -> dict[str, float | None]:
        """Return what can be read; a file that is needed elsewhere is reported there."""
        row: dict[str, float | None] = {}
        with contextlib.suppress(DataError, KeyError, TypeError, ZeroDivisionError):
            for ending in _present(member, self.transforms):
                sidecar = member.file(ending).sidecar
                row["template_correlation"] = sidecar["TemplateCorrelation"]
                row["poor_fit"] = sidecar["PoorRegistration"]
            for ending in _present(member, self.general)[:1]:
                sidecar = member.file(ending).sidecar
                row["n_volumes"] = sidecar["NumberOfVolumes"]
                row["kept_share"] = sidecar["NumberOfVolumesKept"] / sidecar["NumberOfVolumes"]
                row["mean_fd"] = sidecar.get("MeanFramewiseDisplacement")
            for ending in _present(member, self.masks)[:1]:
                sidecar = member.file(ending).sidecar
                row["active_share"] = sidecar["ActiveVoxels"] / sidecar["AnalysedVoxels"]
            for ending in _present(member, self.balloon)[:1]:
                row["explained_variance"] = member.file(ending).sidecar["ExplainedVariance"]
            tables = [member.file(ending).table() for ending in _present(member, self.regions)]
            if tables:
                row["usable_share"] = np.concatenate([t.numbers("usable") for t in tables]).mean()
        return row


def _present(member: Member, endings: list[str]) -> list[str]:
    return [ending for ending in endings if ending in member.endings]


def _similarities(cohort: Cohort) -> tuple[Floats, int]:
    """Correlate each run's partial correlations with the mean of the others', in two passes.

    Also return the number of pairs of regions.
    """
    similarity = np.full(len(cohort.members), np.nan)
    for ending in cohort.find("relmat", meas="partialcorr", desc="static"):
        reader, everyone = TableReader(Pooling("matrix", "", EDGE_KEYS)), RunningMean(1)
        for _, values in _matrices(cohort, ending, reader):
            everyone.add(values)
        once = np.array([source < target for source, target in reader.keys], dtype=bool)
        shared = once & (everyone.weight[0] > 1)
        for index, (own,) in _matrices(cohort, ending, reader):
            pairs = shared & np.isfinite(own)
            others = (everyone.total[0] - own)[pairs] / (everyone.weight[0, pairs] - 1)
            if pairs.sum() >= _FEWEST_PAIRS and np.ptp(others) > 0 and np.ptp(own[pairs]) > 0:
                similarity[index] = np.corrcoef(own[pairs], others)[0, 1]
        if np.isfinite(similarity).any():
            return similarity, int(shared.sum())
    return similarity, _FEWEST_PAIRS


def _matrices(cohort: Cohort, ending: str, reader: TableReader) -> Iterator[tuple[int, Floats]]:
    for index, member in enumerate(cohort.members):
        if ending in member.endings:
            with contextlib.suppress(DataError, NotComparableError):
                refuse_run_specific(file := member.file(ending))
                yield index, reader.read(member, file)


def _reasons(columns: Mapping[str, Floats], n_pairs: int) -> list[str]:
    reasons: list[list[str]] = [[] for _ in columns["n_volumes"]]
    for name, measure in _MEASURES.items():
        values = columns[name]
        if name == "similarity":  # a correlation over few pairs scatters widely by chance
            fisher = np.arctanh(np.clip(values, -0.999, 0.999))
            far = _far_out(fisher, max(measure.least_sd, (n_pairs - 3) ** -0.5))
        else:
            far = _far_out(values, measure.least_sd)
        far[far == -measure.worse] = 0
        far[measure.worse * (values - measure.limit) > 0] = measure.worse
        for index in np.flatnonzero(far):
            level = "high" if far[index] > 0 else "low"
            reasons[index].append(f"{level} {measure.words}, {values[index]:.2g}")
    return ["; ".join(found) for found in reasons]


def _far_out(values: Floats, least_sd: float) -> Ints:
    """Return 1 for values far above the median, -1 for those far below, and 0 for the rest."""
    known = values[np.isfinite(values)]
    if len(known) < _FEWEST_RUNS:
        return np.zeros(len(values), int)
    centre = np.median(known)
    reach = _OUTLYING_SDS * max(robust_sd(known), least_sd)
    return (values > centre + reach).astype(int) - (values < centre - reach)
