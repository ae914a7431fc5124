"""Small circuits that several variants build with. Each keeps its exact global phase."""

from collections.abc import Iterable, Sequence
from math import pi

import numpy as np
import pennylane as qml
from pennylane.operation import Operator

from qpm.circuits import BitPhase, Block, Circuit, inverse
from qpm.devices import open_backend


def hadamards(wires: Iterable[int]) -> Block:
    """Return a Hadamard on each wire."""
    return Block([qml.Hadamard(wire) for wire in wires], name="H")


def bits_of(value: int, width: int) -> tuple[int, ...]:
    """Return `width` bits of `value`, the most significant first."""
    return tuple(value >> place & 1 for place in reversed(range(width)))


def phase_on(angle: float, wires: Sequence[int], bits: Sequence[int]) -> Operator:
    """Return `BitPhase`, which on no wires at all is a global phase."""
    return BitPhase(angle, wires, bits) if len(wires) else qml.GlobalPhase(-angle)


def toggle(target: int, controls: Sequence[int], bits: Sequence[int]) -> Operator:
    """Return X on `target` where `controls` hold `bits`."""
    if not len(controls):
        return qml.X(target)
    return qml.MultiControlledX([*controls, target], control_values=list(bits))


def within(frame: Block, *inner: Operator, name: str) -> Block:
    """Return `frame`, then `inner`, then the inverse of `frame`."""
    return Block([frame, *inner, inverse(frame)], name=name)


def controlled(operation: Operator, wire: int, bit: int = 1) -> Operator:
    """Return `operation` where `wire` holds `bit`.

    The control goes inside the blocks, so that repeats stay folded and a frame needs none.
    """
    if isinstance(operation, BitPhase):
        return BitPhase(operation.data[0], [wire, *operation.wires], (bit, *operation.bits))
    if isinstance(operation, qml.GlobalPhase):
        return BitPhase(-operation.data[0], [wire], [bit])
    if isinstance(operation, qml.PhaseShift):
        return BitPhase(operation.data[0], [wire, *operation.wires], (bit, 1))
    if isinstance(operation, qml.DiagonalQubitUnitary):
        halves = [np.ones(len(operation.data[0])), operation.data[0]][:: 1 if bit else -1]
        return qml.DiagonalQubitUnitary(np.concatenate(halves), [wire, *operation.wires])
    if not isinstance(operation, Block):
        return qml.ctrl(operation, wire, control_values=[bit])
    parts = list(operation.operations)
    framed = len(parts) > 2 and isinstance(parts[0], Block) and inverse(parts[0]) is parts[-1]
    inner = slice(1, -1) if framed else slice(None)
    parts[inner] = [controlled(part, wire, bit) for part in parts[inner]]
    return Block(parts, name=operation.title, times=operation.times)


def flag_flipped(reflection: Operator, flag: int) -> Block:
    """Return X on `flag` for exactly the states whose sign `reflection` flips."""
    return within(hadamards([flag]), controlled(reflection, flag), name="Flag")


def phase_estimation(powers: Sequence[Operator], wires: Sequence[int]) -> Block:
    """Return the circuit after which `wires` read y for the eigenvalue exp(2 pi i y / 2^r).

    `powers[k]` is the unitary to the power 2^k.
    """
    kicks = [controlled(power, wire) for power, wire in zip(powers, wires, strict=True)]
    transform: list[Operator] = []
    for place in reversed(range(len(wires))):
        for later in range(place + 1, len(wires)):
            pair = [wires[place], wires[later]]
            transform.append(BitPhase(-pi / 2 ** (later - place), pair, (1, 1)))
        transform.append(qml.Hadamard(wires[place]))
    return Block([hadamards(wires), *kicks, Block(transform, name="QFT†")], name="Estimate")


def final_state(operations: Iterable[Operator], qubits: int) -> np.ndarray:
    """Return the state that the operations make from |0...0>. Only predictors use this."""
    return open_backend().state(Circuit(qubits, tuple(operations)))
