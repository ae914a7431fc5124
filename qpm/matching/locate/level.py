"""One `best` search over a set of windows."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from qpm.common import progress
from qpm.encoders import qubits_for
from qpm.index.shards import Loading
from qpm.matching.locate.pyramid import Budget, Step
from qpm.matching.locate.result import Level
from qpm.matching.locate.vectors import WindowVectors
from qpm.search.best import find_maximum
from qpm.search.budget import OutOfJobs
from qpm.search.candidates import Candidates, Checker
from qpm.search.execution import Execution
from qpm.search.policy import Policy
from qpm.search.registers import ShardCircuits
from qpm.search.results import Answer, Bill
from qpm.trainer import TrainingOptions, train_loader, train_query


@dataclass(frozen=True)
class Searcher:
    """What all the levels of one `locate` share, and the `levels` so far."""

    execution: Execution
    training: TrainingOptions
    budget: Budget
    policy: Policy
    levels: list[Level] = field(default_factory=list)

    def search(
        self,
        source: WindowVectors,
        numbers: np.ndarray,
        step: Step,
        top: int = 1,
        *,
        above: float | None = None,
        share: float = 1.0,
    ) -> Answer:
        """Find the `top` best of the windows `numbers`, with a `share` of the risk.

        The result's items are such numbers.
        """
        length = len(source.query)
        size = self.budget.shard_size(length)
        qubits = qubits_for(min(size, len(numbers))) + qubits_for(length) + 1
        self.execution.backend.require(qubits)
        # Neighbouring windows are alike, so runs of them train to the shortest circuits.
        shards = [numbers[first : first + size] for first in range(0, len(numbers), size)]
        down, across = source.windows.grid
        with progress.task(f"Searching {len(numbers):,} windows at {down}x{across}") as report:
            circuits = _LazyShards(source, shards, self.training, report)
            checker, execution = Checker(source.overlap), replace(self.execution, bill=Bill())
            candidates = Candidates(checker, top, above and source.lifted(above))
            try:
                policy = replace(self.policy, share=share)
                result = find_maximum(circuits, candidates, execution, policy)
            except OutOfJobs:
                result = candidates.answer(decided=False)
        self.execution.bill += execution.bill
        self.execution.backend = execution.backend  # it may have been calibrated
        level = Level(
            grid=(down, across),
            stride=step.stride,
            windows=len(numbers),
            shards=len(shards),
            qubits=qubits,
            calls=execution.bill.calls,
            checks=checker.count,
            shots=execution.bill.shots,
            # Under a mask, even loading a window combines the two pictures.
            multiplications=(checker.count + (2 * len(numbers) if source.masked else 0)) * length,
            cnots_per_call=circuits.most_cnots,
        )
        self.levels.append(level)
        return result


@dataclass(eq=False)
class _LazyShards(Sequence[ShardCircuits]):
    """Builds each shard's circuits when the search reaches it, so only one is ever in memory."""

    source: WindowVectors
    shards: list[np.ndarray]
    training: TrainingOptions
    report: progress.Report

    def __post_init__(self) -> None:
        self._built = self.most_cnots = 0
        self._query = train_query(self.source.query, self.training)

    def __len__(self) -> int:
        return len(self.shards)

    def __getitem__(self, shard: Any) -> Any:
        numbers = self.shards[shard]
        self.report(self._built / len(self), f"shard {self._built + 1} of {len(self)}")
        self._built += 1
        vectors, target = self.source.vectors(numbers), self.source.query
        loader = train_loader(vectors, self.training)
        loading = Loading.of(loader, vectors)
        made = ShardCircuits.of(loader, loading, self._query, target, numbers[loader.order])
        self.most_cnots = max(self.most_cnots, made.signal_cnots)
        return made
