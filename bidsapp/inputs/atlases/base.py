"""What all kinds of atlas have in common."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import ClassVar, NamedTuple, Protocol

import numpy as np

from bidsapp.core.arrays import Floats, Ints
from bidsapp.core.text import abridge
from bidsapp.inputs.images.grids import Grid
from bidsapp.inputs.tables.delimited import is_numeric
from bidsapp.inputs.tables.reader import Table

_NAME_COLUMNS = ("name", "label", "region", "roi", "label_name", "region_name", "roi_name")
_NAME_WORDS = re.compile(r"name|label|region|roi|area|structure|parcel|seed|node", re.IGNORECASE)


class Placement(NamedTuple):
    """Per region: its columns of the data, the share of it that they cover, its centre in mm."""

    members: list[Ints]
    coverage: Floats
    centres: Floats


class Regions(Protocol):
    """The shapes of an atlas's regions."""

    run_kinds: ClassVar[tuple[str, ...]]

    def place(self, grid: Grid) -> Placement:
        """Find the regions among the analysed voxels, or raise `UnusableValueError`."""


@dataclass(frozen=True, eq=False)
class Atlas:
    """Named regions in a fixed order.

    Attributes
    ----------
    label
        The value of the `atlas-` entity of outputs.
    source
        The file or built-in name, for messages.
    files
        The user's files that it was read from; none for a built-in.
    indices
        Each region's value in the label image, or its number in the table of spheres.
    space
        The space that the atlas states, if it does.
    space_implied
        Whether that follows only from the file's place in a dataset.
    """

    label: str
    source: str
    files: tuple[Path, ...]
    names: tuple[str, ...]
    indices: tuple[int, ...]
    space: str | None
    regions: Regions
    warnings: tuple[str, ...]
    space_implied: bool = False


def name_column(table: Table, other_than: str | None = None) -> str | None:
    """Return the column that holds region names, if there is one."""
    usual = [name for name in _NAME_COLUMNS if name != other_than and table.has(name)]
    worded = [name for name in table.columns if _NAME_WORDS.search(name)]
    named = (name for name in usual + worded if holds_text(table, name))
    return next(named, usual[0] if usual else None)


def holds_text(table: Table, column: str) -> bool:
    """Tell whether a column holds more than numbers."""
    return not all(cell is None or is_numeric(cell) for cell in table.text(column))


def unique_names(
    names: Sequence[str | None], indices: Sequence[int], source: Path
) -> tuple[tuple[str, ...], tuple[str, ...]]:
    """Return names fit to head columns, and a warning if repeated ones had to be numbered.

    >>> unique_names(["V1", None, "ACC", "ACC"], [1, 2, 3, 4], Path("a.tsv"))[0]
    ('V1', 'region2', 'ACC_3', 'ACC_4')
    """
    result = [
        " ".join((name or "").split()) or f"region{index}"
        for name, index in zip(names, indices, strict=True)
    ]
    warnings: tuple[str, ...] = ()
    while repeated := [name for name, count in Counter(result).items() if count > 1]:
        warning = (
            f"{source.name} gives several regions the same name ({abridge(repeated)}). They were "
            "kept apart, with their index added to the name."
        )
        warnings = warnings or (warning,)
        result = [
            f"{name}_{index}" if name in repeated else name
            for name, index in zip(result, indices, strict=True)
        ]
    return tuple(result), warnings


def group_members(numbers: Ints, n_regions: int) -> list[Ints]:
    """Return the positions that hold each region number from 1 to `n_regions`.

    >>> group_members(np.array([2, 0, 2, 1]), 2)
    [array([3]), array([0, 2])]
    """
    ends = np.cumsum(np.bincount(numbers, minlength=n_regions + 1))
    order: Ints = np.argsort(numbers, kind="stable")
    return np.split(order, ends[:-1])[1:]


def share(part: Floats | Ints, whole: Floats | Ints) -> Floats:
    """Return `part / whole`, and 0 where there is no whole."""
    return np.divide(part, whole, out=np.zeros(len(part)), where=whole > 0)
