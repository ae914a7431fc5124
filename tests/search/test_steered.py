import json
from pathlib import Path

import numpy as np
import pytest

from qpm import Database, InputError
from qpm.devices import open_backend
from qpm.search.registers import ShardCircuits
from qpm.search.steered.circuit import steered_circuit
from qpm.search.task import tasks_for

DEVICES = ["qpm.qubit", "default.qubit", "lightning.qubit", "analytic"]
REFERENCE = json.loads((Path(__file__).parent / "pattern_matching_reference.json").read_text())


def squared_overlaps(items, query):
    rows = np.reshape(items, (len(items), -1))
    rows = rows / np.linalg.norm(rows, axis=1, keepdims=True)
    return np.abs(rows @ np.conj(query).ravel() / np.linalg.norm(query)) ** 2


def random_case(count, shape=(3, 5), seed=0):
    rng = np.random.default_rng([seed, count])
    return rng.normal(size=(count, *shape)), rng.normal(size=shape)


@pytest.mark.parametrize("device", DEVICES)
@pytest.mark.parametrize("form", [12, 13])
@pytest.mark.parametrize("count", [1, 3, 5])
def test_exact_loaders_give_the_exact_distribution(count, form, device):
    items, query = random_case(count)
    weights = squared_overlaps(items, query)
    gamma = np.arcsin(np.sqrt(weights.mean()))
    database = Database.train(items, ansatz="exact")
    for steps in range(4):
        result = database.search(query, shots=0, iterations=steps, form=form, device=device)
        assert np.allclose(result.probabilities, weights / weights.sum(), atol=1e-9, rtol=0)
        assert result.kept == pytest.approx(np.sin((2 * steps + 1) * gamma) ** 2, abs=1e-9)
        assert (result.method, result.item, result.checks) == ("steered", weights.argmax(), 0)


@pytest.mark.parametrize("device", DEVICES)
@pytest.mark.parametrize("case", REFERENCE)
def test_reference_values(case, device):
    items, query = (np.array(case["input"][key]) @ [1, 1j] for key in ("database", "query"))
    expected = case["output"]
    database = Database.train(items, ansatz="exact")
    for steps, success in expected["success_at"].items():
        result = database.search(query, shots=0, iterations=int(steps), device=device)
        assert result.kept == pytest.approx(success, abs=1e-9)
        assert np.allclose(result.probabilities, expected["index_given_match"], atol=1e-9, rtol=0)
        assert result.item == expected["argmax"]
    (shard,) = tasks_for(database, database.read_query(query))[0].shards
    for form in (12, 13):
        circuit = steered_circuit(shard, expected["iterations"], form=form)
        marginal = open_backend().probabilities(circuit).reshape(len(items), -1).sum(axis=1)
        assert np.allclose(marginal, expected["index_marginal"], atol=1e-9, rtol=0)


@pytest.mark.parametrize("ansatz", ["indexed", "free", "layered"])
def test_closed_form_equals_the_gates_for_imperfect_encoders(ansatz):
    items, query = random_case(5, (8,))
    database = Database.train(items, ansatz=ansatz, max_cnots=12)
    assert database.fidelity < 0.999
    gates, closed = (
        database.search(query, shots=0, iterations=2, device=device)
        for device in ("default.qubit", "analytic")
    )
    assert len(gates.probabilities) == 5
    assert np.allclose(gates.probabilities, closed.probabilities, atol=1e-9, rtol=0)
    assert gates.kept == pytest.approx(closed.kept, abs=1e-9)


def test_trained_patterns_find_themselves_and_rank_by_hamming_distance():
    stored = [0, 3, 5, 6, 9, 10, 13, 15]
    source = "patterns:" + ",".join(map(str, stored))
    database = Database.train(source, encoding="neqr")
    for item, result in enumerate(database.search_many(source, method="steered")):
        assert (result.item, result.decided) == (item, True)
        distances = [(stored[item] ^ stored[match.item]).bit_count() for match in result.ranking]
        assert distances == sorted(distances)


def test_auto_amplifies_only_where_it_pays_and_counts_its_pilots():
    flat = Database.train("digits:0:8", ansatz="exact").search("digits:99", shots=2000)
    assert (flat.iterations, flat.shots, flat.calls) == (0, 2000, 2000)
    sharp = Database.train(np.eye(64), ansatz="exact").search(np.eye(64)[5], shots=2000)
    assert (sharp.item, sharp.decided, sharp.shots) == (5, True, 2000)
    assert 3 <= sharp.iterations <= 6
    assert sharp.kept > 0.5
    assert 2000 < sharp.calls < 2000 * (2 * sharp.iterations + 1)


def test_a_search_on_gates_never_reads_the_amplitudes(monkeypatch):
    monkeypatch.setattr(ShardCircuits, "amplitudes", property(lambda self: pytest.fail("peeked")))
    database = Database.train(np.eye(8), ansatz="exact")
    for method in ("steered", "best"):
        assert database.search(np.eye(8)[2], method=method).item == 2


@pytest.mark.parametrize(("shard_size", "iterations"), [(None, 0), (3, 0), (3, 1), (3, "auto")])
def test_intervals_cover_the_truth(shard_size, iterations):
    items, query = random_case(8, (8,))
    weights = squared_overlaps(items, query)
    truth = weights / weights.sum()
    database = Database.train(items, ansatz="exact", shard_size=shard_size)
    results = database.search_many([query] * 40, iterations=iterations, device="analytic")
    covered = [m.low <= truth[m.item] <= m.high for result in results for m in result.ranking]
    assert 0.9 < np.mean(covered) < 0.995
    assert np.allclose(np.mean([r.probabilities for r in results], axis=0), truth, atol=0.01)


@pytest.mark.parametrize("iterations", [0, 2, "auto"])
def test_shards_merge_to_the_exact_distribution(iterations):
    items, query = random_case(7, (8,))
    weights = squared_overlaps(items, query)
    database = Database.train(items, ansatz="exact", shard_size=3)
    result = database.search(query, shots=0, iterations=iterations)
    assert np.allclose(result.probabilities, weights / weights.sum(), atol=1e-9, rtol=0)


def test_an_undecided_result_says_how_many_shots_would_do():
    database = Database.train(np.array([[1, 0.3], [1, 0.45]]), ansatz="exact")
    few = database.search_many([[1.0, 0.0]] * 30, shots=400, device="analytic")
    assert sum(result.decided for result in few) <= 5
    needed = int(np.median([r.shots_to_decide for r in few if not r.decided]))
    enough = database.search_many([[1.0, 0.0]] * 30, shots=needed, device="analytic")
    assert 400 < needed < 40_000
    assert sum(result.decided and result.item == 0 for result in enough) >= 10
    assert not any(result.decided and result.item == 1 for result in enough)


@pytest.mark.parametrize("shots", [0, 10_000])
@pytest.mark.parametrize("training", [{"ansatz": "exact"}, {"fidelity": 0.95, "rotate": False}])
def test_an_orthogonal_query_has_no_match(training, shots):
    items, _ = random_case(6, (16,))
    query = np.linalg.svd(items)[2][-1]
    result = Database.train(items, **training).search(query, shots=shots)
    assert (result.item, result.name, result.decided) == (None, None, True)


def test_a_handful_of_shots_cannot_decide_on_no_match():
    database = Database.train(np.eye(64), ansatz="exact")
    results = database.search_many([np.eye(64)[5]] * 5, shots=3, iterations=0)
    assert {result.decided for result in results if result.item is None} == {False}


@pytest.mark.parametrize("method", ["steered", "best"])
def test_a_brighter_copy_is_a_tie_with_a_pointer_to_frqi(method):
    x = np.array([1.0, 2, 3, 4])
    database = Database.train(np.array([x, [4, 0, 0, 1], 3 * x]), ansatz="exact")
    result = database.search(x, method=method)
    assert {result.item, *result.ties} == {0, 2}
    assert "frqi" in " ".join(result.notes)
    assert method == "best" or not result.decided


def test_checks_settle_what_the_shots_cannot():
    database = Database.train("digits:0:16", ansatz="exact")
    query = database.encode_queries(database.read_query("digits:1600"))[0]
    result = database.search("digits:1600", checks=8, shots=3000)
    assert (result.item, result.checks) == (np.argmax(database.vectors @ query), 8)


@pytest.mark.parametrize("device", ["qpm.qubit", "analytic"])
@pytest.mark.parametrize(("amplify", "least"), [("d2p", 1 - 1e-9), ("fixed-point", 0.99)])
def test_other_amplifiers_keep_nearly_every_shot(amplify, least, device):
    items, query = random_case(5, (16,))
    weights = squared_overlaps(items, query)
    database = Database.train(items, ansatz="exact")
    exact = database.search(query, amplify=amplify, shots=0, device=device)
    assert exact.kept >= least
    assert np.allclose(exact.probabilities, weights / weights.sum(), atol=1e-9, rtol=0)
    assert database.search(query, amplify=amplify, device=device).kept > 0.9


@pytest.mark.parametrize("device", ["qpm.qubit", "analytic"])
@pytest.mark.parametrize("form", [12, 13])
@pytest.mark.parametrize("query", [[1, 0], [3, 1]])
def test_d2p_is_exact_in_one_step_above_a_share_of_a_quarter(query, form, device):
    items = np.array([[1, 1], [1, -1], [1, 1.0]])
    weights = squared_overlaps(items, query)
    database = Database.train(items, ansatz="exact")
    result = database.search(query, amplify="d2p", shots=0, form=form, device=device)
    assert (result.iterations, result.kept) == (1, pytest.approx(1, abs=1e-9))
    assert np.allclose(result.probabilities, weights / weights.sum(), atol=1e-9, rtol=0)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"shots": -1}, "shots"),
        ({"iterations": "many"}, "iterations"),
        ({"method": "fast"}, "method"),
        ({"method": "best", "shots": 10}, "do not go together"),
        ({"amplify": "d2p", "iterations": 2}, "its own steps"),
        ({"effort": float("nan")}, "effort"),
        ({"above": 2}, "above"),
    ],
)
def test_bad_options_name_themselves(options, cause):
    with pytest.raises(InputError, match=cause):
        Database.train(np.eye(2), ansatz="exact").search([1, 0], **options)


def test_a_lead_within_the_encoders_error_is_not_decided():
    items = 1 + 0.3 * np.random.default_rng(1).normal(size=(8, 16))
    results = Database.train(items, ansatz="free", max_cnots=0).search_many(items, shots=0)
    wrong = [result for item, result in enumerate(results) if result.item != item]
    assert wrong
    assert not any(result.decided for result in wrong)
    assert "checks" in wrong[0].notes[0]


def test_advice_on_shots_is_far_higher_where_no_tried_number_would_do():
    items = np.array([[1.0, 0.0], [1.0, 1e-3]])
    found = Database.train(items, ansatz="exact").search([1.0, 0.3], shots=100, iterations=0)
    assert not found.decided and found.shots_to_decide >= 256 * found.shots
