"""How this package asks Numba for machine code."""

import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
from numba.core import event

from qpm.progress import remark

_OPTIONS = {"error_model": "numpy", "no_cfunc_wrapper": True}

# Numba renews cached code only when the function's own file changes. Code here is compiled across
# files, so the folder's checksum goes into every cached function's name.
_SOURCES = b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py")))
_SUFFIX = f"_{zlib.crc32(_SOURCES):08x}"


class _Notice(event.Listener):
    """Says once why the first run is slow."""

    def __init__(self) -> None:
        self.said = False

    def on_start(self, started: Any) -> None:
        name = getattr(started.data["dispatcher"].py_func, "__qualname__", "")
        if not self.said and name.endswith(_SUFFIX):
            self.said = True
            remark(["Compiling the simulator for this machine. Later runs skip this."])

    def on_end(self, ended: Any) -> None:
        pass


_notice = _Notice()
event.register("numba:compile", _notice)


def compiled(function: Callable[..., Any]) -> Any:
    """Compile on first call, release the GIL, and keep the code on disk if any place allows it."""
    function.__qualname__ += _SUFFIX
    try:
        return numba.njit(cache=True, nogil=True, **_OPTIONS)(function)
    except RuntimeError:  # neither the package's folder nor the user's cache can be written
        return numba.njit(nogil=True, **_OPTIONS)(function)


def internal(function: Callable[..., Any]) -> Any:
    """Mark a function that only compiled code calls. It is cached as part of its callers."""
    return numba.extending.register_jitable(**_OPTIONS)(function)
