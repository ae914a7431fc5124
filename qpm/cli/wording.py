"""Turns the keywords that the library's messages name into the command line's flags."""

import re
from dataclasses import replace
from typing import Any, TypeVar

Noted = TypeVar("Noted")

# Each keyword that some command takes as a flag, and that flag. `qpm.cli.app` fills it.
FLAGS = {"device_options": "--device-option"}
_MENTION = re.compile(r"`(\w+)(?:='?([^`']*)'?)?`|^(\w+)(?=: )")


def with_flags(message: str) -> str:
    """Rewrite each keyword that stands in backticks, or before a colon at the start.

    >>> import qpm.cli.app
    >>> with_flags("max_cnots: too few. Raise `fidelity`, or try `ansatz='free'`, `rotate=False`.")
    '--max-cnots: too few. Raise --fidelity, or try --ansatz free, --no-rotate.'
    """

    def rewrite(mention: re.Match[str]) -> str:
        flag, value = FLAGS.get(mention[1] or mention[3]), mention[2]
        if flag is None:
            return mention[0]
        if value == "False":
            return flag.replace("--", "--no-")
        return flag if value in (None, "True") else f"{flag} {value}"

    return _MENTION.sub(rewrite, message)


def worded(found: Noted) -> Noted:
    """Return a result, a plan or a database whose `notes` name flags."""
    value: Any = found
    return replace(value, notes=tuple(map(with_flags, value.notes)))
