"""The quantum singular value transformation by a real, odd polynomial, with one ancilla."""

from collections.abc import Sequence
from math import pi

import pennylane as qml
from pennylane.operation import Operator

from qpm.circuits.operations import BitPhase, Block, inverse


def qsvt(signal: Operator, phases: Sequence[float], *, wires: Sequence[int], ancilla: int) -> Block:
    """Return the circuit that takes each singular value c of `signal`'s block to P(c).

    The block is where `wires` read 0, and in the result `ancilla` must read 0 too. `phases` come
    from `StepFilter.phases`. For d of them it costs d calls of `signal` or its inverse, and
    2 (d - 1) sign flips on `wires` and `ancilla`.

    >>> from math import acos
    >>> from qpm.circuits.qsvt_filter import StepFilter
    >>> step = StepFilter.at(0.5, degree=9)
    >>> circuit = qsvt(qml.RY(2 * acos(0.6), 0), step.phases, wires=[0], ancilla=1)
    >>> bool(abs(qml.matrix(circuit)[0, 0] - step(0.6)) < 1e-12)
    True
    """
    # The ancilla's |0> is an even mix of the eigenstates of Y. They see opposite phases, so
    # reading 0 keeps the real part. Turning about Y, not Z, keeps real data real.
    with qml.QueuingManager.stop_recording():
        flip = BitPhase(pi, [*wires, ancilla])
        signals = signal, inverse(signal)
        parts = [qml.RY(-2 * phases[0], ancilla), signal]
        for step, phase in enumerate(phases[1:], start=1):
            parts += [flip, qml.RY(2 * phase, ancilla), flip, signals[step % 2]]
    return Block(parts, name="Filter")
