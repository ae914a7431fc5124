"""LLVM intrinsics for sixteen floats at once, one for each circuit of a batch.

A vector is one AVX-512 register, two of AVX or four of NEON. Lanes never mix. Memory is named by
an address and a count of vectors, and nothing checks them.
"""

import operator
from math import prod
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import models, register_model

from qpm.simulator.intrinsics import _call, _define, _instruction

WIDTH = 16
BYTES = 4 * WIDTH
_VECTOR, _INT32 = ir.VectorType(ir.FloatType(), WIDTH), ir.IntType(32)


class _LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="qpm_lanes")


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _VECTOR)


_lanes, _int = _LanesType(), types.int64


def vectors(*shape: int) -> np.ndarray:
    """Return zeros of shape `(*shape, WIDTH)`, with no vector across two cache lines."""
    size = prod(shape) * WIDTH
    memory = np.zeros(size + WIDTH, np.float32)
    first = -memory.ctypes.data % BYTES // 4
    return memory[first : first + size].reshape(*shape, WIDTH)


def _pointer(builder: Any, base: Any, index: Any) -> Any:
    return builder.gep(builder.inttoptr(base, _VECTOR.as_pointer()), [index])


@_instruction(_lanes(_int, _int))
def load(builder: Any, base: Any, index: Any) -> Any:
    return builder.load(_pointer(builder, base, index), align=4)


@_instruction(types.void(_int, _int, _lanes))
def store(builder: Any, base: Any, index: Any, value: Any) -> None:
    builder.store(value, _pointer(builder, base, index), align=4)


@_instruction(_lanes(types.float64))
def splat(builder: Any, value: Any) -> Any:
    single = builder.insert_element(
        _VECTOR(None), builder.fptrunc(value, ir.FloatType()), _INT32(0)
    )
    return builder.shuffle_vector(single, single, ir.VectorType(_INT32, WIDTH)([0] * WIDTH))


@_instruction(_lanes(_lanes, _lanes, _lanes))
def if_positive(builder: Any, test: Any, then: Any, otherwise: Any) -> Any:
    """Choose in each lane. NaN is not positive."""
    return builder.select(builder.fcmp_ordered(">", test, _VECTOR(None)), then, otherwise)


def _lanewise(name: str, arity: int) -> Any:
    return _instruction(_lanes(*[_lanes] * arity))(
        lambda builder, *values: _call(builder, f"llvm.{name}.v{WIDTH}f32", _VECTOR, *values)
    )


fma, nearest, sqrt = _lanewise("fmuladd", 3), _lanewise("rint", 1), _lanewise("sqrt", 1)


_define(operator.add, ir.IRBuilder.fadd, _LanesType)
_define(operator.sub, ir.IRBuilder.fsub, _LanesType)
_define(operator.mul, ir.IRBuilder.fmul, _LanesType)
_define(operator.truediv, ir.IRBuilder.fdiv, _LanesType)
