"""Speed and scale of the estimators, as ratios measured in one run. Takes about a minute."""

from functools import partial

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.common import best_seconds, print_table, run_python
from benchmarks.simulations.networks import tracking_case
from bidsapp.connectivity import fit_connectivity
from bidsapp.connectivity.estimators.cost import expected_seconds
from bidsapp.core.arrays import Floats
from tests.connectivity.oracles import bootstrap_limit, numpy_bootstrap, statsmodels_row

_WHOLE_ATLAS = """
from bidsapp.connectivity import fit_connectivity
from benchmarks.simulations.networks import tracking_case

series = tracking_case("block", n_regions=400, n_volumes=300).series
fit_connectivity(series, n_threads=2)
"""


def _series(n_regions: int, n_volumes: int = 300) -> Floats:
    return tracking_case("block", n_regions=n_regions, n_volumes=n_volumes).z_scored().series


def _seconds(series: Floats, repeats: int = 3, **options: object) -> float:
    return best_seconds(partial(fit_connectivity, series, **options), repeats)


def _comparisons() -> list[tuple[str, float, float, int]]:
    """Return a label, our seconds, the other's seconds and the ratio aimed at."""
    small, medium, large = _series(4), _series(16), _series(100)
    plain = 10 * best_seconds(partial(numpy_bootstrap, small, 2000, 10, 0))
    one, two = (_seconds(small, estimator="bootstrap", n_threads=n) for n in (1, 2))
    ones = np.ones(100)
    row = partial(statsmodels_row, large[:-1], large[1:, 0], 1e-4 * ones, ones, ones, 1.0)
    return [
        ("`bootstrap` on one thread against NumPy, 4 regions", one, plain, 10),
        ("`bootstrap` against NumPy, 4 regions", two, plain, 18),
        ("`rbpf` against `bootstrap`, 4 regions", _seconds(small, n_threads=2), two, 1),
        (
            "`rbpf` against `bootstrap`, 16 regions",
            _seconds(medium, 2, n_threads=2),
            _seconds(medium, 1, estimator="bootstrap", n_threads=2),
            1,
        ),
        (
            "`kalman` against statsmodels, 100 regions",
            _seconds(large, n_threads=2),
            100 * best_seconds(row, 5),
            20,
        ),
    ]


def main() -> None:
    """Print the tables. NumPy is timed on 10 of 100 repetitions, statsmodels on 1 of 100 rows."""
    threadpool_limits(1)
    for estimator in ("bootstrap", "rbpf", "kalman"):
        _seconds(_series(4), 1, estimator=estimator, n_repetitions=1)
    cost = run_python(["-c", _WHOLE_ATLAS], blas_threads=1)
    print(f"400 regions in a fresh process: {cost.seconds:.0f} s, peak {cost.peak_gb:.2f} GB")
    print_table(
        "300 volumes, two threads unless stated",
        ["Comparison", "Ours (s)", "Other (s)", "Times faster", "Aim"],
        [(label, ours, other, other / ours, aim) for label, ours, other, aim in _comparisons()],
    )
    difference = (
        fit_connectivity(_series(4), estimator="bootstrap").mean - bootstrap_limit(_series(4))[0]
    )
    print(f"\n`bootstrap` is RMS {np.sqrt(np.mean(difference**2)):.4f} from its Kalman limit.")
    rows = []
    for estimator, n_regions in (("bootstrap", 4), ("rbpf", 4), ("kalman", 100)):
        options = {"estimator": estimator, "n_threads": 2}
        short = _seconds(_series(n_regions), **options)
        long = _seconds(_series(n_regions, 3000), 1, **options)
        announced = expected_seconds(3000, n_regions, estimator=estimator, n_threads=2)
        rows.append((f"`{estimator}`", n_regions, short, long, long / short, announced))
    header = ["Estimator", "Regions", "300 volumes (s)", "3000 (s)", "Ratio", "Announced (s)"]
    print_table("Ten times the volumes, two threads", header, rows)


if __name__ == "__main__":
    main()
