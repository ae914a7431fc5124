"""The errors that qpm raises on purpose."""

from collections.abc import Sequence
from typing import Any


class InputError(ValueError):
    """Bad input. The message names the cause and the fix; the command exits 2."""


class DeviceError(RuntimeError):
    """A device or a cluster failed while it ran a valid job; the command exits 1.

    Attributes:
        finished: The results of the queries that ended before the failure.
    """

    finished: Sequence[Any] = ()
