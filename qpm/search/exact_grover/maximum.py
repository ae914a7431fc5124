"""Maximum finding over a threshold oracle."""

from collections.abc import Callable
from math import sqrt

import numpy as np

from qpm.search.candidates import Candidates
from qpm.search.exact_grover.oracle import Scorer, ThresholdOracle
from qpm.search.exact_grover.shots import GroverJobs
from qpm.search.execution import Execution
from qpm.search.maximum import MaximumFinder, Unsettled
from qpm.search.policy import Policy
from qpm.search.schedule import iteration_schedule, passes_needed

# Under noise a run may take its schedule this often.
_MOST_PASSES = 4


def run_risk(policy: Policy, count: int, wanted: int | None, shards: int) -> float:
    """Return a quarter of the risk that a run may take.

    A marked item has exactly the amplitude that the schedule allows for, with none to spare as
    under a filter. So much of the risk would really be spent, to save under a tenth of the gates.
    """
    return policy.risk(count, wanted, shards) / 4


class OracleFinder(MaximumFinder):
    """Finds items by Grover steps on an oracle that marks those at the threshold.

    Attributes:
        simulations: Notes on how the shots came about.
    """

    leaders: Candidates

    def __init__(self, candidates: Candidates, execution: Execution, policy: Policy) -> None:
        super().__init__(candidates, execution, policy)
        self.simulations: dict[str, None] = {}
        self._depth = 0

    def search(self, tables: list[np.ndarray], scorer_for: Callable[[np.ndarray], Scorer]) -> None:
        """Fill the leaders from tables of item numbers."""
        for items in self.shuffled(tables):
            risk = run_risk(self.policy, len(items), self.leaders.wanted, len(tables))
            self._search_table(items, scorer_for(items), risk)

    def find(self, oracle: ThresholdOracle, risk: float) -> int | None:
        """Return a marked slot, or None. `iteration_schedule` bounds the chance of a miss."""
        backend, amplitude = self.execution.backend, 1 / sqrt(oracle.count)
        jobs, schedule = GroverJobs(oracle, backend), iteration_schedule(amplitude, risk)
        self.simulations[jobs.simulation.value] = None
        passes = 1.0
        if backend.noisy:
            survivals = [job.price(backend).survival for job in map(jobs.job, schedule)]
            passes = passes_needed(schedule, survivals, amplitude, risk)
        # Thresholds rise, so the next item is unlikely to come at less depth than the last.
        order = sorted(schedule, key=lambda steps: (steps < self._depth, abs(steps - self._depth)))
        for steps in order * (int(passes) if passes <= _MOST_PASSES else 1):
            (reading,) = self.execution.take([jobs.job(steps)], 1, at_least=True)
            # Only noise can flag a slot that the oracle leaves out.
            read = [k for k in np.flatnonzero(reading.hits).tolist() if k not in oracle.checked]
            if read:
                self._depth = steps
                return read[0] if len(read) == 1 else int(self.execution.rng.choice(read))
        if passes > _MOST_PASSES:
            self.unsettled.add(Unsettled.NOISE)
        return None

    def _search_table(self, items: np.ndarray, scorer: Scorer, risk: float) -> None:
        checked, self._depth = set(scorer.margin.outliers()), 0
        if not len(self.leaders) and not self.leaders.threshold:
            # Every item would be marked, so the first comes by lot.
            checked.add(int(self.execution.rng.integers(len(items))))
        for outright in sorted(checked):
            self.leaders.check(int(items[outright]))

        def find() -> int | None:
            if len(checked) == len(items):
                return None
            if (slot := self.find(scorer.oracle(self.leaders.threshold, checked), risk)) is None:
                return None
            checked.add(slot)
            return int(items[slot])

        if not self.climb(find, patience=self.policy.patience) and len(checked) < len(items):
            self.unsettled.add(Unsettled.ROUNDED)
