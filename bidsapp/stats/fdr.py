"""False discovery rate."""

import numpy as np

from bidsapp.core.arrays import Floats


def benjamini_hochberg(p_values: Floats) -> Floats:
    """Return adjusted p-values (q) of the same shape; NaN stays NaN and is not counted.

    >>> benjamini_hochberg(np.array([0.01, np.nan, 0.04])).tolist()
    [0.02, nan, 0.04]
    """
    p_values = np.asarray(p_values, dtype=np.float64)
    tested = ~np.isnan(p_values)
    values = p_values[tested]
    order = np.argsort(values, kind="stable")
    scaled = values[order] * values.size / np.arange(1, values.size + 1)
    values[order] = np.minimum.accumulate(scaled[::-1])[::-1]
    adjusted = np.full(p_values.shape, np.nan)
    adjusted[tested] = values
    return adjusted
