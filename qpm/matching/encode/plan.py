"""How the items of one set are trained: on one layout, on ladders of their own size, or alone."""

from dataclasses import dataclass, replace
from math import ceil

import numpy as np

from qpm.common.aliases import Pairs
from qpm.encoders import Encoder
from qpm.trainer import train_encoder
from qpm.trainer.batch import Ladders, best_ladders, train_shared, train_sized

# Fewer items would leave most lanes empty, since each size of ladder is a batch of its own.
_FEWEST_SIZED = 64
_FINEST_BATCHED = 1e-3  # single precision and a fixed number of steps reach this infidelity
_SHARED_PART, _SIZED_PART = 32, 128  # items in one task


@dataclass(frozen=True, eq=False)
class Plan:
    """The terms of a training, which any worker can apply to any part of the set.

    Attributes:
        fidelity: Where each item stops. At 1, all of `max_cnots` is spent.
        ladders: What batches are trained on; None if each item is trained alone.
    """

    fidelity: float
    max_cnots: int | None
    pairs: Pairs | None
    effort: float
    seed: int
    ladders: Ladders | None = None

    def batched(self, sample: np.ndarray, count: int) -> "Plan":
        """Return the plan with ladders fitted to a sample of `count` real items, if they suit."""
        if self.fidelity == 1:
            suits = self.max_cnots is not None and count > 1
        else:
            suits = count >= _FEWEST_SIZED and self.fidelity <= 1 - _FINEST_BATCHED
        if not suits:
            return self
        return replace(self, ladders=best_ladders(sample, self.pairs, self.max_cnots, self.seed))

    @property
    def part(self) -> int:
        """The number of items in one task, and so in one checkpoint."""
        if self.ladders is None:
            return 1
        return _SHARED_PART if self.fidelity == 1 else _SIZED_PART

    def train(self, vectors: np.ndarray, first: int) -> list[Encoder]:
        """Return the circuits of the items numbered from `first`."""
        if self.ladders is None:
            return [self._alone(vector) for vector in vectors]
        seeds = [(self.seed, first + row) for row in range(len(vectors))]
        most = self.ladders.most_useful(self.max_cnots)
        if self.fidelity == 1:
            return train_shared(self.ladders.program(most), vectors, seeds, self.effort)
        found = train_sized(self.ladders, vectors, seeds, self.effort, self.fidelity, most)
        return [
            each
            if each.fidelity >= self.fidelity or most == self.max_cnots
            else self._alone(vector)
            for each, vector in zip(found, vectors, strict=True)
        ]

    def _alone(self, vector: np.ndarray) -> Encoder:
        return train_encoder(
            vector,
            fidelity=self.fidelity,
            max_cnots=self.max_cnots,
            coupling=self.pairs,
            restarts=ceil(self.effort),
            seed=self.seed,
        )
