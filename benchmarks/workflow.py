"""The command as a whole: start-up, two processes against one, and the cost of a run.

Run as `python -m benchmarks.workflow [start|parallel|run]`. It needs no data.
"""

import sys
import tempfile
from collections.abc import Sequence
from pathlib import Path

from benchmarks.common import Cost, best_seconds, print_table, run_python

N_RUNS = 20
N_ROUNDS = 3
N_VOLUMES = 300
_SIMULATE = """
import pathlib, sys
from bidsapp.simulate.dataset import write_dataset
subjects, volumes, mm = map(int, sys.argv[2:])
write_dataset(pathlib.Path(sys.argv[1]), n_subjects=subjects, n_volumes=volumes, voxel_mm=mm)
"""
_ANALYSES = {
    "Default, 13 networks": [],
    "The same without the report": ["--no-report"],
    "160 spheres, without the report": ["--atlas", "dosenbach", "--no-report"],
}


def simulate(root: Path, n_subjects: int, voxel_mm: int) -> Path:
    """Write a preprocessed dataset of one run a subject."""
    run_python(["-c", _SIMULATE, root, n_subjects, N_VOLUMES, voxel_mm])
    return root


def participant(bids: Path, *options: object) -> tuple[Cost, float]:
    """Return the cost of the participant level into a new folder, and the megabytes written."""
    with tempfile.TemporaryDirectory() as out:
        cost = run_python(["-m", "bidsapp", bids, out, "participant", *options])
        return cost, sum(path.stat().st_size for path in Path(out).rglob("*")) / 1e6


def start_up() -> None:
    """Print the time of --help beside that of importing nilearn's maskers."""
    ours = best_seconds(lambda: run_python(["-m", "bidsapp", "--help"]), 5)
    theirs = best_seconds(lambda: run_python(["-c", "import nilearn.maskers"]), 5)
    header = ["--help, s", "import nilearn.maskers, s", "Ratio"]
    print_table("Start-up", header, [[ours, theirs, ours / theirs]])


def parallel(bids: Path) -> None:
    """Print the time of the same runs by the number of processes and threads."""
    participant(bids, "--participant-label", "01")  # compiles the kernels, if they are not cached
    splits = ((1, 1), (2, 1), (1, 2))
    # In turns, so that a slow spell of the machine does not fall on one split alone.
    rounds = [
        [participant(bids, "--nprocs", n, "--omp-nthreads", threads)[0] for n, threads in splits]
        for _ in range(N_ROUNDS)
    ]
    rows = []
    for column, split in enumerate(splits):
        costs = [costs[column] for costs in rounds]
        ratios = (f"{costs[0].seconds / costs[column].seconds:.2f}" for costs in rounds)
        busy = max(cost.cpu_seconds / cost.seconds for cost in costs)
        rows.append([*split, min(cost.seconds for cost in costs), busy, ", ".join(ratios)])
    print_table(
        f"{N_RUNS} runs of a 4 mm brain with the default options, reports included",
        ["Processes", "Threads", "Least seconds", "Most cores busy", "Speed-up in each round"],
        rows,
    )


def cost_per_run(bids: Path) -> None:
    """Print what one job of one run costs on one core, start-up included."""
    results = {name: participant(bids, *options) for name, options in _ANALYSES.items()}
    print_table(
        f"One run of a 2 mm brain and {N_VOLUMES} volumes, on one core",
        ["Analysis", "Seconds", "Peak GB", "Output MB"],
        ([name, cost.seconds, cost.peak_gb, size] for name, (cost, size) in results.items()),
    )


def main(parts: Sequence[str]) -> None:
    """Print the tables that are asked for."""
    if "start" in parts:
        start_up()
    with tempfile.TemporaryDirectory() as scratch:
        if "parallel" in parts:
            parallel(simulate(Path(scratch, "study"), N_RUNS, voxel_mm=4))
        if "run" in parts:
            cost_per_run(simulate(Path(scratch, "brain"), 1, voxel_mm=2))


if __name__ == "__main__":
    main(sys.argv[1:] or ["start", "parallel", "run"])
