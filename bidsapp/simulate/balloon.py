"""BOLD series from the stochastic balloon model, and the networks of Ruiz Euler and Kappen.

The equations are integrated as that paper does, by Euler steps of 10 ms. No code is shared with
the estimator, so recovering these networks also checks its integrator.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from bidsapp.core.arrays import Floats
from bidsapp.core.errors import UnusableValueError
from bidsapp.jit import kernel

CHAIN = ((-1.0, 0.0, 0.0), (0.5, -1.0, 0.0), (0.0, 0.75, -1.0))
TRIANGLE = ((-1.0, 0.0, 0.0), (0.5, -1.0, 0.0), (0.375, 0.5, -1.0))
TRIAL_T_R, TRIAL_VOLUMES, TRIAL_STRENGTH = 0.4, 41, 2.5
TRIAL_EVENTS = {"stimulus": ((3.2, 1.5),)}


@dataclass(frozen=True)
class BalloonSimulation:
    """A simulated run: (volumes, regions) arrays, with BOLD as a fraction of signal change."""

    series: Floats
    bold: Floats
    neuronal: Floats


def simulate_balloon(
    connections: ArrayLike,
    *,
    t_r: float,
    n_volumes: int,
    events: Mapping[str, ArrayLike] | None = None,
    inputs: Mapping[str, ArrayLike] | None = None,
    modulations: Mapping[str, ArrayLike] | None = None,
    time_scale: float = 1.0,
    neuronal_noise: float = 0.001,
    observation_noise: float = 0.002,
    signal_decay: ArrayLike = 1.54,
    transit_time: ArrayLike = 1.02,
    step: float = 0.01,
    seed: int = 0,
) -> BalloonSimulation:
    """Simulate a run that starts at rest.

    Parameters
    ----------
    connections : (target, source)
        With -1 on the diagonal.
    events
        For each condition, rows of (onset, duration) in seconds.
    inputs, modulations
        For some conditions, the (regions,) drive and the (target, source) change of connections.
    signal_decay, transit_time
        In seconds; one value, or one per region.

    Returns
    -------
    BalloonSimulation
        The measured series, and the BOLD signal and the activity behind it.

    Examples
    --------
    >>> run = simulate_balloon(
    ...     CHAIN, t_r=2.0, n_volumes=30, events={"go": [(0, 60)]}, inputs={"go": [0.4, 0, 0]}
    ... )
    >>> run.neuronal[-1].round(2).tolist()
    [0.4, 0.2, 0.15]
    """
    matrix = np.array(connections, dtype=np.float64)
    m, substeps, events = len(matrix), math.ceil(t_r / step - 1e-9), events or {}
    step = t_r / substeps
    times = (np.arange((n_volumes - 1) * substeps) + 0.5) * step
    stimuli = np.zeros((times.size, len(events)))
    drives, changes = np.zeros((len(events), m)), np.zeros((len(events), m, m))
    for column, (name, timing) in enumerate(events.items()):
        for onset, duration in np.asarray(timing):
            stimuli[(times >= onset) & (times < onset + duration), column] = 1.0
        drives[column] = (inputs or {}).get(name, 0.0)
        changes[column] = (modulations or {}).get(name, 0.0)
    generator = np.random.default_rng(seed)
    noise = neuronal_noise * math.sqrt(time_scale * step) * generator.normal(size=(times.size, m))
    neuronal, bold = _integrate(
        time_scale * step * matrix,
        time_scale * step * changes,
        stimuli,
        time_scale * step * stimuli @ drives + noise,
        np.full(m, signal_decay, np.float64),
        np.full(m, transit_time, np.float64),
        step,
    )
    neuronal, bold = neuronal[::substeps], bold[::substeps]
    if not np.isfinite(bold).all():
        raise UnusableValueError("Blood flow turned negative: lower the noise or the inhibition.")
    series = bold + observation_noise * generator.normal(size=bold.shape)
    return BalloonSimulation(series=series, bold=bold, neuronal=neuronal)


def simulate_trial(
    connections: ArrayLike = CHAIN,
    *,
    time_scale: float = 1.0,
    neuronal_noise: float = 0.001,
    observation_noise: float = 0.002,
    seed: int = 0,
) -> BalloonSimulation:
    """Simulate the paper's single trial: 16 s, with one event that drives the first region.

    The parameters are those of `simulate_balloon`.

    Returns
    -------
    BalloonSimulation
        41 volumes, 0.4 s apart; the event lasts from 3.2 to 4.7 s.

    Examples
    --------
    >>> (100 * simulate_trial(CHAIN).bold.max(axis=0)).round(1).tolist()  # percent
    [4.0, 2.5, 1.9]
    """
    return simulate_balloon(
        connections,
        t_r=TRIAL_T_R,
        n_volumes=TRIAL_VOLUMES,
        events=TRIAL_EVENTS,
        inputs={"stimulus": TRIAL_STRENGTH * np.eye(len(np.asarray(connections)))[0]},
        time_scale=time_scale,
        neuronal_noise=neuronal_noise,
        observation_noise=observation_noise,
        seed=seed,
    )


@kernel()
def _integrate(
    matrix: Floats,
    changes: Floats,
    stimuli: Floats,
    forcing: Floats,
    signal_decay: Floats,
    transit_time: Floats,
    step: float,
) -> tuple[Floats, Floats]:
    """Return activity and BOLD at every step; the first four arguments are increments per step.

    Euler-Maruyama steps, x ← x + dx, of equations 1 to 4 in `bidsapp.balloon.model`.
    """
    steps, m = forcing.shape
    z, bold = np.zeros((steps + 1, m)), np.zeros((steps + 1, m))
    vessels = np.ones((m, 4))
    vessels[:, 0] = 0.0
    for t in range(steps):
        for i in range(m):
            z[t + 1, i] = z[t, i] + forcing[t, i]
            for j in range(m):
                z[t + 1, i] += matrix[i, j] * z[t, j]
                for c in range(len(changes)):
                    z[t + 1, i] += stimuli[t, c] * changes[c, i, j] * z[t, j]
            s, f, v, q = vessels[i]
            outflow = v ** (1 / 0.32)
            extraction = (1 - 0.6 ** (1 / f)) / 0.4 if f > 0 else np.nan
            vessels[i, 0] += step * (0.8 * z[t, i] - s / signal_decay[i] - (f - 1) / 2.44)
            vessels[i, 1] += step * s
            q += step * (f * extraction - outflow * q / v) / transit_time[i]
            v += step * (f - outflow) / transit_time[i]
            vessels[i, 2], vessels[i, 3] = v, q
            bold[t + 1, i] = 0.018 * (2.8 * (1 - q) + 2 * (1 - q / v) + 0.6 * (1 - v))
    return z, bold
