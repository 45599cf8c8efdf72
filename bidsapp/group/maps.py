"""Group results on voxels: mean maps, counts of active subjects, and tests."""

import itertools
import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from bidsapp.core.arrays import Bools, Floats
from bidsapp.derivatives.schema import Named, Result, activity, list_results, run
from bidsapp.derivatives.schema import group as declared
from bidsapp.derivatives.writer import Writer
from bidsapp.group.clusters import write_voxel_clusters
from bidsapp.group.pooling import Pool
from bidsapp.group.questions import Answer, Questions
from bidsapp.group.storage import RunningMean, Stack
from bidsapp.group.voxels import MapReader
from bidsapp.stats.clusters import join_voxels

_Z_TEST = "the z maps, which measure slow signal against the run's typical voxel, not the task"
_SMALLEST_P = 1e-300
_FEW_SUBJECTS = 5


@dataclass(frozen=True)
class _Maps:
    """Stages (slots,) values as images of the voxels that are `inside`."""

    pool: Pool
    reader: MapReader
    inside: Bools
    out: Writer

    def write(self, name: Named[Any], values: np.ndarray, more: Mapping[str, Any]) -> None:
        image = self.reader.image(values, self.inside, np.uint8 if values.dtype == bool else "f4")
        self.out.image(name.ending + self.pool.extension, image, {**name.result.describe(), **more})

    def write_mean(self, source: Result[Any], values: Floats, more: Mapping[str, Any]) -> None:
        mean = declared.derive_mean(source)
        about = {"Description": self.pool.describe(mean.description), **more}
        self.write(mean.at(**self.pool.entities), values, about)

    def test(
        self, stack: Stack, questions: Questions, what: str, units: str, above: float | None = None
    ) -> Answer:
        """Stage every term's maps and clusters, and return the test of the mean."""
        pool, place = self.pool, self.reader.locate()
        what += f" ({pool.pair})" if pool.pair else ""
        joined = join_voxels(place[0], questions.settings.cluster_p) if place else None
        answers = questions.ask(
            stack, pool, self.out, family=self.inside, above=above, neighbours=joined
        )
        for answer in itertools.chain([first := next(answers)], answers):
            if answer.tested:
                self._write_test(answer, what, units)
            if place:
                write_voxel_clusters(pool, answer, *place, what, self.out)
        return first

    def _write_test(self, answer: Answer, what: str, units: str) -> None:
        found, term = answer.inference, answer.term
        maps: dict[str, np.ndarray] = {"F" if term.kind == "omnibus" else "t": found.statistic}
        if term.label and term.kind != "omnibus":
            maps["effect"] = found.effect
        if term.label:
            maps["n"] = found.n
        ps = {"logp": found.p, "logq": found.q}
        if found.n_shuffles:
            ps["logpfwe"] = found.p_fwe
        if found.clusters:
            maps["cluster"], ps["logpcluster"] = found.clusters.labels, found.clusters.p_of_outcomes
        maps |= {stat: np.abs(np.log10(np.maximum(p, _SMALLEST_P))) for stat, p in ps.items()}
        for stat, values in maps.items():
            result = declared.TEST_MAPS[stat]
            about = {
                "Description": f"{result.title} of the test of {what}.",
                "Units": units if stat == "effect" else result.units,
            }
            name = result.at(**self.pool.labels, desc=term.label)
            self.write(name, values, about | answer.metadata)


def write_map(pool: Pool, questions: Questions, out: Writer) -> None:
    """Stage the mean of a map, and its tests."""
    layers = [pool.result.pattern]
    if stat := pool.pooling.precision:
        layers.append(re.sub(r"stat-[^_]+", f"stat-{stat}", layers[0]))
    reader, means = MapReader(pool, layers), RunningMean(1)
    with Stack(out.folder, np.float32) as stack:
        for values in pool.subject_means(reader.read):
            means.add(values)
            stack.append(values[0])
        out.warn(*reader.warnings())
        maps = _Maps(pool, reader, 2 * means.weight[0] >= len(pool.subjects), out)
        maps.write_mean(pool.result, means.mean()[0], {"Units": pool.units})
        maps.test(stack, questions, pool.pooling.what, pool.units)


def write_activity(pool: Pool, questions: Questions, out: Writer) -> None:
    """Stage the mean activity maps, the counts, the test of the z maps, and the masks.

    Under `--paired` the maps are differences, and nothing says who or what is active.
    """
    rules = {
        result: result.pooling
        for result in list_results()
        if result.pooling and result.pooling.method in {"activity", "layer"}
    }
    required = [activity.ACTIVE, *(result for result in rules if rules[result].required)]
    optional = [result for result in reversed(rules) if not rules[result].required]
    layers = [*required, *optional]
    scores = next(result for result in rules if rules[result].above is not None)
    bound = rules[scores].above
    pool.require(scores.pattern + pool.extension)  # so that every map is of the tested subjects
    reader = MapReader(pool, [x.pattern for x in required], [x.pattern for x in optional])
    means, background = RunningMean(len(layers)), layers.index(run.MEAN_IMAGE)
    with Stack(out.folder, np.float32) as stack:
        for sides in pool.subject_sides(reader.read):
            values = sides[0] - sides[1] if pool.pair else sides[0]
            values[background] = np.mean([side[background] for side in sides], axis=0)
            values[0] = np.where(np.isnan(values[0]), np.nan, values[0] >= 0.5)
            means.add(values)
            stack.append(values[layers.index(scores)])
        out.warn(*reader.warnings())
        mean, present = means.mean(), means.weight
        maps = _Maps(pool, reader, 2 * present[0] >= len(pool.subjects), out)
        answer = maps.test(stack, questions, _Z_TEST, rules[scores].units or scores.units, bound)
    for result, layer, weight in zip(layers[1:], mean[1:], present[1:], strict=True):
        if weight.any():
            plain = declared.derive_mean(result).describe() if result is run.MEAN_IMAGE else {}
            maps.write_mean(result, layer, plain)
    maps.write(declared.PRESENT.at(), present[0], {})
    sizes = {"AnalysedVoxels": maps.inside.sum()}
    maps.write(declared.ANALYSED.at(), maps.inside, {"Type": "Brain", **sizes})
    if pool.pair:
        return
    maps.write(declared.COUNT.at(), np.rint(present[0] * mean[0]), {})
    maps.write(declared.FRACTION.at(), mean[0], {})
    active, rule = mean[0] >= 0.5, _majority_rule(len(pool.subjects))
    if answer.tested:
        fdr = questions.settings.fdr
        active, rule = (
            answer.inference.q < fdr,
            f"The mean z exceeds {bound:g}, at an FDR of {fdr:g}.",
        )
    out.warn(*_cautions(answer, len(pool.subjects)))
    found = {"Type": "ROI", "Rule": rule, "ActiveVoxels": (active & maps.inside).sum(), **sizes}
    maps.write(declared.ACTIVE.at(), active, found | answer.metadata)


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
