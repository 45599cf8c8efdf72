"""The balloon model file: a JSON object, read strictly, since a misspelt key would change a fit."""

import difflib
from collections.abc import Collection, Mapping
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

from bidsapp.balloon import BalloonModel, Connection, Input, Modulator, PublishedSchedule
from bidsapp.core.errors import DataError, UnusableValueError
from bidsapp.inputs.tables.reader import read_json

UNITS = ("raw", "percent", "fraction")
_LISTS = {"connections": Connection, "inputs": Input, "modulators": Modulator}
_NUMBERS = ("time_scale", "neuronal_noise", "observation_noise")
_CHOICES = ("haemodynamics", "shared_noise")
_KEYS = (*_LISTS, *_NUMBERS, *_CHOICES, "units", "schedule", "description")


@dataclass(frozen=True)
class ModelFile:
    """What a model file asks for. `units` is None if it does not say."""

    model: BalloonModel
    units: str | None = None
    schedule: PublishedSchedule | None = None


def read_model_file(path: Path | None) -> ModelFile:
    """Read a model file; without one, everything is left to the data."""
    if path is None:
        return ModelFile(BalloonModel())
    content = read_json(path)
    try:
        given = _entries(content, _KEYS, "The model")
        options: dict[str, Any] = {
            key: _number(given[key], key) for key in _NUMBERS if key in given
        }
        options |= {key: _couplings(given[key], key) for key in _LISTS if key in given}
        model = BalloonModel(**options, **{key: given[key] for key in _CHOICES if key in given})
        model.check_stability()
        if given.get("units", "raw") not in UNITS:
            raise UnusableValueError(
                f"units must be one of {', '.join(UNITS)}, not {given['units']!r}."
            )
        return ModelFile(model, given.get("units"), _schedule(given.get("schedule", "default")))
    except UnusableValueError as error:
        raise DataError(f"{path}: {error}") from error


def _entries(content: object, keys: Collection[str], owner: str) -> dict[str, Any]:
    """Check an object's keys; a null counts as left out."""
    if not isinstance(content, Mapping):
        raise UnusableValueError(f"{owner} must be an object with the keys {', '.join(keys)}.")
    for key in content:
        if key not in keys:
            close = difflib.get_close_matches(key.lower(), keys, n=1)
            remedy = f"Did you mean {close[0]!r}?" if close else f"Use {', '.join(keys)}."
            raise UnusableValueError(f"{owner} has the unknown key {key!r}. {remedy}")
    return {key: value for key, value in content.items() if value is not None}


def _number(value: object, name: str) -> float:
    if isinstance(value, bool) or not isinstance(value, int | float) or not abs(value) < 1e12:
        raise UnusableValueError(f"{name} must be a finite number, not {value!r}.")
    return float(value)


def _couplings(items: object, key: str) -> tuple[Any, ...]:
    if not isinstance(items, list):
        raise UnusableValueError(f"{key} must be a list of objects.")
    keys = [field.name for field in fields(_LISTS[key])]
    couplings = []
    for number, item in enumerate(items, start=1):
        owner = f"Entry {number} of {key}"
        given = _entries(item, keys, owner)
        for name in keys:
            if name != "strength" and not isinstance(given.get(name), str):
                raise UnusableValueError(f"{owner} needs {name!r}: a name in double quotes.")
        if "strength" in given:
            given["strength"] = _number(given["strength"], f"{owner}: strength")
        couplings.append(_LISTS[key](**given))
    return tuple(couplings)


def _schedule(value: object) -> PublishedSchedule | None:
    if isinstance(value, str):
        if value not in ("default", "published"):
            raise UnusableValueError(
                f"schedule must be default, published or an object, not {value!r}."
            )
        return PublishedSchedule() if value == "published" else None
    given = _entries(value, [field.name for field in fields(PublishedSchedule)], "schedule")
    for name, setting in given.items():
        given[name] = _number(setting, f"schedule: {name}")
        if name.startswith("n_"):
            if not given[name].is_integer():
                raise UnusableValueError(f"schedule: {name} must be a whole number, not {setting}.")
            given[name] = int(setting)
    return PublishedSchedule(**given)
