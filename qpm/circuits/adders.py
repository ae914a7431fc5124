"""In-place addition with no work wire, in the Fourier basis (Draper, 2000)."""

from collections.abc import Sequence
from math import pi

from qpm.encoders import Gate, GateBuilder, GateList


def weighted_adder(width: int, weights: Sequence[int]) -> GateList:
    """Return `k += weights[j]` for each j whose wire holds 1, modulo `2^width`.

    The first `width` wires hold k, and one wire follows for each weight. Falling powers of two
    make it the usual adder of two registers.

    >>> import pennylane as qml
    >>> matrix = qml.matrix(weighted_adder(3, [3, 1])())
    >>> f"{abs(matrix[:, 0b010_11]).argmax():05b}"
    '11011'
    """
    fourier = GateBuilder(width)
    for wire in range(width):
        fourier.add(Gate.H, wire)
        for lower in range(wire + 1, width):
            _controlled_phase(fourier, wire, lower, pi / 2 ** (lower - wire))
    transform = fourier.build()
    builder = GateBuilder(width + len(weights))
    builder.extend(transform)
    for wire in range(width):
        # This wire now turns once as k goes through so many values.
        period = 2 ** (width - wire)
        for control, weight in enumerate(weights, start=width):
            if weight % period:
                _controlled_phase(builder, wire, control, 2 * pi * (weight % period) / period)
    builder.extend(transform.inverse)
    return builder.build()


def _controlled_phase(builder: GateBuilder, target: int, control: int, angle: float) -> None:
    builder.add(Gate.RZ, control, angle=angle / 2)
    for turn in (angle / 2, -angle / 2):
        builder.add(Gate.RZ, target, angle=turn)
        builder.add(Gate.CNOT, target, control)
    builder.phase += angle / 4
