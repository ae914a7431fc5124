"""A searchable set of images: their vectors, and the circuits that load them."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any, Unpack, overload

import numpy as np

from qpm.common import progress as bars
from qpm.common.aliases import DeviceLike, FeatureSource, Images, Size
from qpm.common.defaults import DEFAULT_DEVICE
from qpm.common.errors import InputError
from qpm.common.files import PathLike
from qpm.common.notebook import ShownInNotebooks
from qpm.common.validation import whole
from qpm.common.workers import Workers
from qpm.encoders import qubits_for
from qpm.encodings import Encoding, EncodingLike, crowding_notes, tie_notes
from qpm.encodings.features import Features
from qpm.images import ImageSet, read_items, read_like
from qpm.index import building, storage
from qpm.index import prototypes as learning
from qpm.index.fitting import Fit
from qpm.index.index import Index
from qpm.index.training import train_shards
from qpm.matching.items import Item, numbers_of, with_names
from qpm.matching.keywords import MethodKeywords, SearchKeywords
from qpm.search.results import SearchPlan, SearchResult
from qpm.trainer import EXACT, TrainingKeywords, TrainingOptions

_WHOLE_EXACT_QUBITS = 18
_NO_ESTIMATE = ("seed", "jobs", "scheduler", "max_jobs", "journal", "raw", "sign_blind")
_LIMITS = ("max_gates", "max_batch_shots")
# So many items show whether a supplied encoding is the one that was stored.
_PROBED_ITEMS = 8


@dataclass(frozen=True, eq=False, repr=False)
class Database(Index, ShownInNotebooks):
    """An `Index` of items that can be searched, grown and saved.

    It is immutable. Make one with `train` or `load`.

    >>> import qpm
    >>> database = qpm.Database.train("digits:0:16", ansatz="exact")
    >>> result = database.search("digits:1500")
    >>> result.method, result.item, result.label
    ('best', 11, '1')
    """

    @classmethod
    def train(
        cls,
        images: Images | ImageSet,
        *,
        encoding: EncodingLike = "amplitude",
        size: Size | None = None,
        colour: bool = False,
        components: int | None = None,
        features: FeatureSource | None = None,
        skip_bad: bool = False,
        label_column: str | int | None = None,
        names: Iterable[object] | None = None,
        labels: Iterable[object] | None = None,
        shard_size: int | None = None,
        prototypes: int | None = None,
        held_out: float | None = None,
        checkpoint: PathLike | None = None,
        jobs: int = 1,
        scheduler: str | None = None,
        progress: bool = False,
        **training: Unpack[TrainingKeywords],
    ) -> "Database":
        """Read the images, encode them, and train the circuit A.

        Args:
            images: Files, folders, built-in sets, arrays, tensors or PIL images.
            encoding: `amplitude`, `correlation`, `centred`, `frqi` or `neqr`; a function from
                the pixels of N items to N rows; or a `FeatureMap`, for one that is fitted.
            size: (height, width) to resize pictures to. Large ones shrink by default.
            colour: Keep colour channels, in place of luminance.
            components: Project on this many singular vectors first, classically.
            features: Match a classical network's features, in place of pixels: a Hugging Face
                name, a model's folder, or a torch module or callable.
            skip_bad: Leave out files that cannot be read.
            label_column: A table's labels: a header, a number from 1, or `none`. Else guessed.
            names, labels: One for each item, in place of those that were read.
            shard_size: The most items in one circuit: 64 if trained, and all if exact. With 1,
                searches use `pairwise`, and a chip as `coupling` gives all items one layout, of
                the depth that suits its errors unless `fidelity` or `max_cnots` is given.
            prototypes: Learn this many items for each label, and store those in place of the
                images. `max_cnots` sets the size of A, and `fidelity` only that of each query's B.
                See docs/how-to/prototypes.md.
            held_out: With `prototypes`, the share of each label's items that is kept out of the
                learning, to measure the accuracy and to set the level for `weak`; 0.2 by default.
            checkpoint: A folder in which training saves itself, and from which it resumes.
            jobs: Processes to train shards and restarts in.
            scheduler: A Dask scheduler's address, to train on its workers.
            progress: Show progress bars.
            **training: `TrainingOptions`, such as `ansatz`, `fidelity`, `max_cnots` and `seed`.
                `fidelity` defaults to 0.997 for the indexed ansatz with the default loss and no
                budget, and otherwise to 0.99. A `loss` function and an `optimiser` train A here
                and now: queries and `add` use the default ones.
        """
        options, workers = building.options_for(training, shard_size), Workers(jobs, scheduler)
        learning.check_options(prototypes, held_out, options, shard_size)
        if shard_size is not None:
            shard_size = whole("shard_size", shard_size, 1)
        elif options.builder.trained:
            shard_size = building.DEFAULT_SHARD_SIZE
        with bars.shown(progress):
            described = None if features is None else Features.of(features)
            items = read_items(
                images,
                size=size,
                colour=colour,
                skip_bad=skip_bad,
                label_column=label_column,
                describer=described.network if described else None,
            )
            items = with_names(items, names, labels)
            fitted = Encoding.fit(items, encoding, components=components, features=described)
            if prototypes is not None:
                return cls(**learning.learn(items, fitted, options, prototypes, held_out, workers))
            qubits = building.check_size(len(items), fitted.qubits, shard_size, options.builder)
            widest = fitted.qubits + qubits_for(shard_size or building.DEFAULT_SHARD_SIZE)
            options = building.with_lasting_coupling(options, qubits, widest)
            vectors = fitted.encode(items)
            notes = (*items.notes, *fitted.notes, *tie_notes(items, vectors, fitted))
            notes += crowding_notes(vectors, fitted)
            empty = cls(items, fitted, vectors, options, (), shard_size, notes)
            fit = Fit.asked(training, shard_size, fitted.qubits)
            return empty._with_all_shards(workers, checkpoint, fit)

    def add(
        self,
        images: Images | ImageSet,
        *,
        skip_bad: bool = False,
        label_column: str | int | None = None,
        names: Iterable[object] | None = None,
        labels: Iterable[object] | None = None,
        seed: int | None = None,
        checkpoint: PathLike | None = None,
        jobs: int = 1,
        scheduler: str | None = None,
        progress: bool = False,
    ) -> "Database":
        """Return a database with `images` after these items. Full shards are not retrained.

        The encoding stays as it was fitted: its mean image, components and grey levels. The
        keywords `skip_bad`, `label_column`, `names`, `labels`, `checkpoint`, `jobs`, `scheduler`
        and `progress` are those of `train`. `seed` replaces the database's own.
        """
        self._refuse_learnt("added")
        workers = Workers(jobs, scheduler)
        with bars.shown(progress):
            layout, network = self.images.layout, self.encoding.network
            new = read_like(
                images, layout, skip_bad=skip_bad, label_column=label_column, describer=network
            )
            new = with_names(new, names, labels, self.images.names)
            items = ImageSet.join([self.images, new])
            ansatz = self.training.builder
            building.check_size(len(items), self.encoding.qubits, self.shard_size, ansatz)
            vectors = np.concatenate([self.vectors, self.encoding.encode(new, to_store=True)])
            grown = replace(
                self,
                images=items,
                vectors=vectors,
                training=self.training if seed is None else replace(self.training, seed=seed),
                shards=self.shards if len(self.shards[-1]) == self.shard_size else self.shards[:-1],
                notes=(
                    *new.notes,
                    *self.scale_notes(new),
                    *tie_notes(items, vectors, self.encoding),
                ),
            )
            return grown._with_all_shards(workers, checkpoint)

    def remove(
        self,
        items: int | str | Iterable[int | str],
        *,
        checkpoint: PathLike | None = None,
        jobs: int = 1,
        scheduler: str | None = None,
        progress: bool = False,
    ) -> "Database":
        """Return a database without some `items`, which are given by number or by name.

        Only the shards that held them are trained again. The other items keep their names and
        their order, and are numbered from 0 again. The encoding stays as it was fitted.
        `checkpoint`, `jobs`, `scheduler` and `progress` are as in `train`.
        """
        self._refuse_learnt("removed")
        stays = np.ones(len(self), dtype=bool)
        stays[numbers_of(items, self.images.names)] = False
        if not stays.any():
            raise InputError("that would remove every item. Delete the file instead.")
        places = stays.cumsum() - 1
        whole_shards = (shard for shard in self.shards if stays[shard.items].all())
        left = replace(
            self,
            images=self.images.select(np.flatnonzero(stays)),
            vectors=self.vectors[stays],
            shards=tuple(shard.starting_at(int(places[shard.first])) for shard in whole_shards),
            notes=(),
        )
        with bars.shown(progress):
            return left._with_all_shards(Workers(jobs, scheduler), checkpoint)

    @overload
    def __getitem__(self, item: int | str) -> Item: ...

    @overload
    def __getitem__(self, item: slice) -> list[Item]: ...

    def __getitem__(self, item: int | str | slice) -> Item | list[Item]:
        """Return the `item` of this number or name, or a list for a slice."""
        if isinstance(item, slice):
            return [self[number] for number in range(len(self))[item]]
        if isinstance(item, str):
            (item,) = numbers_of(item, self.images.names)
        if not -len(self) <= item < len(self):
            raise IndexError(f"there is no item {item}: the numbers run from 0 to {len(self) - 1}")
        number, images = range(len(self))[item], self.images
        return Item(
            number, images.names[number], images.labels[number], images.pixels[number].copy()
        )

    def __iter__(self) -> Iterator[Item]:
        return (self[number] for number in range(len(self)))

    def exact(self) -> "Database":
        """Return the same items with the exact loader, in one shard up to 18 qubits."""
        one_shard = qubits_for(len(self)) + self.encoding.qubits <= _WHOLE_EXACT_QUBITS
        baseline = replace(
            self,
            training=TrainingOptions(ansatz=EXACT.name),
            shards=(),
            shard_size=None if one_shard else self.shard_size,
            fitted=False,
            notes=(),
        )
        return baseline._with_all_shards(Workers(), None)

    def search(self, query: Images | ImageSet, **options: Unpack[SearchKeywords]) -> SearchResult:
        """Return the item that best matches one `query`, with the `options` of `search_many`."""
        return self.search_many(self.read_query(query), **options)[0]

    def search_many(
        self,
        queries: Images | ImageSet,
        *,
        device: DeviceLike = DEFAULT_DEVICE,
        device_options: Mapping[str, object] | None = None,
        noise: float = 0.0,
        seed: int = 0,
        jobs: int = 1,
        scheduler: str | None = None,
        progress: bool = False,
        error_rate: float | None = None,
        min_shots: int | None = None,
        max_shots: int | None = None,
        max_jobs: int | None = None,
        journal: PathLike | None = None,
        max_gates: int | None = None,
        max_batch_shots: int | None = None,
        raw: bool | PathLike | None = None,
        sign_blind: bool = False,
        **options: Unpack[MethodKeywords],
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
            error_rate: The device's chance of an error for each CNOT. By default it is the
                device's own figure, and where there is none, it is measured.
            min_shots, max_shots: The limits of one job, where the device does not state them.
            max_jobs: The most jobs for all the queries together, which then run in this process.
                A search that it cuts short is not decided.
            journal: A folder that records each job that a plugin runs. The same call then
                resumes, and sends no job twice.
            max_gates, max_batch_shots: The device's limits on one circuit, and on the shots of the
                jobs that are sent together.
            raw: Whether each result keeps its jobs' circuits and counts, in its `raw`; or a file
                to write them to as well. By default only a plugin's or a chip's are kept.
            sign_blind: Rank by the overlap's magnitude under `centred`, `correlation` and features
                too, so that an opposite matches as well as a copy.
            **options: `SearchOptions`, such as `method`, `top`, `effort`, `shots` and `shifts`.

        Raises:
            DeviceError: The device failed. The error's `finished` holds the results so far.
        """
        from qpm.search import execution, registry, running, task

        methods = registry.methods_for(options, **self._suited)
        index = self.with_signs(sign_blind=sign_blind)
        with bars.shown(progress and bool(self.encoding.features)):
            items = self.read_queries(queries)
        opened = execution.Execution.open(
            device,
            device_options,
            noise,
            seed,
            jobs,
            scheduler,
            error_rate=error_rate,
            min_shots=min_shots,
            max_shots=max_shots,
            max_jobs=max_jobs,
            journal=journal,
            max_gates=max_gates,
            max_batch_shots=max_batch_shots,
            raw=raw,
        )
        with bars.shown(progress):
            searched = running.index_for(methods[0], index, opened.backend)
            tasks = task.tasks_for(searched, items, seed, methods[0].moves)
            return running.search_all(tasks, methods, opened, raw)

    def plan(
        self,
        queries: Images | ImageSet,
        *,
        device: DeviceLike = DEFAULT_DEVICE,
        device_options: Mapping[str, object] | None = None,
        noise: float = 0.0,
        progress: bool = False,
        error_rate: float | None = None,
        min_shots: int | None = None,
        max_shots: int | None = None,
        **options: Unpack[MethodKeywords],
    ) -> list[SearchPlan]:
        """Return what `search_many` would cost for each query, and run no circuit.

        It takes the same arguments: `queries`, `device`, `device_options`, `noise`, `progress`,
        `error_rate`, `min_shots`, `max_shots` and the other `options`, of which it ignores those
        that change no cost.
        """
        from qpm.search import execution, registry, running, task

        own = {name: value for name, value in options.items() if name not in _NO_ESTIMATE}
        limits: dict[str, Any] = {name: own.pop(name, None) for name in _LIMITS}
        methods = registry.methods_for(own, **self._suited)
        items = self.read_queries(queries)
        limits |= {"min_shots": min_shots, "max_shots": max_shots}
        opened = execution.Execution.open(
            device, device_options, noise, error_rate=error_rate, **limits
        )
        with bars.shown(progress):
            index = running.index_for(methods[0], self, opened.backend)
            tasks = task.tasks_for(index, items, moves=methods[0].moves)
            return running.plan_all(tasks, methods, opened, journal=bool(options.get("journal")))

    def save(self, path: PathLike) -> None:
        """Write a `.qpm` file to `path`, atomically. It is searched without the source images."""
        storage.save(self, path)

    @classmethod
    def load(
        cls,
        path: PathLike,
        *,
        features: FeatureSource | None = None,
        encoding: EncodingLike | None = None,
    ) -> "Database":
        """Read a `.qpm` file. Nothing in it is ever run or unpickled.

        Args:
            path: The file.
            features: The network that it was trained with, if that is a Python callable or has
                moved. A search checks that it gives the same features.
            encoding: The function or `FeatureMap` that it was trained with. Without it the file
                opens whole, but no query can be encoded.
        """
        database = cls(**storage.load(path))
        fitted, first = database.encoding, slice(_PROBED_ITEMS)
        if encoding is not None:
            probes = database.learnt.probes if database.learnt else None
            known = database.vectors if probes is None else probes
            fitted = fitted.supplied(encoding, database.images.select(first), known[first])
        if features is not None:
            if fitted.features is None:
                raise InputError(f"{path} was trained without features. Load it without them.")
            fitted = replace(fitted, features=fitted.features.supplied(features))
        return replace(database, encoding=fitted)

    @property
    def _suited(self) -> dict[str, bool]:
        return {
            "lone_items": self.shard_size == 1,
            "learnt": self.learnt is not None,
            "fitted": self.fitted,
        }

    def _refuse_learnt(self, verb: str) -> None:
        if self.learnt:
            raise InputError(
                f"prototypes are learnt together, so no item can be {verb}. Train again with "
                "`prototypes`, on the labelled items that you want."
            )

    def _with_all_shards(
        self, workers: Workers, checkpoint: PathLike | None, fit: Fit | None = None
    ) -> "Database":
        bars.remark(self.notes)
        if fit:
            training, shards, notes = fit.train(self.vectors, self.training, workers, checkpoint)
            self = replace(self, training=training, fitted=True)
        else:
            shards, notes = train_shards(
                self.vectors,
                self.training,
                self.shard_size,
                kept=self.shards,
                basis=self.shards[0].basis if self.shards else None,
                workers=workers,
                checkpoints=checkpoint,
                layout=self.shared_layout,
            )
        training = self.training.without_code()
        if training.rotate is None and shards[0].basis is not None:
            training = replace(training, rotate=True)
        return replace(self, training=training, shards=shards, notes=(*self.notes, *notes))

    def __repr__(self) -> str:
        return (
            f"Database(items={len(self)}, encoding={self.encoding.name!r}, "
            f"ansatz={self.training.builder.name!r}, qubits={self.qubits}, cnots={self.cnots}, "
            f"fidelity={self.fidelity:.4f})"
        )
