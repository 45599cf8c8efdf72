"""The user's selection, as conditions on entities."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from bidsapp.core.errors import DataError, UsageError
from bidsapp.inputs.bids.entities import ATLAS_KEYS, ECHO_KEYS, GRID_KEYS, BidsFile, canonical
from bidsapp.inputs.bids.runs import Selection
from bidsapp.inputs.bids.spaces import OWN_GRID
from bidsapp.inputs.tables.delimited import fold
from bidsapp.inputs.tables.reader import read_json

RAW_SPACE = "raw"

_ANY = "*"
# The names that pybids, and so fMRIPrep's filter files, use for the keys in file names.
_LONG_NAMES = {
    "subject": "sub",
    "session": "ses",
    "acquisition": "acq",
    "ceagent": "ce",
    "reconstruction": "rec",
    "direction": "dir",
    "segmentation": "seg",
    "resolution": "res",
    "density": "den",
    "statistic": "stat",
}
_KEYS = frozenset(
    {
        *_LONG_NAMES.values(),
        *ATLAS_KEYS,
        *ECHO_KEYS,
        *GRID_KEYS,
        "task",
        "run",
        "desc",
        "hash",
        "extension",
    }
)
_IMPLIED_KEYS = ("datatype", "suffix")
# fMRIPrep's names for the spaces that it writes as no entity, and as T1w.
_SPACE_ALIASES: dict[str, tuple[str | None, ...]] = {
    **dict.fromkeys(OWN_GRID, (None, "run", "boldref")),
    RAW_SPACE: (None,),
    "anat": ("T1w",),
}


@dataclass(frozen=True)
class Filter:
    """The values allowed for one key: None allows its absence and "*" any value."""

    key: str
    values: tuple[str | None, ...]

    def accepts(self, file: BidsFile) -> bool:
        """Tell whether the file's value is allowed."""
        values = {**file.entities, "extension": file.extension}
        if self.allows(values.get(self.key)):
            return True
        space, _, cohort = values.get("space", "").partition("+")  # as in space-MNIInfant+2
        parts = {"space": space, "cohort": cohort} if cohort else {}
        return self.key in parts and self.allows(parts[self.key])

    def allows(self, value: str | None) -> bool:
        """Tell whether this value, or with None its absence, is allowed."""
        if value is None:
            return None in self.values
        allowed = {self._plain(wanted) for wanted in self.values if wanted is not None}
        return _ANY in allowed or self._plain(value) in allowed

    def __str__(self) -> str:
        """Spell the condition for a message."""
        return " or ".join(
            f"no {self.key}" if value is None else f"{self.key}-{value}" for value in self.values
        )

    def _plain(self, value: str) -> str:
        if self.key == "extension":
            return value.lstrip(".")
        return value.casefold() if self.key == "space" else canonical(self.key, value)


def labels(key: str, given: tuple[str, ...]) -> tuple[str, ...]:
    """Return labels without a prefix such as "sub-", and without repeats."""
    return tuple(dict.fromkeys(label.removeprefix(f"{key}-") for label in given))


def build_filters(selection: Selection) -> list[Filter]:
    """Return the conditions that every selected file meets."""
    named = {"sub": selection.participants, "ses": selection.sessions, "task": selection.tasks}
    filters = [Filter(key, labels(key, given)) for key, given in named.items() if given]
    if selection.space is not None:
        filters += _space_filters(selection.space)
    if selection.filter_file is not None:
        filters += _file_filters(selection.filter_file)
    return filters


def _space_filters(space: str) -> list[Filter]:
    name, *modifiers = space.removeprefix("space-").split(":")
    filters = [Filter("space", _SPACE_ALIASES.get(name, (name,)))]
    for modifier in modifiers:
        key, _, value = modifier.partition("-")
        if key not in GRID_KEYS or not value:
            raise UsageError(
                f"--space {space}: {modifier!r} is not a res-, den- or cohort- modifier. "
                "Write it like MNI152NLin2009cAsym:res-2."
            )
        filters.append(Filter(key, (value, None) if modifier == "res-native" else (value,)))
    return filters


def _file_filters(path: Path) -> list[Filter]:
    example = '{"bold": {"session": "1", "run": [1, 2], "acquisition": null}}'
    try:
        queries = {fold(kind): query for kind, query in read_json(path).items()}
    except DataError as error:
        raise UsageError(f"--bids-filter-file: {error}") from error
    if not all(isinstance(query, dict) for query in queries.values()):
        raise UsageError(f"{path} must group its filters by kind of file, as in {example}.")
    query: Mapping[str, Any] | None = queries.get("bold", queries.get("timeseries"))
    if query is None:
        raise UsageError(
            f'{path} has no "bold" entry, so it would filter nothing. Write it like {example}.'
        )
    return [
        _file_filter(path, fold(name), value)
        for name, value in query.items()
        if fold(name) not in _IMPLIED_KEYS
    ]


def _file_filter(path: Path, name: str, given: object) -> Filter:
    key = _LONG_NAMES.get(name, name)
    if key not in _KEYS:
        raise UsageError(
            f"{path}: {name!r} is not an entity of functional files. "
            f"Use one of {', '.join(sorted(_KEYS))}, or their full names."
        )
    values = given if isinstance(given, list) else [given]
    values = [int(v) if isinstance(v, float) and v.is_integer() else v for v in values]
    if not values or not all(value is None or type(value) in (str, int) for value in values):
        raise UsageError(f'{path}: {name!r} must be a label, null, "*" or a list of those.')
    texts = (None if value is None else str(value).strip() for value in values)
    return Filter(key, tuple(text and text.removeprefix(f"{key}-") for text in texts))
