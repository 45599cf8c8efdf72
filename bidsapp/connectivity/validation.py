"""What the estimators refuse in their options and series, and what they only warn of."""

from collections.abc import Sequence
from numbers import Integral

import numpy as np
from numpy.typing import ArrayLike

from bidsapp.connectivity.estimators.regression import Regression
from bidsapp.core.arrays import Bools, Floats, kept_volumes
from bidsapp.core.errors import UnusableValueError
from bidsapp.core.text import abridge

MIN_VALID_VOLUMES = 10

_DUPLICATE_CORRELATION = 0.995
_DEPENDENT_EIGENVALUE = 1e-6
_VOLUMES_PER_REGION = 3
_SPIKE_SDS = 7.0
_MOST_REPEATS = 2
_WIDEST_SCALE_RATIO = 1e20


def require_count(name: str, value: object, least: int) -> None:
    """Refuse anything but a whole number of at least `least`."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise UnusableValueError(
            f"{name} must be a whole number of at least {least}, not {value!r}."
        )


def require_lag(lag: object) -> None:
    """Refuse any lag but 0 and 1."""
    if lag not in (0, 1):
        raise UnusableValueError(f"lag must be 0 or 1, not {lag!r}.")


def checked_names(region_names: Sequence[str] | None, n_regions: int) -> list[str]:
    """Return what messages call the regions; by default their column numbers, from 0."""
    names = [f"column {i}" for i in range(n_regions)] if region_names is None else [*region_names]
    if len(names) != n_regions:
        raise ValueError(f"region_names has {len(names)} names for {n_regions} regions.")
    return names


def checked_series(
    series: ArrayLike, sample_mask: ArrayLike | None, region_names: Sequence[str] | None
) -> tuple[Floats, Bools, list[str]]:
    """Return float64 series with zeros at censored volumes, the mask, and the regions' names."""
    if np.iscomplexobj(series):
        raise ValueError("series must hold real numbers.")
    values = np.asarray(series, dtype=np.float64)
    if values.ndim != 2 or values.shape[1] < 2:
        raise UnusableValueError(
            f"series must have shape (volumes, regions) with at least 2 regions, "
            f"not {values.shape}."
        )
    n_volumes, n_regions = values.shape
    kept, names = kept_volumes(sample_mask, n_volumes), checked_names(region_names, n_regions)
    values = np.where(kept[:, None], values, 0.0)
    broken = ~np.isfinite(values).all(axis=0)
    if broken.any():
        raise UnusableValueError(
            f"NaN or infinite values in {abridge(np.compress(broken, names))}. "
            "Censor those volumes or leave those regions out."
        )
    return values, kept, names


def require_information(regression: Regression, names: Sequence[str]) -> None:
    """Refuse a regression with too few entries, a flat region, or incomparable scales."""
    if regression.n_valid < MIN_VALID_VOLUMES:
        unit = "pairs of consecutive uncensored volumes" if regression.lag else "uncensored volumes"
        raise UnusableValueError(
            f"Connectivity needs at least {MIN_VALID_VOLUMES} {unit}; "
            f"there are {regression.n_valid}."
        )
    targets = regression.targets[regression.valid]
    constant = np.ptp(targets, axis=0) <= 1e-12 * np.abs(targets).max(axis=0)
    if constant.any():
        raise UnusableValueError(
            f"A constant series has no connectivity: leave out "
            f"{abridge(np.compress(constant, names))}."
        )
    peaks = np.abs(targets).max(axis=0)
    largest, smallest = int(np.argmax(peaks)), int(np.argmin(peaks))
    if peaks[largest] / _WIDEST_SCALE_RATIO > peaks[smallest]:
        raise UnusableValueError(
            f"The scales of {names[largest]} and {names[smallest]} are too "
            "far apart for their connection to be stored. Z-score the series."
        )


def data_warnings(
    regression: Regression, noise_variance: Floats, names: Sequence[str]
) -> tuple[str, ...]:
    """Describe whatever in the data limits the meaning of a fit with this residual variance."""
    targets = regression.targets[regression.valid]
    sources = regression.sources[regression.valid]
    warnings = _collinearity_warnings(targets, names) + _artefact_warnings(targets, sources, names)
    offset = abs(targets.mean(axis=0)) > targets.std(axis=0)
    if offset.any():
        warnings.append(
            f"The mean exceeds the standard deviation in {abridge(np.compress(offset, names))}. "
            "The model has no intercept, so the mean passes for connectivity: centre the series."
        )
    exact = noise_variance <= 1.01 * regression.noise_floor * np.mean(targets**2, axis=0)
    if exact.any():
        warnings.append(
            f"The model leaves almost no noise in {abridge(np.compress(exact, names))}, as happens "
            "with low-pass filtered or linearly dependent series. The standard deviations of "
            "the connections into these regions cannot be trusted."
        )
    return tuple(warnings)


def _collinearity_warnings(targets: Floats, names: Sequence[str]) -> list[str]:
    n_valid, n_regions = targets.shape
    warnings = []
    correlation = np.asarray(np.corrcoef(targets.T))
    copies = np.argwhere(np.triu(abs(correlation) > _DUPLICATE_CORRELATION, 1)).tolist()
    if copies:
        pairs = [f"{names[i]} and {names[j]}" for i, j in copies]
        warnings.append(
            f"Some regions are duplicates or nearly so ({abridge(pairs)}). The data cannot tell "
            "their connections apart; keep one region of each pair."
        )
    if n_valid < _VOLUMES_PER_REGION * n_regions - 1:
        amount = "more regions than" if n_regions > n_valid else "many regions for the"
        warnings.append(
            f"There are {amount} usable volumes ({n_regions} and {n_valid}). Single connections "
            "are poorly determined and lean on the prior, and only large changes can be seen."
        )
    if not warnings and np.linalg.eigvalsh(correlation)[0] < _DEPENDENT_EIGENVALUE:
        warnings.append(
            "The regions are linearly dependent: one is a weighted sum of others, as happens when "
            "their mean has been removed. The data cannot tell their connections apart."
        )
    return warnings


def _artefact_warnings(targets: Floats, sources: Floats, names: Sequence[str]) -> list[str]:
    warnings = []
    # At lag 1 the first volume, and the first after a gap, is among the sources only.
    sides = np.array([targets, sources])
    peaks = np.abs(sides - sides.mean(axis=1, keepdims=True)).max(axis=1)
    spiked = np.any(peaks > _SPIKE_SDS * sides.std(axis=1), axis=0)
    if spiked.any():
        warnings.append(
            f"A volume lies over {_SPIKE_SDS:g} standard deviations from the mean in "
            f"{abridge(np.compress(spiked, names))}. A spike can pass for connectivity or for a "
            "change in it; censor it."
        )
    n_repeats = np.count_nonzero((targets[1:] == targets[:-1]).all(axis=1))
    if n_repeats > _MOST_REPEATS:
        warnings.append(
            f"{n_repeats} volumes repeat the one before in every region. If they were filled in, "
            "they pass for a change in connectivity; censor them."
        )
    return warnings
