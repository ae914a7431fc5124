"""From gate angles to the multiplexers' cosines and sines, and the gradient back again.

A multiplexer's angles are the Walsh transform of its turns, so 2^k gates on k controls cost
k 2^k additions and not 4^k.
"""

from math import factorial, pi
from typing import Any

import numpy as np

from qpm.simulator.compiler import compiled, internal
from qpm.simulator.intrinsics import (
    VECTOR_BYTES,
    absolute,
    copysign,
    count_bits,
    fma,
    load,
    load_like,
    nearest,
    splat,
    splat_like,
    store,
    total,
)
from qpm.simulator.records import (
    COSINE,
    LANE_BYTES,
    LANE_FACTOR,
    LANE_SIGNS,
    ROW,
    ROW_BYTES,
    ROW_SIGNS,
    ROWS,
    SIGN,
    SINE,
    TURN_LANES,
    TURN_ROW,
    TURN_SOURCE,
)

_LANE_PARITIES = np.array([[1.0, 1, 1, 1], [1, -1, 1, -1], [1, 1, -1, -1], [1, -1, -1, 1]])
# Taylor's series of sin(pi x), highest power first. Its error is 1e-18 at x = 1/2.
_SERIES = tuple((-1) ** k * pi ** (2 * k + 1) / factorial(2 * k + 1) for k in range(10, -1, -1))


@compiled
def fill_table(
    table: int,
    passes: np.ndarray,
    lanes: np.ndarray,
    turns: np.ndarray,
    weights: np.ndarray,
    angles: np.ndarray,
) -> None:
    """Write every pass's rows at the address `table`."""
    if not len(passes):
        return
    parities, zero = np.int64(_LANE_PARITIES.ctypes.data), splat(0.0)
    rows = passes[-1, ROW] + passes[-1, ROWS]
    for row in range(rows):
        store(table, row * ROW_BYTES, zero)
    for turn in range(len(turns)):
        source, at = turns[turn, TURN_SOURCE], turns[turn, TURN_ROW] * ROW_BYTES
        angle = splat(weights[turn] * angles[source] if source >= 0 else weights[turn])
        signs = load(parities, turns[turn, TURN_LANES] * VECTOR_BYTES)
        store(table, at, fma(angle, signs, load(table, at)))
    for index in range(len(passes)):
        start = table + passes[index, ROW] * ROW_BYTES
        vectors = np.int64(lanes.ctypes.data) + index * LANE_BYTES
        walsh(start, passes[index, ROWS], ROW_BYTES, zero)
        for row in range(passes[index, ROWS]):
            at, odd = row * ROW_BYTES, count_bits(row & passes[index, ROW_SIGNS]) & 1
            store(start, at, load(start, at) * load(vectors, LANE_FACTOR))
            store(start, at + SIGN, load(vectors, LANE_SIGNS + odd * VECTOR_BYTES))
    take_sines(table, rows, zero)


@internal
def take_sines(table: int, rows: int, like: Any) -> None:
    """Replace the angles that begin each row by their cosines and sines."""
    half = splat_like(0.5, like)
    for row in range(rows):
        # Angles count half turns, so reducing them is exact, and so are the zeros of X and CNOT.
        angle = load_like(table, row * ROW_BYTES, like)
        angle = fma(nearest(angle * half), splat_like(-2.0, like), angle)
        complement = half - absolute(angle)
        store(table, row * ROW_BYTES + COSINE, _sine(complement))
        store(table, row * ROW_BYTES + SINE, _sine(copysign(half - absolute(complement), angle)))


@compiled
def collect_gradient(
    sums: int,
    shares: int,
    passes: np.ndarray,
    lanes: np.ndarray,
    turns: np.ndarray,
    weights: np.ndarray,
    gradient: np.ndarray,
) -> None:
    """Turn the derivatives by each row's angles, in `shares` parts at `sums`, into `gradient`."""
    if not len(passes):
        return
    parities = np.int64(_LANE_PARITIES.ctypes.data)
    size = (passes[-1, ROW] + passes[-1, ROWS]) * VECTOR_BYTES
    for index in range(len(passes)):
        start = sums + passes[index, ROW] * VECTOR_BYTES
        factor = load(np.int64(lanes.ctypes.data), index * LANE_BYTES + LANE_FACTOR)
        for row in range(passes[index, ROWS]):
            derivative = load(start, row * VECTOR_BYTES)
            for share in range(1, shares):
                derivative = derivative + load(start + share * size, row * VECTOR_BYTES)
            store(start, row * VECTOR_BYTES, derivative * factor)
        walsh(start, passes[index, ROWS], VECTOR_BYTES, factor)
    for turn in range(len(turns)):
        if turns[turn, TURN_SOURCE] >= 0:
            signs = load(parities, turns[turn, TURN_LANES] * VECTOR_BYTES)
            derivative = load(sums, turns[turn, TURN_ROW] * VECTOR_BYTES)
            gradient[turns[turn, TURN_SOURCE]] = pi * weights[turn] * total(signs * derivative)


@internal
def walsh(start: int, rows: int, stride: int, like: Any) -> None:
    """Transform `rows` vectors, `stride` bytes apart, in place."""
    bit = 1
    while bit < rows:
        row = 0
        while row < rows:
            low = load_like(start, row * stride, like)
            high = load_like(start, (row + bit) * stride, like)
            store(start, row * stride, low + high)
            store(start, (row + bit) * stride, low - high)
            row = (row + bit + 1) & ~bit
        bit *= 2


@internal
def _sine(half_turns: Any) -> Any:
    square, value = half_turns * half_turns, splat_like(0.0, half_turns)
    for coefficient in _SERIES:
        value = fma(value, square, splat_like(coefficient, square))
    return value * half_turns
