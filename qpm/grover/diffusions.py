"""Diffusions for Tulsi's framework: the user's own, and the built-in ones."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import cached_property
from math import sqrt
from typing import Any

import numpy as np
import pennylane as qml
from scipy.linalg import hadamard, schur

from qpm.circuits import BitPhase, Block
from qpm.common.errors import InputError
from qpm.common.validation import unmasked
from qpm.grover.gates import hadamards, within
from qpm.grover.spectrum import NO_WEIGHT, ZERO_PHASE, wrapped
from qpm.grover.states import State, is_circuit, record, vector_state
from qpm.grover.targets import square_matrix

Phases = Sequence[float] | np.ndarray

MOST_DENSE_QUBITS = 10
# The built-in band has the eigenphase 1 + 0.2 (j mod 8) at index j.
_BAND_BASE, _BAND_SPACING, _BAND_WIRES = 1.0, 0.2, 3
BAND_NOTE = "No unitary was given, so this uses the built-in one, with eigenphases from 1 to 2.4."


class Unitary(ABC):
    """A unitary on wires 0 to `qubits - 1`, as gates and as its eigenvectors."""

    qubits: int
    notes: tuple[str, ...] = ()

    @abstractmethod
    def operation(self) -> Block:
        """Return the gates."""

    @cached_property
    def eigensystem(self) -> tuple[np.ndarray, np.ndarray]:
        """The eigenphases, and orthonormal eigenvectors as columns."""
        require_dense(self.qubits)
        gates = Block([*map(qml.Identity, range(self.qubits)), self.operation()])
        return _diagonalised(qml.matrix(gates, wire_order=range(self.qubits)))

    def label_levels(self) -> tuple[np.ndarray, np.ndarray] | None:
        """Return any label's (eigenphases, weights), the uniform state's first, if known."""
        return None

    def weights(self, vector: np.ndarray) -> np.ndarray:
        """Return the weight of `vector` on each eigenvector."""
        weights = np.abs(vector.conj() @ self.eigensystem[1]) ** 2
        return np.where(weights > NO_WEIGHT, weights, 0.0)

    def eigenspace(self, phase: float) -> np.ndarray:
        """Return the eigenvectors of that eigenphase, as columns."""
        phases, vectors = self.eigensystem
        return vectors[:, np.abs(wrapped(phases - phase)) < ZERO_PHASE]

    def projection(self, state: State, phase: float) -> State | None:
        """Return the state's part of that eigenphase, normalised; None if it has no such part."""
        space = self.eigenspace(phase)
        part = space @ (space.conj().T @ state.vector)
        return vector_state(part / size) if (size := np.linalg.norm(part)) > 1e-10 else None


class _Given(Unitary):
    def __init__(self, name: str, value: Any, qubits: int) -> None:
        self.qubits = qubits
        if is_circuit(value):
            self._gates = record(name, value, range(qubits))
            return
        matrix = square_matrix(name, value)
        if len(matrix) != 2**qubits:
            raise InputError(f"{name}: expected {2**qubits} rows, got {len(matrix)}.")
        if not np.allclose(matrix @ matrix.conj().T, np.eye(len(matrix)), rtol=0, atol=1e-10):
            raise InputError(f"{name}: the matrix is not unitary.")
        self._gates = Block([qml.QubitUnitary(matrix, range(qubits))], name=name.capitalize())

    def operation(self) -> Block:
        return self._gates


class HadamardDiagonal(Unitary):
    """`H^n diag(exp(i phases)) H^n`. The phases are the user's, or the built-in band."""

    def __init__(self, qubits: int, phases: Any = None) -> None:
        self.qubits = qubits
        self.phases = None if phases is None else phase_list(phases, qubits)
        self.notes = (BAND_NOTE,) if phases is None else ()

    def operation(self) -> Block:
        if self.phases is None:
            inner = [*band_gates(self.qubits), BitPhase(-_BAND_BASE, range(self.qubits))]
        else:
            inner = [diagonal_gate(self.phases)]
        return within(hadamards(range(self.qubits)), *inner, name="Diffuse")

    @cached_property
    def eigensystem(self) -> tuple[np.ndarray, np.ndarray]:
        require_dense(self.qubits)
        size = 2**self.qubits
        band = np.append(0.0, band_phase(np.arange(1, size)))
        return band if self.phases is None else self.phases, hadamard(size) / sqrt(size)

    def label_levels(self) -> tuple[np.ndarray, np.ndarray] | None:
        each = 0.5**self.qubits
        if self.phases is None:
            phases, weights = band_levels(self.qubits)
            weights[0] -= each
            return np.append(0.0, phases), np.append(each, weights)
        return self.phases, np.full(len(self.phases), each)


def as_unitary(name: str, value: Any, eigenphases: Any, qubits: int) -> Unitary:
    """Read a quantum function, an `Encoder` or a matrix; or else eigenphases; or else the band."""
    if value is None:
        return HadamardDiagonal(qubits, eigenphases)
    if eigenphases is not None:
        raise InputError(f"{name} and eigenphases each define the unitary. Give only one of them.")
    require_dense(qubits)
    return _Given(name, value, qubits)


def band_phase(index: Any) -> Any:
    """Return the band's eigenphase at an index."""
    return _BAND_BASE + _BAND_SPACING * (index % 2**_BAND_WIRES)


def band_levels(qubits: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the band's eigenphases, and the share of the indices that has each."""
    count = 2 ** min(qubits, _BAND_WIRES)
    return band_phase(np.arange(count)), np.full(count, 1 / count)


def band_gates(qubits: int) -> list[Any]:
    """Return the gates that give each label its band phase."""
    places = range(min(qubits, _BAND_WIRES))
    shifts = [qml.PhaseShift(_BAND_SPACING * 2**place, qubits - 1 - place) for place in places]
    return [qml.GlobalPhase(-_BAND_BASE), *shifts]


def diagonal_gate(phases: np.ndarray) -> Any:
    """Return the gate that gives each label its phase."""
    return qml.DiagonalQubitUnitary(np.exp(1j * phases), range(len(phases).bit_length() - 1))


def phase_list(phases: Any, qubits: int) -> np.ndarray:
    """Read one real phase for each label."""
    values = np.asarray(unmasked("eigenphases", phases))
    if values.dtype.kind not in "iuf" or not np.isfinite(values).all():
        raise InputError("eigenphases: expected finite real numbers, in radians.")
    if values.shape != (2**qubits,):
        raise InputError(
            f"eigenphases: expected {2**qubits:,} of them for {qubits} qubits, got {values.size:,}."
        )
    return values.astype(float)


def require_dense(qubits: int) -> None:
    """Refuse to diagonalise a matrix that is too large."""
    if qubits > MOST_DENSE_QUBITS:
        raise InputError(
            f"your own unitary, start or target state is analysed as a dense matrix, which stops "
            f"at {MOST_DENSE_QUBITS} qubits; this has {qubits}. Use fewer qubits, or a marked "
            "label with a built-in diffusion."
        )


def _diagonalised(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    # Unlike those of `eig`, the Schur vectors are orthonormal within a degenerate space too.
    triangle, vectors = schur(matrix, output="complex")
    return np.angle(triangle.diagonal()), vectors
