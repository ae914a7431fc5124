"""A scikit-learn classifier over `Database`."""

import inspect
from collections.abc import Iterable, Mapping
from dataclasses import replace
from numbers import Integral
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from joblib import effective_n_jobs
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.utils import check_random_state
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import check_is_fitted, validate_data

from qpm.common.aliases import Coupling, DeviceLike, FeatureSource, Size
from qpm.common.defaults import DEFAULT_DEVICE
from qpm.common.errors import InputError
from qpm.common.files import PathLike
from qpm.common.validation import unmasked
from qpm.encodings import Encoding, EncodingLike
from qpm.images import ImageSet, read_items
from qpm.images.arrays import as_numbers
from qpm.matching.database import Database
from qpm.matching.keywords import SearchKeywords
from qpm.search.candidates import scores
from qpm.search.method import SearchMethod
from qpm.search.moves import Moves
from qpm.search.task import tasks_for
from qpm.trainer import AnsatzLike, TrainingKeywords, TrainingOptions
from qpm.trainer.problem import Loss, OptimiserFactory

# The estimator hands on each of its parameters that training, or a search, has too.
_TRAINING = (*inspect.signature(Database.train).parameters, *TrainingKeywords.__annotations__)
_SEARCH = tuple(SearchKeywords.__annotations__)


class QuantumPatternMatcher(ClassifierMixin, BaseEstimator):
    """Labels a sample as its nearest neighbours are labelled, which a quantum search finds.

    The distance is `1 - |<query|item>|`: under `amplitude`, the cosine distance without its sign.
    Under `centred` and `correlation` signs count, and it is `1 - <query|item>`, from 0 to 2.

    Args:
        n_neighbors: How many neighbours vote. A tied vote goes to the nearer neighbour's label.
        random_state: Seeds the training and the shots.
        n_jobs: Processes for shards and queries; -1 for one a core, -2 for one fewer, and so on.
        prototypes, held_out: Learn that many prototypes for each class, which are then the
            neighbours. See `Database.train`.
        encoding, size, colour, components, features, shard_size, checkpoint, scheduler, progress:
            See `Database.train`. With `size`, `colour`, `features` or an encoding of your own, X
            is read as pictures. Otherwise each sample is one flat vector.
        ansatz, fidelity, max_cnots, coupling, rotate, restarts, loss, optimiser:
            See `TrainingOptions`.
        fine_tune, train_shots, train_device, train_noise, train_steps, train_device_options:
            For training from shots. See `TrainingOptions`.
        method, effort, above, shots, iterations, amplify, form, checks, max_checks:
            See `SearchOptions`.
        bits, table_size: For `exact-grover`. See `SearchOptions`.
        device, device_options, noise, error_rate, raw, sign_blind: See `Database.search_many`.
        min_shots, max_shots, max_jobs, max_gates, max_batch_shots, journal:
            For a paid service. See `Database.search_many`.
        shifts, mirror, turns: Take each distance under the best such move of the sample. The
            fitted X must then be an array of pictures.

    Attributes:
        database_: The trained database. It leaves out rows that the encoding cannot load, such as
            all-zero ones; they are never neighbours.
        rows_: The row of X that each of its items came from; for prototypes, their own numbers.
        classes_: The labels.
        samples_, shape_: The fitted X as flat rows, and the shape of one sample.

    >>> from sklearn.datasets import load_digits
    >>> X, y = load_digits(return_X_y=True)
    >>> matcher = QuantumPatternMatcher(ansatz="exact", device="analytic").fit(X[:30], y[:30])
    >>> matcher.predict(X[[30, 33, 34]]).tolist()
    [0, 5, 6]
    """

    def __init__(
        self,
        n_neighbors: int = 1,
        *,
        encoding: EncodingLike = "amplitude",
        components: int | None = None,
        ansatz: AnsatzLike = "indexed",
        fidelity: float | None = None,
        max_cnots: int | None = None,
        shard_size: int | None = None,
        method: str | SearchMethod | None = None,
        effort: float | None = None,
        shots: int | None = None,
        device: DeviceLike = DEFAULT_DEVICE,
        noise: float = 0.0,
        n_jobs: int | None = None,
        random_state: int | np.random.RandomState | None = 0,
        shifts: int = 0,
        mirror: bool = False,
        turns: bool = False,
        sign_blind: bool = False,
        size: Size | None = None,
        colour: bool = False,
        features: FeatureSource | None = None,
        coupling: Coupling | None = None,
        rotate: bool | None = None,
        restarts: int | None = None,
        loss: str | Loss = "fidelity",
        optimiser: OptimiserFactory | None = None,
        fine_tune: bool = False,
        train_shots: int = TrainingOptions.train_shots,
        train_device: str = DEFAULT_DEVICE,
        train_noise: float = 0.0,
        train_steps: int | None = None,
        train_device_options: Mapping[str, object] | None = None,
        checkpoint: PathLike | None = None,
        above: float | None = None,
        iterations: int | Literal["auto"] | None = None,
        amplify: str | None = None,
        form: int | None = None,
        checks: int = 0,
        max_checks: int | None = None,
        bits: int | None = None,
        table_size: int | None = None,
        device_options: Mapping[str, object] | None = None,
        error_rate: float | None = None,
        min_shots: int | None = None,
        max_shots: int | None = None,
        max_jobs: int | None = None,
        journal: PathLike | None = None,
        max_gates: int | None = None,
        max_batch_shots: int | None = None,
        raw: bool | PathLike | None = None,
        scheduler: str | None = None,
        progress: bool = False,
        prototypes: int | None = None,
        held_out: float | None = None,
    ) -> None:
        parameters = {name: value for name, value in locals().items() if name != "self"}
        self.__dict__.update(parameters)

    if TYPE_CHECKING:

        def __getattr__(self, parameter: str) -> Any: ...

    def fit(self, X: ArrayLike, y: ArrayLike | None = None) -> "QuantumPatternMatcher":
        """Train the database on `X`, shape (samples, features) or (samples, height, width).

        Without the labels `y`, only `kneighbors` can be used.
        """
        shape = _sample_shape(X)
        rows: np.ndarray
        if y is None:
            rows = validate_data(self, _flat(X), dtype=np.float64)
            for name in ("classes_", "labels_"):
                self.__dict__.pop(name, None)
        else:
            rows, y = validate_data(self, _flat(X), unmasked("y", y), dtype=np.float64)
            check_classification_targets(y)
            self.classes_, self.labels_ = np.unique(y, return_inverse=True)
        self.shape_, self.samples_ = shape or rows.shape[1:], rows
        self._moves()
        seed = self.random_state
        self.seed_ = int(
            seed if isinstance(seed, Integral) else check_random_state(seed).randint(2**31)
        )
        options = self._keywords(_TRAINING)
        if self._reads_pictures and len(self.shape_) > 1:
            options["size"] = self.size or self.shape_[:2]
        self.rows_ = np.arange(len(rows))
        if self.features is None:
            items = read_items(self._shaped(rows), size=options["size"], colour=self.colour)
            fitted = Encoding.fit(items, self.encoding, components=self.components)
            self.rows_ = np.flatnonzero(fitted.encode(items, allow_zero=True).any(axis=1))
        kept = rows[self.rows_] if len(self.rows_) else rows
        if self.prototypes is not None and y is not None and len(self.rows_):
            options["labels"] = self.labels_[self.rows_]
        self.database_ = Database.train(self._shaped(kept), **options)
        if self.database_.learnt:
            self.rows_ = np.arange(len(self.database_))
            self.labels_ = np.array(self.database_.images.labels).astype(np.intp)
        return self

    def kneighbors(
        self,
        X: ArrayLike | None = None,
        n_neighbors: int | None = None,
        return_distance: bool = True,
    ) -> tuple[np.ndarray, np.ndarray] | np.ndarray:
        """Return (distances, rows of the fitted X), each (samples, `n_neighbors`), nearest first.

        With `X=None`, each fitted row is a query and is not its own neighbour. Where the search
        meets too few matches, the first other rows fill the places, at their true distance.
        The search chooses the neighbours. Their distances, and so their order, are classical.
        Without `return_distance`, only the rows are returned.
        """
        check_is_fitted(self)
        count = self.n_neighbors if n_neighbors is None else n_neighbors
        X = self.samples_ if X is None and self.database_.learnt else X  # no row is a prototype
        most = len(self.database_) - (X is None)
        if not isinstance(count, Integral) or not 1 <= int(count) <= most:
            raise InputError(f"n_neighbors: expected 1 to {most} (n_samples={most}), got {count!r}")
        samples = (
            self.samples_
            if X is None
            else validate_data(self, _flat(X), reset=False, dtype=np.float64)
        )
        database, queries = self._searched(samples)
        vectors = database.encoding.encode(queries, allow_zero=True)
        found = self._search(
            database, queries, np.asarray(vectors.any(axis=1)), int(count) + (X is None)
        )
        items = np.empty((len(samples), int(count)), dtype=np.intp)
        for row, met in enumerate(found):
            ranked = dict.fromkeys([*met, *range(min(int(count) + 1, len(database)))])
            others = [item for item in ranked if X is not None or self.rows_[item] != row]
            items[row] = others[:count]
        overlaps = self._overlaps(database, queries, vectors, items)
        order = np.argsort(-overlaps, axis=1, kind="stable")
        distances = np.maximum(1 - np.take_along_axis(overlaps, order, axis=1), 0)
        rows = self.rows_[np.take_along_axis(items, order, axis=1)]
        return (distances, rows) if return_distance else rows

    def predict(self, X: ArrayLike | None) -> np.ndarray:
        """Return the label that most neighbours of each sample have. See `kneighbors` for `X`."""
        shares = self.predict_proba(X)
        return self.classes_[shares.argmax(axis=1)]

    def predict_proba(self, X: ArrayLike | None) -> np.ndarray:
        """Return each class's share of the neighbours, (samples, classes) as in `classes_`.

        `X` is as in `kneighbors`. The winner of a tied vote is ahead by 1e-12, so that the largest
        share is the prediction.
        """
        check_is_fitted(self)
        if not hasattr(self, "labels_"):
            raise InputError("it was fitted without labels, so it predicts none. Call fit(X, y).")
        votes = self.labels_[self.kneighbors(X, return_distance=False)]
        samples = np.arange(len(votes))
        counts = np.zeros((len(votes), len(self.classes_)))
        np.add.at(counts, (samples[:, None], votes), 1)
        nearest_leader = np.take_along_axis(counts, votes, axis=1).argmax(axis=1)
        tied = (counts == counts.max(axis=1, keepdims=True)).sum(axis=1) > 1
        counts[samples, votes[samples, nearest_leader]] += 1e-12 * votes.shape[1] * tied
        return counts / counts.sum(axis=1, keepdims=True)

    def _search(
        self, database: Database, queries: ImageSet, loadable: np.ndarray, top: int
    ) -> list[list[int]]:
        found: list[list[int]] = [[] for _ in loadable]
        if len(rows := np.flatnonzero(loadable)):
            results = database.search_many(queries.select(rows), top=top, **self._keywords(_SEARCH))
            for row, result in zip(rows, results, strict=True):
                found[row] = [match.item for match in result.ranking[:top]]
        return found

    def _overlaps(
        self, database: Database, queries: ImageSet, vectors: np.ndarray, items: np.ndarray
    ) -> np.ndarray:
        """Return each query's overlap with each of its neighbours, under the best move."""
        products = np.einsum("qkm,qm->qk", database.vectors[items], vectors.conj())
        overlaps, rows = (
            scores(products, signed=database.signed),
            np.flatnonzero(vectors.any(axis=1)),
        )
        if (moves := self._moves()) and len(rows):
            for row, task in zip(
                rows, tasks_for(database, queries.select(rows), moves=moves), strict=True
            ):
                by_move = task.vectors.conj() @ database.vectors[items[row]].T
                overlaps[row] = scores(by_move, signed=database.signed).max(axis=0)
        return overlaps

    def _moves(self) -> Moves:
        moves = Moves(self.shifts, self.mirror, self.turns)
        if moves and not self.size and (len(self.shape_) < 2 or self.shape_[2:] not in ((), (3,))):
            raise InputError(
                f"shifts, mirror and turns move pictures, and a sample of X has shape "
                f"{self.shape_}. Fit an array of shape (samples, height, width), or (..., 3)."
            )
        return moves

    @property
    def _reads_pictures(self) -> bool:
        own = not isinstance(self.encoding, str)
        return own or self.colour or self.size is not None or self.features is not None

    def _shaped(self, rows: np.ndarray) -> np.ndarray:
        """Return flat samples in a shape that is read in one way only."""
        if not self._reads_pictures or len(self.shape_) == 1:
            return rows
        return rows.reshape(len(rows), *self.shape_, *([1] if len(self.shape_) == 2 else []))

    def _searched(self, samples: np.ndarray) -> tuple[Database, ImageSet]:
        """Return the database and the samples as a search takes them. Moves need pictures."""
        database = self.database_.with_signs(sign_blind=self.sign_blind)
        queries = database.read_queries(self._shaped(samples))
        if not self._moves() or self._reads_pictures:
            return database, queries
        items, queries = (
            replace(each, pixels=each.pixels.reshape(-1, *self.shape_))
            for each in (database.images, queries)
        )
        encoding = replace(database.encoding, shape=self.shape_)
        return replace(database, images=items, encoding=encoding), queries

    def _keywords(self, names: Iterable[str]) -> dict[str, Any]:
        own = {name: getattr(self, name) for name in self.get_params(deep=False).keys() & {*names}}
        return own | {"jobs": effective_n_jobs(self.n_jobs or 1), "seed": self.seed_}

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        # Overlaps ignore length and sign, which are all that separates scikit-learn's test blobs.
        tags.classifier_tags.poor_score = True
        tags.input_tags.sparse = True
        tags.target_tags.required = False
        return tags


def _flat(X: Any) -> Any:
    """Return dense rows. A data frame stays one, so that its column names are checked."""
    if hasattr(unmasked("X", X), "toarray") or hasattr(X, "detach"):
        X = as_numbers(X, "X")
    elif isinstance(X, list | tuple):
        X = np.asarray(X)
    return X.reshape(len(X), -1) if isinstance(X, np.ndarray) and X.ndim > 2 else X


def _sample_shape(X: Any) -> tuple[int, ...]:
    """Return the shape of one sample if it is a picture, and else nothing."""
    shape = np.asarray(X).shape if isinstance(X, list | tuple) else getattr(X, "shape", ())
    return tuple(shape[1:]) if len(shape) > 2 else ()
