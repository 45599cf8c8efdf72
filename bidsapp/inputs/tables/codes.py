"""Numbers that stand for no measurement: codes for a missing value, and slips."""

import numpy as np

from bidsapp.core.arrays import Bools, Floats

_NINES = [f"{'9' * n}{end}" for n in range(2, 8) for end in ("", "7", "8", ".9", ".99", ".999")]
_SIZES = [*map(float, _NINES), *(float(digit * n) for digit in "78" for n in range(3, 7))]
CODES = (*_SIZES, *(-size for size in _SIZES), -9.0, -77.0, -88.0)
"""What surveys and statistics packages write for a missing value: 999, -9999, 888 and the like."""

_FAR = 2.0  # times the range of the other values
_ABSURD = 3.0
_FEWEST_DISTINCT = 4
_MOST_STRAYS = 20


def find_codes(values: Floats) -> Bools:
    """Mark values that are written like codes, and lie far from all the others.

    >>> find_codes(np.array([21, 60, 99, -9999, 80.0])).tolist()
    [False, False, False, True, False]
    """
    suspect = np.isin(values, CODES)
    others = values[np.isfinite(values) & ~suspect]
    if not others.size or not (reach := _FAR * np.ptp(others)):
        return np.zeros(len(values), dtype=bool)
    return suspect & ((values < others.min() - reach) | (values > others.max() + reach))


def find_strays(values: Floats) -> Bools:
    """Mark the few values that a gap, far wider than the range of the others, sets apart.

    >>> find_strays(np.array([21, 35, 44, 2100, 52.0])).tolist()
    [False, False, False, True, False]
    """
    ordered = np.sort(values[np.isfinite(values)])
    most = min(len(ordered) // 4, _MOST_STRAYS)
    for low, high in sorted(np.ndindex(most + 1, most + 1), key=sum, reverse=True):
        bulk = ordered[low : len(ordered) - high]
        if low + high > most or len(set(bulk)) < _FEWEST_DISTINCT:
            continue
        reach = _ABSURD * np.ptp(bulk)
        far = (values < bulk[0] - reach) | (values > bulk[-1] + reach)
        if far.sum() == low + high:
            return far
    return np.zeros(len(values), dtype=bool)
