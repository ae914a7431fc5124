"""From PennyLane operations to parts."""

import cmath
import weakref
from collections.abc import Hashable, Iterable
from math import atan2, pi, remainder, tau
from numbers import Integral
from typing import Any

import numpy as np
import pennylane as qml
from pennylane.exceptions import DecompositionUndefinedError, DeviceError
from pennylane.operation import Operator
from pennylane.ops import Adjoint, Controlled, Pow

from qpm.simulator.parts import IMAGINARY, Gates, Group, Guard, Matrix, Phase, Term
from qpm.simulator.terms import PER_RADIAN, SIGN, TURN

_SAME_ANGLE = 1e-14
GIVEN_AS_MATRIX = ("QubitUnitary", "DiagonalQubitUnitary", "SpecialUnitary", "BlockEncode")
_COMMON = {"Block", "GateListOperation", "BitPhase", "RY", "RZ", "CZ", "CNOT", "Hadamard", "PauliX"}
_FIXED_PHASES = {"PauliZ": pi, "S": pi / 2, "T": pi / 4}

# Each live Block's groups, by its identity. Hashing a Block would walk all through it.
_groups: dict[int, dict[tuple[Guard, bool], Group]] = {}


def is_native(operation: Operator) -> bool:
    """Whether the device takes `operation` as it is, without PennyLane decomposing it first."""
    if operation.name in _COMMON:
        return operation.name != "Block" or not operation.data
    if isinstance(operation, Adjoint | Controlled):
        return is_native(operation.base)
    if isinstance(operation, Pow) and isinstance(operation.z, Integral):
        return is_native(operation.base)
    return operation.has_matrix and not isinstance(operation, qml.Projector)


def translate(operations: Iterable[Operator]) -> Group:
    """Return the operations as one group."""
    with qml.QueuingManager.stop_recording():
        return Group(_sequence(list(operations), (), False))


def _sequence(operations: Any, guard: Guard, inverse: bool) -> list[Any]:
    pieces: list[Any] = []
    known: dict[int, list[Any]] = {}
    for operation in reversed(operations) if inverse else operations:
        if id(operation) not in known:
            known[id(operation)] = pieces_of(operation, guard, inverse)
        pieces += known[id(operation)]
    return pieces


def pieces_of(operation: Operator, guard: Guard, inverse: bool) -> list[Any]:
    """Return the parts and phases of an operation, or of its inverse, under `guard`."""
    name, wires = operation.name, operation.wires.labels
    if name == "Block":
        return [_block(operation, guard, inverse)]
    if name == "GateListOperation":
        circuit = operation.circuit.inverse if inverse else operation.circuit
        return [Gates(circuit, wires, guard), *_phase(circuit.phase, guard)]
    if name in ("CNOT", "CZ"):
        guard += ((wires[0], 1),)
        return _not(wires[1], guard) if name == "CNOT" else _flip((*guard, (wires[1], 1)))
    pieces = _named(operation, name, wires, guard)
    if pieces is not None:
        return _inverted(pieces) if inverse else pieces
    if isinstance(operation, Controlled):
        return pieces_of(operation.base, guard + guard_of(operation), inverse)
    if isinstance(operation, Adjoint):
        return pieces_of(operation.base, guard, not inverse)
    if isinstance(operation, Pow) and isinstance(operation.z, Integral):
        base = pieces_of(operation.base, guard, inverse != (operation.z < 0))
        return [Group(base, abs(int(operation.z)))]
    prefers_matrix = operation.has_matrix and (len(wires) == 1 or name in GIVEN_AS_MATRIX)
    parts = None if prefers_matrix else decomposed(operation)
    if parts is not None:
        return _sequence(parts, guard, inverse)
    if not operation.has_matrix or isinstance(operation, qml.Projector):
        raise DeviceError(f"Operator {operation} is not supported on qpm.qubit")
    _refuse_batch(operation)
    matrix = np.asarray(qml.math.unwrap([operation.matrix()])[0], dtype=np.complex128)
    return _matrix(matrix.conj().T if inverse else matrix, wires, guard)


def guard_of(operation: Controlled) -> Guard:
    """Return the control wires and the values that they must hold."""
    return tuple(zip(operation.control_wires, map(int, operation.control_values), strict=True))


def decomposed(operation: Operator) -> list[Operator] | None:
    """Return None if there is none, or if it borrows wires, which might be absent or in use."""
    try:
        parts = operation.decomposition() if operation.has_decomposition else None
    except DecompositionUndefinedError:
        return None
    own = set(operation.wires)
    return parts if all(own.issuperset(part.wires) for part in parts or ()) else None


def _block(block: Operator, guard: Guard, inverse: bool) -> Group:
    groups = _groups.get(id(block))
    if groups is None:
        groups = _groups[id(block)] = {}
        weakref.finalize(block, _groups.pop, id(block), None).atexit = False
    if (guard, inverse) not in groups:
        groups[guard, inverse] = Group(_sequence(block.operations, guard, inverse), block.times)
    return groups[guard, inverse]


def _named(operation: Operator, name: str, wires: tuple[Hashable, ...], guard: Guard) -> Any:
    """Return the pieces of a gate that has a rule of its own, or None."""
    if name == "RY":
        return [Term(TURN, wires[0], (), guard, _angle(operation) * PER_RADIAN)]
    if name == "Hadamard":
        return [Term(TURN, wires[0], (), guard, -0.25), Term(SIGN, wires[0], (), guard, 0.0)]
    if name == "PauliX":
        return _not(wires[0], guard)
    if name == "BitPhase":
        bits = operation.hyperparameters["bits"]
        return _phase(_angle(operation), guard + tuple(zip(wires, bits, strict=True)))
    if name in ("RZ", "MultiRZ", "IsingZZ"):
        return [twist(_angle(operation), wires, guard)]
    if name == "RX":
        turn = Term(TURN, wires[0], (), guard, _angle(operation) * PER_RADIAN)
        return [twist(pi / 2, wires, ()), turn, twist(-pi / 2, wires, ())]
    if name == "PhaseShift" or name in _FIXED_PHASES:
        angle = _angle(operation) if name == "PhaseShift" else _FIXED_PHASES[name]
        return _phase(angle, (*guard, (wires[0], 1)))
    if name == "GlobalPhase":
        return _phase(-_angle(operation), guard)
    return [] if name == "Identity" else None


def _angle(operation: Operator) -> float:
    angle = operation.data[0]
    if not isinstance(angle, float):
        _refuse_batch(operation)
        angle = float(qml.math.unwrap([angle])[0])
    if not cmath.isfinite(angle):
        raise DeviceError(f"the angle of {operation} is NaN or infinite")
    return float(angle)


def _refuse_batch(operation: Operator) -> None:
    if operation.batch_size is not None:
        raise DeviceError(f"{operation.name} is broadcast inside an operation that hides it")


def _inverted(pieces: list[Any]) -> list[Any]:
    return [
        Phase(-piece.angle) if isinstance(piece, Phase) else piece._replace(weight=-piece.weight)
        for piece in reversed(pieces)
    ]


def twist(angle: float, wires: tuple[Hashable, ...], guard: Guard) -> Term:
    """RZ by the parity of `wires`."""
    return Term(TURN, IMAGINARY, wires, guard, -angle * PER_RADIAN)


def _not(target: Hashable, guard: Guard) -> list[Any]:
    if len(guard) == 1 and guard[0][1]:  # without a guard it can merge with its neighbours
        control = (guard[0][0],)
        turns = [Term(TURN, target, control, (), 0.25), Term(TURN, target, (), (), -0.25)]
        return [*turns, Term(SIGN, target, control, (), 0.0)]
    return [Term(TURN, target, (), guard, -0.5), Term(SIGN, target, (), guard, 0.0)]


def _flip(guard: Guard) -> list[Any]:
    """Negate the states that `guard` selects."""
    (target, value), rest = guard[-1], guard[:-1]
    if not value:  # a half turn is -1
        return [Term(TURN, target, (), rest, 1.0), Term(SIGN, target, (), rest, 0.0)]
    if len(rest) == 1 and rest[0][1]:
        return [Term(SIGN, target, (rest[0][0],), (), 0.0)]
    return [Term(SIGN, target, (), rest, 0.0)]


def _phase(angle: float, guard: Guard) -> list[Any]:
    """Multiply the states that `guard` selects by `exp(i angle)`."""
    angle = remainder(angle, tau)
    if abs(angle) < _SAME_ANGLE:
        return []
    if not guard:
        return [Phase(angle)]
    if pi - abs(angle) < _SAME_ANGLE:
        return _flip(guard)
    if len(guard) == 1:
        ((wire, value),) = guard
        return [twist(angle if value else -angle, (wire,), ()), Phase(angle / 2)]
    return [Term(TURN, IMAGINARY, (), guard, angle / pi)]


def _matrix(matrix: np.ndarray, wires: tuple[Hashable, ...], guard: Guard) -> list[Any]:
    is_real = not matrix.imag.any()
    if len(wires) != 1 or not np.abs(matrix @ matrix.conj().T - np.eye(2)).max() < 1e-14:
        return [Matrix(matrix.real if is_real else matrix, wires, guard)]
    (a, b), (c, d) = matrix.tolist()
    determinant = a * d - b * c
    if is_real:
        turn = Term(TURN, wires[0], (), guard, atan2(-b.real, a.real) / pi)
        return [turn] if determinant.real > 0 else [turn, Term(SIGN, wires[0], (), guard, 0.0)]
    # exp(i shared) RZ RY RZ has the first column (cos exp(-i half_sum), sin exp(i half_gap)).
    shared = cmath.phase(determinant) / 2
    half_sum, half_gap = shared - cmath.phase(a), cmath.phase(c) - shared
    return [
        twist(half_sum - half_gap, wires, guard),
        Term(TURN, wires[0], (), guard, atan2(abs(c), abs(a)) / pi),
        twist(half_sum + half_gap, wires, guard),
        *_phase(shared, guard),
    ]
