"""The circuit B of one query, for each shard, and the cost of making it."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from qpm.devices.jobs import Reply
from qpm.encoders import Basis, Encoder, Loader
from qpm.index.index import Index
from qpm.index.shards import Loading
from qpm.search.execution import Execution
from qpm.search.margin import Margin
from qpm.search.raw import TRAINING
from qpm.search.registers import ShardCircuits
from qpm.search.results import Bill
from qpm.trainer import TrainingOptions, train_query


class Query(NamedTuple):
    """A circuit B, as the loader of one vector, and how well it loads it."""

    loader: Loader
    loading: Loading

    @property
    def encoder(self) -> Encoder:
        """The circuit B."""
        return self.loader.encoder


@dataclass
class QueryCircuits:
    """Empty until it is asked. Shards with one basis and one data register share one B.

    Attributes:
        made: Each B so far, by its basis, its first wire and its vector.
        execution: Whose cap on jobs, and journal, a training from shots keeps to.
        asked, returned: The jobs of such a training, and those of them that a device reported.
    """

    shards: list[ShardCircuits] = field(default_factory=list)
    made: dict[tuple[Basis | None, int, bytes], Query] = field(default_factory=dict)
    execution: Execution | None = None
    asked: Bill = field(default_factory=Bill)
    returned: Bill = field(default_factory=Bill)

    @property
    def bill(self) -> Bill:
        """The shots that trained B, if it was trained from shots."""
        return self.returned if self.returned.jobs else self.asked

    def load(self, index: Index, vector: np.ndarray, training: TrainingOptions) -> None:
        """Train B for a unit vector, and set it beside each shard's A."""
        shards = []
        for shard, loading in zip(index.shards, index.loading, strict=True):
            query = self.query(index, shard.loader, vector, training)
            margin = Margin.of(loading, query.loading)
            shards.append(ShardCircuits(shard.loader, query.encoder, shard.items, margin))
        self.shards = shards

    def query(
        self, index: Index, loader: Loader, vector: np.ndarray, training: TrainingOptions
    ) -> Query:
        """Return the B that goes with this A."""
        basis, first_wire = loader.basis, loader.index_qubits if training.coupling else 0
        if (key := (basis, first_wire, vector.tobytes())) not in self.made:
            aim = loader.to_circuit_basis(vector)
            if training.from_shots:
                backend = self.execution and self.execution.backend
                backend = backend and backend.reporting(raw=backend.raw, listener=self._add_reply)
                encoder = train_query(
                    aim,
                    training,
                    first_wire=first_wire,
                    on_shots=self._add_shots,
                    search_backend=backend,
                )
            else:
                encoder = index.query_trainer(training, basis, first_wire)(aim)
            own = Loader(encoder, np.zeros(1, int))
            self.made[key] = Query(own, Loading.of(own, aim[None]))
        return self.made[key]

    @property
    def rotations(self) -> set[Basis]:
        """The bases that the query was taken into, classically."""
        return {basis for basis, _, _ in self.made if basis}

    def _add_shots(self, circuits: int, sizes: list[int], cnots: int, wires: int) -> None:
        jobs = circuits * len(sizes)
        if self.execution:
            self.execution.budget.spend(jobs)
        self.asked += Bill.of(circuits * sum(sizes), jobs=jobs, cnots=cnots, wires=wires)

    def _add_reply(self, reply: Reply) -> None:
        cnots, wires = reply.price[:2]
        self.returned += Bill.of(reply.shots, jobs=1, cnots=cnots, wires=wires)
        if self.execution:
            self.execution.keep(reply, TRAINING)


def train_together(index: Index, vectors: np.ndarray, training: TrainingOptions) -> None:
    """Train B for many vectors at once, which is quicker. Each search then finds its own ready."""
    if len(vectors) > 1 and training.builder.trained and not training.from_shots:
        loader = index.shards[0].loader
        first_wire = loader.index_qubits if training.coupling else 0
        aims = np.array([loader.to_circuit_basis(vector) for vector in vectors])
        index.query_trainer(training, loader.basis, first_wire).prepare(aims)


def training_note(training: TrainingOptions) -> str | None:
    """Say so if every query will send jobs to the device that the database was trained on."""
    if not training.from_shots:
        return None
    return f"Each query's circuit B is trained from shots on {training.train_device}, as A was."
