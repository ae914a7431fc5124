"""One query, read and encoded once, with its circuit B and the checker that counts."""

import hashlib
from collections import Counter
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from qpm.encoders import Encoder
from qpm.errors import InputError
from qpm.images import ImageSet
from qpm.index.index import Index
from qpm.search.candidates import Checker
from qpm.search.registers import ShardCircuits
from qpm.search.results import Pictures
from qpm.trainer import TrainingOptions, train_query


@dataclass(frozen=True, eq=False)
class SearchTask:
    """One query against an index. `replace(task)` is the same task with no checks made.

    Attributes:
        query: Its pixels and name, as a set of one.
        vector: Its unit vector; zeros, which match nothing, where no component sees it.
        training: How B is trained.
        seed: Seeds its shots.
    """

    index: Index
    query: ImageSet
    vector: np.ndarray
    training: TrainingOptions
    seed: int

    @property
    def name(self) -> str:
        """The query's name."""
        return self.query.names[0]

    @property
    def pictures(self) -> Pictures:
        """The pixels that plots need."""
        return Pictures(self.query.pixels[0], self.index.images.pixels)

    @cached_property
    def checker(self) -> Checker:
        """The only way to a classical overlap of this query."""
        return Checker.of(self.index.vectors, self.vector)

    @cached_property
    def shards(self) -> list[ShardCircuits]:
        """Each shard's A, with B trained for it."""
        if not self.vector.any():
            raise InputError(
                f"nothing of {self.name} is left after encoding, so it has no circuit. "
                "Train with more --components."
            )
        shards = []
        for shard in self.index.shards:
            target = shard.loader.to_circuit_basis(self.vector)
            first_wire = shard.loader.index_qubits if self.training.coupling else 0
            query = query_encoder(target.tobytes(), target.dtype.str, self.training, first_wire)
            shards.append(ShardCircuits(shard.loader, query, shard.items))
        return shards

    @property
    def costliest_shard(self) -> int:
        """The number of the shard whose A has the most CNOTs."""
        return int(np.argmax([shard.loader.encoder.cnots for shard in self.index.shards]))


def tasks_for(index: Index, queries: ImageSet, seed: int = 0) -> list[SearchTask]:
    """Return a task for each query. Its seed does not depend on the others, or on their order."""
    tasks = []
    repeats: Counter[bytes] = Counter()
    for row, vector in enumerate(index.encode_queries(queries)):
        content = hashlib.sha256((vector.round(6) + 0.0).tobytes()).digest()
        repeats[content] += 1
        own = hashlib.sha256(f"{seed} {repeats[content]}".encode() + content).digest()[:8]
        query = queries.select([row])
        tasks.append(SearchTask(index, query, vector, index.training, int.from_bytes(own)))
    return tasks


@lru_cache(maxsize=1024)
def query_encoder(data: bytes, dtype: str, options: TrainingOptions, first_wire: int) -> Encoder:
    """Return B for the vector with these bytes. Shards and methods share it."""
    return train_query(np.frombuffer(data, dtype).copy(), options, first_wire=first_wire)
