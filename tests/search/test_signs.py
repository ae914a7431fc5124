"""Where signs count an opposite is the worst match, though no circuit can see a sign."""

import numpy as np
import pytest
from sklearn.datasets import load_digits
from sklearn.neighbors import NearestNeighbors

import qpm
from qpm import Database
from qpm.matching.exchange import decode_counts
from tests.search.hard_cases import GOALS, METHODS, SIGNED_KINDS, signed_case, trial

ROWS = np.array([[1, 2, 3, 5], [5, 4, 3, 1], [1, 3, 2, 4.0]])
QUERY = np.array([1, 2, 3, 5.0])


def train(rows, encoding="correlation"):
    return Database.train(rows, encoding=encoding, ansatz="exact")


@pytest.mark.parametrize("kind", SIGNED_KINDS)
@pytest.mark.parametrize("method", METHODS)
def test_a_signed_search_is_rarely_decided_and_wrong(method, kind):
    rng, outcomes = np.random.default_rng(2), []
    runs = [(goal, {}) for goal in GOALS]
    if method == "steered":
        runs = [("one", {"shots": 0}), ("one", {"shots": 300}), ("top", {"shots": 10**6})]
    for _ in range(3):
        database, query = signed_case(kind, rng)
        for goal, options in runs:
            result, wrong = trial(database, query, method, goal, rng, **options)
            outcomes.append((result.decided, result.decided and wrong))
            if kind in ("all opposite", "orthogonal"):
                assert result.weak
                assert result.decided or result.notes
    decided, wrong = np.sum(outcomes, axis=0)
    assert wrong == 0
    assert decided >= 2


@pytest.mark.parametrize("method", METHODS)
def test_an_item_and_its_negative_tie_only_if_sign_blind(method):
    database = train(ROWS[[1, 0, 2]])
    options = {"method": method, "device": "analytic"}
    signed = database.search(QUERY, **options)
    assert (signed.item, signed.ties, signed.decided, database.notes) == (1, (), True, ())
    blind = database.search(QUERY, sign_blind=True, **options)
    assert {blind.item, *blind.ties} == {0, 1}


@pytest.mark.parametrize("method", METHODS)
def test_among_opposites_the_least_opposite_wins_weakly(method):
    result = train(ROWS[[0, 2]]).search(-QUERY, method=method, device="analytic")
    assert (result.item, result.decided, result.weak) == (1, True, True)
    assert result.overlap == pytest.approx(-np.corrcoef(ROWS[2], QUERY)[0, 1])


def test_too_many_opposites_to_check_leave_the_search_open():
    rows = QUERY + 0.3 * np.random.default_rng(0).normal(size=(200, 4))
    for method in METHODS:
        result = train(rows).search(-QUERY, method=method, device="analytic")
        assert (result.decided, result.weak) == (result.checks == 200, True)
        assert ("more than a quarter" if result.decided else "sign_blind") in " ".join(result.notes)


def test_a_checked_opposite_bounds_the_others_by_its_magnitude():
    # Item 0 leads the histogram as an opposite. Items 1 and 2 are too close for these shots.
    overlaps = np.array([-0.95, 0.6, 0.59])
    plane = np.array([[1, -1, 1, -1], [1, 1, -1, -1]]) / 2
    database = train(np.column_stack([overlaps, np.sqrt(1 - overlaps**2)]) @ plane)
    results = database.search_many([plane[0]] * 20, shots=500, device="analytic")
    assert sum(result.decided for result in results) <= 2  # luck decides a few in a thousand


def test_amplitude_stays_sign_blind_and_steered_makes_no_check():
    result = train(np.array([[-1, 0.0], [1, 1]]), "amplitude").search([1.0, 0], method="steered")
    assert (result.item, result.checks, result.decided) == (0, 0, True)


def test_counts_alone_do_not_decide_where_signs_count():
    database, counts = train(ROWS[[0, 2]]), {"000": 900, "100": 100}
    signed = decode_counts(database, counts, bit_order="pennylane")
    assert not signed.decided
    assert "sign" in signed.notes[0]
    assert decode_counts(database, counts, bit_order="pennylane", sign_blind=True).decided


@pytest.mark.parametrize(("sign_blind", "truth"), [(False, 1), (True, 0)])
def test_brute_force_is_as_signed_as_the_methods(sign_blind, truth):
    comparison = qpm.compare(train(ROWS[1:]), QUERY, device="analytic", sign_blind=sign_blind)
    assert comparison.truth == (truth,)
    assert {row.agreement for row in comparison.rows if row.loader != "oracle"} == {1}


def test_the_estimator_finds_the_neighbours_by_correlation():
    images, labels = load_digits(return_X_y=True)
    images = images * np.where(np.arange(len(images)) % 2, -1, 1)[:, None]
    matcher = qpm.QuantumPatternMatcher(
        2, encoding="correlation", ansatz="exact", device="analytic"
    )
    distances, rows = matcher.fit(images[:16], labels[:16]).kneighbors(images[20:26])
    peer = NearestNeighbors(n_neighbors=2, metric="correlation").fit(images[:16])
    assert np.array_equal(rows, peer.kneighbors(images[20:26])[1])
    assert distances == pytest.approx(peer.kneighbors(images[20:26])[0])
    blind = matcher.set_params(sign_blind=True).kneighbors(images[20:26])
    assert not np.array_equal(blind[1], rows)
