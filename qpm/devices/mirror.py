"""Mirror circuits, which measure a device's errors (after Proctor et al., 2022)."""

from math import pi

import numpy as np
from scipy.special import betaincinv

from qpm.devices.jobs import Program
from qpm.encoders import Gate, GateList

# The Pauli with these X and Z parts, up to a phase, as one gate.
_PAULIS = {(1, 0): (Gate.X, 0.0), (0, 1): (Gate.RZ, pi), (1, 1): (Gate.RY, pi)}
# The noise model: a shot that meets an error still reads the answer at most this often.
_LUCKY = 0.5
# In radians. It costs a wire one right answer in 40,000.
_NUDGE = 0.01


def mirror(gates: GateList, cnots: int, answer: np.ndarray, rng: np.random.Generator) -> GateList:
    """Return the start of a circuit and then its inverse, with up to `cnots` CNOTs in all.

    Without errors it reads the bits `answer`. The inverse runs in a Pauli frame that is drawn anew
    after each two-qubit gate, so that a coherent error cannot undo itself on the way back.
    """
    pairs = np.flatnonzero(gates.gates[:, 2] >= 0)[: cnots // 2]
    end = pairs[-1] + 1 if len(pairs) else 0
    rows = list(GateList(gates.qubits, gates.gates[:end], gates.angles[:end]).rows())
    x, z = [0] * gates.qubits, [0] * gates.qubits
    draws = iter(rng.integers(2, size=(gates.qubits + 2 * len(pairs), 2)).tolist())

    def add_pauli(wire: int, flip: int, phase: int) -> None:
        if flip or phase:
            kind, angle = _PAULIS[flip, phase]
            rows.append((kind, wire, -1, angle))
            x[wire] ^= flip
            z[wire] ^= phase

    way_back = rows[::-1]
    for wire in range(gates.qubits):
        add_pauli(wire, *next(draws))
    for kind, target, control, angle in way_back:
        # A rotation runs the other way in a frame that anticommutes with its axis.
        turned = x[target] ^ (z[target] if kind == Gate.RY else 0)
        rows.append((kind, target, control, angle if turned else -angle))
        if kind == Gate.H:
            x[target], z[target] = z[target], x[target]
        elif kind == Gate.CNOT:
            x[target] ^= x[control]
            z[control] ^= z[target]
        elif kind == Gate.CZ:
            z[target] ^= x[control]
            z[control] ^= x[target]
        for wire in (target, control) if control >= 0 else ():
            add_pauli(wire, *next(draws))
    for wire, bit in enumerate(answer.tolist()):
        add_pauli(wire, x[wire] ^ bit, 0)
    table = np.array(rows, dtype=float).reshape(-1, 4)
    return GateList(gates.qubits, table[:, :3], table[:, 3])


def guarded(gates: GateList, *, nudged: bool = True) -> Program:
    """Return a mirror that no compiler can cancel against itself.

    It has a barrier where it turns back. Few devices take one, so it is also `nudged` there: the
    target of each last gate is turned a little, about an axis that does not commute with the gate.
    """
    program = Program(gates, tuple(range(gates.qubits)), fenced=bool(gates.cnots))
    if not (nudged and gates.cnots):
        return program
    axes: dict[int, Gate] = {}
    for kind, target, control in gates.gates[: program.middle].tolist():
        if control >= 0:
            axes[target] = Gate.RZ if kind == Gate.CNOT else Gate.RY
            axes.pop(control, None)
    rows = [(axis, wire, -1) for wire, axis in axes.items()]
    table = np.insert(gates.gates, program.middle, rows, axis=0)
    angles = np.insert(gates.angles, program.middle, [_NUDGE] * len(rows))
    return program._replace(gates=GateList(gates.qubits, table, angles))


def least_survival(right: int, shots: int, risk: float) -> float:
    """Return a lower confidence bound on the chance of no error, from a mirror's right answers."""
    chance = betaincinv(right, shots - right + 1, risk) if right else 0.0
    return max(1e-6, float((chance - _LUCKY) / (1 - _LUCKY)))
