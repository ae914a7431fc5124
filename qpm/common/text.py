"""Keeps users' text as text, wherever it is written."""

from collections.abc import Iterable
from difflib import get_close_matches


def printable(text: object) -> str:
    r"""Return `text` on one line, with control characters written as escapes.

    >>> print(printable("a\nb\x1b[31m"))
    a\nb\x1b[31m
    """
    return "".join(
        letter if letter.isprintable() else letter.encode("unicode_escape").decode("ascii")
        for letter in str(text)
    )


def counted(count: int, noun: str) -> str:
    """Return a count with its noun.

    >>> counted(1, "item"), counted(1200, "query")
    ('1 item', '1,200 queries')
    """
    if count == 1:
        return f"1 {noun}"
    return f"{count:,} {noun[:-1] + 'ies' if noun.endswith('y') else noun + 's'}"


def suggestion(word: str, choices: Iterable[str], prefix: str = "") -> str:
    """Return " Did you mean X?" for the choice nearest to `word`, or "" if none is near."""
    return "".join(f" Did you mean {prefix}{near}?" for near in get_close_matches(word, choices, 1))
