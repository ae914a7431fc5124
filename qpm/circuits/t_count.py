"""The T gates that a circuit would take on a fault-tolerant machine."""

from dataclasses import dataclass
from math import log2, pi

import numpy as np
from pennylane.operation import Operator

from qpm.circuits.circuit import Circuit
from qpm.circuits.lowering import Piece, Placed, outline
from qpm.circuits.operations import Block
from qpm.encoders import GateList

# How far, in norm, a whole circuit may be from the one asked for. Its rotations share this evenly.
ERROR_BUDGET = 0.01
_EXACT_ANGLE = 1e-9


@dataclass(frozen=True)
class TCount:
    """A circuit's own T gates, and the rotations that must be built from more of them."""

    exact: int = 0
    rotations: int = 0

    @classmethod
    def of(cls, gates: GateList) -> "TCount":
        """Count nothing for a rotation by quarter turns, and one T gate for one by odd eighths."""
        turns = gates.angles / (pi / 4)
        eighths = np.rint(turns)
        others = np.abs(turns - eighths) > _EXACT_ANGLE
        return cls(int((eighths[~others] % 2).sum()), int(others.sum()))

    @property
    def total(self) -> int:
        """The T gates, if this is a whole circuit.

        A rotation takes the repeat-until-success synthesis of Bocharov, Roetteler and Svore, as
        `pennylane.estimator` prices it.

        >>> TCount(exact=1, rotations=10).total
        211
        """
        precision = ERROR_BUDGET / max(1, self.rotations)
        return self.exact + self.rotations * round(1.149 * log2(1 / precision) + 9.2)

    def __add__(self, other: "TCount") -> "TCount":
        return TCount(self.exact + other.exact, self.rotations + other.rotations)

    def __rmul__(self, times: int) -> "TCount":
        return TCount(times * self.exact, times * self.rotations)


def t_gates(gates: GateList) -> int:
    """Return the T gates of a whole circuit."""
    return TCount.of(gates).total


class TCounter:
    """Counts the T gates of lowered circuits, and works on each part that they share once."""

    def __init__(self) -> None:
        # Holding a part keeps its id from being reused.
        self._known: dict[tuple[int, ...], tuple[object, TCount]] = {}

    def __call__(self, circuit: Circuit, work_wires: int = 1) -> int:
        return self.count(circuit, work_wires).total

    def count(self, circuit: Circuit, work_wires: int = 1) -> TCount:
        """Return the count of a circuit that may be a part of a larger one."""
        parts = (self._operation(part, circuit.qubits, work_wires) for part in circuit.operations)
        return sum(parts, TCount())

    def _operation(self, operation: Operator, qubits: int, work_wires: int) -> TCount:
        if (key := (id(operation), qubits, work_wires)) not in self._known:
            if isinstance(operation, Block):
                parts = (self._operation(each, qubits, work_wires) for each in operation.operations)
                count = operation.times * sum(parts, TCount())
            else:
                count = self._piece(
                    outline(Circuit(qubits, (operation,)), work_wires=work_wires)[0]
                )
            self._known[key] = operation, count
        return self._known[key][1]

    def _piece(self, piece: Piece) -> TCount:
        part = piece.gates if isinstance(piece, Placed) else piece
        if (key := (id(part),)) not in self._known:
            if isinstance(part, GateList):
                self._known[key] = part, TCount.of(part)
            else:
                self._known[key] = part, part.times * sum(map(self._piece, part.pieces), TCount())
        return self._known[key][1]
