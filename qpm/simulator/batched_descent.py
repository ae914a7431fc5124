"""L-BFGS on the infidelities of eight circuits at once. Each lane has its own line search."""

import numpy as np

from qpm.simulator.batched import LaneProgram, overlap_gradient
from qpm.simulator.compiler import compiled, internal
from qpm.simulator.intrinsics import VECTOR_BYTES, fma, sqrt
from qpm.simulator.lanes import WIDTH, if_positive, load, splat, store, vectors

_MEMORY = 16
_FIRST_STEP, _LONGEST_STEP = 0.3, 3.0  # radians, over all angles together
_BACKTRACK = 0.3
_TINY = 1e-20


def descend(
    program: LaneProgram, angles: np.ndarray, targets: np.ndarray, evaluations: int
) -> tuple[np.ndarray, np.ndarray]:
    """Return better angles (B, P) and their infidelities. No row depends on another."""
    count, memory, ends = program.angle_count, program.memory(), []
    for first in range(0, len(targets), WIDTH):
        part = slice(first, first + WIDTH)
        work, lanes = vectors(5 + 2 * _MEMORY, count + 2), len(targets[part])
        work[0, :count, :lanes] = angles[part].T
        program.aim(memory, targets[part])
        _lbfgs(program.plan, memory, work, evaluations)
        ends.append(work[0, : count + 1, :lanes].T.astype(float))
    end = np.concatenate(ends)
    return end[:, :-1], 1 - end[:, -1] ** 2


@compiled
def _lbfgs(plan: tuple, memory: np.ndarray, work: np.ndarray, evaluations: int) -> None:
    """Descend from `work[0]`, and leave the angles and the overlap there.

    The loss is -log |overlap|. Each row of `work` has two spare entries after the angles.
    """
    count, row, kept = work.shape[1] - 2, work.shape[1] * VECTOR_BYTES, (len(work) - 5) // 2
    position = np.int64(work.ctypes.data)
    gradient, trial = position + row, position + 2 * row
    slope, move = position + 3 * row, position + 4 * row
    history, target = position + 5 * row, np.int64(memory.ctypes.data)
    zero, one, tiny = splat(0.0), splat(1.0), splat(_TINY)
    best, scale, length = splat(-1.0), zero, one
    for turn in range(evaluations):
        for entry in range(count):
            store(trial, entry, fma(length, load(move, entry), load(position, entry)))
        overlap_gradient(plan, target, trial, slope)
        overlap = load(slope, count)
        gain, factor = sqrt(overlap * overlap) - best, zero - overlap / fma(overlap, overlap, tiny)
        best = if_positive(gain, sqrt(overlap * overlap), best)
        # A step that is refused still tells of the curvature.
        step = history + 2 * (turn % kept) * row
        change = step + row
        for entry in range(count):
            here, new = load(trial, entry), load(slope, entry) * factor
            store(step, entry, here - load(position, entry))
            store(change, entry, new - load(gradient, entry))
            store(position, entry, if_positive(gain, here, load(position, entry)))
            store(gradient, entry, if_positive(gain, new, load(gradient, entry)))
        curvature, squared = _dot(step, change, count), _dot(change, change, count) + tiny
        store(step, count, if_positive(curvature - tiny, one / curvature, zero))
        first = splat(_FIRST_STEP) / sqrt(squared)
        scale = if_positive(curvature - tiny, curvature / squared, scale) if turn else first
        length = if_positive(gain, one, length * splat(_BACKTRACK))
        _direction(move, gradient, history, row, kept, turn + 1, scale)
        room = splat(_LONGEST_STEP) / sqrt(_dot(move, move, count) + tiny)
        length = if_positive(length - room, room, length)
    store(position, count, best)


@internal
def _direction(move: int, gradient: int, history: int, row: int, kept: int, stored: int, scale):  # type: ignore[no-untyped-def]
    """Store the quasi-Newton move, by the two-loop recursion."""
    count, zero = row // VECTOR_BYTES - 2, splat(0.0)
    for entry in range(count):
        store(move, entry, zero - load(gradient, entry))
    for age in range(stored - 1, max(0, stored - kept) - 1, -1):
        step = history + 2 * (age % kept) * row
        store(step, count + 1, _dot(step, move, count) * load(step, count))
        _add(move, zero - load(step, count + 1), step + row, count)
    for entry in range(count):
        store(move, entry, scale * load(move, entry))
    for age in range(max(0, stored - kept), stored):
        step = history + 2 * (age % kept) * row
        share = load(step, count + 1) - _dot(step + row, move, count) * load(step, count)
        _add(move, share, step, count)


@internal
def _dot(left: int, right: int, count: int):  # type: ignore[no-untyped-def]
    # Two sums, so that one need not wait for the other.
    even, odd = splat(0.0), splat(0.0)
    for entry in range(count):
        even, odd = odd, fma(load(left, entry), load(right, entry), even)
    return even + odd


@internal
def _add(vector: int, factor, other: int, count: int) -> None:  # type: ignore[no-untyped-def]
    for entry in range(count):
        store(vector, entry, fma(factor, load(other, entry), load(vector, entry)))
