"""The published ON/OFF test: a t-test on the estimated trajectory, and its shifted control."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy.special import stdtr

from bidsapp.core.arrays import Bools, Floats


class Labels(Protocol):
    """Labels of the volumes, each (volumes,); `bidsapp.signals.Design` has them."""

    @property
    def on(self) -> Bools:
        """ON, after the haemodynamic delay."""

    @property
    def off(self) -> Bools:
        """OFF, after the haemodynamic delay."""

    @property
    def shifted_on(self) -> Bools:
        """ON, half a block later."""

    @property
    def shifted_off(self) -> Bools:
        """OFF, half a block later."""


@dataclass(frozen=True)
class TrajectoryTest:
    """Means of a trajectory and the published p-values, each (target, source).

    The p-values treat autocorrelated estimates as independent, and are far too small.
    """

    mean_on: Floats
    mean_off: Floats
    p_ttest: Floats
    p_ttest_shifted: Floats


@dataclass(frozen=True)
class _Sample:
    size: int
    mean: Floats
    squares: Floats  # sum of squared deviations


def compare_trajectory(
    trajectory: Floats, labels: Labels, *, valid: Bools | None = None
) -> TrajectoryTest:
    """Compare each coefficient between ON and OFF volumes by Student's two-sample t-test.

    This is the test of Ambrosi et al. 2021 (Brain Informatics 8, 19).

    Parameters
    ----------
    trajectory : (volumes, target, source)
    labels
        From `bidsapp.signals.build_design`.
    valid : (volumes,) bool
        The volumes whose estimate rests on data; all of them by default.

    Returns
    -------
    TrajectoryTest
        NaN where a side has no volume, and p is NaN too for a coefficient that never varies.

    Examples
    --------
    >>> from bidsapp.signals import Contrast, Events, build_design
    >>> events = Events(np.array([20.0]), np.array([20.0]), ("tap",))
    >>> design = build_design(events, Contrast("task"), 4.0 * np.arange(16), t_r=4.0)
    >>> test = compare_trajectory(0.5 * design.on.reshape(16, 1, 1), design)
    >>> test.mean_on - test.mean_off
    array([[0.5]])
    """
    if trajectory.ndim != 3 or len(trajectory) != len(labels.on):
        raise ValueError(f"trajectory must be (volumes, target, source), {len(labels.on)} long.")
    on, off, shifted_on, shifted_off = (
        _sample(trajectory, side if valid is None else side & valid)
        for side in (labels.on, labels.off, labels.shifted_on, labels.shifted_off)
    )
    return TrajectoryTest(on.mean, off.mean, _t_test(on, off), _t_test(shifted_on, shifted_off))


def _sample(trajectory: Floats, volumes: Bools) -> _Sample:
    """Summarise some volumes one at a time, as a whole atlas's trajectory is too large to copy."""
    indices = np.flatnonzero(volumes)
    if not indices.size:
        return _Sample(0, *np.full((2, *trajectory.shape[1:]), np.nan))
    first = trajectory[indices[0]].astype(np.float64)
    total, squares = np.zeros_like(first), np.zeros_like(first)
    for index in indices:
        deviation = trajectory[index] - first
        total += deviation
        squares += deviation * deviation
    return _Sample(indices.size, first + total / indices.size, squares - total**2 / indices.size)


def _t_test(first: _Sample, second: _Sample) -> Floats:
    df = first.size + second.size - 2
    if min(first.size, second.size, df) < 1:
        return np.full(first.mean.shape, np.nan)
    variance = (first.squares + second.squares) / df * (1 / first.size + 1 / second.size)
    with np.errstate(divide="ignore", invalid="ignore"):  # a coefficient that does not vary
        return 2 * stdtr(df, -np.abs(first.mean - second.mean) / np.sqrt(variance))
