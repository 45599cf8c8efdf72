"""False positives of the coupling test and of its time course, in one run and across subjects.

BOLDYN_TEST_DATA=… python -m benchmarks.coupling.errors [simulated|noise|real|turned]…
"""

import sys
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import stats

from benchmarks.common import data_folder, print_table
from benchmarks.coupling.cases import BLOCKS, NETWORK, RAPID, Case, draw_rapid_events
from benchmarks.simulations.tasks import block_events
from bidsapp.connectivity import CouplingContrast, contrast_coupling
from bidsapp.core.arrays import Floats
from bidsapp.core.contrast import BASELINE_END
from bidsapp.simulate.bold import Noise, follow_events
from bidsapp.stats.inference import infer
from bidsapp.stats.terms import mean_term

GROUP, N_GROUPS = 15, 4
HEADER = ["p < 0.05", "p < 0.001", "Group, p < 0.05", "Runs with a course", "Groups with a course"]
REAL = {"rhyme": 2.0, "semantic": 3.6, "nback": 2.0, "attention": 3.22}


def analyse(case: Case, runs: Sequence[Floats]) -> list[CouplingContrast]:
    """Test runs as the command does."""
    return [
        contrast_coupling(
            run, case.design, sample_mask=np.isfinite(run[:, 0]), confounds=case.drifts
        )
        for run in runs
    ]


def count_errors(groups: Sequence[Sequence[CouplingContrast]]) -> list[str]:
    """Return the cells of `HEADER`, for groups of runs in which nothing changes."""
    pairs = np.triu_indices(len(groups[0][0].p), k=1)
    tests = [test for group in groups for test in group]
    p = np.array([test.p[pairs] for test in tests])
    p, pooled, courses = p[np.isfinite(p)], [], []
    for group in (group for group in groups if len(group) > 5):
        effects = [test.effect[pairs] for test in group]
        pooled.append(stats.ttest_1samp(effects, 0, nan_policy="omit").pvalue)
        before = group[0].locked.time <= BASELINE_END
        mean = np.array([test.locked.mean[:, *pairs] for test in group], dtype=float)
        change = mean[:, ~before] - mean[:, before].mean(axis=1, keepdims=True)
        found = infer(change.reshape(len(group), -1), mean_term(len(group)), permutations=200)
        courses.append(np.any(found.p_fwe < 0.05))
    return [
        f"{100 * np.mean(p < 0.05):.1f}",
        f"{100 * np.mean(p < 0.001):.2f}",
        f"{100 * np.mean(np.array(pooled) < 0.05):.1f}" if pooled else "n/a",
        f"{sum(np.any(test.locked.p_fwe < 0.05) for test in tests)} of {len(tests)}",
        f"{sum(courses)} of {len(courses)}" if pooled else "n/a",
    ]


def simulate_nulls() -> Iterator[list[object]]:
    """Yield a row per case. A group shares its evoked responses, so their leftovers add up."""
    sparse = block_events(600, on=15, off=45, conditions=("a",))
    cases = {
        "Blocks": Case(BLOCKS),
        "Blocks, mistimed responses of 1 SD": Case(BLOCKS, evoked=1, mistimed=True),
        "Blocks, mistimed responses of 8 SD": Case(BLOCKS, evoked=8, mistimed=True),
        "15 s on, 45 s off, strong connections": Case(sparse, strength=2.5, mistimed=True),
        "Blocks, 25% censored, more when ON": Case(BLOCKS, strength=2, censored=0.25),
        "Blocks, TR 0.8 s, mistimed": Case(BLOCKS, 0.8, evoked=4, mistimed=True),
        "Blocks, 160 s": Case(block_events(160, on=20, off=20, conditions=("a",)), seconds=160),
        "Events": Case(RAPID),
        "Events, mistimed responses of 8 SD": Case(RAPID, evoked=8, mistimed=True),
        "Events, 25% censored": Case(RAPID, strength=2, censored=0.25),
    }
    for name, case in cases.items():
        rng, wide = np.random.default_rng(0), replace(case, copies=3)
        yield [name, *count_errors([analyse(wide, wide.draw(GROUP, rng)) for _ in range(N_GROUPS)])]


def change_noise() -> Iterator[list[object]]:
    """Yield how far connected and unconnected pairs move when only the white noise changes."""
    on = follow_events(BLOCKS)
    for factor in (1.2, 2.0):
        noise = Noise(gain=lambda t, factor=factor: 1 + (factor - 1) * on(t - 5))
        case = Case(BLOCKS, noise=noise, copies=10)
        tests = analyse(case, case.draw(40, np.random.default_rng(0)))
        effect, p = (np.array([getattr(test, key) for test in tests]) for key in ("effect", "p"))
        linked = np.kron(np.eye(10), NETWORK) > 0
        apart = np.kron(1 - np.eye(10), np.ones_like(NETWORK)) > 0
        moved = effect[:, linked].mean(axis=1)
        yield [
            f"× {factor}",
            f"{moved.mean():.3f} ± {stats.sem(moved):.3f}",
            *(f"{100 * np.mean(p[:, pairs] < 0.05):.1f}" for pairs in (linked, apart)),
        ]


def invent_designs(*, apart: bool) -> Iterator[list[object]]:
    """Yield a row per dataset and kind of design; all subjects of a group get the same design.

    They also share a real task, which is no null. `apart` turns each run in time by its own amount.
    """
    for name, t_r in REAL.items():
        if apart and name == "attention":
            continue
        paths = sorted((data_folder() / name).rglob("*timeseries.tsv"))
        runs = [pd.read_csv(path, sep="\t").to_numpy() for path in paths]
        seconds = t_r * len(runs[0])
        for kind in ("blocks", "events"):
            rng, groups = np.random.default_rng(0), []
            for _ in range({"attention": 60, "nback": 10}.get(name, 16)):
                length = rng.uniform(12, 40)
                start = -rng.uniform(0, 2 * length)
                events = (
                    block_events(seconds, on=length, off=length, start=start, conditions=("a",))
                    if kind == "blocks"
                    else draw_rapid_events(seconds, rng)
                )
                chosen = [runs[index] for index in rng.permutation(len(runs))[:10]]
                if apart:
                    chosen = [np.roll(run, rng.integers(len(run)), axis=0) for run in chosen]
                groups.append(analyse(Case(events, t_r, seconds=seconds), chosen))
            yield [f"`{name}`, {kind}", *count_errors(groups)]


def main(parts: Sequence[str]) -> None:
    """Print the tables."""
    if "simulated" in parts:
        print_table("Simulated nulls, %", ["Case", *HEADER], simulate_nulls())
    if "noise" in parts:
        header = ["Noise when ON", "Effect on a connection", "Its p < 0.05", "Unconnected pairs"]
        print_table("Only the noise changes", header, change_noise())
    for part in ("real", "turned"):
        if part in parts:
            rows = invent_designs(apart=part == "turned")
            print_table(f"Invented designs on {part} series, %", ["Case", *HEADER], rows)


if __name__ == "__main__":
    main(sys.argv[1:] or ["simulated", "noise", "real", "turned"])
