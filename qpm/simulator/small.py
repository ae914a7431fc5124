"""A whole gradient in one compiled call, for states so small that Python's share would show."""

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
    moves: np.ndarray,
    tape: np.ndarray,
    rows: int,
    passes: np.ndarray,
    lanes: np.ndarray,
    turns: np.ndarray,
    weights: np.ndarray,
) -> tuple[float, np.ndarray]:
    """Return `<target|state>` and its gradient, where both are real and the state is one share."""
    size, one_share = len(target), np.int64(1)
    cleared = 2 * size + STAGGER + rows * LANES
    block = np.empty(cleared + rows * ROW_BYTES // 8 + 8)
    memory = block[-(np.int64(block.ctypes.data) // 8) % 8 :]
    for index in range(cleared):
        memory[index] = 0
    state = np.int64(memory.ctypes.data)
    dual = state + 8 * (size + STAGGER)
    sums, table = dual + 8 * size, state + 8 * cleared

    counters = np.empty(2, np.int64)
    fill_table(table, passes, lanes, turns, weights, angles)
    memory[0] = 1
    counters[0] = counters[1] = 0
    forward(counters, one_share, tape, state, table)
    permute(target, memory[size + STAGGER :], moves, np.bool_(True))
    overlap = dot(state, dual, size)
    counters[0] = counters[1] = 0
    backward(counters, one_share, tape, state, dual, table, sums, rows * VECTOR_BYTES)

    gradient = np.empty(len(angles))
    for index in range(len(angles)):
        gradient[index] = 0
    collect_gradient(sums, one_share, passes, lanes, turns, weights, gradient)
    memory[0] = 0  # keeps the block alive until here
    return overlap, gradient
