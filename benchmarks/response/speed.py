"""CPU time a voxel beside nilearn's AR(1) GLM. Run as `python -m benchmarks.response.speed`."""

import warnings
from functools import partial

import numpy as np
from scipy import signal
from threadpoolctl import threadpool_limits

from benchmarks.common import cpu_seconds, print_table
from benchmarks.response import methods
from benchmarks.response.calibration import invent_blocks

N_VOXELS = 100_000


def measure(n_volumes: int) -> list[object]:
    """Return a row; boldyn's time includes its search for a delay."""
    rng = np.random.default_rng(0)
    noise = rng.standard_normal((n_volumes, N_VOXELS), np.float32)
    scan = methods.Scan(1000 + signal.lfilter([1], [1, -0.3], noise, axis=0).astype("f4"), 2.0)
    table = invent_blocks(scan.times[-1], rng)
    ours, theirs = (
        1e6 * cpu_seconds(partial(run, scan, table), 2) / N_VOXELS
        for run in (methods.run_boldyn, methods.run_nilearn)
    )
    return [n_volumes, ours, theirs, ours / theirs]


def main() -> None:
    """Print the table."""
    warnings.simplefilter("ignore")
    threadpool_limits(1)
    print_table("µs a voxel", ["Volumes", "boldyn", "nilearn", "Ratio"], map(measure, (300, 900)))


if __name__ == "__main__":
    main()
