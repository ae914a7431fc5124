"""Turns any circuit into CNOT, CZ and one-qubit gates, with its exact global phase."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import lru_cache
from math import pi

import numpy as np
import pennylane as qml
from pennylane.operation import Operator
from pennylane.ops.op_math import Adjoint, Controlled, Pow

from qpm.circuits.circuit import Circuit
from qpm.circuits.operations import BitPhase, Block, inverse, is_angle
from qpm.circuits.synthesis import (
    phase_gates,
    rotation_gates,
    rotation_wants_work_wire,
    spare_for_phase,
)
from qpm.common.errors import InputError
from qpm.encoders import Gate, GateBuilder, GateList
from qpm.encoders.gates import ROTATIONS
from qpm.encoders.operation import GateListOperation

MOST_GATES = 30_000_000

# The wires that an operation depends on, each with the value that it must hold.
Controls = tuple[tuple[int, int], ...]

_NATIVE = {"RY": Gate.RY, "RZ": Gate.RZ, "Hadamard": Gate.H, "PauliX": Gate.X}
_PHASES = {"PauliZ": pi, "S": pi / 2, "T": pi / 4}
_IDLE = ("Identity", "Barrier", "Snapshot", "WireCut")
_TINY = 1e-15


@dataclass(frozen=True, eq=False)
class Placed:
    """Gates with their wire i on `wires[i]`."""

    gates: GateList
    wires: tuple[int, ...]


@dataclass(frozen=True, eq=False)
class Run:
    """Pieces in time order, repeated. Equal parts of a circuit are one shared object."""

    pieces: tuple["Placed | Run", ...]
    times: int
    size: int
    cnots: int

    @classmethod
    def of(cls, pieces: Iterable["Placed | Run"], times: int = 1) -> "Run":
        pieces = tuple(pieces)
        size = sum(part.size if isinstance(part, Run) else len(part.gates.gates) for part in pieces)
        cnots = sum(part.cnots if isinstance(part, Run) else part.gates.cnots for part in pieces)
        return cls(pieces, times, size * times, cnots * times)


Piece = Placed | Run


def lower(circuit: Circuit, *, work_wires: int = 0) -> GateList:
    """Return `circuit` as plain gates, with its exact global phase.

    Of the `work_wires` on offer it takes one, and only if that saves CNOTs. That wire comes last,
    and starts and ends in |0>.

    >>> flip = Circuit(14, (BitPhase(pi, range(14)),))
    >>> lower(flip, work_wires=1), lower(flip)
    (GateList(qubits=15, cnots=72), GateList(qubits=14, cnots=646))
    """
    run, qubits = outline(circuit, work_wires=work_wires)
    if run.size > MOST_GATES:
        raise InputError(
            f"the circuit has {run.size:,} gates, and at most {MOST_GATES:,} can be written out. "
            "Use fewer iterations or smaller encoders."
        )
    return _write_out(run, qubits, {})


def outline(circuit: Circuit, *, work_wires: int, any_angles: bool = False) -> tuple[Run, int]:
    """Return the lowered circuit with its repeats still folded, and its number of wires.

    With `any_angles` the gates are right and their angles are not, which is enough to count them.
    """
    if work_wires < 0:
        raise InputError(f"work_wires: expected a whole number from 0, got {work_wires}")
    lowering = _Lowering(circuit.qubits, work_wires > 0, any_angles)
    with qml.QueuingManager.stop_recording():
        run = Run.of(lowering.piece(part, ()) for part in circuit.operations)
    return run, circuit.qubits + lowering.used_work_wire


def _write_out(run: Run, qubits: int, done: dict[Run, GateList]) -> GateList:
    if run not in done:
        builder = GateBuilder(qubits)
        for piece in run.pieces:
            if isinstance(piece, Run):
                builder.extend(_write_out(piece, qubits, done))
            else:
                builder.extend(piece.gates, piece.wires)
        done[run] = once = builder.build()
        if run.times != 1:
            gates, angles = np.tile(once.gates, (run.times, 1)), np.tile(once.angles, run.times)
            done[run] = GateList(qubits, gates, angles, once.phase * run.times)
    return done[run]


class _Lowering:
    """Lowers each distinct operation of one circuit once."""

    def __init__(self, qubits: int, has_work_wire: bool, any_angles: bool) -> None:
        self.qubits = qubits
        self.has_work_wire = has_work_wire
        self.any_angles = any_angles
        self.used_work_wire = False
        # Holding the operation keeps its id from being reused.
        self._done: dict[tuple[int, Controls], tuple[Operator, Piece]] = {}
        self._undone: dict[Piece, Piece] = {}

    def piece(self, operation: Operator, controls: Controls) -> Piece:
        key = id(operation), controls
        if key not in self._done:
            self._done[key] = operation, self._lower(operation, controls)
        return self._done[key][1]

    def _lower(self, operation: Operator, controls: Controls) -> Piece:
        name, wires = operation.name, operation.wires.labels
        if isinstance(operation, Block):
            if not operation.times:
                return Run.of(())
            return self._sequence(operation.operations, controls, operation.times)
        if isinstance(operation, GateListOperation):
            return self._gate_list(operation.circuit, wires, controls)
        if isinstance(operation, Adjoint):
            return self._undo(self.piece(operation.base, controls))
        if isinstance(operation, Controlled):
            more = zip(operation.control_wires, map(int, operation.control_values), strict=True)
            return self.piece(operation.base, (*controls, *more))
        if isinstance(operation, Pow) and isinstance(operation.z, int | np.integer):
            base = self.piece(operation.base, controls)
            return Run.of([base if operation.z > 0 else self._undo(base)], abs(int(operation.z)))
        if name in _IDLE:
            return Run.of(())
        if isinstance(operation, BitPhase):
            pattern = zip(wires, operation.bits, strict=True)
            return self._phase(_angle(operation), (*controls, *pattern))
        if name == "GlobalPhase":
            return self._phase(-_angle(operation), controls)
        if name in _PHASES or name == "PhaseShift":
            return self._phase(_PHASES.get(name) or _angle(operation), (*controls, (wires[0], 1)))
        if name in _NATIVE:
            return self._gate(_NATIVE[name], wires[0], _angle(operation), controls)
        if len(wires) == 1 and operation.has_matrix:
            return self._gate_list(_euler_gates(operation), wires, controls)
        if operation.has_decomposition:
            return self._sequence(tuple(operation.decomposition()), controls)
        if operation.has_matrix:
            unitary = qml.QubitUnitary(operation.matrix(), operation.wires)
            return self._sequence(tuple(unitary.decomposition()), controls)
        raise InputError(f"{name} cannot be written as gates. Use unitary operations only.")

    def _sequence(self, parts: tuple[Operator, ...], controls: Controls, times: int = 1) -> Run:
        # In V U V^-1, only U needs the controls.
        shell = 0
        while controls and shell < len(parts) // 2 and _cancel(parts[shell], parts[-1 - shell]):
            shell += 1
        inner = range(shell, len(parts) - shell)
        pieces = (
            self.piece(part, controls if at in inner else ()) for at, part in enumerate(parts)
        )
        return Run.of(pieces, times)

    def _gate_list(self, gates: GateList, wires: tuple[int, ...], controls: Controls) -> Piece:
        if not controls:
            return Placed(gates, wires)
        pieces = [self._phase(gates.phase, controls)]
        for kind, target, control, angle in gates.rows():
            more = controls if control < 0 else (*controls, (wires[control], 1))
            if kind == Gate.CZ:
                pieces.append(self._phase(pi, (*more, (wires[target], 1))))
            else:
                plain = Gate.X if kind == Gate.CNOT else kind
                pieces.append(self._gate(plain, wires[target], angle, more))
        return Run.of(pieces)

    def _gate(self, kind: Gate, target: int, angle: float, controls: Controls) -> Piece:
        if self.any_angles and kind in ROTATIONS:
            angle = 1.0
        if not controls:
            return Placed(_single(kind, angle), (target,))
        wires, bits = zip(*controls, strict=True)
        if kind in ROTATIONS:
            clean = self.has_work_wire and rotation_wants_work_wire(len(controls))
            spare = self._work_wire() if clean else ()
            return Placed(rotation_gates(kind, angle, bits, clean), (*wires, target, *spare))
        if kind == Gate.X and bits == (1,):
            return Placed(_single(Gate.CNOT, 0.0), (target, *wires))
        # X and H are Z, turned about the y axis.
        turn = Placed(_single(Gate.RY, pi / 2 if kind == Gate.X else pi / 4), (target,))
        return Run.of([self._undo(turn), self._phase(pi, (*controls, (target, 1))), turn])

    def _phase(self, angle: float, pattern: Controls) -> Piece:
        if is_angle(angle, 0.0):
            return Run.of(())
        if self.any_angles and not is_angle(angle, pi):
            angle = 1.0
        if not pattern:
            return Placed(_global_phase(angle), ())
        wires, bits = zip(*pattern, strict=True)
        idle = len(wires) < self.qubits
        spare = spare_for_phase(len(wires), angle, clean=self.has_work_wire, idle=idle)
        if spare == "clean":
            wires += self._work_wire()
        elif spare == "borrowed":
            wires += (min(set(range(self.qubits)).difference(wires)),)
        return Placed(phase_gates(angle, bits, spare), wires)

    def _work_wire(self) -> tuple[int]:
        self.used_work_wire = True
        return (self.qubits,)

    def _undo(self, piece: Piece) -> Piece:
        if isinstance(piece, Placed):
            return Placed(piece.gates.inverse, piece.wires)
        if piece not in self._undone:
            self._undone[piece] = Run.of(map(self._undo, piece.pieces[::-1]), piece.times)
        return self._undone[piece]


@lru_cache(maxsize=256)
def _single(kind: Gate, angle: float) -> GateList:
    paired = kind == Gate.CNOT
    return GateList(1 + paired, np.array([kind, 0, 1 if paired else -1]), np.array([angle]))


@lru_cache(maxsize=16)
def _global_phase(angle: float) -> GateList:
    return GateList(0, np.empty((0, 3)), np.empty(0), angle)


def _angle(operation: Operator) -> float:
    if not operation.data:
        return 0.0
    if np.ndim(angle := qml.math.unwrap(operation.data)[0]):
        raise InputError(f"{operation.name}: expected one angle, got a batch of them")
    return float(angle)


def _euler_gates(operation: Operator) -> GateList:
    """Write a one-wire operation as a phase, RZ, RY and RZ."""
    matrix = np.asarray(qml.math.toarray(operation.matrix()), dtype=complex)
    if matrix.shape != (2, 2) or not np.allclose(matrix @ matrix.conj().T, np.eye(2)):
        raise InputError(f"{operation.name} is not one unitary gate. Use unitary operations only.")
    builder = GateBuilder(1)
    builder.phase = float(np.angle(np.linalg.det(matrix))) / 2
    top, bottom = matrix[:, 0] * np.exp(-1j * builder.phase)
    for kind, angle in (
        (Gate.RZ, -np.angle(top) - np.angle(bottom)),
        (Gate.RY, 2 * np.arctan2(abs(bottom), abs(top))),
        (Gate.RZ, np.angle(bottom) - np.angle(top)),
    ):
        if abs(angle) > _TINY:
            builder.add(kind, 0, angle=angle)
    return builder.build()


def _cancel(first: Operator, last: Operator) -> bool:
    """Whether the two are plainly each other's inverse."""
    if set(first.wires) != set(last.wires):
        return False
    undone = inverse(first)
    if isinstance(undone, Block) and isinstance(last, Block):
        return undone.operations is last.operations and undone.times == last.times
    if isinstance(last, Adjoint) and last.base is first:
        return True
    return type(undone) is type(last) and qml.equal(undone, last, rtol=0, atol=_TINY)
