"""Finding volumes that no blood flow could have produced.

The model's noise is normal, so one volume that lies ten SDs out weighs as much as a hundred others,
and the fit bends the network towards instability to explain it. Such volumes are left unobserved.
The rule looks at the series and the events alone, so rival models of a run see the same volumes.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from bidsapp.balloon.model.recording import MIN_FREEDOM, Recording
from bidsapp.core.arrays import Bools
from bidsapp.core.linalg import orthonormalise, remove, unit_length

SPIKE = 5.0  # robust SDs
_LAGS = np.arange(2.0, 13.0, 2.0)  # seconds after an event, at which it may show
_MOST = 0.05  # of the kept volumes; more than that are no accidents
_SD_PER_MEDIAN = 1.4826


def find_spikes(recording: Recording) -> Bools:
    """Mark the volumes at which a region stands `SPIKE` SDs from the median of five volumes.

    Drifts, confounds and any response to the events are taken out first.
    """
    kept, times = recording.kept, recording.edges[:: recording.substeps]
    responses = [
        np.interp(times - lag + 1, *exposure) - np.interp(times - lag - 1, *exposure)
        for exposure in recording.exposures
        for lag in _LAGS
    ]
    columns = np.column_stack([np.ones(kept.size), recording.nuisance, *responses])
    basis, spikes = orthonormalise(unit_length(columns[kept])), np.zeros(kept.size, bool)
    if (freedom := len(basis) - basis.shape[1]) < 2 * MIN_FREEDOM:
        return spikes
    left = remove(recording.series[kept], basis)
    sd = _SD_PER_MEDIAN * np.median(np.abs(left), axis=0) * np.sqrt(len(left) / freedom)
    windows = sliding_window_view(np.pad(left, ((2, 2), (0, 0)), "reflect"), 5, axis=0)
    found = np.any(np.abs(left - np.median(windows, axis=2)) > SPIKE * sd, axis=1)
    if found.mean() <= _MOST:
        spikes[kept] = found
    return spikes
