"""The five studies of Ruiz Euler and Kappen, as tables and as figures in docs/figures."""

from dataclasses import replace

import numpy as np
from matplotlib.figure import Figure
from scipy.interpolate import CubicSpline

from benchmarks.balloon.trials import trial_problem
from benchmarks.common import FIGURES, print_table
from bidsapp.balloon.apis.guide import kalman_guide
from bidsapp.balloon.apis.sampler import Block, fill_normal, posterior_target
from bidsapp.balloon.warmstart.penalty import PENALTIES, penalty_path
from bidsapp.balloon.warmstart.scoring import evaluate
from bidsapp.core.arrays import Floats
from bidsapp.simulate.balloon import CHAIN, TRIAL_T_R, TRIAL_VOLUMES, simulate_trial

NOISE, FAST, N_SERIES = 0.002, 35.0, 1000
LINE = np.linspace(-2.0, 3.0, 20_001)  # C32 along the z*-line


def into_third(c31: float, c32: float) -> Floats:
    """Return the chain with other connections into region 3."""
    return np.array([*CHAIN[:2], (c31, c32, -1.0)])


def on_line(c32: Floats | float) -> Floats | float:
    """Return the C31 that keeps the chain's fixed point."""
    return CHAIN[1][0] * (CHAIN[2][1] - c32)


def response(connections: Floats, time_scale: float = 1.0) -> Floats:
    """Return the noise-free BOLD signal."""
    return simulate_trial(connections, time_scale=time_scale, neuronal_noise=0.0).bold


def noisy(time_scale: float, noise: float, count: int = N_SERIES) -> Floats:
    """Return (count, volumes) measurements of the chain's third region."""
    bold = response(np.array(CHAIN), time_scale)[:, 2]
    return bold + noise * np.random.default_rng(0).standard_normal((count, bold.size))


def line_responses(time_scale: float) -> Floats:
    """Return the third region's response at every point of `LINE`."""
    knots = LINE[::800]
    bold = [response(into_third(on_line(c32), c32), time_scale)[:, 2] for c32 in knots]
    return CubicSpline(knots, bold)(LINE)


def search(series: Floats, responses: Floats, noise: float) -> tuple[Floats, Floats]:
    """Return each series' best C32, and its cost: the negative log likelihood less a constant."""
    best = np.argmin(np.sum(responses**2, axis=1) / 2 - series @ responses.T, axis=1)
    return LINE[best], np.sum((series - responses[best]) ** 2, axis=1) / (2 * noise**2)


def save(figure: Figure, name: str) -> None:
    """Write a figure for the docs."""
    figure.savefig(FIGURES / f"balloon-{name}.png", dpi=80)


def panels(count: int) -> tuple[Figure, np.ndarray]:
    """Start a row of panels."""
    figure = Figure(figsize=(4.6 * count, 3.4), layout="constrained")
    return figure, figure.subplots(1, count, squeeze=False)[0]


def l1_path(draws: int = 20) -> None:
    """Penalised estimates, and their expected cost on new series."""
    truth, paths = response(np.array(CHAIN)), []
    for seed in range(draws):
        problem = trial_problem(simulate_trial(seed=seed).series)
        layout = problem.layout
        start = evaluate(problem, layout.mean, layout.free, np.zeros((3, 0)))
        points = penalty_path(problem, start, PENALTIES)
        paths.append([layout.unpack(point.vector).connections for point in points])
    misfits = np.array([[response(matrix) - truth for matrix in path] for path in paths])
    costs = (np.sum((misfits / NOISE) ** 2, axis=(2, 3)).mean(axis=0) + truth.size) / 2
    errors = np.median(np.abs(np.array(paths) - CHAIN).max(axis=(2, 3)), axis=0)
    print_table(
        f"The L1 path, over {draws} trials",
        ["Penalty", *(f"{penalty:g}" for penalty in PENALTIES)],
        [["Cost on new series", *costs], ["Median largest error", *(f"{e:.3f}" for e in errors)]],
    )
    figure, (left, right) = panels(2)
    for target, source in zip(*np.nonzero(1 - np.eye(3)), strict=True):
        values = np.mean(paths, axis=0)[:, target, source]
        left.plot(PENALTIES, values, ".-", label=f"{source + 1}→{target + 1}")
    left.hlines([0, 0.5, 0.75], 0, PENALTIES[-1], "k", "dashed", linewidth=0.7)
    left.set(xlabel="L1 penalty (nats per unit)", ylabel="Mean estimate (dashed: truth)")
    left.legend(ncols=3, loc=(0.05, 0.33))
    right.plot(PENALTIES, costs, ".-")
    right.set(xlabel="L1 penalty (nats per unit)", ylabel="Cost on new series (nats)")
    save(figure, "penalty")


def posterior_bold(series: Floats, connections: Floats, time_scale: float) -> Floats:
    """Return the smoother's mean and variance of the third region's BOLD signal."""
    problem = trial_problem(series, 0.01)
    parameters = replace(
        problem.layout.unpack(problem.layout.mean),
        connections=connections,
        time_scale=time_scale,
        neuronal_noise=np.full(3, 0.01),
    )
    target = posterior_target(parameters, problem.recording)
    block, generator = Block(target, kalman_guide(target)), np.random.default_rng(0)
    costs, signals = [], []
    for _ in range(40):
        fill_normal(block.draws, generator)
        costs.append(block.costs())
        signals.append(parameters.resting_volume * block.paths.signal[:, 2].astype(float))
    weights, signal = np.exp(np.min(costs) - np.hstack(costs)), np.hstack(signals)
    mean = np.average(signal, axis=1, weights=weights)
    return np.array([mean, np.average((signal - mean[:, None]) ** 2, axis=1, weights=weights)])


def sensitivity() -> None:
    """How the posterior BOLD signal differs between a fork and a near-chain."""
    figure, (left, right) = panels(2)
    rows = []
    for time_scale in (1.0, 5.0, 50.0):
        series = simulate_trial(time_scale=time_scale, neuronal_noise=0.01).series
        fork, chain = (
            posterior_bold(series, into_third(*pair), time_scale)
            for pair in ((0.375, 0.0), (0.06, 0.63))
        )
        times, change = TRIAL_T_R * np.arange(len(series)), fork - chain
        left.plot(times, change[0], label=f"{time_scale:g} Hz")
        right.plot(times, change[1])
        rows.append([time_scale, *(f"{peak:.1e}" for peak in np.abs(change).max(axis=1))])
    print_table("Sensitivity", ["Time scale (Hz)", "Of the mean", "Of the variance"], rows)
    left.hlines([-NOISE, NOISE], 0, times[-1], "k", "dashed", linewidth=0.7, label="noise SD")
    left.set(xlabel="Time (s)", ylabel="Change of the mean")
    left.legend()
    right.set(xlabel="Time (s)", ylabel="Change of the variance")
    save(figure, "sensitivity")


def bias() -> None:
    """Estimates on the z*-line when the assumed time scale is not the true one."""
    scales = np.array([1, 2, 3, 5, 7, 10, 15, 20, 25, 30, FAST, 40, 50])
    responses = [line_responses(scale) for scale in scales]
    upstream = np.array([response(np.array(CHAIN), scale)[:, :2] for scale in scales])
    misfit = np.sum((upstream - upstream[scales == FAST]) ** 2, axis=(1, 2))
    figure, (left, right) = panels(2)
    rows, shown = [], np.isin(scales, (1, 2, 5, 15, FAST, 50))
    for noise in (NOISE / 10, NOISE):
        series = noisy(FAST, noise)
        found, costs = np.swapaxes([search(series, each, noise) for each in responses], 0, 1)
        mean, sd, cost = found.mean(axis=1), found.std(axis=1), costs.mean(axis=1)
        cost += (misfit / noise**2 + upstream[0].size) / 2  # what regions 1 and 2 add on average
        left.plot(scales, mean, ".-", label=f"noise {noise:g}")
        left.fill_between(scales, mean - sd, mean + sd, alpha=0.2)
        right.plot(scales, cost, ".-")
        cells = (f"{a:.2f} ± {b:.2f}" for a, b in zip(mean[shown], sd[shown], strict=True))
        rows.append([noise, *cells, scales[np.argmin(cost)]])
    header = ["Noise", *(f"{scale:g} Hz" for scale in scales[shown]), "Best scale"]
    print_table("C32 on the z*-line, truly 0.75 at 35 Hz", header, rows)
    left.axhline(0.75, color="k", linestyle="dashed", linewidth=0.7, label="truth")
    left.set(xscale="log", xlabel="Assumed time scale (Hz)", ylabel="C32, mean ± SD")
    left.legend()
    right.set(
        xscale="log", yscale="log", xlabel="Assumed time scale (Hz)", ylabel="Least cost (nats)"
    )
    save(figure, "bias")


def spread() -> None:
    """Find the SD of the estimate against the noise, at the right time scale."""
    noises, rows = 2 * np.logspace(-5, -2, 7), []
    figure, (axes,) = panels(1)
    for time_scale in (1.0, 5.0, FAST):
        responses = line_responses(time_scale)
        sds = [search(noisy(time_scale, noise), responses, noise)[0].std() for noise in noises]
        axes.loglog(noises, sds, ".-", label=f"{time_scale:g} Hz")
        rows.append([time_scale, *(f"{sd:.2g}" for sd in sds[::2])])
    print_table("SD of C32", ["Time scale (Hz)", *(f"Noise {n:g}" for n in noises[::2])], rows)
    axes.set(xlabel="Observation noise", ylabel="SD of C32")
    axes.legend()
    save(figure, "spread")


def third_response(c31: float, c32: float, time_scale: float) -> Floats:
    """Return the third region's response; NaN where the net inhibition would stop its flow."""
    try:
        return response(into_third(c31, c32), time_scale)[:, 2]
    except ValueError:
        return np.full(TRIAL_VOLUMES, np.nan)


def landscape() -> None:
    """Map the cost over both connections into region 3, for data generated at 35 Hz."""
    c32, c31 = np.linspace(-2.0, 1.5, 36), np.linspace(-0.3, 1.5, 61)
    figure, both = panels(2)
    rows = []
    for axes, (time_scale, noise) in zip(both, ((FAST, NOISE), (1.0, NOISE / 10)), strict=True):
        (series,) = noisy(FAST, noise, 1)
        bold = np.array([[third_response(y, x, time_scale) for x in c32] for y in c31])
        cost = np.sum((bold - series) ** 2, axis=2) / (2 * noise**2)
        row, column = np.unravel_index(np.nanargmin(cost), cost.shape)
        filled = axes.contourf(c32, c31, np.log10(cost), 14)
        figure.colorbar(filled, label="log10 cost")
        axes.plot(c32, on_line(c32), "m", label="z*-line")
        axes.plot(0.75, 0, "w*", markersize=12, markeredgecolor="k", label="truth")
        axes.plot(c32[column], c31[row], "ro", label="least cost")
        title = f"Assumed {time_scale:g} Hz, noise {noise:g}"
        axes.set(xlabel="C32", ylabel="C31", ylim=c31[[0, -1]], title=title)
        rows.append([time_scale, noise, c32[column], c31[row], on_line(c32[column])])
    both[0].legend()
    header = ["Assumed scale (Hz)", "Noise", "C32", "C31", "C31 of the z*-line there"]
    print_table("The least cost", header, rows)
    save(figure, "landscape")


if __name__ == "__main__":
    for study in (l1_path, sensitivity, bias, spread, landscape):
        study()
