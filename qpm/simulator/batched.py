"""Overlaps and gradients of eight real circuits of one layout, in single precision.

A layout is an RY on every wire, then blocks: a CZ, and an RY on both of its wires. It runs as the
passes of a single circuit do, but the wires begin above the lanes, and each lane is one circuit.
"""

from math import pi
from typing import Any

import numpy as np

from qpm.common.errors import InputError
from qpm.encoders import Gate
from qpm.simulator.compiler import compiled, internal
from qpm.simulator.intrinsics import LANE_BITS, VECTOR_BYTES, count_bits, fma
from qpm.simulator.lanes import WIDTH, load, splat, store, vectors
from qpm.simulator.layout import BitLayout
from qpm.simulator.memory import STAGGER, plain
from qpm.simulator.passes import Passes
from qpm.simulator.records import ROW, ROW_BYTES, ROW_SIGNS, ROWS, SIGN, TURN_ROW, TURN_SOURCE
from qpm.simulator.sweep import BUFFER_BYTES, apply_stage, undo_stage
from qpm.simulator.tables import take_sines, walsh
from qpm.simulator.terms import NO_BIT, expand, number_rotations

_GAP = 8 * STAGGER // VECTOR_BYTES
_ROW = ROW_BYTES // VECTOR_BYTES


class LaneProgram:
    """One layout, scheduled. Angles are in the order of the RY gates in `gates`.

    Attributes:
        pairs: Shape (C, 2). The wires of each block.
        gates: The gates, as `GateList` holds them.
        plan: What `overlap_gradient` takes of the layout.
    """

    def __init__(self, qubits: int, pairs: np.ndarray) -> None:
        self.qubits, self.pairs = qubits, np.array(pairs, dtype=np.int64).reshape(-1, 2)
        first, second = self.pairs.T
        if np.any((self.pairs < 0) | (self.pairs >= qubits)) or np.any(first == second):
            raise InputError(f"pairs: expected two different wires below {qubits} in each")
        rows = [(Gate.RY, wire, -1) for wire in range(qubits)]
        for a, b in self.pairs.tolist():
            rows += [(Gate.CZ, b, a), (Gate.RY, a, -1), (Gate.RY, b, -1)]
        self.gates = np.array(rows, dtype=np.int32)
        layout = BitLayout(_joining_order(qubits, self.pairs.tolist()), is_real=True)
        terms, weights = expand(self.gates, layout.places + LANE_BITS, NO_BIT)
        self.angle_count = number_rotations(terms)
        self._passes = passes = Passes(
            terms, weights, bits=qubits + LANE_BITS, imaginary=NO_BIT, from_zero=True
        )
        records, _, turns, weights = passes.arrays
        self.plan = passes.tape, records, turns, weights, 2**qubits, passes.rows
        self._places = layout.read(np.arange(2.0**layout.bits)).astype(np.uint64)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.qubits, self.pairs)

    def memory(self) -> np.ndarray:
        """Return the kernel's memory: room for the targets, and to work."""
        work = 2 * (2**self.qubits + _GAP) + (_ROW + 1) * self._passes.rows
        return vectors(2**self.qubits + work + BUFFER_BYTES // VECTOR_BYTES)

    def aim(self, memory: np.ndarray, targets: np.ndarray) -> None:
        """Put at most `WIDTH` targets into `memory`."""
        if targets.shape[1:] != self._places.shape:
            raise InputError(f"targets: expected rows of {len(self._places)} numbers")
        _interleave(plain(targets[:WIDTH]), self._places, memory)

    def overlap_gradients(
        self, angles: np.ndarray, targets: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return signed overlaps (B,) and gradients (B, P), for angles (B, P) and B targets."""
        if angles.shape != (len(targets), self.angle_count):
            raise InputError(f"angles: expected {self.angle_count} for each target")
        found, memory = np.empty((len(targets), self.angle_count + 1)), self.memory()
        position, result = vectors(self.angle_count), vectors(self.angle_count + 1)
        addresses = memory.ctypes.data, position.ctypes.data, result.ctypes.data
        for first in range(0, len(targets), WIDTH):
            part = slice(first, first + WIDTH)
            count = len(targets[part])
            position[:, :count] = angles[part].T
            self.aim(memory, targets[part])
            overlap_gradient(self.plan, *addresses)
            found[part] = result.T[:count]
        return found[:, -1], found[:, :-1]


def _joining_order(qubits: int, pairs: list[list[int]]) -> list[int]:
    """Return the order of wires in which the most blocks run while the state is still small.

    The wire that frees the most blocks joins next, and the cheapest first wire wins.
    """

    def blocked(waiting: list[list[int]], joined: list[int]) -> list[list[int]]:
        free, rest = set(joined), []
        for pair in waiting:
            if not free.issuperset(pair):
                free.difference_update(pair)
                rest.append(pair)
        return rest

    def starting_at(wire: int) -> tuple[int, list[int]]:
        work, joined, waiting = 0, [wire], pairs
        while len(joined) < qubits:
            others = (other for other in range(qubits) if other not in joined)
            joined.append(min(others, key=lambda other: len(blocked(waiting, [*joined, other]))))
            before, waiting = len(waiting), blocked(waiting, joined)
            work += (before - len(waiting)) << len(joined)
        return work, joined

    return min(map(starting_at, range(qubits)))[1]


@compiled
def _interleave(targets: np.ndarray, places: np.ndarray, memory: np.ndarray) -> None:
    for index in range(len(places)):
        for lane in range(len(targets)):
            memory[places[index], lane] = targets[lane, index]


@compiled
def overlap_gradient(plan: tuple, memory: int, angles: int, gradient: int) -> None:
    """Store the gradient of the overlap and, after it, the overlap. Memory is named by address."""
    tape, passes, turns, weights, size, rows = plan
    state = memory + (size + _GAP) * VECTOR_BYTES
    dual = state + (size + _GAP) * VECTOR_BYTES
    buffer = dual + size * VECTOR_BYTES
    table = buffer + BUFFER_BYTES
    sums, zero = table + rows * ROW_BYTES, splat(0.0)
    _fill_table(table, rows, passes, turns, weights, angles)
    for index in range(size):
        store(state, index, zero)
    store(state, 0, splat(1.0))
    for stage in range(len(tape)):
        apply_stage(tape[stage], 0, 0, state, table, buffer, zero)
    for index in range(size):
        store(dual, index, load(memory, index))
    for row in range(rows):
        store(sums, row, zero)
    for stage in range(len(tape) - 1, -1, -1):
        undo_stage(tape[stage], 0, 1, (state, dual, table, sums), buffer, True, zero)
    for index in range(len(passes)):
        walsh(sums + passes[index, ROW] * VECTOR_BYTES, passes[index, ROWS], VECTOR_BYTES, zero)
    for turn in range(len(turns)):
        slope = splat(pi * weights[turn]) * load(sums, turns[turn, TURN_ROW])
        store(gradient, turns[turn, TURN_SOURCE], slope)
    # Rounded sines stretch a vector by 1e-4 in 2,000 blocks. The state has been stretched twice.
    stretch = splat(0.5) * (splat(1.0) + load(state, 0))
    store(gradient, len(turns), load(dual, 0) / stretch)


@internal
def _fill_table(
    table: int, rows: int, passes: np.ndarray, turns: np.ndarray, weights: np.ndarray, angles: int
) -> None:
    """As `tables.fill_table`, where each lane has its own angles and no wire is in the lanes."""
    zero = splat(0.0)
    for row in range(rows):
        store(table, _ROW * row, zero)
    for turn in range(len(turns)):
        at, angle = _ROW * turns[turn, TURN_ROW], load(angles, turns[turn, TURN_SOURCE])
        store(table, at, fma(splat(weights[turn]), angle, load(table, at)))
    for index in range(len(passes)):
        start = table + passes[index, ROW] * ROW_BYTES
        walsh(start, passes[index, ROWS], ROW_BYTES, zero)
        for row in range(passes[index, ROWS]):
            odd = count_bits(row & passes[index, ROW_SIGNS]) & 1
            store(start + SIGN, _ROW * row, splat(1.0 - 2 * odd))
    take_sines(table, rows, zero)
