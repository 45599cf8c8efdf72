"""Whether noise that regions share passes for a connection, with its term and without.

Three regions each respond to a task. The shared noise is added to the series, with uneven weights,
and is as large as each region's own. Only the white kind is what the model has a term for.
"""

import numpy as np
from scipy.signal import lfilter

from benchmarks.balloon.trials import warm_start
from benchmarks.common import print_table
from bidsapp.balloon import BalloonModel, Input
from bidsapp.simulate.balloon import simulate_balloon

RUNS, T_R, VOLUMES = 8, 2.0, 150
EVENTS = {"go": [(onset, 16) for onset in range(10, 290, 40)]}
INPUTS = [Input(condition="go", target=target) for target in "123"]
WEIGHTS = np.array([1.0, 0.7, 1.3])
KINDS = ("none", "white", "slow", "hidden region")


def simulate(kind: str, strength: float, seed: int) -> np.ndarray:
    """Return a run in which region 1 drives region 2 by `strength`, and nothing else is joined."""
    connections = -np.eye(3)
    connections[1, 0] = strength
    options = {"t_r": T_R, "n_volumes": VOLUMES, "neuronal_noise": 0.05}
    inputs = {"go": [0.3, 0.1, 0.1]}
    run = simulate_balloon(connections, events=EVENTS, inputs=inputs, seed=seed, **options)
    white = np.random.default_rng([1, seed]).normal(size=VOLUMES)
    shared = {
        "white": white,
        "slow": lfilter([1], [1, -0.8], white),
        "hidden region": simulate_balloon([[-1]], seed=1000 + seed, **options).bold[:, 0],
    }.get(kind)
    if shared is None:
        return run.series
    return run.series + 0.0035 * np.outer((shared - shared.mean()) / shared.std(), WEIGHTS)


def measure(kind: str, shared_noise: bool) -> list[str]:
    """Return how many false connections a fit keeps, and how often the true one of 0.5."""
    model = BalloonModel(inputs=INPUTS, shared_noise=shared_noise, haemodynamics="canonical")
    kept = np.array(
        [
            warm_start(simulate(kind, 0.5, seed), model, t_r=T_R, events=EVENTS)[0][:6] != 0
            for seed in range(RUNS)
        ]
    )
    true = 2  # 1 → 2, among the connections row by row
    return [f"{np.delete(kept, true, axis=1).sum() / RUNS:.2f}", f"{kept[:, true].sum()}/{RUNS}"]


def main() -> None:
    """Print the table."""
    rows = ([kind, *measure(kind, False), *measure(kind, True)] for kind in KINDS)
    header = [
        "Shared noise",
        "False a fit, without",
        "True found",
        "False a fit, with",
        "True found",
    ]
    print_table("Connections kept, without and with the term", header, rows)


if __name__ == "__main__":
    main()
