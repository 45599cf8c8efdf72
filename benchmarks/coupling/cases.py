"""Simulated studies: copies of a network of six regions in which one edge may follow the task."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from benchmarks.simulations.tasks import block_events
from bidsapp.core.arrays import Floats
from bidsapp.signals import Contrast, Design, Events, build_design
from bidsapp.signals.cleaning import cosine_drifts
from bidsapp.simulate.bold import Evoked, Noise, follow_events, simulate_bold

SIZE, SOURCE, TARGET = 6, 1, 2
NETWORK = np.zeros((SIZE, SIZE))
NETWORK[[1, 2, 3, 4], [0, 1, 2, 0]] = 0.4  # 0 → 1 → 2 → 3, and 0 → 4
CHANGE = np.zeros((SIZE, SIZE))
CHANGE[TARGET, SOURCE] = 1.0
SECONDS = 600.0


def draw_rapid_events(seconds: float, rng: np.random.Generator, length: float = 2.0) -> Events:
    """Return events of the kinds a and b in random order, with gaps of 1 to 7 s."""
    onsets = np.cumsum(length + rng.uniform(1, 7, int(seconds)))
    onsets = onsets[onsets < seconds - 10]
    kinds = rng.permutation(np.resize(["a", "b"], onsets.size))
    return Events(onsets, np.full(onsets.size, length), tuple(kinds.tolist()))


BLOCKS = block_events(SECONDS, on=20, off=20, conditions=("a",))
RAPID = draw_rapid_events(SECONDS, np.random.default_rng(0))


@dataclass(frozen=True)
class Case:
    """Condition `a` is ON. OFF is `b` if there is one, and otherwise the baseline."""

    events: Events
    t_r: float = 2.0
    change: float = 0.0
    strength: float = 1.0  # multiplies every steady connection
    evoked: float = 2.0
    mistimed: bool = False
    censored: float = 0.0
    noise: Noise = field(default_factory=Noise)
    copies: int = 1
    seconds: float = SECONDS

    @cached_property
    def times(self) -> Floats:
        """When the volumes are taken."""
        return np.arange(0, self.seconds - 1e-6, self.t_r)

    @cached_property
    def design(self) -> Design:
        """The contrast in every run."""
        contrast = Contrast("a", ("a",), ("b",) if "b" in self.events.conditions else ())
        return build_design(self.events, contrast, self.times, t_r=self.t_r)

    @cached_property
    def drifts(self) -> Floats:
        """The command's default high-pass filter."""
        return cosine_drifts(self.times.size, t_r=self.t_r, high_pass=0.01)

    def draw(self, n_runs: int, rng: np.random.Generator) -> Floats:
        """Return (runs, volumes, regions), NaN where censored; all share their evoked sizes."""
        copies, n_regions = np.eye(self.copies), SIZE * self.copies
        evoked = [
            Evoked(
                follow_events(self.events, name),
                self.evoked * rng.uniform(0.5, 1.5, n_regions),
                self.mistimed,
            )
            for name in sorted(set(self.events.conditions))
        ]
        runs = simulate_bold(
            np.kron(copies, self.strength * NETWORK),
            self.times,
            rng,
            changes=[(np.kron(copies, self.change * CHANGE), follow_events(self.events, "a"))],
            evoked=evoked,
            noise=self.noise,
            n_runs=n_runs,
        )
        # Subjects move in bursts, and twice as often during the task.
        odds = 1.0 + self.design.on
        starts = rng.random(runs.shape[:2]) < self.censored / 2 * odds / odds.mean()
        runs[starts | np.roll(starts, 1, axis=1)] = np.nan
        return runs

    def pick(self, matrices: Floats, target: int = TARGET, source: int = SOURCE) -> Floats:
        """Return one edge of every copy from (..., target, source) matrices, as (..., copies)."""
        first = SIZE * np.arange(self.copies)
        return matrices[..., first + target, first + source]
