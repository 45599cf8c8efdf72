"""Task maps of real runs, beside nilearn's. Run as `python -m benchmarks.response.real_runs`."""

import warnings

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.activity.scores import counts, fit_filtered, recall_and_precision
from benchmarks.common import print_table
from benchmarks.response import methods
from bidsapp.activity import fit_response, learn_delay
from bidsapp.core.arrays import Floats
from bidsapp.signals import Contrast, build_task_model
from bidsapp.stats.fdr import benjamini_hochberg, find_either


def agree(maps: list[Floats]) -> str:
    """Return the mean correlation of the pairs of maps."""
    return f"{np.corrcoef(maps)[np.triu_indices(len(maps), 1)].mean():.2f}"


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
    model = build_task_model(methods.to_events(run.events), [Contrast("task")], run.times)
    regressors = model.sample(learn_delay(run.series, model.sample, confounds=run.drifts))
    fit = fit_response(
        run.series, regressors, model.weights, joint=model.each_condition, confounds=run.drifts
    )
    masks = {
        "The default mask": benjamini_hochberg(find_either(fit.tests["task"].z, fit.joint)) <= 0.05,
        "The mean response alone": fit.tests["task"].q <= 0.05,
        "Without the design": fit_filtered(run.series, run.t_r).active,
    }
    truths = methods.run_nilearn_joint(run) < 0.001, methods.run_nilearn(run, run.events) > 3.09
    print_table(
        "Localizer: recall / precision against nilearn at p < 0.001",
        ["Mask", "F test of all conditions", "t test of their mean"],
        (
            [name, *(recall_and_precision(counts(mask, truth)) for truth in truths)]
            for name, mask in masks.items()
        ),
    )


if __name__ == "__main__":
    main()
