"""A whole job: operations from |0...0>, then a measurement."""

from dataclasses import dataclass

from pennylane.operation import Operator

from qpm.common.errors import InputError
from qpm.encoders import GateList
from qpm.encoders.operation import GateListOperation


@dataclass(frozen=True, eq=False)
class Circuit:
    """Operations on the wires 0 to `qubits - 1`. Only lowering adds a work wire, after those.

    Attributes:
        qubits: The number of wires.
        operations: PennyLane operations, in time order.
        measured: The wires that are read. The first is an outcome's most significant bit.
    """

    qubits: int
    operations: tuple[Operator, ...]
    measured: tuple[int, ...] = ()

    def __post_init__(self) -> None:
        object.__setattr__(self, "operations", tuple(self.operations))
        object.__setattr__(self, "measured", tuple(self.measured))
        used = set(self.measured).union(*(part.wires.labels for part in self.operations))
        if stray := used.difference(range(self.qubits)):
            raise InputError(
                f"wires: expected numbers from 0 to {self.qubits - 1}, got {sorted(stray, key=str)}"
            )
        if len(set(self.measured)) < len(self.measured):
            raise InputError(f"measured: expected each wire once, got {self.measured}")

    @property
    def plain(self) -> GateList | None:
        """Its gates, if it is one list of plain gates on all its wires in order."""
        only = self.operations[0] if len(self.operations) == 1 else None
        fits = isinstance(only, GateListOperation) and only.wires.labels == (*range(self.qubits),)
        return only.circuit if only is not None and fits else None
