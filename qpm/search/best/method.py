"""`best` as a search method: its options, and the cost of a typical search."""

from dataclasses import dataclass
from math import inf, sqrt
from typing import ClassVar

from qpm.circuits import Circuit
from qpm.circuits.qsvt_filter import StepFilter
from qpm.index.index import Index
from qpm.search.best.circuit import filtered_state, shot_circuit
from qpm.search.best.maximum import FINAL_SHIFT, find_maximum
from qpm.search.candidates import Candidates, matches_wanted
from qpm.search.execution import Execution, Job
from qpm.search.method import Estimate, MovingMethod, ThresholdMethod
from qpm.search.policy import Policy
from qpm.search.results import Answer
from qpm.search.schedule import fitted_schedule
from qpm.search.task import SearchTask

# It runs unasked only while its deepest circuit meets no error this often.
_LEAST_SURVIVAL = 0.5
# The course of a typical search on digits: where it ends, and its cost in full schedules.
_LEVEL = 0.9
_CALLS, _CALLS_GROWTH = 200, 0.7
_CHECKED = 4
_LAST_DEGREE = 7
_FIRST_SHARD_RUNS, _LATER_SHARD_RUNS, _RUNS_PER_MATCH = 2.1, 1.5, 0.7


@dataclass(frozen=True, kw_only=True)
class Best(ThresholdMethod, MovingMethod):
    """Finds the item with the largest overlap, by a filter on all of a shard's items at once.

    `SearchOptions` explains the fields.
    """

    name: ClassVar[str] = "best"
    automatic: ClassVar[bool] = True

    def refusal(self, index: Index) -> str | None:
        if index.indexed:
            return self.needs_checks()
        cause = f"this one has the {index.training.builder.name} ansatz"
        if index.training.from_shots:
            cause = "training from shots made none"
        return (
            f"the best method needs an indexed database, and {cause}. Train it again with "
            "`ansatz='indexed'` and the default `loss`, or search it with `method='steered'`."
        )

    def too_noisy(self, task: SearchTask, execution: Execution) -> str | None:
        backend = execution.backend
        if not backend.noisy and backend.max_gates == inf:
            return None
        price = Job(circuit=(circuit := self.circuit(task, task.costliest_shard))).price(backend)
        needs = f"best needs about {price.cnots:,} CNOTs, too many for"
        if not backend.takes(circuit):
            return f"{needs} a limit of {backend.max_gates:,} gates"
        if price.survival < _LEAST_SURVIVAL:
            return f"{needs} an error rate of {backend.error_rate:.2g}"
        return None

    def simulated_steps(self, task: SearchTask) -> float:
        moves, data = len(task.vectors), task.index.encoding.qubits
        # The exact loader runs as one pass for each data wire, and a trained one has many more.
        trained = task.index.training.builder.trained
        return sum(
            _CALLS
            * (len(shard) * moves) ** _CALLS_GROWTH
            * (shard.cnots / 4 if trained else data)
            * moves
            * 2**shard.qubits
            for shard in task.index.shards
        )

    def circuit(self, task: SearchTask, shard: int) -> Circuit:
        """Return a `task`'s typical deepest circuit on a `shard`. Close overlaps go deeper."""
        circuits = task.shards[shard]
        step, schedule, _ = self._last_run(task, shard)
        checked = range(min(_CHECKED + self.more_matches(task.index), len(circuits.items) - 1))
        return shot_circuit(circuits, filtered_state(circuits, step), schedule[-1], checked)

    def plan(self, task: SearchTask, execution: Execution) -> Estimate:
        backend, jobs, shots, calls, rounds = execution.backend, 0.0, 0.0, 0.0, 0.0
        more = _RUNS_PER_MATCH * self.more_matches(task.index) ** 0.75 / sqrt(len(task.shards))
        for number in range(len(task.shards)):
            step, schedule, each = self._last_run(task, number, backend.min_shots)
            # Only the first shard must raise the threshold from nothing.
            first = not number and not self.above
            runs = _FIRST_SHARD_RUNS if first else 1.0 if self.above else _LATER_SHARD_RUNS
            sent = (runs + more / 3) * (1.4 if first else 1)
            if backend.remote or each > 1:
                # No run then stops early.
                runs = sent = 2 * runs + more
            jobs += sent * len(schedule)
            rounds += sent if backend.remote else sent * len(schedule)
            shots += sent * len(schedule) * each
            calls += (runs + more) * each * step.degree * sum(2 * j + 1 for j in schedule)
        note = "These figures are for a typical search. Close runners-up need deeper ones."
        deepest = self.circuit(task, task.costliest_shard)
        counts = {"jobs": round(jobs), "rounds": round(rounds)}
        return Estimate(deepest, round(shots), round(calls), notes=(note,), **counts)

    def run(self, task: SearchTask, execution: Execution) -> Answer:
        candidates = Candidates(task.checker, self.top, self.above)
        return find_maximum(task.shards, candidates, execution, Policy(self.effort or 1))

    def _last_run(
        self, task: SearchTask, number: int, least_shots: int = 1
    ) -> tuple[StepFilter, tuple[int, ...], int]:
        shard, policy = task.shards[number], Policy(self.effort or 1)
        count, lowest = len(shard.items), shard.margin.lowest_shown(self.above or _LEVEL).min()
        level = max(float(lowest), policy.floor(shard.margin))
        degree = policy.degree_for(level, shard.margin, _LAST_DEGREE * count**0.25)
        step = StepFilter.at(level, degree=degree, shift=FINAL_SHIFT)
        risk = policy.risk(count, matches_wanted(self.top, self.above), len(task.shards))
        fitted = fitted_schedule(
            step.least_from(level) / sqrt(count), risk, lambda _: 1, least_shots
        )
        assert fitted is not None
        return step, *fitted
