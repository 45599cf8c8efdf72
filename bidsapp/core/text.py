"""Text for messages."""

from collections.abc import Iterable

_LONGEST_NAME = 120


def printable(text: str) -> str:
    r"""Spell out control characters from users' files, which a terminal would obey.

    >>> printable("a\x1b[2J")
    'a\\x1b[2J'
    """
    return "".join(c if c.isprintable() or c == "\n" else repr(c)[1:-1] for c in text)


def abridge(names: Iterable[str], most: int | None = 12, *, last: str = ", ") -> str:
    """Join the first `most` names, or all if that is None, and count the rest.

    `last` stands before the last name of a complete list.

    >>> abridge("abc", most=2), abridge("abc", last=" and "), abridge([])
    ('a, b and 1 more', 'a, b and c', 'none')
    """
    shown = [name[:_LONGEST_NAME] if most else name for name in names] or ["none"]
    if most is not None and len(shown) > most:
        shown, last = [*shown[:most], f"{len(shown) - most:,} more"], " and "
    return shown[0] if len(shown) == 1 else ", ".join(shown[:-1]) + last + shown[-1]
