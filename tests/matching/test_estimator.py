import pickle
import statistics

import numpy as np
from scipy import sparse
from sklearn.datasets import load_digits
from sklearn.decomposition import PCA
from sklearn.metrics.pairwise import cosine_distances
from sklearn.model_selection import GridSearchCV, cross_val_score
from sklearn.neighbors import KNeighborsClassifier
from sklearn.pipeline import make_pipeline
from sklearn.utils.estimator_checks import parametrize_with_checks

from qpm import QuantumPatternMatcher

X, Y = load_digits(return_X_y=True)
QUICK = {"ansatz": "exact", "device": "analytic"}


@parametrize_with_checks([QuantumPatternMatcher(**QUICK)])
def test_scikit_learn_accepts_it(estimator, check):
    check(estimator)


def test_neighbours_are_those_of_the_cosine_classifier():
    ours = QuantumPatternMatcher(3, effort=2, **QUICK).fit(X[:40], Y[:40])
    theirs = KNeighborsClassifier(3, metric="cosine").fit(X[:40], Y[:40])
    for queries in (X[900:920], None):
        (distances, rows), (expected, expected_rows) = (
            m.kneighbors(queries) for m in (ours, theirs)
        )
        same = rows == expected_rows
        assert same.mean() > 0.95
        assert np.allclose(distances[same], expected[same])


def test_default_settings_train_predict_and_pickle():
    names = np.array(["zero", "one", "two", "three"])
    matcher = QuantumPatternMatcher().fit(X[:4].reshape(4, 8, 8), names)
    assert pickle.loads(pickle.dumps(matcher)).predict(X[[3, 0]]).tolist() == ["three", "zero"]


def test_blank_rows_are_never_neighbours():
    matcher = QuantumPatternMatcher(**QUICK).fit([[0, 0], [1, 0], [0, 1]], [7, 8, 9])
    distances, rows = matcher.kneighbors([[0, 2], [0, 0]])
    assert (rows.tolist(), distances.round(9).tolist()) == ([[2], [1]], [[0], [1]])


def test_pipelines_cross_validation_and_grid_search():
    chosen = np.flatnonzero(Y < 3)[:30]
    pipeline = make_pipeline(PCA(8, random_state=0), QuantumPatternMatcher(**QUICK))
    assert cross_val_score(pipeline, X[chosen], Y[chosen], cv=2).mean() > 0.7
    grid = GridSearchCV(QuantumPatternMatcher(**QUICK), {"components": [1, 8]}, cv=2)
    assert grid.fit(X[chosen], Y[chosen]).best_params_ == {"components": 8}


def test_neighbours_come_nearest_first_whatever_the_shots_say():
    matcher = QuantumPatternMatcher(4, method="steered", shots=200, **QUICK).fit(X[:12], Y[:12])
    distances, rows = matcher.kneighbors(X[100:110])
    assert (np.diff(distances) >= 0).all()
    assert np.allclose(distances, np.take_along_axis(cosine_distances(X[100:110], X), rows, 1))
    assert np.array_equal(matcher.kneighbors(X[100:110], return_distance=False), rows)


def test_probabilities_are_shares_of_the_votes():
    matcher = QuantumPatternMatcher(4, **QUICK).fit(X[:30], Y[:30])
    votes = Y[matcher.kneighbors(X[900:920], return_distance=False)]
    shares = matcher.predict_proba(X[900:920])
    assert np.allclose(shares, (votes[..., None] == np.arange(10)).mean(axis=1))
    assert matcher.predict(X[900:920]).tolist() == [statistics.mode(row) for row in votes]


def test_lists_sparse_rows_and_negative_jobs():
    for form in (lambda rows: rows.reshape(-1, 8, 8).tolist(), sparse.csr_matrix):
        matcher = QuantumPatternMatcher(n_jobs=-999, **QUICK).fit(form(X[:10]), list(Y[:10]))
        assert matcher.predict(form(X[[7, 2]])).tolist() == [7, 2]
