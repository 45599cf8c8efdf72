"""A run laid out on the grid of integration steps."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from bidsapp.core.arrays import Bools, Floats, kept_volumes
from bidsapp.core.errors import UnusableValueError
from bidsapp.core.linalg import orthonormalise, standardise

MAX_STEP = 0.5  # seconds
MIN_STEPS = 400  # a short run can afford finer steps
BRIEF_EVENT = 1.0  # seconds given to an event of duration 0
MEMORY = 32.0  # seconds after which an event has left no trace
MIN_FREEDOM = 16  # kept volumes beyond the nuisance regressors
MAX_CHANGE = 0.25  # SD above which a series cannot be a fraction of signal change
_REMEMBERED = 8  # delays whose stimuli are kept


@dataclass(frozen=True)
class Recording:
    """The data of one fit. Volume k is measured after `k * substeps` steps.

    Attributes
    ----------
    series : (volumes, regions)
        Fraction of signal change; 0 where not kept.
    kept : (volumes,)
    nuisance : (volumes, regressors)
        Orthogonal to each other and to a constant over the kept volumes, with unit mean square.
    scale : (regions,)
        Root mean square of the series: the prior SD of its baseline and nuisance coefficients.
    lead
        How many unobserved volumes were put in front, to hold events before the first real one.
    edges : (steps + 1,)
        The times that bound the steps, in seconds.
    exposures
        For each condition, (2, knots): times, and the seconds spent in the condition until then.
    """

    series: Floats
    kept: Bools
    nuisance: Floats
    scale: Floats
    lead: int
    substeps: int
    edges: Floats
    exposures: tuple[Floats, ...]
    _recent: dict[float, Floats] = field(default_factory=dict, init=False, repr=False)

    @property
    def step(self) -> float:
        """The length of a step, in seconds."""
        return float(self.edges[1] - self.edges[0])

    @property
    def n_regions(self) -> int:
        """The number of regions."""
        return self.series.shape[1]

    @cached_property
    def design(self) -> Floats:
        """The signal of each standard nuisance coefficient, (volumes, regions, coefficients)."""
        blocks = np.einsum("vk,ij->vijk", self.nuisance, np.diag(self.scale), order="C")
        return blocks.reshape(len(self.kept), self.n_regions, -1)

    @cached_property
    def mixes(self) -> Floats:
        """Each set of conditions that occur together, (sets, conditions)."""
        return np.unique(np.ceil(self.stimuli(0.0)), axis=0)

    def stimuli(self, delay: float) -> Floats:
        """Return the share of each step spent in each condition, (steps, conditions)."""
        if (shares := self._recent.get(delay := float(delay))) is not None:
            return shares
        shares = np.empty((self.edges.size - 1, len(self.exposures)))
        for column, (times, seconds) in enumerate(self.exposures):
            shares[:, column] = np.diff(np.interp(self.edges - delay, times, seconds))
        shares = np.round(shares / self.step, 10)  # so that the steps of a block compare equal
        if len(self._recent) > _REMEMBERED:
            self._recent.clear()
        self._recent[delay] = shares
        return shares

    def drift(self, coefficients: Floats) -> Floats:
        """Return the (volumes, regions) signal of (regions, regressors) standard coefficients."""
        return self.nuisance @ coefficients.T * self.scale

    def clean(self, series: Floats) -> Floats:
        """Return the kept rows of (volumes, regions) series, less their mean and nuisance."""
        basis, rows = self.nuisance[self.kept], series[self.kept]
        return rows - rows.mean(axis=0) - basis @ (basis.T @ rows) / len(rows)


def record(
    series: ArrayLike,
    t_r: float,
    events: Mapping[str, ArrayLike],
    *,
    confounds: ArrayLike | None = None,
    sample_mask: ArrayLike | None = None,
    start_time: float = 0.0,
    max_step: float | None = None,
) -> Recording:
    """Check a run and lay it on a grid; the arguments are those of `fit_balloon`."""
    if not 0 < t_r < math.inf or not math.isfinite(start_time):
        raise UnusableValueError(
            f"t_r must be positive and start_time finite, not {t_r} and {start_time}."
        )
    values, kept = _checked_series(series, sample_mask)
    nuisance = _nuisance_basis(confounds, kept)
    if kept.sum() - nuisance.shape[1] < MIN_FREEDOM:
        raise UnusableValueError(
            f"The balloon model needs {MIN_FREEDOM} more kept volumes than nuisance regressors, "
            f"but there are {kept.sum()} and {nuisance.shape[1]}."
        )
    _check_amplitude(values[kept])
    exposures = tuple(_exposure(name, timing) for name, timing in events.items())
    first_onset = min((times[0] for times, _ in exposures), default=math.inf)
    lead = math.ceil(np.clip(start_time - first_onset + 2 * t_r, 0, MEMORY) / t_r)
    intervals = lead + len(values) - 1
    max_step = max_step or min(MAX_STEP, intervals * t_r / MIN_STEPS)
    substeps = math.ceil(t_r / max_step - 1e-9)
    recording = Recording(
        series=np.pad(values, ((lead, 0), (0, 0))),
        kept=np.pad(kept, (lead, 0)),
        nuisance=np.pad(nuisance, ((lead, 0), (0, 0))),
        scale=np.sqrt(np.mean(values[kept] ** 2, axis=0)),
        lead=lead,
        substeps=substeps,
        edges=start_time + t_r * (np.arange(intervals * substeps + 1) / substeps - lead),
        exposures=exposures,
    )
    if np.any(recording.clean(recording.series).std(axis=0) <= 1e-7 * recording.scale):
        raise UnusableValueError(
            "A region's series is constant, or nothing but its nuisance regressors."
        )
    return recording


def _checked_series(series: ArrayLike, sample_mask: ArrayLike | None) -> tuple[Floats, Bools]:
    values = np.asarray(series, dtype=np.float64, order="C")
    if values.ndim != 2:
        raise ValueError(f"series must be (volumes, regions), not of shape {values.shape}.")
    kept = kept_volumes(sample_mask, len(values))
    if not np.isfinite(values[kept]).all():
        raise UnusableValueError("series must be finite in every kept volume.")
    return np.where(kept[:, None], values, 0.0), kept


def _check_amplitude(rows: Floats) -> None:
    if (spread := rows.std(axis=0).max()) > MAX_CHANGE:
        raise UnusableValueError(
            f"A region's signal changes with an SD of {100 * spread:.3g}%, which no BOLD signal "
            "does. Check the units of the series."
        )


def _nuisance_basis(confounds: ArrayLike | None, kept: Bools) -> Floats:
    columns = np.empty((kept.size, 0)) if confounds is None else np.asarray(confounds, np.float64)
    if columns.ndim != 2 or len(columns) != kept.size or not np.isfinite(columns[kept]).all():
        raise UnusableValueError(
            "confounds must be (volumes, regressors), finite in every kept volume."
        )
    rows = columns[kept]
    if not rows.size:
        return np.empty((kept.size, 0))
    vectors = orthonormalise(standardise(rows))
    basis = np.zeros((kept.size, vectors.shape[1]))
    basis[kept] = vectors * math.sqrt(len(rows))
    return basis


def _exposure(name: str, timing: ArrayLike) -> Floats:
    """Accumulate the time spent in a condition; where its events overlap, it counts once."""
    table = np.asarray(timing, dtype=np.float64)
    if table.ndim != 2 or table.shape[1] != 2 or not table.size:
        raise ValueError(f"The events of {name!r} must be rows of (onset, duration).")
    if not np.isfinite(table).all() or (table[:, 1] < 0).any():
        raise UnusableValueError(
            f"The events of {name!r} need finite onsets and durations of 0 or more."
        )
    onsets, durations = table.T
    times = np.concatenate([onsets, onsets + np.where(durations > 0, durations, BRIEF_EVENT)])
    order = np.argsort(times, kind="stable")
    running = np.cumsum(np.repeat([1, -1], len(table))[order])[:-1] > 0
    return np.array([times[order], np.append(0, np.cumsum(np.diff(times[order]) * running))])
