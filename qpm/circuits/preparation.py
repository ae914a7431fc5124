"""A state preparation as gates, so that it can be undone, repeated and differentiated."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import pennylane as qml
from pennylane.operation import Operator

from qpm.common.errors import InputError

_FAINT = 1e-6


def preparation_gates(preparation: qml.StatePrep) -> list[Operator]:
    """Return the unitary that PennyLane's own decomposition has (Mottonen et al., 2004).

    That one loses half the digits of some angles, and its gradient is NaN where an amplitude is 0.
    """
    (vector,), wires = preparation.data, preparation.wires.labels
    vector = vector.toarray().ravel() if hasattr(vector, "toarray") else vector
    is_complex = "complex" in qml.math.get_dtype_name(vector)
    vector = qml.math.cast(vector, "complex128" if is_complex else "float64")
    if qml.math.is_abstract(vector):
        return _tree(vector, qml.math.angle(vector), wires)
    sizes, back = np.abs(_plain(vector)), []
    if not np.allclose(np.linalg.norm(sizes, axis=-1), 1, atol=1e-3):
        raise InputError(f"{preparation.name}: its state is not of length 1. Add `normalize=True`.")
    if qml.math.requires_grad(vector) and sizes.min() < _FAINT:
        # No angle has a slope at a zero. So load the state turned off its zeros, and turn it back.
        for place, wire in enumerate(wires):
            vector = _turned(vector, place, angle := 1 + np.sin(place + 1.0) / 2)
            back.append(qml.RY(-angle, [wire]))
    phases = qml.math.angle(vector) if is_complex else np.angle(_plain(vector))
    return _tree(vector, phases, wires) + back


def _tree(vector: Any, phases: Any, wires: Sequence[Hashable]) -> list[Operator]:
    turns: list[Operator] = []
    twists: list[Operator] = []
    sizes = qml.math.abs(vector)
    twisted = qml.math.get_interface(phases) != "numpy" or phases.any()
    for count in range(len(wires), 0, -1):
        zero, one = sizes[..., 0::2], sizes[..., 1::2]
        turns[:0] = _multiplexer(qml.RY, 2 * qml.math.arctan2(one, zero), wires[:count])
        sizes = qml.math.sqrt(zero**2 + one**2)
        if twisted:
            zero, one = phases[..., 0::2], phases[..., 1::2]
            twists[:0] = _multiplexer(qml.RZ, one - zero, wires[:count])
            phases = (zero + one) / 2
    return [*turns, *twists, *_global_phase(phases[..., 0], wires[0])] if twisted else turns


def _global_phase(angle: Any, wire: Hashable) -> list[Operator]:
    if not qml.math.ndim(angle):
        return [qml.GlobalPhase(-angle)]
    # `default.qubit` cannot apply a batch of NumPy's global phases to a state of torch's.
    return [qml.RZ(-2 * angle, [wire]), qml.PhaseShift(2 * angle, [wire])]


def _multiplexer(gate: Any, angles: Any, wires: Sequence[Hashable]) -> list[Operator]:
    """Rotate the last wire by `angles[..., x]` where the others hold x."""
    *controls, target = wires
    for place in range(len(controls)):
        zero, one = _halves(angles, place)
        angles = _joined((zero + one) / 2, (zero - one) / 2)
    steps, gates = 2 ** len(controls), []
    for step in range(steps):
        gates.append(gate(angles[..., step ^ (step >> 1)], [target]))
        if controls:
            changed = min(((step + 1) & -(step + 1)).bit_length(), len(controls))
            gates.append(qml.CNOT([controls[-changed], target]))
    return gates


def _turned(vector: Any, place: int, angle: float) -> Any:
    """Apply RY to the wire at `place`."""
    (zero, one), cos, sin = _halves(vector, place), np.cos(angle / 2), np.sin(angle / 2)
    return _joined(zero * cos - one * sin, zero * sin + one * cos)


def _halves(values: Any, place: int) -> tuple[Any, Any]:
    split = qml.math.reshape(values, (*qml.math.shape(values)[:-1], 2**place, 2, -1))
    return split[..., 0, :], split[..., 1, :]


def _joined(zero: Any, one: Any) -> Any:
    both = qml.math.stack([zero, one], axis=qml.math.ndim(zero) - 1)
    return qml.math.reshape(both, (*qml.math.shape(zero)[:-2], -1))


def _plain(values: Any) -> np.ndarray:
    return np.asarray(qml.math.unwrap([values])[0])
