"""A gate list as one PennyLane operation."""

from typing import Any

import numpy as np
import pennylane as qml
from pennylane.resource import Resources, ResourcesOperation

from qpm.common.errors import InputError
from qpm.encoders.composite import opened_by_noise

_OPERATIONS = (qml.RY, qml.RZ, qml.CZ, qml.CNOT, qml.Hadamard, qml.PauliX)


@opened_by_noise
class GateListOperation(ResourcesOperation):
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

    def resources(self) -> Resources:
        circuit = self.circuit
        counts = np.bincount(circuit.gates[:, 0], minlength=len(_OPERATIONS)).tolist()
        kinds = {gate.__name__: count for gate, count in zip(_OPERATIONS, counts, strict=True)}
        sizes = {1: len(circuit.gates) - circuit.cnots, 2: circuit.cnots}
        if circuit.phase:
            kinds["GlobalPhase"] = sizes[0] = 1
        return Resources(
            circuit.qubits,
            sum(kinds.values()),
            {name: count for name, count in kinds.items() if count},
            {size: count for size, count in sizes.items() if count},
            circuit.depth,
        )

    def adjoint(self) -> "GateListOperation":
        return GateListOperation(self.circuit.inverse, wires=self.wires)

    def label(self, decimals: Any = None, base_label: Any = None, cache: Any = None) -> str:
        return base_label or "Encoder"
