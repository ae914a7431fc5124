"""A scikit-learn classifier over `Database`."""

from dataclasses import replace
from numbers import Integral
from typing import Any

import numpy as np
from joblib import effective_n_jobs
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.utils import check_random_state
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import check_is_fitted, validate_data

from qpm.common.aliases import DeviceLike
from qpm.common.defaults import DEFAULT_DEVICE
from qpm.common.errors import InputError
from qpm.common.validation import unmasked
from qpm.encodings import Encoding, EncodingLike
from qpm.images import ImageSet, read_items
from qpm.images.arrays import as_numbers
from qpm.matching.database import Database
from qpm.search.candidates import scores
from qpm.search.method import SearchMethod
from qpm.search.moves import Moves
from qpm.search.task import tasks_for
from qpm.trainer import AnsatzLike


class QuantumPatternMatcher(ClassifierMixin, BaseEstimator):
    """Labels a sample as its nearest neighbours are labelled, which a quantum search finds.

    The distance is `1 - |<query|item>|`: under `amplitude`, the cosine distance without its sign.
    Under `centred` and `correlation` signs count, and it is `1 - <query|item>`, from 0 to 2.

    Args:
        n_neighbors: How many neighbours vote. A tied vote goes to the nearer neighbour's label.
        random_state: Seeds the training and the shots.
        n_jobs: Processes for shards and queries; -1 for one a core, -2 for one fewer, and so on.
        encoding, components, ansatz, fidelity, max_cnots, shard_size: See `Database.train`.
        method, effort, shots, device, noise, sign_blind: See `Database.search_many`.
        shifts, mirror, turns: Take each distance under the best such move of the sample. The
            fitted X must then be an array of pictures.

    Attributes:
        database_: The trained database. It leaves out rows that the encoding cannot load, such as
            all-zero ones; they are never neighbours.
        rows_: The row of X that each of its items came from.
        classes_: The labels.
        shape_: The shape of one sample of the fitted X.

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
    ) -> None:
        self.n_neighbors = n_neighbors
        self.encoding = encoding
        self.components = components
        self.ansatz = ansatz
        self.fidelity = fidelity
        self.max_cnots = max_cnots
        self.shard_size = shard_size
        self.method = method
        self.effort = effort
        self.shots = shots
        self.device = device
        self.noise = noise
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.shifts = shifts
        self.mirror = mirror
        self.turns = turns
        self.sign_blind = sign_blind

    def fit(self, X: Any, y: Any) -> "QuantumPatternMatcher":
        """Train the database on X, shape (samples, features) or (samples, height, width)."""
        shape = X.shape[1:] if isinstance(X, np.ndarray) else ()
        X, y = validate_data(self, _flat(X), unmasked("y", y), dtype=np.float64)
        self.shape_ = shape or X.shape[1:]
        self._moves()
        check_classification_targets(y)
        self.classes_, self.labels_ = np.unique(y, return_inverse=True)
        seed = self.random_state
        self.seed_ = int(
            seed if isinstance(seed, Integral) else check_random_state(seed).randint(2**31)
        )
        items = read_items(X)
        fitted = Encoding.fit(items, self.encoding, components=self.components)
        self.rows_ = np.flatnonzero(fitted.encode(items, allow_zero=True).any(axis=1))
        options = self._keywords("encoding components ansatz fidelity max_cnots shard_size")
        self.database_ = Database.train(X[self.rows_] if len(self.rows_) else X, **options)
        return self

    def kneighbors(
        self, X: Any = None, n_neighbors: int | None = None, return_distance: bool = True
    ) -> Any:
        """Return (distances, rows of the fitted X), each (samples, n_neighbors), nearest first.

        With X = None, each fitted row is a query and is not its own neighbour. Where the search
        meets too few matches, the first other rows fill the places, at their true distance.
        The search chooses the neighbours. Their distances, and so their order, are classical.
        """
        check_is_fitted(self)
        database = self.database_.with_signs(sign_blind=self.sign_blind)
        count = self.n_neighbors if n_neighbors is None else n_neighbors
        most = len(database) - (X is None)
        if not isinstance(count, Integral) or not 1 <= int(count) <= most:
            raise InputError(f"n_neighbors: expected 1 to {most} (n_samples={most}), got {count!r}")
        if X is None:
            samples = np.zeros((len(self.labels_), self.n_features_in_))
            samples[self.rows_] = database.images.pixels
        else:
            samples = validate_data(self, _flat(X), reset=False, dtype=np.float64)
        vectors = database.encoding.encode(database.read_queries(samples), allow_zero=True)
        found = self._search(samples, vectors.any(axis=1), int(count) + (X is None))
        items = np.empty((len(samples), int(count)), dtype=np.intp)
        for row, met in enumerate(found):
            ranked = dict.fromkeys([*met, *range(min(int(count) + 1, len(database)))])
            items[row] = [item for item in ranked if X is not None or self.rows_[item] != row][
                :count
            ]
        products = np.einsum("qkm,qm->qk", database.vectors[items], vectors.conj())
        overlaps = scores(products, signed=database.signed)
        if moves := self._moves():
            rows = np.flatnonzero(vectors.any(axis=1))
            tasks = tasks_for(*self._as_pictures(samples[rows]), moves=moves) if len(rows) else []
            for row, task in zip(rows, tasks, strict=True):
                by_move = task.vectors.conj() @ database.vectors[items[row]].T
                overlaps[row] = scores(by_move, signed=database.signed).max(axis=0)
        order = np.argsort(-overlaps, axis=1, kind="stable")
        distances = np.maximum(1 - np.take_along_axis(overlaps, order, axis=1), 0)
        rows = self.rows_[np.take_along_axis(items, order, axis=1)]
        return (distances, rows) if return_distance else rows

    def predict(self, X: Any) -> np.ndarray:
        """Return the label that most of each sample's neighbours have."""
        shares = self.predict_proba(X)
        return self.classes_[shares.argmax(axis=1)]

    def predict_proba(self, X: Any) -> np.ndarray:
        """Return each class's share of the neighbours, (samples, classes) as in `classes_`.

        The winner of a tied vote is ahead by 1e-12, so that the largest share is the prediction.
        """
        check_is_fitted(self)
        votes = self.labels_[
            self.kneighbors(_flat(np.nan if X is None else X), return_distance=False)
        ]
        samples = np.arange(len(votes))
        counts = np.zeros((len(votes), len(self.classes_)))
        np.add.at(counts, (samples[:, None], votes), 1)
        nearest_leader = np.take_along_axis(counts, votes, axis=1).argmax(axis=1)
        tied = (counts == counts.max(axis=1, keepdims=True)).sum(axis=1) > 1
        counts[samples, votes[samples, nearest_leader]] += 1e-12 * votes.shape[1] * tied
        return counts / counts.sum(axis=1, keepdims=True)

    def _search(self, samples: np.ndarray, loadable: np.ndarray, top: int) -> list[list[int]]:
        found: list[list[int]] = [[] for _ in samples]
        if loadable.any():
            options = self._keywords("method effort shots device noise shifts mirror turns")
            database, queries = self.database_, samples[loadable]
            if self._moves():
                database, queries = self._as_pictures(queries)
            results = database.search_many(queries, top=top, sign_blind=self.sign_blind, **options)
            for row, result in zip(np.flatnonzero(loadable), results, strict=True):
                found[row] = [match.item for match in result.ranking]
        return found

    def _moves(self) -> Moves:
        moves = Moves(self.shifts, self.mirror, self.turns)
        if moves and (len(self.shape_) < 2 or self.shape_[2:] not in ((), (3,))):
            raise InputError(
                f"shifts, mirror and turns move pictures, and a sample of X has shape "
                f"{self.shape_}. Fit an array of shape (samples, height, width), or (..., 3)."
            )
        return moves

    def _as_pictures(self, samples: np.ndarray) -> tuple[Database, ImageSet]:
        """Return the database and the samples, which are flat, in the shape that was fitted."""
        flat = self.database_
        items, queries = (
            replace(each, pixels=each.pixels.reshape(-1, *self.shape_))
            for each in (flat.images, flat.read_queries(samples))
        )
        encoding = replace(flat.encoding, shape=self.shape_)
        return replace(flat, images=items, encoding=encoding), queries

    def _keywords(self, names: str) -> dict[str, Any]:
        own = {name: getattr(self, name) for name in names.split()}
        return own | {"jobs": effective_n_jobs(self.n_jobs or 1), "seed": self.seed_}

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        # Overlaps ignore length and sign, which are all that separates scikit-learn's test blobs.
        tags.classifier_tags.poor_score = True
        tags.input_tags.sparse = True
        return tags


def _flat(X: Any) -> Any:
    """Return dense rows. A data frame stays one, so that its column names are checked."""
    if hasattr(unmasked("X", X), "toarray") or hasattr(X, "detach"):
        X = as_numbers(X, "X")
    elif isinstance(X, list | tuple):
        X = np.asarray(X)
    return X.reshape(len(X), -1) if isinstance(X, np.ndarray) and X.ndim > 2 else X
