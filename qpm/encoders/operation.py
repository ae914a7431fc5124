"""A gate list as one PennyLane operation."""

from typing import Any

import pennylane as qml

from qpm.common.errors import InputError

_OPERATIONS = (qml.RY, qml.RZ, qml.CZ, qml.CNOT, qml.Hadamard, qml.PauliX)


class GateListOperation(qml.operation.Operation):
    """Applies `circuit` with its wire i on `wires[i]`. Other devices decompose it to gates."""

    num_params = 0
    grad_method = None

    def __init__(self, circuit: Any, wires: Any) -> None:
        wires = qml.wires.Wires(wires)
        if len(wires) != circuit.qubits:
            raise InputError(f"wires: expected {circuit.qubits} wires, got {len(wires)}")
        self._hyperparameters = {"circuit": circuit}
        super().__init__(wires=wires)

    @property
    def circuit(self) -> Any:
        """The `GateList`. That class makes this one, so it is not imported here."""
        return self.hyperparameters["circuit"]

    @property
    def hash(self) -> int:
        # PennyLane's own hash reads the circuit's repr, which two circuits can share.
        return hash((self.name, tuple(self.wires), self.circuit.digest))

    @staticmethod
    def compute_decomposition(wires: Any, circuit: Any) -> list[Any]:
        labels = list(wires)
        operations = []
        for kind, target, control, angle in circuit.rows():
            gate = _OPERATIONS[kind]
            on = [labels[target]] if control < 0 else [labels[control], labels[target]]
            operations.append(gate(angle, wires=on) if gate.num_params else gate(wires=on))
        if circuit.phase:
            operations.append(qml.GlobalPhase(-circuit.phase))
        return operations

    def adjoint(self) -> "GateListOperation":
        return GateListOperation(self.circuit.inverse, wires=self.wires)

    def label(self, decimals: Any = None, base_label: Any = None, cache: Any = None) -> str:
        return base_label or "Encoder"
