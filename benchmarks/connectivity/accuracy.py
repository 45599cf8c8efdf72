"""Error and band coverage of the estimators on known networks and real series (3 minutes)."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial

import numpy as np
from scipy.signal import lfilter

from benchmarks.common import print_table
from benchmarks.connectivity.datasets import cleaned, load_runs
from benchmarks.connectivity.methods import ESTIMATORS, fit, label, time_mean
from benchmarks.connectivity.truths import TRUTHS, changing
from benchmarks.simulations.networks import TRACKING_CASES, SimulatedNetwork, tracking_case
from bidsapp.connectivity import ConnectivityFit, fit_connectivity
from bidsapp.connectivity.checks import baselines
from bidsapp.core.arrays import Floats

_FIRST_SEED = 1000  # the priors were chosen on seeds below 10
_HELD_OUT_VOLUMES = 8


def _rms(values: Floats) -> float:
    return float(np.sqrt(np.mean(np.square(values))))


def _score(method: str, networks: Sequence[SimulatedNetwork]) -> str:
    """Return the median RMSE, then the bands' coverage of all edges and of the changing ones."""
    errors, covered, covered_changing = [], [], []
    for network in networks:
        fitted = fit(method, network.series)
        error = fitted.mean - network.coefficients
        errors.append(_rms(error))
        if isinstance(fitted, ConnectivityFit):
            inside = np.mean(abs(error) <= 1.96 * fitted.sd, axis=0)
            covered.extend(inside.ravel())
            covered_changing.extend(inside[np.ptp(network.coefficients, axis=0) > 0.1])
    shares = [f"{np.mean(points):.0%}" for points in (covered, covered_changing) if points]
    return f"{np.median(errors):.3f}" + (f" ({', '.join(shares)})" if shares else "")


def _simulations(
    title: str, truths: dict[str, Callable[..., SimulatedNetwork]], n_seeds: int
) -> None:
    methods = (*ESTIMATORS, "window 20", "window 60")
    seeds = range(_FIRST_SEED, _FIRST_SEED + n_seeds)

    def rows() -> Iterator[list[str]]:
        for name, simulate in truths.items():
            networks = [simulate(seed=seed) for seed in seeds]
            yield [name, *(_score(method, networks) for method in methods)]

    title += f": median RMSE of {n_seeds} seeds (coverage of all edges, of changing edges)"
    print_table(title, ["Truth", *map(label, methods)], rows())


def _whole_atlas() -> None:
    networks = [changing(_FIRST_SEED + seed, n_regions=100) for seed in range(5)]
    fits = [fit_connectivity(network.series) for network in networks]
    truth = np.array([network.coefficients for network in networks], np.float32)
    mean, sd = np.array([one.mean for one in fits]), np.array([one.sd for one in fits])
    varies = np.ptp(truth, axis=1) > 0
    present = (truth[:, 0] != 0) & ~varies & ~np.eye(100, dtype=bool)
    rows = []
    for name, edges in (
        ("absent", (truth[:, 0] == 0) & ~varies),
        ("constant, 0.1 to 0.3", present),
        ("changing", varies),
    ):
        true, found, spread = (np.moveaxis(array, 1, 3)[edges] for array in (truth, mean, sd))
        inside = np.mean(abs(found - true) <= 1.96 * spread)
        slope = f"{np.sum(found * true) / np.sum(true**2):.2f}" if true.any() else ""
        rows.append((name, f"{_rms(found - true):.3f}", f"{inside:.1%}", slope))
    header = ["Edges", "RMSE", "Coverage", "Estimate over truth"]
    print_table("`kalman` on 100 regions, 5 seeds", header, rows)


def _held_out_error(method: str, run: Floats) -> float:
    """Censor every sixth stretch of a run, and predict it from the fitted matrices."""
    hidden = np.arange(len(run)) // _HELD_OUT_VOLUMES % 6 == 2
    scored = np.flatnonzero(hidden & np.roll(hidden, 1))
    if method == "stationary VAR":
        matrices = baselines.stationary_var(run, sample_mask=~hidden).matrix
    else:
        matrices = fit(method, np.where(hidden[:, None], np.nan, run)).mean[scored]
    return float(np.mean((run[scored, :, None] - matrices @ run[scored - 1, :, None]) ** 2))


def _stationary_copy(run: Floats, generator: np.random.Generator) -> Floats:
    """Randomise the phases, which keeps all auto- and cross-correlations and removes change."""
    spectrum = np.fft.rfft(run, axis=0)
    spectrum[1:-1] *= np.exp(2j * np.pi * generator.random((len(spectrum) - 2, 1)))
    return np.fft.irfft(spectrum, len(run), axis=0)


def _real_series() -> None:
    methods = (*ESTIMATORS, "window 20", "window 60", "stationary VAR")
    predictions, repeats, generator = [], [], np.random.default_rng(_FIRST_SEED)
    for dataset in ("rhyme", "attention", "semantic"):
        runs = load_runs(dataset)[:10]
        errors = [np.mean([_held_out_error(method, run) for run in runs]) for method in methods]
        predictions.append([f"`{dataset}`", *(f"{error:.3f}" for error in errors)])
        first, second = ([fit_connectivity(run, seed=seed) for run in runs] for seed in (0, 1))
        mean, sd = np.array([one.mean for one in first]), np.array([one.sd for one in first])
        difference = mean - [one.mean for one in second]
        figures = (_rms(difference), abs(difference).max(), sd.mean())
        copies = np.array([fit_connectivity(_stationary_copy(run, generator)).mean for run in runs])
        moving = [f"{np.sum(m.std(axis=1) > 0.05)} of {m[:, 0].size}" for m in (mean, copies)]
        repeats.append([f"`{dataset}`", *(f"{figure:.3f}" for figure in figures), *moving])
    header = ["Data", *map(label, methods)]
    print_table("Mean squared error on held-out volumes", header, predictions)
    header = ["Data", "RMS difference", "Largest", "Mean `sd`", "Edges that move", "In copies"]
    print_table("`rbpf` with two seeds; an edge moves if its SD over time is 0.05", header, repeats)


def _recovered_step(method: str, run: Floats, size: float) -> float:
    """Add a step halfway to the edge from region 0 to region 1; return the change it causes."""
    half = len(run) // 2
    step = np.where(np.arange(len(run)) < half, -size / 2, size / 2)
    changed = run.copy()
    own = baselines.stationary_var(run).matrix[1, 1]  # carries the addition on to later volumes
    changed[1:, 1] += lfilter([1.0], [1.0, -own], step[1:] * run[:-1, 0])
    difference = (fit(method, changed).mean - fit(method, run).mean)[:, 1, 0]
    return float(difference[half:].mean() - difference[:half].mean())


def _injected_steps() -> None:
    methods, rows = (*ESTIMATORS, "window 60"), []
    for dataset in ("rhyme", "attention", "semantic"):
        runs = load_runs(dataset)[:10]
        for size in (0.4, 0.8):
            found = [[_recovered_step(method, run, size) for run in runs] for method in methods]
            rows.append([f"`{dataset}`", size, *(f"{np.median(steps):.2f}" for steps in found)])
    print_table("Median step recovered", ["Data", "Step added", *map(label, methods)], rows)


def _high_pass_bias() -> None:
    runs = [tracking_case("constant", seed=_FIRST_SEED + seed).series for seed in range(20)]
    for name, prepare in (("as simulated", np.asarray), ("high-passed", partial(cleaned, t_r=2.0))):
        own = np.mean([time_mean("kalman", prepare(run)).diagonal() for run in runs])
        print(f"Self-connections of 0.4, {name}: {own:.2f}")


def main() -> None:
    """Print the tables."""
    _simulations("Tracking", {name: partial(tracking_case, name) for name in TRACKING_CASES}, 20)
    _simulations("Other truths", TRUTHS, 10)
    _whole_atlas()
    _high_pass_bias()
    _real_series()
    _injected_steps()


if __name__ == "__main__":
    main()
