"""The state of a gate list, and its gradient by the adjoint method."""

import cmath
from collections.abc import Callable, Sequence
from functools import lru_cache, partial
from typing import Any

import numpy as np

from qpm.common.errors import InputError
from qpm.encoders import GateList
from qpm.simulator import fused, sweep
from qpm.simulator.kernels import dot
from qpm.simulator.layout import BitLayout, wire_order
from qpm.simulator.memory import Memory, allocate, plain
from qpm.simulator.passes import Passes
from qpm.simulator.terms import expand, number_rotations

NO_DIRECTION = "target: expected finite numbers that are not all zero"
_LEAST_SQUARE, _MOST_SQUARE = 1e-200, 1e200
_MOST_SHARED_GATES = 2**13  # many items have a short circuit of one layout
_MOST_FUSED_BITS = 17  # larger states gain more from the huge pages that NumPy asks for


class Program:
    """A circuit's gates, prepared once to run from |0...0> at any angles.

    Angles and gradients have shape (G,), as `GateList.angles` has. With `rotations_only` they leave
    out the gates that have no angle. Threads may share a program.

    >>> from qpm.encoders import Gate, GateList
    >>> program = Program(GateList(1, [[Gate.RY, 0, -1]], [0.0]))
    >>> program.state([np.pi / 3]).round(3).tolist()
    [0.866, 0.5]
    >>> overlap, gradient = program.overlap_gradient([np.pi / 3], [0, 1])
    >>> round(overlap, 3), gradient.round(3).tolist()
    (0.5, [0.433])
    """

    def __init__(self, circuit: GateList, *, rotations_only: bool = False) -> None:
        self.circuit, self._rotations_only = circuit, rotations_only
        layout = self._layout = BitLayout(wire_order(circuit), is_real=circuit.is_real)
        terms, weights = expand(circuit.gates, layout.places, layout.imaginary)
        self._angle_count = number_rotations(terms) if rotations_only else len(circuit.gates)
        self._passes = passes = Passes(
            terms, weights, bits=layout.bits, imaginary=layout.imaginary, from_zero=True
        )
        self._can_fuse = layout.is_real and circuit.qubits == layout.bits <= _MOST_FUSED_BITS
        self._plan = layout.moves, passes.tape, passes.shares, passes.rows, *passes.arrays
        self._factor = phase_factor(circuit.phase)
        size = 1 << self._layout.bits
        self._sizes = self._passes.table_size, size, size, self._passes.sums_size

    def state(self, angles: Any) -> np.ndarray:
        """Return the flat state: float64 where it can be, else complex128."""
        return self.trace(angles)[0]

    def backward(self, angles: Any, final_state: Any, cotangent: Any) -> np.ndarray:
        """Return the gradient of `Re <cotangent|state>`, given `final_state = state(angles)`."""
        table, state, dual, sums = allocate(*self._sizes)
        self._passes.fill(table, self._angles(angles))
        self._write(final_state, "final_state", state)
        self._write(cotangent, "cotangent", dual)
        return self._gradient(table, state, dual, sums)

    def trace(self, angles: Any) -> tuple[np.ndarray, Callable[[Any], np.ndarray]]:
        """Return `state(angles)`, and `backward` as a function of the cotangent alone.

        That is quicker than the two calls, which would share no work.
        """
        table, final = allocate(*self._sizes[:2])
        self._run(angles, table, final)

        def backward(cotangent: Any) -> np.ndarray:
            state, dual, sums = allocate(*self._sizes[1:])
            state[0][:] = final[0]
            self._write(cotangent, "cotangent", dual)
            return self._gradient(table, state, dual, sums)

        return _scaled(self._layout.read(final[0]), self._factor), backward

    def overlap(self, angles: Any, target: Any) -> float:
        """Return `|<target|state>|`."""
        target = _vector(target, self.circuit.qubits, "target")
        return abs(self._meet(angles, target, *allocate(*self._sizes[:3])))

    def overlap_gradient(self, angles: Any, target: Any) -> tuple[float, np.ndarray]:
        """Return `|<target|state>|` and its gradient."""
        target = _vector(target, self.circuit.qubits, "target")
        if self._fuses(target):
            given = self._angles(angles), plain(target), False
            return fused.overlap_gradient(*given, *self._plan)[::2]
        table, state, dual, sums = allocate(*self._sizes)
        overlap = self._meet(angles, target, table, state, dual)
        gradient = self._gradient(table, state, dual, sums)
        return (overlap, gradient) if overlap >= 0 else (-overlap, -gradient)

    def fidelity(self, angles: Any, target: Any) -> float:
        """Return `|<target|state>|^2`, with `target` normalised."""
        target, length = _with_length(_vector(target, self.circuit.qubits, "target"))
        return min(self.overlap(angles, target) / length, 1.0) ** 2

    def fidelity_gradient(self, angles: Any, target: Any) -> tuple[float, np.ndarray]:
        """Return `fidelity` and its gradient."""
        target = _vector(target, self.circuit.qubits, "target")
        if self._fuses(target):
            given = self._angles(angles), plain(target), True
            fidelity, square, gradient = fused.overlap_gradient(*given, *self._plan)
            if _LEAST_SQUARE < square < _MOST_SQUARE:
                return fidelity, gradient
        target, length = _with_length(target)
        table, state, dual, sums = allocate(*self._sizes)
        overlap = self._meet(angles, target, table, state, dual)
        # Summed as in the fused call, so that the number of threads changes no bit.
        square = length**2 if target.dtype.kind == "c" else dot(dual[1], dual[1], len(dual[0]))
        gradient = self._gradient(table, state, dual, sums)
        return min(overlap * overlap / square, 1.0), gradient * (2 * overlap / square)

    def _fuses(self, target: np.ndarray) -> bool:
        alone = self._passes.shares == 1 or sweep.thread_count() == 1
        return self._can_fuse and alone and target.dtype.kind != "c"

    def _meet(self, angles: Any, target: Any, table: Memory, state: Memory, dual: Memory) -> float:
        """Put into `dual` the target, at a phase that makes the overlap real, and return that."""
        self._run(angles, table, state)
        if target.dtype.kind == "c" or not self._layout.is_real:
            # NumPy's own sum, as BLAS would round differently for each number of threads.
            overlap = complex((target.conj() * self._layout.read(state[0])).sum())
            self._layout.write(target * (overlap / abs(overlap) if overlap else 1), dual[0])
            return abs(overlap)
        self._layout.write(target, dual[0])
        return dot(state[1], dual[1], len(state[0]))

    def _angles(self, values: Any) -> np.ndarray:
        angles = plain(values)
        if angles.shape != (self._angle_count,):
            raise InputError(f"angles: expected shape ({self._angle_count},), got {angles.shape}")
        return angles

    def _run(self, angles: Any, table: Memory, state: Memory) -> None:
        self._passes.fill(table, self._angles(angles))
        state[0].fill(0)
        state[0][0] = 1
        self._passes.apply(state, table)

    def _write(self, values: Any, name: str, state: Memory) -> None:
        vector = _vector(values, self.circuit.qubits, name)
        self._layout.write(_scaled(vector, self._factor.conjugate()), state[0])

    def _gradient(self, table: Memory, state: Memory, dual: Memory, sums: Memory) -> np.ndarray:
        gradient = np.zeros(self._angle_count)
        self._passes.differentiate(state, dual, table, sums, gradient)
        return gradient

    def __reduce__(self) -> tuple[Any, ...]:
        return partial(type(self), rotations_only=self._rotations_only), (self.circuit,)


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
    if state is None and len(circuit.gates) > _MOST_SHARED_GATES:
        return Program(circuit).state(circuit.angles)
    if state is None:
        made = _shared_program(circuit.qubits, circuit.layout).state(circuit.angles)
        return _scaled(made, phase_factor(circuit.phase))
    vector = _vector(state, circuit.qubits, "state")
    layout = BitLayout(wire_order(circuit), is_real=circuit.is_real and vector.dtype.kind != "c")
    terms, weights = expand(circuit.gates, layout.places, layout.imaginary)
    passes = Passes(terms, weights, bits=layout.bits, imaginary=layout.imaginary)
    table, inside = allocate(passes.table_size, 1 << layout.bits)
    passes.fill(table, plain(circuit.angles))
    layout.write(vector, inside[0])
    passes.apply(inside, table)
    return _scaled(layout.read(inside[0]), phase_factor(circuit.phase))


@lru_cache(maxsize=256)
def _shared_program(qubits: int, layout: bytes) -> Program:
    gates = np.frombuffer(layout, np.int32).reshape(-1, 3)
    return Program(GateList(qubits, gates, np.zeros(len(gates))))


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


def _scaled(vector: np.ndarray, factor: complex) -> np.ndarray:
    return vector if factor == 1 else vector * factor


def _with_length(target: np.ndarray) -> tuple[np.ndarray, float]:
    """Return `target` and its length. It is scaled only if its squares leave the range."""
    vector = plain(target, np.complex128 if target.dtype.kind == "c" else np.float64)
    parts = vector.view(np.float64)
    square = float(np.einsum("i,i", parts, parts))  # BLAS would round by its number of threads
    if _LEAST_SQUARE < square < _MOST_SQUARE:
        return vector, square**0.5
    if not (np.isfinite(parts).all() and parts.any()):
        raise InputError(NO_DIRECTION)
    return _with_length(vector / np.abs(parts).max())


def _vector(values: Any, qubits: int, name: str) -> np.ndarray:
    vector = np.asarray(values)
    if vector.size != 1 << qubits or vector.dtype.kind not in "biufc":
        raise InputError(
            f"{name}: expected {1 << qubits} numbers for {qubits} qubits, "
            f"got {vector.size} of type {vector.dtype}"
        )
    return vector if vector.ndim == 1 else vector.reshape(-1)
