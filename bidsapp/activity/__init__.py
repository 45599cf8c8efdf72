"""Activity in a dynamic linear model: slow signal without a design, and responses with one.

A voxel's series is a slow hidden level seen through white noise::

    y(t)     = level(t) + N(0, V)
    level(t) = G level(t-1) + N(0, W)

Where the brain is at work the level moves much for its noise, so r = W / V is large. The model is
that of "Brain activity detection by estimating the signal-to-noise ratio of fMRI time series using
dynamic linear models". That paper samples each voxel's posterior. Given r, however, the Kalman
filter's gains are the same in every voxel, so a few dozen filters serve a whole brain and the
posterior is a sum over them.

`fit_activity` goes through the modules in this order:

- `cleaning` removes drifts and confounds, a piece of the brain at a time.
- `likelihood` runs the filters, and `posterior` sums over them under the priors of `model`.
- `score` and `null` ask whether a voxel has more slow signal than the run's own noise has.

Its result feeds `spatial` (a prior that favours neighbours), `clusters`, `level` (the series
without its noise) and `response` (the shape of the level after events). `gibbs` is the published
sampler, which checks the sums.

Where the design is known, `fit_response` puts it into the model and tests it; see `task`.
"""

from bidsapp.activity.clusters import Clusters, find_clusters
from bidsapp.activity.fit import ActivityFit, fit_activity
from bidsapp.activity.gibbs import GibbsDraws, sample_activity
from bidsapp.activity.level import smooth_level
from bidsapp.activity.model import LevelModel
from bidsapp.activity.null import EmpiricalNull
from bidsapp.activity.response import ResponseMaps, measure_response
from bidsapp.activity.spatial import apply_spatial_prior
from bidsapp.activity.task.delay import learn_delay
from bidsapp.activity.task.fit import ResponseFit, ResponseTest, fit_response

__all__ = [
    "ActivityFit",
    "Clusters",
    "EmpiricalNull",
    "GibbsDraws",
    "LevelModel",
    "ResponseFit",
    "ResponseMaps",
    "ResponseTest",
    "apply_spatial_prior",
    "find_clusters",
    "fit_activity",
    "fit_response",
    "learn_delay",
    "measure_response",
    "sample_activity",
    "smooth_level",
]
