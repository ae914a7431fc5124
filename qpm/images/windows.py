"""The sliding windows of a scene, at full or reduced resolution."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

Pair = tuple[int, int]


@dataclass(frozen=True, eq=False)
class Windows:
    """Every window of `shape` in `scene`, numbered row by row.

    A window's values are the means of its cells, which are `cell` pixels large (powers of two).
    Where cells do not divide the window they overlap a little, so that they still cover it.

    >>> windows = Windows(np.arange(24.0).reshape(4, 6), (2, 4), cell=(2, 2))
    >>> windows.places, windows.corner(4), windows.pixels(np.array([0])).tolist()
    ((3, 3), (1, 1), [[[3.5, 5.5]]])
    """

    scene: np.ndarray
    shape: Pair
    cell: Pair = (1, 1)

    @property
    def places(self) -> Pair:
        """How many rows and columns a window's top left corner can be in."""
        return self.scene.shape[0] - self.shape[0] + 1, self.scene.shape[1] - self.shape[1] + 1

    @property
    def grid(self) -> Pair:
        """How many cells a window has, down and across."""
        return -(-self.shape[0] // self.cell[0]), -(-self.shape[1] // self.cell[1])

    def corner(self, number: int) -> Pair:
        """Return the row and column of a window's top left corner."""
        return divmod(int(number), self.places[1])

    def every(self, stride: Pair) -> np.ndarray:
        """Return the numbers of windows `stride` apart, with the last row and column."""
        rows, columns = (
            np.union1d(np.arange(0, count, step), [count - 1])
            for count, step in zip(self.places, stride, strict=True)
        )
        return self._numbers(rows, columns)

    def around(self, numbers: list[int], reach: Pair, stride: Pair) -> np.ndarray:
        """Return the numbers of windows `stride` apart, within `reach` of any of `numbers`."""
        near = []
        for number in numbers:
            rows, columns = (
                np.clip(centre + step * np.arange(-(far // step), far // step + 1), 0, count - 1)
                for centre, far, step, count in zip(
                    self.corner(number), reach, stride, self.places, strict=True
                )
            )
            near.append(self._numbers(rows, columns))
        return np.unique(np.concatenate(near))

    def pixels(self, numbers: np.ndarray) -> np.ndarray:
        """Return the cell means of those windows, shape (len(numbers), *grid)."""
        rows, columns = np.divmod(numbers, self.places[1])
        down, across = (
            np.linspace(0, side - cell, count).round().astype(int)
            for side, cell, count in zip(self.shape, self.cell, self.grid, strict=True)
        )
        return self._means[(rows[:, None] + down)[:, :, None], (columns[:, None] + across)[:, None]]

    @cached_property
    def _means(self) -> np.ndarray:
        # Unlike a running sum, averaging in pairs keeps a flat region exactly flat.
        means = self.scene
        for cell in self.cell:
            for gap in (2**power for power in range(cell.bit_length() - 1)):
                means = means[:-gap] / 2 + means[gap:] / 2
            means = means.T
        return means

    def _numbers(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        return (rows[:, None] * self.places[1] + columns).ravel()
