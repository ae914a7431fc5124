"""The options of a search, as one checked value."""

from dataclasses import dataclass
from typing import Literal

from qpm.search.method import SearchMethod
from qpm.search.registry import Unstated, methods_for
from qpm.search.steered import Steered

_USUAL_FORM = Unstated(12)


@dataclass(frozen=True, kw_only=True)
class SearchOptions:
    """How to search. These are the keywords of `Database.search`.

    Attributes:
        method: `best`, `pairwise`, `steered`, `exact-grover`, or a `qpm.methods.SearchMethod`. None
            takes `pairwise` where each item has its own circuit, and `best` where the database is
            indexed, unless noise rules it out or an option below belongs to another method.
        top: How many of the best items to return: one by default, or all that pass `above`.
        effort: For `best` and `pairwise`: more calls for more accuracy. 1 by default.
        above: For `best` and `pairwise`: return every item whose overlap passes this.
        shots: For `steered`: all its shots, pilots too; 0 gives exact probabilities. For
            `pairwise`: a budget.
        iterations: For `steered`: Grover steps in each shot, or `auto` to choose by pilot shots.
            For `pairwise`: the most steps.
        amplify: For `steered`: `grover`, `d2p` or `fixed-point`.
        form: For `steered`: 12 or 13, the figure of the paper whose circuit runs.
        checks: For `steered`: how many of its leading items to check classically.
        shifts: Also try the query shifted by up to this many pixels, along each axis.
        mirror: Also try it mirrored, left to right.
        turns: Also try its quarter turns; only the half turn, where the items are not square.
        bits: For `exact-grover`, which also takes `effort` and `above`: the bits of each value.
        max_checks: For every method: a hard cap on the classical overlaps of one query.
        table_size: For `exact-grover`: the items in one table. By default, those of a shard.
    """

    method: str | SearchMethod | None = None
    top: int | None = None
    effort: float | None = None
    above: float | None = None
    shots: int | None = None
    iterations: int | Literal["auto"] | None = None
    amplify: str | None = None
    form: int = _USUAL_FORM
    checks: int = 0
    shifts: int = 0
    mirror: bool = False
    turns: bool = False
    bits: int | None = None
    max_checks: int | None = None
    table_size: int | None = None

    def __post_init__(self) -> None:
        methods_for(vars(self))

    @property
    def implied_method(self) -> str | None:
        """The method that was named, or that a given option belongs to."""
        first, *others = methods_for(vars(self))
        return None if others else first.name

    @property
    def steered_shots(self) -> int:
        """The shots that `steered` takes."""
        return Steered(shots=self.shots).total_shots

    @property
    def best_effort(self) -> float:
        """The effort that `best` spends."""
        return 1.0 if self.effort is None else self.effort
