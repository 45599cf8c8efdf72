"""Finding one changed edge in 20 subjects, from simulated series through both levels' tests.

Each row simulates a population, and draws its studies from it.
"""

from dataclasses import dataclass

import numpy as np

from benchmarks.common import print_table
from benchmarks.simulations.tasks import (
    block_events,
    delayed_boxcar,
    evoked_responses,
    simulate_task,
)
from bidsapp.connectivity.checks.baselines import stationary_var
from bidsapp.connectivity.contrasts import contrast_edges
from bidsapp.core.arrays import Floats
from bidsapp.signals import Contrast, build_design
from bidsapp.signals.cleaning import clean, cosine_drifts, nuisance_basis
from bidsapp.stats.inference import infer
from bidsapp.stats.terms import mean_term

N_REGIONS, T_R = 6, 2.0
POPULATION, N_SUBJECTS, N_STUDIES = 1000, 20, 2000
TARGET, SOURCE = 1, 0


@dataclass(frozen=True)
class Case:
    """The change of one edge, its SD between subjects, and the run."""

    change: float
    n_volumes: int = 300
    between_sd: float = 0.0
    on: float = 30.0
    off: float = 30.0
    coupling: float = 0.3


def population(case: Case, rng: np.random.Generator) -> tuple[Floats, Floats]:
    """Return each subject's ON minus OFF effects and stationary VAR, (subjects, target, source)."""
    times, kept = T_R * np.arange(case.n_volumes), np.ones(case.n_volumes, bool)
    events = block_events(case.n_volumes * T_R, on=case.on, off=case.off)
    design = build_design(events, Contrast("task"), times, t_r=T_R)
    drifts = cosine_drifts(case.n_volumes, t_r=T_R, high_pass=0.01)
    basis, state = nuisance_basis(drifts, kept), delayed_boxcar(events, times)
    coupling = 0.4 * np.eye(N_REGIONS)
    coupling[2, 1] = coupling[4, 3] = case.coupling
    effects, means = np.empty((2, POPULATION, N_REGIONS, N_REGIONS))
    for subject in range(POPULATION):
        change = np.zeros_like(coupling)
        change[TARGET, SOURCE] = rng.normal(case.change, case.between_sd)
        series = simulate_task(coupling, change, state, rng)
        if case.coupling:
            series += 2 * evoked_responses(events, times, N_REGIONS, rng)
        series = clean(series, basis, kept)
        effects[subject] = contrast_edges(series, design, confounds=drifts).effect
        if not case.coupling:
            means[subject] = stationary_var(series).matrix
    return effects, means


def findings(values: Floats, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Return which of (subjects, edges) pass `p_fwe` and `q`, each (studies, edges)."""
    passed = []
    for seed in range(N_STUDIES):
        study = values[rng.choice(POPULATION, N_SUBJECTS, replace=False)]
        found = infer(study, mean_term(N_SUBJECTS), permutations=999, seed=seed)
        passed.append([found.p_fwe < 0.05, found.q < 0.05])
    return tuple(np.swapaxes(passed, 0, 1))


def row(name: str, case: Case) -> list[str]:
    """Return one line of the table; without any coupling, mean connectivity is what is tested."""
    rng = np.random.default_rng(0)
    effects, means = population(case, rng)
    between = ~np.eye(N_REGIONS, dtype=bool)
    fwe, fdr = findings(
        effects.reshape(POPULATION, -1) if case.coupling else means[:, between], rng
    )
    true = (np.arange(fwe.shape[1]) == TARGET * N_REGIONS + SOURCE) & bool(case.change)
    false = f"{fwe[:, ~true].any(axis=1).mean():.1%}"
    if not case.change:
        return [name, "", "", false, "", ""]
    only, only_by_q = (f"{(passed == true).all(axis=1).mean():.1%}" for passed in (fwe, fdr))
    effect = f"{effects[:, TARGET, SOURCE].mean():.2f}"
    return [name, effect, f"{fwe[:, true].mean():.1%}", false, only, only_by_q]


CASES = {
    "Change of 0.25, 300 volumes": Case(0.25),
    "The same, its SD between subjects 0.1": Case(0.25, between_sd=0.1),
    "Change of 0.25, 160 volumes": Case(0.25, 160),
    "No change": Case(0.0),
    "No change, 16 s ON and 44 s OFF": Case(0.0, on=16, off=44),
    "No coupling: the test of the mean `var`": Case(0.0, coupling=0.0),
}

if __name__ == "__main__":
    print_table(
        f"{N_STUDIES} studies of {N_SUBJECTS} subjects and {N_REGIONS} regions",
        ["Truth", "Mean `effect`", "Found", "Any other", "It and no other", "The same by `q`"],
        (row(name, case) for name, case in CASES.items()),
    )
