"""Trains a circuit for each vector of a set: in batches where it can, and else one at a time."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from math import ceil
from typing import TYPE_CHECKING

import numpy as np

from qpm.encoders import Encoder, qubits_for
from qpm.encoders.vectors import unit_vector
from qpm.trainer.api import query_options, train_query, train_vector
from qpm.trainer.choice import Trainer, choose_trainer
from qpm.trainer.options import TrainingOptions
from qpm.trainer.problem import FINEST_GOAL, Problem, data_pairs

if TYPE_CHECKING:
    from qpm.simulator.batched import LaneProgram
    from qpm.trainer.batch import Ladders

SAMPLE = 16  # items that the layout is fitted to
_SHARED_PART, _SIZED_PART = 32, 128  # items in one task
_QUERY_EFFORT = 2 / 3
# A wider query that comes alone is trained sooner by itself than in a batch of empty lanes.
_MOST_QUERY_QUBITS = 8


def sample_rows(count: int) -> np.ndarray:
    """Return the numbers of the items that a layout is fitted to."""
    return np.unique(np.linspace(0, count - 1, SAMPLE).astype(int))


@dataclass(frozen=True, eq=False)
class SetPlan:
    """The terms of a training, which any worker can apply to any part of the set.

    Attributes:
        options: Where each item stops. At a fidelity of 1, all of `max_cnots` is spent.
        ladders: What batches are trained on; None if each item is trained alone.
        layout: One that every real vector takes, whatever fidelity it reaches.
    """

    options: TrainingOptions
    effort: float = 1.0
    ladders: "Ladders | None" = None
    layout: "LaneProgram | None" = None

    def batched(self, sample: np.ndarray) -> "SetPlan":
        """Return the plan with ladders that are fitted to a sample of the items, if they suit."""
        options, qubits = self.options, qubits_for(sample.shape[1])
        # Only the exact loader reaches a fidelity of 1, and it needs no training.
        trains = 1 - options.fidelity >= FINEST_GOAL or options.max_cnots is not None
        if (
            choose_trainer(options, qubits, real_set=trains and _is_real(sample))
            is not Trainer.BATCH
        ):
            return self
        from qpm.trainer.batch import best_ladders

        found = best_ladders(sample.real, options.pairs(qubits), options.max_cnots, options.seed)
        return replace(self, ladders=found)

    @property
    def part(self) -> int:
        """The number of items in one task, and so in one checkpoint."""
        if self.ladders is None:
            return 1
        return _SHARED_PART if self.options.fidelity == 1 else _SIZED_PART

    def train(self, vectors: np.ndarray, numbers: Sequence[int] | None = None) -> list[Encoder]:
        """Return a circuit for each vector. Each depends on that vector and its number alone."""
        seeds = [(self.options.seed, number) for number in numbers or [0] * len(vectors)]
        if self.layout and _is_real(vectors):
            from qpm.trainer.batch import train_shared

            return train_shared(self.layout, vectors.real, seeds, self.effort)
        if self.ladders is None or not _is_real(vectors):
            return [self._alone(vector) for vector in vectors]
        from qpm.trainer.batch import train_shared, train_sized

        options, vectors = self.options, vectors.real
        most = self.ladders.most_useful(options.max_cnots)
        if options.fidelity == 1:
            return train_shared(self.ladders.program(most), vectors, seeds, self.effort)
        found = train_sized(self.ladders, vectors, seeds, self.effort, options.fidelity, most)
        return list(map(partial(self._finished, spent=most == options.max_cnots), found, vectors))

    def _finished(self, found: Encoder, vector: np.ndarray, *, spent: bool) -> Encoder:
        """Return a batch's circuit, or a better one where its ladder is too long or falls short."""
        options = self.options
        reached = found.fidelity >= options.fidelity
        # A tree is the shorter only for a vector with a structure, and so with few distinct values.
        if not reached or len(np.unique(np.abs(vector).round(9))) <= 4:
            exact = (
                Problem(vector[None], 0, np.inf, options.pairs(found.qubits), False).exact().encoder
            )
            if exact.cnots <= found.cnots:
                return replace(exact, prefix=None)
        return found if reached or spent else self._alone(vector)

    def _alone(self, vector: np.ndarray) -> Encoder:
        return train_vector(unit_vector(vector), replace(self.options, restarts=ceil(self.effort)))


class QueryTrainer:
    """Trains the circuits B of one database's queries, as `train_query` does, but in batches.

    The ladders are fitted to the items, so a query's B does not depend on the other queries.
    Where the items share a `layout`, B takes it too, unless that loads it worse than they are.
    """

    def __init__(
        self,
        items: np.ndarray,
        options: TrainingOptions,
        first_wire: int,
        *,
        batched: bool,
        layout: "LaneProgram | None" = None,
    ) -> None:
        self._shared = SetPlan(options, layout=layout)
        self._alone = partial(train_query, options=options, first_wire=first_wire)
        self._known: dict[bytes, Encoder] = {}
        qubits = first_wire + qubits_for(items.shape[1])
        pairs = data_pairs(options.pairs(qubits), first_wire, qubits)
        self._plan = SetPlan(replace(query_options(options), coupling=pairs), _QUERY_EFFORT)
        if qubits - first_wire <= _MOST_QUERY_QUBITS and batched:
            self._plan = self._plan.batched(items)

    def prepare(self, vectors: np.ndarray) -> None:
        """Train together, and remember, those of these vectors that a batch can take."""
        new = {row.tobytes(): row for row in vectors if row.any() and _is_real(row)}
        new = {key: row for key, row in new.items() if key not in self._known}
        if new and self._shared.layout:
            options = self._shared.options
            for key, found in zip(
                [*new], self._shared.train(np.array([*new.values()])), strict=True
            ):
                if found.fidelity >= options.fidelity or options.max_cnots is not None:
                    self._known[key] = found
                    del new[key]
        if new and self._plan.ladders:
            self._known.update(zip(new, self._plan.train(np.array([*new.values()])), strict=True))

    def __call__(self, vector: np.ndarray) -> Encoder:
        """Return B for a unit vector. A repeated query is trained once."""
        self.prepare(vector[None])
        if (key := vector.tobytes()) not in self._known:
            self._known[key] = self._alone(vector)
        return self._known[key]


def _is_real(values: np.ndarray) -> bool:
    return not (np.iscomplexobj(values) and values.imag.any())
