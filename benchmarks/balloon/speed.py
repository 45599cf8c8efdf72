"""The particle kernel and the default fit against NumPy, and what a real run costs."""

from dataclasses import replace
from functools import partial

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.balloon import numpy_apis
from benchmarks.balloon.datasets import attention_model, runs
from benchmarks.balloon.trials import fit_trial, trial_problem
from benchmarks.common import best_seconds, cpu_seconds, print_table, run_python
from bidsapp.balloon import PublishedSchedule, fit_balloon
from bidsapp.balloon.apis.guide import noise_free
from bidsapp.balloon.apis.sampler import posterior_target
from bidsapp.balloon.apis.smoother import idle_controller, sweep
from bidsapp.simulate.balloon import CHAIN, simulate_trial

FIT = (
    "from benchmarks.balloon.trials import fit_trial;"
    "from bidsapp.simulate.balloon import simulate_trial;"
    "fit_trial(simulate_trial().series)"
)


def main() -> None:
    """Print the tables."""
    threadpool_limits(1)  # as in the command; idle BLAS threads would spin, and count as CPU time
    memory = run_python(["-c", FIT], blas_threads=1).peak_gb
    series, schedule, truth = simulate_trial().series, PublishedSchedule(), np.array(CHAIN)
    problem = trial_problem(series, schedule.step)
    parameters = replace(problem.layout.unpack(problem.layout.mean), connections=truth)
    target = posterior_target(parameters, problem.recording)
    controller = idle_controller(target, noise_free(target).states[:, :3])
    ours = partial(sweep, target, controller, n_particles=schedule.n_particles, seed=[0])
    theirs = partial(numpy_apis.iteration, series, truth, schedule.n_particles)
    print(
        f"Log likelihood: {ours().log_likelihood:.2f}, and {theirs()[0]:.2f} by NumPy's Euler steps"
    )

    kernel = cpu_seconds(ours, 3)
    double, single = (cpu_seconds(partial(theirs, each), 2) for each in (np.float64, np.float32))
    chain = cpu_seconds(lambda: fit_trial(series), 5)
    (run,) = runs("attention")
    attention = cpu_seconds(lambda: fit_balloon(model=attention_model("V1"), **run), 2)
    one, two = (best_seconds(partial(ours, n_threads=count)) for count in (1, 2))
    rows = [
        ("One published iteration, against NumPy in float64", kernel, double),
        ("The same, against NumPy in float32", kernel, single),
        ("The same on two threads, against one (wall time)", two, one),
        ("Default chain fit, against 500 NumPy iterations", chain, schedule.n_iterations * double),
        ("Default chain fit, against the attention fit", chain, attention),
    ]
    print_table(
        "CPU seconds",
        ["Work", "Seconds", "Against", "Ratio"],
        [(name, a, f"{b:.4g}", f"{b / a:.1f}") for name, a, b in rows],
    )
    print(f"\nPeak memory of a process that fits the chain: {memory:.2f} GB")


if __name__ == "__main__":
    main()
