"""Arrays for the kernels, which name memory by its address."""

from typing import Any

import numpy as np

from qpm.simulator.compiler import compiled

_LINE = 8  # doubles in a cache line
# Doubles between arrays. A load waits for any recent store to the same place in another page, so a
# state and its cotangent must not lie a whole number of pages apart.
STAGGER = 43 * _LINE

# An array and its address. The address is good for as long as the array is held.
Memory = tuple[np.ndarray, int]


def allocate(*sizes: int) -> list[Memory]:
    """Return unset arrays of doubles, each of which starts on a cache line.

    They share one allocation, which the C library then keeps for the next call. Separate ones go
    back to the system, and each call pays for their pages again.
    """
    block = np.empty(sum(sizes) + (_LINE + STAGGER) * len(sizes))
    address = _address(block)
    start, arrays = -(address // 8) % _LINE, []
    for size in sizes:
        arrays.append((block[start : start + size], address + 8 * start))
        start += size + -size % _LINE + STAGGER
    return arrays


def plain(values: Any, dtype: Any = np.float64) -> np.ndarray:
    """Return a contiguous, writable array, as Numba would compile anew for any other kind."""
    array = np.asarray(values, dtype)
    return array if array.flags.carray else array.copy()


@compiled
def _address(array: np.ndarray) -> int:
    """Return `array.ctypes.data`, several times faster."""
    return int(np.int64(array.ctypes.data))
