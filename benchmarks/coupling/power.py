"""Sensitivity to a doubled connection, on the same runs as the field's methods.

python -m benchmarks.coupling.power [RUNS]
"""

import sys

import numpy as np

from benchmarks.common import print_table
from benchmarks.coupling.cases import BLOCKS, RAPID, SOURCE, TARGET, Case
from benchmarks.coupling.peers import Peers
from bidsapp.connectivity import contrast_coupling, contrast_edges
from bidsapp.core.arrays import Floats


def find_size(effects: Floats) -> Floats:
    """Return the mean effect over its SD, along the last axis."""
    return effects.mean(axis=-1) / effects.std(axis=-1, ddof=1)


def compare(case: Case, n_runs: int, rng: np.random.Generator) -> list[str]:
    """Return a row: each method's size of effect, and ours over the best of three peers."""
    runs, peers = case.draw(n_runs, rng), Peers(case)
    tests = [contrast_coupling(run, case.design, confounds=case.drifts) for run in runs]
    ours, p = (case.pick(np.array([getattr(t, k) for t in tests])).ravel() for k in ("effect", "p"))

    def choose(settings: object) -> Floats:
        return max((case.pick(each).ravel() for each in settings), key=find_size)

    seeded = list(peers.gppi(runs))
    rivals = [
        choose(each + each.mT for each in seeded),
        choose(peers.correlation_difference(runs)),
        choose(peers.beta_series(runs)),
    ]
    best, draws = max(rivals, key=find_size), rng.integers(ours.size, size=(500, ours.size))
    spread = np.std(find_size(ours[draws]) / find_size(best[draws]))
    lagged = [
        np.ravel(
            [
                case.pick(contrast_edges(run, case.design, lag=lag, confounds=case.drifts).effect)
                for run in runs[: max(n_runs // 2, 2)]
            ]
        )
        for lag in ((0, 1) if case.copies == 1 else ())
    ]
    sizes = [f"{find_size(each):.2f}" for each in (ours, *rivals, choose(seeded), *lagged)]
    ratio = f"{find_size(ours) / find_size(best):.2f} ± {spread:.2f}"
    return [ratio, *sizes, *["n/a"] * (2 - len(lagged)), f"{100 * np.mean(p < 0.05):.0f}"]


def main(n_runs: int = 400) -> None:
    """Print the table; a large network has fewer runs, and ten changing edges in each."""
    rows = (
        [
            name,
            t_r,
            6 * copies,
            *compare(case, n_runs * 2 // (1 + copies), np.random.default_rng(0)),
        ]
        for copies in (1, 10)
        for name, events in (("Blocks", BLOCKS), ("Events", RAPID))
        for t_r in (2.0, 0.8)
        for case in [Case(events, t_r, change=0.4, copies=copies)]
    )
    header = ["Design", "TR", "Regions", "Ratio", "Coupling", "gPPI", "Correlation", "Beta series"]
    header += [f"gPPI {SOURCE} → {TARGET}", "Lag 0", "Lag 1", "Found in one run, %"]
    print_table(f"Mean effect over its SD, {n_runs} runs", header, rows)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
