"""The state of a gate list, and its gradient by the adjoint method."""

import cmath
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from qpm.encoders import GateList
from qpm.errors import InputError
from qpm.simulator.kernels import dot
from qpm.simulator.layout import Layout, aligned, wire_order
from qpm.simulator.plan import Plan
from qpm.simulator.terms import expand


class _Memory(NamedTuple):
    array: np.ndarray
    address: int


class Program:
    """A circuit's gates, prepared once to run from |0...0> at any angles.

    Angles and gradients have shape (G,), as `GateList.angles` has. Threads may share a program.

    >>> from qpm.encoders import Gate, GateList
    >>> program = Program(GateList(1, [[Gate.RY, 0, -1]], [0.0]))
    >>> program.state([np.pi / 3]).round(3).tolist()
    [0.866, 0.5]
    >>> overlap, gradient = program.overlap_gradient([np.pi / 3], [0, 1])
    >>> round(overlap, 3), gradient.round(3).tolist()
    (0.5, [0.433])
    """

    def __init__(self, circuit: GateList) -> None:
        self.circuit = circuit
        self._layout = Layout(wire_order(circuit), is_real=circuit.is_real)
        self._plan = _plan(circuit, self._layout, from_zero=True)
        self._factor = phase_factor(circuit.phase)

    def state(self, angles: Any) -> np.ndarray:
        """Return the flat state: float64 where it can be, else complex128."""
        table = self._table(angles)
        return _scaled(self._layout.read(self._final(table).array), self._factor)

    def backward(self, angles: Any, final_state: Any, cotangent: Any) -> np.ndarray:
        """Return the gradient of `Re <cotangent|state>`, given `final_state = state(angles)`."""
        table = self._table(angles)
        state, dual = self._inside(final_state, "final_state"), self._inside(cotangent, "cotangent")
        return self._gradient(state, dual, table)

    def trace(self, angles: Any) -> tuple[np.ndarray, Callable[[Any], np.ndarray]]:
        """Return `state(angles)`, and `backward` as a function of the cotangent alone.

        That is quicker than the two calls, which would share no work.
        """
        table = self._table(angles)
        final = self._final(table)

        def backward(cotangent: Any) -> np.ndarray:
            state = self._new_state()
            state.array[:] = final.array
            return self._gradient(state, self._inside(cotangent, "cotangent"), table)

        return _scaled(self._layout.read(final.array), self._factor), backward

    def overlap(self, angles: Any, target: Any) -> float:
        """Return `|<target|state>|`."""
        return self._meet(self._table(angles), target)[0]

    def overlap_gradient(self, angles: Any, target: Any) -> tuple[float, np.ndarray]:
        """Return `|<target|state>|` and its gradient."""
        table = self._table(angles)
        overlap, state, dual = self._meet(table, target)
        return overlap, self._gradient(state, dual, table)

    def _meet(self, table: _Memory, target: Any) -> tuple[float, _Memory, _Memory]:
        """Return the overlap, the state, and the target turned to the state's phase."""
        target = _vector(target, self.circuit.qubits, "target")
        state, dual = self._final(table), self._new_state()
        if target.dtype.kind == "c" or not self._layout.is_real:
            # NumPy's own sum, as BLAS would round differently for each number of threads.
            turn = complex((target.conj() * self._layout.read(state.array)).sum())
            self._layout.write(target * (turn / abs(turn) if turn else 1), dual.array)
            return abs(turn), state, dual
        self._layout.write(target, dual.array)
        overlap = dot(state.address, dual.address, len(state.array))
        if overlap < 0:
            np.negative(dual.array, out=dual.array)
        return abs(overlap), state, dual

    def _table(self, angles: Any) -> _Memory:
        angles = np.array(angles, dtype=np.float64)
        if angles.shape != self.circuit.angles.shape:
            raise InputError(
                f"angles: expected one for each of {len(self.circuit.angles)} gates, "
                f"got shape {angles.shape}"
            )
        return _Memory(*self._plan.table(angles))

    def _new_state(self) -> _Memory:
        return _Memory(*aligned(1 << self._layout.bits))

    def _final(self, table: _Memory) -> _Memory:
        state = self._new_state()
        state.array.fill(0)
        state.array[0] = 1
        self._plan.apply(state.address, table.address)
        return state

    def _inside(self, vector: Any, name: str) -> _Memory:
        vector = _scaled(_vector(vector, self.circuit.qubits, name), self._factor.conjugate())
        state = self._new_state()
        self._layout.write(vector, state.array)
        return state

    def _gradient(self, state: _Memory, dual: _Memory, table: _Memory) -> np.ndarray:
        gradient = np.zeros(len(self.circuit.angles))
        self._plan.differentiate(state.address, dual.address, table.address, gradient)
        return gradient

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.circuit,)


def run(circuit: GateList, state: Any = None) -> np.ndarray:
    """Return the flat state that `circuit` makes of `state`, or of |0...0>, with its phase.

    The result is float64 where it can be, else complex128.

    >>> from qpm.encoders import exact_encoder
    >>> encoder = exact_encoder([3, 0, 0, -4])
    >>> (run(encoder).round(3) + 0).tolist()
    [0.6, 0.0, 0.0, -0.8]
    >>> (run(encoder.inverse, [0.6, 0, 0, -0.8]).round(3) + 0).tolist()
    [1.0, 0.0, 0.0, 0.0]
    """
    if state is None:
        return Program(circuit).state(circuit.angles)
    vector = _vector(state, circuit.qubits, "state")
    layout = Layout(wire_order(circuit), is_real=circuit.is_real and vector.dtype.kind != "c")
    plan = _plan(circuit, layout, from_zero=False)
    table = _Memory(*plan.table(circuit.angles.copy()))
    inside = _Memory(*aligned(1 << layout.bits))
    layout.write(vector, inside.array)
    plan.apply(inside.address, table.address)
    return _scaled(layout.read(inside.array), phase_factor(circuit.phase))


def marginal(state: np.ndarray, wires: Sequence[int]) -> np.ndarray:
    """Return the outcome probabilities of `wires`, the first being the most significant."""
    qubits = state.size.bit_length() - 1
    weights = np.square(state.real) + np.square(state.imag) if state.dtype.kind == "c" else state**2
    others = [wire for wire in range(qubits) if wire not in wires]
    grouped = weights.reshape((2,) * qubits).transpose([*wires, *others])
    return grouped.reshape(1 << len(wires), -1).sum(axis=1)


def phase_factor(phase: float) -> complex:
    """Return `exp(i phase)`, as a float if it is 1 or -1 up to the rounding of `phase`."""
    factor = cmath.exp(1j * phase)
    return factor.real if abs(factor.imag) <= 1e-15 * abs(phase) else factor


def _plan(circuit: GateList, layout: Layout, *, from_zero: bool) -> Plan:
    terms, weights = expand(circuit.gates, layout.places, layout.imaginary)
    return Plan(terms, weights, bits=layout.bits, imaginary=layout.imaginary, from_zero=from_zero)


def _scaled(vector: np.ndarray, factor: complex) -> np.ndarray:
    return vector if factor == 1 else vector * factor


def _vector(values: Any, qubits: int, name: str) -> np.ndarray:
    vector = np.asarray(values).reshape(-1)
    if vector.size != 1 << qubits or vector.dtype.kind not in "biufc":
        raise InputError(
            f"{name}: expected {1 << qubits} numbers for {qubits} qubits, "
            f"got {vector.size} of type {vector.dtype}"
        )
    return vector
