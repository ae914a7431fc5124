"""Local simulators that give exact probabilities, from which qpm draws its own shots."""

from collections.abc import Hashable, Sequence
from itertools import product
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
import pennylane as qml
from pennylane.operation import Operator

from qpm.circuits.circuit import Circuit
from qpm.circuits.lowering import lower
from qpm.circuits.operations import BitPhase, Block
from qpm.devices.backend import Backend, Seed, check_shots, normalised
from qpm.devices.source import Source, check_room, machine_memory
from qpm.encoders import GateList
from qpm.encoders.operation import GateListOperation

# How many copies of its state each holds at its peak.
STATE_COPIES = {
    "qpm.qubit": 3,
    "lightning.qubit": 3,
    "lightning.kokkos": 3,
    "default.qubit": 6,
    "default.mixed": 6,
}
# From this many wires, drawing each shot's errors can be quicker than a density matrix.
_WIDE = 9


class SimulatorBackend(Backend):
    """Runs each circuit once. Further shots of the same `Circuit` come from that distribution."""

    analytic = False

    def __init__(self, source: Source, seed: Seed, noise: float) -> None:
        super().__init__(seed)
        self.name = source.name
        self.noise = self.error_rate = noise
        self.calibrated = noise > 0
        self._source = source
        self._mixed = noise > 0 or source.kind == "default.mixed"
        # Plain gates then go to the kernels, without PennyLane's work for each of thousands.
        self._on_kernels = source.kind == "qpm.qubit" and source.ready is None
        self._distributions: WeakKeyDictionary[Circuit, np.ndarray] = WeakKeyDictionary()

    def require(self, qubits: int) -> None:
        check_room(self._source, qubits, self._memory(qubits))

    def work_wires(self, qubits: int) -> int:
        if qubits == self._source.capacity:
            return 0
        # Only noise makes the work wire real; otherwise it is just counted.
        return int(not self.noise or self._memory(qubits + 1) <= machine_memory())

    def probabilities(self, circuit: Circuit) -> np.ndarray:
        if circuit not in self._distributions:
            self.require(circuit.qubits)
            self._distributions[circuit] = normalised(self._measure(circuit))
        return self._distributions[circuit].copy()

    def state(self, circuit: Circuit) -> np.ndarray:
        if self._mixed:
            return super().state(circuit)
        self.require(circuit.qubits)
        # Naming every wire keeps a device without fixed wires from dropping or reordering any.
        wires = self._source.labels(circuit.qubits)
        with qml.QueuingManager.stop_recording():
            operations = [qml.Identity(wire) for wire in wires] + self._operations(circuit)
            state = self._execute(circuit.qubits, operations, qml.state())
        return state.reshape(2**circuit.qubits, -1)[:, 0]

    def sample_many(self, circuits: Sequence[Circuit], shots: int) -> list[np.ndarray]:
        check_shots(shots)
        return [self._sample(circuit, shots) for circuit in circuits]

    def sample_angles(self, layout: GateList, angles: np.ndarray, shots: int) -> np.ndarray:
        if not self._on_kernels or self.raw:
            return super().sample_angles(layout, angles, shots)
        from qpm.simulator import Program, noisy_probabilities

        self.require(layout.qubits)
        if self.noise:
            circuits = (GateList(layout.qubits, layout.gates, row) for row in angles)
            rows = [noisy_probabilities(each, self.noise, range(each.qubits)) for each in circuits]
            return self.draw(np.array(rows), shots)
        program = Program(layout)
        return self.draw(np.abs([program.state(row) for row in angles]) ** 2, shots)

    def _sample(self, circuit: Circuit, shots: int) -> np.ndarray:
        if self.noise and self._source.kind == "qpm.qubit" and circuit.qubits >= _WIDE:
            from qpm.simulator import MOST_NOISY_QUBITS, noisy_counts

            self.require(circuit.qubits)
            gates = lower(circuit, work_wires=self.work_wires(circuit.qubits))
            # A density matrix costs about as much as two runs for each amplitude.
            if gates.qubits > MOST_NOISY_QUBITS or shots < 2 * 2**gates.qubits:
                return noisy_counts(gates, self.noise, circuit.measured, shots, seed=self._rng)
        return self.draw(self.probabilities(circuit), shots)

    def _memory(self, qubits: int) -> float:
        bits = self._source.width(qubits) * (2 if self._source.kind == "default.mixed" else 1)
        return 16 * STATE_COPIES[self._source.kind] * 2.0 ** min(bits, 200)

    def _measure(self, circuit: Circuit) -> np.ndarray:
        if not circuit.measured:
            return np.ones(1)
        if self._on_kernels and not self.noise and (gates := circuit.plain) is not None:
            from qpm.simulator.program import marginal, run

            return marginal(run(gates), circuit.measured)
        with qml.QueuingManager.stop_recording():
            if self.noise:
                return self._measure_noisy(circuit)
            labels = self._source.labels(circuit.qubits)
            reading = qml.probs(wires=[labels[wire] for wire in circuit.measured])
            return self._execute(circuit.qubits, self._operations(circuit), reading)

    def _measure_noisy(self, circuit: Circuit) -> np.ndarray:
        gates = lower(circuit, work_wires=self.work_wires(circuit.qubits))
        if self._source.kind == "qpm.qubit":
            from qpm.simulator import noisy_probabilities

            return noisy_probabilities(gates, self.noise, circuit.measured)
        labels = self._source.labels(gates.qubits)
        kraus = _depolarising(self.noise)
        operations = []
        for gate in gates(labels).decomposition():
            operations.append(gate)
            if len(gate.wires) == 2:
                operations.append(qml.QubitChannel(kraus, wires=gate.wires))
        reading = qml.probs(wires=[labels[wire] for wire in circuit.measured])
        return self._execute(gates.qubits, operations, reading)

    def _operations(self, circuit: Circuit) -> list[Operator]:
        operations = _relabelled(circuit.operations, self._source.labels(circuit.qubits))
        if self._source.kind == "qpm.qubit":
            return operations
        return _unrolled(operations, self._source.kind.startswith("lightning."), {})

    def _execute(self, qubits: int, operations: list[Operator], reading: Any) -> np.ndarray:
        device = self._source.device(qubits)
        tape = qml.tape.QuantumScript(operations, [reading], trainable_params=[])
        return np.asarray(self._source.guard(lambda: execute([tape], device))[0])

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_distributions": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _distributions=WeakKeyDictionary())


def execute(tapes: Sequence[qml.tape.QuantumScript], device: Any) -> Any:
    """Run tapes as one batch, after the device has decomposed what it cannot take."""
    return qml.execute(tapes, device, diff_method=None, interface=None, cache=False)


def _relabelled(operations: Sequence[Operator], labels: tuple[Hashable, ...]) -> list[Operator]:
    if labels == tuple(range(len(labels))):
        return list(operations)
    return list(Block(operations).map_wires(dict(enumerate(labels))).operations)


def _unrolled(
    operations: Sequence[Operator], native_phases: bool, done: dict[int, list[Operator]]
) -> list[Operator]:
    """Write out blocks, making each distinct gate once, where PennyLane would for each repeat."""
    gates: list[Operator] = []
    for part in operations:
        if id(part) not in done:
            if isinstance(part, Block):
                done[id(part)] = _unrolled(part.operations, native_phases, done) * part.times
            elif isinstance(part, BitPhase) and native_phases and len(part.wires) > 1:
                done[id(part)] = _controlled_phase(part)
            elif isinstance(part, BitPhase | GateListOperation):
                done[id(part)] = part.decomposition()
            else:
                done[id(part)] = [part]
        gates += done[id(part)]
    return gates


def _controlled_phase(phase: BitPhase) -> list[Operator]:
    """One gate, for the Lightning devices, which apply any controlled phase in place."""
    *controls, target = phase.wires
    gate = qml.ctrl(qml.PhaseShift(phase.data[0], [target]), controls, phase.bits[:-1])
    return [gate] if phase.bits[-1] else [qml.X([target]), gate, qml.X([target])]


def _depolarising(strength: float) -> list[np.ndarray]:
    """Kraus operators of rho -> (1 - P) rho + P I/4 on two wires."""
    paulis = [np.eye(2), qml.X.compute_matrix(), qml.Y.compute_matrix(), qml.Z.compute_matrix()]
    weights = np.full(16, strength / 16)
    weights[0] += 1 - strength
    pairs = product(paulis, repeat=2)
    return [np.sqrt(weight) * np.kron(*pair) for weight, pair in zip(weights, pairs, strict=True)]
