"""Runs of amplified shots, each ending at the first unchecked item to pass the filter."""

from qpm.circuits import survival
from qpm.circuits.qsvt_filter import StepFilter
from qpm.search.best.jobs import FilterJobs
from qpm.search.best.schedule import iteration_schedule
from qpm.search.execution import Execution
from qpm.search.registers import ShardCircuits

# Below the first, a failed run proves nothing. Below the second, amplifying only spends gates.
_TRUSTED_SURVIVAL = 0.8
_HOPELESS_SURVIVAL = 0.01


class OutOfCalls(Exception):
    """The next shot would pass the budget."""


class AmplifiedSearch:
    """Looks for items of one shard that pass a filter, within a budget of calls.

    Attributes:
        count: The items in the shard.
        scale: What the circuits multiply each overlap by. An encoder's ancilla reads 0 half the
            time.
        found: The slots found so far. Later circuits do not amplify them.
        passing: Roughly how many items passed in the last run that found one.
        trusted: Whether the circuits of the last run were likely to survive the noise.
    """

    def __init__(self, shard: ShardCircuits, execution: Execution, budget: float) -> None:
        execution.backend.require(shard.qubits + 1)
        self.shard = shard
        self.count = len(shard.items)
        self.scale = 0.5 ** ((shard.loader.encoder.ancillas + shard.query.ancillas) / 2)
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

    def run(self, step: StepFilter, amplitude: float, miss: float) -> int | None:
        """Return the number of an item not found before, or None.

        If such items pass `step` with a joint amplitude of `amplitude` or more, the chance of
        None is at most `miss`.
        """
        self.trusted = True
        if self.exhausted:
            return None
        for iterations in self._in_order(iteration_schedule(amplitude, miss)):
            job = self._jobs.job(step, iterations, self.found)
            survives = survival(job.cnots, self._execution.backend.error_rate)
            self.trusted &= survives >= _TRUSTED_SURVIVAL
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
        start = round(((self.count / self.passing) ** 0.5 - 1) / 2)
        return [j for j in schedule if j >= start] + [j for j in reversed(schedule) if j < start]
