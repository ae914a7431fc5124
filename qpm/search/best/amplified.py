"""Runs of amplified shots, each ending at the first unchecked item to pass the filter."""

from functools import cache

import numpy as np

from qpm.circuits.qsvt_filter import StepFilter
from qpm.devices.backend import TooManyGates
from qpm.search.best.encoding import BlockEncoding
from qpm.search.best.jobs import FilterJobs
from qpm.search.calibration import Mirrors
from qpm.search.execution import Execution
from qpm.search.method import CALIBRATION_SHARE, RISK, risk_at
from qpm.search.results import Bill
from qpm.search.schedule import fitted_schedule, iteration_schedule

# Below this chance of a shot with no error, amplifying only spends gates.
_HOPELESS_SURVIVAL = 0.01
# A run starts within this share of its longest shot, which suits the few items that may be left.
_LATEST = 0.62
_TYPICAL_DEGREE, _TYPICAL_RUNS = 19, 6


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

    def __init__(
        self, shard: BlockEncoding, execution: Execution, budget: float, effort: float
    ) -> None:
        execution.backend.require(shard.qubits + 1)
        self.shard = shard
        self.count = len(shard.items)
        self.found: frozenset[int] = frozenset()
        self.passing = float(self.count)
        self.trusted = True
        self._unread: list[int] = []
        self._jobs = FilterJobs(shard, execution.backend.work_wires(shard.qubits + 1))
        self._execution = execution
        self._limit = execution.bill.calls + budget
        # A database's search has measured the device by now. A scene's does so at its first band.
        if not execution.backend.noise_known and execution.bill == Bill():
            schedule = iteration_schedule(0.7 / self.count**0.5, RISK)
            step = StepFilter.at(0.9, degree=_TYPICAL_DEGREE)
            job = self._jobs.job(step, schedule[-1], self.found)
            if not execution.backend.takes(job.built):
                raise TooManyGates(execution.backend)
            jobs = _TYPICAL_RUNS * len(schedule)
            search = Bill(jobs=jobs, shots=jobs * execution.backend.min_shots)
            if mirrors := Mirrors.planned([job.built], search, execution):
                mirrors.run(execution, risk_at(effort))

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

        It keeps the promise of `iteration_schedule(amplitude, risk)`; under noise only if it must
        be `sure`. Such a run also passes on, one call at a time, every item that its shots read.
        """
        self.trusted = True
        if not self._unread and not self.exhausted:
            hits = self._take_shots(step, amplitude, risk, sure=sure)
            self._unread = np.argsort(-hits, kind="stable")[: np.count_nonzero(hits)].tolist()
            del self._unread[len(self._unread) if sure else 1 :]
        if not self._unread:
            return None
        self.found |= {slot := self._unread.pop(0)}
        return int(self.shard.items[slot])

    def _take_shots(
        self, step: StepFilter, amplitude: float, risk: float, *, sure: bool
    ) -> np.ndarray:
        """Return the hits of each slot that is left, from the first batch to have any."""
        execution, backend, left = self._execution, self._execution.backend, self.left
        job = cache(lambda iterations: self._jobs.job(step, iterations, self.found))

        @cache
        def survival(iterations: int) -> float:
            return job(iterations).price(backend).survival

        if backend.noisy:
            risk *= 1 - CALIBRATION_SHARE
        works = survival if sure and backend.noisy else lambda _: 1.0
        fitted = fitted_schedule(amplitude, risk, works, backend.min_shots)
        schedule, shots = fitted or (iteration_schedule(amplitude, risk), backend.min_shots)
        if not fitted or (backend.noisy and not sure):
            schedule = tuple(j for j in schedule if survival(j) >= _HOPELESS_SURVIVAL) or (0,)
        self.trusted, order = fitted is not None, self._in_order(schedule)
        # A round trip to a service costs more than the shots that stopping early would save.
        for batch in [order] if backend.remote else [[iterations] for iterations in order]:
            jobs = [job(iterations) for iterations in batch]
            if execution.bill.calls + shots * sum(each.calls for each in jobs) > self._limit:
                raise OutOfCalls
            readings = execution.take(jobs, shots, at_least=True)
            hits = np.array([reading.hits for reading in readings]) * left
            if hits.any():
                row = min(np.flatnonzero(hits.any(axis=1)), key=batch.__getitem__)
                taken = readings[row].shots
                self.passing = self.count / (2 * batch[row] + 1) ** 2 * hits[row].sum() / taken
                return hits.sum(axis=0)
        return np.zeros(self.count, dtype=int)

    def _in_order(self, schedule: tuple[int, ...]) -> list[int]:
        """Start at the depth of the last success, since thresholds rise and fewer items pass."""
        length = min((self.count / self.passing) ** 0.5, _LATEST * (2 * schedule[-1] + 1))
        start = round((length - 1) / 2)
        return [j for j in schedule if j >= start] + [j for j in reversed(schedule) if j < start]
