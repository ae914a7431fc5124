"""Adjoint gradients and broadcasting for the device.

A circuit becomes one operation with one parameter, whose result is the state. The measurements are
then taken in the caller's own framework, which differentiates them itself.
"""

from collections.abc import Callable, Hashable, Sequence
from typing import Any

import numpy as np
import pennylane as qml
from pennylane.devices.qubit import measure
from pennylane.exceptions import DeviceError
from pennylane.measurements import ExpectationMP
from pennylane.resource import Resources, ResourcesOperation
from pennylane.tape import QuantumScript

from qpm.encoders.composite import resources_of
from qpm.simulator.first_order import first_order_only
from qpm.simulator.lowering import UnsupportedError, is_trainable, lower


class Compiled(ResourcesOperation):
    """A whole circuit, as a `BatchProgram` and its values."""

    num_params = 1
    ndim_params = (1,)

    def __init__(self, values: Any, wires: Any, program: Any, count: Callable[[], Any]) -> None:
        self._hyperparameters = {"program": program, "count": count}
        super().__init__(values, wires=wires)

    def resources(self) -> Resources:
        """Return the gates that it stands for."""
        return self.hyperparameters["count"]()

    def states(self) -> np.ndarray:
        """Return the program's states."""
        return self.hyperparameters["program"].states(self._values())

    def gradient(self, cotangents: Any) -> np.ndarray:
        """Return the gradient by the values, given that by the states."""
        return self.hyperparameters["program"].gradient(self._values(), _array(cotangents))

    def _values(self) -> np.ndarray:
        values = _array(self.data[0])
        if not np.isfinite(values).all():
            raise DeviceError("an angle or an amplitude of the circuit is NaN or infinite")
        return values


def compiled_of(circuit: QuantumScript) -> Compiled | None:
    """Return the operation of a circuit that `compile_circuit` made, or None for any other."""
    first = circuit.operations[0] if circuit.operations else None
    return first if isinstance(first, Compiled) else None


def compile_circuit(
    circuit: QuantumScript, wires: Sequence[Hashable]
) -> tuple[list[QuantumScript], Callable[[Any], Any]]:
    """Return what a PennyLane transform does, or raise `UnsupportedError`."""
    if circuit.shots or not wires or any(map(_is_sparse, circuit.observables)):
        raise UnsupportedError
    batch = circuit.batch_size
    program, values = lower(circuit.operations, wires, 1 if batch is None else batch)
    numbers = {wire: number for number, wire in enumerate(wires)}
    with qml.QueuingManager.stop_recording():
        # PennyLane deep-copies hyperparameters, but not what a function holds.
        compiled = Compiled(values, wires, program, lambda: resources_of(circuit.operations))
        whole = QuantumScript([compiled], [qml.state()])
        readings = circuit.measurements
        if any(wire != number for wire, number in numbers.items()):
            readings = [reading.map_wires(numbers) for reading in readings]

    def finish(results: Any) -> Any:
        states = first_order_only(results[0], [values])
        with qml.QueuingManager.stop_recording():
            found = _measure(readings, states[0] if batch is None else states, len(wires))
        return found[0] if len(found) == 1 else tuple(found)

    return [whole], finish


def _measure(readings: Sequence[Any], parts: Any, qubits: int) -> list[Any]:
    """Measure a state, or a batch of them, whose last axis holds real and imaginary parts."""
    *batch, size, count = qml.math.shape(parts)
    found = {}
    diagonals = {n: _diagonal(reading, qubits) for n, reading in enumerate(readings)}
    diagonals = {n: diagonal for n, diagonal in diagonals.items() if diagonal is not None}
    if diagonals:  # all in one product
        matrix = np.repeat(np.array(list(diagonals.values())), count, axis=1).T
        squares = qml.math.reshape(parts * parts, (*batch, size * count))
        means = qml.math.T(squares @ qml.math.convert_like(matrix, squares))
        found = dict(zip(diagonals, means, strict=True))
    if len(found) < len(readings):
        state = parts[..., 0] + (1j * parts[..., 1] if count == 2 else 0j)
        state = qml.math.reshape(state, (*batch, *[2] * qubits))
    return [
        found[n] if n in found else measure(reading, state, bool(batch))
        for n, reading in enumerate(readings)
    ]


def _diagonal(reading: Any, qubits: int) -> np.ndarray | None:
    """Return the diagonal of a fixed sum of products of Z whose mean is asked for, or None."""
    if type(reading) is not ExpectationMP or reading.obs is None or is_trainable(reading.obs):
        return None
    words = reading.obs.pauli_rep
    if words is None or any(set(word.values()) - {"Z"} for word in words):
        return None
    diagonal, index = np.zeros(1 << qubits), np.arange(1 << qubits)
    for word, factor in words.items():
        odd = sum(index >> qubits - 1 - wire for wire in word) & 1
        diagonal += (1 - 2 * odd) * _array(qml.math.real(factor))
    return diagonal


def _is_sparse(observable: Any) -> bool:
    """Whether SciPy would measure it, which no framework can trace."""
    if isinstance(observable, qml.ops.CompositeOp):
        return any(map(_is_sparse, observable.operands))
    if isinstance(observable, qml.ops.SymbolicOp):
        return _is_sparse(observable.base)
    return isinstance(observable, qml.SparseHamiltonian)


def _array(value: Any) -> np.ndarray:
    return np.asarray(qml.math.unwrap([value])[0], dtype=np.float64)
