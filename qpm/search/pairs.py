"""A search over moves, as the methods see it: a slot for each pair of an item and a move.

With V moves, pair `k V + v` is item k under move v. The methods rank pairs as if they were items,
and `folded` turns their answer back into one about items.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from weakref import WeakKeyDictionary

import numpy as np

from qpm.encoders import Encoder, GateBuilder, Loader, uniform_gates
from qpm.index.shards import Loading, Shard, slot_states
from qpm.search.margin import Margin
from qpm.search.moves import Move
from qpm.search.registers import ShardCircuits
from qpm.search.results import Answer, Match

_ANOTHER_MOVE = "The item matches as well under another move."


@dataclass(frozen=True, eq=False)
class PairCircuits(ShardCircuits):
    """A beside an even spread of the moves, and a B that the move register controls.

    That register comes after A's wires, so A stays on the coupling that it was trained for.

    Attributes:
        stored: A alone.
        moved: The indexed loader of the moved queries, whose `select` is B.
    """

    stored: Loader
    moved: Loader

    @classmethod
    def pairing(cls, shard: Shard, loading: Loading, moved: Loader) -> "PairCircuits":
        """Return the shard's circuits. `moved` is exact, so only A widens the margin."""
        count = len(moved.order)
        pairs = (shard.items[:, None] * count + np.arange(count)).ravel()
        margin = Margin(loading.angles.repeat(count), loading.weights.repeat(count))
        query = Encoder.of(moved.encoder.select)
        return cls(_with_moves(shard.loader, count), query, pairs, margin, shard.loader, moved)

    @property
    def move_wires(self) -> tuple[int, ...]:
        """The wires that hold a move's number."""
        return tuple(range(self.stored.encoder.qubits, self.qubits))

    @property
    def index_wires(self) -> tuple[int, ...]:
        return super().index_wires + self.move_wires

    @property
    def match_wires(self) -> tuple[int, ...]:
        return tuple(range(self.stored.index_qubits, self.stored.encoder.qubits))

    @property
    def query_wires(self) -> tuple[int, ...]:
        return self.move_wires + self.match_wires[: self.stored.data_qubits]

    @cached_property
    def addresses(self) -> np.ndarray:
        slots, moves = np.divmod(np.arange(len(self.items)), len(self.moved.order))
        return slots << self.moved.index_qubits | moves

    @cached_property
    def amplitudes(self) -> np.ndarray:
        every = (slot_states(self.stored) @ slot_states(self.moved).conj().T).ravel()
        return np.concatenate([every[self.addresses], np.delete(every, self.addresses)])


# A copy of A's gates for each query would be slow to make and to compile.
_widened: WeakKeyDictionary[Loader, dict[int, Loader]] = WeakKeyDictionary()


def _with_moves(loader: Loader, count: int) -> Loader:
    """Return A, with further wires that are spread evenly over `count` moves."""
    known, encoder = _widened.setdefault(loader, {}), loader.encoder
    if count not in known:
        spread = uniform_gates(count)
        builder = GateBuilder(encoder.qubits + spread.qubits)
        builder.extend(spread, range(encoder.qubits, builder.qubits))
        builder.extend(encoder)
        prefix = None if encoder.prefix is None else encoder.prefix + len(spread.gates)
        wide = Encoder.of(builder.build(), prefix=prefix, ancillas=encoder.ancillas + spread.qubits)
        known[count] = replace(loader, encoder=wide)
    return known[count]


def leaders_first(pairs: Sequence[int], moves: int, top: int) -> list[int]:
    """Bring to the front the first pair of each of the first `top` items.

    >>> leaders_first([7, 6, 0, 1, 2], moves=2, top=2)
    [7, 0, 6, 1, 2]
    """
    leaders: dict[int, int] = {}
    for pair in pairs:
        if len(leaders) == top:
            break
        leaders.setdefault(pair // moves, pair)
    return [*leaders.values(), *(pair for pair in pairs if leaders.get(pair // moves) != pair)]


def folded(answer: Answer, moves: Sequence[Move]) -> Answer:
    """Return an answer about pairs as one about items, each under its leading move."""

    def by_item(pairs: Iterable[Match]) -> tuple[Match, ...]:
        leading: dict[int, Match] = {}
        for pair in pairs:
            item, move = divmod(pair.item, len(moves))
            if item not in leading:
                leading[item] = replace(pair, item=item, **moves[move]._asdict())
        return tuple(leading.values())

    matches, shares = by_item(answer.matches), answer.probabilities
    if shares is not None:
        shares = tuple(np.reshape(shares, (-1, len(moves))).sum(axis=1).tolist())
    tied = {pair // len(moves) for pair in answer.ties}
    winner = {match.item for match in matches[:1]}
    return replace(
        answer,
        matches=matches,
        ranking=by_item(answer.ranking),
        ties=tuple(sorted(tied - winner)),
        probabilities=shares,
        notes=(*answer.notes, _ANOTHER_MOVE) if tied & winner else answer.notes,
    )
