"""A small search whose outcome distribution is known in closed form."""

from math import asin, sin

import numpy as np

from qpm.circuits import BitPhase, Block, Circuit, amplify, inverse
from qpm.encoders import exact_encoder


def steered(index_qubits=2, data_qubits=3):
    """Return one step of steered search, and the chance of each index."""
    rng = np.random.default_rng(3)
    qubits = index_qubits + data_qubits
    items = rng.random((2**index_qubits, 2**data_qubits)) ** 6
    items /= np.linalg.norm(items)
    query, data = exact_encoder(items[1]), range(index_qubits, qubits)
    prepare = Block([exact_encoder(items)(), inverse(query(data))])
    search = amplify(prepare, lambda angle: BitPhase(angle, data), 1, wires=range(qubits))
    circuit = Circuit(qubits, (search,), tuple(range(index_qubits)))
    weights = (items @ items[1] / np.linalg.norm(items[1])) ** 2
    kept = sin(3 * asin(weights.sum() ** 0.5)) ** 2
    rest = (items**2).sum(axis=1) - weights
    return circuit, kept * weights / weights.sum() + (1 - kept) * rest / rest.sum()


def within_shot_noise(counts, expected):
    """Whether every count is within five standard deviations of what it should be."""
    shots = counts.sum()
    spread = np.sqrt(shots * expected * (1 - expected))
    return bool(np.all(np.abs(counts - shots * expected) <= 5 * spread + 1))
