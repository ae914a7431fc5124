"""The stored items, their vectors, and the circuits that load them."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from qpm.common.aliases import Images
from qpm.common.errors import InputError
from qpm.common.text import counted
from qpm.common.validation import whole
from qpm.common.workers import Workers
from qpm.encoders import Basis, Encoder
from qpm.encodings import Encoding, tied_groups
from qpm.encodings.builtin import CORRELATION
from qpm.images import ImageSet, read_like, scale_notes
from qpm.images.arrays import looks_like_planes
from qpm.index import building
from qpm.index.learnt import Learnt, lone_shards
from qpm.index.shards import Loading, Shard, slot_states
from qpm.index.training import train_shards
from qpm.trainer import TrainingOptions
from qpm.trainer.sets import QueryTrainer, sample_rows

if TYPE_CHECKING:
    from qpm.simulator.batched import LaneProgram

_SAMPLED_ITEMS = 64
NOT_STORED = (
    "A circuit for each item was trained for this search, by the default ansatz. To keep them in "
    "the file, train with `shard_size=1`."
)


@dataclass(frozen=True, eq=False, repr=False)
class Index:
    """Items, numbered from 0 in the order given, and the circuit A for each shard of them.

    Attributes:
        images: The items' pixels, names and labels.
        encoding: The map from pixels to unit vectors.
        vectors: Shape (R, 2^m). The items as unit vectors.
        training: How A was trained, and how each query's circuit B will be.
        shards: The circuits. Most databases have one.
        shard_size: The most items in a shard; None for no limit.
        notes: Remarks from reading and training the items. They are not saved.
        sign_blind: Whether searches ignore signs under every encoding. Only prototypes save it.
        search_notes: Remarks that every search of it carries. They are not saved.
        fitted: Whether each item has a circuit of its own that was trained for a chip.
        batched_queries: False to train each B by itself, as a journal of version 1 had it.
        learnt: Where the items are learnt prototypes, how they did in training.
    """

    images: ImageSet
    encoding: Encoding
    vectors: np.ndarray
    training: TrainingOptions
    shards: tuple[Shard, ...]
    shard_size: int | None
    notes: tuple[str, ...] = ()
    sign_blind: bool = False
    search_notes: tuple[str, ...] = ()
    fitted: bool = False
    batched_queries: bool = True
    learnt: Learnt | None = None

    def read_queries(self, queries: Images | ImageSet, *, skip_bad: bool = False) -> ImageSet:
        """Read `queries` at the items' shape. `skip_bad` leaves out files that cannot be read."""
        layout, network = self.images.layout, self.encoding.network
        if (
            isinstance(queries, ImageSet)
            and queries.layout.shape == layout.shape
            and network in (None, queries.describer)
        ):
            return queries
        return read_like(queries, layout, skip_bad=skip_bad, describer=network)

    @property
    def signed(self) -> bool:
        """Whether signs count, so that an opposite is the worst match."""
        return self.encoding.signed and not self.sign_blind

    def with_signs(self, *, sign_blind: bool) -> Self:
        """Return the index that a search with this value of `sign_blind` sees."""
        if not isinstance(sign_blind, bool | np.bool_):
            raise InputError(f"sign_blind: expected true or false, got {sign_blind!r}.")
        return self._blind if sign_blind and self.signed else self

    @cached_property
    def _blind(self) -> Self:
        return replace(self, sign_blind=True)

    @cached_property
    def item_by_item(self) -> Self:
        """The same items with a circuit for each, which is trained now unless it is stored."""
        if self.lone:
            return self
        options = building.options_for_lone_items(self.training)
        if self.learnt and options.builder.trained:
            own = lone_shards(self.shards[0].loader, self.vectors, options)
            return replace(self, training=options, shards=own, shard_size=1)
        shards, _ = train_shards(self.vectors, options, 1, workers=Workers())
        notes = (NOT_STORED,) if options.builder.trained else ()
        return replace(self, training=options, shards=shards, shard_size=1, search_notes=notes)

    @property
    def lone(self) -> bool:
        """Whether each item has a circuit of its own, and one B serves them all."""
        return len(self.shards) == len(self) and len({shard.basis for shard in self.shards}) == 1

    @cached_property
    def refits(self) -> dict[object, "Index"]:
        """The same items as searches have fitted them to chips, so that each is trained once."""
        return {}

    @cached_property
    def shared_layout(self) -> "LaneProgram | None":
        """The layout of gates that all the items have, if they were fitted to a chip."""
        if not self.fitted or len({shard.loader.encoder.layout for shard in self.shards}) != 1:
            return None
        from qpm.trainer.depth import layout_of

        return layout_of(self.shards[0].loader.encoder)

    def query_trainer(
        self, options: TrainingOptions, basis: Basis | None, first_wire: int
    ) -> QueryTrainer:
        """Return what trains B with these `options` and this `basis`, from `first_wire` on."""
        if (key := (options, basis, first_wire)) not in self._query_trainers:
            sample = self.vectors[sample_rows(len(self))]
            # A basis leaves a query few large amplitudes, which only an edited circuit can use.
            batched = self.batched_queries and basis is None
            layout = self.shared_layout if basis is None else None
            self._query_trainers[key] = QueryTrainer(
                sample, options, first_wire, batched=batched, layout=layout
            )
        return self._query_trainers[key]

    @cached_property
    def _query_trainers(self) -> dict[object, QueryTrainer]:
        return {}

    def read_query(self, query: Images | ImageSet) -> ImageSet:
        """Read exactly one `query`."""
        stack: Any = query
        planes = hasattr(stack, "shape") and looks_like_planes(stack)
        queries = self.read_queries(stack[None] if planes else query)
        if len(queries) != 1:
            raise InputError(
                f"expected one query, got {len(queries)}. Name one, or search for "
                "several with `Database.search_many`."
            )
        return queries

    def encode_queries(self, queries: Images | ImageSet) -> np.ndarray:
        """Return unit vectors; zeros, which match nothing, where no component sees `queries`."""
        return self.project_queries(queries)[0]

    def project_queries(self, queries: Images | ImageSet) -> tuple[np.ndarray, np.ndarray]:
        """Return the vectors of `queries`, and the share of each that the components keep."""
        # A blank picture is still bad input, so it is refused before the projection.
        whole_vectors = replace(self.encoding, directions=None).encode(self.read_queries(queries))
        return self.encoding.project(whole_vectors)

    def scale_notes(self, others: ImageSet) -> list[str]:
        """Say so if `others` seem to be on another scale than the items, where that matters."""
        if self.encoding.feature_map is CORRELATION or self.encoding.features or self.learnt:
            return []
        return scale_notes(self.images, others)

    def shard(self, number: int) -> Shard:
        """Return a shard by its `number`."""
        return self.shards[whole("shard", number, 0, len(self.shards) - 1)]

    @property
    def encoder(self) -> Encoder:
        """The circuit A of a database that has one shard."""
        if len(self.shards) > 1:
            raise InputError(f"there are {len(self.shards)} shards: use shards[i].loader.encoder.")
        return self.shards[0].loader.encoder

    @property
    def qubits(self) -> int:
        """The wires of A, in the widest shard."""
        return max(shard.qubits for shard in self.shards)

    @property
    def cnots(self) -> int:
        """The two-qubit gates of A, summed over the shards."""
        return sum(shard.cnots for shard in self.shards)

    @property
    def fidelity(self) -> float:
        """The fidelity of A, in the worst shard."""
        return float(min(shard.fidelity for shard in self.shards))

    @property
    def worst_fidelity(self) -> float:
        """The lowest fidelity with which A loads any single item. It sets a search's margin."""
        return float(np.cos(max(each.angles.max() for each in self.loading)) ** 2)

    @property
    def reached(self) -> bool:
        """Whether training reached the fidelity that was asked for."""
        return self.fidelity >= self.training.fidelity - 1e-12

    @property
    def indexed(self) -> bool:
        """Whether every A loads item k where the index register holds k, as `best` needs."""
        # A `free` training may end on the exact circuit; the method must not hang on that luck.
        asked = self.training.builder.indexed
        return asked and all(shard.indexed for shard in self.shards)

    @property
    def prototypes(self) -> int | None:
        """The items for each label, where they were learnt."""
        return self.learnt.prototypes if self.learnt else None

    @property
    def held_out_items(self) -> int:
        """How many items were kept out of the learning of prototypes, to score it."""
        return self.learnt.held_out_items if self.learnt else 0

    @property
    def held_out_accuracy(self) -> float | None:
        """The share of those whose largest overlap is with a prototype of their own label."""
        return self.learnt.held_out_accuracy if self.learnt else None

    @property
    def weak_level(self) -> float | None:
        """The overlap under which a match with a prototype is `weak`."""
        return self.learnt.weak_level if self.learnt else None

    def summary(self) -> dict[str, Any]:
        """Return what `qpm info --json` prints."""
        return {
            "items": len(self),
            "qubits": self.qubits,
            "cnots": self.cnots,
            "fidelity": self.fidelity,
            "worst_fidelity": self.worst_fidelity,
            "reached": self.reached,
            "asked_fidelity": self.training.fidelity,
            "ansatz": self.training.builder.name,
            "indexed": self.indexed,
            "rotated": any(shard.basis is not None for shard in self.shards),
            "encoding": self.encoding.name,
            "features": self.encoding.features.summary() if self.encoding.features else None,
            "components": self.encoding.components,
            "shape": list(self.images.pixels.shape[1:]),
            **(self.learnt.summary() if self.learnt else {}),
            "shards": [shard.summary() for shard in self.shards],
            "names": list(self.images.names),
            "labels": list(self.images.labels),
            "notes": list(self.notes),
        }

    def encoded_pixels(self, count: int | None = None) -> np.ndarray:
        """Return the first `count` items as A really holds them, decoded to pixels."""
        count = min(len(self), count or len(self))
        held = np.zeros((len(self), self.vectors.shape[1]), dtype=complex)
        for shard in (shard for shard in self.shards if shard.first < count):
            states, basis = slot_states(shard.loader)[: len(shard)], shard.loader.basis
            held[shard.items] = states if basis is None else basis.undo(states)
        held, wanted = held[:count], self.vectors[:count]
        # A slot holds its item only up to a sign or phase.
        held *= np.exp(1j * np.angle(np.sum(held.conj() * wanted, axis=1, keepdims=True)))
        held /= np.maximum(np.linalg.norm(held, axis=1, keepdims=True), 1e-300)
        held = held if np.iscomplexobj(wanted) else held.real
        return self.encoding.decode(held, keep_sign=self.learnt is not None)

    @property
    def projection_note(self) -> str:
        """The remark that a database with components compares projected vectors."""
        components = counted(self.encoding.components or 0, "component")
        return f"Overlaps are those after a classical projection on {components}."

    @cached_property
    def mutual_overlaps(self) -> np.ndarray:
        """The overlaps of a sample of the items with all of them: a model of a typical query."""
        return np.abs(self.vectors[:: -(-len(self) // _SAMPLED_ITEMS)] @ self.vectors.conj().T)

    @cached_property
    def loading(self) -> tuple[Loading, ...]:
        """How well each shard's A loads each of its items."""
        return tuple(shard.loading(self.vectors) for shard in self.shards)

    @cached_property
    def twin_groups(self) -> dict[int, list[int]]:
        """For each item that is the same vector as another, all such items, itself included."""
        if not self.signed:
            return self.blind_twin_groups
        return {item: group for group in tied_groups(self.vectors, signed=True) for item in group}

    @cached_property
    def blind_twin_groups(self) -> dict[int, list[int]]:
        """The same, up to a sign or phase: the items that no circuit tells apart."""
        return {item: group for group in tied_groups(self.vectors) for item in group}

    def twins(self, item: int) -> list[int]:
        """Return the other items that are the same vector as this `item`."""
        return [other for other in self.twin_groups.get(item, ()) if other != item]

    def prepare(self) -> None:
        """Work out now what every search needs of the items alone, so that no worker repeats it."""
        _ = self.loading, self.twin_groups, self.blind_twin_groups

    def __len__(self) -> int:
        return len(self.vectors)
