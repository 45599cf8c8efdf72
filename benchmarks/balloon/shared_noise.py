"""Whether noise that regions share passes for a connection, with its term and without.

Three regions each respond to a task. The shared noise is added to the series, with uneven weights,
and is as large as each region's own. Only the white kind is what the model has a term for.
"""

from itertools import permutations

import numpy as np
from scipy.signal import lfilter

from benchmarks.balloon.trials import warm_start
from benchmarks.common import print_table
from bidsapp.balloon import BalloonModel, Connection, Input
from bidsapp.signals.cleaning import cosine_drifts
from bidsapp.simulate.balloon import simulate_balloon

RUNS, T_R, VOLUMES = 10, 2.0, 150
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


def search(kind: str, shared_noise: bool) -> list[str]:
    """Return how many false connections a search keeps, and how often the true one of 0.5."""
    model = BalloonModel(inputs=INPUTS, shared_noise=shared_noise, haemodynamics="canonical")
    kept = np.array([_fit(kind, 0.5, seed, model)[0][:6] != 0 for seed in range(RUNS)])
    true = 2  # 1 → 2, among the connections row by row
    return [f"{np.delete(kept, true, axis=1).sum() / RUNS:.1f}, {kept[:, true].sum()}/{RUNS}"]


def estimate(kind: str, shared_noise: bool) -> list[str]:
    """Return the mean of six stated connections that are all absent, and the share beyond 2 SE."""
    links = [Connection(source=a, target=b) for a, b in permutations("123", 2)]
    model = BalloonModel(
        connections=links, inputs=INPUTS, shared_noise=shared_noise, haemodynamics="canonical"
    )
    fits = [_fit(kind, 0.0, seed, model)[1] for seed in range(RUNS)]
    means = np.array([fit.mean[:6] for fit in fits])
    errors = np.array([np.sqrt(fit.covariance.diagonal()[:6]) for fit in fits])
    return [f"{means.mean():+.2f}, {np.mean(np.abs(means) > 2 * errors):.0%}"]


def _fit(kind: str, strength: float, seed: int, model: BalloonModel) -> tuple:
    drifts = cosine_drifts(VOLUMES, t_r=T_R, high_pass=0.01)
    return warm_start(simulate(kind, strength, seed), model, t_r=T_R, events=EVENTS, drifts=drifts)


def main() -> None:
    """Print the tables."""
    titles = {
        estimate: "Absent connections of a stated model: mean estimate, share beyond 2 SE",
        search: "A search: false connections a fit, true one found",
    }
    for measure, title in titles.items():
        rows = ([kind, *measure(kind, False), *measure(kind, True)] for kind in KINDS)
        print_table(title, ["Shared noise", "Without the term", "With it"], rows)


if __name__ == "__main__":
    main()
