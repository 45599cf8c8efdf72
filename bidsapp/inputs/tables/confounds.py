"""Which confounds to regress out of a run, and which of its volumes to censor."""

from dataclasses import dataclass
from difflib import get_close_matches

import numpy as np

from bidsapp.core.arrays import Bools, Floats
from bidsapp.core.errors import DataError, MissingInputError, UsageError
from bidsapp.core.strategies import COMPCOR, DEFAULT_FD_THRESHOLD, N_COMPCOR, STRATEGIES
from bidsapp.core.text import abridge
from bidsapp.inputs.bids.runs import Run
from bidsapp.inputs.tables.confound_columns import ConfoundColumns
from bidsapp.inputs.tables.reader import read_table

_FD = "framewise_displacement"
_COMPCOR_HZ = 1 / 128  # the filter after which fMRIPrep computes CompCor


@dataclass(frozen=True)
class Confounds:
    """The nuisance regressors of a run, and the volumes that it keeps.

    Attributes
    ----------
    regressors
        Shape (volumes, len(columns)); finite, and centred over the kept volumes.
    columns
        Their names, in fMRIPrep's present spelling.
    strategy
        What was asked for, joined by "+"; "none" if nothing is regressed out.
    sample_mask
        Shape (volumes,); True for a kept volume.
    framewise_displacement
        Shape (volumes,), in mm, with 0 for the first volume; None if it is unknown.
    fd_threshold
        The displacement above which volumes were censored; 0 if that was not done.
    """

    regressors: Floats
    columns: tuple[str, ...]
    strategy: str
    sample_mask: Bools
    framewise_displacement: Floats | None
    fd_threshold: float
    warnings: tuple[str, ...]


def load_confounds(
    run: Run,
    n_volumes: int,
    *,
    denoise: tuple[str, ...],
    fd_threshold: float | None,
    dummy_scans: int | None,
    high_pass: float,
) -> Confounds:
    """Select a run's confounds and censor its volumes.

    Parameters
    ----------
    denoise
        Names of `STRATEGIES`, column names and shell patterns, in any mix.
    fd_threshold
        In mm; 0 censors nothing. None is `DEFAULT_FD_THRESHOLD` where displacement is known.
    dummy_scans
        How many volumes to censor at the start. None takes those flagged as not steady.
    high_pass
        The caller's own filter in Hz, which makes the table's cosines redundant.
    """
    requests = parse_denoise(denoise)
    sample_mask = np.arange(n_volumes) >= (dummy_scans or 0)
    if run.confounds is None:
        return _without_table(run, sample_mask, requests, fd_threshold)
    table = read_table(run.confounds)
    table.require_names("confound")
    if len(table) != n_volumes:
        raise DataError(
            f"{table.path} has {len(table)} rows, but {run.path.name} has {n_volumes} volumes. "
            "If volumes were cut from one of them, restore them and use --dummy-scans."
        )
    available = ConfoundColumns(table)
    warnings = list(table.warnings)
    sample_mask &= _steady_volumes(available, dummy_scans, warnings)
    displacement = _displacement(available, fd_threshold, warnings)
    threshold = 0.0
    if displacement is not None:
        threshold = DEFAULT_FD_THRESHOLD if fd_threshold is None else fd_threshold
        if threshold:
            sample_mask &= ~(displacement > threshold)

    names = _select(available, requests, warnings)
    names = _settle_cosines(available, names, high_pass=high_pass, warnings=warnings)
    values = np.array([available.values(name) for name in names]).reshape(-1, n_volumes).T
    sample_mask &= _complete_volumes(values, sample_mask, warnings)
    regressors, varying = _centre(values, sample_mask)
    columns = tuple(name for name, varies in zip(names, varying, strict=True) if varies)
    return Confounds(
        regressors=regressors[:, varying],
        columns=columns,
        strategy="+".join(requests) if columns else "none",
        sample_mask=sample_mask,
        framewise_displacement=displacement,
        fd_threshold=threshold,
        warnings=tuple(warnings),
    )


def parse_denoise(denoise: tuple[str, ...]) -> tuple[str, ...]:
    """Split what follows --denoise into strategies, in lower case, and columns.

    >>> parse_denoise(("24P+gsr", "csf,dvars"))
    ('24p', 'gsr', 'csf', 'dvars')
    """
    words = [word.strip() for text in denoise for word in text.replace("+", ",").split(",")]
    requests = [word.lower() if word.lower() in STRATEGIES else word for word in words if word]
    if "none" in requests and len(set(requests)) > 1:
        raise UsageError("--denoise none cannot be combined with other choices; drop one.")
    return tuple(dict.fromkeys(requests)) or ("none",)


def _without_table(
    run: Run, sample_mask: Bools, requests: tuple[str, ...], fd_threshold: float | None
) -> Confounds:
    optional = requests in (("auto",), ("none",))
    if fd_threshold or not optional:
        option = "--fd-threshold" if optional else f"--denoise {' '.join(requests)}"
        raise MissingInputError(
            f"{option} needs a confounds table, and {run.path} has no "
            "*_desc-confounds_timeseries.tsv beside it. Give fMRIPrep's output with "
            "--derivatives, or leave the option out."
        )
    warnings = []
    if run.preprocessed and run.kind != "series" and requests == ("auto",):
        warnings.append("No confounds table was found, so motion is neither removed nor censored.")
    regressors = np.empty((len(sample_mask), 0))
    return Confounds(regressors, (), "none", sample_mask, None, 0.0, tuple(warnings))


def _steady_volumes(
    available: ConfoundColumns, dummy_scans: int | None, warnings: list[str]
) -> Bools:
    steady = np.ones(len(available.table), dtype=bool)
    for name in available.matching("non_steady_state_outlier*"):
        steady &= ~(available.values(name) > 0)
    if dummy_scans is None:
        return steady
    if flagged := int((~steady[dummy_scans:]).sum()):
        warnings.append(
            f"--dummy-scans {dummy_scans} keeps {flagged} volumes that are flagged as not steady."
        )
    return np.ones_like(steady)


def _displacement(
    available: ConfoundColumns, fd_threshold: float | None, warnings: list[str]
) -> Floats | None:
    values = available.values(_FD) if available.has(_FD) else np.array([np.nan])
    if np.isnan(values).all():
        path = available.table.path
        if fd_threshold:
            raise DataError(
                f"--fd-threshold needs {_FD}, which {path} lacks. Leave the option out."
            )
        if fd_threshold is None:
            warnings.append(f"{path.name} has no {_FD}, so no volume is censored for motion.")
        return None
    if unknown := int(np.isnan(values[1:]).sum()):
        warnings.append(f"{_FD} is n/a for {unknown} volumes, which were not censored for motion.")
    return values


def _select(
    available: ConfoundColumns, requests: tuple[str, ...], warnings: list[str]
) -> list[str]:
    """Return the requested columns. Only "auto" makes do with those that there are."""
    names: list[str] = []
    for request in requests:
        patterns = STRATEGIES.get(request, (request,))
        found = {
            pattern: [
                name
                for name in available.matching(pattern)
                if not np.isnan(available.values(name)).all()
            ]
            for pattern in patterns
        }
        if absent := [pattern for pattern in patterns if not found[pattern]]:
            if request != "auto":
                raise _absent_columns(available, request, absent)
            warnings.append(
                f"{available.table.path.name} has no values for {abridge(absent)}, so those were "
                "not regressed out. Name the columns to use with --denoise."
            )
        if 0 < (count := len(found.get(COMPCOR, ()))) < N_COMPCOR:
            warnings.append(
                f"--denoise {request} takes {N_COMPCOR} CompCor components, but "
                f"{available.table.path.name} has only {count}, so those were used."
            )
        names += [name for matches in found.values() for name in matches]
    return list(dict.fromkeys(names))


def _absent_columns(available: ConfoundColumns, request: str, absent: list[str]) -> DataError:
    table = available.table
    close = get_close_matches(absent[0], [*STRATEGIES, *table.columns], n=1)
    hint = f" Did you mean {close[0]}?" if close and request not in (*STRATEGIES, *close) else ""
    return DataError(
        f"--denoise {request}: {table.path} has no values for {abridge(absent, 6)}.{hint} Give "
        f"strategies ({', '.join(STRATEGIES)}) or its columns ({abridge(table.columns)})."
    )


def _settle_cosines(
    available: ConfoundColumns, names: list[str], *, high_pass: float, warnings: list[str]
) -> list[str]:
    """Keep to one high-pass filter, and see that CompCor, computed after one, gets it."""
    cosines = available.matching("cosine*")
    if high_pass < _COMPCOR_HZ and any("comp_cor" in name for name in names):
        presumes = "CompCor presumes a high-pass filter of 128 s"
        if not cosines:
            warnings.append(
                f"{presumes}, and the table has no cosines, so slow noise stays in. Set "
                f"--high-pass to {_COMPCOR_HZ:.3f} or more."
            )
        elif not set(cosines) <= set(names):
            warnings.append(f"{presumes}, so the table's cosines were added.")
        return list(dict.fromkeys(names + cosines))
    if high_pass and set(cosines) & set(names):
        warnings.append(
            "The table's cosines were left out, as --high-pass already removes drifts; use "
            "--high-pass 0 to have them instead."
        )
        return [name for name in names if name not in cosines]
    return names


def _complete_volumes(values: Floats, sample_mask: Bools, warnings: list[str]) -> Bools:
    """Mark volumes with every confound. The first never has a derivative, and is excused."""
    complete = np.asarray(np.isfinite(values).all(axis=1))
    complete[0] = True
    if lost := int((sample_mask & ~complete).sum()):
        warnings.append(f"{lost} volumes are censored because a selected confound is n/a there.")
    return complete


def _centre(values: Floats, sample_mask: Bools) -> tuple[Floats, Bools]:
    """Centre columns over the kept volumes, put 0 for n/a, and mark the columns that vary."""
    known = np.isfinite(values) & sample_mask[:, None]
    means = np.sum(values, axis=0, where=known) / np.maximum(known.sum(axis=0), 1)
    lowest = np.min(values, axis=0, where=known, initial=np.inf)
    highest = np.max(values, axis=0, where=known, initial=-np.inf)
    return np.where(np.isfinite(values), values - means, 0.0), highest > lowest
