"""Whole task runs, from events to cleaned series, on which the edge test is measured."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
from scipy import fft

from benchmarks.simulations.tasks import delayed_boxcar, evoked_responses, simulate_task
from bidsapp.core.arrays import Bools, Floats
from bidsapp.signals.cleaning import clean, cosine_drifts, nuisance_basis
from bidsapp.signals.events import Events

SOURCE, TARGET = 0, 1
"""The edge that changes."""


@dataclass(frozen=True)
class TaskRun:
    """Cleaned series, with what cleaning removed and the factor from true to z-scored units."""

    series: Floats
    sample_mask: Bools
    nuisance: Floats
    scale: Floats  # (target, source)


@dataclass(frozen=True)
class Scenario:
    """A kind of run.

    Attributes
    ----------
    changes
        By condition, what it adds to the edge from `SOURCE` to `TARGET`, 5 s later.
    lag
        With 0, that change acts within a volume.
    evoked
        Largest response to a condition in noise SDs; size and shape differ by region.
    odd_responses
        Whether responses also come up to 4 s early or late, saturate, and peak at each onset.
    second_lag, shared_noise
        As in `simulate_task`.
    task_noise
        The factor on the noise's SD during events.
    bursts
        Whether the noise of all regions is 4 times larger in one volume of 20.
    low_pass
        Cut-off in Hz of a filter that the series went through before cleaning.
    censored
        Share of the volumes that is dropped, in threes.
    n_confounds
        Slow confounds that are mixed into the series, and regressed out.
    """

    events: Events
    n_volumes: int = 300
    t_r: float = 2.0
    n_regions: int = 4
    changes: Mapping[str, float] = field(default_factory=dict)
    lag: int = 1
    evoked: float = 0.0
    odd_responses: bool = False
    second_lag: float = 0.0
    shared_noise: float = 0.0
    task_noise: float = 1.0
    bursts: bool = False
    low_pass: float | None = None
    censored: float = 0.0
    n_confounds: int = 0
    high_pass: float = 0.01

    @property
    def times(self) -> Floats:
        """(volumes,): seconds."""
        return self.t_r * np.arange(self.n_volumes)

    @property
    def coupling(self) -> Floats:
        """(target, source): 0.4 on each region's own past; every other region drives the next."""
        coupling, drivers = 0.4 * np.eye(self.n_regions), np.arange(1, self.n_regions - 1, 2)
        coupling[drivers + 1, drivers] = 0.3
        return coupling

    def draw(self, n_runs: int, rng: np.random.Generator) -> list[TaskRun]:
        """Simulate runs that share their evoked responses, and clean them as the command does."""
        responses = self._responses(rng)
        return [self._run(responses, rng) for _ in range(n_runs)]

    def _run(self, responses: Floats, rng: np.random.Generator) -> TaskRun:
        raw = self._noise(rng) + responses
        confounds = _slow_noise((self.n_volumes, self.n_confounds), rng)
        raw += 0.1 * confounds @ rng.standard_normal((self.n_confounds, self.n_regions))
        if self.low_pass:
            spectrum = fft.dct(raw, axis=0)
            cut_off = 2 * self.n_volumes * self.t_r * self.low_pass
            gain = 1 / (1 + (np.arange(self.n_volumes) / cut_off) ** 8)
            raw = fft.idct(spectrum * gain[:, None], axis=0)
        kept = np.repeat(rng.random(self.n_volumes) >= self.censored, 3)[: self.n_volumes]
        drifts = cosine_drifts(self.n_volumes, t_r=self.t_r, high_pass=self.high_pass)
        nuisance = np.hstack([drifts, confounds])
        basis = nuisance_basis(nuisance, kept)
        spread = np.linalg.norm(raw[kept] - basis @ (basis.T @ raw[kept]), axis=0)
        return TaskRun(clean(raw, basis, kept), kept, nuisance, spread / spread[:, None])

    def _noise(self, rng: np.random.Generator) -> Floats:
        edge, state = np.zeros_like(self.coupling), np.zeros(self.n_volumes)
        edge[TARGET, SOURCE] = 1.0
        for name, change in self.changes.items():
            state += change * self._state(self._events_of(name))
        noise_sd = self.task_noise ** self._state(self.events)
        if self.bursts:
            noise_sd *= np.where(rng.random(self.n_volumes) < 0.05, 4.0, 1.0)
        return simulate_task(
            self.coupling,
            edge,
            state,
            rng,
            lag=self.lag,
            second_lag=self.second_lag,
            noise_sd=noise_sd[:, None],
            shared_noise=self.shared_noise,
        )

    def _responses(self, rng: np.random.Generator) -> Floats:
        total = np.zeros((self.n_volumes, self.n_regions))
        for name in sorted(set(self.events.conditions)) if self.evoked else ():
            events = self._events_of(name)
            times = self.times + (rng.uniform(-4.0, 4.0) if self.odd_responses else 0.0)
            shapes = evoked_responses(events, times, self.n_regions, rng)
            if self.odd_responses:
                onsets = Events(events.onsets, 0 * events.durations, events.conditions)
                shapes = np.tanh(1.5 * shapes)
                shapes += 0.5 * evoked_responses(onsets, times, self.n_regions, rng)
            total += self.evoked * rng.uniform(0.3, 1.0, self.n_regions) * shapes
        return total

    def _state(self, events: Events) -> Floats:
        """Return 1 while events act on the network: 5 s later, and for at least 5 s."""
        durations = np.maximum(events.durations, 5.0)
        onsets = events.onsets - (durations - np.maximum(events.durations, 1.0)) / 2
        return delayed_boxcar(Events(onsets, durations, events.conditions), self.times)

    def _events_of(self, condition: str) -> Events:
        chosen = np.array(self.events.conditions) == condition
        names = (condition,) * int(chosen.sum())
        return Events(self.events.onsets[chosen], self.events.durations[chosen], names)


def _slow_noise(shape: tuple[int, int], rng: np.random.Generator) -> Floats:
    """Return AR(0.8) columns."""
    noise = rng.standard_normal(shape)
    for t in range(1, len(noise)):
        noise[t] += 0.8 * noise[t - 1]
    return noise
