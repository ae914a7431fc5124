"""Exact circuits, rewritten to keep to coupled wires."""

from itertools import pairwise

import numpy as np

from qpm.common.aliases import Pairs
from qpm.common.graphs import parents
from qpm.encoders import Gate, GateList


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
