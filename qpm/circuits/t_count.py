"""The T gates that a circuit would take on a fault-tolerant machine."""

from math import log2, pi

import numpy as np
from pennylane.operation import Operator

from qpm.circuits.circuit import Circuit
from qpm.circuits.lowering import Piece, Placed, outline
from qpm.circuits.operations import Block
from qpm.encoders import GateList

# The repeat-until-success synthesis of Bocharov, Roetteler and Svore, as `pennylane.estimator`
# prices it.
ROTATION_PRECISION = 1e-9
T_PER_ROTATION = round(1.149 * log2(1 / ROTATION_PRECISION) + 9.2)


def t_gates(gates: GateList) -> int:
    """Count 0 for a rotation by quarter turns, 1 by odd eighths, and else `T_PER_ROTATION`.

    >>> t_gates(GateList(1, [[0, 0, -1]] * 3, [pi / 2, -pi / 4, 0.3]))
    45
    """
    exact = gates.angles / (pi / 4)
    eighths = np.rint(exact)
    others = np.abs(exact - eighths) > ROTATION_PRECISION
    return int(np.where(others, T_PER_ROTATION, eighths % 2).sum())


class TCounter:
    """Counts the T gates of lowered circuits, and works on each part that they share once."""

    def __init__(self) -> None:
        # Holding a part keeps its id from being reused.
        self._known: dict[tuple[int, ...], tuple[object, int]] = {}

    def __call__(self, circuit: Circuit, work_wires: int = 1) -> int:
        return sum(self._operation(part, circuit.qubits, work_wires) for part in circuit.operations)

    def _operation(self, operation: Operator, qubits: int, work_wires: int) -> int:
        if (key := (id(operation), qubits, work_wires)) not in self._known:
            if isinstance(operation, Block):
                parts = (self._operation(each, qubits, work_wires) for each in operation.operations)
                count = operation.times * sum(parts)
            else:
                count = self._piece(
                    outline(Circuit(qubits, (operation,)), work_wires=work_wires)[0]
                )
            self._known[key] = operation, count
        return self._known[key][1]

    def _piece(self, piece: Piece) -> int:
        part = piece.gates if isinstance(piece, Placed) else piece
        if (key := (id(part),)) not in self._known:
            if isinstance(part, GateList):
                self._known[key] = part, t_gates(part)
            else:
                self._known[key] = part, part.times * sum(map(self._piece, part.pieces))
        return self._known[key][1]
