"""Dense references that share no code with the lowering."""

import numpy as np
from qiskit import qasm2
from qiskit.quantum_info import Operator


def phase_matrix(angle, wires, bits, qubits):
    """The matrix that `BitPhase` stands for."""
    states = np.arange(2**qubits)
    held = [
        (states >> (qubits - 1 - wire)) & 1 == bit for wire, bit in zip(wires, bits, strict=True)
    ]
    return np.diag(np.where(np.all(held, axis=0), np.exp(1j * angle), 1))


def gate_matrix(gates, qubits):
    """The lowered gates on `qubits` wires, by Qiskit, with any work wire going from 0 to 0."""
    matrix = Operator(qasm2.loads(gates.to_qasm()).reverse_bits()).data * np.exp(1j * gates.phase)
    step = 2 ** (gates.qubits - qubits)
    return matrix[::step, ::step]
