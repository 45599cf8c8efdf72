"""The cost of coupling in a large atlas. Run as `python -m benchmarks.coupling.speed`."""

from benchmarks.common import print_table, run_python

_RUN = """
import sys, numpy
from benchmarks.coupling.cases import BLOCKS, Case
from bidsapp.connectivity import contrast_coupling
case = Case(BLOCKS, float(sys.argv[2]))
series = numpy.random.default_rng(0).standard_normal((case.times.size, int(sys.argv[1])))
contrast_coupling(series, case.design, confounds=case.drifts)
"""


def main() -> None:
    """Print the cost of a fresh process on one thread, with the time course and start-up."""
    cases = ((6, 2.0), (400, 2.0), (400, 0.8))
    costs = ((case, run_python(["-c", _RUN, *case], blas_threads=1)) for case in cases)
    rows = ([*case, cost.cpu_seconds, cost.peak_gb] for case, cost in costs)
    print_table("A run of 10 minutes", ["Regions", "TR", "CPU s", "Peak GB"], rows)


if __name__ == "__main__":
    main()
