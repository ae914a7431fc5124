"""What a search method must provide. `registry.py` lists the methods."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import ClassVar

from qpm.circuits import Circuit
from qpm.common.validation import fraction, positive, whole
from qpm.encoders import qubits_for
from qpm.index.index import Index
from qpm.search.execution import Execution
from qpm.search.moves import UNMOVED, Moves
from qpm.search.results import Answer, SearchResult
from qpm.search.task import MovedTask, SearchTask

# The most that a search may be `decided` and wrong, at an effort of 1.
RISK = 0.02
# The share of it that measuring a device's errors may use up.
CALIBRATION_SHARE = 0.1
MOST_EFFORT = 1000


def risk_at(effort: float) -> float:
    """Return the most that a search of this effort may be `decided` and wrong."""
    return max(RISK**effort, 1e-15)


@dataclass(frozen=True)
class Estimate:
    """What a search is likely to run.

    Attributes:
        circuit: Its deepest circuit.
        shots, calls: Its shots, and their calls of A, in all.
        iterations: The Grover steps in that circuit, if it has any to choose.
        notes: What these figures assume.
        jobs: None where all the shots are of one circuit.
        rounds: The batches that must wait for the one before; None where every job must.
    """

    circuit: Circuit
    shots: int
    calls: int
    iterations: int | None = None
    notes: tuple[str, ...] = ()
    jobs: int | None = None
    rounds: int | None = None


@dataclass(frozen=True, kw_only=True)
class SearchMethod(ABC):
    """A way to search. Subclass it as a frozen dataclass, whose fields are its options.

    Pass an instance as `method`, wherever qpm takes one. It needs no registering.

    Attributes:
        name: What results and tables call it. By default, the class's name in lower case.
        per_item: Whether each item has a circuit of its own, with no index register. Then
            `task.shards[k]` holds item k alone, whatever shards the database has.
        automatic: Whether it may run without being asked for.
        own_loader: What a comparison calls its way to load the items, if it does not use A.
        top: How many of the best items to return.
        max_checks: A hard cap on the classical overlaps of one query.
    """

    name: ClassVar[str] = ""
    per_item: ClassVar[bool] = False
    automatic: ClassVar[bool] = False
    own_loader: ClassVar[str | None] = None
    top: int | None = None
    max_checks: int | None = None

    def __init_subclass__(cls) -> None:
        cls.name = vars(cls).get("name", cls.__name__.lower())

    def __post_init__(self) -> None:
        if self.top is not None:
            object.__setattr__(self, "top", whole("top", self.top, 1))
        if self.max_checks is not None:
            object.__setattr__(self, "max_checks", whole("max_checks", self.max_checks))

    @property
    def moves(self) -> Moves:
        """The moves of the query that its tasks must hold."""
        return UNMOVED

    @abstractmethod
    def circuit(self, task: SearchTask, shard: int) -> Circuit:
        """Return the circuit to draw or export for one `shard` of a `task`."""

    @abstractmethod
    def plan(self, task: SearchTask, execution: Execution) -> Estimate:
        """Return the likely cost of a `task` on an `execution`, without a shot or a check."""

    @abstractmethod
    def run(self, task: SearchTask, execution: Execution) -> Answer:
        """Search. It may learn overlaps only from `execution`'s shots and from `task.checker`."""

    @property
    def risk(self) -> float:
        """The most that it may be `decided` and wrong."""
        return risk_at(getattr(self, "effort", None) or 1)

    def registers(self, task: SearchTask, shard: int) -> dict[str, int]:
        """Return the width of each register of `circuit(task, shard)`, in the wires' order.

        A device must have room for them all. Drawings and exports call any further wire an ancilla.
        """
        return task.index.shards[shard].registers | {"move": qubits_for(len(task.vectors))}

    def searched(self, index: Index) -> Index:
        """Return the `index` with the circuits that this method runs."""
        return index.item_by_item if self.per_item else index

    def refusal(self, index: Index) -> str | None:
        """Say why it cannot search this `index`, and what would help."""
        return None

    def needs_checks(self) -> str | None:
        """Return the `refusal` of a method that finds nothing without checks."""
        if self.max_checks != 0:
            return None
        return (
            f"the {self.name} method sets its threshold by checks, so it cannot run with "
            "`max_checks=0`. Raise it, or use `method='pairwise'` or `method='steered'`."
        )

    def simulated_steps(self, task: SearchTask) -> float:
        """Return roughly what `task` costs a simulator: amplitudes times passes over them."""
        return 0.0

    def too_noisy(self, task: SearchTask, execution: Execution) -> str | None:
        """Say why the noise of an `execution` should keep it from running a `task` unasked."""
        return None

    def no_match(self, index: Index) -> Answer:
        """Return an `index`'s answer to a query of which nothing is left to load."""
        return Answer(decided=True)

    def caption(self, query: str) -> str:
        """Say what `circuit` returns for the named `query`, at the head of an exported file."""
        return f"The deepest circuit of a typical {self.name} search for {query}."

    def left_out(self, task: SearchTask, execution: Execution) -> str | None:
        """Say why it has no row in a comparison of this `task` on this `execution`."""
        if refusal := self.refusal(task.index):
            return refusal
        if isinstance(task, MovedTask) and not self.moves:
            return "it does not search over moves."
        reason = task.vector.any() and self.too_noisy(task, execution)
        return f"{reason}." if reason else None

    def compared_on(self, execution: Execution) -> Execution:
        """Return where it runs, in a comparison that was given this `execution`."""
        return execution

    def compared(
        self, earlier: Sequence[SearchResult], *, baseline: bool
    ) -> "Mapping[str, SearchMethod | None]":
        """Return its rows in a comparison, by name; None leaves one out.

        Args:
            earlier: What the methods before it found for this query, on the same loader.
            baseline: Whether that loader is the exact one, set beside the user's own.
        """
        return {self.name: self}


@dataclass(frozen=True, kw_only=True)
class MovingMethod(SearchMethod):
    """A method that can search over moves, since it reads only `task.shards` and the checker.

    Attributes:
        shifts, mirror, turns: The moves of the query to try. See `SearchOptions`.
    """

    shifts: int = 0
    mirror: bool = False
    turns: bool = False

    def __post_init__(self) -> None:
        super().__post_init__()
        _ = self.moves

    @property
    def moves(self) -> Moves:
        return Moves(self.shifts, self.mirror, self.turns)


@dataclass(frozen=True, kw_only=True)
class ThresholdMethod(SearchMethod):
    """A method that rules out the items under a threshold, which its checks raise.

    Attributes:
        effort: The risk of a wrong answer is `0.02^effort`; 1 by default.
        above: Find every item whose overlap is at least this; with `top`, the best few of them.
    """

    effort: float | None = None
    above: float | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.effort is not None:
            positive("effort", self.effort, MOST_EFFORT)
        if self.above is not None:
            fraction("above", self.above, zero=True)

    def more_matches(self, index: Index) -> int:
        """Return about how many matches it will find after the first, from the `index` alone."""
        if self.above is None:
            return min(self.top or 1, len(index)) - 1
        passing = round(float((index.mutual_overlaps >= self.above).mean()) * len(index))
        return max(0, min(passing, self.top or passing) - 1)
