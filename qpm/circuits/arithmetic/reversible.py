"""Circuits of NOT, CNOT and AND gates, which run on bit vectors and lower to plain gates."""

from array import array
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from math import pi

import numpy as np

from qpm.encoders import Gate, GateList
from qpm.simulator.compiler import compiled

# AND and UNAND are Toffolis whose target holds 0 before, or after. There Margolus's gate, of three
# CNOTs and four T gates, is exact. Z flips the sign.
X, CNOT, AND, UNAND, Z = range(5)

# Each kind as rows of (gate, the column of its control or 0 for none, angle).
_UP, _DOWN = (Gate.RY, 0, pi / 4), (Gate.RY, 0, -pi / 4)
_FIRST, _SECOND = (Gate.CNOT, 2, 0.0), (Gate.CNOT, 3, 0.0)
_MARGOLUS = [_UP, _SECOND, _UP, _FIRST, _DOWN, _SECOND, _DOWN]
_NOT, _TURN = (Gate.X, 0, 0.0), (Gate.H, 0, 0.0)
_LOWERED = ([_NOT], [_FIRST], _MARGOLUS, _MARGOLUS, [_TURN, _NOT, _TURN])


@dataclass(frozen=True, eq=False)
class Reversible:
    """An immutable circuit that takes each basis state to one basis state.

    Attributes:
        gates: Shape (G, 4). Each row is (kind, target, control, control), with -1 for no control.
    """

    qubits: int
    gates: np.ndarray

    @property
    def cnots(self) -> int:
        """The two-qubit gates of `lowered`."""
        return int(self._counts[CNOT] + 3 * self._counts[[AND, UNAND]].sum())

    @property
    def t_gates(self) -> int:
        """The T gates of `lowered`, in which each eighth of a turn is one."""
        return int(4 * self._counts[[AND, UNAND]].sum())

    @cached_property
    def inverse(self) -> "Reversible":
        """The circuit that undoes this one."""
        gates = self.gates[::-1].copy()
        gates[:, 0] = np.array([X, CNOT, UNAND, AND, Z])[gates[:, 0]]
        return Reversible(self.qubits, gates)

    @cached_property
    def lowered(self) -> GateList:
        """The same circuit as CNOTs and one-qubit gates."""
        sizes = np.array([len(rows) for rows in _LOWERED])
        kinds = self.gates[:, 0]
        source = np.repeat(np.arange(len(kinds)), sizes[kinds])
        shifts = np.cumsum(sizes)[kinds] - np.cumsum(sizes[kinds])
        rows = np.concatenate(_LOWERED)[np.arange(len(source)) + shifts[source]]
        columns = rows[:, 1].astype(int)
        controls = np.where(columns > 0, self.gates[source, columns], -1)
        gates = np.column_stack([rows[:, 0], self.gates[source, 1], controls])
        return GateList(self.qubits, gates, rows[:, 2])

    @cached_property
    def _counts(self) -> np.ndarray:
        return np.bincount(self.gates[:, 0], minlength=len(_LOWERED))


def run_on_all_inputs(parts: Sequence[Reversible], inputs: int) -> tuple[np.ndarray, np.ndarray]:
    """Run circuits in turn on every value of the first `inputs` wires at once, with the rest at 0.

    Returns:
        The final bits, shape (wires, 2^inputs), and which values had their sign flipped.

    Raises:
        RuntimeError: The target of an AND was not 0, so the lowered gates would differ.
    """
    size, qubits = 2**inputs, max(part.qubits for part in parts)
    values = np.arange(max(size, 64)) >> np.arange(inputs)[::-1, None] & 1
    state = np.zeros((qubits + 1, max(size, 64) // 64), dtype=np.uint64)
    state[:inputs] = np.packbits(values.astype(bool), axis=1).view(np.uint64)
    for number, part in enumerate(parts):
        if (row := _run(part.gates, state)) >= 0:
            raise RuntimeError(f"gate {row} of part {number} met a work wire that was not 0")
    bits = np.unpackbits(state.view(np.uint8), axis=1, count=size).view(bool)
    return bits[:-1], bits[-1]


@compiled
def _run(gates: np.ndarray, state: np.ndarray) -> int:
    """Apply the gates to rows of bits, of which the last is the sign. Return a bad row, or -1."""
    for row in range(len(gates)):
        kind, target, first, second = gates[row, 0], gates[row, 1], gates[row, 2], gates[row, 3]
        for word in range(state.shape[1]):
            old = state[target, word]
            if kind == CNOT:
                state[target, word] = old ^ state[first, word]
            elif kind == X:
                state[target, word] = ~old
            elif kind == Z:
                state[-1, word] ^= old
            else:
                state[target, word] = new = old ^ (state[first, word] & state[second, word])
                if old if kind == AND else new:
                    return row
    return -1


class ReversibleBuilder:
    """Collects gates, and hands out wires that hold 0. A control `~wire` is the wire negated."""

    def __init__(self, qubits: int) -> None:
        self.qubits = qubits
        self._free: list[int] = []
        self._rows = array("i")

    def fresh(self) -> int:
        """Return a wire that holds 0."""
        if self._free:
            return self._free.pop()
        self.qubits += 1
        return self.qubits - 1

    def release(self, wire: int) -> None:
        """Take back a wire that holds 0 again."""
        self._free.append(wire)

    def add(self, kind: int, target: int, *controls: int) -> None:
        """Append one gate."""
        flips = [part for wire in controls if wire < 0 for part in (X, ~wire, -1, -1)]
        row = (kind, target, *(max(wire, ~wire) for wire in controls), -1, -1)
        self._rows.extend((*flips, *row[:4], *flips))

    def both(self, first: int, second: int) -> int:
        """Return a new wire that holds the AND of two."""
        self.add(AND, target := self.fresh(), first, second)
        return target

    def copy(self, wire: int) -> int:
        """Return a new wire that holds what this one does."""
        self.add(CNOT, target := self.fresh(), wire)
        return target

    def fan_out(self, control: int | None, targets: np.ndarray) -> None:
        """Flip the targets where a wire holds 1, or with no wire, always."""
        rows = np.empty((len(targets), 4), dtype=np.intc)
        rows[:] = (X, 0, -1, -1) if control is None else (CNOT, 0, control, -1)
        rows[:, 1] = targets
        self._rows.frombytes(rows.tobytes())

    def take(self) -> Reversible:
        """Return the gates since the last time. The wires stay as they are."""
        rows, self._rows = self._rows, array("i")
        return Reversible(self.qubits, np.array(rows, dtype=np.intc).reshape(-1, 4))
