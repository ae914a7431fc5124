"""A simulator of plain gates on any number of wires, for states with few non-zero amplitudes."""

from collections import defaultdict
from math import cos, sin, sqrt

import numpy as np


def sparse_state(gates):
    """Run (name, wires, angle) triples. Bit w of each key is wire w."""
    state = {0: 1.0}
    for name, wires, angle in gates:
        first, last = 1 << wires[0], 1 << wires[-1]
        if name in ("CNOT", "PauliX"):
            on = first * (name == "CNOT")
            state = {key ^ last if key & on == on else key: a for key, a in state.items()}
        elif name == "CZ":
            state = {key: -a if key & first and key & last else a for key, a in state.items()}
        elif name == "RZ":
            phases = np.exp([-0.5j * angle, 0.5j * angle]).tolist()
            state = {key: a * phases[bool(key & last)] for key, a in state.items()}
        else:
            c, s = (cos(angle / 2), sin(angle / 2)) if name == "RY" else (sqrt(0.5),) * 2
            columns = {"RY": ((c, s), (-s, c)), "Hadamard": ((c, s), (s, -c))}[name]
            summed = defaultdict(complex)
            for key, a in state.items():
                zero, one = columns[bool(key & last)]
                summed[key & ~last] += a * zero
                summed[key | last] += a * one
            state = {key: a for key, a in summed.items() if abs(a) > 1e-12}
    return state


def sparse_readings(operations, measured):
    """The bits and the chance of each basis state that PennyLane gates make."""
    gates = ((op.name, op.wires.labels, op.data[0] if op.data else 0) for op in operations)
    state = sparse_state(gate for gate in gates if gate[1])
    chances = np.abs(list(state.values())) ** 2
    bits = [[key >> wire & 1 for wire in measured] for key in state]
    return np.array(bits), chances / chances.sum()


def sparse_probabilities(operations, measured):
    """The chance of each outcome, with the first wire most significant."""
    bits, chances = sparse_readings(operations, measured)
    return np.bincount(bits @ 2 ** np.arange(len(measured))[::-1], chances, 2 ** len(measured))
