"""Which bit of the array index each wire occupies."""

from collections.abc import Sequence

import numpy as np

from qpm.common.errors import InputError
from qpm.encoders import Gate, GateList
from qpm.simulator.bits import spread
from qpm.simulator.compiler import compiled, internal
from qpm.simulator.intrinsics import LANE_BITS
from qpm.simulator.memory import plain
from qpm.simulator.terms import NO_BIT

MOST_QUBITS = 32
LEAST_BITS = LANE_BITS + 1


class BitLayout:
    """Puts the wires `order` on the index bits from the lowest up.

    The two lowest bits are the lanes of a vector. A complex state's extra bit comes next.

    Attributes:
        places: The bit of each wire.
        imaginary: The bit that is set for imaginary parts, or `NO_BIT` for a real state.
        bits: The number of index bits. Tiny states are padded to two vectors.
        moves: The bit here for each index bit of a NumPy vector's doubles, from the lowest up.
    """

    def __init__(self, order: Sequence[int], *, is_real: bool) -> None:
        self.qubits, self.is_real = len(order), is_real
        if self.qubits > MOST_QUBITS:
            raise InputError(
                f"{self.qubits} wires are too many to simulate; the most is {MOST_QUBITS}"
            )
        self.imaginary = NO_BIT if is_real else LANE_BITS
        self.bits = max(LEAST_BITS, self.qubits + (not is_real))
        places = [0] * self.qubits
        for rank, wire in enumerate(order):
            places[wire] = rank + (not is_real and rank >= LANE_BITS)
        self.places = np.array(places, dtype=np.int64)
        self.moves = np.array(([] if is_real else [self.imaginary]) + places[::-1], dtype=np.int64)
        self._dtype = np.dtype(np.float64 if is_real else np.complex128)

    def write(self, vector: np.ndarray, state: np.ndarray) -> None:
        """Copy a flat vector into `state`. A real layout takes the real part."""
        vector = plain(vector.real if self.is_real else vector, self._dtype)
        if len(self.moves) < self.bits:
            state[:] = 0
        permute(vector.view(np.float64), state, self.moves, True)

    def read(self, state: np.ndarray) -> np.ndarray:
        """Return `state` as a new flat vector, with wire 0 as the most significant bit."""
        vector = np.empty(1 << self.qubits, self._dtype)
        permute(vector.view(np.float64), state, self.moves, False)
        return vector


def wire_order(circuit: GateList) -> list[int]:
    """Return the wires in the order that suits the kernels.

    Wires that hardly ever turn, such as an index register, come first: in the lanes they need no
    shuffles, and one table row serves four of their values. The others follow as they become
    entangled, so that a state grown from |0...0> stays small for as long as it can.
    """
    keys = _order_keys(circuit.gates, circuit.qubits).tolist()
    return sorted(range(circuit.qubits), key=keys.__getitem__)


def quiet_wires(circuit: GateList) -> list[int]:
    """Return the wires that come first in `wire_order` because they hardly ever turn."""
    keys = _order_keys(circuit.gates, circuit.qubits).tolist()
    return sorted((wire for wire, key in enumerate(keys) if key < 0), key=keys.__getitem__)


_CZ, _RZ = int(Gate.CZ), int(Gate.RZ)


@compiled
def _order_keys(gates: np.ndarray, qubits: int) -> np.ndarray:
    turns, keys = np.empty(qubits, np.int64), np.empty(qubits, np.int64)
    never = 2 * len(gates)
    for wire in range(qubits):
        turns[wire], keys[wire] = 0, never
    all_turns = 0
    for index in range(len(gates)):
        kind, target, control = gates[index, 0], gates[index, 1], gates[index, 2]
        if kind != _CZ and kind != _RZ:
            turns[target] += 1
            all_turns += 1
        if control >= 0:
            keys[control] = min(keys[control], 2 * index)
            keys[target] = min(keys[target], 2 * index + 1)
    for wire in range(qubits):
        if keys[wire] < never and 4 * turns[wire] * qubits <= all_turns:
            keys[wire] = turns[wire] - never
    return keys


@compiled
def permute(vector: np.ndarray, state: np.ndarray, moves: np.ndarray, inward: bool) -> None:
    """Copy between `vector` and `state`, where bit b of the one is bit `moves[b]` of the other."""
    # A block holds whole cache lines of both arrays.
    block, size = 0, 1
    for bit in range(len(moves)):
        if bit < 3 or moves[bit] < 3:
            block |= 1 << bit
            size *= 2
    here, there = np.empty(size, np.int64), np.empty(size, np.int64)
    for index in range(size):
        here[index] = spread(index, block)
        there[index] = _moved(here[index], moves)
    rest, start = (len(vector) - 1) & ~block, 0
    while True:
        near, far = vector[start:], state[_moved(start, moves) :]
        if inward:
            for index in range(size):
                far[np.uint64(there[index])] = near[np.uint64(here[index])]
        else:
            for index in range(size):
                near[np.uint64(here[index])] = far[np.uint64(there[index])]
        start = (start - rest) & rest
        if not start:
            return


@internal
def _moved(index: int, moves: np.ndarray) -> int:
    moved = 0
    for bit in range(len(moves)):
        moved |= (index >> bit & 1) << moves[bit]
    return moved
