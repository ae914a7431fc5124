"""The maximum finding of Durr and Hoyer (1996), over whatever finds an item worth a check."""

from collections.abc import Callable, Iterator, Sequence
from enum import Enum
from typing import TypeVar

from qpm.search.candidates import Leaders
from qpm.search.execution import Execution
from qpm.search.policy import Policy

Part = TypeVar("Part")


class Unsettled(Enum):
    """Why a search ended before it had shown that nothing better is left."""

    CALLS = "The budget of calls ran out, so a better item may remain. Raise `effort`."
    TOO_CLOSE = (
        "Too many items are too close to tell apart, so a slightly better one may remain. Raise "
        "`effort`, or train with a higher `fidelity` or with `encoding='centred'`."
    )
    ROUNDED = (
        "Too many items are too close to tell apart after rounding, so a slightly better one may "
        "remain. Raise `bits` or `effort`."
    )
    NOISE = (
        "The circuits were too deep for this error rate, so a better item may remain. "
        "`method='pairwise'` runs shallower ones."
    )
    UNPROVEN = "This variant's stopping rule has no proven risk."


class MaximumFinder:
    """One search. Its leaders, and so its threshold, carry over from one part of it to the next.

    `best`, `exact-grover` and `locate` are this, each with its own way to find an item.

    Attributes:
        unsettled: Why a better item may remain, beyond the risk that the policy allows.
    """

    def __init__(self, leaders: Leaders, execution: Execution, policy: Policy) -> None:
        self.leaders, self.execution, self.policy = leaders, execution, policy
        self.unsettled: set[Unsettled] = set()

    def climb(
        self,
        find: Callable[[], int | None],
        *,
        patience: float,
        after: Callable[[float, bool], object] = lambda overlap, placed: None,
    ) -> bool:
        """Check each item that `find` returns, until it returns None.

        `after(overlap, placed)` learns of each check, and may return True to stop. Return False if
        it did, or if `patience` checks placed no item.
        """
        fruitless = 0
        while fruitless < patience:
            if (item := find()) is None:
                return True
            overlap, placed = self.leaders.check(item)
            if after(overlap, placed):
                return False
            fruitless += not placed
        return False

    def shuffled(self, parts: Sequence[Part]) -> Iterator[Part]:
        """Yield the parts that are worth a search, so that no order of the items makes it slow."""
        crowded = {Unsettled.TOO_CLOSE, Unsettled.ROUNDED}
        for number in self.execution.rng.permutation(len(parts)).tolist():
            if self.leaders.unbeatable and self.unsettled & crowded:
                return
            yield parts[number]

    @property
    def decided(self) -> bool:
        """Whether nothing better can be left."""
        return self.leaders.unbeatable or not self.unsettled

    @property
    def notes(self) -> list[str]:
        """What kept it from being decided, or from finding every tie."""
        if self.leaders.unbeatable and self.unsettled:
            return [
                "The match is perfect. The search stopped early, so more items may tie with it."
            ]
        return [reason.value for reason in Unsettled if reason in self.unsettled]
