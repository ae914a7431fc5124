"""How the items of one set are trained: on one layout, on ladders of their own size, or alone."""

from dataclasses import dataclass, replace
from math import ceil

import numpy as np

from qpm.encoders import Encoder, qubits_for
from qpm.encoders.vectors import unit_vector
from qpm.trainer import TrainingOptions
from qpm.trainer.api import train_vector
from qpm.trainer.batch import Ladders, best_ladders, train_shared, train_sized
from qpm.trainer.choice import Trainer, choose_trainer

# Fewer items would leave most lanes empty, since each size of ladder is a batch of its own.
_FEWEST_SIZED = 64
_FINEST_BATCHED = 1e-3  # single precision and a fixed number of steps reach this infidelity
_SHARED_PART, _SIZED_PART = 32, 128  # items in one task


@dataclass(frozen=True, eq=False)
class Plan:
    """The terms of a training, which any worker can apply to any part of the set.

    Attributes:
        options: Where each item stops. At a fidelity of 1, all of `max_cnots` is spent.
        ladders: What batches are trained on; None if each item is trained alone.
    """

    options: TrainingOptions
    effort: float
    ladders: Ladders | None = None

    def batched(self, sample: np.ndarray, count: int) -> "Plan":
        """Return the plan with ladders fitted to a sample of `count` real items, if they suit."""
        options, qubits = self.options, qubits_for(sample.shape[1])
        if options.fidelity == 1:
            suits = options.max_cnots is not None and count > 1
        else:
            suits = count >= _FEWEST_SIZED and options.fidelity <= 1 - _FINEST_BATCHED
        if choose_trainer(options, qubits, real_set=suits) is not Trainer.BATCH:
            return self
        pairs = options.pairs(qubits)
        return replace(self, ladders=best_ladders(sample, pairs, options.max_cnots, options.seed))

    @property
    def part(self) -> int:
        """The number of items in one task, and so in one checkpoint."""
        if self.ladders is None:
            return 1
        return _SHARED_PART if self.options.fidelity == 1 else _SIZED_PART

    def train(self, vectors: np.ndarray, first: int) -> list[Encoder]:
        """Return the circuits of the items numbered from `first`."""
        if self.ladders is None:
            return [self._alone(vector) for vector in vectors]
        seeds = [(self.options.seed, first + row) for row in range(len(vectors))]
        most = self.ladders.most_useful(self.options.max_cnots)
        if self.options.fidelity == 1:
            return train_shared(self.ladders.program(most), vectors, seeds, self.effort)
        found = train_sized(self.ladders, vectors, seeds, self.effort, self.options.fidelity, most)
        return [
            each
            if each.fidelity >= self.options.fidelity or most == self.options.max_cnots
            else self._alone(vector)
            for each, vector in zip(found, vectors, strict=True)
        ]

    def _alone(self, vector: np.ndarray) -> Encoder:
        options = replace(self.options, restarts=ceil(self.effort))
        return train_vector(unit_vector(vector), options)
