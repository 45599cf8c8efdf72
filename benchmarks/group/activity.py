"""The group's voxel tests on simulated brains that went through the activity model.

Each row simulates a population, and draws its studies from it.
"""

from collections.abc import Sequence

import numpy as np

from benchmarks.common import print_table
from benchmarks.simulations.tasks import block_events, evoked_responses
from benchmarks.simulations.voxels import simulate_brain
from bidsapp.activity import fit_activity, measure_response
from bidsapp.core.arrays import Bools, Floats
from bidsapp.derivatives.schema.activity import Z
from bidsapp.signals import Contrast, build_design
from bidsapp.signals.cleaning import cosine_drifts
from bidsapp.stats.inference import infer
from bidsapp.stats.terms import mean_term

SHAPE, N_VOLUMES, T_R = (13, 13, 13), 200, 2.0
POPULATION, N_SUBJECTS, N_STUDIES = 150, 20, 400

Z_NULL = Z.pooling.above if Z.pooling else None

Tissues = Sequence[tuple[float, float]]


def population(tissues: Tissues, amplitude: float) -> tuple[Floats, Floats, Bools]:
    """Return the z and amplitude maps, (subjects, voxels), and where all respond to the task."""
    rng, times = np.random.default_rng(0), T_R * np.arange(N_VOLUMES)
    events = block_events(N_VOLUMES * T_R, on=20, off=20)
    design = build_design(events, Contrast("task"), times, t_r=T_R)
    drifts = cosine_drifts(N_VOLUMES, t_r=T_R, high_pass=0.01)
    timing = {"onsets": events.onsets, "durations": events.durations, "t_r": T_R}
    active = simulate_brain(SHAPE, N_VOLUMES, rng).active & bool(amplitude)
    z, amplitudes = [], []
    for _ in range(POPULATION):
        series = simulate_brain(SHAPE, N_VOLUMES, rng, active_share=0, tissues=tissues).series
        response = evoked_responses(events, times, 1, rng)
        series[:, active] += amplitude * response / response.std()
        fit = fit_activity(series, confounds=drifts)
        z.append(fit.z)
        amplitudes.append(
            measure_response(series, fit, on=design.on, off=design.off, **timing).amplitude
        )
    return np.array(z), np.array(amplitudes), active


def rates(values: Floats, active: Bools, above: float | None) -> str:
    """Return the share of studies with a false voxel, and that of the active voxels found."""
    rng, passed = np.random.default_rng(1), np.empty((N_STUDIES, len(active)), bool)
    for seed in range(N_STUDIES):
        study = values[rng.choice(POPULATION, N_SUBJECTS, replace=False)]
        found = infer(study, mean_term(N_SUBJECTS), above=above, permutations=199, seed=seed)
        passed[seed] = found.p_fwe <= 0.05
    false = f"{passed[:, ~active].any(axis=1).mean():.1%}"
    return f"{false} (finds {passed[:, active].mean():.0%})" if active.any() else false


def row(name: str, tissues: Tissues, amplitude: float) -> list[str]:
    """Return one line of the table."""
    z, amplitudes, active = population(tissues, amplitude)
    tests = ((z, Z_NULL), (z, 0.0), (amplitudes, None))
    return [name, *(rates(values, active, above) for values, above in tests)]


CASES: dict[str, tuple[Tissues, float]] = {
    "Noise, AR 0.3 everywhere": ([(1.0, 0.3)], 0.0),
    "Noise, AR 0.35 in 60% and 0.2 in 40%": ([(0.6, 0.35), (0.4, 0.2)], 0.0),
    "Noise, AR 0.5 in 60% and 0.1 in 40%": ([(0.6, 0.5), (0.4, 0.1)], 0.0),
    "Noise, AR 0.3, but 0.6 in 5%": ([(0.95, 0.3), (0.05, 0.6)], 0.0),
    "AR 0.3; 5% respond with 0.5 noise SDs": ([(1.0, 0.3)], 0.5),
    "AR 0.3; 5% respond with 1 noise SD": ([(1.0, 0.3)], 1.0),
}

if __name__ == "__main__":
    print_table(
        f"Studies with a false voxel at p_fwe <= 0.05, of {N_STUDIES} with {N_SUBJECTS} subjects",
        ["Brains", f"Mean z above {Z_NULL:g}", "Not used: above 0", "Amplitude"],
        (row(name, *case) for name, case in CASES.items()),
    )
