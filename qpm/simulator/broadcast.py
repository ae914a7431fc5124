"""One circuit at a batch of angles and start states, and its gradient by the adjoint method."""

import numpy as np

from qpm.simulator.layout import BitLayout
from qpm.simulator.memory import Memory, allocate
from qpm.simulator.passes import Passes
from qpm.simulator.terms import CONSTANT, SOURCE, number_rotations


class BatchProgram:
    """Terms, prepared once, that read their angles from one real vector of values.

    Args:
        layout: The bits that the terms act on.
        terms: Their SOURCE is the position of the first item's angle among the values.
        weights: The terms' weights.
        start: The positions of the first item's start state: no row for |0...0>, one for a real
            state, and a second for imaginary parts.
        strides: How far each position moves from one item to the next; 0 for a shared value.
        batch: The number of items.

    States are real arrays of shape (batch, 2^qubits, parts). A complex layout has two parts.
    """

    def __init__(
        self,
        layout: BitLayout,
        terms: np.ndarray,
        weights: np.ndarray,
        start: np.ndarray,
        strides: np.ndarray,
        batch: int,
    ) -> None:
        self._layout, self._start, self._strides = layout, start.T, strides
        self._shape = batch, 1 << layout.qubits, 1 if layout.is_real else 2
        # The kernels give each angle to one term.
        self._angles = terms[terms[:, SOURCE] != CONSTANT, SOURCE]
        number_rotations(terms)
        self._terms = terms, weights

    def states(self, values: np.ndarray) -> np.ndarray:
        """Return each item's final state."""
        passes, states = self._passes(), np.empty(self._shape)
        table, state = allocate(passes.table_size, 1 << self._layout.bits)
        for item, final in enumerate(states):
            self._run(passes, values, item, table, state)
            final[:] = self._read(state)
        return states

    def gradient(self, values: np.ndarray, cotangents: np.ndarray) -> np.ndarray:
        """Return the gradient of `sum(cotangents * states(values))`."""
        passes, size = self._passes(), 1 << self._layout.bits
        table, state, dual, sums = allocate(passes.table_size, size, size, passes.sums_size)
        gradient, by_angles = np.zeros(len(values)), np.zeros(len(self._angles))
        for item, cotangent in enumerate(np.reshape(cotangents, self._shape)):
            if not cotangent.any():  # a Jacobian asks for one item at a time
                continue
            self._run(passes, values, item, table, state)
            self._write(cotangent, dual)
            passes.differentiate(state, dual, table, sums, by_angles)
            np.add.at(gradient, self._at(self._angles, item), by_angles)
            if self._start.size:
                gradient[self._at(self._start, item)] += self._read(dual)[:, : self._start.shape[1]]
        return gradient

    def _passes(self) -> Passes:
        """Return new passes. They hold addresses, and PennyLane may copy a program."""
        bits, imaginary, given = self._layout.bits, self._layout.imaginary, bool(self._start.size)
        return Passes(*self._terms, bits=bits, imaginary=imaginary, from_zero=not given, undo=True)

    def _at(self, positions: np.ndarray, item: int) -> np.ndarray:
        return positions + item * self._strides[positions]

    def _run(
        self, passes: Passes, values: np.ndarray, item: int, table: Memory, state: Memory
    ) -> None:
        passes.fill(table, values[self._at(self._angles, item)])
        if self._start.size:
            self._write(values[self._at(self._start, item)], state)
        else:
            state[0].fill(0)
            state[0][0] = 1
        passes.apply(state, table)

    def _write(self, parts: np.ndarray, state: Memory) -> None:
        kind = np.float64 if parts.shape[1] == 1 else np.complex128
        self._layout.write(np.ascontiguousarray(parts, np.float64).view(kind).ravel(), state[0])

    def _read(self, state: Memory) -> np.ndarray:
        return self._layout.read(state[0]).view(np.float64).reshape(self._shape[1:])
