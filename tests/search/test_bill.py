"""The bill of a search, against a device that counts what it is sent."""

import numpy as np
import pennylane as qml
import pytest

import qpm
from qpm import Database
from qpm.devices import open_backend, plugins
from qpm.search.registry import METHODS
from qpm.trainer import shots as shot_training
from tests.search.sparse import sparse_samples

ITEMS = np.array([[3, 1], [1, 3], [2, 2.5], [1, -2], [-1, 0.2]])


class CountingDevice(qml.devices.Device):
    """Keeps the shots, two-qubit gates and wires of each circuit, and runs it on qpm.qubit."""

    def __init__(self):
        super().__init__()
        self.sent, self._simulator = [], qml.device("qpm.qubit", seed=0)
        self._rng = np.random.default_rng(0)

    def execute(self, circuits, execution_config=None):
        for tape in circuits:
            assert all(len(gate.wires) <= 2 for gate in tape.operations)
            pairs = sum(len(gate.wires) == 2 for gate in tape.operations)
            self.sent.append((tape.shots.total_shots, pairs, len(tape.wires)))
        if len(circuits[0].wires) > 12:
            return [sparse_samples(tape, self._rng) for tape in circuits]
        return qml.execute(circuits, self._simulator)

    def confirm(self, result):
        shots, cnots, wires = np.array(self.sent).T
        counted = shots @ cnots, shots.sum(), len(shots), wires.max()
        assert (result.total_cnots, result.shots, result.jobs, result.wires) == counted
        assert getattr(result, "cnots", cnots.max()) == cnots.max()


@pytest.mark.parametrize("shard_size", [None, 3])
@pytest.mark.parametrize("method", METHODS)
def test_a_counting_device_confirms_the_bill(method, shard_size):
    device = CountingDevice()
    database = Database.train(ITEMS, ansatz="exact", shard_size=shard_size)
    device.confirm(database.search([1.0, 0.4], method=method, device=device))


@pytest.mark.parametrize(
    "options", [{}, {"amplify": "d2p"}, {"amplify": "fixed-point", "form": 13}]
)
def test_pilots_and_split_jobs_are_on_the_bill(options, monkeypatch):
    monkeypatch.setattr(plugins, "_MOST_SHOTS", 300)
    device, query = CountingDevice(), np.eye(8)[7] + 0.2 * np.eye(8)[1]
    database = Database.train(np.eye(8)[:4], ansatz="exact")
    device.confirm(database.search(query, shots=1000, device=device, **options))
    assert len({cnots for _, cnots, _ in device.sent}) > 2


def test_the_shots_that_train_a_query_are_on_the_bill(monkeypatch):
    database = Database.train(
        np.abs(ITEMS[:2]), loss="mmd", train_steps=2, restarts=1, train_shots=4000
    )
    device = CountingDevice()
    monkeypatch.setattr(shot_training, "open_backend", lambda *_, **__: open_backend(device))
    for _ in range(2):
        device.sent.clear()
        result = database.search([1.0, 0.4], shots=100, device=device)
        device.confirm(result)
        assert result.shots > 100


@pytest.mark.parametrize("loader", ["windows", "scene"])
def test_a_counting_device_confirms_the_bill_of_locate(loader):
    device, scene = CountingDevice(), np.array([[0, 3, 1, 2.0]])
    options = {"encoding": "amplitude", "loader": loader, "effort": 0.4}
    device.confirm(qpm.locate(scene, scene[:, 1:3], device=device, **options))


@pytest.mark.parametrize("method", METHODS)
def test_the_calls_of_all_shards_are_counted(method):
    def calls(copies):
        database = Database.train(np.eye(64)[: 4 * copies], ansatz="exact", shard_size=4)
        shots = {"shots": 500 * copies} if "shots" in METHODS[method].__dataclass_fields__ else {}
        return database.search(np.arange(64.0), method=method, device="analytic", **shots).calls

    assert calls(8) > 3 * calls(1)


def test_multiplications_count_checks_a_basis_and_a_projection():
    def beyond_checks(**options):
        database = Database.train("digits:0:8", fidelity=0.9, **options)
        result = database.search("digits:100", device="analytic")
        assert result.checks
        return result.multiplications - result.checks * database.vectors.shape[1], database

    assert beyond_checks(rotate=False)[0] == 0
    assert beyond_checks(ansatz="exact", components=4)[0] == 4 * 64
    extra, database = beyond_checks(rotate=True, shard_size=4)
    assert extra == (2 * len(database.shards[0].loader.basis.mirrors) + 1) * 64
