"""Which of the checked windows are the answer, once each copy's shifted neighbours are left out."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
from scipy.signal import fftconvolve

from qpm.common.validation import fraction, whole
from qpm.matching.locate.pictures import Pictures
from qpm.search.candidates import Leaders, matches_wanted
from qpm.search.results import TIE


@dataclass(frozen=True)
class Wanted:
    """The user's `top` and `above`."""

    top: int | None = None
    above: float | None = None

    def __post_init__(self) -> None:
        if self.top is not None:
            whole("top", self.top, 1)
        if self.above is not None:
            fraction("above", self.above, zero=True)

    @property
    def count(self) -> int | None:
        """How many matches, or None for all that reach `above`."""
        return matches_wanted(self.top, self.above)


@dataclass
class Copies(Leaders):
    """The best window, then the best that shares no pixel with it, and so on.

    Attributes:
        checker: Returns a window's overlap, for `check`.
        scores: The overlap of each window that was checked, in the user's terms.
        chosen: The matches among them, best first. Of tied windows the lowest number leads.
    """

    pictures: Pictures
    asked: Wanted
    checker: Callable[[int], float] = field(init=False)
    scores: dict[int, float] = field(default_factory=dict)
    chosen: list[int] = field(default_factory=list)

    def __post_init__(self) -> None:
        mask = self.pictures.mask.astype(float)
        # Indexed by the shift from one window to the other, plus the template's size less 1.
        self._touching = fftconvolve(mask, mask[::-1, ::-1]) > 0.5
        self.wanted, self._least = self.asked.count, self.asked.above or 0.0

    @property
    def most(self) -> int:
        """The most matches that there can be."""
        room = self.pictures.scene.size // self.pictures.length
        return min(room, self.wanted or room)

    @property
    def full(self) -> bool:
        return len(self.chosen) == self.wanted

    @property
    def threshold(self) -> float:
        return self.scores[self.chosen[-1]] if self.full else self._least

    def check(self, item: int) -> tuple[float, bool]:
        before = self.chosen
        self.add({item: (score := self.checker(item))})
        return score, self.chosen != before

    @property
    def ties(self) -> list[int]:
        """The other windows that match as well as the first does."""
        best = self.scores[self.chosen[0]] if self.chosen else np.inf
        return sorted({n for n, s in self.scores.items() if s >= best - TIE} - {*self.chosen[:1]})

    def add(self, scores: dict[int, float]) -> None:
        """Take in the overlaps of some checked windows."""
        self.scores |= scores
        if max(scores.values(), default=-1.0) < self.threshold - TIE:
            return
        numbers = np.array(sorted(self.scores))
        left = np.array([self.scores[number] for number in numbers])
        self.chosen = []
        while not self.full and (best := left.max()) > TIE and best >= self._least - TIE:
            self.chosen.append(int(numbers[np.argmax(left >= best - TIE)]))
            left[self.neighbours(self.chosen[-1], numbers)] = -1

    def neighbours(self, window: int, numbers: np.ndarray) -> np.ndarray:
        """Mark those of `numbers` that share a pixel with `window`."""
        (height, width), (row, column) = self.pictures.shape, self.pictures.corner(window)
        rows, columns = np.divmod(numbers, self.pictures.places[1])
        near = (np.abs(rows - row) < height) & (np.abs(columns - column) < width)
        shifts = rows[near] - row + height - 1, columns[near] - column + width - 1
        near[near] = self._touching[shifts]
        return near

    def needed(self) -> np.ndarray:
        """Return the overlap that each window must reach, to have any say in the answer."""
        (height, width), places = self.pictures.shape, self.pictures.places
        padded = np.full(np.add(places, self._touching.shape) - 1, self.threshold)
        for window in reversed(self.chosen):
            row, column = self.pictures.corner(window)
            around = padded[row : row + 2 * height - 1, column : column + 2 * width - 1]
            around[self._touching] = self.scores[window]
        return padded[height - 1 :, width - 1 :][: places[0], : places[1]].ravel()
