"""The errors that qpm raises on purpose."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any


class InputError(ValueError):
    """Bad input. The message names the cause and the fix; the command exits 2."""


class DeviceError(RuntimeError):
    """A device or a cluster failed while it ran a valid job; the command exits 1.

    Attributes:
        finished: The results of the queries that ended before the failure.
    """

    finished: Sequence[Any] = ()


@contextmanager
def interruptible() -> Iterator[None]:
    """Let Ctrl-C out as itself. Where it meets a kernel that returns arrays, Numba wraps it."""
    try:
        yield
    except SystemError as error:
        cause: BaseException | None = error
        while isinstance(cause, SystemError):
            cause = cause.__cause__
        if isinstance(cause, KeyboardInterrupt):
            raise cause from None
        raise
