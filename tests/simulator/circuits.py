"""Circuits for the simulator's tests, and PennyLane's answers for them."""

import numpy as np
import pennylane as qml
import torch

from qpm.encoders import Gate, GateBuilder
from qpm.encoders.gates import ROTATIONS, TWO_QUBIT

TRAINED = (Gate.RY, Gate.RY, Gate.CZ)
REAL = (Gate.RY, Gate.CZ, Gate.CNOT, Gate.H, Gate.X)
PHASES = (Gate.RZ, Gate.RZ, Gate.CNOT, Gate.CNOT, Gate.H)
ANY = tuple(Gate)


def random_circuit(qubits, size, kinds, seed, *, phase=0.0):
    """Every wire turns first, so that no gate meets only zeros."""
    rng, builder = np.random.default_rng(seed), GateBuilder(qubits)
    for wire in rng.permutation(qubits):
        builder.add(Gate.RY, wire, angle=rng.uniform(1, 2))
    for kind in rng.choice(kinds, size):
        wires = rng.permutation(qubits)
        if kind not in TWO_QUBIT:
            builder.add(kind, wires[0], angle=rng.uniform(-9, 9) if kind in ROTATIONS else 0.0)
        elif qubits > 1:
            builder.add(kind, wires[0], wires[1])
    builder.phase = phase
    return builder.build()


def indexed_circuit(index, data, size, seed, *, uniform=True, kinds=(Gate.RY,)):
    rng, builder = np.random.default_rng(seed), GateBuilder(index + data)
    for wire in range(index if uniform else 0):
        builder.add(Gate.H, wire)
    for _ in range(size):
        target = index + rng.integers(data)
        builder.add(Gate.CZ, target, rng.choice(np.delete(np.arange(index + data), target)))
        for kind in kinds:
            builder.add(kind, target, angle=rng.normal())
    return builder.build()


def random_vector(qubits, seed, *, is_complex=False):
    real, imaginary = np.random.default_rng(seed).normal(size=(2, 2**qubits))
    vector = real + 1j * imaginary if is_complex else real
    return vector / np.linalg.norm(vector)


def pennylane_state(circuit, angles=None, start=None):
    """The state from `default.qubit`, as a tensor that torch can differentiate by `angles`."""
    angles = torch.tensor(circuit.angles) if angles is None else angles
    names = (qml.RY, qml.RZ, qml.CZ, qml.CNOT, qml.Hadamard, qml.X)

    @qml.qnode(qml.device("default.qubit", wires=circuit.qubits), diff_method="backprop")
    def state(angles):
        if start is not None:
            qml.StatePrep(start, range(circuit.qubits))
        for index, (kind, target, control, _) in enumerate(circuit.rows()):
            parameters = [angles[index]] if kind in ROTATIONS else []
            names[kind](*parameters, wires=[control, target] if kind in TWO_QUBIT else [target])
        return qml.state()

    return torch.as_tensor(state(angles)) * complex(np.exp(1j * circuit.phase))
