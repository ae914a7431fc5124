"""Runs a tape of stages over a state, on several threads where the state is large.

Each stage is cut into a number of shares that depends on the state alone. Threads claim shares as
they come free, and each share has its own sums, so no result depends on the number of threads.
"""

import os
import threading
from typing import Any

import numpy as np

from qpm.simulator.bits import pack, spread
from qpm.simulator.compiler import compiled, internal
from qpm.simulator.intrinsics import (
    VECTOR_BYTES,
    count_bits,
    field,
    increment,
    observe,
    splat,
    yield_core,
)
from qpm.simulator.kernels import NO_TILE, apply_pass, exchange, multiply, undo_pass
from qpm.simulator.memory import STAGGER
from qpm.simulator.pairs import apply_pair, undo_pair
from qpm.simulator.records import (
    COLUMNS,
    CONTROLS,
    COUNT,
    DENSE,
    MODE,
    OUTSIDE,
    PACKED,
    PAIRED,
    PASS_BYTES,
    PASSES,
    TABLE,
    TILE,
    TILE_BYTES,
)

DENSE_BITS = 8  # the widest matrix that a thread's buffer serves
_DUAL_OFFSET = TILE_BYTES + 8 * STAGGER
BUFFER_BYTES = max(_DUAL_OFFSET + TILE_BYTES, 4 * VECTOR_BYTES << DENSE_BITS)
_SHARED_BITS = 14
_SHARES = 4
_SLICE_BITS = 12  # 2^12 vectors are 128 KiB
_WORTH_A_THREAD = 4_000_000  # amplitudes times passes; about a third of a millisecond


def share_count(bits: int) -> int:
    """Return into how many parts each stage is cut on a state of 2^bits doubles."""
    return _SHARES if bits >= _SHARED_BITS else 1


def thread_count() -> int:
    """Return the cores that this process may use. joblib sets these variables in its workers."""
    names = "OMP_NUM_THREADS", "NUMBA_NUM_THREADS"
    limits = [int(limit) for name in names if (limit := os.environ.get(name, "")).isdecimal()]
    if min(limits, default=2) < 2:
        return 1
    # On an overloaded machine threads mostly wait for each other.
    if hasattr(os, "getloadavg") and os.getloadavg()[0] > (os.cpu_count() or 1) + 0.5:
        return 1
    affinity = getattr(os, "sched_getaffinity", None)
    return min([len(affinity(0)) if affinity else os.cpu_count() or 1, *limits])


def on_threads(kernel: Any, shares: int, work: int, *arguments: Any) -> None:
    """Call `kernel(counters, shares, *arguments)` on as many threads as `work` deserves.

    The two counters are of the shares claimed and of those finished.
    """
    arguments = (np.zeros(2, np.int64), shares, *arguments)
    count = min(shares, thread_count()) if work >= _WORTH_A_THREAD else 1
    if count == 1:
        kernel(*arguments)
        return
    threads = []
    try:
        for _ in range(count - 1):
            threads.append(threading.Thread(target=kernel, args=arguments))
            threads[-1].start()
        kernel(*arguments)
    finally:
        # The threads hold bare addresses, so none may outlive the caller's arrays.
        for thread in threads:
            if thread.ident is not None:
                thread.join()


@compiled
def forward(counters: np.ndarray, shares: int, tape: np.ndarray, state: int, table: int) -> None:
    """Apply the stages to the state at address `state`."""
    memory = np.empty(BUFFER_BYTES // 8 + 8)
    buffer = (np.int64(memory.ctypes.data) + 63) & -64
    number, first, stop, common = -1, 0, 0, 0
    while True:
        ticket = increment(np.int64(counters.ctypes.data))
        while number < ticket // shares and first < len(tape):
            number, first = number + 1, stop
            stop, common = _span(tape, first)
        if first == len(tape):
            break
        _await_turn(counters, ticket, shares)
        place, slices = _part_of(common, ticket % shares, shares)
        for _ in range(slices):
            for index in range(first, stop):
                if tape[index, MODE] == DENSE:
                    _multiply_stage(tape[index], place, common, state, table, buffer)
                else:
                    apply_stage(tape[index], place, common, state, table, buffer, splat(0.0))
            place = (place - common) & common
        increment(np.int64(counters.ctypes.data) + 8)
    memory[0] = 0  # keeps the buffer alive until here


@internal
def _span(tape: np.ndarray, first: int) -> tuple[int, int]:
    """Return where the stages end that can run together, slice by slice, and the slices' bits.

    A filter never turns its index register, so all of it runs on one slice while that is in cache.
    """
    stop, common, used = first, 0, 0
    while stop < len(tape):
        outside = tape[stop, OUTSIDE]
        used |= outside | tape[stop, TILE] | tape[stop, COLUMNS]
        if stop > first:
            outside &= common
            if 1 << count_bits(outside) < _SHARES or count_bits(used & ~outside) > _SLICE_BITS:
                break
        stop, common = stop + 1, outside
    return stop, common


@internal
def apply_stage(
    stage: np.ndarray, start: int, common: int, state: int, table: int, buffer: int, like: Any
) -> None:
    """Apply a stage of passes to the slice whose bits `common` are those of `start`."""
    tile, outside, packed = stage[TILE], stage[OUTSIDE] & ~common, stage[MODE] == PACKED
    table += stage[TABLE]
    within, held = 0, NO_TILE
    while True:
        place = start | within
        if packed:
            exchange((state,), (buffer,), tile, held, place)
            held = place
        at = buffer if packed else state + place
        record, end = stage[PASSES], stage[PASSES] + stage[COUNT] * PASS_BYTES
        while record < end:
            if field(record, PAIRED):
                apply_pair(record, place, at, table, like)
                record += PASS_BYTES
            else:
                apply_pass(record, place, at, table, like)
            record += PASS_BYTES
        within = (within - outside) & outside
        if not within:
            break
    if held != NO_TILE:
        exchange((state,), (buffer,), tile, held, NO_TILE)


@internal
def _multiply_stage(
    stage: np.ndarray, start: int, common: int, state: int, table: int, buffer: int
) -> None:
    tile, outside, within = stage[TILE], stage[OUTSIDE] & ~common, 0
    size = VECTOR_BYTES << 2 * count_bits(tile)
    while True:
        place = start | within
        matrix = table + stage[TABLE] + pack(place, stage[CONTROLS]) * size
        multiply(state + place, tile, stage[COLUMNS], matrix, buffer)
        within = (within - outside) & outside
        if not within:
            return


@compiled
def backward(
    counters: np.ndarray,
    shares: int,
    tape: np.ndarray,
    state: int,
    dual: int,
    table: int,
    sums: int,
    sum_bytes: int,
) -> None:
    """Undo the stages on a state and its cotangent, adding each share's derivatives to its sums."""
    memory = np.empty(BUFFER_BYTES // 8 + 8)
    buffer = (np.int64(memory.ctypes.data) + 63) & -64
    wide = shares > 1  # small states, where it gains least, round alike on every vector width
    while True:
        ticket = increment(np.int64(counters.ctypes.data))
        if ticket >= len(tape) * shares:
            break
        _await_turn(counters, ticket, shares)
        stage = tape[len(tape) - 1 - ticket // shares]
        addresses = state, dual, table, sums + ticket % shares * sum_bytes
        undo_stage(stage, ticket % shares, shares, addresses, buffer, wide, splat(0.0))
        increment(np.int64(counters.ctypes.data) + 8)
    memory[0] = 0  # keeps the buffer alive until here


@internal
def undo_stage(
    stage: np.ndarray, share: int, shares: int, addresses: Any, buffer: int, wide: bool, like: Any
) -> None:
    """Undo one share of a stage. `addresses` are of the state, its cotangent, table and sums."""
    state, dual, table, sums = addresses
    tile, outside, packed = stage[TILE], stage[OUTSIDE], stage[MODE] == PACKED
    place, tiles = _part_of(outside, share, shares)
    held, buffers = NO_TILE, (buffer, buffer + _DUAL_OFFSET)
    for _ in range(tiles):
        at = state + place, dual + place, table, sums
        if packed:
            exchange((state, dual), buffers, tile, held, place)
            held, at = place, (buffers[0], buffers[1], table, sums)
        record = stage[PASSES] + stage[COUNT] * PASS_BYTES
        while record > stage[PASSES]:
            record -= PASS_BYTES
            if field(record, PAIRED):
                record -= PASS_BYTES
                undo_pair(record, place, at, wide, like)
            else:
                undo_pass(record, place, at, wide, like)
        place = (place - outside) & outside
    if held != NO_TILE:
        exchange((state, dual), buffers, tile, held, NO_TILE)


@internal
def _await_turn(counters: np.ndarray, ticket: int, shares: int) -> None:
    """Wait until all shares of the work before this one are finished."""
    while observe(np.int64(counters.ctypes.data) + 8) < ticket - ticket % shares:
        yield_core()


@internal
def _part_of(mask: int, share: int, shares: int) -> tuple[int, int]:
    """Return a share's first subset of `mask`, and how many subsets it has."""
    subsets = 1 << count_bits(mask)
    first = subsets * share // shares
    return spread(first, mask), subsets * (share + 1) // shares - first
