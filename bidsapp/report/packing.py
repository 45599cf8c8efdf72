"""Packing trajectories into a page of limited size; `picker.js` unpacks them.

Values are rounded to a step well below their SD, stored as differences in time and deflated.
If that is not small enough, volumes are averaged in bins, and the leading edges are added at a
finer resolution. If even one bin per edge is too much, only the leading edges are stored.
"""

import base64
import math
import zlib
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bidsapp.core.arrays import Floats
from bidsapp.core.threads import pieces
from bidsapp.report.stored import VALUES_PER_READ, Edge

_NOT_A_NUMBER = -32768
_LARGEST = 32000
_FINE_STEPS_PER_SD = 64
_COARSE_STEPS_PER_SD = 16
_LEADING_SHARE = 0.3
_MOST_LEADING = 100
_SAMPLED_TARGETS = 4


@dataclass(frozen=True)
class Layer:
    """Trajectories at one resolution.

    Attributes
    ----------
    step
        What values are rounded to.
    width
        The volumes averaged in each bin.
    chunks
        Base64 text, as made by `encode`.
    """

    step: float
    width: int
    chunks: Sequence[str]


@dataclass(frozen=True)
class Packed:
    """`everything` has a chunk per target; `leading` has one chunk, of `leading_edges`."""

    everything: Layer | None
    leading: Layer | None
    leading_edges: Sequence[Edge]


def pack(mean: Floats, sd: Floats, leading_edges: Sequence[Edge], budget: float) -> Packed:
    """Pack two (volume, target, source) arrays or HDF5 datasets into about `budget` bytes."""
    n_volumes, n_regions, _ = mean.shape
    targets = sorted({target for target, _ in leading_edges[:1]} | set(_spaced(n_regions)))
    sample = [np.stack([mean[:, target], sd[:, target]]) for target in targets]
    known = [row for row in sample if np.isfinite(row).any()]
    spreads = np.concatenate([row[1][row[1] > 0] for row in sample])
    typical_sd = float(np.median(spreads)) if spreads.size else 0.01
    fine, coarse = (
        _round_step(typical_sd / steps) for steps in (_FINE_STEPS_PER_SD, _COARSE_STEPS_PER_SD)
    )

    def fits(step: float, width: int, room: float) -> bool:
        sizes = [len(encode(row, step, width)) for row in known or sample]
        return bool(np.mean(sizes) * n_regions <= room)

    for step in (fine, coarse):
        if fits(step, 1, budget):
            return Packed(_read(mean, sd, step, 1), None, ())
    edges = leading_edges[:_MOST_LEADING]
    leading = _leading(mean, sd, edges, coarse, _LEADING_SHARE * budget)
    room = budget - len(leading[0].chunks[0]) if leading[0] else budget
    width = next((width for width in _widths(n_volumes) if fits(coarse, width, room)), None)
    return Packed(_read(mean, sd, coarse, width) if width else None, *leading)


def encode(values: Floats, step: float, width: int) -> str:
    """Return (mean and SD, volumes, edges) values as text.

    Once inflated, the bytes are the low then the high halves of 16-bit numbers in the order
    (edge, mean and SD, bin). Each is a zigzag-coded difference from the number before it.
    """
    starts = np.arange(0, values.shape[1], width)
    if width > 1:
        sizes = np.diff(starts, append=values.shape[1])
        values = np.add.reduceat(values, starts, axis=1) / sizes[:, None]
    steps = np.rint(values.transpose(2, 0, 1) / step)
    # A value out of range is shown as missing, never as a wrong number.
    whole = np.where(np.abs(steps) <= _LARGEST, steps, _NOT_A_NUMBER).astype(np.int16)
    differences = np.diff(whole, prepend=np.int16(0))
    zigzag = ((differences << 1) ^ (differences >> 15)).ravel().astype("<u2")
    halves = zigzag.view(np.uint8).reshape(-1, 2).T
    packer = zlib.compressobj(strategy=zlib.Z_RLE)
    return base64.b64encode(packer.compress(halves.tobytes()) + packer.flush()).decode()


def _read(mean: Floats, sd: Floats, step: float, width: int) -> Layer:
    n_volumes, n_regions, _ = mean.shape
    chunks = []
    for piece in pieces(n_regions, max(1, VALUES_PER_READ // (n_volumes * n_regions))):
        block = np.stack([mean[:, piece], sd[:, piece]])
        chunks += [encode(block[:, :, row], step, width) for row in range(block.shape[2])]
    return Layer(step, width, chunks)


def _leading(
    mean: Floats, sd: Floats, edges: Sequence[Edge], step: float, room: float
) -> tuple[Layer | None, Sequence[Edge]]:
    """Pack as many of the first edges as fit, volume by volume."""
    values = np.array(
        [[data[:, target, source] for data in (mean, sd)] for target, source in edges]
    )
    while len(edges):
        chunk = encode(values[: len(edges)].transpose(1, 2, 0), step, 1)
        if len(chunk) <= room:
            return Layer(step, 1, [chunk]), edges
        edges = edges[: len(edges) // 2]
    return None, ()


def _spaced(count: int) -> list[int]:
    return np.linspace(0, count - 1, _SAMPLED_TARGETS).astype(int).tolist()


def _widths(n_volumes: int) -> list[int]:
    """Return bin widths that grow by about a half, up to the whole run."""
    widths = [2]
    while widths[-1] < n_volumes:
        widths.append(min(n_volumes, widths[-1] * 3 // 2))
    return widths


def _round_step(step: float) -> float:
    """Round to one significant digit, but not so fine that 16 bits fail to reach ±3."""
    return float(f"{max(step, 1e-4):.1g}") if math.isfinite(step) else 1e-3
