"""How this package asks Numba for machine code.

Numba renews a cached function only when that function's own file changes. After editing code that
another file calls, delete this folder's `__pycache__`.
"""

from collections.abc import Callable
from typing import Any

import numba

_OPTIONS = {"error_model": "numpy", "no_cfunc_wrapper": True}


def compiled(function: Callable[..., Any]) -> Any:
    """Compile on first call, release the GIL, and keep the code on disk if any place allows it."""
    try:
        return numba.njit(cache=True, nogil=True, **_OPTIONS)(function)
    except RuntimeError:  # neither the package's folder nor the user's cache can be written
        return numba.njit(nogil=True, **_OPTIONS)(function)


def internal(function: Callable[..., Any]) -> Any:
    """Mark a function that only compiled code calls. It is cached as part of its callers."""
    return numba.extending.register_jitable(**_OPTIONS)(function)
