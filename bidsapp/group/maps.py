"""Group results on voxels: mean maps, counts of active subjects, and tests."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from bidsapp.core.arrays import Bools
from bidsapp.derivatives.writer import Writer
from bidsapp.group.pooling import Pool
from bidsapp.group.questions import Answer, Questions
from bidsapp.group.storage import RunningMean, Stack
from bidsapp.group.voxels import MapReader

# Inactive tissue differs a little in noise colour, in the same way in everyone. Enough subjects
# would make that differ from 0, so the mean z must exceed this many SDs of a run's null.
Z_NULL = 1.0

_ACTIVE, _Z = "desc-active_mask", "stat-z_statmap"
_REQUIRED = (_ACTIVE, "stat-snr_statmap", "stat-probability_statmap")
_OPTIONAL = (_Z, "stat-mean_boldmap")
_MEANS = {
    "stat-snr_statmap": ("the posterior mean of r", "ratio"),
    "stat-probability_statmap": ("P(r > r0)", "probability"),
    _Z: ("the activity score", "SDs of a run's null"),
    "stat-mean_boldmap": ("the temporal mean", "arbitrary"),
}
_Z_TEST = "the z maps, which measure slow signal against the run's typical voxel, not the task"
_SMALLEST_P = 1e-300
_FEW_SUBJECTS = 5


@dataclass(frozen=True)
class _Maps:
    """Stages (slots,) values as images of the voxels that are `inside`."""

    reader: MapReader
    inside: Bools
    extension: str
    out: Writer

    def write(
        self, name: str, values: np.ndarray, text: str, units: str, more: Mapping[str, Any]
    ) -> None:
        dtype = np.uint8 if values.dtype == bool else np.float32
        metadata = {"Description": text, "Units": units, **more}
        self.out.image(
            name + self.extension, self.reader.image(values, self.inside, dtype), metadata
        )

    def write_test(self, start: str, answer: Answer, what: str, units: str) -> None:
        found, term = answer.inference, answer.term
        if not answer.tested:
            return
        maps: dict[str, tuple[np.ndarray, str, str]] = {}
        maps["F" if term.kind == "omnibus" else "t"] = found.statistic, "The statistic", "none"
        if term.label and term.kind != "omnibus":
            maps["effect"] = found.effect, "The estimate", units
        if term.label:
            maps["n"] = found.n, "The number of subjects", "subjects"
        corrected = {"logp": (found.p, "uncorrected p"), "logq": (found.q, "FDR-adjusted p")}
        if found.n_shuffles:
            corrected["logpfwe"] = found.p_fwe, "family-wise p"
        for label, (p, name) in corrected.items():
            maps[label] = np.abs(np.log10(np.maximum(p, _SMALLEST_P))), f"The {name}", "-log10"
        for label, (values, text, unit) in maps.items():
            name = f"{start}stat-{label}_{answer.desc}statmap"
            self.write(name, values, f"{text} of the test of {what}.", unit, answer.metadata)


def write_activity(pool: Pool, questions: Questions, out: Writer) -> None:
    """Stage the mean activity maps, the counts, the test of the z maps, and the masks."""
    layers = [*_REQUIRED, *_OPTIONAL]
    reader, means = MapReader(pool, _REQUIRED, _OPTIONAL), RunningMean(len(layers))
    with Stack(out.folder, np.float32) as stack:
        for values in pool.subject_means(reader.read):
            share = values[layers.index(_ACTIVE)]
            share[:] = np.where(np.isnan(share), np.nan, share >= 0.5)
            means.add(values)
            stack.append(values[layers.index(_Z)])
        out.warn(*reader.warnings())
        mean, present = (dict(zip(layers, x, strict=True)) for x in (means.mean(), means.weight))
        maps = _Maps(reader, 2 * present[_ACTIVE] >= len(pool.subjects), pool.extension, out)
        for name, (what, units) in _MEANS.items():
            if present[name].any():
                maps.write(name, mean[name], f"The mean over subjects of {what}.", units, {})
        _write_counts(maps, present[_ACTIVE], mean[_ACTIVE])

        active, rule = mean[_ACTIVE] >= 0.5, {"Rule": _majority_rule(len(pool.subjects))}
        for answer in questions.ask(stack, pool, out, family=maps.inside, above=Z_NULL):
            maps.write_test("", answer, _Z_TEST, _MEANS[_Z][1])
            if answer.term.kind == "mean":
                if answer.tested:
                    fdr = questions.settings.fdr
                    active = answer.inference.q < fdr
                    rule["Rule"] = f"The mean z exceeds {Z_NULL:g}, at an FDR of {fdr:g}."
                rule |= answer.metadata
                out.warn(*_cautions(answer, len(pool.subjects)))
    sizes = {"AnalysedVoxels": maps.inside.sum()}
    found = {"Type": "ROI", **rule, "ActiveVoxels": (active & maps.inside).sum(), **sizes}
    maps.write(_ACTIVE, active, "The voxels that are active in the group.", "binary", found)
    text = "The voxels that at least half of the subjects have."
    maps.write("desc-analysis_mask", maps.inside, text, "binary", {"Type": "Brain", **sizes})


def write_amplitude(pool: Pool, questions: Questions, out: Writer) -> None:
    """Stage the mean of a contrast's amplitude maps, and their test."""
    name, contrast = pool.ending.removesuffix(pool.extension), pool.entities["contrast"]
    reader, means = MapReader(pool, [name]), RunningMean(1)
    with Stack(out.folder, np.float32) as stack:
        for values in pool.subject_means(reader.read):
            means.add(values)
            stack.append(values[0])
        out.warn(*reader.warnings())
        maps = _Maps(reader, 2 * means.weight[0] >= len(pool.subjects), pool.extension, out)
        what, units = "the amplitude, ON minus OFF", "SDs of the cleaned series"
        maps.write(name, means.mean()[0], f"The mean over subjects of {what}.", units, {})
        for answer in questions.ask(stack, pool, out, family=maps.inside):
            maps.write_test(f"contrast-{contrast}_", answer, what, units)


def _write_counts(maps: _Maps, n: np.ndarray, fraction: np.ndarray) -> None:
    active = "subjects in whom the voxel is active, in at least half of their data."
    maps.write("stat-n_statmap", n, "The number of subjects who have the voxel.", "subjects", {})
    maps.write("stat-count_statmap", np.rint(n * fraction), f"The {active}", "subjects", {})
    maps.write("stat-fraction_statmap", fraction, f"The share of {active}", "fraction", {})


def _majority_rule(n_subjects: int) -> str:
    whole = "the subject's data" if n_subjects == 1 else "the subjects"
    return f"Active in at least half of {whole}. This is a summary, not a test."


def _cautions(answer: Answer, n_subjects: int) -> list[str]:
    if n_subjects > 1 and not answer.tested:
        return ["The runs have no z maps that could be tested, so activity is only summarised."]
    if 1 < n_subjects < _FEW_SUBJECTS:
        warning = (
            f"With {n_subjects} subjects the voxel tests can find very little. The map stat-count "
            "shows where each subject's own activity overlaps."
        )
        return [warning]
    return []
