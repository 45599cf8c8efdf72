"""Group results on coupling around the ON onsets: its mean, and a test over times and pairs."""

import contextlib

import numpy as np

from bidsapp.core.arrays import Floats
from bidsapp.core.contrast import BASELINE_END
from bidsapp.core.errors import DataError
from bidsapp.derivatives.formats import damaged
from bidsapp.derivatives.schema.coupling import GROUP_LOCKED
from bidsapp.derivatives.store import StoredFile
from bidsapp.derivatives.writer import Writer
from bidsapp.group.cohorts import Member
from bidsapp.group.pooling import Pool
from bidsapp.group.questions import Questions
from bidsapp.group.readers import TableReader
from bidsapp.group.storage import RunningMean, Stack


def write_course(pool: Pool, questions: Questions, out: Writer) -> None:
    """Stage the mean course, and the one-sample test of its departure from the baseline."""
    reader = _CourseReader(pool)
    time, moments = reader.time, RunningMean(2 * reader.time.size)
    with Stack(out.folder, np.float32) as stack:
        for values in pool.subject_means(reader.read):
            change, level = values[:-1], values[:-1] + values[-1]
            stack.append(change.T.ravel())
            moments.add(np.vstack([level, level**2]))
        out.warn(*reader.compare_regions())
        family = np.tile(time > BASELINE_END, len(reader.keys))
        answer = next(questions.ask(stack, pool, out, family=family))
    (mean, square), n = np.split(moments.mean(), 2), moments.weight[: time.size]
    sd = np.sqrt(np.maximum(square - mean**2, 0) / np.where(n > 1, n - 1, np.nan))
    tests = {
        name: getattr(answer.inference, name).reshape(-1, time.size).T
        for name in ("effect", "se", "p_fwe")
    }
    about = {
        "Description": pool.describe(GROUP_LOCKED.description),
        "OnDuration": np.median(reader.durations),
    }
    out.trajectory(
        pool.ending,
        {name: reader.spread(each) for name, each in {"mean": mean, "sd": sd, **tests}.items()},
        time=time,
        nodes=reader.nodes,
        usable=np.ones(len(reader.nodes), dtype=bool),
        metadata={**GROUP_LOCKED.describe(), **about, **answer.metadata},
    )


class _CourseReader(TableReader):
    """A slot is a pair. Its layers are the change at each time of any run, then the baseline.

    Each run is compared with its own baseline, as runs may differ in level and in length.
    """

    def __init__(self, pool: Pool) -> None:
        super().__init__(pool.pooling)
        self.durations: list[float] = []
        self.time: Floats = np.zeros(0)
        for side in pool.sides:
            for member in side.members:
                with contextlib.suppress(DataError):  # `read` reports it
                    [time] = _read_arrays(member.file(side.ending), "time")
                    self.time = np.union1d(self.time, time)

    def read(self, member: Member, file: StoredFile) -> Floats:
        time, mean = _read_arrays(file, "time", "mean")
        nodes, duration = file.sidecar.get("Nodes", ()), file.sidecar.get("OnDuration")
        if mean.shape != (time.size, len(nodes), len(nodes)) or duration is None:
            raise damaged(file.path, "it does not fit its sidecar")
        order = np.argsort(nodes)  # so that a pair has one name, however a run lists its regions
        first, second = (order[places] for places in np.triu_indices(len(nodes), k=1))
        keys = [[nodes[place] for place in places] for places in (first, second)]
        slots = self.place(member, file, tuple(nodes), keys)
        course, baseline = mean[:, first, second], RunningMean(1)
        for row in course[time <= BASELINE_END]:
            baseline.add(row[None])
        values = np.full((self.time.size + 1, len(self.keys)), np.nan, np.float32)
        values[np.searchsorted(self.time, time)[:, None], slots] = course - baseline.mean()
        values[-1, slots] = baseline.mean()[0]
        self.durations.append(duration)
        return values

    def spread(self, values: Floats) -> Floats:
        """Turn (time, slots) values into symmetric (time, target, source) matrices."""
        sources, targets = self.locate_edges()
        matrices = np.full((len(values), *[len(self.nodes)] * 2), np.nan, np.float32)
        matrices[:, sources, targets] = matrices[:, targets, sources] = values
        return matrices


def _read_arrays(file: StoredFile, *names: str) -> list[Floats]:
    with file.trajectory() as stored:
        try:
            return [stored[name][:] for name in names]
        except (KeyError, OSError) as error:
            raise damaged(file.path, error) from error
