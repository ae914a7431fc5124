import numpy as np
import pytest
from sklearn.datasets import load_digits
from sklearn.neighbors import NearestNeighbors

from qpm import Database, InputError
from qpm.devices import open_backend
from qpm.encoders import exact_loader
from qpm.search.candidates import Checker
from tests.search.best.cases import (
    random_case,
    search,
    search_best,
    shard_of,
    shards_of,
    unit,
    widened,
    with_overlaps,
)

DIGITS = unit(load_digits().data)


def search_digits(count, queries, **options):
    loader, backend = exact_loader(DIGITS[:count]), open_backend("analytic")
    return [
        search_best(
            [shard_of(loader, DIGITS[:count], query, loader.order)],
            Checker.of(DIGITS, query),
            backend,
            **options,
        )
        for query in queries
    ]


@pytest.mark.parametrize(("count", "calls", "checks"), [(64, 3500, 8), (1024, 21_000, 10)])
def test_digits_agree_with_scikit_learn_within_the_stated_cost(count, calls, checks):
    queries = DIGITS[-100:]
    nearest = NearestNeighbors(n_neighbors=1, metric="cosine").fit(DIGITS[:count])
    results = search_digits(count, queries)
    assert np.mean(nearest.kneighbors(queries)[1][:, 0] == [r.item for r in results]) >= 0.97
    assert np.mean([result.calls for result in results]) <= calls
    assert np.mean([result.checks for result in results]) <= checks
    assert all(result.decided for result in results)

    (plan,) = Database.train(DIGITS[:count], ansatz="exact").plan(queries[0])
    spent = np.mean([(result.shots, result.calls) for result in results], axis=0)
    assert (plan.shots, plan.calls) == pytest.approx(spent, rel=0.35)
    assert 0.5 < plan.cnots / np.median([result.cnots for result in results]) < 2


def test_effort_buys_calls():
    spent = [
        sum(result.calls for result in search_digits(64, DIGITS[-30:], effort=effort))
        for effort in (0.4, 1, 3)
    ]
    assert spent == sorted(spent)


@pytest.mark.parametrize("kind", [float, complex])
@pytest.mark.parametrize("count", [1, 2, 3, 5, 11])
def test_gate_by_gate_search_finds_the_largest_overlap(count, kind):
    items, query = random_case(count, 4, count, kind)
    result = search(items, query, device="qpm.qubit")
    overlaps = np.abs(items @ query.conj())
    assert (result.item, result.decided) == (overlaps.argmax(), True)
    assert result.overlap == pytest.approx(overlaps.max())
    assert all(0 <= match.item < count for match in result.ranking)


@pytest.mark.parametrize("shard_size", [None, 50, 7])
def test_top_and_above_return_the_right_sets(shard_size):
    items, query = DIGITS[:200], DIGITS[1600]
    order = np.argsort(-items @ query).tolist()
    level = float(items[order[11]] @ query)

    def found(**options):
        result = search(items, query, shard_size=shard_size, effort=2, **options)
        assert result.decided
        assert result.checks < 60
        return [match.item for match in result.matches]

    assert found() == order[:1]
    assert found(top=5) == order[:5]
    assert found(above=level) == order[:12]
    assert found(above=level, top=3) == order[:3]
    assert found(above=level, top=1) == order[:1]
    assert found(above=level, top=30) == order[:12]
    assert found(above=0.999) == []


def test_asking_for_more_than_there_are_returns_all_that_overlap():
    result = search(*with_overlaps([0.2, 0.0, 0.9, 0.5]), top=10)
    assert [match.item for match in result.matches] == [2, 3, 0]
    assert result.decided


def test_the_threshold_carries_from_shard_to_shard():
    results = [search(DIGITS[:768], query, shard_size=32) for query in DIGITS[-5:]]
    assert [r.item for r in results] == (DIGITS[-5:] @ DIGITS[:768].T).argmax(axis=1).tolist()
    assert np.mean([result.checks for result in results]) < 24


@pytest.mark.parametrize("seed", range(5))
def test_ties_are_all_reported_and_the_lowest_number_wins(seed):
    result = search(*with_overlaps([0.3, 0.8, 0.5, -0.8, 0.8, 0.1]), seed=seed)
    assert (result.item, result.ties, result.decided) == (1, (3, 4), True)


@pytest.mark.parametrize("seed", range(4))
def test_a_sea_of_duplicates_does_not_hide_a_better_item(seed):
    overlaps = np.full(1000, 0.8)
    overlaps[617] = 0.86
    result = search(*with_overlaps(overlaps), seed=seed)
    assert (result.item, result.decided) == (617, True)
    assert result.checks < 100


@pytest.mark.parametrize("device", ["analytic", "qpm.qubit"])
def test_an_orthogonal_query_has_no_match(device):
    result = search(*with_overlaps(np.zeros(3)), device=device)
    assert (result.item, result.overlap, result.decided, result.matches) == (None, None, True, ())
    assert result.calls > 0


def test_leaks_from_imperfect_circuits_are_no_match_either():
    items, query = with_overlaps(np.zeros(8))
    loaded, _ = with_overlaps(np.linspace(0, 0.1, 8))
    shards = shards_of(items, query, loaded=loaded)
    result = search_best(shards, Checker.of(items, query), open_backend("analytic"))
    assert (result.item, result.decided, result.ties) == (None, True, ())
    assert result.checks > 0


def test_encoders_with_ancillas_lower_the_threshold_to_match():
    items, query = with_overlaps(np.linspace(0.2, 0.95, 30))
    shards = [widened(shard) for shard in shards_of(items, query)]
    for seed in range(10):
        backend = open_backend("analytic", seed=seed)
        assert search_best(shards, Checker.of(items, query), backend).item == 29


def test_circuits_that_cannot_survive_decide_nothing():
    items, query = with_overlaps(np.linspace(0.1, 0.9, 16))
    noisy = search(items, query, device="qpm.qubit", noise=0.02)
    assert not noisy.decided
    assert any("too deep" in note for note in noisy.notes)
    quiet = search(*with_overlaps([0.1, 0.9, 0.2]), device="qpm.qubit", noise=1e-7)
    assert (quiet.item, quiet.decided) == (1, True)


def test_a_fixed_degree_is_kept():
    assert search(DIGITS[:64], DIGITS[1600], degree=37).calls % 37 == 0


def test_the_same_seed_gives_the_same_search():
    first, again, other = (search(DIGITS[:64], DIGITS[1600], seed=seed) for seed in (1, 1, 2))
    assert first == again != other


@pytest.mark.parametrize(
    "option",
    [{"effort": 0}, {"effort": np.nan}, {"effort": 1e9}, {"top": 0}, {"above": 2}],
)
def test_bad_options_are_named(option):
    with pytest.raises(InputError, match=next(iter(option))):
        Database.train(np.eye(2), ansatz="exact").search([1, 0], **option)
