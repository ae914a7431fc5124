"""A whole gradient in one compiled call: Python is slow once a kernel has emptied the caches."""

import numpy as np

from qpm.simulator.compiler import compiled
from qpm.simulator.intrinsics import LANES, VECTOR_BYTES
from qpm.simulator.kernels import dot
from qpm.simulator.layout import permute
from qpm.simulator.memory import STAGGER
from qpm.simulator.records import ROW_BYTES
from qpm.simulator.sweep import backward, forward
from qpm.simulator.tables import collect_gradient, fill_table


@compiled
def overlap_gradient(
    angles: np.ndarray,
    target: np.ndarray,
    as_fidelity: bool,
    moves: np.ndarray,
    tape: np.ndarray,
    shares: int,
    rows: int,
    passes: np.ndarray,
    lanes: np.ndarray,
    turns: np.ndarray,
    weights: np.ndarray,
) -> tuple[float, float, np.ndarray]:
    """Return `|<target|state>|` or the fidelity, the target's squared length, and the gradient.

    Both vectors must be real. It runs on the calling thread alone.
    """
    size, sums_size = len(target), shares * rows * LANES
    cleared = sums_size + -sums_size % 8 + size
    block = np.empty(cleared + STAGGER + size + rows * ROW_BYTES // 8 + 8)
    memory = block[-(np.int64(block.ctypes.data) // 8) % 8 :]
    for index in range(cleared):
        memory[index] = 0
    sums = np.int64(memory.ctypes.data)
    state, dual = sums + 8 * (cleared - size), sums + 8 * (cleared + STAGGER)
    table = dual + 8 * size

    counters = np.empty(2, np.int64)
    fill_table(table, passes, lanes, turns, weights, angles)
    memory[cleared - size] = 1
    counters[0] = counters[1] = 0
    forward(counters, shares, tape, state, table)
    permute(target, memory[cleared + STAGGER :], moves, np.bool_(True))
    overlap, square = dot(state, dual, size), dot(dual, dual, size)
    counters[0] = counters[1] = 0
    backward(counters, shares, tape, state, dual, table, sums, rows * VECTOR_BYTES)

    gradient = np.empty(len(angles))
    for index in range(len(angles)):
        gradient[index] = 0
    collect_gradient(sums, shares, passes, lanes, turns, weights, gradient)
    memory[0] = 0  # keeps the block alive until here
    value, factor = abs(overlap), 1.0 if overlap >= 0 else -1.0
    if as_fidelity:
        value, factor = min(overlap * overlap / square, 1.0), 2 * overlap / square
    for index in range(len(angles)):
        gradient[index] *= factor
    return value, square, gradient
