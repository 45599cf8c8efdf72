"""Holding any number of subjects in the memory of one.

Each edge or voxel gets a slot when it is first seen, so a later subject's row may be longer than
an earlier one's. Whatever a row lacks is NaN.
"""

import os
import tempfile
from pathlib import Path
from typing import Self

import numpy as np
from numpy.typing import DTypeLike

from bidsapp.core.arrays import Floats


def widened(values: Floats, width: int, fill: float = np.nan) -> Floats:
    """Return (layers, slots) values with at least `width` slots."""
    if values.shape[1] >= width:
        return values
    return np.pad(values, [(0, 0), (0, width - values.shape[1])], constant_values=fill)


class RunningMean:
    """A weighted mean of (layers, slots) arrays that skips NaN."""

    def __init__(self, n_layers: int) -> None:
        self.total: Floats = np.zeros((n_layers, 0))
        self.weight: Floats = np.zeros((n_layers, 0))

    def add(self, values: Floats, weight: Floats | float = 1.0) -> None:
        """Take one more array in, with one weight or one for each slot."""
        width = values.shape[1]
        self.total, self.weight = widened(self.total, width, 0), widened(self.weight, width, 0)
        present = np.isfinite(values)
        self.total[:, :width] += weight * np.where(present, values, np.float64(0))
        self.weight[:, :width] += weight * present

    def mean(self) -> Floats:
        """Return the mean, NaN where nothing was added."""
        return self.total / np.where(self.weight > 0, self.weight, np.nan)


class Stack:
    """(subjects, slots) values in a nameless file, which not even a kill leaves behind.

    It is read with `pread`: the pages of a memory map would count as the process's memory.
    """

    def __init__(self, folder: Path, dtype: DTypeLike) -> None:
        self._folder, self._dtype = folder, np.dtype(dtype)
        self._starts = [0]
        self._width = 0

    def __enter__(self) -> Self:
        """Create the file."""
        self._file = tempfile.TemporaryFile(dir=self._folder)
        return self

    def __exit__(self, *_: object) -> None:
        """Free the file."""
        self._file.close()

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of subjects and of slots."""
        return len(self._starts) - 1, self._width

    def append(self, row: Floats) -> None:
        """Add a subject."""
        self._file.write(row.astype(self._dtype).tobytes())
        self._file.flush()
        self._starts.append(self._starts[-1] + len(row))
        self._width = max(self._width, len(row))

    def __getitem__(self, index: tuple[slice, slice], /) -> Floats:
        """Return consecutive slots of some subjects; safe in threads."""
        rows = range(self.shape[0])[index[0]]
        first, stop, _ = index[1].indices(self._width)
        block = np.full((len(rows), stop - first), np.nan, self._dtype)
        size, descriptor = self._dtype.itemsize, self._file.fileno()
        for target, row in zip(block, rows, strict=True):
            start = self._starts[row] + first
            if (count := min(stop - first, self._starts[row + 1] - start)) > 0:
                stored = os.pread(descriptor, count * size, start * size)
                target[:count] = np.frombuffer(stored, self._dtype)
        return block
