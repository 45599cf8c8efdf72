"""The volumes and regions of a series that the edge tests and the baselines may use."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from bidsapp.connectivity.validation import checked_names, require_lag
from bidsapp.core.arrays import Bools, Floats, kept_volumes
from bidsapp.core.errors import UnusableValueError
from bidsapp.core.linalg import unit_length
from bidsapp.core.text import abridge
from bidsapp.stats.fdr import benjamini_hochberg


@dataclass(frozen=True)
class Observed:
    """A series without its unusable regions, with censored volumes set to zero."""

    values: Floats  # (volumes, usable regions), centred
    kept: Bools  # (volumes,)
    usable: Bools  # (regions,)
    names: Sequence[str]  # (regions,)
    lag: int
    warnings: tuple[str, ...]

    @property
    def rows(self) -> Bools:
        """(volumes,): True where a volume and the one `lag` before it are both kept."""
        return self.kept & previous(self.kept) if self.lag else self.kept

    def pairs(self) -> tuple[Floats, Floats]:
        """Return targets and sources, each (usable rows, usable regions)."""
        rows = np.flatnonzero(self.rows)
        return self.values[rows], self.values[rows - self.lag]

    def skip(self, regions: Bools, because: str) -> "Observed":
        """Leave out some of the regions that are still usable, and say why."""
        if not regions.any():
            return self
        usable = self.usable.copy()
        usable[usable] = ~regions
        skipped = abridge(np.compress(self.usable & ~usable, self.names))
        note = f"Regions that {because} have no result: {skipped}."
        warnings = (*self.warnings, note)
        return replace(self, values=self.values[:, ~regions], usable=usable, warnings=warnings)

    def without_copies(self) -> "Observed":
        """Leave out each region that repeats an earlier one, up to scale."""
        unit = unit_length(self.values)
        copies = np.triu(np.abs(unit.T @ unit) > 1 - 1e-9, k=1).sum(axis=0) > 0
        return self.skip(copies, "repeat an earlier region")

    def expand(self, matrices: Floats) -> Floats:
        """Put (..., usable, usable) matrices back among all regions, with NaN for the others."""
        if self.usable.all():
            return matrices
        size, index = self.usable.size, np.flatnonzero(self.usable)
        full = np.full((*matrices.shape[:-2], size, size), np.nan, dtype=matrices.dtype)
        full[..., index[:, None], index] = matrices
        return full


def observe(
    series: Floats,
    *,
    lag: int,
    sample_mask: Bools | None,
    region_names: Sequence[str] | None = None,
) -> Observed:
    """Check a (volumes, regions) series and find what is usable in it."""
    series = np.asarray(series, dtype=np.float64)
    if series.ndim != 2:
        raise ValueError(f"series must be (volumes, regions), not of shape {series.shape}.")
    require_lag(lag)
    kept = kept_volumes(sample_mask, len(series))
    if not kept.any():
        raise UnusableValueError("No volume is kept.")
    values = np.where(kept[:, None] & np.isfinite(series[kept]).all(axis=0), series, 0.0)
    flat = np.ptp(values[kept], axis=0) <= 1e-12 * np.abs(values).max(axis=0)
    values[kept] -= values[kept].mean(axis=0)
    names = checked_names(region_names, flat.size)
    whole = Observed(values, kept, np.ones(flat.size, dtype=bool), names, lag, ())
    return whole.skip(flat, "are constant or not finite")


def previous(rows: np.ndarray) -> np.ndarray:
    """Return, in each row, the row before it, and zeros in the first."""
    return np.concatenate([np.zeros_like(rows[:1]), rows[:-1]])


def distinct_edges(first: Floats, second: Floats, *, lag: int) -> Bools:
    """Return where two (target, source) matrices are finite; at lag 0, above the diagonal only."""
    if first.ndim != 2 or not first.shape == second.shape == first.shape[::-1]:
        raise ValueError(f"Expected two equal square matrices, not {first.shape}, {second.shape}.")
    finite = np.isfinite(first) & np.isfinite(second)
    return finite if lag else np.triu(finite, k=1)


def edge_q_values(p: Floats, *, lag: int) -> Floats:
    """Adjust a (target, source) matrix of p-values; at lag 0 each pair counts once."""
    if lag:
        return benjamini_hochberg(p)
    upper = benjamini_hochberg(np.where(distinct_edges(p, p, lag=0), p, np.nan))
    return np.fmin(upper, upper.T)
