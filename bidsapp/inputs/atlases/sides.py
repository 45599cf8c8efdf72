"""Whether the regions named left lie on the left: the one check of a mirrored atlas there is."""

import re
from collections.abc import Sequence

import numpy as np

from bidsapp.core.arrays import Floats
from bidsapp.core.text import abridge

_WORD = re.compile(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+|\d+")
_SIDES = {"left": -1, "lh": -1, "right": 1, "rh": 1}
_LETTER = re.compile(r"^([LR])[\s_.-]|[\s_.(-]([LR])\)?$", re.IGNORECASE)
_MIDLINE_MM = 8.0  # a medial region's centre may cross it by this much
_MOSTLY = 0.9


def read_side(name: str) -> int:
    """Return the sign of x that a region's name claims, or 0.

    >>> [read_side(n) for n in ("7Networks_LH_Vis_1", "RightV1", "Insula_L", "Bright", "LGN")]
    [-1, 1, -1, 0, 0]
    """
    sides = {_SIDES[word] for word in map(str.lower, _WORD.findall(name)) if word in _SIDES}
    if not sides:
        letters = ("".join(found).upper() for found in _LETTER.findall(name))
        sides = {-1 if letter == "L" else 1 for letter in letters}
    return sides.pop() if len(sides) == 1 else 0


def doubt_sides(label: str, names: Sequence[str], x: Floats, *, centred: bool) -> tuple[str, ...]:
    """Warn if names and positions disagree; `centred` says that x = 0 is the midline."""
    sides = np.where(np.isfinite(x), list(map(read_side, names)), 0)
    left, right = x[sides < 0], x[sides > 0]
    if len(left) and len(right) and np.mean(left[:, None] > right) >= _MOSTLY:
        warning = (
            f"The atlas {label} is mirrored: its left regions lie to the right of its right "
            "ones. Every result names the wrong hemisphere unless you correct its orientation "
            "or its names. x must grow to the right."
        )
        return (warning,)
    if centred and (crossed := sides * x < -_MIDLINE_MM).any():
        warning = (
            f"These regions of {label} lie in the other hemisphere than their names say: "
            f"{abridge(np.compress(crossed, names))}. Check the names, and the sign of x."
        )
        return (warning,)
    return ()
