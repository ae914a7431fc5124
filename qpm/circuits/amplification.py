"""Reflections, and the one amplification routine that the matcher and the variants share."""

from collections.abc import Callable, Sequence
from functools import cache
from math import pi
from numbers import Integral

import pennylane as qml
from pennylane.operation import Operator
from pennylane.queuing import QueuingManager
from pennylane.wires import WiresLike

from qpm.circuits.operations import BitPhase, Block, inverse
from qpm.common.validation import whole


def reflection(prepare: Operator, wires: WiresLike, angle: float = pi) -> Block:
    """Return `1 - (1 - exp(i angle)) |v><v|` on `wires`, phase and all, for `|v> = prepare |0>`.

    >>> mirror = reflection(qml.Hadamard(0), wires=[0])
    >>> (qml.matrix(mirror).real.round() + 0).tolist()
    [[0.0, -1.0], [-1.0, 0.0]]
    """
    return Block([inverse(prepare), BitPhase(angle, wires), prepare], name="Reflect")


def amplify(
    prepare: Operator,
    oracle: Callable[[float], Operator],
    schedule: int | Sequence[tuple[float, float]],
    *,
    wires: WiresLike,
) -> Block:
    """Return `prepare`, then for each step the oracle and a reflection about the start state.

    Args:
        prepare: Makes the start state s from |0...0> on `wires`.
        oracle: Given an angle, returns the operation that gives marked states that phase.
        schedule: (oracle phase, diffusion phase) for each step. A number j stands for j steps of
            `(2|s><s| - 1)(1 - 2P)`.
        wires: The wires of the start state.

    >>> start = Block([qml.Hadamard(0), qml.Hadamard(1)])
    >>> search = amplify(start, lambda angle: BitPhase(angle, [0, 1], "10"), 1, wires=[0, 1])
    >>> (qml.matrix(search)[:, 0].real.round() + 0).tolist()
    [0.0, 0.0, 1.0, 0.0]
    """
    mark = cache(oracle)
    diffuse = cache(lambda angle: reflection(prepare, wires, angle))
    with QueuingManager.stop_recording():
        if not isinstance(schedule, int | Integral):
            steps = [
                part
                for oracle_phase, diffusion_phase in schedule
                for part in (mark(float(oracle_phase)), diffuse(float(diffusion_phase)))
            ]
        elif whole("iterations", schedule):
            step = [mark(pi), diffuse(pi), qml.GlobalPhase(pi)]
            steps = [Block(step, name="Grover", times=int(schedule))]
        else:
            steps = []
    return Block([prepare, *steps], name="Amplify")


def match(
    load: Block,
    query: Block,
    schedule: int | Sequence[tuple[float, float]],
    *,
    wires: WiresLike,
    marked: WiresLike,
) -> Block:
    """Return the circuit that amplifies `query^-1 load` on `wires` towards `marked` reading 0."""
    start = Block([load, query.adjoint()], name="Start")
    return amplify(start, lambda phase: BitPhase(phase, marked), schedule, wires=wires)
