"""Numbers that stand for no measurement: codes for a missing value, and slips."""

import re

import numpy as np

from bidsapp.core.arrays import Bools, Floats

_CODE = re.compile(r"-?(9{2,}[78]?|8{3,}|7{3,})(\.9+)?|-(9|77|88|10{3,})")
_FAR = 2.0  # times the range of the other values
_ABSURD = 3.0
_FEWEST_DISTINCT = 4
_MOST_STRAYS = 20


def is_code(text: str) -> bool:
    """Tell whether a number is written like a code for a missing value.

    >>> [is_code(text) for text in ("-9999", "999", "-99.9", "89", "9")]
    [True, True, True, False, False]
    """
    return _CODE.fullmatch(text) is not None


def find_codes(values: Floats) -> Bools:
    """Mark values that are written like codes, and lie far from all the others.

    >>> find_codes(np.array([21, 60, 99, -9999, 80.0])).tolist()
    [False, False, False, True, False]
    """
    rounded = np.abs(values * 1000 - np.round(values * 1000)) < 1e-6
    suspects = [value for value in np.unique(values[rounded]) if is_code(f"{value:.12g}")]
    suspect = np.isin(values, suspects)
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
