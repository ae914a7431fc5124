"""Vectors of eight floats, one for each circuit of a batch. Lanes never mix.

Memory is named by an address and a count of vectors, and nothing checks them.
"""

from math import prod
from typing import Any

import numpy as np
from numba import types

from qpm.simulator.intrinsics import VECTOR_BYTES, _floats, _instruction, _int, _splat

WIDTH = VECTOR_BYTES // 4
_LINE = 16  # floats in a cache line


def vectors(*shape: int) -> np.ndarray:
    """Return zeros of shape `(*shape, WIDTH)` that start on a cache line."""
    size = prod(shape) * WIDTH
    memory = np.zeros(size + _LINE, np.float32)
    first = -(memory.ctypes.data // 4) % _LINE
    return memory[first : first + size].reshape(*shape, WIDTH)


def _pointer(builder: Any, base: Any, index: Any) -> Any:
    return builder.gep(builder.inttoptr(base, _floats.ir.as_pointer()), [index])


@_instruction(_floats(_int, _int))
def load(builder: Any, base: Any, index: Any) -> Any:
    return builder.load(_pointer(builder, base, index), align=4)


@_instruction(types.void(_int, _int, _floats))
def store(builder: Any, base: Any, index: Any, value: Any) -> None:
    builder.store(value, _pointer(builder, base, index), align=4)


@_instruction(_floats(types.float64))
def splat(builder: Any, value: Any) -> Any:
    return _splat(builder, value, _floats.ir)


@_instruction(_floats(_floats, _floats, _floats))
def if_positive(builder: Any, test: Any, then: Any, otherwise: Any) -> Any:
    """Choose in each lane. NaN is not positive."""
    return builder.select(builder.fcmp_ordered(">", test, test.type(None)), then, otherwise)
