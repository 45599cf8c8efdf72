"""Numbers, counts and names as the pages spell them."""

import math
import re
from collections.abc import Container, Iterable, Mapping, Sequence
from typing import Any

from bidsapp.core.names import join_entities
from bidsapp.core.text import abridge
from bidsapp.derivatives.formats import MISSING

ALPHA = 0.05
"""The level at which a corrected p-value is called a finding."""

_LONGEST_LABEL = 26


def number(value: float | None) -> str:
    """Spell a number to three significant digits, a whole one in full.

    >>> [number(value) for value in (0.12345, 1234.0, 1234.56, 3e-9, math.nan)]
    ['0.123', '1234', '1235', '3e-09', 'n/a']
    """
    if value is None or not math.isfinite(value):
        return MISSING
    return f"{value:.0f}" if 999.5 <= abs(value) < 1e9 else f"{value + 0.0:.3g}"


def counted(count: int, noun: str) -> str:
    """Return a count with its noun.

    >>> counted(1, "edge"), counted(1200, "edge")
    ('1 edge', '1,200 edges')
    """
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def listed(items: Iterable[str], most: int | None = None) -> str:
    """Join items as in a sentence, naming only the first `most`.

    >>> listed("abc"), listed("abcd", 2)
    ('a, b and c', 'a, b and 2 more')
    """
    names = list(items)
    return abridge(names, most, last=" and ") if names else ""


def spread(values: Iterable[float]) -> str:
    """Return the one value, or the range.

    >>> spread([2.0, 2.0]), spread([3, 1, 2])
    ('2', '1 to 3')
    """
    ordered = sorted(values)
    return " to ".join(dict.fromkeys([number(ordered[0]), number(ordered[-1])]))


def entity_words(entities: Mapping[str, str], *, without: Container[str]) -> str:
    """Spell entities with spaces between them, so that a line can break."""
    kept = {key: value for key, value in entities.items() if key not in without}
    return join_entities(kept).replace("_", " ")


def short_run_names(text: str, shared: Mapping[str, str]) -> str:
    """Drop the `shared` entities from the names of runs in a text, but not from files' names.

    >>> short_run_names("sub-1_task-a_run-2, sub-1_task-a_x.tsv", {"task": "a"})
    'sub-1_run-2, sub-1_task-a_x.tsv'
    """
    dropped = {f"{key}-{value}" for key, value in shared.items()}

    def shorten(name: re.Match[str]) -> str:
        return "_".join(part for part in name[0].split("_") if part not in dropped)

    return re.sub(r"(?<![\w/])sub-[\w+-]++(?![./]\w)", shorten, text)


def without_numbers(text: str) -> str:
    """Return what messages share that differ only in their numbers.

    >>> without_numbers("fell to 0.1% of 2,048")
    'fell to #% of #'
    """
    return re.sub(r"\d[\d.,]*", "#", text)


def signed(value: float) -> str:
    """Spell an estimate with its sign, to two significant digits.

    >>> signed(0.3456), signed(-0.0199)
    ('+0.35', '−0.020')
    """
    size = f"{abs(value):#.2g}" if abs(value) < 9.95 else f"{abs(value):.0f}"
    return f"{'−' if value < 0 else '+'}{size}"


def passing(count: int, total: int, noun: str) -> str:
    """Spell how many of some things.

    >>> passing(0, 25, "edge"), passing(1200, 9000, "voxel")
    ('None of 25 edges', '1,200 of 9,000 voxels')
    """
    return f"{f'{count:,}' if count else 'None'} of {counted(total, noun)}"


def contrast_words(sides: Mapping[str, Any]) -> str:
    """Spell the two sides of a contrast, from its sidecar.

    >>> contrast_words({"OnConditions": ["a"], "OffConditions": [], "OffIncludesBaseline": True})
    'a against the baseline'
    """
    off = [*sides["OffConditions"], *(["the baseline"] if sides["OffIncludesBaseline"] else [])]
    return f"{listed(sides['OnConditions'], 10)} against {listed(off, 10)}"


def shortened(name: str, length: int = _LONGEST_LABEL) -> str:
    """Cut the middle out of a long name."""
    half = (length - 1) // 2
    return name if len(name) <= length else f"{name[: length - 1 - half]}…{name[-half:]}"


def short_labels(names: Sequence[str]) -> list[str]:
    """Return labels that fit a figure and still tell the regions apart.

    Long names lose a first word that all of them share, then their middle. If that makes two
    alike, all are numbered.

    >>> short_labels(["7Networks_LH_Default_1", "7Networks_RH_Default_1"])
    ['LH_Default_1', 'RH_Default_1']
    """
    start = names[0].partition("_")[0] + "_"
    if len(start) > 3 and max(map(len, names)) > 20 and all(n.startswith(start) for n in names):
        names = [name.removeprefix(start) or name for name in names]
    labels = [shortened(name) for name in names]
    if len(set(labels)) < len(labels):
        return [f"{place} {label}" for place, label in enumerate(labels, start=1)]
    return labels
