"""The experiments of Ambrosi et al. (2021), with their figures. Takes about a minute.

`bootstrap` runs at the published sizes.
"""

from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from benchmarks.common import FIGURES, print_table
from benchmarks.connectivity.datasets import load_runs
from benchmarks.simulations.networks import SimulatedNetwork, stationary_network, tracking_case
from bidsapp.connectivity import fit_connectivity
from bidsapp.connectivity.checks import baselines
from bidsapp.core.arrays import Floats

_COLOURS = {"bootstrap": "#D55E00", "kalman": "#009E73", "rbpf": "#0072B2"}
_NAMES = [f"`{estimator}`" for estimator in _COLOURS]
_SEEDS = range(1000, 1010)


def _time_means(estimator: str, runs: list[Floats]) -> Floats:
    return np.array([fit_connectivity(run, estimator=estimator).mean[1:].mean(0) for run in runs])


def _correlation(first: Floats, second: Floats) -> float:
    return float(np.corrcoef(first.ravel(), second.ravel())[0, 1])


def _save(figure: Figure, name: str) -> None:
    FIGURES.mkdir(parents=True, exist_ok=True)
    figure.savefig(FIGURES / f"connectivity-{name}.png", dpi=90)


def _scatter(axes: Axes, x: Floats, y: Floats, estimator: str, title: str) -> None:
    axes.axline((0, 0), slope=1, color="0.7", linewidth=1)
    axes.scatter(x, y, s=8, alpha=0.6, linewidths=0, color=_COLOURS[estimator])
    axes.set_title(title, fontsize=10)


def _free_decay(*, seed: int) -> SimulatedNetwork:
    """Release the stationary network from its first volume, with no noise of any kind."""
    network = stationary_network(seed=seed)
    series = network.series.copy()
    for t in range(1, len(series)):
        series[t] = network.coefficients[t] @ series[t - 1]
    return SimulatedNetwork(series, network.coefficients)


def _stationary_network() -> None:
    figure = Figure((9, 8), layout="constrained")
    grid = figure.subplots(3, 3, sharex=True, sharey=True)
    rows = []
    conditions = (
        ("No measurement noise", "0.96", stationary_network),
        ("No noise at all", "0.96", _free_decay),
        ("Measurement noise at 6 dB", "0.59", partial(stationary_network, snr_db=6.0)),
    )
    for panels, (name, published, simulate) in zip(grid, conditions, strict=True):
        networks = [simulate(seed=seed) for seed in _SEEDS]
        truths = np.array([network.coefficients[0] for network in networks])
        rows.append([name, published])
        for axes, estimator in zip(panels, _COLOURS, strict=True):
            means = _time_means(estimator, [network.series for network in networks])
            low, median, high = np.percentile([*map(_correlation, means, truths)], [0, 50, 100])
            rows[-1].append(f"{median:.2f} ({low:.2f} to {high:.2f})")
            _scatter(axes, means, truths, estimator, f"{estimator}: median r = {median:.2f}")
        panels[0].set_ylabel(f"{name}\nTrue coefficient")
    figure.supxlabel("Mean estimate", fontsize=10)
    _save(figure, "stationary")
    title = "Six regions: correlation with the truth, median (range) of 10 networks"
    print_table(title, ["Noise", "Paper", *_NAMES], rows)


def _switching_edge() -> None:
    network = tracking_case("switch", seed=_SEEDS[0])
    figure = Figure((9, 6), layout="constrained")
    grid = figure.subplots(3, 4, sharex=True, sharey=True)
    rows = []
    for panels, estimator in zip(grid, _COLOURS, strict=True):
        fit = fit_connectivity(network.series, estimator=estimator)
        for axes, (target, source) in zip(panels, np.ndindex(2, 2), strict=True):
            mean, half = fit.mean[:, target, source], 1.96 * fit.sd[:, target, source]
            style = {"color": _COLOURS[estimator], "linewidth": 1}
            axes.fill_between(range(len(mean)), mean - half, mean + half, alpha=0.2, **style)
            axes.plot(network.coefficients[:, target, source], "k--", linewidth=1)
            axes.plot(mean, **style)
            if estimator == "bootstrap":
                axes.set_title(f"Region {source + 1} to region {target + 1}", fontsize=10)
        panels[0].set_ylabel(f"{estimator}\nCoefficient")
        error = np.sqrt(np.mean((fit.mean - network.coefficients) ** 2))
        wrong = int(np.sum(fit.mean[1:, 1, 0] * network.coefficients[1:, 1, 0] < 0))
        rows.append((f"`{estimator}`", f"{error:.3f}", wrong))
    figure.supxlabel("Volume (dashed: the truth; shaded: the 95% band)", fontsize=10)
    _save(figure, "switch")
    print_table("The switching edge", ["Estimator", "RMSE", "Volumes with the wrong sign"], rows)


def _agreement() -> None:
    figure = Figure((11, 8), layout="constrained")
    columns = iter(figure.subplots(3, 4, sharex=True, sharey="col").T)
    rows = []
    for dataset in ("rhyme", "attention"):
        runs = load_runs(dataset)
        means = {estimator: _time_means(estimator, runs) for estimator in _COLOURS}
        between = ~np.eye(runs[0].shape[1], dtype=bool)
        for name, published, baseline in (
            ("delayed correlation", "0.70 to 0.74", baselines.delayed_correlation),
            ("stationary VAR", "0.94", baselines.stationary_var),
        ):
            reference = np.array([baseline(run).matrix for run in runs])
            rows.append([f"`{dataset}`", name, published])
            for axes, (estimator, mean) in zip(next(columns), means.items(), strict=True):
                whole = _correlation(mean, reference)
                without_self = _correlation(mean[:, between], reference[:, between])
                rows[-1].append(f"{whole:.2f} ({without_self:.2f})")
                _scatter(axes, mean, reference, estimator, f"{dataset}, {estimator}: {whole:.2f}")
                axes.set_ylabel(name)
    figure.supxlabel("Mean estimate (titles give Pearson's r)", fontsize=10)
    _save(figure, "agreement")
    title = "Correlation over all subjects' edges (without self-connections)"
    print_table(title, ["Data", "Baseline", "Paper's data", *_NAMES], rows)


def main() -> None:
    """Print the tables and draw the figures into docs/figures."""
    _stationary_network()
    _switching_edge()
    _agreement()


if __name__ == "__main__":
    main()
