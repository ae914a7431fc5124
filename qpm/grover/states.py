"""Start and target states, and the users' quantum functions that make them."""

import inspect
from collections.abc import Callable, Iterable, Sequence
from functools import cached_property, partial, reduce
from math import cos, pi, prod, sin
from typing import Any

import numpy as np
import pennylane as qml
from pennylane.operation import Operator, StatePrepBase

from qpm.circuits import Block
from qpm.common.errors import InputError
from qpm.common.validation import finite
from qpm.encoders import Encoder, exact_encoder
from qpm.encoders.vectors import unit_vector
from qpm.grover.gates import final_state, hadamards

MOST_VECTOR_QUBITS = 26


class State:
    """A state of `qubits` wires, as the gates that make it and as a vector."""

    qubits: int

    @cached_property
    def operation(self) -> Block:
        """The gates, on wires 0 to `qubits - 1`."""
        return Block([exact_encoder(self.vector)()], name="Start")

    @cached_property
    def vector(self) -> np.ndarray:
        """The amplitudes."""
        require_vector(self.qubits)
        return final_state([self.operation], self.qubits)

    def weight(self, wires: Sequence[int], bits: Sequence[int]) -> float:
        """Return the probability that `wires` hold `bits`."""
        chosen = self.vector.reshape((2,) * self.qubits)[selection(self.qubits, wires, bits)]
        return float(np.sum(np.abs(chosen) ** 2))


class ProductState(State):
    """The state `RY(angle)|0>` on each wire. Predictions from it work at any number of qubits.

    Args:
        angles: One for each wire, in radians.

    >>> from math import pi
    >>> ProductState([pi, pi / 2]).vector.round(3).tolist()
    [0.0, 0.0, 0.707, 0.707]
    """

    def __init__(self, angles: Iterable[float]) -> None:
        if not isinstance(angles, Iterable):
            raise InputError(f"angles: expected one number for each wire, got {angles!r}.")
        self.angles = tuple(finite("angles", angle) for angle in angles)
        self.qubits = len(self.angles)

    @cached_property
    def operation(self) -> Block:
        return Block([qml.RY(angle, wire) for wire, angle in enumerate(self.angles)], name="Start")

    @cached_property
    def vector(self) -> np.ndarray:
        require_vector(self.qubits)
        return reduce(np.kron, [np.array([cos(a / 2), sin(a / 2)]) for a in self.angles])

    def weight(self, wires: Sequence[int], bits: Sequence[int]) -> float:
        sizes = [(sin if b else cos)(self.angles[w] / 2) for w, b in zip(wires, bits, strict=True)]
        # cos(pi / 2) is not quite 0 in floating point.
        return prod(size**2 if abs(size) > 1e-15 else 0.0 for size in sizes)


class Uniform(ProductState):
    """The even superposition of every label."""

    def __init__(self, qubits: int) -> None:
        super().__init__([pi / 2] * qubits)

    @cached_property
    def operation(self) -> Block:
        return hadamards(range(self.qubits))

    def weight(self, wires: Sequence[int], bits: Sequence[int]) -> float:
        return 0.5 ** len(wires)


def vector_state(vector: np.ndarray) -> State:
    """Return the state with these amplitudes, which must be a unit vector of length 2^n."""
    state = State()
    state.qubits, state.vector = len(vector).bit_length() - 1, vector
    return state


def as_state(name: str, value: Any, qubits: int) -> State:
    """Read None (uniform), a `ProductState`, an `Encoder`, a quantum function or a vector."""
    if value is None:
        return Uniform(qubits)
    if isinstance(value, State):
        state = value
    elif is_circuit(value):
        state = State()
        state.qubits, state.operation = qubits, record(name, value, range(qubits))
    else:
        try:
            state = vector_state(unit_vector(value))
        except InputError as error:
            raise InputError(f"{name}: {str(error).removeprefix('vector: ')}.") from error
    if state.qubits != qubits:
        raise InputError(
            f"{name}: expected a state of {qubits} qubits ({2**qubits:,} amplitudes), got one of "
            f"{state.qubits}. Change the state or the number of qubits."
        )
    return state


def orthonormal_states(name: str, values: Iterable[Any], qubits: int) -> list[State]:
    """Read several states, which must be orthogonal."""
    states = [as_state(name, value, qubits) for value in values]
    if len(states) > 1:
        rows = np.array([state.vector for state in states])
        overlaps = np.abs(np.triu(rows.conj() @ rows.T, 1))
        if overlaps.max() > 1e-8:
            first, second = np.unravel_index(overlaps.argmax(), overlaps.shape)
            raise InputError(
                f"{name}: states {first} and {second} overlap by {overlaps.max():.3g}, but they "
                "must be orthogonal. Orthogonalise them, for example with scipy.linalg.orth."
            )
    return states


def is_circuit(value: Any) -> bool:
    """Whether `value` is a quantum function, an `Encoder` or a PennyLane operation."""
    return callable(value) or isinstance(value, Operator)


def record(name: str, function: Any, wires: Iterable[int], *leading: Any) -> Block:
    """Return what `function(*leading, wires)` applies. A function may also fix its own wires."""
    wires = list(wires)
    block = record_freely(name, function, wires, *leading)
    refuse_stray(name, set(block.wires) - set(wires), wires)
    return block


def record_freely(name: str, function: Any, wires: list[int], *leading: Any) -> Block:
    """Return what `function(*leading, wires)` applies, on whichever wires it chooses."""
    if isinstance(function, qml.QNode):
        raise InputError(f"{name}: expected a quantum function, got a QNode. Pass its `.func`.")
    if isinstance(function, Encoder) and function.ancillas:
        raise InputError(f"{name}: this encoder needs post-selection. Use one without ancillas.")
    try:
        if isinstance(function, Operator):
            parts: Sequence[Operator] = [function]
        else:
            parts = _applied(function, leading, wires).operations
        # The wires of `qml.allocate` count as any other scratch wires.
        gates = [part for part in parts if part.name not in ("Allocate", "Deallocate")]
        return Block(map(_as_unitary, gates), name=name.capitalize())
    except InputError as error:
        raise InputError(f"{name}: {error}") from error


def refuse_stray(name: str, stray: set[Any], wires: Sequence[int]) -> None:
    """Refuse a function that acts on the wires `stray`, if there are any."""
    if stray:
        raise InputError(
            f"{name}: it acts on wires {sorted(stray, key=str)}, outside its wires {list(wires)}. "
            "Use only the wires that it is given."
        )


def selection(qubits: int, wires: Sequence[int], bits: Sequence[int]) -> tuple[Any, ...]:
    """Return the index that picks, from an array of shape (2,) * qubits, where wires hold bits."""
    fixed = dict(zip(wires, bits, strict=True))
    return tuple(fixed.get(wire, slice(None)) for wire in range(qubits))


def require_vector(qubits: int) -> None:
    """Refuse a prediction that needs more amplitudes than memory holds."""
    if qubits > MOST_VECTOR_QUBITS:
        raise InputError(
            f"your own states and oracles are analysed by simulation, which stops at "
            f"{MOST_VECTOR_QUBITS} qubits; this has {qubits}. Give marked labels and a uniform or "
            "product start, or use fewer qubits."
        )


def _applied(function: Callable[..., Any], leading: tuple[Any, ...], wires: list[int]) -> Block:
    """Call `function` with the wires by name, or else by position, or else without them."""
    signature = inspect.signature(function)
    for args, keywords in ((leading, {"wires": wires}), ((*leading, wires), {}), (leading, {})):
        try:
            signature.bind(*args, **keywords)
        except TypeError:
            continue
        return Block.of(partial(function, *args, **keywords))
    wanted = "(angle, wires)" if leading else "(wires)"
    raise InputError(f"expected a function of {wanted}, got one of {signature}.")


def _as_unitary(operation: Operator) -> Operator:
    # A reflection undoes its preparation, which a device cannot do to a state that it just set.
    if not isinstance(operation, StatePrepBase):
        return operation
    return exact_encoder(operation.state_vector())(wires=operation.wires)
