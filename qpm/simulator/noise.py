"""Circuits with two-qubit depolarising noise after each two-qubit gate.

Noise of strength P is `rho -> (1 - P) rho + P (I/4 x tr_pair rho)`, which is Qiskit's
`depolarizing_error(P, 2)`: with probability P, one of the sixteen Pauli pairs, II among them.
"""

from collections import Counter
from collections.abc import Iterable

import numpy as np

from qpm.common.errors import InputError
from qpm.common.validation import fraction, whole
from qpm.encoders import Gate, GateList
from qpm.simulator.density import evolve
from qpm.simulator.memory import allocate
from qpm.simulator.program import marginal, run

MOST_NOISY_QUBITS = 12
_LEAST_AXES = 3  # a gate's two, and one for the lanes


def noisy_probabilities(circuit: GateList, noise: float, wires: Iterable[int]) -> np.ndarray:
    """Return the exact outcome probabilities of `wires`, the first being the most significant.

    It holds 4^n doubles, so it takes at most `MOST_NOISY_QUBITS` wires.

    >>> from qpm.encoders import exact_encoder
    >>> noisy_probabilities(exact_encoder([1, 0, 0, 1]), 0.2, [0, 1]).round(3).tolist()
    [0.45, 0.05, 0.05, 0.45]
    """
    wires = _checked(circuit, noise, wires)
    if not noise or not circuit.cnots:
        return marginal(run(circuit), wires)
    if circuit.qubits > MOST_NOISY_QUBITS:
        raise InputError(
            f"exact noise is simulated on at most {MOST_NOISY_QUBITS} wires, and this circuit has "
            f"{circuit.qubits}; use fewer or smaller items, or no noise"
        )
    count = max(circuit.qubits, _LEAST_AXES)
    tensor, address = _ground_state(count)
    axes, pending = np.arange(count), np.tile(np.eye(3), (count, 1, 1))
    strides = np.array(tensor.strides)
    evolve(address, strides, circuit.gates, circuit.angles, 1.0 - noise, axes, pending)

    others = [wire for wire in range(count) if wire not in wires]
    values = tensor.transpose(axes[others + wires])[(0,) * len(others)]
    for wire in wires:
        z = pending[wire, 2]
        values = np.tensordot(values, np.array([[1, *z], [1, *-z]]) / 2, axes=(0, 1))
    return np.reshape(values, -1).clip(0)


def noisy_counts(
    circuit: GateList,
    noise: float,
    wires: Iterable[int],
    shots: int,
    *,
    seed: int | np.random.Generator | None = 0,
) -> np.ndarray:
    """Return how often each outcome of `wires` came up, with errors drawn anew for each shot.

    It holds one state vector, so it suits wide circuits, and costs one run for each shot that has
    an error.

    >>> from qpm.encoders import exact_encoder
    >>> int(noisy_counts(exact_encoder([1, 0, 0, 1]), 0.2, [0, 1], 100).sum())
    100
    """
    wires = _checked(circuit, noise, wires)
    whole("shots", shots)
    rng = np.random.default_rng(seed)
    paired = np.flatnonzero(circuit.gates[:, 2] >= 0)
    sizes = rng.binomial(len(paired), noise * 15 / 16, size=shots)
    histories: Counter[tuple] = Counter({(): int(np.count_nonzero(sizes == 0))})
    for size in sizes[sizes > 0]:
        places = np.sort(rng.choice(paired, size, replace=False)).tolist()
        histories[tuple(zip(places, rng.integers(1, 16, size).tolist(), strict=True))] += 1
    counts = np.zeros(2 ** len(wires), dtype=np.int64)
    for errors, repeats in (+histories).items():
        probabilities = marginal(run(_with_errors(circuit, errors)), wires)
        counts += rng.multinomial(repeats, probabilities / probabilities.sum())
    return counts


def _with_errors(circuit: GateList, errors: Iterable[tuple[int, int]]) -> GateList:
    """Insert Pauli pairs after gates. Up to phases, X and RY(pi) make all four and stay real."""
    added = [
        (place + 1, kind, circuit.gates[place, 1 + bit // 2], -1)
        for place, pair in errors
        for bit, kind in enumerate((Gate.X, Gate.RY) * 2)
        if pair >> bit & 1
    ]
    rows = np.array(added, dtype=np.int64).reshape(-1, 4)
    gates = np.insert(circuit.gates, rows[:, 0], rows[:, 1:], axis=0)
    angles = np.insert(circuit.angles, rows[:, 0], np.pi * (rows[:, 1] == Gate.RY))
    return GateList(circuit.qubits, gates, angles)


def _ground_state(count: int) -> tuple[np.ndarray, int]:
    """Return |0...0> as a Pauli tensor, and its address."""
    strides = [8]
    for axis in range(1, count + 1):
        # A spare cache line keeps a gate's sixteen vectors out of one cache set.
        strides.append(4 * strides[-1] + (64 if axis >= 3 else 0))
    ((memory, address),) = allocate(strides.pop() // 8)
    memory.fill(0)
    tensor = np.lib.stride_tricks.as_strided(memory, (4,) * count, strides)
    tensor[(slice(0, 4, 3),) * count] = 1
    return tensor, address


def _checked(circuit: GateList, noise: float, wires: Iterable[int]) -> list[int]:
    fraction("noise", noise, zero=True)
    wires = list(wires)
    if len(set(wires)) < len(wires) or not set(wires) <= set(range(circuit.qubits)):
        raise InputError(f"wires: expected distinct wires below {circuit.qubits}, got {wires}")
    return [int(wire) for wire in wires]
