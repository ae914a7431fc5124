"""A searchable set of images: their vectors, and the circuits that load them."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from qpm import progress as bars
from qpm.encoders import Encoder, qubits_for
from qpm.encodings import Encoding, tie_notes
from qpm.errors import InputError
from qpm.files import PathLike
from qpm.images import ImageSet, read_items, read_like
from qpm.matching import shards as sharding
from qpm.matching import storage
from qpm.matching.options import DEFAULT_DEVICE, SearchOptions, whole_number
from qpm.matching.pairing import slot_states
from qpm.matching.results import SearchResult
from qpm.matching.shards import Shard
from qpm.matching.workers import Workers
from qpm.notebook import ShownInNotebooks
from qpm.trainer import TrainingOptions

if TYPE_CHECKING:
    from qpm.matching.plan import SearchPlan

_WHOLE_EXACT_QUBITS = 18


@dataclass(frozen=True, eq=False, repr=False)
class Database(ShownInNotebooks):
    """Items, numbered from 0 in the order given, and the circuit A for each shard of them.

    It is immutable. Make one with `train` or `load`.

    Attributes:
        images: The items' pixels, names and labels.
        encoding: The map from pixels to unit vectors.
        vectors: Shape (R, 2^m). The items as unit vectors.
        training: How A was trained, and how each query's circuit B will be.
        shards: The circuits. Most databases have one.
        shard_size: The most items in a shard; None for no limit.
        notes: Remarks from reading and training the items. They are not saved.

    >>> import qpm
    >>> database = qpm.Database.train("digits:0:16", ansatz="exact")
    >>> result = database.search("digits:1500")
    >>> result.method, result.item, result.label
    ('best', 11, '1')
    """

    images: ImageSet
    encoding: Encoding
    vectors: np.ndarray
    training: TrainingOptions
    shards: tuple[Shard, ...]
    shard_size: int | None
    notes: tuple[str, ...] = ()

    @classmethod
    def train(
        cls,
        images: Any,
        *,
        encoding: str = "amplitude",
        size: tuple[int, int] | str | None = None,
        colour: bool = False,
        components: int | None = None,
        skip_bad: bool = False,
        shard_size: int | None = None,
        checkpoint: PathLike | None = None,
        jobs: int = 1,
        scheduler: str | None = None,
        progress: bool = False,
        **training: Any,
    ) -> "Database":
        """Read the images, encode them, and train the circuit A.

        Args:
            images: Files, folders, built-in sets, arrays, tensors or PIL images.
            encoding: `amplitude`, `correlation`, `centred`, `frqi` or `neqr`.
            size: (height, width) to resize pictures to. Large ones shrink by default.
            colour: Keep colour channels, in place of luminance.
            components: Project on this many singular vectors first, classically.
            skip_bad: Leave out files that cannot be read.
            shard_size: The most items in one circuit: 64 if trained, and all if exact.
            checkpoint: A folder in which training saves itself, and from which it resumes.
            jobs: Processes to train shards and restarts in.
            scheduler: A Dask scheduler's address, to train on its workers.
            progress: Show progress bars.
            **training: `TrainingOptions`, such as `ansatz`, `fidelity`, `max_cnots` and `seed`.
        """
        options, workers = TrainingOptions(**training), Workers(jobs, scheduler)
        if shard_size is not None:
            shard_size = whole_number("shard-size", shard_size, least=1)
        elif options.ansatz != "exact":
            shard_size = sharding.DEFAULT_SHARD_SIZE
        with bars.shown(progress):
            items = read_items(images, size=size, colour=colour, skip_bad=skip_bad)
            fitted = Encoding.fit(items, encoding, components=components)
            qubits = sharding.check_size(len(items), fitted.qubits, shard_size, options.ansatz)
            widest = fitted.qubits + qubits_for(shard_size or sharding.DEFAULT_SHARD_SIZE)
            options = sharding.with_lasting_coupling(options, qubits, widest)
            vectors = fitted.encode(items)
            notes = (*items.notes, *fitted.notes, *tie_notes(items, vectors, fitted))
            empty = cls(items, fitted, vectors, options, (), shard_size, notes)
            return empty._with_all_shards(workers, checkpoint)

    def add(
        self,
        images: Any,
        *,
        skip_bad: bool = False,
        seed: int | None = None,
        checkpoint: PathLike | None = None,
        jobs: int = 1,
        scheduler: str | None = None,
        progress: bool = False,
    ) -> "Database":
        """Return a database with `images` after these items. Full shards are not retrained.

        The encoding stays as it was fitted: its mean image, components and grey levels.
        """
        workers = Workers(jobs, scheduler)
        with bars.shown(progress):
            new = read_like(images, self.images.layout, skip_bad=skip_bad)
            items = ImageSet.join([self.images, new])
            ansatz = self.training.ansatz
            sharding.check_size(len(items), self.encoding.qubits, self.shard_size, ansatz)
            vectors = np.concatenate([self.vectors, self.encoding.encode(new, to_store=True)])
            grown = replace(
                self,
                images=items,
                vectors=vectors,
                training=self.training if seed is None else replace(self.training, seed=seed),
                shards=tuple(shard for shard in self.shards if len(shard) == self.shard_size),
                notes=(*new.notes, *tie_notes(items, vectors, self.encoding)),
            )
            return grown._with_all_shards(workers, checkpoint)

    def exact(self) -> "Database":
        """Return the same items with the exact loader, in one shard up to 18 qubits."""
        whole = qubits_for(len(self)) + self.encoding.qubits <= _WHOLE_EXACT_QUBITS
        baseline = replace(
            self,
            training=TrainingOptions(ansatz="exact"),
            shards=(),
            shard_size=None if whole else self.shard_size,
            notes=(),
        )
        return baseline._with_all_shards(Workers(), None)

    def search(self, query: Any, **options: Any) -> SearchResult:
        """Return the item that best matches one query. It takes the options of `search_many`."""
        return self.search_many(self.read_query(query), **options)[0]

    def search_many(
        self,
        queries: Any,
        *,
        device: Any = DEFAULT_DEVICE,
        device_options: dict[str, Any] | None = None,
        noise: float = 0.0,
        seed: int = 0,
        jobs: int = 1,
        scheduler: str | None = None,
        progress: bool = False,
        **options: Any,
    ) -> list[SearchResult]:
        """Return a result for each query.

        Args:
            queries: Anything that `train` reads.
            device: `qpm.qubit`, `analytic`, `fake:NAME`, or any PennyLane device or its name.
            device_options: Keywords for that device.
            noise: The strength of simulated depolarising noise after each CNOT.
            seed: Seeds every shot.
            jobs: Processes to share the queries between.
            scheduler: A Dask scheduler's address, to search on its workers.
            progress: Show progress bars.
            **options: `SearchOptions`, such as `method`, `top`, `effort` and `shots`.

        Raises:
            DeviceError: The device failed. The error's `finished` holds the results so far.
        """
        from qpm.devices import open_backend
        from qpm.matching.search import search_all

        chosen, workers = SearchOptions(**options), Workers(jobs, scheduler)
        items = self.read_queries(queries)
        vectors = self.encode_queries(items)
        backend = open_backend(device, options=device_options, seed=seed, noise=noise)
        with bars.shown(progress):
            return search_all(self, items, vectors, chosen, backend, seed, workers)

    def plan(
        self,
        queries: Any,
        *,
        device: Any = DEFAULT_DEVICE,
        device_options: dict[str, Any] | None = None,
        noise: float = 0.0,
        **options: Any,
    ) -> "list[SearchPlan]":
        """Return what `search_many` would cost for each query, and run no circuit."""
        from qpm.devices import open_backend
        from qpm.matching.plan import plan_search

        chosen, items = SearchOptions(**options), self.read_queries(queries)
        backend = open_backend(device, options=device_options, noise=noise)
        return [
            plan_search(self, name, vector, chosen, backend)
            for name, vector in zip(items.names, self.encoding.encode(items), strict=True)
        ]

    def read_queries(self, queries: Any, *, skip_bad: bool = False) -> ImageSet:
        """Read queries, and bring them to the shape of the items."""
        return read_like(queries, self.images.layout, skip_bad=skip_bad)

    def read_query(self, query: Any) -> ImageSet:
        """Read exactly one query."""
        queries = self.read_queries(query)
        if len(queries) != 1:
            raise InputError(
                f"expected one query, got {len(queries)}. Name one; `qpm search` and "
                "`Database.search_many` take several."
            )
        return queries

    def encode_queries(self, queries: ImageSet) -> np.ndarray:
        """Return unit vectors; zeros, which match nothing, where no component sees a query."""
        if self.encoding.components:
            # A blank picture is still bad input, so it is refused before the projection.
            replace(self.encoding, directions=None).encode(queries)
        return self.encoding.encode(queries, allow_zero=bool(self.encoding.components))

    def save(self, path: PathLike) -> None:
        """Write a `.qpm` file, atomically. It is enough to search without the source images."""
        storage.save(self, path)

    @classmethod
    def load(cls, path: PathLike) -> "Database":
        """Read a `.qpm` file. Nothing in it is ever run or unpickled."""
        return cls(**storage.load(path))

    def shard(self, number: int) -> Shard:
        """Return a shard by its number."""
        return self.shards[whole_number("shard", number, least=0, most=len(self.shards) - 1)]

    @property
    def encoder(self) -> Encoder:
        """The circuit A of a database that has one shard."""
        if len(self.shards) > 1:
            raise InputError(f"there are {len(self.shards)} shards: use shards[i].loader.encoder.")
        return self.shards[0].loader.encoder

    @property
    def qubits(self) -> int:
        """The wires of A, in the widest shard."""
        return max(shard.loader.encoder.qubits for shard in self.shards)

    @property
    def cnots(self) -> int:
        """The two-qubit gates of A, summed over the shards."""
        return sum(shard.loader.encoder.cnots for shard in self.shards)

    @property
    def fidelity(self) -> float:
        """The fidelity of A, in the worst shard."""
        return float(min(shard.loader.encoder.fidelity for shard in self.shards))

    @property
    def reached(self) -> bool:
        """Whether training reached the fidelity that was asked for."""
        return self.fidelity >= self.training.fidelity - 1e-12

    @property
    def indexed(self) -> bool:
        """Whether the `best` method can search it."""
        # A `free` training may end on the exact circuit; the method must not hang on that luck.
        asked = self.training.ansatz in ("indexed", "exact")
        return asked and all(shard.loader.encoder.indexed for shard in self.shards)

    def summary(self) -> dict[str, Any]:
        """Return what `qpm info --json` prints."""
        return {
            "items": len(self),
            "qubits": self.qubits,
            "cnots": self.cnots,
            "fidelity": self.fidelity,
            "reached": self.reached,
            "asked_fidelity": self.training.fidelity,
            "ansatz": self.training.ansatz,
            "indexed": self.indexed,
            "rotated": any(shard.loader.basis is not None for shard in self.shards),
            "encoding": self.encoding.name,
            "components": self.encoding.components,
            "shape": list(self.images.pixels.shape[1:]),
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
        return self.encoding.decode(held if np.iscomplexobj(wanted) else held.real)

    def _with_all_shards(self, workers: Workers, checkpoint: PathLike | None) -> "Database":
        bars.remark(self.notes)
        shards, notes = sharding.train_shards(
            self.vectors,
            self.training,
            self.shard_size,
            kept=self.shards,
            workers=workers,
            checkpoints=checkpoint,
        )
        return replace(self, shards=shards, notes=(*self.notes, *notes))

    def __len__(self) -> int:
        return len(self.vectors)

    def __repr__(self) -> str:
        return (
            f"Database(items={len(self)}, encoding={self.encoding.name!r}, "
            f"ansatz={self.training.ansatz!r}, qubits={self.qubits}, cnots={self.cnots}, "
            f"fidelity={self.fidelity:.4f})"
        )
