"""One kind of result as a difference within subjects."""

import itertools
from collections.abc import Iterator
from operator import attrgetter
from typing import Any

import numpy as np

from bidsapp.core.arrays import Floats
from bidsapp.core.names import split_entities
from bidsapp.derivatives.schema import Result
from bidsapp.group.cohorts import Cohort, Member
from bidsapp.group.pairing import name_unpaired
from bidsapp.group.pooling import NotComparableError, Pool, Reader
from bidsapp.group.storage import widened


class PairedPool(Pool):
    """The runs on both sides of the cohort's pair; a subject's value is A minus B.

    For a pair of contrasts, `ending` carries the pair's label. The `sides` hold only the subjects
    who have both, and share this pool's errors and provenance.
    """

    def __init__(self, cohort: Cohort, ending: str, result: Result[Any]) -> None:
        super().__init__(cohort, ending, result)
        assert cohort.pair
        self.pair = pair = cohort.pair
        self.sides = [
            Pool(cohort, ending.replace(f"contrast-{pair.label}_", f"contrast-{label}_"), result)
            if pair.kind == "contrast"
            else Pool(cohort, ending, result)
            for label in pair.sides
        ]
        for side, label in zip(self.sides, pair.sides, strict=True):
            side.errors, side.provenance = self.errors, self.provenance
            side.side = "" if pair.kind == "session" else label
            if pair.kind != "contrast":
                side.members = [
                    m for m in side.members if split_entities(m.name)[pair.key] == label
                ]
        present = [{member.subject for member in side.members} for side in self.sides]
        everyone = dict.fromkeys(member.subject for member in cohort.members)
        self._lacking = [[s for s in everyone if s not in has] for has in present]
        both = present[0] & present[1]
        for side in self.sides:
            side.members = [member for member in side.members if member.subject in both]
        chosen = {member.name for side in self.sides for member in side.members}
        self.members = [member for member in cohort.members if member.name in chosen]

    def subject_sides(self, read: Reader) -> Iterator[list[Floats]]:
        """Yield the means of A and of B, with equal slots, of each subject who has both."""
        grouped = (itertools.groupby(side.members, attrgetter("subject")) for side in self.sides)
        for (subject, first), (_, second) in zip(*grouped, strict=True):
            marks = [len(side.used) for side in self.sides]
            means = []
            for side, runs, lacking in zip(self.sides, (first, second), self._lacking, strict=True):
                mean = side.average(runs, read)
                if mean is None or np.isnan(mean).all():
                    lacking.append(subject)
                else:
                    means.append(mean)
            if len(means) == len(self.sides):
                self.subjects.append(subject)
                yield [widened(mean, max(each.shape[1] for each in means)) for mean in means]
            else:
                for side, mark in zip(self.sides, marks, strict=True):
                    del side.used[mark:]
        if not self.subjects and self.errors:
            raise self.errors.pop()
        if not self.subjects:
            raise NotComparableError(f"No subject has both sides of {self.pair} in {self.topic}.")

    def list_sources(self) -> list[tuple[Member, str]]:
        """Return the run and the ending of each file that went in."""
        return [source for side in self.sides for source in side.list_sources()]

    def warnings(self) -> list[str]:
        """Name the subjects who lack a side, and the other subjects' runs that did not go in."""
        assert self.pair
        return super().warnings() + name_unpaired(self.pair, self._lacking, self.topic)

    def metadata(self) -> dict[str, Any]:
        """Return the sidecar keys that say what was pooled."""
        lacking = {*self.cohort.unpaired, *itertools.chain(*self._lacking)}
        return super().metadata() | {"UnpairedSubjects": sorted(lacking)}

    def _list_expected(self) -> list[Member]:
        paired = set(self.subjects)
        return [member for member in self.cohort.members if member.subject in paired]
