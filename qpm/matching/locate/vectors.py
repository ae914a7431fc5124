"""The windows of a scene and the template, as the unit vectors that circuits hold."""

from math import prod, sqrt

import numpy as np

from qpm.encodings import Encoding
from qpm.images import ImageSet
from qpm.images.windows import Pair, Windows

ENCODINGS = ("correlation", "amplitude", "frqi")
# Pixels that differ by less than this share of their size differ only by rounding.
_FLAT = 1e-10
_CHUNK_VALUES = 2**20


def is_blank(pixels: np.ndarray, encoding: str) -> np.ndarray:
    """Mark each image of a stack that the encoding has no state for."""
    rows = pixels.reshape(len(pixels), -1)
    low, high = rows.min(axis=1), rows.max(axis=1)
    if encoding == "correlation":
        return high - low <= _FLAT * np.maximum(high, -low)
    return (low == 0) & (high == 0) & (encoding == "amplitude")


def averaged(template: np.ndarray, cell: Pair) -> np.ndarray:
    """Return the template's cell means, as a stack of one image."""
    height, width = template.shape
    return Windows(template, (height, width), cell).pixels(np.zeros(1, dtype=int))


class WindowVectors:
    """Encodes windows at one resolution.

    Circuits cannot see an overlap's sign, and a negative would pass for a match. Correlation
    vectors have no part along the constant image u, so each vector a is loaded as
    `(a + u) / sqrt(2)`, which turns a correlation c into the overlap `(1 + c) / 2`.
    """

    def __init__(self, scene: np.ndarray, template: np.ndarray, encoding: str, cell: Pair) -> None:
        height, width = template.shape
        self.windows = Windows(scene, (height, width), cell)
        # Only frqi takes anything from the data: the value that means white.
        brightest = np.full((1, *self.windows.grid), max(scene.max(), template.max()))
        self.encoding = Encoding.fit(ImageSet(brightest), encoding)
        self._lifted = encoding == "correlation"
        self.query = self._encode(averaged(template, cell))[0]

    def without_blanks(self, numbers: np.ndarray) -> np.ndarray:
        """Return those of the windows that have a state."""
        size = max(1, _CHUNK_VALUES // len(self.query))
        chunks = (numbers[first : first + size] for first in range(0, len(numbers), size))
        name = self.encoding.name
        return np.concatenate([c[~is_blank(self.windows.pixels(c), name)] for c in chunks])

    def vectors(self, numbers: np.ndarray) -> np.ndarray:
        """Return a unit row for each window."""
        return self._encode(self.windows.pixels(numbers))

    def overlap(self, number: int) -> float:
        """Return one window's overlap with the template, as the circuits hold them: a check."""
        return min(1.0, abs(float(self.vectors(np.array([number]))[0] @ self.query)))

    def score(self, overlap: float) -> float:
        """Return what such an overlap means to the user: by default, the correlation."""
        return 2 * overlap - 1 if self._lifted else overlap

    def _encode(self, pixels: np.ndarray) -> np.ndarray:
        rows = self.encoding.encode(ImageSet(pixels))
        if self._lifted:
            count = prod(self.windows.grid)
            rows[:, :count] += 1 / sqrt(count)
            rows /= sqrt(2)
        return rows
