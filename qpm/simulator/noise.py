"""Circuits under two-qubit depolarising noise."""

import numpy as np

from qpm.encoders import Gate, GateList
from qpm.simulator.program import _forward


def noisy_probabilities(circuit: GateList, noise: float, wires) -> np.ndarray:
    """Return the outcome probabilities of `wires` under noise."""
    n = circuit.qubits
    rho = np.zeros((1 if circuit.is_real else 2, 4**n))
    rho[0, 0] = 1
    for kind, target, control, angle in circuit.rows():
        gates = [[kind, target, control], [kind, target + n, control + n if control >= 0 else -1]]
        angles = [angle, -angle if kind == Gate.RZ else angle]
        _forward(rho, 2 * n, np.array(gates, dtype=np.int32), np.array(angles))
        if control >= 0:
            axes = [1 + target, 1 + control, 1 + n + target, 1 + n + control]
            view = np.moveaxis(rho.reshape((-1,) + (2,) * 2 * n), axes, range(4))
            trace = sum(view[a, b, a, b] for a in (0, 1) for b in (0, 1))
            rho *= 1 - noise
            for a, b in np.ndindex(2, 2):
                view[a, b, a, b] += noise / 4 * trace
    diagonal = rho[0, :: 2**n + 1].reshape((2,) * n)
    wires = list(wires)
    moved = np.moveaxis(diagonal, wires, range(len(wires)))
    return moved.reshape(2 ** len(wires), -1).sum(axis=1).clip(0)
