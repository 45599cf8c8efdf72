"""Fixed effects: combining the runs of one subject by their precision."""

from collections.abc import Iterable

import numpy as np

from bidsapp.core.arrays import Floats


def combine_runs(runs: Iterable[tuple[Floats, Floats, Floats]]) -> tuple[Floats, Floats, Floats]:
    """Return the effect, variance and z of several runs, each given as those three arrays.

    With w = 1 / variance, the effect is Σ w effect / Σ w, and z is Σ √w z / √(Σ w). That equals
    the effect over its standard error where each run's z does, and stays standard normal where
    the runs' variances are uncertain. A run counts where its variance is positive; where none
    does, the result is NaN.

    >>> runs = [np.array([[2.0], [1.0], [2.0]]), np.array([[6.0], [3.0], [12**0.5]])]
    >>> np.round(combine_runs(runs), 2).ravel().tolist()
    [3.0, 0.75, 3.46]
    """
    sums: Floats = np.zeros(())
    for effect, variance, z in runs:
        counts = (variance > 0) & np.isfinite(effect + z)
        weight = 1 / np.where(counts, variance, np.inf).astype(np.float64)
        sums = sums + np.where(counts, [weight, weight * effect, np.sqrt(weight) * z], 0)
    variance = 1 / np.where(sums[0] > 0, sums[0], np.nan)
    return sums[1] * variance, variance, sums[2] * np.sqrt(variance)
