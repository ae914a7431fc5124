"""How this package asks Numba for machine code."""

import zlib
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import numba
from numba.core import event

from qpm.common.progress import remark
from qpm.simulator.numba_internals import cache_on_disk

_OPTIONS = {"error_model": "numpy", "no_cfunc_wrapper": True}

# Numba renews cached code only when the function's own file changes. Code here is compiled across
# files, so the folder's checksum goes into every cached function's name.
_SOURCES = b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py")))
_SUFFIX = f"_{zlib.crc32(_SOURCES):08x}"


class _Notice(event.Listener):
    """Says once why the first run is slow."""

    said = False

    def on_start(self, started: Any) -> None:
        name = getattr(started.data["dispatcher"].py_func, "__qualname__", "")
        if not self.said and name.endswith(_SUFFIX):
            self.said = True
            remark(["Compiling the simulator for this task. Later runs reuse the code."])

    def on_end(self, ended: Any) -> None:
        pass


_notice = _Notice()
event.register("numba:compile", _notice)


def compiled(function: Callable[..., Any]) -> Any:
    """Compile on first call, release the GIL, and keep the code on disk if any place allows it."""
    function.__qualname__ += _SUFFIX
    dispatcher = numba.njit(nogil=True, **_OPTIONS)(function)
    with suppress(RuntimeError, OSError):  # no folder for the cache can be written
        cache_on_disk(dispatcher)
    return dispatcher


def internal(function: Callable[..., Any]) -> Any:
    """Mark a function that only compiled code calls. It is cached as part of its callers."""
    return numba.extending.register_jitable(**_OPTIONS)(function)


def inlined(function: Callable[..., Any]) -> Any:
    """Like `internal`, but each call gets its own copy, made for the constants that it passes."""
    return numba.extending.register_jitable(forceinline=True, **_OPTIONS)(function)
