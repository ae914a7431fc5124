"""Several source states against one marking (Byrnes, Forster and Tessler, 2018).

The source space splits into principal states. Each turns towards the marked space in a plane of
its own, at a rate c_n, which is the size of its marked part.
"""

from collections.abc import Iterable
from functools import cached_property
from math import pi
from typing import Any

import numpy as np
import pennylane as qml

from qpm.circuits import Block, reflection
from qpm.common.errors import InputError
from qpm.common.validation import whole
from qpm.encoders import exact_encoder
from qpm.grover.gates import bits_of, hadamards, within
from qpm.grover.marking import LabelMarking, Marking, label_runs
from qpm.grover.states import ProductState, State, orthonormal_states, require_vector, vector_state
from qpm.grover.targets import LabelsLike, StateLike

SourcesLike = LabelsLike | StateLike | Iterable[StateLike]

MOST_SOURCES = 1024
COMPILED_NOTE = "The continuous evolution is compiled from the marked set, so no call is counted."
# Continuous evolution holds one state vector, and one encoder, for each eigenvector.
_MOST_AMPLITUDES = 2**21


class Sources:
    """Orthonormal source states: `H^n |j>` for labels j, or the user's own.

    Attributes:
        overlaps: The c_n, largest first.
        principal: Column n holds the n-th principal state, as a mixture of the sources.
    """

    def __init__(self, sources: Any, marking: Marking) -> None:
        self.marking, self.qubits = marking, marking.qubits
        self.labels: list[int] | None = None
        given = _listed(sources)
        if all(np.isscalar(entry) for entry in given):
            if repeats := label_runs("sources", given, 2**self.qubits)[1]:
                raise InputError(f"sources: label {repeats[0]} is given twice. Give each once.")
            self.labels = [int(label) for label in given]
        else:
            self.states = orthonormal_states("sources", given, self.qubits)
        squares, principal = np.linalg.eigh(self._gram())
        # Labels against labels are sums of signs, with none of a simulation's rounding.
        noise = 0.0 if self.labels and isinstance(marking, LabelMarking) else 1e-24
        squares = np.where(squares > max(1e-13 * squares[-1], noise), squares, 0.0)
        self.overlaps = np.sqrt(np.minimum(squares, 1.0))[::-1]
        self.principal = principal[:, ::-1]

    @cached_property
    def states(self) -> list[State]:
        """The sources."""
        require_vector(self.qubits)
        return [_hadamard_state(label, self.qubits) for label in self.labels or ()]

    def mixture(self, source: int | None, principal: int | None) -> np.ndarray:
        """Return a source, or else a principal state, as a mixture of the sources."""
        count = len(self.overlaps)
        if source is None:
            return self.principal[:, whole("principal", principal, 0, count - 1)]
        if principal is not None:
            raise InputError("start from a source or from a principal state, not from both.")
        return np.eye(count)[whole("source", source, 0, count - 1)]

    def weights(self, mixture: np.ndarray) -> np.ndarray:
        """Return the weight of a mixture on each principal state."""
        return np.abs(mixture.conj() @ self.principal) ** 2

    def prepare(self, mixture: np.ndarray) -> Block:
        """Return the gates that make a mixture of the sources."""
        used = np.flatnonzero(mixture)
        if len(used) == 1:
            return self.states[used[0]].operation
        if self.labels is None:
            return vector_state(mixture @ self._rows).operation
        width = max(self.labels).bit_length()
        amplitudes = np.zeros(2**width, dtype=mixture.dtype)
        amplitudes[self.labels] = mixture
        load = exact_encoder(amplitudes)(range(self.qubits - width, self.qubits))
        return Block([load, hadamards(range(self.qubits))], name="Start")

    def step(self) -> Block:
        """Return `(2 P_S - 1)(1 - 2 P_T)`."""
        wires = range(self.qubits)
        if self.labels is None:
            mirrors = [reflection(state.operation, wires) for state in self.states]
        else:
            flips = LabelMarking(self.qubits, self.labels, wires).oracle(pi)
            mirrors = [within(hadamards(wires), flips, name="Reflect")]
        return Block([self.marking.oracle(pi), *mirrors, qml.GlobalPhase(pi)], name="Grover")

    def evolution(self, time: float) -> Block:
        """Return `exp(-i time (P_S + P_T))` on the states that a source can reach.

        It is one selective phase for each eigenvector, so it is exact and needs no dense matrix.
        """
        wires = range(self.qubits)
        phases = [reflection(gates, wires, -energy * time) for energy, gates in self._eigenstates]
        return Block(phases, name="Evolve")

    def details(self) -> dict[str, Any]:
        """Return the spectrum of `P_S + P_T`: 1 +- c_n, and 1 for each unpaired state."""
        paired, rank = self.overlaps[self.overlaps > 0], self.marking.rank
        return {
            "c_n": self.overlaps.tolist(),
            "energies": sorted([*(1 - paired).tolist(), *(1 + paired).tolist()]),
            "unpaired": None if rank is None else len(self.overlaps) + rank - 2 * len(paired),
        }

    def notes(self, weights: np.ndarray) -> list[str]:
        """Return a warning if part of the start never moves."""
        if not self.overlaps[0]:
            return ["No source overlaps anything marked, so no search can succeed."]
        if (stuck := weights[self.overlaps == 0].sum()) < 1e-9:
            return []
        return [
            f"A weight of {stuck:.3g} of the start has c_n = 0 and never reaches a marked state. "
            "Use fewer or other sources."
        ]

    @cached_property
    def _rows(self) -> np.ndarray:
        return np.array([state.vector for state in self.states])

    @cached_property
    def _marked_rows(self) -> np.ndarray:
        return np.array([self.marking.project(state) for state in self.states])

    def _gram(self) -> np.ndarray:
        """Return the matrix of P_T between the sources."""
        if self.labels is None or not isinstance(self.marking, LabelMarking):
            return self._marked_rows.conj() @ self._marked_rows.T
        # Between Hadamard states, a block of labels sums to a sign, or cancels on a free wire.
        bits = np.array([bits_of(label, self.qubits) for label in self.labels])
        gram = np.zeros((len(bits), len(bits)))
        for wires, values in self.marking.cubes:
            signs = (-1.0) ** (bits[:, list(wires)] @ np.array(values, dtype=int))
            group = np.unique(np.delete(bits, list(wires), 1), axis=0, return_inverse=True)[1]
            gram += 0.5 ** len(wires) * np.outer(signs, signs) * np.equal.outer(group, group)
        return gram

    @cached_property
    def _eigenstates(self) -> list[tuple[float, Block]]:
        if 2 * len(self.overlaps) << self.qubits > _MOST_AMPLITUDES:
            raise InputError(
                f"continuous evolution of {len(self.overlaps)} sources on {self.qubits} qubits is "
                "too large to write as gates. Use the gate form, or `predict=True`."
            )
        marked, rest = _span(self._marked_rows), _span(self._rows - self._marked_rows)
        basis = np.hstack([marked, rest])
        sources = basis.conj().T @ self._rows.T
        is_marked = np.arange(basis.shape[1]) < marked.shape[1]
        energies, vectors = np.linalg.eigh(sources @ sources.conj().T + np.diag(is_marked))
        states = (vector_state(vector).operation for vector in (basis @ vectors).T)
        return list(zip(energies.tolist(), states, strict=True))


def _listed(sources: Any) -> list[Any]:
    if isinstance(sources, str) or not isinstance(sources, Iterable):
        return [sources]
    given: list[Any] = []
    for entry in sources:
        given += entry[: MOST_SOURCES + 1] if isinstance(entry, range) else [entry]
        if len(given) > MOST_SOURCES:
            break
    if not 0 < len(given) <= MOST_SOURCES:
        raise InputError(f"sources: expected from 1 to {MOST_SOURCES:,} of them.")
    return given


def _hadamard_state(label: int, qubits: int) -> State:
    return ProductState(-pi / 2 if bit else pi / 2 for bit in bits_of(label, qubits))


def _span(rows: np.ndarray) -> np.ndarray:
    """Return orthonormal columns that span the rows, leaving out what is only rounding."""
    columns, sizes, _ = np.linalg.svd(rows.T, full_matrices=False)
    return columns[:, sizes > 1e-11]
