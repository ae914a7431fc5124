"""The circuit A, with the freedoms that its training used."""

from dataclasses import dataclass

import numpy as np

from qpm.encoders.basis import Basis
from qpm.encoders.encoder import Encoder
from qpm.encoders.gates import qubits_for


@dataclass(frozen=True, eq=False)
class Loader:
    """An encoder of R vectors: `A|0> = R^-1/2 sum_s |s> basis(vectors[order[s]])`.

    Each slot holds its vector up to a sign, or a phase for complex data. The wires are the index
    register, the data register, then the encoder's ancillas. Slots from R on are padding.

    Attributes:
        encoder: The circuit A.
        order: Shape (R,). The row of the vectors that each slot holds.
        basis: The map that the vectors went through, and that a query must go through too.
    """

    encoder: Encoder
    order: np.ndarray
    basis: Basis | None = None

    @property
    def index_qubits(self) -> int:
        """The width of the index register; 0 for a single item."""
        return qubits_for(len(self.order))

    @property
    def data_qubits(self) -> int:
        """The width of the data register."""
        return self.encoder.qubits - self.index_qubits - self.encoder.ancillas

    def to_circuit_basis(self, vectors: np.ndarray) -> np.ndarray:
        """Return vectors of shape (..., M) as the data register holds them."""
        return vectors if self.basis is None else self.basis.apply(vectors)
