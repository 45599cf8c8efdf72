"""Direction by skewness: NetSim, realistic BOLD with its traps, and real series (20 seconds)."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from benchmarks.common import print_table
from benchmarks.connectivity.datasets import cleaned, load_designs, load_netsim, load_runs
from benchmarks.connectivity.netsim import SIMULATIONS
from bidsapp.connectivity.checks.baselines import stationary_var
from bidsapp.connectivity.direction import EdgeDirections, orient_edges, orient_group
from bidsapp.core.arrays import Bools, Floats
from bidsapp.signals import Contrast, Events, build_design
from bidsapp.simulate.bold import Evoked, follow_events, simulate_bold

GROUP = 10
_SEED = 1000
_N_RUNS = 200
_TIMES = 2.0 * np.arange(300)
_BLOCKS = Events(np.arange(10.0, 580, 60), np.full(10, 12.0), ("go",) * 10)


def form_groups(runs: Sequence[EdgeDirections]) -> list[EdgeDirections]:
    """Orient the edges of consecutive groups of `GROUP` subjects."""
    return [orient_group(runs[start : start + GROUP]) for start in range(0, len(runs), GROUP)]


def count_calls(results: Sequence[EdgeDirections], true: Bools) -> tuple[float, float, float]:
    """Return the share of true edges called rightly and wrongly, and of other pairs called."""
    called = np.array([one.called for one in results])
    others = np.triu(~(true | true.T), 1)
    either = (called | called.mT)[:, others]
    return called[:, true].mean(), called.mT[:, true].mean(), either.mean()


def _describe(name: str, series: Sequence[Floats], true: Bools, **options: Any) -> list[str]:  # noqa: ANN401
    runs = [orient_edges(run, **options) for run in series]
    lagged = np.array([stationary_var(run).matrix for run in series])
    right = [(lagged > lagged.mT)[:, true].mean(), np.mean([run.score[true] > 0 for run in runs])]
    shares = [*right, *count_calls(runs, true), *count_calls(form_groups(runs), true)]
    return [name, *(f"{share:.0%}" for share in shares)]


def _simulate(coupling: Floats, **options: Any) -> list[Floats]:  # noqa: ANN401
    rng = np.random.default_rng(_SEED)
    runs = simulate_bold(coupling, _TIMES, rng, n_runs=_N_RUNS, **{"skewed": True, **options})
    return [cleaned(run, 2.0) for run in runs]


def _list_known() -> Iterator[list[str]]:
    for number in SIMULATIONS:
        series, weights = load_netsim(number)
        yield _describe(f"NetSim {number}", series, weights[0] != 0)
    chain = np.diag([0.4, 0.4, 0.0], -1)
    yield _describe("Bursts", _simulate(chain), chain > 0)
    peaks = np.array([7.0, 5.0, 3.0, 5.0])
    yield _describe("Sources 2 s slower", _simulate(chain, peaks=peaks), chain > 0)
    yield _describe("No bursts", _simulate(chain, skewed=False), chain > 0)


def _list_traps() -> Iterator[list[str]]:
    mutual, task = 0.25 * (1 - np.eye(2)), [Evoked(follow_events(_BLOCKS), np.array([4.0, 1.5]))]
    hidden = np.zeros((3, 3))
    hidden[:2, 2] = 2.0, 0.6
    design = build_design(_BLOCKS, Contrast("task"), _TIMES, t_r=2.0)
    with_task = _simulate(mutual, evoked=task)
    cases = {
        "Mutual pair": (_simulate(mutual), None),
        "with a task, removed": (with_task, design),
        "with a task, left in": (with_task, None),
        "Unequal hidden input": ([run[:, :2] for run in _simulate(hidden)], None),
    }
    for name, (series, given) in cases.items():
        runs = [orient_edges(run, given) for run in series]
        shares = (np.mean([one.called.any() for one in each]) for each in (runs, form_groups(runs)))
        yield [name, *(f"{share:.1%}" for share in shares)]


def _list_real() -> Iterator[list[object]]:
    for name in ("rhyme", "semantic", "nback"):
        runs = list(map(orient_edges, load_runs(name), load_designs(name)))
        group, pairs = orient_group(runs), np.triu_indices(len(runs[0].score), 1)
        share = np.mean([run.called.sum() for run in runs]) / len(pairs[0])
        skewness = f"{group.skewness[pairs].mean():.4f}"
        yield [f"`{name}`", len(pairs[0]), f"{share:.1%}", group.called.sum(), skewness]


def main() -> None:
    """Print the tables."""
    calls = [f"{who}: {what}" for who in ("Run", "Group") for what in ("right", "wrong", "absent")]
    print_table("Known networks", ["Data", "Lag 1", "Score", *calls], _list_known())
    print_table("Pairs without a direction, called", ["Case", "Run", "Group"], _list_traps())
    header = ["Data", "Pairs", "Called in a run", "In the group", "Skewness"]
    print_table("Real series", header, _list_real())


if __name__ == "__main__":
    main()
