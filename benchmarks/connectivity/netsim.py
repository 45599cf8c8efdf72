"""Edges and their direction on NetSim (Smith et al. 2011). Takes about 3 minutes."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from benchmarks.common import print_table
from benchmarks.connectivity.datasets import load_netsim
from benchmarks.connectivity.methods import ESTIMATORS, label, time_mean
from bidsapp.connectivity.checks import baselines
from bidsapp.core.arrays import Floats

SIMULATIONS = (1, 2, 22)


def detection_rate(estimates: Floats, weights: Floats) -> float:
    """Return the share of true edges above the 95th percentile of absent ones.

    Both arrays are (subject, target, source), and subjects are pooled. A pair of regions counts
    once, by the larger of its two signed estimates; every true weight is positive.
    """
    upper = np.triu(np.ones(weights.shape[1:], bool), 1)
    strength = np.maximum(estimates, estimates.mT)[:, upper]
    present = (weights + weights.mT)[:, upper] != 0
    return float(np.mean(strength[present] > np.percentile(strength[~present], 95)))


def _direction_rate(estimates: Floats, weights: Floats) -> float:
    return float(np.mean((estimates > estimates.mT)[weights != 0]))


def _methods() -> Iterator[tuple[str, int, Callable[[Floats], Floats]]]:
    for lag in (0, 1):
        for method in (*ESTIMATORS, "window 20") if lag else ("mixture", "kalman", "window 20"):
            yield label(method), lag, partial(time_mean, method, lag=lag)
        if lag == 0:
            yield "partial correlation", 0, lambda run: baselines.partial_correlation(run).matrix
    yield "stationary VAR", 1, lambda run: baselines.stationary_var(run).matrix
    yield "delayed correlation", 1, lambda run: baselines.delayed_correlation(run).matrix


def _rows() -> Iterator[list[object]]:
    simulations = [load_netsim(number) for number in SIMULATIONS]
    for name, lag, estimate in _methods():
        pairs = [(np.array([*map(estimate, runs)]), weights) for runs, weights in simulations]
        found = [f"{detection_rate(*pair):.1%}" for pair in pairs]
        directed = [f"{_direction_rate(*pair):.0%}" if lag else "none" for pair in pairs]
        yield [name, lag, *found, *directed]


def main() -> None:
    """Print the table."""
    columns = [f"{what} {number}" for what in ("Found,", "Direction,") for number in SIMULATIONS]
    print_table("NetSim, 50 subjects each", ["Method", "Lag", *columns], _rows())


if __name__ == "__main__":
    main()
