"""Multi-controlled phases and rotations, as few CNOTs as we know how.

CNOTs in a phase on n wires:

    n                        2  3   4   5   6   7   n > 7
    one work wire            2  6  12  18  24  30   6n - 12
    sign flip, an idle wire  1  6  14  24  32  44   12n - 40
    neither                  2  6  14  30  54  86   6n^2 - 46n + 114

The conditionally clean wires are those of Khattar and Gidney (2024).
"""

from collections.abc import Sequence
from functools import lru_cache
from math import pi
from typing import Literal

import numpy as np

from qpm.circuits.operations import is_angle
from qpm.encoders import Gate, GateList

# A `clean` spare wire holds 0, and a `borrowed` one anything. Both are left as they were.
Spare = Literal["clean", "borrowed"] | None
Row = tuple[Gate, int, int, float]

# Up to this many wires, a Gray code is cheaper than folding them further.
_CORE = 3


def spare_for_phase(wires: int, angle: float, *, clean: bool, idle: bool) -> Spare:
    """Return the spare wire that makes a phase cheapest, among those on offer."""
    if clean and wires > _CORE:
        return "clean"
    return "borrowed" if idle and wires > _CORE + 1 and is_angle(angle, pi) else None


@lru_cache(maxsize=1024)
def phase_gates(angle: float, bits: tuple[int, ...], spare: Spare = None) -> GateList:
    """Return `exp(i angle)` on the states that hold `bits`. A spare wire comes last."""
    wires = list(range(len(bits)))
    phase = 0.0
    if spare == "borrowed":
        rows = _controlled_rz(wires, len(bits), 2 * pi)  # a whole turn is -1 on any state
    elif len(bits) == 2 and is_angle(angle, pi):
        rows = [(Gate.CZ, 1, 0, 0.0)]
    else:
        fold, kept = _fold(wires, [len(bits)], _CORE) if spare else ([], wires)
        rows = list(fold)
        while kept:
            # A phase on the last wire is an RZ there, and half the phase on the others.
            rows += _controlled_rz(kept[:-1], kept[-1], angle)
            kept, angle = kept[:-1], angle / 2
        rows += _undo(fold)
        phase = angle
    return _on_bits(bits, rows, len(bits) + bool(spare), phase)


@lru_cache(maxsize=1024)
def rotation_gates(kind: Gate, angle: float, bits: tuple[int, ...], clean: bool) -> GateList:
    """Return RY or RZ on the wire after the controls, which must hold `bits`; then a work wire."""
    controls, target = list(range(len(bits))), len(bits)
    fold, controls = _fold(controls, [target + 1], _CORE) if clean else ([], controls)
    if len(controls) <= _CORE + 1:
        turn = _gray_rotation(kind, controls, target, angle)
    elif kind == Gate.RZ:
        turn = _controlled_rz(controls, target, angle)
    else:
        to_z = [_one(Gate.RZ, target, -pi / 2), _one(Gate.H, target)]
        turn = to_z + _controlled_rz(controls, target, angle) + _undo(to_z)
    return _on_bits(bits, fold + turn + _undo(fold), target + 1 + clean, 0.0)


def rotation_wants_work_wire(controls: int) -> bool:
    """Whether a work wire makes a rotation with so many controls cheaper."""
    return controls > _CORE


def _on_bits(bits: tuple[int, ...], rows: list[Row], qubits: int, phase: float) -> GateList:
    flips = [_one(Gate.X, wire) for wire, bit in enumerate(bits) if not bit]
    table = np.array(flips + rows + flips, dtype=float)
    return GateList(qubits, table[:, :3], table[:, 3], phase)


def _fold(wires: list[int], spares: Sequence[int], keep: int) -> tuple[list[Row], list[int]]:
    """Gather the AND of `wires` on at most `keep` wires, up to signs that undoing it removes.

    `spares` must hold 0 wherever the result matters. Once a spare holds the AND of two wires,
    those two are known to hold 1 wherever the rest matters, so they are the next spares.
    """
    if len(wires) <= keep:
        return [], wires
    first, second, *rest = wires
    rows = _and(first, second, spares[0])
    if not rest:
        return rows, [spares[0]]
    inner, kept = _fold(rest, [first, second], max(keep - 1, 1))
    if inner:
        rows += [_one(Gate.X, first), _one(Gate.X, second), *inner]
    if keep > 1:
        return rows, [spares[0], *kept]
    return rows + _and(spares[0], kept[0], spares[1]), [spares[1]]


def _and(first: int, second: int, target: int) -> list[Row]:
    """Margolus's gate: a Toffoli up to one sign, in three CNOTs."""
    up, down = _one(Gate.RY, target, pi / 4), _one(Gate.RY, target, -pi / 4)
    return [up, _cnot(second, target), up, _cnot(first, target), down, _cnot(second, target), down]


def _controlled_rz(controls: list[int], target: int, angle: float) -> list[Row]:
    """An exact RZ where all controls hold 1, with no other wire: 12k - 40 CNOTs for k > 5."""
    if len(controls) <= _CORE + 1:
        return _gray_rotation(Gate.RZ, controls, target, angle)
    # Unless the head holds 1s, the tail's two toggles cancel whatever they do. So the tail may
    # take the head's wires as clean.
    head, tail = controls[:_CORE], controls[_CORE:]
    fold, kept = _fold(tail, head, _CORE)
    if fold:
        fold = [_one(Gate.X, head[0]), *fold]
    by_head, by_tail = _toggle(head, target), fold + _toggle(kept, target) + _undo(fold)
    up, down = _one(Gate.RZ, target, angle / 4), _one(Gate.RZ, target, -angle / 4)
    return [up, *by_head, down, *by_tail, up, *_undo(by_head), down, *_undo(by_tail)]


def _toggle(controls: list[int], target: int) -> list[Row]:
    """-iX where all controls hold 1."""
    hadamard = _one(Gate.H, target)
    return [hadamard, *_gray_rotation(Gate.RZ, controls, target, pi), hadamard]


def _gray_rotation(kind: Gate, controls: list[int], target: int, angle: float) -> list[Row]:
    """RY or RZ where all k controls hold 1, in 2^k CNOTs."""
    steps = 2 ** len(controls)
    rows = []
    for step in range(1, steps + 1):
        rows.append(_one(kind, target, (angle if step % 2 else -angle) / steps))
        if controls:
            changed = min((step & -step).bit_length(), len(controls))
            rows.append(_cnot(controls[-changed], target))
    return rows


def _undo(rows: list[Row]) -> list[Row]:
    return [(kind, target, control, 0.0 - angle) for kind, target, control, angle in rows[::-1]]


def _one(kind: Gate, wire: int, angle: float = 0.0) -> Row:
    return kind, wire, -1, angle


def _cnot(control: int, target: int) -> Row:
    return Gate.CNOT, target, control, 0.0
