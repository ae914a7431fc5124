import numpy as np
import pennylane as qml
import pytest

import qpm
from qpm import Database, InputError, decode_outcomes, match_operation

ITEMS = np.random.default_rng(0).normal(size=(5, 4))
QUERY = ITEMS[3] + 0.1


def run(operation, reading=qml.probs, shots=None):
    @qml.qnode(qml.device("default.qubit", seed=0), shots=shots)
    def circuit():
        qml.apply(operation)
        return reading(wires=operation.wires)

    return circuit()


@pytest.fixture(scope="module")
def database():
    return Database.train(ITEMS, ansatz="exact")


@pytest.mark.parametrize(
    "options",
    [
        {"rotate": True},
        {"shard_size": 3, "ansatz": "exact"},
        {"shard_size": 1},
        {"loss": "mmd", "train_steps": 2, "restarts": 1},
    ],
    ids=["basis", "shards", "lone items", "ancillas"],
)
def test_a_qnode_gives_the_histogram_of_the_search(options):
    database = Database.train(ITEMS, **options)
    shards = range(len(database.shards))
    found = decode_outcomes(
        database, [run(match_operation(database, QUERY, shard=k)) for k in shards]
    )
    searched = database.search(QUERY, method="steered", shots=0, iterations=0)
    assert np.allclose(found.probabilities, searched.probabilities, atol=1e-9)
    assert (found.item, found.decided) == (searched.item, False)


def test_it_has_the_gates_and_the_kept_share_of_the_search(database):
    match = match_operation(database, QUERY, iterations=2, wires="abcde", work_wire=0)
    searched = database.search(QUERY, shots=0, iterations=2)
    assert match.resources().gate_sizes[2] == searched.cnots
    assert decode_outcomes(database, run(match), iterations=2).kept == pytest.approx(searched.kept)


@pytest.mark.parametrize("reading", [qml.counts, qml.sample])
def test_shots_decide(database, reading):
    result = decode_outcomes(database, run(match_operation(database, QUERY), reading, 4000))
    assert (result.item, result.decided, result.shots) == (3, True, 4000)


def test_one_shard_is_ranked_by_the_users_numbers():
    database = Database.train(ITEMS, ansatz="exact", shard_size=3)
    outcomes = run(match_operation(database, QUERY, shard=1))
    assert [m.item for m in decode_outcomes(database, outcomes, shard=1).ranking] == [3, 4]
    with pytest.raises(InputError, match="one for each of the 2 shards"):
        decode_outcomes(database, outcomes)
    with pytest.raises(InputError, match="cannot be joined"):
        decode_outcomes(database, [outcomes] * 2, iterations=1)
    with pytest.raises(InputError, match="Choose one with `shard`"):
        match_operation(database, QUERY)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda d: match_operation(d, QUERY, wires=[0, 1]), "5 different labels"),
        (lambda d: decode_outcomes(d, np.full(8, 1 / 8)), "of 3 wires"),
        (lambda d: decode_outcomes(d, {"000": 4}), "of 3 wires"),
        (lambda d: decode_outcomes(d, np.ones(32)), "add up to 1"),
        (lambda d: decode_outcomes(d, np.full((2, 32), 1 / 32)), "of one query"),
    ],
)
def test_what_does_not_fit_is_refused(database, call, cause):
    with pytest.raises(InputError, match=cause):
        call(database)


def test_the_curve_of_a_search_comes_from_its_circuits(database):
    curve = qpm.AmplificationCurve.of_search(database, QUERY, shots=0)
    ran = [run(match_operation(database, QUERY, iterations=j))[::4] for j in curve.iterations]
    assert np.allclose(curve.measured, np.sum(ran, axis=1))
    assert np.allclose(curve.theory, curve.measured)
    for shares in (curve.leaders, curve.leaders_theory):
        assert np.allclose(shares["item 3 (array:3)"], np.array(ran)[:, 3])
    noisy = qpm.AmplificationCurve.of_search(database, QUERY, iterations=1, noise=0.05)
    assert noisy.theory[1] == curve.theory[1] > noisy.measured[1] + 0.2
    with pytest.raises(InputError, match="circuits that ran"):
        qpm.AmplificationCurve.of_search(database, QUERY, device="analytic")


def test_the_curve_of_a_variant_skips_the_steps_that_have_no_phases():
    curve = qpm.AmplificationCurve.of_variant(qpm.grover.standard, 4, [5])
    assert np.allclose(
        curve.leaders["label 5"], np.sin((2 * np.arange(7) + 1) * np.arcsin(0.25)) ** 2
    )
    exact = qpm.AmplificationCurve.of_variant(qpm.grover.long, 4, [5])
    assert exact.iterations.tolist() == [3, 4, 5, 6] and np.allclose(exact.measured, 1)
