"""The inner loops: one multiplexer on one tile, forwards and backwards.

`(at - mask) & mask` steps through every subset of `mask` in rising order, and ends back at 0.
`like` is a zero vector of the kind to work in.
"""

from typing import Any

from qpm.simulator.bits import pack
from qpm.simulator.compiler import compiled, inlined, internal
from qpm.simulator.intrinsics import (
    HAS_WIDE,
    VECTOR_BYTES,
    count_bits,
    field,
    fma,
    fold,
    load,
    load_like,
    partners,
    repeat_like,
    splat,
    splat_like,
    store,
    total,
    wide_zero,
)
from qpm.simulator.records import (
    COSINE,
    FREE,
    GUARD,
    INNER,
    OUTER,
    ROW,
    ROW_BYTES,
    SIGN,
    SINE,
    START,
    STEP,
    VALUE,
)

NO_TILE = -1


@internal
def apply_pass(record: int, place: int, tile: int, table: int, like: Any) -> None:
    """Apply a pass to the tile at address `tile`, which is the part `place` of the state."""
    if place & field(record, GUARD) != field(record, VALUE):
        return
    row, free = table + first_row(record, place) * ROW_BYTES, field(record, FREE)
    tile += field(record, START)
    if HAS_WIDE and free & VECTOR_BYTES:
        _apply_rows(record, tile, free ^ VECTOR_BYTES, row, wide_zero(like))
    else:
        _apply_rows(record, tile, free, row, like)


@internal
def undo_pass(record: int, place: int, addresses: Any, wide: bool, like: Any) -> None:
    """Undo a pass on a tile of the state and one of the cotangent.

    `addresses` are those of the two tiles, the table and the sums. The derivative by each table
    row's angles is added to that row's vector of the sums. With `wide` it may use wide vectors,
    which add those up in another order.
    """
    if place & field(record, GUARD) != field(record, VALUE):
        return
    tile, dual, table, sums = addresses
    first, free = first_row(record, place), field(record, FREE)
    row, sums = table + first * ROW_BYTES, sums + first * VECTOR_BYTES
    tile, dual = tile + field(record, START), dual + field(record, START)
    if HAS_WIDE and wide and free & VECTOR_BYTES:
        _undo_rows(record, tile, dual, free ^ VECTOR_BYTES, row, sums, wide_zero(like))
    else:
        _undo_rows(record, tile, dual, free, row, sums, like)


@internal
def first_row(record: int, place: int) -> int:
    """Return the number of the first table row that a pass uses on the tile at `place`."""
    outer = pack(place, field(record, OUTER))
    return field(record, ROW) + (outer << count_bits(field(record, INNER)))


@internal
def read_row(row: int, like: Any) -> tuple[Any, Any, Any]:
    """Return a table row's cosines, sines and signs, of the same kind as `like`."""
    return (
        repeat_like(row, COSINE, like),
        repeat_like(row, SINE, like),
        repeat_like(row, SIGN, like),
    )


@internal
def _apply_rows(record: int, tile: int, free: int, row: int, like: Any) -> None:
    step, inner, chosen = field(record, STEP), field(record, INNER), 0
    while True:
        if step >= VECTOR_BYTES:
            _turn_vectors(tile + chosen, step, free, read_row(row, like))
        elif step == 8:
            _turn_lanes(tile + chosen, 0, free, read_row(row, like))
        else:
            _turn_lanes(tile + chosen, 1, free, read_row(row, like))
        row += ROW_BYTES
        chosen = (chosen - inner) & inner
        if not chosen:
            return


@internal
def _undo_rows(
    record: int, tile: int, dual: int, free: int, row: int, sums: int, like: Any
) -> None:
    step, inner, chosen = field(record, STEP), field(record, INNER), 0
    while True:
        values, sign = read_row(row, like), load_like(row, SIGN, fold(like))
        if step >= VECTOR_BYTES:
            gained = _undo_vectors(tile + chosen, dual + chosen, step, free, values)
        elif step == 8:
            gained = _undo_lanes(tile + chosen, dual + chosen, 0, free, values)
            sign = sign * partners(sign, 0)
        else:
            gained = _undo_lanes(tile + chosen, dual + chosen, 1, free, values)
            sign = sign * partners(sign, 1)
        store(sums, 0, fma(fold(gained), sign, load_like(sums, 0, sign)))
        row += ROW_BYTES
        sums += VECTOR_BYTES
        chosen = (chosen - inner) & inner
        if not chosen:
            return


@internal
def _turn_vectors(zero: int, step: int, free: int, row: Any) -> None:
    cosine, sine, sign = row
    b, c, d = -sine, sign * sine, sign * cosine
    # Two pairs a round hide the loop's own latency. With no free bit they are the same pair.
    twin = free & -free
    free ^= twin
    one, at = zero + step, 0
    while True:
        x, y = load_like(zero, at, b), load_like(one, at, b)
        u, v = load_like(zero + twin, at, b), load_like(one + twin, at, b)
        store(zero, at, fma(cosine, x, b * y))
        store(zero + twin, at, fma(cosine, u, b * v))
        store(one, at, fma(c, x, d * y))
        store(one + twin, at, fma(c, u, d * v))
        at = (at - free) & free
        if not at:
            return


@internal
def _turn_lanes(start: int, bit: int, free: int, row: Any) -> None:
    cosine, sine, sign = row
    stay, cross = sign * cosine, sign * sine
    twin = free & -free
    free ^= twin
    at = 0
    while True:
        x, u = load_like(start, at, stay), load_like(start + twin, at, stay)
        store(start, at, fma(cross, partners(x, bit), stay * x))
        store(start + twin, at, fma(cross, partners(u, bit), stay * u))
        at = (at - free) & free
        if not at:
            return


@internal
def _undo_vectors(zero: int, dual_zero: int, step: int, free: int, row: Any) -> Any:
    cosine, sine, sign = row
    b, c, d = -sine, sign * sine, sign * cosine
    one, dual_one, at = zero + step, dual_zero + step, 0
    gained = lost = splat_like(0.0, b)
    while True:
        x, y = load_like(zero, at, b), load_like(one, at, b)
        u, v = load_like(dual_zero, at, b), load_like(dual_one, at, b)
        gained, lost = fma(v, x, gained), fma(u, y, lost)
        store(zero, at, fma(cosine, x, c * y))
        store(one, at, fma(b, x, d * y))
        store(dual_zero, at, fma(cosine, u, c * v))
        store(dual_one, at, fma(b, u, d * v))
        at = (at - free) & free
        if not at:
            return gained - lost


@internal
def _undo_lanes(start: int, dual: int, bit: int, free: int, row: Any) -> Any:
    cosine, sine, sign = row
    stay, cross = sign * cosine, partners(sign * sine, bit)
    gained = other = splat_like(0.0, stay)
    at = 0
    while True:
        x, u = load_like(start, at, stay), load_like(dual, at, stay)
        y = partners(x, bit)
        gained, other = other, fma(u, y, gained)  # two sums in turn hide the latency
        store(start, at, fma(cross, y, stay * x))
        store(dual, at, fma(cross, partners(u, bit), stay * u))
        at = (at - free) & free
        if not at:
            return gained + other


@inlined
def exchange(states: Any, buffers: Any, mask: int, leaving: int, arriving: int) -> None:
    """Copy each buffer back to its state's tile at `leaving`, and fill it from that at `arriving`.

    Either may be `NO_TILE`. A tile is the subsets of `mask`, which holds the lowest vector bit.
    One loop for all the copies lets their cache misses overlap.
    """
    mask ^= VECTOR_BYTES
    line, at, packed = wide_zero(splat(0.0)), 0, 0
    while True:
        for index in range(len(states)):
            state, buffer = states[index] + at, buffers[index]
            if leaving != NO_TILE:
                store(state, leaving, load_like(buffer, packed, line))
            if arriving != NO_TILE:
                store(buffer, packed, load_like(state, arriving, line))
        packed += 2 * VECTOR_BYTES
        at = (at - mask) & mask
        if not at:
            return


@internal
def multiply(state: int, targets: int, columns: int, matrix: int, buffer: int) -> None:
    """Multiply the bits `targets` by a matrix of vectors, for each value of two bits `columns`."""
    near = columns & -columns
    far = columns ^ near
    end, at = buffer, 0
    while True:
        store(end, 0, load(state, at))
        store(end, VECTOR_BYTES, load(state + near, at))
        store(end, 2 * VECTOR_BYTES, load(state + far, at))
        store(end, 3 * VECTOR_BYTES, load(state + columns, at))
        end += 4 * VECTOR_BYTES
        at = (at - targets) & targets
        if not at:
            break
    row_bytes, step = (end - buffer) // 4, targets & -targets
    targets ^= step
    while True:
        a0 = a1 = a2 = a3 = b0 = b1 = b2 = b3 = splat(0.0)
        source = buffer
        while source < end:
            upper, lower = load(matrix, 0), load(matrix, row_bytes)
            x0, x1 = load(source, 0), load(source, VECTOR_BYTES)
            x2, x3 = load(source, 2 * VECTOR_BYTES), load(source, 3 * VECTOR_BYTES)
            a0, b0 = fma(upper, x0, a0), fma(lower, x0, b0)
            a1, b1 = fma(upper, x1, a1), fma(lower, x1, b1)
            a2, b2 = fma(upper, x2, a2), fma(lower, x2, b2)
            a3, b3 = fma(upper, x3, a3), fma(lower, x3, b3)
            matrix += VECTOR_BYTES
            source += 4 * VECTOR_BYTES
        matrix += row_bytes
        store(state, at, a0)
        store(state + near, at, a1)
        store(state + far, at, a2)
        store(state + columns, at, a3)
        store(state + step, at, b0)
        store(state + step + near, at, b1)
        store(state + step + far, at, b2)
        store(state + step + columns, at, b3)
        at = (at - targets) & targets
        if not at:
            return


@compiled
def dot(left: int, right: int, size: int) -> float:
    """Return the inner product of two states. BLAS would round it by its number of threads."""
    even = odd = splat(0.0)
    for at in range(0, 8 * size, 2 * VECTOR_BYTES):
        even = fma(load(left, at), load(right, at), even)
        odd = fma(load(left, at + VECTOR_BYTES), load(right, at + VECTOR_BYTES), odd)
    return total(even + odd)
