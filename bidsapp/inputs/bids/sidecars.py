"""A run's JSON sidecars, merged, with the file that each value came from."""

import math
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from bidsapp.core.errors import DataError
from bidsapp.inputs.tables.reader import read_json


class Sidecars:
    """The metadata of several files, of which the later override the earlier.

    Lookup forgives letter case and spaces in keys, so that a mistyped `RepetitionTime` does not
    leave a more general value in force. A value of null or "n/a" counts as absent.
    """

    def __init__(self, paths: Sequence[Path]) -> None:
        self.merged: dict[str, Any] = {}
        self._entries: dict[str, tuple[Any, Path]] = {}
        for path in paths:
            content = read_json(path)
            self.merged |= content
            for key, value in content.items():
                if value is not None and value != "n/a":
                    self._entries[_fold(key)] = value, path

    def get(self, key: str) -> object:
        """Return a value, or None."""
        return self._entries.get(_fold(key), (None,))[0]

    def source(self, key: str) -> Path:
        """Return the file that gave a key its value."""
        return self._entries[_fold(key)][1]

    def number(self, key: str) -> float | None:
        """Return a finite number, which may have been written in quotes, or None if absent."""
        value = self.get(key)
        return None if value is None else self._finite(key, value)

    def numbers(self, key: str) -> list[float] | None:
        """Return a list of finite numbers, or None if absent."""
        values = self.get(key)
        if values is None:
            return None
        if not isinstance(values, list):
            raise self.error(key, "is not a list. Write it like [0.0, 2.0, 4.0]")
        return [self._finite(key, value) for value in values]

    def error(self, key: str, problem: str) -> DataError:
        """Return an error that names a key's file and value, followed by `problem`."""
        shown = repr(self.get(key))
        shown = shown if len(shown) <= 60 else f"{shown[:60]}..."
        return DataError(f"{self.source(key)}: {key} {shown} {problem}.")

    def _finite(self, key: str, value: object) -> float:
        try:
            number = float(str(value))
        except ValueError:
            number = math.nan
        if not math.isfinite(number):
            raise self.error(key, "is not a number. Write it like 2.5, without quotes or units")
        return number


def _fold(key: str) -> str:
    return re.sub(r"[\s_]", "", key).casefold()
