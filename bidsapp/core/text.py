"""Text for messages."""


def printable(text: str) -> str:
    r"""Spell out control characters from users' files, which a terminal would obey.

    >>> printable("a\x1b[2J")
    'a\\x1b[2J'
    """
    return "".join(c if c.isprintable() or c == "\n" else repr(c)[1:-1] for c in text)
