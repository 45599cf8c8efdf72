"""A contrast between conditions, and its spelling on the command line."""

import re
import shlex
from dataclasses import dataclass

from bidsapp.core.errors import UsageError

UNLABELLED = "n/a"
"""The condition of events that have none, but only where a contrast names it as OFF."""

BASELINE_CONDITIONS = frozenset({"rest", "baseline", "fixation", "off", UNLABELLED})

BASELINE_END = -4.0
"""Seconds from the ON onsets up to which a time course locked to them counts as its baseline."""

_MOST_SPELLED = 8


@dataclass(frozen=True)
class Contrast:
    """ON conditions against OFF conditions.

    An empty `on` means every condition that is not a baseline one. An empty `off` means the
    baseline: time without events, or in one of `BASELINE_CONDITIONS` in any letter case.
    """

    name: str
    on: tuple[str, ...] = ()
    off: tuple[str, ...] = ()


def label_column(column: str) -> str:
    """Return the name of a `--parametric` column's contrast: its letters and digits.

    >>> label_column("response_time")
    'responsetime'
    """
    return re.sub(r"[^A-Za-z0-9]", "", column)


def spell_contrast(contrast: Contrast) -> str:
    """Return the option that asks for a contrast, ready for a shell; a long list is cut short.

    >>> print(spell_contrast(Contrast("faces", ("face", "old face"), ("house",))))
    --contrast 'faces=face,old face:house'
    """
    sides = (
        ",".join(side if len(side) <= _MOST_SPELLED else [*side[:3], "..."])
        for side in (contrast.on, contrast.off)
        if side
    )
    text = f"{contrast.name}={':'.join(sides)}"
    return f"--contrast {shlex.quote(text)}"


def parse_contrast(text: str) -> Contrast:
    """Read `NAME=ON[,ON…][:OFF[,OFF…]]`; the bare word `task` is the default contrast.

    >>> parse_contrast("faces=face:house, chair")
    Contrast(name='faces', on=('face',), off=('house', 'chair'))
    """
    if text == "task":
        return Contrast("task")
    name, _, sides = (part.strip() for part in text.partition("="))
    on, *off = ([word.strip() for word in side.split(",")] for side in sides.split(":"))
    if len(off) > 1 or not all(on) or (off and not all(off[0])):
        raise UsageError(
            f"--contrast {text!r} is not NAME=ON[,ON…][:OFF[,OFF…]]. "
            "An example: --contrast faces=face:house,chair"
        )
    if not re.fullmatch(r"[A-Za-z0-9]+", name):
        raise UsageError(
            f"The contrast name {name!r} goes into file names, so use only letters and digits."
        )
    contrast = Contrast(name, tuple(on), tuple(off[0]) if off else ())
    if both := sorted(set(contrast.on) & set(contrast.off)):
        raise UsageError(f"--contrast {name} has {', '.join(both)} as both ON and OFF; keep one.")
    return contrast
