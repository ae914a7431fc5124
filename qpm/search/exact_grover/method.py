"""`exact-grover` as a search method: its options, and the cost of a typical search."""

from collections.abc import Callable
from dataclasses import dataclass
from math import log, sqrt
from typing import ClassVar

import numpy as np

from qpm.circuits import Circuit
from qpm.errors import InputError
from qpm.index.index import Index
from qpm.search.best.policy import Policy
from qpm.search.best.schedule import iteration_schedule
from qpm.search.candidates import Candidates, matches_wanted
from qpm.search.exact_grover.maximum import ThresholdSearch, run_risk
from qpm.search.exact_grover.oracle import Scorer
from qpm.search.exact_grover.rounding import round_items, round_query
from qpm.search.exact_grover.shots import Simulation, shot_circuit
from qpm.search.execution import Execution
from qpm.search.method import Estimate, SearchMethod
from qpm.search.results import Answer
from qpm.search.task import SearchTask
from qpm.validation import fraction, whole

DEFAULT_BITS, MOST_BITS = 5, 16
# Where a typical search on digits ends, and what each item found costs, in full schedules.
_LEVEL = 0.9
_RUNS_PER_FIND = 0.15


@dataclass(frozen=True, kw_only=True)
class ExactGrover(SearchMethod):
    """Finds the item with the largest overlap, from a table of the items' rounded values.

    Attributes:
        bits: Those of each value of the items and of the query, beside its sign.
        effort, above: As in `Best`.
    """

    name: ClassVar[str] = "exact-grover"
    own_loader: ClassVar[str | None] = "table"
    bits: int | None = None
    effort: float | None = None
    above: float | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        self._policy()
        if self.bits is not None:
            object.__setattr__(self, "bits", whole("--bits", self.bits, 1, MOST_BITS))
        if self.above is not None:
            fraction("--above", self.above, zero=True)

    def circuit(self, task: SearchTask, shard: int) -> Circuit:
        """Return the deepest circuit of a search, at a typical threshold and before any check."""
        items = task.index.shards[shard].items
        oracle = self.scorers(task)(items).oracle(self._level)
        return shot_circuit(len(items), oracle.mark, self._schedule(task.index, len(items))[-1])

    def caption(self, query: str) -> str:
        return f"Grover search for the items whose overlap with {query} may reach {self._level:g}."

    def plan(self, task: SearchTask, execution: Execution) -> Estimate:
        index, wanted = task.index, matches_wanted(self.top, self.above)
        if wanted is None:
            finds = float((index.mutual_overlaps >= self._level).mean()) * len(index)
        else:
            finds = min(wanted, len(index)) * (1 + log(max(1, len(index) / wanted)))
        runs = 1 + _RUNS_PER_FIND * finds / len(index.shards)
        schedules = [self._schedule(index, len(shard)) for shard in index.shards]
        # Each shot is a job of its own, which the device's limits may make larger.
        jobs, each = sum(map(len, schedules)) + 2 * finds, execution.whole_jobs(1)
        calls = each * runs * sum(steps + 1 for schedule in schedules for steps in schedule)
        deepest = self.circuit(task, int(np.argmax([len(shard) for shard in index.shards])))
        try:
            Simulation.on(execution.backend, deepest.qubits)
            notes = ["These figures are for a typical search. A call is one of the oracle."]
        except InputError as error:
            notes = [f"The search itself would be refused: {error}"]
        return Estimate(
            deepest, round(jobs) * each, round(calls), notes=tuple(notes), jobs=round(jobs)
        )

    def run(self, task: SearchTask, execution: Execution) -> Answer:
        candidates = Candidates(task.checker, self.top, self.above)
        search = self._search(candidates, execution)
        search.search([shard.items for shard in task.index.shards], self.scorers(task))
        notes, matches = list(search.unsettled), candidates.matches()
        if candidates.unbeatable and notes:
            notes = ["The match is perfect. The search stopped early, so more items may tie."]
        if self.above is not None and not matches:
            notes.insert(0, f"No item found reaches {self.above:g}.")
        return Answer(
            decided=candidates.unbeatable or not search.unsettled,
            matches=matches,
            ranking=candidates.ranking(),
            ties=candidates.ties(),
            notes=(*notes, *search.simulations),
        )

    def scorers(self, task: SearchTask) -> Callable[[np.ndarray], Scorer]:
        """Return the function that builds the query's `Scorer` for the items of these numbers."""
        if not task.vector.any():
            raise InputError(
                f"nothing of {task.name} is left after encoding, so it has no oracle. "
                "Train with more --components."
            )
        bits = self.bits or DEFAULT_BITS
        query = round_query(task.vector, bits)
        return lambda items: Scorer(round_items(task.index.vectors[items], bits), query)

    def _search(self, candidates: Candidates, execution: Execution) -> ThresholdSearch:
        return ThresholdSearch(candidates, execution, self._policy())

    def _policy(self) -> Policy:
        return Policy(1.0 if self.effort is None else self.effort)

    @property
    def _level(self) -> float:
        return _LEVEL if self.above is None else self.above

    def _schedule(self, index: Index, count: int) -> tuple[int, ...]:
        wanted = matches_wanted(self.top, self.above)
        risk = run_risk(self._policy(), count, wanted, len(index.shards))
        return iteration_schedule(1 / sqrt(count), risk) if count > 1 else (0,)
