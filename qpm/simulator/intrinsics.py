"""LLVM intrinsics for the kernels: vectors of four doubles, raw memory and atomics.

The types are LLVM's own, so a vector becomes one AVX register, or two of SSE or NEON. Memory is
named by a base address and an offset in bytes, and nothing checks them.
"""

import operator
import sys
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

LANE_BITS = 2
LANES = 1 << LANE_BITS
LANE_MASK = LANES - 1
VECTOR_BYTES = 8 * LANES

_VECTOR = ir.VectorType(ir.DoubleType(), LANES)
_INT32, _INT64 = ir.IntType(32), ir.IntType(64)


class _VectorType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="qpm_vector")


@register_model(_VectorType)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _VECTOR)


_vector, _int = _VectorType(), types.int64


def _instruction(signature: Any) -> Callable[[Callable[..., Any]], Any]:
    """Turn a function of an IR builder and IR values into one that compiled code can call."""

    def wrap(emit: Callable[..., Any]) -> Any:
        def generate(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
            result = emit(builder, *arguments)
            return context.get_dummy_value() if signature.return_type == types.void else result

        typed = signature, generate
        by_arity = (
            lambda context: typed,
            lambda context, a: typed,
            lambda context, a, b: typed,
            lambda context, a, b, c: typed,
        )
        return intrinsic(by_arity[len(signature.args)])

    return wrap


def _pointer(builder: Any, base: Any, offset: Any, kind: Any) -> Any:
    start = builder.inttoptr(base, ir.IntType(8).as_pointer())
    return builder.bitcast(builder.gep(start, [offset]), kind.as_pointer())


def _call(builder: Any, name: str, result: Any, *arguments: Any) -> Any:
    kind = ir.FunctionType(result, [argument.type for argument in arguments])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), arguments)


def _shuffle(builder: Any, first: Any, second: Any, lanes: list[int]) -> Any:
    return builder.shuffle_vector(first, second, ir.VectorType(_INT32, LANES)(lanes))


@_instruction(_vector(_int, _int))
def load(builder: Any, base: Any, offset: Any) -> Any:
    return builder.load(_pointer(builder, base, offset, _VECTOR), align=8)


@_instruction(types.void(_int, _int, _vector))
def store(builder: Any, base: Any, offset: Any, value: Any) -> None:
    builder.store(value, _pointer(builder, base, offset, _VECTOR), align=8)


@_instruction(_int(_int, _int))
def field(builder: Any, record: Any, index: Any) -> Any:
    """Entry `index` of the int64 record at an address."""
    return builder.load(_pointer(builder, record, builder.mul(index, _INT64(8)), _INT64))


@_instruction(_vector(types.float64))
def splat(builder: Any, value: Any) -> Any:
    single = builder.insert_element(_VECTOR(None), value, _INT32(0))
    return _shuffle(builder, single, single, [0] * LANES)


@_instruction(types.float64(_vector))
def total(builder: Any, value: Any) -> Any:
    """The sum of the lanes."""
    a, b, c, d = (builder.extract_element(value, _INT32(lane)) for lane in range(LANES))
    return builder.fadd(builder.fadd(a, c), builder.fadd(b, d))


def _lanewise(name: str, arity: int) -> Any:
    return _instruction(_vector(*[_vector] * arity))(
        lambda builder, *values: _call(builder, f"llvm.{name}.v4f64", _VECTOR, *values)
    )


def _shuffler(lanes: list[int]) -> Any:
    return _instruction(_vector(_vector, _vector))(
        lambda builder, first, second: _shuffle(builder, first, second, lanes)
    )


fma = _lanewise("fmuladd", 3)
absolute = _lanewise("fabs", 1)
nearest = _lanewise("rint", 1)
copysign = _lanewise("copysign", 2)
even_lanes, odd_lanes = _shuffler([0, 4, 2, 6]), _shuffler([1, 5, 3, 7])
low_halves, high_halves = _shuffler([0, 1, 4, 5]), _shuffler([2, 3, 6, 7])


@_instruction(_vector(_vector, _int))
def partners(builder: Any, value: Any, bit: Any) -> Any:
    """Exchange the lanes that differ in lane bit 0 or 1. A constant `bit` costs one shuffle."""
    near, far = (_shuffle(builder, value, value, order) for order in ([1, 0, 3, 2], [2, 3, 0, 1]))
    return builder.select(builder.icmp_signed("==", bit, _INT64(0)), near, far)


@_instruction(_vector(_vector, _vector))
def flip(builder: Any, value: Any, zeros: Any) -> Any:
    """Negate the lanes where `zeros` holds -0.0, without taking a multiplier's time."""
    bits = ir.VectorType(_INT64, LANES)
    flipped = builder.xor(builder.bitcast(value, bits), builder.bitcast(zeros, bits))
    return builder.bitcast(flipped, _VECTOR)


def _define(operation: Any, emit: Callable[..., Any]) -> None:
    @type_callable(operation)
    def _(context: Any) -> Any:
        return lambda left, right: _vector if left == right == _vector else None

    lower_builtin(operation, _VectorType, _VectorType)(
        lambda context, builder, signature, arguments: emit(builder, *arguments)
    )


@type_callable(operator.neg)
def _type_negation(context: Any) -> Any:
    return lambda value: _vector if value == _vector else None


@lower_builtin(operator.neg, _VectorType)
def _negate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return builder.fneg(*arguments)


_define(operator.add, ir.IRBuilder.fadd)
_define(operator.sub, ir.IRBuilder.fsub)
_define(operator.mul, ir.IRBuilder.fmul)


@_instruction(_int(_int))
def count_bits(builder: Any, value: Any) -> Any:
    return builder.ctpop(value)


@_instruction(_int(_int))
def increment(builder: Any, address: Any) -> Any:
    """Add one to a counter that threads share, and return its former value."""
    counter = _pointer(builder, address, _INT64(0), _INT64)
    return builder.atomic_rmw("add", counter, _INT64(1), "acq_rel")


@_instruction(_int(_int))
def observe(builder: Any, address: Any) -> Any:
    """Read a shared counter, and see all that was written before it got there."""
    return builder.load_atomic(_pointer(builder, address, _INT64(0), _INT64), "acquire", 8)


@_instruction(types.void())
def yield_core(builder: Any) -> None:
    _call(builder, "SwitchToThread" if sys.platform == "win32" else "sched_yield", _INT32)
