"""A spread that outliers do not inflate."""

import numpy as np

from bidsapp.core.arrays import Floats

_SDS_PER_MAD = 1.4826


def robust_sd(values: Floats) -> float:
    """Return the median absolute deviation, scaled to equal the SD of normal values.

    >>> robust_sd(np.array([1.0, 2, 3, 4, 1000]))
    1.4826
    """
    return _SDS_PER_MAD * float(np.median(np.abs(values - np.median(values))))
