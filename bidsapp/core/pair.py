"""The two sides that `--paired` compares within subjects."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

from bidsapp.core.errors import UsageError

_KEYS = {"session": "ses", "task": "task", "contrast": "contrast"}


@dataclass(frozen=True)
class Pair:
    """Side `a` minus side `b`, which are two labels of a session, task or contrast.

    >>> pair = Pair.parse(["session", "ses-post", "pre"])
    >>> pair.key, pair.label, str(pair)
    ('ses', 'postvspre', 'session post minus pre')
    """

    kind: str
    a: str
    b: str

    @classmethod
    def parse(cls, words: Sequence[str]) -> "Pair":
        """Read the option's three words."""
        kind, *given = words
        if kind not in _KEYS:
            raise UsageError(
                f"--paired starts with session, task or contrast, not {kind}; as in "
                "`--paired session post pre`."
            )
        a, b = (label.removeprefix(f"{_KEYS[kind]}-") for label in given)
        if a == b or not all(re.fullmatch(r"[A-Za-z0-9+]+", label) for label in (a, b)):
            raise UsageError(
                f"--paired {kind} needs two different labels (letters, digits), not {a} and {b}."
            )
        return cls(kind, a, b)

    @property
    def key(self) -> str:
        """The entity in file names."""
        return _KEYS[self.kind]

    @property
    def sides(self) -> tuple[str, str]:
        """The two labels."""
        return self.a, self.b

    @property
    def label(self) -> str:
        """What results carry in that entity."""
        return f"{self.a}vs{self.b}"

    def __str__(self) -> str:
        """Spell the difference for a reader."""
        return f"{self.kind} {self.a} minus {self.b}"
