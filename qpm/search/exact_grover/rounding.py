"""Unit vectors as small integers, and how far that moves them."""

from dataclasses import dataclass

import numpy as np

from qpm.index.shards import Loading

_SCALES_TRIED = 32


@dataclass(frozen=True, eq=False)
class Rounded:
    """Vectors as multiples of one step.

    Attributes:
        values: Shape (R, 2, M). The real and the imaginary parts.
        loading: Each row's angle from its vector, and its length, as `Margin` takes them.
    """

    values: np.ndarray
    loading: Loading

    @classmethod
    def of(cls, vectors: np.ndarray, top: int) -> "Rounded":
        """Round unit vectors, shape (R, M), with the largest entry of all at `top` steps."""
        exact = np.stack([vectors.real, vectors.imag], axis=1)
        values = np.rint(exact * (top / np.abs(exact).max())).astype(np.int64)
        values //= np.gcd.reduce(values, axis=None)
        along = np.sum(exact * values, axis=(1, 2))
        across = np.linalg.norm(values - along[:, None, None] * exact, axis=(1, 2))
        angles = np.arctan2(across + 1e-300, along)
        return cls(values, Loading(angles, np.linalg.norm(values, axis=(1, 2))))


def round_items(vectors: np.ndarray, bits: int) -> Rounded:
    """Round to `bits` bits and a sign."""
    return Rounded.of(vectors, 2**bits - 1)


def round_query(vector: np.ndarray, bits: int) -> Rounded:
    """Round to `bits` bits and a sign, at whichever of several scales turns it least."""
    tops = range(max(2 ** (bits - 1), 2**bits - _SCALES_TRIED), 2**bits)
    tried = (Rounded.of(vector[None], top) for top in tops)
    return min(tried, key=lambda each: each.loading.angles[0])
