"""Which estimator runs, at what Monte Carlo sizes, and what that will cost."""

import math
from dataclasses import dataclass

from bidsapp.connectivity.validation import require_count
from bidsapp.core.errors import UnusableValueError

ESTIMATORS = ("auto", "bootstrap", "rbpf", "kalman", "mixture")
RBPF_MAX_REGIONS = 16
"""The largest network for which ``auto`` means ``rbpf`` at lag 1."""

MAX_BYTES = 16 * 2**30

_DEFAULT_SIZES = {"bootstrap": (2000, 100), "rbpf": (16, 4)}


@dataclass(frozen=True)
class Plan:
    """An estimator other than ``auto`` with its Monte Carlo sizes; 0 if it samples nothing."""

    estimator: str
    n_particles: int
    n_repetitions: int


def make_plan(
    n_volumes: int,
    n_regions: int,
    estimator: str,
    n_particles: int | None,
    n_repetitions: int | None,
    lag: int = 1,
) -> Plan:
    """Fill in the defaults, and refuse a request that is malformed or too large for memory."""
    if estimator not in ESTIMATORS:
        raise UnusableValueError(
            f"estimator must be one of {', '.join(ESTIMATORS)}, not {estimator!r}."
        )
    if n_particles is not None:
        require_count("n_particles", n_particles, 2)
    if n_repetitions is not None:
        require_count("n_repetitions", n_repetitions, 1)
    if estimator == "mixture" and lag:
        raise UnusableValueError("The mixture estimator is for lag 0; at lag 1 use auto.")
    if estimator == "auto":
        lagged = "rbpf" if n_regions <= RBPF_MAX_REGIONS else "kalman"
        estimator = lagged if lag else "mixture"
    if estimator not in _DEFAULT_SIZES:
        plan = Plan(estimator, 0, 0)
    else:
        particles, repetitions = _DEFAULT_SIZES[estimator]
        particles, repetitions = int(n_particles or particles), int(n_repetitions or repetitions)
        if estimator == "rbpf":  # one particle per possible jump time is already exact
            particles = min(particles, n_volumes)
        plan = Plan(estimator, particles, repetitions)
    needed = _expected_bytes(n_volumes, n_regions, plan)
    if needed > MAX_BYTES:
        raise UnusableValueError(
            f"The {estimator} estimator would need about {needed / 2**30:,.0f} GB of memory for "
            f"{n_regions} regions and {n_volumes} volumes; the limit is {MAX_BYTES // 2**30} GB. "
            "Use fewer regions, particles or repetitions."
        )
    return plan


def expected_seconds(
    n_volumes: int,
    n_regions: int,
    *,
    estimator: str = "auto",
    n_particles: int | None = None,
    n_repetitions: int | None = None,
    n_threads: int = 1,
    lag: int = 1,
) -> float:
    """Return the rough wall time of `fit_connectivity`, compilation apart.

    The rates were measured on an AMD EPYC; expect a factor of two or three elsewhere.

    Parameters
    ----------
    n_volumes, n_regions : int
        The shape of the series.
    estimator, n_particles, n_repetitions, n_threads, lag
        As in `fit_connectivity`.

    Returns
    -------
    float
        Seconds.

    Raises
    ------
    ValueError
        If `fit_connectivity` would refuse these options or the memory they need.

    Examples
    --------
    >>> expected_seconds(300, 100) < 10 < expected_seconds(300, 100, estimator="bootstrap")
    True
    """
    plan = make_plan(n_volumes, n_regions, estimator, n_particles, n_repetitions, lag)
    entries, n_threads = n_volumes * n_regions**2, max(1, n_threads)
    if plan.estimator == "mixture":
        return 4e-8 * entries
    if plan.estimator == "bootstrap":
        steps = plan.n_repetitions * (plan.n_particles + 100) * n_volumes * n_regions
        return 0.6e-9 * steps * (n_regions + 2) / n_threads
    smoothing = 2e-7 * entries + 4e-10 * n_regions**4
    if plan.estimator == "kalman":
        return smoothing / n_threads
    chain = 0.04 + 1.8e-7 * entries * (plan.n_particles + 16)
    return smoothing + chain * math.ceil(plan.n_repetitions / n_threads)


def _expected_bytes(n_volumes: int, n_regions: int, plan: Plan) -> int:
    entries = n_volumes * n_regions**2
    if plan.estimator == "bootstrap":
        particles = plan.n_particles * (8 * n_regions + 20)
        return 8 * entries + particles + 8 * plan.n_repetitions * n_volumes * n_regions
    if plan.estimator == "rbpf":
        return (80 + 32 * plan.n_repetitions) * entries + 8 * plan.n_particles * n_volumes
    return (12 if plan.estimator == "mixture" else 8) * entries
