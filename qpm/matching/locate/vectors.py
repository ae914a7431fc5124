"""The windows of a scene and the template, as the unit vectors that circuits and checks use."""

from dataclasses import replace
from math import sqrt

import numpy as np

from qpm.images import ImageSet
from qpm.images.windows import Pair, Windows
from qpm.matching.locate.pictures import Pictures, is_blank

_CHUNK_VALUES = 2**20


class WindowVectors:
    """Encodes windows at one resolution.

    Circuits cannot see an overlap's sign, and a negative would pass for a match. Correlation
    vectors have no part along the constant image u, so each vector a is loaded as
    `(a + u) / sqrt(2)`, which turns a correlation c into the overlap `(1 + c) / 2`.
    """

    def __init__(self, pictures: Pictures, cell: Pair = (1, 1)) -> None:
        shape, mask, first = pictures.shape, pictures.mask, np.zeros(1, dtype=int)
        self._planes = [Windows(plane, shape, cell) for plane in np.moveaxis(pictures.scene, 2, 0)]
        self.windows = self._planes[0]
        cover = Windows(mask.astype(float), shape, cell).pixels(first)[0]
        self._kept = cover >= cover.max() / 2
        # A cell's mean must owe nothing to the pixels that are left out.
        planes = np.moveaxis(pictures.template, 2, 0) * mask
        means = self._values([Windows(plane, shape, cell) for plane in planes], first)
        self._template = means / np.repeat(cover[self._kept], len(planes))
        self.masked = not mask.all()
        self._map = pictures.encoding
        self._lifted = self._map.removes_mean
        self._encoding = replace(pictures.encoder, shape=self._template.shape)
        self.blank = bool(is_blank(self._template, self._map)[0])
        self.query = np.zeros(0) if self.blank else self._encode(self._template)[0]

    def without_blanks(self, numbers: np.ndarray) -> np.ndarray:
        """Return those of the windows that have a state."""
        size = max(1, _CHUNK_VALUES // len(self.query))
        chunks = (numbers[first : first + size] for first in range(0, len(numbers), size))
        return np.concatenate(
            [c[~is_blank(self._values(self._planes, c), self._map)] for c in chunks]
        )

    def vectors(self, numbers: np.ndarray) -> np.ndarray:
        """Return a unit row for each window."""
        return self._encode(self._values(self._planes, numbers))

    def overlap(self, number: int) -> float:
        """Return one window's overlap with the template, as the circuits hold them: a check."""
        return min(1.0, abs(float(self.vectors(np.array([number]))[0] @ self.query)))

    def score(self, overlap: float) -> float:
        """Return what such an overlap means to the user: by default, the correlation."""
        return 2 * overlap - 1 if self._lifted else overlap

    def lifted(self, score: float) -> float:
        """Return the overlap that has this score."""
        return (1 + score) / 2 if self._lifted else score

    def _values(self, planes: list[Windows], numbers: np.ndarray) -> np.ndarray:
        kept = [plane.pixels(numbers)[:, self._kept] for plane in planes]
        return np.stack(kept, axis=2).reshape(len(numbers), -1)

    def _encode(self, values: np.ndarray) -> np.ndarray:
        rows = self._encoding.encode(ImageSet(values[:, None]))
        if self._lifted:
            count = values.shape[1]
            # Rounding leaves a nearly flat window a part along u, which would count in full.
            rows[:, :count] += 1 / sqrt(count) - rows[:, :count].mean(axis=1, keepdims=True)
            rows /= sqrt(2)
        return rows
