"""False discovery rate."""

import numpy as np

from bidsapp.core.arrays import Floats


def benjamini_hochberg(p_values: Floats) -> Floats:
    """Return adjusted p-values (q) of the same shape; NaN stays NaN and is not counted.

    >>> benjamini_hochberg(np.array([0.01, np.nan, 0.04])).tolist()
    [0.02, nan, 0.04]
    """
    from scipy.stats import false_discovery_control

    p_values = np.asarray(p_values, dtype=np.float64)
    tested = ~np.isnan(p_values)
    adjusted = np.full(p_values.shape, np.nan)
    adjusted[tested] = false_discovery_control(p_values[tested])
    return adjusted
