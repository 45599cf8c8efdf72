"""The estimators and baselines under one calling convention."""

import numpy as np

from bidsapp.connectivity import ConnectivityFit, fit_connectivity
from bidsapp.connectivity.checks import baselines
from bidsapp.core.arrays import Floats

ESTIMATORS = ("rbpf", "kalman", "bootstrap")


def fit(method: str, series: Floats, *, lag: int = 1) -> ConnectivityFit | baselines.WindowFit:
    """Fit an estimator or ``"window N"``, censoring the volumes that hold NaN.

    `bootstrap` runs 5 repetitions for the published 100. That adds about 0.01 of Monte Carlo
    error to an entry whose error is above 0.2, and far less to a mean over time.
    """
    kept = np.isfinite(series).all(axis=1)
    if method.startswith("window"):
        window = int(method.split()[1])
        return baselines.sliding_window(series, lag=lag, window=window, sample_mask=kept)
    n_repetitions = 5 if method == "bootstrap" else None
    return fit_connectivity(
        series, estimator=method, lag=lag, sample_mask=kept, n_repetitions=n_repetitions
    )


def time_mean(method: str, series: Floats, *, lag: int = 1) -> Floats:
    """Return a method's mean matrix over the valid volumes."""
    fitted = fit(method, series, lag=lag)
    return fitted.mean[fitted.valid].mean(axis=0, dtype=np.float64)


def label(method: str) -> str:
    """Return a method's name as a table of the docs shows it."""
    return f"`{method}`" if method in (*ESTIMATORS, "mixture") else method
