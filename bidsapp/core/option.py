"""What there is to say about one option of the command. `settings.py` declares them all."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal

from bidsapp.core.errors import UsageError

AS_DEFAULT: Any = object()


@dataclass(frozen=True)
class Option:
    """One option, from its flag to the results that depend on it.

    Attributes
    ----------
    spellings
        Its flags, or the name of a positional argument. Those after a `|` are left out of the
        help. Each also answers with underscores for hyphens.
    text, shown
        The help, and how it describes the default if the value itself says too little.
    section, level
        Its heading in the help, and the analysis level that heeds it.
    nargs, const, repeated
        As in argparse, if the annotation does not settle it: a bool is a switch, and a tuple takes
        one or more values. A `repeated` option takes one value each time that it is given.
    parse
        Turns each word into its value.
    least, above, below
        Bounds on a number.
    needs
        The one of `--analyses` without which the option is a mistake.
    key, store
        Its name under `Settings` in sidecars and records, and what turns the value into JSON.
    affects
        The kinds of part (`participant/parts.py`) whose results depend on it. Parts that rest on
        those depend on it too, so `run` stands for all.
    absent
        The value that held in results stored without `key`, if that is not the default.
    poolable
        Whether the group level may pool runs that differ in it.
    name, type, is_list
        Filled in from the field of `Settings`: its name, and what its annotation holds.
    """

    spellings: str
    text: str
    section: str
    default: Any = None
    shown: str | None = None
    level: Literal["participant", "group", "both"] = "both"
    metavar: str | tuple[str, ...] | None = None
    choices: tuple[Any, ...] | None = None
    nargs: int | Literal["?", "count"] | None = None
    const: Any = None
    repeated: bool = False
    parse: Callable[[Any], Any] | None = None
    least: float | None = None
    above: float | None = None
    below: float | None = None
    needs: str | None = None
    key: str | None = None
    store: Callable[[Any], Any] | None = None
    affects: tuple[str, ...] = ()
    absent: Any = AS_DEFAULT
    poolable: bool = False
    name: str = ""
    type: Callable[[str], Any] = str
    is_list: bool = False

    @property
    def flags(self) -> list[str]:
        """The spellings that the help shows."""
        return self.spellings.partition("|")[0].split()

    @property
    def flag(self) -> str:
        """The main spelling."""
        return self.flags[0]

    @property
    def aliases(self) -> list[str]:
        """The spellings that work but are not shown."""
        hidden = self.spellings.partition("|")[2].split()
        hyphenated = (flag for flag in self.flags + hidden if "-" in flag[2:])
        return hidden + ["--" + flag[2:].replace("-", "_") for flag in hyphenated]

    @property
    def is_positional(self) -> bool:
        """Whether it is given by its place, without a flag."""
        return not self.flag.startswith("-")

    @property
    def takes_value(self) -> bool:
        """Whether a word follows the flag."""
        return self.type is not bool and self.nargs != "count"

    @property
    def default_text(self) -> str:
        """The default as the help gives it, or "" if there is nothing to say."""
        if self.shown or self.is_positional or not self.takes_value or self.default is None:
            return self.shown or ""
        values = self.default if self.is_list else [self.default]
        return " ".join(f"{value:g}" if self.type is float else str(value) for value in values)

    @property
    def help(self) -> str:
        """The text, with the default in brackets."""
        return f"{self.text} ({self.default_text})" if self.default_text else self.text

    def read(self, given: Any) -> Any:  # noqa: ANN401 (of the option's own type)
        """Turn what the parser found into the value; a list loses its repeats."""
        parse = self.parse or (make_absolute if self.type is Path else lambda word: word)
        if not self.is_list:
            return parse(given)
        values = map(parse, given)
        return tuple(values if isinstance(self.nargs, int) else dict.fromkeys(values))

    def check(self, value: Any) -> None:  # noqa: ANN401
        """Refuse a number outside the bounds."""
        if value is None:
            return
        below = math.inf if self.below is None else self.below
        if self.least is not None and not self.least <= value < below:
            wanted = f"{self.least:g} or more"
        elif self.above is not None and not self.above < value < below:
            wanted = f"above {self.above:g}"
            wanted = wanted if self.below is None else f"between {self.above:g} and {below:g}"
        else:
            return
        raise UsageError(f"{self.flag} must be {wanted}, not {value}.")

    def encode(self, value: Any) -> Any:  # noqa: ANN401
        """Return a value as sidecars and records hold it."""
        value = self.store(value) if self.store else value
        return list(value) if isinstance(value, tuple) else value


def declare(spellings: str, text: str, **facts: Any) -> Any:  # noqa: ANN401 (as dataclasses.field)
    """Return the field of `Settings` for an option; `facts` are the attributes of `Option`."""
    option = Option(spellings, text, **facts)
    if option.is_positional and option.default is None:
        return field(metadata={"option": option})
    return field(default=option.default, metadata={"option": option})


def make_absolute(path: Path) -> Path:
    """Make a path that also holds on a worker with another working folder."""
    return path.resolve() if path.is_dir() else path.absolute()
