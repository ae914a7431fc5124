"""`exact-grover` as a search method: its options, and the cost of a typical search."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from math import log, sqrt
from typing import ClassVar

import numpy as np

from qpm.circuits import Circuit
from qpm.common.errors import InputError
from qpm.common.validation import whole
from qpm.devices import Backend
from qpm.devices.simulators import SimulatorBackend
from qpm.encoders import qubits_for
from qpm.index.index import Index
from qpm.search.candidates import Candidates, matches_wanted
from qpm.search.exact_grover.maximum import OracleFinder, run_risk
from qpm.search.exact_grover.oracle import Scorer
from qpm.search.exact_grover.rounding import round_items, round_query
from qpm.search.exact_grover.shots import Simulation, shot_circuit
from qpm.search.execution import Execution
from qpm.search.method import Estimate, SearchMethod, ThresholdMethod
from qpm.search.policy import Policy
from qpm.search.results import Answer, SearchResult
from qpm.search.schedule import iteration_schedule
from qpm.search.task import SearchTask

SCAN = "scan"
DEFAULT_BITS, MOST_BITS = 5, 16
# Where a typical search on digits ends, and what each item found costs, in full schedules.
_LEVEL = 0.9
_RUNS_PER_FIND = 0.15
# With longer vectors its rows would take longer to simulate than all the others.
_MOST_COMPARED_VALUES = 2**12


@dataclass(frozen=True, kw_only=True)
class ExactGrover(ThresholdMethod):
    """Finds the item with the largest overlap, from a table of the items' rounded values.

    Attributes:
        bits: Those of each value of the items and of the query, beside its sign.
        table_size: The items in one table; by default those of a shard. With 1 there is no
            superposition, and the search is a classical scan in reversible gates.
    """

    name: ClassVar[str] = "exact-grover"
    own_loader: ClassVar[str | None] = "table"
    bits: int | None = None
    table_size: int | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.bits is not None:
            object.__setattr__(self, "bits", whole("bits", self.bits, 1, MOST_BITS))
        if self.table_size is not None:
            object.__setattr__(self, "table_size", whole("table_size", self.table_size, 1))

    def circuit(self, task: SearchTask, shard: int) -> Circuit:
        """Return a `task`'s deepest circuit on a `shard`, at a typical threshold."""
        tables = self.tables(task.index)
        items = tables[min(shard, len(tables) - 1)]
        oracle = self.scorers(task)(items).oracle(self._level)
        return shot_circuit(len(items), oracle.mark, self._schedule(len(items), len(tables))[-1])

    def refusal(self, index: Index) -> str | None:
        return self.needs_checks()

    def registers(self, task: SearchTask, shard: int) -> dict[str, int]:
        return {
            "index": qubits_for(len(self.tables(task.index)[0 if self.table_size else shard])),
            "flag": 1,
        }

    def left_out(self, task: SearchTask, execution: Execution) -> str | None:
        if reason := super().left_out(task, execution):
            return reason
        if execution.backend.noisy and isinstance(execution.backend, SimulatorBackend):
            return (
                "its oracle has too many wires to run with noise. Compare without noise to see it."
            )
        if (length := len(task.vector)) > _MOST_COMPARED_VALUES:
            return (
                f"an oracle over {length:,} values is slow to simulate. A search with "
                f"`method='{ExactGrover.name}'` runs it all the same."
            )
        return None

    def compared(
        self, earlier: Sequence[SearchResult], *, baseline: bool
    ) -> Mapping[str, SearchMethod | None]:
        # Add the scan, which tests the items one by one.
        return {SCAN: replace(self, table_size=1), self.name: self}

    def compared_on(self, execution: Execution) -> Execution:
        # No real device is sent hundreds of wires unasked.
        return (
            execution if isinstance(execution.backend, SimulatorBackend) else Execution(Backend())
        )

    def caption(self, query: str) -> str:
        return f"Grover search for the items whose overlap with {query} may reach {self._level:g}."

    def plan(self, task: SearchTask, execution: Execution) -> Estimate:
        index, wanted = task.index, matches_wanted(self.top, self.above)
        tables = self.tables(index)
        if wanted is None:
            finds = float((index.mutual_overlaps >= self._level).mean()) * len(index)
        else:
            finds = min(wanted, len(index)) * (1 + log(max(1, len(index) / wanted)))
        runs = 1 + _RUNS_PER_FIND * finds / len(tables)
        schedules = [self._schedule(len(table), len(tables)) for table in tables]
        # Each shot is a job of its own, which the device's limits may make larger.
        jobs, each = sum(map(len, schedules)) + 2 * finds, execution.whole_jobs(1)
        calls = each * runs * sum(steps + 1 for schedule in schedules for steps in schedule)
        deepest = self.circuit(task, int(np.argmax([len(table) for table in tables])))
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
        finder = self._finder(candidates, execution)
        finder.search(self.tables(task.index), self.scorers(task))
        return candidates.answer(decided=finder.decided, notes=[*finder.notes, *finder.simulations])

    def tables(self, index: Index) -> list[np.ndarray]:
        """Return the numbers of the items in each table of an `index`."""
        if self.table_size is None:
            return [shard.items for shard in index.shards]
        return np.split(np.arange(len(index)), range(self.table_size, len(index), self.table_size))

    def scorers(self, task: SearchTask) -> Callable[[np.ndarray], Scorer]:
        """Return what builds the `Scorer` of a `task`'s query, for the items of these numbers."""
        if not task.vector.any():
            raise InputError(
                f"nothing of {task.name} is left after encoding, so it has no oracle. "
                "Train with more `components`."
            )
        bits = self.bits or DEFAULT_BITS
        query = round_query(task.vector, bits)
        return lambda items: Scorer(round_items(task.index.vectors[items], bits), query)

    def _finder(self, candidates: Candidates, execution: Execution) -> OracleFinder:
        return OracleFinder(candidates, execution, self._policy)

    @property
    def _policy(self) -> Policy:
        return Policy(self.effort or 1, frugal=self.table_size is not None)

    @property
    def _level(self) -> float:
        return _LEVEL if self.above is None else self.above

    def _schedule(self, count: int, tables: int) -> tuple[int, ...]:
        wanted = matches_wanted(self.top, self.above)
        risk = run_risk(self._policy, count, wanted, tables)
        return iteration_schedule(1 / sqrt(count), risk) if count > 1 else (0,)
