"""One `best` search over a set of windows."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from qpm import progress
from qpm.devices import Backend
from qpm.encoders import qubits_for
from qpm.matching.best import search_best
from qpm.matching.checks import Checker
from qpm.matching.locate.plan import Budget, Step
from qpm.matching.locate.result import Level
from qpm.matching.locate.vectors import WindowVectors
from qpm.matching.pairing import Pairing
from qpm.matching.results import SearchResult
from qpm.trainer import TrainingOptions, train_loader, train_query


@dataclass(frozen=True)
class Searcher:
    """What all the levels of one `locate` share."""

    backend: Backend
    training: TrainingOptions
    budget: Budget
    effort: float
    rng: np.random.Generator

    def search(
        self, source: WindowVectors, numbers: np.ndarray, step: Step, top: int
    ) -> tuple[SearchResult, Level]:
        """Find the `top` best of the windows `numbers`. The result's items are such numbers."""
        length = len(source.query)
        size = max(1, min(self.budget.shard_windows, self.budget.shard // length))
        qubits = qubits_for(min(size, len(numbers))) + qubits_for(length) + 1
        self.backend.require(qubits)
        # Neighbouring windows are alike, so runs of them train to the shortest circuits.
        shards = [numbers[first : first + size] for first in range(0, len(numbers), size)]
        down, across = source.windows.grid
        with progress.task(f"Searching {len(numbers):,} windows at {down}x{across}") as report:
            pairings = _LazyPairings(source, shards, self.training, report)
            checker = Checker(source.overlap)
            result = search_best(
                pairings, checker, self.backend, effort=self.effort, top=top, rng=self.rng
            )
        return result, Level(
            grid=(down, across),
            stride=step.stride,
            windows=len(numbers),
            shards=len(shards),
            qubits=qubits,
            calls=result.calls,
            checks=result.checks,
            shots=result.shots,
        )


class _LazyPairings(Sequence[Pairing]):
    """Builds each shard's circuits when the search reaches it, so only one is ever in memory."""

    def __init__(
        self,
        source: WindowVectors,
        shards: list[np.ndarray],
        training: TrainingOptions,
        report: progress.Report,
    ) -> None:
        self._source = source
        self._shards = shards
        self._training = training
        self._report = report
        self._built = 0

    def __len__(self) -> int:
        return len(self._shards)

    def __getitem__(self, shard: Any) -> Any:
        numbers = self._shards[shard]
        self._report(self._built / len(self), f"shard {self._built + 1} of {len(self)}")
        self._built += 1
        loader = train_loader(self._source.vectors(numbers), self._training)
        query = train_query(loader.to_circuit_basis(self._source.query), self._training)
        return Pairing(loader, query, numbers[loader.order])
