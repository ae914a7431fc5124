"""What a circuit costs, worked out from its blocks without writing out its gates."""

from dataclasses import dataclass
from weakref import WeakKeyDictionary

import numpy as np

from qpm.circuits.circuit import Circuit
from qpm.circuits.lowering import Piece, Placed, Run, outline
from qpm.encoders import GateList
from qpm.simulator.compiler import compiled

# Tables of chains take the cube of the wires, so a wide circuit is followed gate by gate.
_WIDE = 64


@dataclass(frozen=True)
class Cost:
    """The size of a lowered circuit, before any routing.

    Attributes:
        qubits: Its wires, with the work wire if it uses one.
        cnots: Its two-qubit gates, CZ or CNOT.
        depth: The longest chain of gates that share a wire, without the measurement.
    """

    qubits: int
    cnots: int
    depth: int


def cost(circuit: Circuit, *, work_wires: int = 1) -> Cost:
    """Return the size of `lower(circuit, work_wires=work_wires)`, however often blocks repeat.

    `lower` explains `circuit` and `work_wires`.

    >>> from qpm.circuits import BitPhase, Block
    >>> cost(Circuit(14, (Block([BitPhase(0.3, range(14))], times=10**9),))).cnots
    72000000000
    """
    run, qubits = outline(circuit, work_wires=work_wires, any_angles=True)
    if qubits > _WIDE and run.size < _WIDE * qubits**3:
        chains = _walk(run, np.zeros((qubits, 1)))
    else:
        chains = _chains(run, qubits, {})
    return Cost(qubits, run.cnots, int(chains.max(initial=0)))


def survival(cnots: int, error_rate: float) -> float:
    """Return the chance that none of `cnots` two-qubit gates fails, each at `error_rate`.

    >>> round(survival(100, 0.01), 3)
    0.366
    """
    return float((1.0 - error_rate) ** cnots)


# A table of chains holds at [i, j] the most gates on a path from input j to output i. Tables
# multiply in the (max, +) algebra, so a repeat is a matrix power.
_gate_list_chains: WeakKeyDictionary[GateList, np.ndarray] = WeakKeyDictionary()


def _chains(run: Run, qubits: int, done: dict[Piece, np.ndarray]) -> np.ndarray:
    if run not in done:
        once = _no_gates(qubits)
        for piece in run.pieces:
            if not isinstance(piece, Placed):
                once = _after(_chains(piece, qubits, done), once)
            elif piece.wires:
                wires = list(piece.wires)
                once[wires] = _after(_own_chains(piece.gates), once[wires])
        done[run] = once if run.times == 1 else _power(once, run.times)
    return done[run]


def _walk(run: Run, depths: np.ndarray) -> np.ndarray:
    for piece in run.pieces * run.times:
        if isinstance(piece, Placed):
            _follow(piece.gates.gates, own := depths[list(piece.wires)])
            depths[list(piece.wires)] = own
        else:
            _walk(piece, depths)
    return depths


def _own_chains(gates: GateList) -> np.ndarray:
    if gates not in _gate_list_chains:
        _gate_list_chains[gates] = table = _no_gates(gates.qubits)
        _follow(gates.gates, table)
    return _gate_list_chains[gates]


@compiled
def _follow(gates: np.ndarray, table: np.ndarray) -> None:
    for row in range(len(gates)):
        target = gates[row, 1]
        other = target if gates[row, 2] < 0 else gates[row, 2]
        for start in range(table.shape[1]):
            longest = 1 + max(table[target, start], table[other, start])
            table[target, start] = table[other, start] = longest


def _no_gates(qubits: int) -> np.ndarray:
    return np.where(np.eye(qubits, dtype=bool), 0.0, -np.inf)


def _after(later: np.ndarray, earlier: np.ndarray) -> np.ndarray:
    return (later[:, :, None] + earlier).max(axis=1, initial=-np.inf)


def _power(table: np.ndarray, times: int) -> np.ndarray:
    result = _no_gates(len(table))
    while times:
        if times & 1:
            result = _after(table, result)
        table, times = _after(table, table), times >> 1
    return result
