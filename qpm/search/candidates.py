"""Counted checks, the only way that a search may learn a classical overlap, and their ranking."""

from bisect import insort
from collections.abc import Callable

import numpy as np

from qpm.search.results import TIE, Match


class Checker:
    """Computes `overlap(item)` on demand, and counts the distinct items asked for."""

    def __init__(self, overlap: Callable[[int], float]) -> None:
        self._overlap = overlap
        self.seen: dict[int, float] = {}

    @classmethod
    def of(cls, vectors: np.ndarray, query: np.ndarray) -> "Checker":
        """Return the checker of `|<query|vectors[item]>|`."""
        return cls(lambda item: min(1.0, float(abs(np.vdot(query, vectors[item])))))

    def __call__(self, item: int) -> float:
        item = int(item)
        if item not in self.seen:
            self.seen[item] = self._overlap(item)
        return self.seen[item]

    @property
    def count(self) -> int:
        """The number of checks so far."""
        return len(self.seen)


def matches_wanted(top: int | None, above: float | None) -> int | None:
    """Return how many items were asked for, or None for all that pass `above`."""
    return 1 if above is None and top is None else top


class Candidates:
    """Checks items and ranks them.

    Attributes:
        wanted: How many items the caller asked for, or None for all that pass `above`.
    """

    def __init__(self, checker: Checker, top: int | None, above: float | None) -> None:
        self.wanted = matches_wanted(top, above)
        self._above = above or 0.0
        self._checker = checker
        self._ranked: list[tuple[float, int]] = []

    def __len__(self) -> int:
        return len(self._ranked)

    @property
    def full(self) -> bool:
        """Whether there are as many matches as were asked for."""
        if self.wanted is None or len(self) < self.wanted:
            return False
        return self._matches(-self._ranked[self.wanted - 1][0])

    @property
    def threshold(self) -> float:
        """The overlap of the last match if they are all there, and else the least that counts."""
        return -self._ranked[self.wanted - 1][0] if self.wanted and self.full else self._above

    @property
    def unbeatable(self) -> bool:
        """Whether every match is perfect, so that no other item could take a place."""
        return self.full and self.threshold > 1 - TIE

    def check(self, item: int) -> tuple[float, bool]:
        """Check an item. Return its overlap, and whether it takes a place among the matches."""
        overlap = self._checker(item)
        placed = overlap > self.threshold + TIE if self.full else self._matches(overlap)
        insort(self._ranked, (-overlap, item))
        return overlap, placed

    def ranking(self) -> tuple[Match, ...]:
        """Return every checked item, best first. Among ties, the lowest number comes first."""
        groups: list[list[Match]] = []
        leader = float("inf")
        for negated, item in self._ranked:
            if leader + negated > TIE:
                leader = -negated
                groups.append([])
            groups[-1].append(Match(item, overlap=-negated))
        return tuple(m for group in groups for m in sorted(group, key=lambda match: match.item))

    def matches(self) -> tuple[Match, ...]:
        """Return the items that were asked for, best first."""
        passing = [match for match in self.ranking() if self._matches(match.overlap or 0.0)]
        return tuple(passing[: self.wanted])

    def ties(self) -> tuple[int, ...]:
        """Return the other items that match as well as the first does."""
        if not self.matches():
            return ()
        level = [item for negated, item in self._ranked if negated - self._ranked[0][0] <= TIE]
        return tuple(sorted(level)[1:])

    def _matches(self, overlap: float) -> bool:
        return overlap > TIE and overlap >= self._above - TIE
