"""Refusing a request that is past a limit, from its sizes alone."""

from collections.abc import Sequence

import numpy as np

from bidsapp.connectivity.estimators.cost import make_plan
from bidsapp.core.errors import DataError, UnusableValueError
from bidsapp.participant.prepare import PreparedRun


def check_trajectory(run: PreparedRun, nodes: Sequence[str]) -> None:
    """Refuse a trajectory that would not fit in memory."""
    settings, n_regions = run.settings, len(nodes)
    if run.series:
        absent = np.array(run.series.names)[np.isnan(run.series.values).all(axis=0)]
        n_regions -= len(set(nodes) & set(absent))
    try:
        make_plan(
            len(run.times), n_regions, settings.estimator, settings.particles, settings.repetitions
        )
    except UnusableValueError as error:
        raise DataError(f"{run.run.path}: {error} --rois chooses regions.") from error
