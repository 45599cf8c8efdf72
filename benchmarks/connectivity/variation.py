"""The blind same-volume trajectory and `p_varies`, on realistic BOLD and real series."""

from collections.abc import Callable, Iterator
from functools import cache
from typing import Any

import numpy as np
from scipy import stats

from benchmarks.common import print_table
from benchmarks.connectivity.datasets import cleaned, load_runs
from bidsapp.connectivity import fit_connectivity
from bidsapp.connectivity.variation.stationarity import detect_variability
from bidsapp.core.arrays import Floats
from bidsapp.simulate.bold import Course, Noise, simulate_bold

SEED = 1000  # the priors were chosen on seeds below 10
N_RUNS = 200
SECONDS = 600.0
EDGE = (2, 1)
COURSES: dict[str, Course] = {
    "step": lambda t: 1.0 * (t > SECONDS / 2),
    "100 s blocks": lambda t: np.floor(t / 100) % 2,
    "early step": lambda t: 1.0 * (t > SECONDS / 4),
    "irregular": lambda t: np.searchsorted([70, 110, 260, 420, 470], t) % 2.0,
    "constant": lambda t: 0.0 * t,
}
WINDOWS = [
    *(("Gaussian", sd) for sd in (16, 24, 36, 54, 80, 120, 180)),
    *(("box", width) for width in (40, 60, 100, 150, 200, 300, 400)),
]
_DELAY = 5.0  # seconds from the neurons to the signal
_GROUP = 20


@cache
def simulate(
    course: Course,
    *,
    t_r: float = 2.0,
    gain: float = 0.8,
    n_runs: int = N_RUNS,
    seconds: float = SECONDS,
    seed: int = SEED,
    **options: Any,  # noqa: ANN401 (those of simulate_bold)
) -> Floats:
    """Return cleaned runs of the chain 0→1→2→3 with 0→4 and a lone 5, where 1→2 changes."""
    coupling, change = np.zeros((2, 6, 6))
    coupling[[1, 2, 3, 4], [0, 1, 2, 0]], change[EDGE] = 0.4, gain
    times, rng = np.arange(0, seconds, t_r), np.random.default_rng(seed)
    runs = simulate_bold(coupling, times, rng, changes=[(change, course)], n_runs=n_runs, **options)
    return np.array([cleaned(run, t_r) for run in runs])


def correlate(covariance: Floats, *, partial: bool) -> Floats:
    """Return the (partial) correlation of `EDGE` in (..., regions, regions) covariances."""
    matrix, (i, j) = np.linalg.inv(covariance) if partial else covariance, EDGE
    return (1 - 2 * partial) * matrix[..., i, j] / np.sqrt(matrix[..., i, i] * matrix[..., j, j])


def slide(runs: Floats, shape: str, volumes: float) -> Floats:
    """Return windowed covariances, (runs, volumes, regions, regions)."""
    apart = np.subtract.outer(*[np.arange(runs.shape[1])] * 2) / volumes
    weights = np.exp(-0.5 * apart**2) if shape == "Gaussian" else 1.0 * (abs(apart) <= 0.5)
    products = (runs[..., None] * runs[..., None, :]).reshape(*runs.shape[:2], -1)
    return (weights @ products).reshape(*runs.shape, -1)


@cache
def measure_states(t_r: float, n_runs: int = N_RUNS) -> list[float]:
    """Return the partial correlation that the measured signal has without and with the gain."""
    held = (
        simulate(lambda t, c=c: c + 0 * t, t_r=t_r, n_runs=n_runs, seed=SEED + 1) for c in (0, 1)
    )
    return [float(correlate(np.sum(runs.mT @ runs, axis=0), partial=True)) for runs in held]


def score(estimates: Floats, truth: Floats) -> tuple[float, float]:
    """Return the median RMSE, and the median correlation with the truth or else the SD."""
    rmse = np.median(np.sqrt(np.mean((estimates - truth) ** 2, axis=1)))
    if not np.ptp(truth):
        return float(rmse), float(np.median(estimates.std(axis=1)))
    return float(rmse), float(np.median(stats.pearsonr(estimates, truth[None], axis=1).statistic))


def _track(name: str, t_r: float, n_runs: int) -> list[object]:
    runs, (low, high) = simulate(COURSES[name], t_r=t_r, n_runs=n_runs), measure_states(t_r)
    truth = low + (high - low) * COURSES[name](np.maximum(np.arange(0, SECONDS, t_r) - _DELAY, 0))
    fits = [fit_connectivity(run, lag=0) for run in runs]
    mean, sd = (np.array([getattr(f, key)[:, *EDGE] for f in fits]) for key in ("mean", "sd"))
    partials, plain = [], []
    for shape, seconds in WINDOWS:
        covariances = slide(runs, shape, seconds / t_r)[:, ::3]
        partials.append(score(correlate(covariances, partial=True), truth[::3]))
        plain.append(score(correlate(covariances, partial=False), truth[::3])[1])
    (rmse, shape_score), best = score(mean, truth), max if np.ptp(truth) else min
    errors, shapes = zip(*partials, strict=True)
    figures = [f"{value:.3f}" for value in (rmse, min(errors))]
    figures += [f"{value:.2f}" for value in (shape_score, best(shapes), best(plain))]
    return [name, t_r, *figures, f"{np.mean(abs(mean - truth) <= 1.96 * sd):.0%}"]


def run_tests(runs: Floats, censored: float = 0.0) -> tuple[Floats, Floats]:
    """Return `p` and `z`, each (runs, regions, regions); censoring comes in stretches of 3."""
    kept = np.random.default_rng(SEED).random(runs.shape[:2]) >= censored
    kept = kept[:, np.arange(runs.shape[1]) // 3]
    tests = [detect_variability(run, sample_mask=kept[k], seed=k) for k, run in enumerate(runs)]
    return np.array([test.p for test in tests]), np.array([test.z for test in tests])


def _test_groups(z: Floats, size: int = _GROUP) -> Floats:
    groups = z[: len(z) // size * size].reshape(-1, size, *z.shape[1:])
    return np.asarray(stats.ttest_1samp(groups, 0, axis=1, alternative="greater").pvalue)


def _share(p: Floats) -> str:
    return f"{np.mean(p[np.isfinite(p)] < 0.05):.1%}"


def _add_spikes(runs: Floats) -> Floats:
    rng = np.random.default_rng(SEED)
    return runs + (rng.random((*runs.shape[:2], 1)) < 0.01) * rng.normal(3, 1, runs.shape)


def _list_nulls() -> Iterator[list[str]]:
    still = COURSES["constant"]
    cases: dict[str, Callable[[], tuple[Floats, Floats]]] = {
        "TR 2 s": lambda: run_tests(simulate(still, n_runs=100)),
        "TR 0.8 s": lambda: run_tests(simulate(still, t_r=0.8, n_runs=60)),
        "20% censored": lambda: run_tests(simulate(still, n_runs=100), 0.2),
        "bursts of activity": lambda: run_tests(simulate(still, skewed=True, n_runs=100)),
        "spikes in 1% of volumes": lambda: run_tests(_add_spikes(simulate(still, n_runs=100))),
        "all amplitudes rise by 60% halfway": lambda: run_tests(
            simulate(still, n_runs=100) * np.repeat([1, 1.6], 150)[:, None]
        ),
        "noise doubles halfway": lambda: run_tests(
            simulate(still, noise=Noise(gain=lambda t: 1 + COURSES["step"](t)), n_runs=100)
        ),
    }
    for name, run in cases.items():
        p, z = run()
        linked = p[:, [1, 2, 3, 4], [0, 1, 2, 0]]
        yield [name, _share(p), _share(linked), _share(_test_groups(z))]


def _list_real() -> Iterator[list[str]]:
    """Test real runs, and runs whose regions each come from another subject."""
    for name in ("nback", "semantic"):
        runs = np.array(load_runs(name))
        columns = [np.roll(runs[..., k], (k, 37 * k), axis=(0, 1)) for k in range(runs.shape[2])]
        row = [f"`{name}`"]
        for p, z in (run_tests(np.stack(columns, axis=2)), run_tests(runs)):
            row += [_share(p), _share(_test_groups(z, len(z)))]
        yield row


def _list_power() -> Iterator[list[object]]:
    for name, gain in (("step", 0.4), ("step", 0.8), ("100 s blocks", 0.8), ("irregular", 0.8)):
        p, z = run_tests(simulate(COURSES[name], gain=gain, n_runs=100))
        groups = _test_groups(z, 10)
        yield [
            name,
            gain,
            _share(p[:, *EDGE]),
            _share(groups[:, *EDGE]),
            _share(p[:, [2, 3, 3], [0, 0, 1]]),
        ]


def main() -> None:
    """Print the tables."""
    cases = [(name, 2.0, N_RUNS) for name in COURSES]
    cases += [(name, 0.8, N_RUNS // 2) for name in ("step", "100 s blocks")]
    header = ["Truth", "TR", "RMSE", "Best window", "r (SD)", "Best window", "Plain", "Band covers"]
    print_table("Tracking", header, (_track(*case) for case in cases))
    header = ["Constant coupling", "All pairs", "Linked pairs", f"Groups of {_GROUP}"]
    print_table("p_varies below 0.05", header, _list_nulls())
    header = ["Truth", "Gain", "One run", "Groups of 10", "Indirect pairs, one run"]
    print_table("Power", header, _list_power())
    header = ["Data", "Mixed subjects", "Their group", "Real runs", "Their group"]
    print_table("Real series", header, _list_real())


if __name__ == "__main__":
    main()
