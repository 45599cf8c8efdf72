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


def find_either(z: Floats, z_joint: Floats | None) -> Floats:
    """Return the p that a two-sided `z` or a one-sided `z_joint` shows something, by Simes's rule.

    >>> find_either(np.array([0.0, -1.96, 1.96]), np.array([1.96, 0.0, 1.645])).round(2).tolist()
    [0.05, 0.1, 0.05]
    """
    from scipy.special import ndtr

    p = 2 * ndtr(-np.abs(z))
    if z_joint is None:
        return p
    other = ndtr(-z_joint)
    return np.minimum(2 * np.minimum(p, other), np.maximum(p, other))
