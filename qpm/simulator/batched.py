"""Overlaps and gradients of sixteen real circuits of one layout, in single precision.

A layout is an RY on every wire, then blocks: a CZ, and an RY on both of its wires. Wires join the
state as late as they can, so most blocks run on a small one.
"""

from math import pi

import numpy as np

from qpm.encoders import Gate
from qpm.errors import InputError
from qpm.simulator.compiler import compiled, internal
from qpm.simulator.lanes import BYTES, WIDTH, fma, load, nearest, splat, store, vectors


class LaneProgram:
    """One layout, scheduled. Angles are in the order of the RY gates in `gates`.

    Attributes:
        pairs: Shape (C, 2). The wires of each block.
        steps: Rows of (low bit, high bit, vectors in the state, low angle, high angle). A low bit
            of -1 says that the high one joins the state.
    """

    def __init__(self, qubits: int, pairs: np.ndarray) -> None:
        self.qubits, self.pairs = qubits, np.array(pairs, dtype=np.int64).reshape(-1, 2)
        first, second = self.pairs.T
        if np.any((self.pairs < 0) | (self.pairs >= qubits)) or np.any(first == second):
            raise InputError(f"pairs: expected two different wires below {qubits} in each")
        self.angle_count = qubits + 2 * len(self.pairs)
        self._joined, self.steps = _schedule(qubits, self.pairs.tolist())

    @property
    def gates(self) -> np.ndarray:
        """The gates, as `GateList` holds them."""
        rows = [(Gate.RY, wire, -1) for wire in range(self.qubits)]
        for a, b in self.pairs.tolist():
            rows += [(Gate.CZ, b, a), (Gate.RY, a, -1), (Gate.RY, b, -1)]
        return np.array(rows, dtype=np.int32)

    def memory(self, targets: np.ndarray) -> np.ndarray:
        """Return the kernel's memory for at most `WIDTH` targets: they, and room to work."""
        size = 2**self.qubits
        memory = vectors(3 * size + 4 * len(self.steps) + _GAP)
        tensor = targets.T.reshape(*[2] * self.qubits, -1).transpose(*self._joined[::-1], -1)
        memory[:size, : len(targets)] = tensor.reshape(size, -1)
        return memory

    def overlap_gradients(
        self, angles: np.ndarray, targets: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return signed overlaps (B,) and gradients (B, P), for angles (B, P) and B targets."""
        if angles.shape != (len(targets), self.angle_count):
            raise InputError(f"angles: expected {self.angle_count} for each target")
        found = np.empty((len(targets), self.angle_count + 1))
        position, result = vectors(self.angle_count), vectors(self.angle_count + 1)
        for first in range(0, len(targets), WIDTH):
            part = slice(first, first + WIDTH)
            count = len(targets[part])
            position[:, :count] = angles[part].T
            _evaluate(self.steps, self.memory(targets[part]), position, result)
            found[part] = result.T[:count]
        return found[:, -1], found[:, :-1]


def _schedule(qubits: int, pairs: list[list[int]]) -> tuple[list[int], np.ndarray]:
    """Return the wires in the order they join, and the steps. The cheapest first wire wins."""

    def runnable(waiting: list[int], joined: list[int]) -> list[int]:
        free, ready = set(joined), []
        for block in waiting:
            if free.issuperset(pairs[block]):
                ready.append(block)
            else:
                free.difference_update(pairs[block])
        return ready

    def starting_at(wire: int) -> tuple[list[int], np.ndarray]:
        joined: list[int] = []
        steps, waiting = [], list(range(len(pairs)))
        while True:
            steps.append((-1, len(joined), 1 << len(joined), wire, wire))
            joined.append(wire)
            for block in runnable(waiting, joined):
                waiting.remove(block)
                ends = [
                    (joined.index(w), qubits + 2 * block + i) for i, w in enumerate(pairs[block])
                ]
                (low, low_angle), (high, high_angle) = sorted(ends)
                steps.append((low, high, 1 << len(joined), low_angle, high_angle))
            if not (others := [other for other in range(qubits) if other not in joined]):
                return joined, np.array(steps, dtype=np.int64)
            wire = max(others, key=lambda other: len(runnable(waiting, [*joined, other])))

    return min(map(starting_at, range(qubits)), key=lambda found: found[1][:, 2].sum())


# Vectors between the state and its cotangent, so that their entries take different cache sets.
_GAP = 21


@compiled
def _evaluate(steps: np.ndarray, memory: np.ndarray, angles: np.ndarray, out: np.ndarray) -> None:
    overlap = overlap_gradient(steps, memory.ctypes.data, angles.ctypes.data, out.ctypes.data)
    store(out.ctypes.data, len(angles), overlap)


@internal
def overlap_gradient(steps: np.ndarray, target: int, angles: int, gradient: int):  # type: ignore[no-untyped-def]
    """Return the overlap and store its gradient, by the adjoint method. `target` is `memory`."""
    last = len(steps) - 1
    size = steps[last, 2] * (2 if steps[last, 0] < 0 else 1)
    state = target + size * BYTES
    cotangent = state + (size + _GAP) * BYTES
    turns, half = cotangent + size * BYTES, splat(0.5)
    store(state, 0, splat(1.0))
    for step in range(len(steps)):
        first, second = load(angles, steps[step, 4]), load(angles, steps[step, 3])
        turn = turns + 4 * step * BYTES
        if steps[step, 0] < 0:
            _store_turn(turn, first * half, splat(1.0))
            _join(state, steps[step, 2], turn)
        else:
            _store_turn(turn, (first + second) * half, half)
            _store_turn(turn + 2 * BYTES, (first - second) * half, half)
            _block(state, 1 << steps[step, 0], 1 << steps[step, 1], steps[step, 2], turn)
    for index in range(size):
        store(cotangent, index, load(target, index))
    for step in range(last, -1, -1):
        turn, count = turns + 4 * step * BYTES, steps[step, 2]
        if steps[step, 0] < 0:
            store(gradient, steps[step, 4], _leave(state, cotangent, count, turn) * half)
        else:
            low, high = 1 << steps[step, 0], 1 << steps[step, 1]
            plus, minus = _undo_block(state, cotangent, low, high, count, turn)
            store(gradient, steps[step, 4], (plus + minus) * splat(0.25))
            store(gradient, steps[step, 3], (plus - minus) * splat(0.25))
    return load(cotangent, 0)


@internal
def _store_turn(turn: int, angle, scale) -> None:  # type: ignore[no-untyped-def]
    """Store the scaled cosine and sine: Taylor series at half the angle, then doubled."""
    x = fma(nearest(angle * splat(0.5 / pi)), splat(-2 * pi), angle) * splat(0.5)
    cos = sin = one = splat(1.0)
    for order in range(12, 0, -2):
        cos = fma(x * x * splat(-1 / (order * (order - 1))), cos, one)
        sin = fma(x * x * splat(-1 / (order * (order + 1))), sin, one)
    sin = sin * x
    scale = scale / (cos * cos + sin * sin)
    store(turn, 0, (cos * cos - sin * sin) * scale)
    store(turn, 1, (sin + sin) * cos * scale)


@internal
def _join(state: int, count: int, turn: int) -> None:
    cos, sin = load(turn, 0), load(turn, 1)
    for index in range(count):
        store(state, count + index, sin * load(state, index))
        store(state, index, cos * load(state, index))


@internal
def _leave(state: int, cotangent: int, count: int, turn: int):  # type: ignore[no-untyped-def]
    cos, sin, slope = load(turn, 0), load(turn, 1), splat(0.0)
    for index in range(count):
        a, b = load(state, index), load(state, count + index)
        c, d = load(cotangent, index), load(cotangent, count + index)
        slope = slope + (d * a - c * b)
        store(state, index, fma(cos, a, sin * b))
        store(cotangent, index, fma(cos, c, sin * d))
    return slope


@internal
def _block(state: int, low: int, high: int, count: int, turn: int) -> None:
    """Two RYs turn one plane by the sum of their angles, and another by the difference.

    That takes half the multiplications of one RY after the other, and the CZ is only a sign.
    """
    cos_p, sin_p, cos_m, sin_m = load(turn, 0), load(turn, 1), load(turn, 2), load(turn, 3)
    both, index, zero = low | high, 0, splat(0.0)
    less_p, less_m = zero - sin_p, zero - sin_m
    while index < count:
        at = state + index * BYTES
        a, b, c, d = load(at, 0), load(at, low), load(at, high), load(at, both)
        px, py, mx, my = a + d, c + b, a - d, c - b
        px, py = fma(cos_p, px, less_p * py), fma(sin_p, px, cos_p * py)
        mx, my = fma(cos_m, mx, less_m * my), fma(sin_m, mx, cos_m * my)
        store(at, 0, px + mx)
        store(at, low, py - my)
        store(at, high, py + my)
        store(at, both, mx - px)
        index = ((index | both) + 1) & ~both


@internal
def _undo_block(state: int, cotangent: int, low: int, high: int, count: int, turn: int):  # type: ignore[no-untyped-def]
    """Undo a block on both vectors, and return the slopes in its two planes."""
    cos_p, sin_p, cos_m, sin_m = load(turn, 0), load(turn, 1), load(turn, 2), load(turn, 3)
    both, index, zero = low | high, 0, splat(0.0)
    turns = cos_p, sin_p, zero - sin_p, cos_m, sin_m, zero - sin_m
    plus = minus = plus_back = minus_back = zero
    while index < count:
        px, py, mx, my = _undo(state + index * BYTES, low, high, turns)
        qx, qy, nx, ny = _undo(cotangent + index * BYTES, low, high, turns)
        plus, plus_back = fma(qy, px, plus), fma(qx, py, plus_back)
        minus, minus_back = fma(ny, mx, minus), fma(nx, my, minus_back)
        index = ((index | both) + 1) & ~both
    return plus - plus_back, minus - minus_back


@internal
def _undo(at: int, low: int, high: int, turns: tuple):  # type: ignore[no-untyped-def]
    cos_p, sin_p, less_p, cos_m, sin_m, less_m = turns
    a, b, c, d = load(at, 0), load(at, low), load(at, high), load(at, low | high)
    px, py, mx, my = a - d, c + b, a + d, c - b
    qx, qy = fma(cos_p, px, sin_p * py), fma(less_p, px, cos_p * py)
    nx, ny = fma(cos_m, mx, sin_m * my), fma(less_m, mx, cos_m * my)
    store(at, 0, qx + nx)
    store(at, low, qy - ny)
    store(at, high, qy + ny)
    store(at, low | high, qx - nx)
    return px, py, mx, my
