"""Counted checks, the only way that a search may learn a classical overlap, and their ranking."""

from abc import ABC, abstractmethod
from bisect import insort
from collections.abc import Callable, Iterable

import numpy as np

from qpm.search.results import TIE, Answer, Match

# Among fewer items, even the matches alone can be a quarter.
_FEWEST_ITEMS = 16


def scores(products: np.ndarray, *, signed: bool) -> np.ndarray:
    """Return inner products as overlaps: magnitudes, with the real part's sign if `signed`.

    >>> scores(np.array([0.5, -0.5, -0.3 + 0.4j]), signed=True).tolist()
    [0.5, -0.5, -0.5]
    """
    return np.abs(products) * np.where(signed & (np.real(products) < -TIE), -1, 1)


class OutOfChecks(Exception):
    """The next check would pass the cap."""


class Checker:
    """Computes `overlap(item)` on demand, and counts the distinct items asked for.

    Attributes:
        moves: How many numbers in a row stand for one item, each under another move of the query.
        signed: Whether an overlap may be negative. Circuits show only its magnitude.
        cap: The most checks. One more raises `OutOfChecks`.
    """

    cap: int | None = None

    def __init__(
        self, overlap: Callable[[int], float], moves: int = 1, *, signed: bool = False
    ) -> None:
        self.signed = signed
        self._overlap = overlap
        self.moves = moves
        self.seen: dict[int, float] = {}

    @classmethod
    def of(cls, vectors: np.ndarray, query: np.ndarray, *, signed: bool = False) -> "Checker":
        """Return the checker of `<query|vectors[item]>`. A moved query has a row a move."""
        rows = np.atleast_2d(query)

        def overlap(number: int) -> float:
            item, move = divmod(number, len(rows))
            found = scores(np.array(np.vdot(rows[move], vectors[item])), signed=signed)
            return min(1.0, max(-1.0, float(found)))

        return cls(overlap, len(rows), signed=signed)

    def __call__(self, item: int) -> float:
        item = int(item)
        if item not in self.seen:
            if len(self.seen) == self.cap:
                raise OutOfChecks
            self.seen[item] = self._overlap(item)
        return self.seen[item]

    @property
    def count(self) -> int:
        """The number of checks so far."""
        return len(self.seen)


def leans_on_checks(checked: float, items: int) -> bool:
    """Return whether so many checked items would make a search more classical than it looks."""
    return items >= _FEWEST_ITEMS and checked > items / 4


def matches_wanted(top: int | None, above: float | None) -> int | None:
    """Return how many items were asked for, or None for all that pass `above`."""
    return 1 if above is None and top is None else top


class Leaders(ABC):
    """The matches among what has been checked so far, and the threshold that they set.

    Attributes:
        wanted: How many matches the caller asked for, or None for all that pass `above`.
        full: Whether there are as many as that.
        threshold: The overlap of the last match if they are all there, and else the least that
            counts.
    """

    wanted: int | None

    @property
    @abstractmethod
    def full(self) -> bool: ...

    @property
    @abstractmethod
    def threshold(self) -> float: ...

    @abstractmethod
    def check(self, item: int) -> tuple[float, bool]:
        """Check an `item`. Return its overlap, and whether that is enough for a match."""

    @property
    def unbeatable(self) -> bool:
        """Whether every match is perfect, so that no other item could take a place."""
        return self.full and self.threshold > 1 - TIE


class Candidates(Leaders):
    """Checks items and ranks them. Of an item's moves, only the best so far holds a place.

    The threshold is never negative, so whatever beats it also passes it in magnitude, and circuits
    that cannot see a sign miss nothing.

    Args:
        checker: The task's own, which counts the checks.
        top, above: The matches that are wanted, as in `SearchOptions`.
    """

    def __init__(self, checker: Checker, top: int | None, above: float | None = None) -> None:
        self.wanted, self.above = matches_wanted(top, above), above
        self._above = above or 0.0
        self._checker = checker
        self._nearest = checker.signed and above is None
        self._ranked: list[tuple[float, int]] = []
        self._held: dict[int, tuple[float, int]] = {}
        self._checks = 0

    def __len__(self) -> int:
        return self._checks

    @property
    def full(self) -> bool:
        if self.wanted is None or len(self._ranked) < self.wanted:
            return False
        return self._matches(-self._ranked[self.wanted - 1][0])

    @property
    def threshold(self) -> float:
        return -self._ranked[self.wanted - 1][0] if self.wanted and self.full else self._above

    def check(self, item: int) -> tuple[float, bool]:
        overlap = self._checker(item)
        placed = overlap > self.threshold + TIE if self.full else self._matches(overlap)
        self._checks += 1
        self._rank(item, overlap)
        return overlap, placed

    def answer(self, *, decided: bool, notes: Iterable[str] = ()) -> Answer:
        """Return the matches, ranking and ties as an answer, with `decided` and `notes`."""
        if not (matches := self.matches()) and self.above is not None:
            notes = (f"No item found reaches {self.above:g}.", *notes)
        ranking, ties = self.ranking(), self.ties()
        return Answer(decided=decided, matches=matches, ranking=ranking, ties=ties, notes=(*notes,))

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
        if self._nearest and any(abs(negated) > TIE for negated, _ in self._ranked):
            # Where signs count, even an opposite may be the nearest item.
            return self.ranking()[: self.wanted]
        passing = [match for match in self.ranking() if self._matches(match.overlap or 0.0)]
        return tuple(passing[: self.wanted])

    def ties(self) -> tuple[int, ...]:
        """Return the other items that match as well as the first does."""
        if not self.matches():
            return ()
        level = [item for negated, item in self._ranked if negated - self._ranked[0][0] <= TIE]
        return tuple(sorted(level)[1:])

    def _rank(self, number: int, overlap: float) -> None:
        item = number // self._checker.moves
        if held := self._held.get(item):
            gain = overlap + held[0]
            # Among moves that tie, the simplest has the lowest number.
            if gain < -TIE or (gain <= TIE and number > held[1]):
                return
            self._ranked.remove(held)
        self._held[item] = -overlap, number
        insort(self._ranked, self._held[item])

    def _matches(self, overlap: float) -> bool:
        return overlap > TIE and overlap >= self._above - TIE
