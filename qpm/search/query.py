"""The circuit B of one query, for each shard, and the cost of making it."""

from dataclasses import dataclass, field
from functools import cache, lru_cache

import numpy as np

from qpm.encoders import Basis, Encoder
from qpm.index.index import Index
from qpm.search.execution import Execution
from qpm.search.registers import ShardCircuits
from qpm.search.results import Bill
from qpm.trainer import TrainingOptions, train_query


@dataclass
class QueryCircuits:
    """Empty until `load`. Shards with one basis and one data register share one B.

    Attributes:
        bill: The shots that trained B, if it was trained from shots.
        multiplications: Those that took the query into the items' bases.
        execution: Whose cap on jobs, and journal, a training from shots keeps to.
    """

    shards: list[ShardCircuits] = field(default_factory=list)
    bill: Bill = field(default_factory=Bill)
    multiplications: int = 0
    execution: Execution | None = None

    def load(self, index: Index, vector: np.ndarray, training: TrainingOptions) -> None:
        """Train B for a unit vector, and set it beside each shard's A."""

        @cache
        def target(basis: Basis | None) -> np.ndarray:
            self.multiplications += basis.multiplications if basis else 0
            return basis.apply(vector) if basis else vector

        @cache
        def encoder(basis: Basis | None, first_wire: int) -> Encoder:
            aim = target(basis)
            if training.from_shots:
                backend = self.execution and self.execution.backend
                return train_query(
                    aim,
                    training,
                    first_wire=first_wire,
                    on_shots=self._add_shots,
                    search_backend=backend,
                )
            return query_encoder(aim.tobytes(), aim.dtype.str, training, first_wire)

        shards = []
        for shard, loading in zip(index.shards, index.loading, strict=True):
            loader = shard.loader
            query = encoder(loader.basis, loader.index_qubits if training.coupling else 0)
            aim = target(loader.basis)
            shards.append(ShardCircuits.of(loader, loading, query, aim, shard.items))
        self.shards = shards

    def _add_shots(self, circuits: int, sizes: list[int], cnots: int, wires: int) -> None:
        jobs = circuits * len(sizes)
        if self.execution:
            self.execution.budget.spend(jobs)
        self.bill += Bill.of(circuits * sum(sizes), jobs=jobs, cnots=cnots, wires=wires)


def training_note(training: TrainingOptions) -> str | None:
    """Say so if every query will send jobs to the device that the database was trained on."""
    if not training.from_shots:
        return None
    return f"Each query's circuit B is trained from shots on {training.train_device}, as A was."


@lru_cache(maxsize=1024)
def query_encoder(data: bytes, dtype: str, options: TrainingOptions, first_wire: int) -> Encoder:
    """Return B for the vector with these bytes, so that a repeated query trains once."""
    return train_query(np.frombuffer(data, dtype).copy(), options, first_wire=first_wire)
