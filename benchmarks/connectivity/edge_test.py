"""False positives and power of the ON/OFF edge test, and of the published tests beside it.

Name some of `null`, `large`, `real`, `power` and `published` to print only their tables.
"""

import sys
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

import nibabel as nib
import numpy as np
import pandas as pd
from scipy import stats

from benchmarks.common import data_folder, print_table
from benchmarks.connectivity.datasets import HIGH_PASS, cleaned, load_netsim, load_runs
from benchmarks.simulations.task_runs import SOURCE, TARGET, Scenario
from benchmarks.simulations.tasks import block_events, impulse_events
from bidsapp.connectivity import fit_connectivity
from bidsapp.connectivity.checks.shuffle import shuffle_null
from bidsapp.connectivity.contrasts import EdgeContrast, compare_trajectory, contrast_edges
from bidsapp.core.arrays import Floats
from bidsapp.signals import Contrast, Design, Events, build_design
from bidsapp.signals.cleaning import cosine_drifts

Row = Sequence[object]

GROUP = 20  # runs that share their evoked responses, as subjects would
CHANGE = 0.35
TASK = Contrast("task")
ATTENTION = Contrast("attention", ("Attention",), ("Motion",))
BLOCKS = Scenario(block_events(600, on=50, off=50))
RATES = ("p < 0.05", "p < 0.01", "p < 0.001")


def _events(pattern: str) -> Events:
    table = pd.read_csv(min(data_folder().glob(pattern)), sep="\t")
    onsets, durations = table[["onset", "duration"]].to_numpy(float).T
    return Events(onsets, durations, tuple(table["trial_type"]))


def _scenarios() -> dict[str, tuple[Scenario, Contrast]]:
    """Return every small case by name; in none does the contrast's own edge change."""
    blocks = partial(replace, BLOCKS)
    uneven = Scenario(block_events(600, on=20, off=60), evoked=5, odd_responses=True)
    impulses = Scenario(impulse_events(600, interval=12, rng=np.random.default_rng(0)), evoked=5)
    localizer = Scenario(_events("localizer/*events.tsv"), 128, 2.4, evoked=3)
    attention = Scenario(_events("attention/*/*/*events.tsv"), 360, 3.22, evoked=4)
    haxby = Scenario(_events("haxby/*/*/*events.tsv"), 121, 2.5, evoked=4)
    two = Scenario(block_events(600, on=30, off=20, conditions=("a", "b")), evoked=4)
    fast = Scenario(block_events(320, on=20, off=20), 400, 0.8, evoked=3)
    heard, seen = (
        tuple(sorted({name for name in localizer.events.conditions if name.endswith(sense)}))
        for sense in ("audio", "video")
    )
    return {
        "White noise": (BLOCKS, TASK),
        "Evoked responses of 5 SD": (blocks(evoked=5), TASK),
        "Mistimed, saturating responses; 20 s on, 60 s off": (uneven, TASK),
        "AR(2), +0.35": (blocks(second_lag=0.35), TASK),
        "AR(2), −0.5": (blocks(second_lag=-0.5), TASK),
        "Correlated noise, twice as large when ON": (blocks(task_noise=2, shared_noise=0.4), TASK),
        "The same with AR(2)": (blocks(task_noise=2, shared_noise=0.4, second_lag=0.35), TASK),
        "Bursts of noise": (blocks(bursts=True), TASK),
        "25% censored, 30 confounds": (blocks(censored=0.25, n_confounds=30, evoked=3), TASK),
        "Low-pass at 0.1 Hz": (blocks(low_pass=0.1), TASK),
        "Low-pass at 0.1 Hz, TR 0.8 s": (replace(fast, low_pass=0.1), TASK),
        "Events every 12 s": (impulses, TASK),
        "`localizer` events": (localizer, TASK),
        "`localizer`, heard : seen": (localizer, Contrast("senses", heard, seen)),
        "Attention : Motion, while Photic changes an edge": (
            replace(attention, changes={"Photic": CHANGE}),
            ATTENTION,
        ),
        "A : baseline, while B changes an edge": (
            replace(two, changes={"b": CHANGE}),
            Contrast("a", ("a",)),
        ),
        "`haxby` blocks, 121 volumes": (haxby, TASK),
        "`haxby`, one block : one block": (haxby, Contrast("faces", ("face",), ("house",))),
        "60 volumes": (Scenario(block_events(120, on=20, off=20), 60, evoked=3), TASK),
    }


def _design(scenario: Scenario, contrast: Contrast) -> Design:
    return build_design(scenario.events, contrast, scenario.times, t_r=scenario.t_r)


def _test_runs(
    scenario: Scenario, contrast: Contrast, n_runs: int, rng: np.random.Generator
) -> Iterator[tuple[EdgeContrast, Floats]]:
    """Yield each run's result, and its factor from true to z-scored units."""
    test = partial(contrast_edges, design=_design(scenario, contrast), lag=scenario.lag)
    for start in range(0, n_runs, GROUP):
        for run in scenario.draw(min(GROUP, n_runs - start), rng):
            yield test(run.series, sample_mask=run.sample_mask, confounds=run.nuisance), run.scale


def _percent(p: Floats, level: float = 0.05) -> str:
    return f"{100 * np.mean(p[np.isfinite(p)] < level):.{1 if level > 0.005 else 2}f}"


def _rates(p: Floats) -> list[str]:
    return [_percent(p, level) for level in (0.05, 0.01, 0.001)]


def _self_edges(matrices: Floats) -> Floats:
    return np.diagonal(matrices, axis1=-2, axis2=-1)


def null(rng: np.random.Generator) -> None:
    """Print the false positives in small networks, in single runs and in groups."""
    found: dict[int, list[Floats]] = {0: [], 1: []}

    def rows() -> Iterator[Row]:
        for name, (scenario, contrast) in _scenarios().items():
            for lag, kept in found.items():
                runs = _test_runs(replace(scenario, n_regions=6, lag=lag), contrast, 5 * GROUP, rng)
                kept.append(np.array([[result.p, result.q, result.effect] for result, _ in runs]))
            p, same_volume = found[1][-1][:, 0], found[0][-1][:, 0]
            yield name, *_rates(p), _percent(_self_edges(p)), _percent(same_volume)

    def pooled(lag: int) -> Row:
        p, q, effect = np.moveaxis(np.concatenate(found[lag]), 1, 0)
        group = stats.ttest_1samp(effect.reshape(-1, GROUP, 6, 6), 0.0, axis=1).pvalue
        own = _percent(_self_edges(group)) if lag else "n/a"
        return lag, *_rates(p), _percent(np.nanmin(q, axis=(1, 2))), _percent(group), own

    header = ("Case", *RATES, "Self edges, p < 0.05", "Lag 0, p < 0.05")
    print_table(f"False positives in %; 6 regions, {5 * GROUP} runs a case", header, rows())
    header = ("Lag", *RATES, "Runs with any q < 0.05", f"Groups of {GROUP}", "Their self edges")
    print_table("All those cases together, in %", header, map(pooled, (1, 0)))


def large(rng: np.random.Generator) -> None:
    """Print the false positives from 2 to 400 regions."""

    def rows() -> Iterator[Row]:
        for n_regions, n_runs in ((2, 300), (12, 40), (30, 30), (100, 12), (200, 16), (400, 4)):
            scenario = replace(BLOCKS, n_regions=n_regions, evoked=3, shared_noise=0.3)
            for lag in (1, 0):
                results = [r for r, _ in _test_runs(replace(scenario, lag=lag), TASK, n_runs, rng)]
                flagged = sum(np.nanmin(result.q) < 0.05 for result in results)
                p = np.array([result.p for result in results])
                yield n_regions, lag, results[0].method, *_rates(p), f"{flagged} of {n_runs}"

    header = ("Regions", "Lag", "Model", *RATES, "Runs with any q < 0.05")
    print_table("False positives in %; evoked responses and correlated noise", header, rows())


def _haxby() -> list[Floats]:
    def load(path: Path) -> Floats:
        return nib.load(path).get_fdata()

    labels = load(data_folder() / "atlases" / "atlas-ventral_dseg.nii.gz")
    images = map(load, sorted(data_folder().glob("haxby/*/func/*bold.nii.gz")))
    regions = [labels == label for label in np.unique(labels[labels > 0])]
    return [np.column_stack([image[each].mean(axis=0) for each in regions]) for image in images]


def _invented(duration: float, blocks: bool, rng: np.random.Generator) -> Events:
    if not blocks:
        return impulse_events(duration, interval=rng.uniform(6, 16), rng=rng)
    on = rng.uniform(15, 60)
    return block_events(
        duration, on=on, off=on * rng.uniform(0.7, 1.4), start=-2 * on * rng.random()
    )


def real(rng: np.random.Generator) -> None:
    """Print the false positives in recorded series, with designs that were never run."""
    sets = {
        "`rhyme`": (load_runs("rhyme"), 2.0, 8),
        "`semantic`": (load_runs("semantic"), 3.6, 3),
        "`haxby`": ([cleaned(run, 2.5) for run in _haxby()], 2.5, 15),
        "`attention`": (load_runs("attention"), 3.22, 200),
        "NetSim 1": (load_netsim(1)[0], 3.0, 2),
    }

    def p_values(runs: list[Floats], t_r: float, blocks: bool) -> Iterator[list[Floats]]:
        for series in runs:
            times = t_r * np.arange(len(series))
            drifts = cosine_drifts(len(series), t_r=t_r, high_pass=HIGH_PASS)
            design = build_design(_invented(times[-1], blocks, rng), TASK, times, t_r=t_r)
            yield [contrast_edges(series, design, lag=lag, confounds=drifts).p for lag in (1, 0)]

    def rows() -> Iterator[Row]:
        for name, (runs, t_r, repeats) in sets.items():
            for kind in ("blocks", "events"):
                p = np.array(list(p_values(runs * repeats, t_r, kind == "blocks")))
                yield name, kind, len(p), *_rates(p[:, 0]), _percent(p[:, 1])

    header = ("Series", "Design", "Designs tried", *RATES, "Lag 0, p < 0.05")
    print_table("False positives in % with invented designs", header, rows())


def power(rng: np.random.Generator) -> None:
    """Print how often a change of one edge is found, and how large it is said to be."""
    small = _scenarios()
    changed = partial(replace, BLOCKS, changes={"task": CHANGE})
    attention = small["Attention : Motion, while Photic changes an edge"][0]
    events = replace(small["Events every 12 s"][0], changes={"task": CHANGE})
    cases = {
        "Blocks of 25 volumes": (changed(), TASK, 500),
        "With evoked responses of 5 SD": (changed(evoked=5), TASK, 300),
        "With 10% censored and 12 confounds": (changed(censored=0.1, n_confounds=12), TASK, 100),
        "30 regions": (changed(n_regions=30), TASK, 100),
        "Lag 0": (changed(lag=0), TASK, 200),
        "Events every 12 s, each acting for 5 s": (events, TASK, 100),
        "Attention : Motion": (replace(attention, changes={"Attention": CHANGE}), ATTENTION, 100),
    }

    def rows() -> Iterator[Row]:
        edge = (TARGET, SOURCE)
        for name, (scenario, contrast, n_runs) in cases.items():
            p, reverse, effect = np.transpose(
                [
                    (result.p[edge], result.p.T[edge], result.effect[edge] / scale[edge])
                    for result, scale in _test_runs(scenario, contrast, n_runs, rng)
                ]
            )
            mean = f"{effect.mean():.2f} ± {stats.sem(effect):.2f}"
            yield name, n_runs, _percent(p), _percent(reverse) if scenario.lag else "n/a", mean

    header = ("Case", "Runs", "Found, %", "Reverse edge found, %", "Mean `effect`")
    print_table(f"A change of {CHANGE} in one edge of 4 regions, at p < 0.05", header, rows())


def published(rng: np.random.Generator) -> None:
    """Print the false positives of the published t-test, its control and the shuffled null."""
    design, runs = _design(BLOCKS, TASK), BLOCKS.draw(2 * GROUP, rng)
    sizes = {"bootstrap": {"n_repetitions": 10}, "rbpf": {}, "kalman": {}}

    def rows() -> Iterator[Row]:
        for estimator, options in sizes.items():
            fits = (fit_connectivity(run.series, estimator=estimator, **options) for run in runs)
            tests = [compare_trajectory(fit.mean, design, valid=fit.valid) for fit in fits]
            p = np.array([[test.p_ttest, test.p_ttest_shifted] for test in tests])
            yield f"`{estimator}`", _percent(p[:, 0]), _percent(p[:, 1])

    def time_mean(series: Floats, seed: int) -> Floats:
        fit = fit_connectivity(series, estimator="kalman", seed=seed)
        return fit.mean[fit.valid].mean(axis=0)

    def shuffled(series: Floats) -> Floats:
        return shuffle_null(series, time_mean, observed=time_mean(series, 0), n_permutations=20).p

    header = ("Estimator", "`p_ttest`", "`p_ttest_shifted`")
    print_table(f"False positives in % at 0.05; white noise, {len(runs)} runs", header, rows())
    p = np.array([shuffled(run.series) for run in runs])
    present = BLOCKS.coupling != 0
    row = (_percent(p[:, ~present]), _percent(p[:, present]))
    print_table("`p_shuffled` < 0.05 in %, with `kalman`", ("Absent edges", "True edges"), [row])


if __name__ == "__main__":
    for seed, part in enumerate((null, large, real, power, published)):
        if part.__name__ in (sys.argv[1:] or [part.__name__]):
            part(np.random.default_rng(seed))
