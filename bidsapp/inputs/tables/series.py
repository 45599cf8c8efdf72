"""Tables of regional series, put back on the time axis of their acquisition."""

import contextlib
import hashlib
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from pathlib import Path

import numpy as np

from bidsapp.core.arrays import Bools, Floats
from bidsapp.core.errors import BoldynError, DataError
from bidsapp.core.limits import MAX_TABLE_BYTES, MAX_VOLUMES, check_limit
from bidsapp.core.text import abridge
from bidsapp.inputs.bids.entities import ATLAS_KEYS
from bidsapp.inputs.bids.runs import Run
from bidsapp.inputs.bids.sidecars import Sidecars
from bidsapp.inputs.images.files import count_volumes, open_image
from bidsapp.inputs.tables.dropouts import find_dropouts
from bidsapp.inputs.tables.reader import Table, read_table
from bidsapp.inputs.tables.series_columns import Clock, check_orientation, read_regions

_FATE = "Those volumes are censored, except that a region with many gaps is n/a instead."
_PIPELINES = {"xcpd": "XCP-D", "gigaconnectome": "giga_connectome"}
# The two keys of giga_connectome.
_SCRUBBED = "NumberOfVolumesDiscardedByMotionScrubbing"
_NON_STEADY = "NumberOfVolumesDiscardedByNonsteadyStatesDetector"


@dataclass(frozen=True)
class RegionalSeries:
    """Regional series with one row per acquired volume.

    Attributes
    ----------
    values
        Shape (volumes, regions). Missing regions, and volumes that the pipeline removed or
        interpolated, are NaN.
    atlas
        A label for file names, from the table's atlas, seg and scale entities.
    clocks
        The table's columns of times or row numbers.
    """

    names: tuple[str, ...]
    values: Floats
    atlas: str
    warnings: tuple[str, ...]
    clocks: tuple[Clock, ...] = ()


def load_series(run: Run) -> RegionalSeries:
    """Read a run's regional series, and refuse them if rows are missing at unknown places."""
    stored = _read_cached(run.path, _fingerprint(run.path))
    sidecars = Sidecars(run.sidecars)
    ending = f"_hash-{run.entities.get('hash')}"  # XCP-D marks its columns with its settings
    names = tuple(name.removesuffix(ending) for name in stored.names)
    values, warnings, clocks = stored.values.copy(), list(stored.warnings), stored.clocks
    n_rows = len(values)
    if run.outliers is not None:
        values = _restore_censored(run, values, warnings)
    elif run.pipeline == "xcpd":
        warnings += _check_uncensored(run, len(values))
    elif sidecars.number(_SCRUBBED):
        raise sidecars.error(
            _SCRUBBED,
            f"says that rows are missing from {run.path.name}, but not which, so neighbouring "
            "rows may not be neighbouring volumes. Analyse the preprocessed images, or series "
            "made without scrubbing",
        )
    if n_leading := _count_leading(run, sidecars, len(values), warnings):
        check_limit(run.path, n_leading + len(values), MAX_VOLUMES, "volumes")
        values = np.vstack([np.full((n_leading, len(names)), np.nan), values])
        warnings.append(
            f"The series lack the first {n_leading} volumes of the acquisition, which count as "
            "censored so that events keep their place."
        )
    if len(values) > n_rows:  # the rows that were put back account for a late start
        clocks = tuple(replace(clock, start=0.0) for clock in clocks)
    warnings += _low_pass_warnings(sidecars)
    return RegionalSeries(names, values, series_label(run), tuple(warnings), clocks)


def series_label(run: Run) -> str:
    """Return the atlas label of regional series, from their file name alone."""
    label = "".join(run.entities.get(key, "") for key in ATLAS_KEYS)
    return re.sub(r"[^A-Za-z0-9]", "", label) or "regions"


def _fingerprint(path: Path) -> object:
    """Return what is equal for equal content; for a file that will be refused, for nothing."""
    with contextlib.suppress(OSError):
        if path.stat().st_size <= MAX_TABLE_BYTES:
            return hashlib.sha256(path.read_bytes()).digest()
    return object()


@lru_cache(maxsize=1)
def _read_cached(path: Path, _fingerprint: object) -> RegionalSeries:
    """Read the table as it stands, once for a run's timing, its cost and its analysis."""
    table = read_table(path)
    warnings = list(table.warnings)
    regions, clocks = read_regions(table, warnings)
    names, values = tuple(regions), np.column_stack(list(regions.values()))
    if np.isnan(values).all():
        raise DataError(f"{path} holds nothing but n/a. Extract the series again.")
    warnings += _gaps(table, values) + check_orientation(table, values)
    warnings += _blank_dropouts(table, names, values)
    return RegionalSeries(names, values, "", tuple(warnings), clocks)


def _blank_dropouts(table: Table, names: Sequence[str], values: Floats) -> list[str]:
    """Turn what is no signal into NaN, in place, and say where that was."""
    lost = find_dropouts(values)
    if not lost.any():
        return []
    values[lost] = np.nan
    lines = [str(table.lines[row]) for row in np.flatnonzero(lost.any(axis=1))]
    regions = abridge(np.array(names)[lost.any(axis=0)].tolist(), 5)
    warning = (
        f"{len(lines)} rows of {table.path.name} are zero, dark or a missing-value code in "
        f"{regions} (line {abridge(lines, 5)}). {_FATE}"
    )
    return [warning]


def _gaps(table: Table, values: Floats) -> list[str]:
    """Name the rows in which some regions have a value and others, which elsewhere do, lack it."""
    known = np.isfinite(values)
    known = known[:, known.any(axis=0)]
    lines = [
        str(table.lines[row]) for row in np.flatnonzero(known.any(axis=1) & ~known.all(axis=1))
    ]
    if not lines:
        return []
    warning = (
        f"{len(lines)} rows of {table.path.name} lack some regions (line {abridge(lines, 5)}). "
        f"{_FATE}"
    )
    return [warning]


def _restore_censored(run: Run, values: Floats, warnings: list[str]) -> Floats:
    """Make NaN rows of the outliers that XCP-D removed (linc mode) or interpolated (the others)."""
    kept = _kept_volumes(run)
    if len(values) not in (len(kept), kept.sum()):
        raise DataError(
            f"{run.path} has {len(values)} rows, but {run.outliers} lists {len(kept)} volumes, "
            f"{kept.sum()} of them kept. Use the files of one and the same XCP-D run."
        )
    interpolated = len(values) == len(kept)
    restored = np.full((len(kept), values.shape[1]), np.nan)
    restored[kept] = values[kept] if interpolated else values
    if not kept.all():
        warnings.append(
            f"{(~kept).sum()} high-motion volumes were "
            f"{'interpolated' if interpolated else 'removed'} upstream, and are censored."
        )
    return restored


def _kept_volumes(run: Run) -> Bools:
    assert run.outliers is not None
    table = read_table(run.outliers)
    # With --censor-between, XCP-D censors more than the volumes of high motion.
    endings = ("", f"_hash-{run.entities.get('hash')}")
    names = [name + end for name in ("denoising", "framewise_displacement") for end in endings]
    column = next(filter(table.has, names), "framewise_displacement")
    check_limit(table.path, len(table), MAX_VOLUMES, "volumes")
    flags = table.numbers(column)
    if not (valid := np.isin(flags, (0, 1))).all():
        raise table.error(int(valid.argmin()), column, "is not 0 or 1. Restore the file")
    return np.asarray(flags == 0)


def _check_uncensored(run: Run, n_rows: int) -> list[str]:
    """Check XCP-D series without outliers, whose table is absent if nothing was censored."""
    if run.motion is None:
        warning = (
            "XCP-D's *_outliers.tsv and *_motion.tsv are absent, so no row was assumed to be "
            "missing from the series. If it censored volumes, copy those files too."
        )
        return [warning]
    if (n_volumes := len(read_table(run.motion))) != n_rows:
        raise DataError(
            f"{run.path} has {n_rows} rows for the {n_volumes} volumes of {run.motion.name}, and "
            "the *_outliers.tsv that says which were censored is absent. Put it beside them."
        )
    return []


def _count_leading(run: Run, sidecars: Sidecars, n_rows: int, warnings: list[str]) -> int:
    """Return how many volumes were cut from the start of the acquisition."""
    stated = sidecars.number(_NON_STEADY)
    if stated is not None and (stated < 0 or not stated.is_integer()):
        raise sidecars.error(_NON_STEADY, "is not a count. Correct it")
    own_start = sidecars.get("StartTime") is not None and sidecars.source(
        "StartTime"
    ).name.endswith("timeseries.json")
    acquired = _acquired_volumes(run)
    if acquired is None or (own_start and stated is None and run.pipeline != "xcpd"):
        if run.pipeline in _PIPELINES and stated is None and run.events is not None:
            warnings.append(
                f"{_PIPELINES[run.pipeline]}'s files do not show whether it dropped dummy scans, "
                "and none were assumed; if it did, the events are misplaced. To have this "
                "checked, add the fMRIPrep dataset after this one in --derivatives."
            )
        return int(stated or 0)
    lacking = acquired - n_rows
    # XCP-D records the volumes that it censors, so what else is lacking are its dummy scans.
    accounted = (run.outliers or run.motion) and stated is None and lacking > 0
    if lacking == (stated or 0) or accounted:
        return lacking
    raise DataError(
        f"{run.path} covers {n_rows + int(stated or 0)} volumes, but the acquisition has "
        f"{acquired}, and nothing says which differ. Put a row of n/a for each missing volume; "
        "or, if only the ends were cut, give the time of the first row as StartTime in its sidecar."
    )


def _acquired_volumes(run: Run) -> int | None:
    for path in run.originals:
        try:
            return (
                len(read_table(path)) if path.suffix == ".tsv" else count_volumes(open_image(path))
            )
        except BoldynError:  # It serves only as a check, and need not have been fetched.
            continue
    return None


def _low_pass_warnings(sidecars: Sidecars) -> list[str]:
    filters = sidecars.get("SoftwareFilters")
    names = list(filters) if isinstance(filters, dict) else []
    if not any(re.search(r"(band|low).?pass", name, re.IGNORECASE) for name in names):
        return []
    warning = (
        "The series were low-pass filtered, which mixes each volume with its neighbours: lagged "
        "coefficients then reflect the filter as well as the brain, and p-values may be too "
        "small. Prefer unfiltered series (XCP-D: --disable-bandpass-filter) or the images."
    )
    return [warning]
