"""LLVM intrinsics for the kernels: vectors of four doubles, raw memory and atomics.

The types are LLVM's own, so a vector becomes one AVX register, or two of SSE or NEON. Memory is
named by a base address and an offset in bytes, and nothing checks them.

A *wide* vector is two neighbouring vectors in one AVX-512 register. A batch's vector holds eight
floats in place of four doubles. Arithmetic takes every kind, and an argument `like` chooses one.
"""

import operator
import sys
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from qpm.simulator.numba_internals import cpu_features

LANE_BITS = 2
LANES = 1 << LANE_BITS
LANE_MASK = LANES - 1
VECTOR_BYTES = 8 * LANES
# Numba keeps its cached code apart for each set of features.
HAS_WIDE = "+avx512f" in cpu_features()

_VECTOR = ir.VectorType(ir.DoubleType(), LANES)
_INT32, _INT64 = ir.IntType(32), ir.IntType(64)


class _VectorType(types.Type):
    """`narrow` and `wide` are the types of either width that have the same elements."""

    def __init__(self, element_bits: int, narrow: "_VectorType | None" = None) -> None:
        lanes = 8 * VECTOR_BYTES // element_bits * (2 if narrow else 1)
        super().__init__(name=f"qpm_v{lanes}f{element_bits}")
        self.ir = ir.VectorType(ir.DoubleType() if element_bits == 64 else ir.FloatType(), lanes)
        self.narrow = narrow or self
        self.wide = self if narrow else _VectorType(element_bits, self)


@register_model(_VectorType)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, kind.ir)


_vector, _floats, _int = _VectorType(64), _VectorType(32), types.int64


def _instruction(signature: Any) -> Callable[[Callable[..., Any]], Any]:
    """Turn a function of an IR builder and IR values into one that compiled code can call.

    `signature` may be a function of the vector type, which is that of the vector arguments.
    """

    def wrap(emit: Callable[..., Any]) -> Any:
        def generate(context: Any, builder: Any, chosen: Any, arguments: Any) -> Any:
            result = emit(builder, *arguments)
            return context.get_dummy_value() if chosen.return_type == types.void else result

        def typed(*kinds: Any) -> Any:
            vector = next((kind for kind in kinds if isinstance(kind, _VectorType)), _vector)
            return signature(vector) if callable(signature) else signature, generate

        by_arity = (
            lambda context: typed(),
            lambda context, a: typed(a),
            lambda context, a, b: typed(a, b),
            lambda context, a, b, c: typed(a, b, c),
        )
        example = signature(_vector) if callable(signature) else signature
        return intrinsic(by_arity[len(example.args)])

    return wrap


def _pointer(builder: Any, base: Any, offset: Any, kind: Any) -> Any:
    start = builder.inttoptr(base, ir.IntType(8).as_pointer())
    return builder.bitcast(builder.gep(start, [offset]), kind.as_pointer())


def _call(builder: Any, name: str, result: Any, *arguments: Any) -> Any:
    kind = ir.FunctionType(result, [argument.type for argument in arguments])
    function = builder.module.globals.get(name) or ir.Function(builder.module, kind, name)
    return builder.call(function, arguments)


def _shuffle(builder: Any, first: Any, second: Any, lanes: list[int]) -> Any:
    return builder.shuffle_vector(first, second, ir.VectorType(_INT32, len(lanes))(lanes))


def _element_bits(kind: Any) -> int:
    return 64 if kind.element == ir.DoubleType() else 32


def _narrow(kind: Any) -> Any:
    return ir.VectorType(kind.element, 8 * VECTOR_BYTES // _element_bits(kind))


def _as_integers(builder: Any, value: Any) -> Any:
    kind = value.type
    return builder.bitcast(value, ir.VectorType(ir.IntType(_element_bits(kind)), kind.count))


def _splat(builder: Any, value: Any, kind: Any) -> Any:
    value = value if value.type == kind.element else builder.fptrunc(value, kind.element)
    single = builder.insert_element(kind(None), value, _INT32(0))
    return _shuffle(builder, single, single, [0] * kind.count)


@_instruction(_vector(_int, _int))
def load(builder: Any, base: Any, offset: Any) -> Any:
    return builder.load(_pointer(builder, base, offset, _VECTOR), align=8)


@_instruction(lambda vector: vector(_int, _int, vector))
def load_like(builder: Any, base: Any, offset: Any, like: Any) -> Any:
    """Load a vector of the same kind as `like`."""
    return builder.load(_pointer(builder, base, offset, like.type), align=8)


@_instruction(lambda vector: vector(_int, _int, vector))
def repeat_like(builder: Any, base: Any, offset: Any, like: Any) -> Any:
    """Load one vector, and repeat it to the width of `like`."""
    narrow = _narrow(like.type)
    value = builder.load(_pointer(builder, base, offset, narrow), align=8)
    lanes = [lane % narrow.count for lane in range(like.type.count)]
    return _shuffle(builder, value, value, lanes)


@_instruction(lambda vector: vector(types.float64, vector))
def splat_like(builder: Any, value: Any, like: Any) -> Any:
    return _splat(builder, value, like.type)


@_instruction(lambda vector: vector.wide(vector))
def wide_zero(builder: Any, like: Any) -> Any:
    return ir.VectorType(like.type.element, 2 * _narrow(like.type).count)(None)


@_instruction(lambda vector: vector.narrow(vector))
def fold(builder: Any, value: Any) -> Any:
    """The sum of a wide vector's halves, or a vector itself."""
    lanes = _narrow(value.type).count
    if value.type.count == lanes:
        return value
    halves = (_shuffle(builder, value, value, [*range(k, k + lanes)]) for k in (0, lanes))
    return builder.fadd(*halves)


@_instruction(lambda vector: types.void(_int, _int, vector))
def store(builder: Any, base: Any, offset: Any, value: Any) -> None:
    builder.store(value, _pointer(builder, base, offset, value.type), align=8)


@_instruction(_int(_int, _int))
def field(builder: Any, record: Any, index: Any) -> Any:
    """Entry `index` of the int64 record at an address."""
    return builder.load(_pointer(builder, record, builder.mul(index, _INT64(8)), _INT64))


@_instruction(_vector(types.float64))
def splat(builder: Any, value: Any) -> Any:
    return _splat(builder, value, _VECTOR)


@_instruction(types.float64(_vector))
def total(builder: Any, value: Any) -> Any:
    """The sum of the lanes."""
    a, b, c, d = (builder.extract_element(value, _INT32(lane)) for lane in range(LANES))
    return builder.fadd(builder.fadd(a, c), builder.fadd(b, d))


def _lanewise(name: str, arity: int) -> Any:
    return _instruction(lambda vector: vector(*[vector] * arity))(
        lambda builder, x, *more: _call(
            builder, f"llvm.{name}.v{x.type.count}f{_element_bits(x.type)}", x.type, x, *more
        )
    )


def _shuffler(lanes: list[int]) -> Any:
    return _instruction(_vector(_vector, _vector))(
        lambda builder, first, second: _shuffle(builder, first, second, lanes)
    )


fma = _lanewise("fmuladd", 3)
absolute = _lanewise("fabs", 1)
nearest = _lanewise("rint", 1)
sqrt = _lanewise("sqrt", 1)
copysign = _lanewise("copysign", 2)
even_lanes, odd_lanes = _shuffler([0, 4, 2, 6]), _shuffler([1, 5, 3, 7])
low_halves, high_halves = _shuffler([0, 1, 4, 5]), _shuffler([2, 3, 6, 7])


@_instruction(lambda vector: vector(vector, _int))
def partners(builder: Any, value: Any, bit: Any) -> Any:
    """Exchange the lanes that differ in lane bit 0 or 1. A constant `bit` costs one shuffle."""
    lanes = range(value.type.count)
    near, far = (_shuffle(builder, value, value, [lane ^ by for lane in lanes]) for by in (1, 2))
    return builder.select(builder.icmp_signed("==", bit, _INT64(0)), near, far)


@_instruction(lambda vector: vector(vector, vector))
def flip(builder: Any, value: Any, zeros: Any) -> Any:
    """Negate the lanes where `zeros` holds -0.0, without taking a multiplier's time."""
    flipped = builder.xor(_as_integers(builder, value), _as_integers(builder, zeros))
    return builder.bitcast(flipped, value.type)


@_instruction(lambda vector: _int(vector))
def common_sign(builder: Any, value: Any) -> Any:
    """1 or -1 if every lane has that sign, or else 0."""
    bits, mask = _as_integers(builder, value), ir.IntType(value.type.count)
    negative = builder.bitcast(builder.icmp_signed("<", bits, bits.type(None)), mask)
    none, every = (builder.icmp_signed("==", negative, mask(lanes)) for lanes in (0, -1))
    return builder.sub(builder.zext(none, _INT64), builder.zext(every, _INT64))


def _define(operation: Any, emit: Callable[..., Any]) -> None:
    @type_callable(operation)
    def _(context: Any) -> Any:
        return lambda left, right: left if left == right and isinstance(left, _VectorType) else None

    lower_builtin(operation, _VectorType, _VectorType)(
        lambda context, builder, signature, arguments: emit(builder, *arguments)
    )


@type_callable(operator.neg)
def _type_negation(context: Any) -> Any:
    return lambda value: value if isinstance(value, _VectorType) else None


@lower_builtin(operator.neg, _VectorType)
def _negate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return builder.fneg(*arguments)


_define(operator.add, ir.IRBuilder.fadd)
_define(operator.sub, ir.IRBuilder.fsub)
_define(operator.mul, ir.IRBuilder.fmul)
_define(operator.truediv, ir.IRBuilder.fdiv)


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
