"""The maximum finding of Durr and Hoyer (1996), over a threshold oracle."""

from collections.abc import Callable
from math import sqrt

import numpy as np

from qpm.search.best.maximum import Unsettled
from qpm.search.best.policy import Policy
from qpm.search.best.schedule import iteration_schedule, passes_needed
from qpm.search.candidates import Candidates
from qpm.search.exact_grover.oracle import Scorer, ThresholdOracle
from qpm.search.exact_grover.shots import GroverJobs
from qpm.search.execution import Execution

# Under noise a run may take its schedule this often.
_MOST_PASSES = 4
_TOO_CLOSE = (
    "Too many items are too close to tell apart after rounding, so a slightly better one may "
    "remain. Raise `bits` or `effort`."
)


def run_risk(policy: Policy, count: int, wanted: int | None, shards: int) -> float:
    """Return a quarter of the risk that a run may take.

    A marked item has exactly the amplitude that the schedule allows for, with none to spare as
    under a filter. So much of the risk would really be spent, to save under a tenth of the gates.
    """
    return policy.risk(count, wanted, shards) / 4


class ThresholdSearch:
    """One search. The candidates, and so the threshold, carry over from shard to shard.

    Attributes:
        unsettled: Why a better item may remain, beyond the risk that the policy allows.
        simulations: Notes on how the shots came about.
    """

    def __init__(self, candidates: Candidates, execution: Execution, policy: Policy) -> None:
        self.unsettled: dict[str, None] = {}
        self.simulations: dict[str, None] = {}
        self._candidates = candidates
        self._execution = execution
        self._policy = policy
        self._depth = 0

    def search(self, shards: list[np.ndarray], scorer_for: Callable[[np.ndarray], Scorer]) -> None:
        """Fill the candidates from shards of item numbers, taken in a random order."""
        for number in self._execution.rng.permutation(len(shards)).tolist():
            if self._candidates.unbeatable and _TOO_CLOSE in self.unsettled:
                return
            items = shards[number]
            risk = run_risk(self._policy, len(items), self._candidates.wanted, len(shards))
            self._search_shard(items, scorer_for(items), risk)

    def find(self, oracle: ThresholdOracle, risk: float) -> int | None:
        """Return a marked slot, or None. `iteration_schedule` bounds the chance of a miss."""
        backend, amplitude = self._execution.backend, 1 / sqrt(oracle.count)
        jobs, schedule = GroverJobs(oracle, backend), iteration_schedule(amplitude, risk)
        self.simulations[jobs.simulation.value] = None
        passes = 1.0
        if backend.noisy:
            survivals = [backend.survival(job.cnots, job.wires) for job in map(jobs.job, schedule)]
            passes = passes_needed(schedule, survivals, amplitude, risk)
        # Thresholds rise, so the next item is unlikely to come at less depth than the last.
        order = sorted(schedule, key=lambda steps: (steps < self._depth, abs(steps - self._depth)))
        for steps in order * (int(passes) if passes <= _MOST_PASSES else 1):
            hits = self._execution.sample(jobs.job(steps), 1)
            # Only noise can flag a slot that the oracle leaves out.
            if hits.any() and (slot := int(hits.argmax())) not in oracle.checked:
                self._depth = steps
                return slot
        if passes > _MOST_PASSES:
            self.unsettled[Unsettled.NOISE.value] = None
        return None

    def _search_shard(self, items: np.ndarray, scorer: Scorer, risk: float) -> None:
        candidates, checked = self._candidates, set(scorer.margin.outliers())
        if not len(candidates) and not candidates.threshold:
            # Every item would be marked, so the first comes by lot.
            checked.add(int(self._execution.rng.integers(len(items))))
        for outright in sorted(checked):
            candidates.check(int(items[outright]))
        fruitless = self._depth = 0
        while len(checked) < len(items):
            if fruitless >= self._policy.patience:
                self.unsettled[_TOO_CLOSE] = None
                return
            if (slot := self.find(scorer.oracle(candidates.threshold, checked), risk)) is None:
                return
            checked.add(slot)
            fruitless += not candidates.check(int(items[slot]))[1]
