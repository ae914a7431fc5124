"""One query, read and encoded once, with its circuit B and the checker that counts."""

import hashlib
from collections import Counter
from collections.abc import Set as AbstractSet
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from qpm.common.errors import InputError
from qpm.encoders import Basis, Loader, exact_loader
from qpm.images import ImageSet
from qpm.index.index import Index
from qpm.search.candidates import Checker
from qpm.search.moves import UNMOVED, MovedQuery, Moves
from qpm.search.pairs import PairCircuits, folded
from qpm.search.query import Query, QueryCircuits, train_together
from qpm.search.registers import ShardCircuits
from qpm.search.results import Answer, Pictures
from qpm.trainer import TrainingOptions


@dataclass(frozen=True, eq=False)
class SearchTask:
    """One query against an index. `replace(task)` is the same task with no checks made.

    Attributes:
        index: The items and their circuits.
        query: Its pixels and name, as a set of one.
        vector: Its unit vector; zeros, which match nothing, where no component sees it.
        training: How B is trained.
        seed: Seeds its shots.
        kept_weight: The share of its squared length that the components keep.
        loaded: Its circuits B, and what making them cost.
    """

    index: Index
    query: ImageSet
    vector: np.ndarray
    training: TrainingOptions
    seed: int
    kept_weight: float = 1.0
    loaded: QueryCircuits = field(default_factory=QueryCircuits)

    @property
    def name(self) -> str:
        """The query's name."""
        return self.query.names[0]

    @property
    def pictures(self) -> Pictures:
        """The pixels that plots need."""
        images, query = self.index.images, self.query
        held = (
            None if self.index.encoding.feature_map.per_pixel else (self.vector, self.index.vectors)
        )
        return Pictures(
            query.pixels[0], images.pixels, query.thumbnails[0], images.thumbnails, held
        )

    @property
    def vectors(self) -> np.ndarray:
        """Its unit vector under each move, as rows."""
        return self.vector[None]

    @property
    def notes(self) -> tuple[str, ...]:
        """Remarks on the query, for a result or a plan."""
        return tuple(self.index.scale_notes(self.query))

    @cached_property
    def checker(self) -> Checker:
        """The only way to a classical overlap of this query."""
        return Checker.of(self.index.vectors, self.vectors, signed=self.index.signed)

    @property
    def shards(self) -> list[ShardCircuits]:
        """Each shard's A, with B trained for it when it is first needed."""
        self._require_vector()
        return self._circuits

    @property
    def _circuits(self) -> list[ShardCircuits]:
        if not self.loaded.shards:
            self.loaded.load(self.index, self.vector, self.training)
        return self.loaded.shards

    @property
    def multiplications(self) -> int:
        """The classical ones so far that combined this query with stored data."""
        directions = self.index.encoding.directions
        projection = 0 if directions is None else directions.size
        rotations = sum(basis.multiplications for basis in self._bases if basis)
        return projection + len(self.vectors) * rotations + self.checker.count * len(self.vector)

    @property
    def _bases(self) -> AbstractSet[Basis | None]:
        return self.loaded.rotations

    def lone_queries(self) -> list[Query]:
        """Return a B for each of its `vectors`, for an index with a circuit for each item."""
        self._require_vector()
        train_together(self.index, self.vectors, self.training)
        loader = self.index.shards[0].loader
        return [self.loaded.query(self.index, loader, row, self.training) for row in self.vectors]

    def _require_vector(self) -> None:
        if not self.vector.any():
            raise InputError(
                f"nothing of {self.name} is left after encoding, so it has no circuit. "
                "Train with more `components`."
            )

    def by_item(self, answer: Answer) -> Answer:
        """Return a method's `answer`, which is about slots, as one about items."""
        return answer

    def against(self, index: Index, training: TrainingOptions | None = None) -> "SearchTask":
        """Return the task for another `index` of the same items, or another `training` of B."""
        if index is self.index and training is None:
            return self
        return replace(
            self, index=index, training=training or index.training, loaded=QueryCircuits()
        )

    @property
    def costliest_shard(self) -> int:
        """The number of the shard whose A has the most CNOTs."""
        return int(np.argmax([shard.cnots for shard in self.index.shards]))


@dataclass(frozen=True, eq=False)
class MovedTask(SearchTask):
    """One query under several moves. Its shards and its checker number pairs: see `pairs.py`.

    The B of its `shards` is exact, since training it would take as long as training a database. It
    is large and quick to make, so `replace(task)` does not keep it.
    """

    moves: Moves = UNMOVED

    @classmethod
    def of(cls, task: SearchTask, moves: Moves) -> "MovedTask":
        """Return the task over these moves."""
        # No move's B is trained from shots.
        training = replace(task.training, loss="fidelity", fine_tune=False)
        moved = cls(**vars(replace(task, training=training)), moves=moves)
        # The components may see a moved query, though they see nothing of it unmoved.
        return moved if task.vector.any() else replace(moved, vector=moved.vectors[0])

    @cached_property
    def moved(self) -> MovedQuery:
        """The moves that are searched, and their vectors."""
        return self.moves.of_query(self.index, self.query)

    @property
    def vectors(self) -> np.ndarray:
        return self.moved.vectors if self.moved.moves else self.vector[None]

    @property
    def notes(self) -> tuple[str, ...]:
        return (
            *super().notes,
            self.moves.note(self.index, len(self.moved.moves)),
        )

    @property
    def multiplications(self) -> int:
        return super().multiplications + self.moved.multiplications

    def by_item(self, answer: Answer) -> Answer:
        return folded(answer, self.moved.moves)

    @property
    def _bases(self) -> AbstractSet[Basis | None]:
        return {shard.basis for shard in self.index.shards}

    @cached_property
    def _circuits(self) -> list[ShardCircuits]:
        loaders: dict[Basis | None, Loader] = {
            basis: exact_loader(basis.apply(self.vectors) if basis else self.vectors)
            for basis in self._bases
        }
        return [
            PairCircuits.pairing(shard, loading, loaders[shard.loader.basis])
            for shard, loading in zip(self.index.shards, self.index.loading, strict=True)
        ]


def tasks_for(
    index: Index, queries: ImageSet, seed: int = 0, moves: Moves = UNMOVED
) -> list[SearchTask]:
    """Return a task for each query. Its seed does not depend on the others, or on their order."""
    tasks = []
    repeats: Counter[bytes] = Counter()
    index.prepare()
    for row, (vector, kept) in enumerate(zip(*index.project_queries(queries), strict=True)):
        content = hashlib.sha256((vector.round(6) + 0.0).tobytes()).digest()
        repeats[content] += 1
        own = hashlib.sha256(f"{seed} {repeats[content]}".encode() + content).digest()[:8]
        query = queries.select([row])
        tasks.append(SearchTask(index, query, vector, index.training, int.from_bytes(own), kept))
    if not moves:
        return tasks
    # Moves that do not suit the index are refused here, before any worker starts.
    moves.listed(index)
    return [MovedTask.of(task, moves) for task in tasks]
