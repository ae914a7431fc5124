"""The ways in which a user says what is marked, and gives a state or a unitary."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any, TypeAlias, get_args

import numpy as np
from numpy.typing import ArrayLike
from pennylane.operation import Operator

from qpm.common.errors import InputError
from qpm.common.validation import one_of, unmasked, whole
from qpm.encoders import GateList
from qpm.grover.marking import FunctionMarking, LabelMarking, Marking, OracleKind, StateMarking
from qpm.grover.predicates import accepted_labels, is_predicate
from qpm.grover.states import State, is_circuit, orthonormal_states

MOST_QUBITS = 256

LabelsLike = int | Iterable[int | range]
CircuitLike: TypeAlias = Callable[..., object] | Operator  # an `Encoder` is callable
StateLike = ArrayLike | CircuitLike | State
UnitaryLike = ArrayLike | CircuitLike


@dataclass(frozen=True)
class Labels:
    """Marks basis states. A plain number, list or range means the same, with the defaults.

    Attributes:
        labels: A number, a range, or a list of either. The first wire is the top bit.
        wires: The sub-register that the labels are of. The other wires may hold anything.
        bit_flip: Whether the oracle flips an extra wire, held in |->, in place of a sign.

    >>> from qpm.grover import standard
    >>> standard(4, Labels(3, wires=[0, 1])).iterations
    1
    """

    labels: LabelsLike
    _: KW_ONLY
    wires: Sequence[int] | None = None
    bit_flip: bool = False


@dataclass(frozen=True, eq=False)
class Subspace:
    """Marks the span of orthogonal states. A lone `Encoder` means the same, with one state.

    Attributes:
        states: A list of vectors, encoders or quantum functions.
        wires: The sub-register that the states are of. The other wires may hold anything.

    >>> from qpm.grover import steered
    >>> round(steered(2, Subspace([[1, 1, 1, -1]])).success, 9)
    1.0
    """

    states: Iterable[StateLike] | StateLike
    _: KW_ONLY
    wires: Sequence[int] | None = None

    @classmethod
    def from_kernel(cls, kernel: ArrayLike, *, wires: Sequence[int] | None = None) -> "Subspace":
        """Return the subspace on which a steering `kernel`, the matrix `<x|P|x'>`, projects.

        `wires` is the sub-register that it acts on.
        """
        matrix = square_matrix("kernel", kernel)
        if not np.allclose(matrix @ matrix.conj().T, matrix, rtol=0, atol=1e-9):
            raise InputError("kernel: expected a projector, which is Hermitian and its own square.")
        values, vectors = np.linalg.eigh(matrix if matrix.imag.any() else matrix.real)
        return cls(list(vectors.T[values > 0.5]), wires=wires)


@dataclass(frozen=True)
class Oracle:
    """Marks what a quantum function does. A bare function means the same, with the defaults.

    Other wires that it uses are scratch: they start in |0>, and it must return them there. A plain
    predicate, such as `lambda label: label % 3 == 0`, marks the labels for which it is true.

    Attributes:
        function: What it takes and does depends on `kind`.
        kind: `phase`: `function(wires)` flips the sign of the marked states. `bit-flip`: it flips
            the last of its wires, an extra one, for them. `adjustable`: `function(angle, wires)`
            multiplies them by exp(i angle). The first two cost two calls for a phase other than pi.
        wires: The sub-register that it acts on.

    >>> import pennylane as qml
    >>> from qpm.grover import standard
    >>> standard(2, Oracle(qml.Toffoli, kind="bit-flip")).label
    3
    """

    function: CircuitLike
    _: KW_ONLY
    kind: OracleKind = "phase"
    wires: Sequence[int] | None = None


Marked = LabelsLike | CircuitLike | State | Labels | Subspace | Oracle | Marking


def as_marking(qubits: int, marked: Any) -> Marking:
    """Read the `qubits` and `marked` arguments of a variant."""
    qubits = whole("qubits", qubits, 1, MOST_QUBITS)
    if isinstance(marked, Marking):
        if marked.qubits != qubits:
            raise InputError(f"qubits: this oracle searches {marked.qubits}, got {qubits}.")
        return marked
    if isinstance(marked, GateList | State):
        marked = Subspace([marked])
    elif is_circuit(marked):
        marked = Oracle(marked)
    elif not isinstance(marked, Labels | Subspace | Oracle):
        marked = Labels(marked)
    wires = _sub_register(marked.wires, qubits)
    if isinstance(marked, Labels):
        return LabelMarking(qubits, marked.labels, wires, bool(marked.bit_flip))
    if isinstance(marked, Subspace):
        return StateMarking(
            qubits, orthonormal_states("target", _listed(marked), len(wires)), wires
        )
    one_of("kind", marked.kind, get_args(OracleKind))
    if not is_circuit(marked.function):
        raise InputError(f"oracle: expected a quantum function, got {marked.function!r}.")
    if not is_predicate(marked.function, 2 ** len(wires)):
        return FunctionMarking(qubits, marked.function, marked.kind, wires)
    labels, note = accepted_labels(marked.function, 2 ** len(wires))
    marking = LabelMarking(qubits, labels, wires, marked.kind == "bit-flip")
    marking.notes = (note,)
    return marking


def square_matrix(name: str, value: Any) -> np.ndarray:
    """Return `value` as a finite, square, complex matrix."""
    unmasked(name, value)
    try:
        matrix = np.asarray(value, dtype=complex)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name}: expected a square matrix of numbers.") from error
    if matrix.ndim != 2 or len(matrix) != len(matrix.T) or not np.isfinite(matrix).all():
        raise InputError(f"{name}: expected a finite square matrix, got shape {matrix.shape}.")
    return matrix


def _listed(subspace: Subspace) -> list[Any]:
    """Return the states, allowing for a lone one that is not in a list."""
    if not isinstance(subspace.states, Iterable) or is_circuit(subspace.states):
        return [subspace.states]
    states = list(subspace.states)
    return [states] if states and np.isscalar(states[0]) else states


def _sub_register(wires: Sequence[int] | None, qubits: int) -> tuple[int, ...]:
    if wires is None:
        return tuple(range(qubits))
    listed = wires if isinstance(wires, Iterable) else [wires]
    chosen = tuple(whole("wires", wire, 0, qubits - 1) for wire in listed)
    if not chosen or len(set(chosen)) < len(chosen):
        raise InputError(f"wires: expected at least one wire and none twice, got {list(chosen)}.")
    return chosen
