"""Runs of amplified shots, each ending at the first unchecked item to pass the filter."""

import numpy as np

from qpm.circuits import survival
from qpm.circuits.qsvt_filter import StepFilter
from qpm.search.best.encoding import BlockEncoding
from qpm.search.best.jobs import FilterJobs
from qpm.search.best.schedule import iteration_schedule, passes_needed
from qpm.search.execution import Execution

# Under noise a run may take its schedule this often. Below this survival, amplifying is useless.
_MOST_PASSES = 4
_HOPELESS_SURVIVAL = 0.01
# A run starts within this share of its longest shot, which suits the few items that may be left.
_LATEST = 0.62


class OutOfCalls(Exception):
    """The next shot would pass the budget."""


class AmplifiedSearch:
    """Looks for items of one shard that pass a filter, within a budget of calls.

    Attributes:
        count: The items in the shard.
        found: The slots found or checked so far. Later circuits do not amplify them.
        passing: Roughly how many items passed in the last run that found one.
        trusted: Whether the last run kept its promise in spite of the noise.
    """

    def __init__(self, shard: BlockEncoding, execution: Execution, budget: float) -> None:
        execution.backend.require(shard.qubits + 1)
        self.shard = shard
        self.count = len(shard.items)
        self.found: frozenset[int] = frozenset()
        self.passing = float(self.count)
        self.trusted = True
        self._jobs = FilterJobs(shard, execution.backend.work_wires(shard.qubits + 1))
        self._execution = execution
        self._limit = execution.bill.calls + budget

    @property
    def exhausted(self) -> bool:
        """Whether every item has been found."""
        return len(self.found) == self.count

    @property
    def left(self) -> np.ndarray:
        """Which slots have not been found."""
        left = np.ones(self.count, dtype=bool)
        left[list(self.found)] = False
        return left

    def run(self, step: StepFilter, amplitude: float, risk: float, *, sure: bool) -> int | None:
        """Return the number of an item not found before, or None.

        It takes `iteration_schedule(amplitude, risk)`; if it must be `sure`, as often as the
        noise needs.
        """
        self.trusted, rate = True, self._execution.backend.error_rate
        if self.exhausted:
            return None
        schedule, passes = self._in_order(iteration_schedule(amplitude, risk)), 1.0
        jobs = [self._jobs.job(step, iterations, self.found) for iterations in schedule]
        survivals = [survival(job.cnots, rate) for job in jobs]
        if rate and sure:
            counted = [chance * (chance >= _HOPELESS_SURVIVAL) for chance in survivals]
            passes = passes_needed(schedule, counted, amplitude, risk)
            self.trusted = passes <= _MOST_PASSES
        shots = list(zip(schedule, jobs, survivals, strict=True))
        for iterations, job, survives in shots * (int(passes) if self.trusted else 1):
            if iterations and survives < _HOPELESS_SURVIVAL:
                continue
            if self._execution.bill.calls + job.calls > self._limit:
                raise OutOfCalls
            hits = self._execution.sample(job, 1)
            if hits.any() and (slot := int(hits.argmax())) not in self.found:
                self.found |= {slot}
                self.passing = self.count / (2 * iterations + 1) ** 2
                return int(self.shard.items[slot])
        return None

    def _in_order(self, schedule: tuple[int, ...]) -> list[int]:
        """Start at the depth of the last success, since thresholds rise and fewer items pass."""
        length = min((self.count / self.passing) ** 0.5, _LATEST * (2 * schedule[-1] + 1))
        start = round((length - 1) / 2)
        return [j for j in schedule if j >= start] + [j for j in reversed(schedule) if j < start]
