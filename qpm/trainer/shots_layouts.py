"""The circuits that training from shots starts with."""

from dataclasses import dataclass
from itertools import cycle, islice
from math import pi

import numpy as np

from qpm.common.aliases import Pairs
from qpm.common.graphs import line, parents
from qpm.encoders import Encoder, Gate, GateBuilder, exact_loader, qubits_for
from qpm.encoders.gates import ROTATIONS

# A tree's rotations on one wire add up, so their rate falls as the root of their number.
_TREE_RATE = 0.2
_LAYERED_RATE = 0.1
_TUNING_RATE = 0.01
# The Hadamard basis pulls hardest at first, towards signs that it picks at random and that a tree
# cannot shed. The layered ansatz can, and does better without this.
_TREE_WARM_UP = 0.35


@dataclass(frozen=True, eq=False)
class Start:
    """A circuit, with Adam's first rate for each gate: 0 where the angle stays as it is.

    Attributes:
        steps: How many steps to take, unless the user chose.
        warm_up: The share of the steps that train only the sizes of the amplitudes.
        fresh: Whether it is untrained. It then makes the even superposition.
    """

    encoder: Encoder
    rates: np.ndarray
    steps: int = 300
    warm_up: float = 0.0
    fresh: bool = True


def tree_start(target: np.ndarray, items: int, *, indexed: bool) -> Start:
    """Return the exact loader's gates without its angles. Only wires that matter are controls."""
    exact = exact_loader(target.reshape(1, -1) if not indexed else _rows(target, items)).encoder
    trained = _trained_gates(exact)
    angles, rates = np.where(trained, 0.0, exact.angles), np.zeros(len(trained))
    for wire in range(exact.qubits):
        if (own := np.flatnonzero(trained & (exact.gates[:, 1] == wire))).size:
            angles[own[-1]] = pi / 2
            rates[own] = min(_LAYERED_RATE, _TREE_RATE / np.sqrt(own.size))
    ansatz, prefix = ("indexed", exact.prefix) if indexed else ("free", None)
    encoder = Encoder(exact.qubits, exact.gates, angles, ansatz=ansatz, prefix=prefix)
    return Start(encoder, rates, warm_up=_TREE_WARM_UP)


def layered_start(qubits: int, cnots: int, pairs: Pairs | None) -> Start:
    """Return the paper's ansatz: RY on every wire, between CNOT ladders, with `cnots` in all."""
    tree = parents(line(qubits) if pairs is None else pairs, [0], range(qubits))
    ladder = [(parent, wire) for wire, parent in tree.items()]
    gates = list(islice(cycle(ladder), cnots))
    builder = GateBuilder(qubits)
    for wire in range(qubits):
        builder.add(Gate.RY, wire, angle=pi / 2)
    for first in range(0, len(gates), len(ladder) or 1):
        layer = gates[first : first + len(ladder)]
        for control, target in layer:
            builder.add(Gate.CNOT, target, control)
        for wire in sorted({wire for pair in layer for wire in pair}):
            builder.add(Gate.RY, wire)
    encoder = Encoder.of(builder.build(), ansatz="layered")
    return Start(encoder, _LAYERED_RATE * _trained_gates(encoder))


def tuning_start(encoder: Encoder) -> Start:
    """Return a trained encoder, to be moved only a little."""
    return Start(encoder, _TUNING_RATE * _trained_gates(encoder), steps=100, fresh=False)


def fits(encoder: Encoder, pairs: Pairs | None, max_cnots: int | None) -> bool:
    """Whether the encoder keeps to a coupling and a budget."""
    used = {frozenset(pair) for pair in encoder.gates[encoder.gates[:, 2] >= 0, 1:].tolist()}
    coupled = pairs is None or used <= set(map(frozenset, pairs))
    return coupled and (max_cnots is None or encoder.cnots <= max_cnots)


def _rows(target: np.ndarray, items: int) -> np.ndarray:
    return target.reshape(2 ** qubits_for(items), -1)[:items] * np.sqrt(items)


def _trained_gates(encoder: Encoder) -> np.ndarray:
    """The rotations that may change. In an indexed circuit none on the index register may."""
    trained = np.isin(encoder.gates[:, 0], ROTATIONS)
    if encoder.prefix is not None:
        index_wires = encoder.gates[: encoder.prefix, 1:]
        trained &= encoder.gates[:, 1] > index_wires.max(initial=-1)
    return trained
