"""A gate layout, ready to run at any angles."""

import numba
import numpy as np

from qpm.encoders import GateList


@numba.njit(cache=True, fastmath=True)
def _gate(state, qubits, kind, target, control, angle):
    step = 1 << (qubits - 1 - target)
    mask = 0 if control < 0 else 1 << (qubits - 1 - control)
    cos, sin = np.cos(angle / 2), np.sin(angle / 2)
    a, b, c, d = 0.0, 1.0, 1.0, 0.0
    if kind == 0:
        a, b, c, d = cos, -sin, sin, cos
    elif kind == 2:
        a, b, c, d = 1.0, 0.0, 0.0, -1.0
    elif kind == 4:
        a = b = c = np.sqrt(0.5)
        d = -a
    for base in range(0, state.shape[1], 2 * step):
        for i in range(base, base + step):
            j = i + step
            if kind == 1:
                x, y = state[0, i], state[1, i]
                state[0, i], state[1, i] = cos * x + sin * y, cos * y - sin * x
                x, y = state[0, j], state[1, j]
                state[0, j], state[1, j] = cos * x - sin * y, cos * y + sin * x
            elif i & mask == mask:
                for part in range(len(state)):
                    x, y = state[part, i], state[part, j]
                    state[part, i], state[part, j] = a * x + b * y, c * x + d * y


@numba.njit(cache=True)
def _forward(state, qubits, gates, angles):
    for g in range(len(gates)):
        _gate(state, qubits, gates[g, 0], gates[g, 1], gates[g, 2], angles[g])


@numba.njit(cache=True, fastmath=True)
def _backward(state, other, qubits, gates, angles):
    gradient = np.zeros(len(gates))
    for g in range(len(gates) - 1, -1, -1):
        step = 1 << (qubits - 1 - gates[g, 1])
        total = 0.0
        if gates[g, 0] < 2:
            for base in range(0, state.shape[1], 2 * step):
                for i in range(base, base + step):
                    j = i + step
                    if gates[g, 0] == 0:
                        for p in range(len(state)):
                            total += other[p, j] * state[p, i] - other[p, i] * state[p, j]
                    else:
                        total += other[0, i] * state[1, i] - other[1, i] * state[0, i]
                        total -= other[0, j] * state[1, j] - other[1, j] * state[0, j]
        gradient[g] = total / 2
        _gate(state, qubits, gates[g, 0], gates[g, 1], gates[g, 2], -angles[g])
        _gate(other, qubits, gates[g, 0], gates[g, 1], gates[g, 2], -angles[g])
    return gradient


def _split(state, real):
    return np.array([state.real] if real else [state.real, state.imag], dtype=float)


def _factor(phase):
    factor = np.exp(1j * phase)
    return factor.real if abs(factor.imag) < 1e-15 else factor


def run(circuit: GateList, state=None, angles=None) -> np.ndarray:
    """Return the state after `circuit`."""
    if state is None:
        state = np.eye(1, 2**circuit.qubits)[0]
    real = circuit.is_real and not np.iscomplexobj(state)
    parts = _split(np.ravel(state), real)
    angles = np.array(circuit.angles if angles is None else angles, dtype=float)
    _forward(parts, circuit.qubits, circuit.gates, angles)
    return (parts[0] if real else parts[0] + 1j * parts[1]) * _factor(circuit.phase)


class Program:
    """A gate layout, ready to run at any angles."""

    def __init__(self, circuit: GateList) -> None:
        self.circuit = circuit

    def state(self, angles):
        """Return the state at `angles`."""
        return run(self.circuit, None, angles)

    def backward(self, angles, final_state, cotangent):
        """Return the gradient of `Re <cotangent|state>`."""
        circuit = self.circuit
        undo = np.conj(_factor(circuit.phase))
        state, other = (_split(v * undo, circuit.is_real) for v in (final_state, cotangent))
        return _backward(state, other, circuit.qubits, circuit.gates, np.array(angles, dtype=float))

    def overlap_gradient(self, angles, target):
        """Return `|<target|state>|` and its gradient."""
        state = self.state(angles)
        overlap = np.vdot(target, state)
        turn = overlap / abs(overlap) if overlap else 1.0
        return float(abs(overlap)), self.backward(angles, state, target * turn)
