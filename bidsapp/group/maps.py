"""Group results on voxels: mean maps, counts of active subjects, and tests."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from bidsapp.core.arrays import Bools
from bidsapp.derivatives.schema import Named, activity, list_results
from bidsapp.derivatives.schema import group as declared
from bidsapp.derivatives.writer import Writer
from bidsapp.group.pooling import Pool
from bidsapp.group.questions import Answer, Questions
from bidsapp.group.storage import RunningMean, Stack
from bidsapp.group.voxels import MapReader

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

    def write_test(self, answer: Answer, what: str, units: str) -> None:
        found, term = answer.inference, answer.term
        if not answer.tested:
            return
        maps: dict[str, np.ndarray] = {"F" if term.kind == "omnibus" else "t": found.statistic}
        if term.label and term.kind != "omnibus":
            maps["effect"] = found.effect
        if term.label:
            maps["n"] = found.n
        ps = {"logp": found.p, "logq": found.q} | (
            {"logpfwe": found.p_fwe} if found.n_shuffles else {}
        )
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
    layers = [pool.result.at(**pool.entities).ending]
    if stat := pool.pooling.precision:
        layers.append(layers[0].replace(f"stat-{pool.entities['stat']}_", f"stat-{stat}_"))
    reader, means = MapReader(pool, layers), RunningMean(1)
    with Stack(out.folder, np.float32) as stack:
        for values in pool.subject_means(reader.read):
            means.add(values)
            stack.append(values[0])
        out.warn(*reader.warnings())
        maps = _Maps(pool, reader, 2 * means.weight[0] >= len(pool.subjects), out)
        mean = declared.derive_mean(pool.result).at(**pool.entities)
        maps.write(mean, means.mean()[0], {"Units": pool.units})
        for answer in questions.ask(stack, pool, out, family=maps.inside):
            maps.write_test(answer, pool.pooling.what, pool.units)


def write_activity(pool: Pool, questions: Questions, out: Writer) -> None:
    """Stage the mean activity maps, the counts, the test of the z maps, and the masks."""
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
    reader = MapReader(pool, [x.pattern for x in required], [x.pattern for x in optional])
    means = RunningMean(len(layers))
    with Stack(out.folder, np.float32) as stack:
        for values in pool.subject_means(reader.read):
            values[0] = np.where(np.isnan(values[0]), np.nan, values[0] >= 0.5)
            means.add(values)
            stack.append(values[layers.index(scores)])
        out.warn(*reader.warnings())
        mean, present = means.mean(), means.weight
        maps = _Maps(pool, reader, 2 * present[0] >= len(pool.subjects), out)
        for result, layer, weight in zip(layers[1:], mean[1:], present[1:], strict=True):
            if weight.any():
                maps.write(declared.derive_mean(result).at(), layer, {})
        maps.write(declared.PRESENT.at(), present[0], {})
        maps.write(declared.COUNT.at(), np.rint(present[0] * mean[0]), {})
        maps.write(declared.FRACTION.at(), mean[0], {})

        active, rule = mean[0] >= 0.5, {"Rule": _majority_rule(len(pool.subjects))}
        for answer in questions.ask(stack, pool, out, family=maps.inside, above=bound):
            maps.write_test(answer, _Z_TEST, rules[scores].units or scores.units)
            if answer.term.kind == "mean":
                if answer.tested:
                    fdr = questions.settings.fdr
                    active = answer.inference.q < fdr
                    rule["Rule"] = f"The mean z exceeds {bound:g}, at an FDR of {fdr:g}."
                rule |= answer.metadata
                out.warn(*_cautions(answer, len(pool.subjects)))
    sizes = {"AnalysedVoxels": maps.inside.sum()}
    found = {"Type": "ROI", **rule, "ActiveVoxels": (active & maps.inside).sum(), **sizes}
    maps.write(declared.ACTIVE.at(), active, found)
    maps.write(declared.ANALYSED.at(), maps.inside, {"Type": "Brain", **sizes})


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
