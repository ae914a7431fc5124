"""Graphs of coupled wires, and exact circuits rewritten to keep to them."""

from collections.abc import Collection, Iterable
from itertools import pairwise

import numpy as np

from qpm.encoders import Gate, GateList
from qpm.trainer.options import Pairs


def neighbours(pairs: Pairs, wire: int, among: Collection[int]) -> list[int]:
    """Return the wires of `among` that are coupled to `wire`, lowest first."""
    return sorted({sum(pair) - wire for pair in pairs if wire in pair}.intersection(among))


def parents(pairs: Pairs, roots: Iterable[int], among: Collection[int]) -> dict[int, int]:
    """Map each wire of `among` that the roots reach, nearest first, to its next step to them."""
    queue, found = list(roots), {}
    for wire in queue:
        for other in neighbours(pairs, wire, among):
            if other not in queue:
                found[other] = wire
                queue.append(other)
    return found


def snake(pairs: Pairs, start: int, among: Collection[int]) -> list[tuple[int, int]]:
    """Return the edges of a tree over `among`, from `start`, with few branches."""
    left, trail, edges = set(among) - {start}, [start], []
    while trail:
        if onward := neighbours(pairs, trail[-1], left):
            # Taking the wire with the fewest ways on leaves the fewest dead ends (Warnsdorff).
            wire = min(onward, key=lambda each: len(neighbours(pairs, each, left)))
            edges.append((trail[-1], wire))
            trail.append(wire)
            left.remove(wire)
        else:
            trail.pop()
    return edges


def route(circuit: GateList, pairs: Pairs | None) -> GateList:
    """Return the same unitary on coupled pairs. A gate over d > 1 links costs 4 (d - 1) CNOTs."""
    if pairs is None or not circuit.cnots:
        return circuit
    kinds, uses = np.unique(circuit.gates, axis=0, return_inverse=True)
    bridges = [_bridge(gate, pairs, circuit.qubits) for gate in kinds.tolist()]
    sizes = np.array([len(bridge) for bridge in bridges])
    uses = uses.ravel()
    lengths = sizes[uses]
    steps = np.arange(lengths.sum()) - (lengths.cumsum() - lengths).repeat(lengths)
    gates = np.concatenate(bridges)[(sizes.cumsum() - sizes)[uses].repeat(lengths) + steps]
    return GateList(circuit.qubits, gates, circuit.angles.repeat(lengths), circuit.phase)


def _bridge(gate: list[int], pairs: Pairs, qubits: int) -> np.ndarray:
    kind, target, control = gate
    if control < 0:
        return np.array([(kind, target, control)])
    towards, path = parents(pairs, [target], range(qubits)), [control]
    while path[-1] != target:
        path.append(towards[path[-1]])
    last = [(kind, target, path[-2])]
    if len(path) == 2:
        return np.array(last)
    # The gate is controlled by the parity of the whole path, then by that of all but the control.
    chain = [(Gate.CNOT.value, to, source) for source, to in pairwise(path[:-1])]
    return np.array(chain + last + chain[::-1] + chain[1:] + last + chain[:0:-1])
