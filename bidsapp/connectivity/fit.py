"""Time-varying connectivity from regional series."""

import logging
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from bidsapp.connectivity.estimators.cost import Plan, expected_seconds, make_plan
from bidsapp.connectivity.estimators.regression import Regression
from bidsapp.connectivity.results import ConnectivityFit, Trajectories
from bidsapp.connectivity.validation import (
    checked_series,
    data_warnings,
    require_count,
    require_information,
    require_lag,
)
from bidsapp.connectivity.variation.trajectory import fit_mixture
from bidsapp.core.arrays import Floats

_ANNOUNCED_SECONDS = 1800.0

_logger = logging.getLogger(__name__)


def fit_connectivity(
    series: ArrayLike,
    *,
    estimator: str = "auto",
    lag: int = 1,
    sample_mask: ArrayLike | None = None,
    n_particles: int | None = None,
    n_repetitions: int | None = None,
    seed: int = 0,
    n_threads: int = 1,
    region_names: Sequence[str] | None = None,
) -> ConnectivityFit:
    """Estimate ``A[t]`` in ``x[t] = A[t] @ x[t - lag] + noise`` at every volume.

    Parameters
    ----------
    series : array of shape (volumes, regions)
        Centred series of any scale. The model has no intercept, and with lag 1 the coefficients
        refer to the series as given.
    estimator : {"auto", "rbpf", "kalman", "bootstrap", "mixture"}
        ``rbpf`` is a particle smoother that learns which edges drift or jump; ``kalman`` is an
        exact smoother that learns which edges drift; ``bootstrap`` is the filter of Ambrosi et
        al. (2021). ``mixture``, for lag 0 only, averages over steps, rhythms and drifts.
        ``auto`` is ``mixture`` at lag 0; at lag 1, ``rbpf`` up to 16 regions and ``kalman`` above.
    lag : {1, 0}
        1 for coefficients from the previous volume; 0 for partial correlations within a volume.
        In BOLD, lag 1 does not show who drives whom: a slower response alone reverses it.
    sample_mask : bool array of shape (volumes,), optional
        True for the volumes to use. The others may hold anything and are predicted through.
    n_particles, n_repetitions : int, optional
        Particles in a filter, and independent runs that are pooled: by default 2000 and 100 for
        ``bootstrap``, 16 and 4 for ``rbpf``. The others use neither.
    seed : int
        The same seed gives the same numbers, whatever `n_threads` is.
    n_threads : int
        Threads to work on.
    region_names : sequence of str, optional
        What messages call the regions; by default their column numbers, from 0.

    Returns
    -------
    ConnectivityFit
        Its matrices have the target in the row and the source in the column.

    Raises
    ------
    ValueError
        For a malformed option, too few volumes, a constant or non-finite region, or a request
        too large for memory.

    Notes
    -----
    A fit that is expected to take over half an hour logs a warning before it starts.

    Examples
    --------
    Region 0 predicts region 1, and not the other way round:

    >>> series = np.random.default_rng(0).standard_normal((500, 2))
    >>> series[1:, 1] += 0.8 * series[:-1, 0]
    >>> fit = fit_connectivity(series, estimator="kalman")
    >>> (abs(fit.mean.mean(axis=0)) > 0.5).tolist()
    [[False, False], [True, False]]
    """
    require_lag(lag)
    require_count("seed", seed, 0)
    require_count("n_threads", n_threads, 1)
    values, kept, names = checked_series(series, sample_mask, region_names)
    plan = make_plan(len(values), len(names), estimator, n_particles, n_repetitions, lag)
    given = Regression.from_series(values, kept, int(lag))
    require_information(given, names)
    _announce_long_fit(len(values), len(names), plan, lag, n_threads)

    scale = _root_mean_square(given.targets[given.valid])
    if plan.estimator == "bootstrap" and lag == 1:  # its step sizes refer to the series as given
        scale = np.full_like(scale, scale.max())
    regression = replace(given, targets=given.targets / scale, sources=given.sources / scale)
    fitted = _estimate(regression, plan, seed, n_threads)
    mean, sd = fitted.mean, fitted.sd
    if lag:
        units = scale[:, None] / scale
        mean *= units
        sd *= units
    elif plan.estimator != "mixture":
        _to_partial_correlation(mean, sd, fitted.noise_variance)

    sizes = {"Particles": plan.n_particles, "Repetitions": plan.n_repetitions}
    noise_sd = np.sqrt(fitted.noise_variance) * scale
    diagnostics = {
        **(sizes if plan.n_particles else {}),
        "ValidVolumes": regression.n_valid,
        "NoiseSD": [float(f"{value:.4g}") for value in noise_sd],
        **fitted.diagnostics,
    }
    warnings = data_warnings(regression, fitted.noise_variance, names) + fitted.warnings
    return ConnectivityFit(mean, sd, given.valid, plan.estimator, given.lag, diagnostics, warnings)


def _announce_long_fit(
    n_volumes: int, n_regions: int, plan: Plan, lag: int, n_threads: int
) -> None:
    seconds = expected_seconds(
        n_volumes,
        n_regions,
        estimator=plan.estimator,
        n_particles=plan.n_particles or None,
        n_repetitions=plan.n_repetitions or None,
        n_threads=n_threads,
        lag=lag,
    )
    if seconds > _ANNOUNCED_SECONDS:
        _logger.warning(
            "The %s estimator will take about %.1f hours for %d regions and %d volumes.",
            plan.estimator,
            seconds / 3600,
            n_regions,
            n_volumes,
        )


def _root_mean_square(columns: Floats) -> Floats:
    peak = np.abs(columns).max(axis=0)  # squares of the raw values could overflow
    return peak * np.sqrt(np.mean((columns / peak) ** 2, axis=0))


def _estimate(regression: Regression, plan: Plan, seed: int, n_threads: int) -> Trajectories:
    if plan.estimator == "mixture":
        return fit_mixture(regression)
    # Imported here because they load numba, which commands that fit nothing should not wait for.
    from bidsapp.connectivity.estimators.bootstrap import fit_bootstrap
    from bidsapp.connectivity.estimators.kalman import fit_kalman
    from bidsapp.connectivity.estimators.rbpf import fit_rbpf

    if plan.estimator == "kalman":
        return fit_kalman(regression, n_threads=n_threads)
    return (fit_rbpf if plan.estimator == "rbpf" else fit_bootstrap)(
        regression,
        n_particles=plan.n_particles,
        n_repetitions=plan.n_repetitions,
        seed=seed,
        n_threads=n_threads,
    )


def _to_partial_correlation(mean: Floats, sd: Floats, noise_variance: Floats) -> None:
    """Turn same-volume regression coefficients into partial correlations, in place.

    The coefficient of j in row i, times the residual SD of j over that of i, is the partial
    correlation. Rows i and j estimate it from the same data, so their SDs are averaged as if the
    two errors were one.
    """
    half = (0.5 * np.sqrt(noise_variance / noise_variance[:, None])).astype(np.float32)
    np.fill_diagonal(half, 0.0)
    for matrix in (*mean, *sd):
        scaled = matrix * half
        np.clip(scaled + scaled.T, -1.0, 1.0, out=matrix)
