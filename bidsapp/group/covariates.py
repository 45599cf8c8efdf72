"""The columns of participants.tsv that `--covariates` names, as numbers or as categories."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from bidsapp.core.arrays import Bools, Floats
from bidsapp.core.errors import DataError, MissingInputError, UsageError
from bidsapp.core.settings import Settings
from bidsapp.core.text import abridge
from bidsapp.inputs.tables.codes import CODES, find_codes, find_strays
from bidsapp.inputs.tables.delimited import fold
from bidsapp.inputs.tables.participants import Participants, read_participants
from bidsapp.inputs.tables.reader import Table, read_json
from bidsapp.stats.terms import Covariate

# What R, pandas and spreadsheets write for a missing value.
_MISSING_ELSEWHERE = frozenset({"na", "nan", "n/a", "#n/a", "<na>", "null"})
_MISSING_CATEGORIES = _MISSING_ELSEWHERE | {"?", ".", "missing", "unknown"}
_MISSING_CATEGORIES |= {f"{code:.12g}" for code in CODES if code < 0}
_CAPPED = re.compile(r"(?:>=?|≥)\s*(\d+)|(\d+)\s*\+")  # as ages are, to keep the very old anonymous
_OLDEST = 125
_STARTS_AS_NUMBER = re.compile(r"[-+−]?[.,]?\d")
_MOST_CODES = 6


@dataclass(frozen=True)
class Covariates:
    """The chosen columns, each with a value per row of participants.tsv."""

    participants: Participants
    columns: Mapping[str, Covariate]
    warnings: tuple[str, ...]

    @property
    def path(self) -> Path:
        """The file."""
        return self.participants.table.path

    def of(self, subjects: Sequence[str]) -> tuple[dict[str, Covariate], list[str]]:
        """Return each column for these subjects, and warnings that name who lacks a value."""
        rows = [self.participants.row_of(subject) for subject in subjects]
        chosen: dict[str, Covariate] = {}
        lacking = {f"no row in {self.path.name}": [row is None for row in rows]}
        for name, column in self.columns.items():
            cells = [None if row is None else column[row] for row in rows]
            chosen[name] = np.array(cells, float) if isinstance(column, np.ndarray) else cells
            lacking[f"no {name}"] = [row is not None and _is_missing(column[row]) for row in rows]
        warnings = list(self.warnings)
        for what, lacks in lacking.items():
            if names := [f"sub-{label}" for label in np.compress(lacks, subjects)]:
                warnings.append(
                    f"Left out of the tests of covariates, as they have {what}: "
                    f"{abridge(names, most=6)}."
                )
        return chosen, warnings


def load_covariates(settings: Settings) -> Covariates:
    """Read the covariates. A column is categorical if it holds words or its sidecar has Levels."""
    participants = read_participants(settings.bids_dir)
    if participants is None:
        raise MissingInputError(
            f"--covariates are read from participants.tsv, and {settings.bids_dir} has none. Add "
            "it, with a column participant_id and one for each covariate."
        )
    table = participants.table
    if absent := [name for name in settings.covariates if not table.has(name)]:
        raise UsageError(
            f"--covariates: {table.path} has no column {abridge(absent)}. Its columns are "
            f"{abridge(table.columns)}."
        )
    levels = _declared_levels(table.path.with_suffix(".json"))
    columns: dict[str, Floats | list[str | None]] = {}
    warnings = list(table.warnings)
    for name in dict.fromkeys(_as_written(table, name) for name in settings.covariates):
        declared = levels.get(fold(name))
        if declared is None and _holds_numbers(table.text(name)):
            columns[name] = values = _read_quantity(participants, name, warnings)
            warnings += _may_be_codes(name, values)
        else:
            columns[name], cautions = _categories(table, name, declared or ())
            warnings += cautions
        _merge_repeats(participants, name, columns[name])
    return Covariates(participants, columns, tuple(warnings))


def _is_missing(value: object) -> bool:
    return value is None or (isinstance(value, float) and bool(np.isnan(value)))


def _as_written(table: Table, name: str) -> str:
    if name in table.columns:
        return name
    return next(column for column in table.columns if fold(column) == fold(name))


def _declared_levels(path: Path) -> dict[str, list[str]]:
    """Return the levels of each column that the sidecar declares as categorical."""
    described = read_json(path) if path.exists() else {}
    return {
        fold(name): list(entry["Levels"])
        for name, entry in described.items()
        if isinstance(entry, dict) and isinstance(entry.get("Levels"), dict) and entry["Levels"]
    }


def _holds_numbers(cells: Sequence[str | None]) -> bool:
    """Tell whether most cells are numbers, so that one like "25y" is a fault and not a category."""
    known = [cell for cell in cells if cell and cell.lower() not in _MISSING_ELSEWHERE]
    numeric = [cell for cell in known if _STARTS_AS_NUMBER.match(cell)]
    plain = [cell for cell in numeric if re.fullmatch(r"[-+−]?[\d.,]+([eE][-+]?\d+)?", cell)]
    # Ages such as "25y" are numbers with a fault; bands such as "20-29" repeat, and are categories.
    return 2 * len(plain) > len(known) or 2 * len(set(numeric)) > len(known)


def _read_quantity(participants: Participants, name: str, warnings: list[str]) -> Floats:
    """Read numbers, with a cap for its value and NaN for a code, and warn of absurd ones."""
    table = participants.table
    cells = table.text(name)
    caps = {cell: found for cell in cells if cell and (found := _CAPPED.fullmatch(cell))}
    spellings = {cell: found[1] or found[2] for cell, found in caps.items()}
    warnings += (f"In {name}, {cell} is taken as {cap}." for cell, cap in spellings.items())
    try:
        values = table.numbers(name, spellings)
    except DataError as error:
        remedy = 'If the column holds categories, give it "Levels" in participants.json.'
        raise DataError(f"{error} {remedy}") from error

    def quote(chosen: Bools) -> str:
        return abridge(f"{cells[row]} (line {table.lines[row]})" for row in np.flatnonzero(chosen))

    if (codes := find_codes(values)).any():
        warnings.append(f"In {name}, {quote(codes)} is taken as a code for a missing value.")
        values[codes] = np.nan
    if (absurd := find_strays(values) | _find_impossible(name, values)).any():
        warnings.append(
            f"In {name}, {quote(absurd)} is unlike all other values, and may decide the tests. "
            "It is used as it stands; if it is a slip or means missing, write n/a."
        )
    return values


def _find_impossible(name: str, values: Floats) -> Bools:
    """Mark -1 and -9 among positive quantities, and ages that no one has."""
    negative = np.isin(values, (-1, -9))
    others = values[np.isfinite(values) & ~negative]
    if not others.size:
        return np.zeros(len(values), dtype=bool)
    impossible = negative & (others.min() > 1)
    low, high = np.quantile(others, [0.25, 0.75])
    if re.match(r"age(\b|_)", fold(name)) and low > 5 and high < _OLDEST * 0.8:  # in years
        impossible |= (values <= 0) | (values > _OLDEST)
    return np.asarray(impossible)


def _merge_repeats(
    participants: Participants, name: str, column: Floats | list[str | None]
) -> None:
    """Put the value on which a subject's rows agree into the first of them."""
    table = participants.table
    for row, first in participants.repeats.items():
        if _is_missing(column[first]):
            column[first : first + 1] = column[row : row + 1]
        elif not _is_missing(column[row]) and column[row] != column[first]:
            raise table.error(
                row,
                name,
                f"differs from line {table.lines[first]}, of the same participant. A covariate "
                "has one value for each participant, so keep one row or make them agree",
            )


def _may_be_codes(name: str, values: Floats) -> Iterator[str]:
    known = values[np.isfinite(values)]
    distinct = np.unique(known)
    few = 2 < len(distinct) <= min(_MOST_CODES, len(known) // 2)
    if few and (distinct == distinct.round()).all():
        yield (
            f"{name} holds only {', '.join(f'{value:g}' for value in distinct)} and is taken as a "
            'quantity. If these stand for categories, give it "Levels" in participants.json.'
        )


def _categories(
    table: Table, name: str, declared: Sequence[str]
) -> tuple[list[str | None], list[str]]:
    cells = table.text(name)
    spellings: dict[str, str] = {}
    unclear: dict[str, None] = {}
    for row, cell in enumerate(cells):
        if cell is None or cell in declared:
            continue
        if cell.lower() in _MISSING_CATEGORIES:
            unclear[cell], cells[row] = None, None
        elif declared:
            problem = f"is not among its Levels in participants.json, {abridge(declared)}"
            raise table.error(row, name, f"{problem}. Correct one of them")
        elif (other := spellings.setdefault(cell.casefold(), cell)) != cell:
            raise table.error(row, name, f"is spelled {other!r} elsewhere. Use one spelling")
    if not any(cells):
        raise DataError(f"{table.path}: the column {name} is empty. Choose other --covariates.")
    return cells, [
        f"In {name}, {cell} is taken as missing. If it is a category, list it under Levels in "
        "participants.json."
        for cell in unclear
    ]
