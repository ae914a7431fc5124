"""A density matrix as its 4^n Pauli expectations, which are real for every circuit.

Each wire is one axis of length four: I, X, Y, Z. A one-qubit gate rotates X, Y and Z, CZ permutes
the sixteen pairs, and depolarising scales fifteen of them. So a two-qubit gate, its noise and all
the one-qubit gates before it take one pass.
"""

from typing import Any

import numpy as np

from qpm.encoders import Gate
from qpm.simulator.compiler import compiled, internal
from qpm.simulator.intrinsics import (
    even_lanes,
    fma,
    high_halves,
    load,
    low_halves,
    odd_lanes,
    splat,
    store,
)

_RY, _RZ, _CZ, _CNOT, _H, _X = map(int, Gate)


@compiled
def evolve(
    tensor: int,
    strides: np.ndarray,
    gates: np.ndarray,
    angles: np.ndarray,
    survival: float,
    axes: np.ndarray,
    pending: np.ndarray,
) -> None:
    """Apply the gates to the tensor at an address, whose axis 0 is the lanes of a vector.

    `axes` holds each wire's axis, and `pending` its one-qubit gates that are not yet applied, as a
    3 x 3 matrix. Both are updated.
    """
    for index in range(len(gates)):
        kind, target, control = gates[index, 0], gates[index, 1], gates[index, 2]
        if control < 0:
            _compose(pending[target], kind, angles[index])
            continue
        if axes[target] == 0 or axes[control] == 0:
            idle = _idlest(gates, index, len(axes))
            _exchange_lanes(tensor, strides, axes[idle])
            axes[target if axes[target] == 0 else control] = axes[idle]
            axes[idle] = 0
        if kind == _CNOT:
            _compose(pending[target], _H, 0.0)
        first, second = pending[target], pending[control]
        _entangle(tensor, strides, axes[target], axes[control], first, second, survival)
        for row in range(3):
            for column in range(3):
                first[row, column] = second[row, column] = row == column
        if kind == _CNOT:
            _compose(pending[target], _H, 0.0)


@internal
def _compose(matrix: np.ndarray, kind: int, angle: float) -> None:
    cosine, sine = np.cos(angle), np.sin(angle)
    for column in range(3):
        x, y, z = matrix[0, column], matrix[1, column], matrix[2, column]
        if kind == _RY:
            x, z = cosine * x + sine * z, cosine * z - sine * x
        elif kind == _RZ:
            x, y = cosine * x - sine * y, cosine * y + sine * x
        elif kind == _H:
            x, y, z = z, -y, x
        else:
            y, z = -y, -z
        matrix[0, column], matrix[1, column], matrix[2, column] = x, y, z


@internal
def _idlest(gates: np.ndarray, start: int, wires: int) -> int:
    """Return the wire whose next two-qubit gate is furthest off."""
    unseen = (1 << wires) - 1
    for index in range(start, len(gates)):
        if gates[index, 2] >= 0:
            rest = unseen & ~(1 << gates[index, 1] | 1 << gates[index, 2])
            if not rest:
                break
            unseen = rest
    wire = 0
    while not unseen >> wire & 1:
        wire += 1
    return wire


@internal
def _next_group(strides: np.ndarray, digits: int, at: int, first: int, second: int) -> tuple:
    """Count up on every axis but the lanes and the two given. Both results end back at 0."""
    for axis in range(1, len(strides)):
        if axis != first and axis != second:
            if digits >> 2 * axis & 3 < 3:
                return digits + (1 << 2 * axis), at + strides[axis]
            digits, at = digits - (3 << 2 * axis), at - 3 * strides[axis]
    return digits, at


@internal
def _exchange_lanes(tensor: int, strides: np.ndarray, axis: int) -> None:
    step, digits, at = strides[axis], 0, tensor
    while True:
        i, x, y, z = load(at, 0), load(at, step), load(at, 2 * step), load(at, 3 * step)
        a, b, c, d = even_lanes(i, x), odd_lanes(i, x), even_lanes(y, z), odd_lanes(y, z)
        store(at, 0, low_halves(a, c))
        store(at, step, low_halves(b, d))
        store(at, 2 * step, high_halves(a, c))
        store(at, 3 * step, high_halves(b, d))
        digits, at = _next_group(strides, digits, at, axis, axis)
        if not digits:
            return


@internal
def _entangle(
    tensor: int,
    strides: np.ndarray,
    first_axis: int,
    second_axis: int,
    first: np.ndarray,
    second: np.ndarray,
    survival: float,
) -> None:
    """Rotate two axes, then apply CZ and the noise."""
    one, two = strides[first_axis], strides[second_axis]
    early, late, scale = _splats(first, 1.0), _splats(second, survival), splat(survival)
    digits, at = 0, tensor
    while True:
        for column in range(4):
            x, y, z = _rotated(early, at + column * two, one)
            store(at + one, column * two, x)
            store(at + 2 * one, column * two, y)
            store(at + 3 * one, column * two, z)
        i, x, y, z = at, at + one, at + 2 * one, at + 3 * one
        ix, iy, iz = _rotated(late, i, two)
        zx, zy, zz = _rotated(late, z, two)
        _store_row(i, two, load(i, 0), zx, zy, iz)
        _store_row(z, two, scale * load(z, 0), ix, iy, zz)
        xx, xy, xz = _rotated(late, x, two)
        yx, yy, yz = _rotated(late, y, two)
        _store_row(x, two, xz, yy, -yx, scale * load(x, 0))
        _store_row(y, two, yz, -xy, xx, scale * load(y, 0))
        digits, at = _next_group(strides, digits, at, first_axis, second_axis)
        if not digits:
            return


@internal
def _splats(matrix: np.ndarray, scale: float) -> tuple:
    return _splat_row(matrix[0], scale), _splat_row(matrix[1], scale), _splat_row(matrix[2], scale)


@internal
def _splat_row(row: np.ndarray, scale: float) -> tuple:
    return splat(scale * row[0]), splat(scale * row[1]), splat(scale * row[2])


@internal
def _rotated(matrix: tuple, at: int, step: int) -> tuple:
    x, y, z = load(at, step), load(at, 2 * step), load(at, 3 * step)
    top, middle, bottom = matrix
    return (
        fma(top[0], x, fma(top[1], y, top[2] * z)),
        fma(middle[0], x, fma(middle[1], y, middle[2] * z)),
        fma(bottom[0], x, fma(bottom[1], y, bottom[2] * z)),
    )


@internal
def _store_row(at: int, step: int, i: Any, x: Any, y: Any, z: Any) -> None:
    store(at, 0, i)
    store(at, step, x)
    store(at, 2 * step, y)
    store(at, 3 * step, z)
