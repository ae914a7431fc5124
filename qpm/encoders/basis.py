"""A change of basis that the items and the query share, so that no overlap changes."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True, eq=False)
class Basis:
    """A unitary map of length-M vectors, held as K reflections and not as an M x M matrix.

    Attributes:
        mirrors: Shape (K, M). Unit normals of the reflections, in the order applied.
        phases: Shape (M,). Unit factors on the coordinates, applied last.
    """

    mirrors: np.ndarray
    phases: np.ndarray

    @classmethod
    def from_axes(cls, axes: np.ndarray) -> "Basis":
        """Return a map that takes row i of orthonormal `axes`, shape (K, M), to unit vector i."""
        rest = np.array(axes)
        mirrors = np.zeros_like(rest)
        phases = np.ones(rest.shape[1], dtype=rest.dtype)
        for index, mirror in enumerate(mirrors):
            lead = rest[index, index]
            # Reflecting away from the lead entry avoids cancellation.
            image = -lead / abs(lead) if lead else -1.0
            mirror[:] = rest[index]
            mirror[index] -= image
            mirror /= np.linalg.norm(mirror)
            rest[index:] -= 2 * np.outer(rest[index:] @ mirror.conj(), mirror)
            phases[index] = np.conj(image)
        return cls(mirrors, phases)

    @classmethod
    def principal(cls, vectors: np.ndarray) -> "Basis":
        """Return the map that puts the rows' strongest directions first."""
        return cls.from_axes(np.linalg.svd(vectors, full_matrices=False)[2])

    @property
    def multiplications(self) -> int:
        """The multiplications that it takes to map one vector."""
        return 2 * self.mirrors.size + self.phases.size

    def apply(self, vectors: np.ndarray) -> np.ndarray:
        """Map vectors of shape (..., M)."""
        return _reflect(vectors, self.mirrors) * self.phases

    def undo(self, vectors: np.ndarray) -> np.ndarray:
        """Map vectors of shape (..., M) back."""
        return _reflect(vectors * self.phases.conj(), self.mirrors[::-1])


def _reflect(vectors: np.ndarray, mirrors: np.ndarray) -> np.ndarray:
    for mirror in mirrors:
        vectors = vectors - 2 * (vectors @ mirror.conj())[..., None] * mirror
    return vectors
