import numpy as np
import pennylane as qml
import pytest

from qpm import Database, DeviceError, InputError, compare
from qpm.devices import open_backend

PATTERNS = "patterns:0,3,5,6,9,10,12,15"


@pytest.fixture(scope="module")
def patterns():
    return Database.train(PATTERNS, encoding="neqr")


class FailingDevice(qml.devices.Device):
    """Runs two batches, then fails."""

    batches = 0

    def execute(self, circuits, execution_config=None):
        self.batches += 1
        if self.batches > 2:
            raise RuntimeError("the queue is closed")
        return qml.device("default.qubit", seed=0).execute(circuits)


def test_the_default_method_follows_the_ansatz(patterns):
    assert patterns.search("patterns:3").method == "best"
    free = Database.train("patterns:1,6,8", ansatz="free")
    assert free.search("patterns:6").method == "steered"
    with pytest.raises(InputError, match="`ansatz='indexed'`"):
        free.search("patterns:6", method="best")


@pytest.mark.parametrize("ansatz", ["indexed", "free", "exact"])
def test_complex_data_end_to_end(ansatz):
    items = np.random.default_rng(0).normal(size=(4, 8, 2)) @ [1, 1j]
    results = Database.train(items, ansatz=ansatz).search_many(1j * items)
    assert [result.item for result in results] == [0, 1, 2, 3]


def test_a_query_outside_the_components_matches_nothing():
    database = Database.train(np.eye(4)[:2], ansatz="exact", components=2)
    assert database.search([0, 0, 0, 1]).item is None
    assert "2 components. It keeps 36.0%" in database.search([3, 0, 0, 4]).notes[-1]
    with pytest.raises(InputError, match="all black"):
        database.search([0, 0, 0, 0])


def test_patterns_find_themselves_under_noise(patterns):
    results = patterns.search_many(PATTERNS, noise=0.01)
    assert {result.method for result in results} == {"steered"}
    assert "too many" in results[0].notes[0]
    assert sum(result.item == item for item, result in enumerate(results)) >= 7


def test_noise_lowers_the_iterations_and_then_the_verdict():
    database = Database.train(
        np.eye(8) + 0.01 * np.random.default_rng(0).random((8, 8)), ansatz="exact"
    )
    query = np.eye(8)[3]
    assert database.search(query, method="steered").iterations >= 1
    assert database.search(query, noise=0.01).iterations == 0
    drowned = database.search(query, noise=0.1, shots=10**7)
    assert not drowned.decided
    assert "Noise" in drowned.notes[-1]


def test_a_dry_run_costs_what_the_search_reports_and_runs_nothing(patterns):
    device = FailingDevice()
    (plan,) = patterns.plan("patterns:3", iterations=1, shots=100, device=device)
    assert device.batches == 0
    result = patterns.search("patterns:3", iterations=1, shots=100, device=device)
    assert (plan.cnots, plan.calls, plan.shots) == (result.cnots, result.calls, result.shots)
    (noisy,) = patterns.plan("patterns:3", noise=0.01)
    assert (noisy.method, noisy.survival) == ("steered", pytest.approx(0.99**noisy.cnots))
    assert patterns.plan("patterns:3")[0].cnots > 10 * noisy.cnots


def test_finished_queries_survive_a_device_failure(patterns):
    with pytest.raises(DeviceError, match="the queue is closed") as failure:
        patterns.search_many(
            PATTERNS, iterations=0, shots=2000, device=FailingDevice(), error_rate=0
        )
    assert [result.item for result in failure.value.finished] == [0, 1]


def test_seeds_repeat_and_repeated_queries_are_independent(patterns):
    first, second = patterns.search_many("patterns:3,3", shots=500)
    assert first.probabilities != second.probabilities
    assert patterns.search("patterns:3", shots=500) == first
    assert patterns.search("patterns:3", shots=500, seed=1) != first
    assert patterns.search("patterns:3", shots=500, device=open_backend()) == first


def test_compare_measures_each_row():
    database = Database.train("digits:0:7", size=(4, 4), encoding="centred", fidelity=0.9)
    comparison = compare(database, "digits:100:106")
    rows = {(row.method, row.loader): row for row in comparison.rows}
    assert set(rows) == {
        ("brute-force", "none"),
        *(
            (m, kind)
            for m in ("best", "steered", "steered+checks", "pairwise", "inversion-test")
            for kind in ("trained", "exact")
        ),
        *((method, "trained") for method in ("steered+d2p", "steered+fixed-point")),
        *((method, "oracle") for method in ("grover", "d2p", "unknown")),
        ("exact-grover", "table"),
        ("scan", "table"),
    }
    overlaps = database.encode_queries(comparison.queries) @ database.vectors.T
    assert list(comparison.truth) == overlaps.argmax(axis=1).tolist()
    for key, results in comparison.results.items():
        assert rows[key].agreement == np.mean([r.item for r in results] == overlaps.argmax(axis=1))
    assert rows["steered", "exact"].distance < min(0.03, rows["steered", "trained"].distance)
    assert rows["steered+checks", "exact"].checks == rows["best", "exact"].checks
    assert (rows["grover", "oracle"].calls, rows["d2p", "oracle"].agreement) == (2, 1)
    assert rows["grover", "oracle"].kept == pytest.approx(121 / 128)


def test_compare_agrees_on_no_match():
    database = Database.train(np.eye(4)[:2], ansatz="exact")
    comparison = compare(database, [0, 0, 1, 0])
    assert comparison.truth == (None,)
    assert {row.agreement for row in comparison.rows} == {1}


def test_torch_style_colour_images_stay_whole():
    pictures = np.random.default_rng(0).random((2, 3, 5, 6))
    database = Database.train(list(pictures), colour=True, ansatz="exact")
    assert np.array_equal(database.images.pixels, pictures.transpose(0, 2, 3, 1))
    assert database.search(pictures[1], shots=0).item == 1
