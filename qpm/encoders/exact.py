"""The exact baseline: a tree of multiplexed rotations (Mottonen et al., 2004)."""

from collections.abc import Sequence
from itertools import pairwise
from math import atan2, pi, sqrt

import numpy as np
from numpy.typing import ArrayLike

from qpm.encoders.encoder import Encoder
from qpm.encoders.gates import Gate, GateBuilder, GateList, qubits_for
from qpm.encoders.loader import Loader
from qpm.encoders.vectors import unit_vector

_SAME_ANGLE = 1e-13
_GLANCE = 512


def exact_encoder(vector: ArrayLike) -> Encoder:
    """Return a circuit whose state is `vector`, normalised, with its sign and phase.

    On m qubits it costs at most 2^m - m - 1 CNOTs for real data, and 2^m - 2 more for complex.
    """
    row = unit_vector(vector)[None]
    builder = GateBuilder(qubits_for(row.size))
    builder.phase = float(_add_tree(builder, row)[0])
    return Encoder.of(builder.build())


def exact_loader(vectors: np.ndarray) -> Loader:
    """Return the indexed circuit that loads unit `vectors`, shape (R, 2^m), in the order given.

    For real data and R a power of two it costs at most R (2^m - 1) - m CNOTs.
    """
    count, length = vectors.shape
    uniform = uniform_gates(count)
    builder = GateBuilder(uniform.qubits + qubits_for(length))
    builder.extend(uniform)
    _add_tree(builder, np.pad(vectors, ((0, 2**uniform.qubits - count), (0, 0))))
    return Loader(Encoder.of(builder.build(), prefix=len(uniform.gates)), np.arange(count))


def uniform_gates(count: int) -> GateList:
    """Return the circuit for an even superposition of the labels below `count`.

    The labels split into one power-of-two run for each set bit of `count` (Shukla and Vedula,
    2024). That costs under two CNOTs a qubit, and none for a power of two.
    """
    qubits = qubits_for(count)
    builder = GateBuilder(qubits)
    bits = [bit for bit in range(count.bit_length()) if count >> bit & 1]

    def wire(bit: int) -> int:
        return qubits - 1 - bit

    def reflect_if_zero(control: int, target: int, angle: float) -> None:
        builder.add(Gate.RY, wire(target), angle=-angle)
        builder.add(Gate.X, wire(control))
        builder.add(Gate.CZ, wire(target), wire(control))
        builder.add(Gate.X, wire(control))
        builder.add(Gate.RY, wire(target), angle=angle)

    for bit in range(bits[0]):
        builder.add(Gate.H, wire(bit))
    left = count
    for low, high in pairwise(bits):
        stay, move = sqrt(2**low / left), sqrt(1 - 2**low / left)
        if low == bits[0]:
            builder.add(Gate.RY, wire(high), angle=2 * atan2(stay, move))
        else:
            builder.add(Gate.X, wire(high))
            reflect_if_zero(low, high, atan2(move, -stay))
        for bit in range(low, high):
            reflect_if_zero(high, bit, pi / 4)
        left -= 2**low
    return builder.build()


def exact_cnots(vectors: np.ndarray) -> int:
    """Return the CNOTs of `exact_loader(vectors)`, without writing out its gates."""
    uniform = uniform_gates(len(vectors))
    levels, _ = _tree(np.pad(vectors, ((0, 2**uniform.qubits - len(vectors)), (0, 0))))
    sizes = (len(angles) - (kind == Gate.RY) for kind, _, controls, angles in levels if controls)
    return uniform.cnots + sum(sizes)


def _add_tree(builder: GateBuilder, rows: np.ndarray) -> np.ndarray:
    """Load row k where the first wires hold k. Returns the phase that each row is left short of."""
    levels, phases = _tree(rows)
    for kind, target, controls, angles in levels:
        if controls or abs(angles[0]) >= _SAME_ANGLE:
            add_multiplexer(builder, kind, target, controls, angles, fresh=kind == Gate.RY)
    return phases


def _tree(rows: np.ndarray) -> tuple[list[tuple[Gate, int, list[int], np.ndarray]], np.ndarray]:
    """Return each multiplexer's kind, target, controls and angles, and the rows' own phases."""
    has_phases = np.iscomplexobj(rows) and bool(rows.imag.any())
    weights = (np.abs(rows) if has_phases else rows.real).ravel()
    phases = np.angle(rows).ravel() if has_phases else np.zeros(len(rows))
    levels = []
    for target in reversed(range(qubits_for(len(rows)), qubits_for(rows.size))):
        zero, one = weights[0::2], weights[1::2]
        turns, weights = 2 * np.arctan2(one, zero), np.hypot(zero, one)
        if has_phases:
            twists, phases = phases[1::2] - phases[0::2], (phases[0::2] + phases[1::2]) / 2
            levels.append((Gate.RZ, target, *_needed_controls(twists, weights > 0)))
        levels.append((Gate.RY, target, *_needed_controls(turns, weights > 0)))
    return levels[::-1], phases


def add_multiplexer(
    builder: GateBuilder,
    kind: Gate,
    target: int,
    controls: Sequence[int],
    angles: np.ndarray,
    *,
    fresh: bool = False,
) -> None:
    """Rotate `target` by `angles[x]` where `controls` hold x, in one CNOT an angle.

    An RY on a `fresh` target, which holds 0, saves one.
    """
    size = len(angles)
    if fresh and controls:
        # The last CZ would only negate the |1> part, so the angles do that in its place.
        angles = np.concatenate([angles[: size // 2], -angles[size // 2 :]])
    steps = np.arange(size)
    gray = steps ^ (steps >> 1)
    gates = np.full((2 * size, 3), (kind, target, -1), dtype=np.int32)
    values = np.zeros(2 * size)
    values[0::2] = _walsh(angles)[gray] / size
    if controls:
        changed_bit = np.log2(gray ^ np.roll(gray, -1)).astype(int)
        gates[1::2, 0] = Gate.CZ if kind == Gate.RY else Gate.CNOT
        gates[1::2, 2] = np.array(controls[::-1])[changed_bit]
    kept = 2 * size if controls and not fresh else 2 * size - 1
    builder.add_rows(gates[:kept], values[:kept])


def _needed_controls(angles: np.ndarray, reached: np.ndarray) -> tuple[list[int], np.ndarray]:
    """Drop each control that the angles ignore, wherever the state has any amplitude."""
    controls: list[int] = []
    for wire in range(qubits_for(len(angles))):
        shape = (2 ** len(controls), 2, -1)
        pairs, live = angles.reshape(shape), reached.reshape(shape)
        # Real data nearly always shows the need in a first glance.
        if _differ(pairs[:8, :, :_GLANCE], live[:8, :, :_GLANCE]) or _differ(pairs, live):
            controls.append(wire)
        else:
            angles = np.where(live[:, 0], pairs[:, 0], pairs[:, 1]).ravel()
            reached = live.any(axis=1).ravel()
    return controls, angles


def _differ(pairs: np.ndarray, live: np.ndarray) -> bool:
    differs = np.abs(pairs[:, 0] - pairs[:, 1]) > _SAME_ANGLE
    return bool(np.any(differs & live[:, 0] & live[:, 1]))


def _walsh(values: np.ndarray) -> np.ndarray:
    for bit in range(qubits_for(len(values))):
        pairs = values.reshape(-1, 2, 2**bit)
        values = np.stack([pairs[:, 0] + pairs[:, 1], pairs[:, 0] - pairs[:, 1]], axis=1).ravel()
    return values
