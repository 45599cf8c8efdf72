"""One run's time-varying network, with what several parts of its section read."""

from dataclasses import dataclass
from functools import cached_property
from itertools import takewhile

import numpy as np

from bidsapp.core.arrays import Floats
from bidsapp.core.threads import pieces
from bidsapp.report.stored import VALUES_PER_READ, Edge, EdgeTable, Network
from bidsapp.report.wording import ALPHA


@dataclass(frozen=True)
class DynamicNetwork(Network):
    """A network with a trajectory, of which a page may hold `budget` bytes."""

    budget: float

    @cached_property
    def tests(self) -> dict[str, EdgeTable]:
        """The edge tests, by contrast."""
        return {file.entities["contrast"]: EdgeTable(self, file) for file in self.find("edgestats")}

    @cached_property
    def summary(self) -> EdgeTable:
        """The time means and their shuffled null."""
        return EdgeTable(self, self.file("edgesummary"))

    @cached_property
    def by_variability(self) -> list[Edge]:
        """The edges in order of `p_varies`; lag 1 and format 1 have none."""
        return self.summary.ranked("p_varies") if "p_varies" in self.summary else []

    @cached_property
    def swing(self) -> Floats:
        """(target, source): each trajectory's highest value less its lowest."""
        low, high = np.full((2, *self.matrix.shape), np.nan)
        with self.file("relmat", desc="dynamic").trajectory() as file:
            for piece in pieces(len(file["time"]), max(1, VALUES_PER_READ // low.size)):
                values = file["mean"][piece]
                low, high = np.fmin(low, values.min(axis=0)), np.fmax(high, values.max(axis=0))
        return high - low

    @property
    def unit(self) -> str:
        """The label of an axis of its values."""
        return self.declared.axis


def changing(table: EdgeTable) -> list[Edge]:
    """Return the edges of a contrast's table whose q is below the level, in the order of p."""
    return list(takewhile(lambda edge: table["q"][edge] < ALPHA, table.ranked("p")))
