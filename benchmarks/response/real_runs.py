"""Task maps of real runs, beside nilearn's. Run as `python -m benchmarks.response.real_runs`."""

import warnings

import numpy as np
from scipy import special
from threadpoolctl import threadpool_limits

from benchmarks.activity.scores import counts, fit_filtered, recall_and_precision
from benchmarks.common import print_table
from benchmarks.response import methods
from bidsapp.core.arrays import Bools, Floats
from bidsapp.stats.fdr import benjamini_hochberg


def agree(maps: list[Floats]) -> str:
    """Return the mean correlation of the pairs of maps."""
    return f"{np.corrcoef(maps)[np.triu_indices(len(maps), 1)].mean():.2f}"


def threshold(z: Floats) -> Bools:
    """Apply the default false discovery rate, on both sides."""
    return benjamini_hochberg(2 * special.ndtr(-np.abs(z))) <= 0.05


def main() -> None:
    """Print the tables."""
    warnings.simplefilter("ignore")
    threadpool_limits(1)
    runs = methods.load_haxby()
    shared = np.all([run.mask for run in runs], axis=0)
    learnt, delays = zip(*(methods.run_boldyn(run, run.events) for run in runs), strict=True)
    fixed = [methods.run_boldyn(run, run.events, learn=False)[0] for run in runs]
    peer = [methods.run_nilearn(run, run.events) for run in runs]
    cells = [
        agree([z[shared[run.mask]] for z, run in zip(maps, runs, strict=True)])
        for maps in (learnt, fixed, peer)
    ]
    header = ["boldyn", "Without the delay", "nilearn", "Delays, s"]
    print_table("Haxby: correlation of z maps between runs", header, [[*cells, delays]])

    run = methods.load_localizer()
    z, delay = methods.run_boldyn(run, run.events)
    truth = threshold(methods.run_nilearn(run, run.events))
    masks = {
        f"Response, delay {delay:g} s": threshold(z),
        "Response, without the delay": threshold(
            methods.run_boldyn(run, run.events, learn=False)[0]
        ),
        "Design-free": fit_filtered(run.series, run.t_r).active,
    }
    print_table(
        "Localizer: against nilearn's mask at the same false discovery rate",
        ["Mask", "Recall / precision"],
        ([name, recall_and_precision(counts(mask, truth))] for name, mask in masks.items()),
    )


if __name__ == "__main__":
    main()
