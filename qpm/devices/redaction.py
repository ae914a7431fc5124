"""Keeps the secrets among a device's options out of every message."""

import re
import warnings
from collections.abc import Callable, Iterator, Mapping
from typing import Any, TypeVar
from urllib.parse import quote, quote_plus

from qpm.common.text import printable

Value = TypeVar("Value")

_SECRET_KEY = re.compile(r"token|key|secret|pass|credential|auth|instance", re.IGNORECASE)
# Any other text may be a secret under a name that we do not know.
_PUBLIC_KEYS = ("backend", "method", "precision", "c_dtype", "wires", "channel")
# Hiding shorter text would only garble the message.
_SHORTEST = 4


class Secrets:
    """The texts to hide, taken from a device's options or from a ready device's attributes."""

    def __init__(self, options: Mapping[str, Any], *, by_key_only: bool = False) -> None:
        texts = set(_secret_texts(options, by_key_only, hidden=False, depth=4))
        forms = {form for text in texts for form in _written_forms(text) if form}
        self._texts = sorted(forms, key=len, reverse=True)

    def scrub(self, text: object) -> str:
        """Return `text` on one line, with each secret written as ***."""
        text = str(text)
        for secret in self._texts:
            text = text.replace(secret, "***")
        return printable(" ".join(text.split()))

    def guard(self, action: Callable[[], Value], failure: Callable[[str], Exception]) -> Value:
        """Return `action()`. If it fails, raise `failure` of the scrubbed reason."""
        try:
            return self._with_scrubbed_warnings(action) if self._texts else action()
        except Exception as error:
            reason = self.scrub(f"{type(error).__name__}: {error}")
            if not self._texts:
                raise failure(reason) from error
        # Raised out here, the error has no link to the first one, whose text is not scrubbed.
        raise failure(reason)

    def _with_scrubbed_warnings(self, action: Callable[[], Value]) -> Value:
        with warnings.catch_warnings(record=True) as caught:
            value = action()
        for warning in caught:
            warnings.warn(self.scrub(warning.message), stacklevel=2)
        return value

    def __repr__(self) -> str:
        return "Secrets(***)"


def _secret_texts(value: Any, by_key_only: bool, *, hidden: bool, depth: int) -> Iterator[str]:
    if isinstance(value, Mapping) and depth:
        for key, inner in value.items():
            if hidden or key not in _PUBLIC_KEYS:
                secret = hidden or bool(_SECRET_KEY.search(str(key)))
                yield from _secret_texts(inner, by_key_only, hidden=secret, depth=depth - 1)
    elif isinstance(value, list | tuple) and depth:
        for inner in value:
            yield from _secret_texts(inner, by_key_only, hidden=hidden, depth=depth - 1)
    elif isinstance(value, str | bytes):
        text = value if isinstance(value, str) else value.decode("latin-1")
        if hidden or (not by_key_only and len(text) >= _SHORTEST):
            yield text
    elif hidden and isinstance(value, int | float) and not isinstance(value, bool):
        yield str(value)


def _written_forms(text: str) -> tuple[str, ...]:
    """The ways in which a library may quote `text` in a message."""
    raw = text.encode("utf-8", "backslashreplace")
    return text, text.strip(), repr(text)[1:-1], quote(raw, safe=""), quote_plus(raw)
