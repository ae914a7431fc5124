"""The bill of a search, against a device that counts what it receives."""

import numpy as np
import pennylane as qml
import pytest

import qpm
from qpm import Database
from tests.devices.recorder import Recorder
from tests.search.hard_cases import METHODS

# No two angles of their loaders are alike, which lets `Received.repeats` count the calls.
ITEMS = np.array([[3, 1], [1, 3.3], [2, 2.5], [1, -2.1], [-1, 0.2], [0.3, -1.7]])
QUERY = [1.0, 0.4]
SMALL = {"exact-grover": {"bits": 2}, "steered": {"shots": 2000}}
COSTS = ("jobs", "shots", "calls", "total_cnots", "wires")


def calls_of_the_loader(job):
    return job.repeats


def calls_of_the_oracle(job):
    """One for each Grover step, which has two Hadamards on an index wire, and one to flag."""
    hadamards = sum(gate.name == "Hadamard" and gate.wires[0] == 0 for gate in job.operations)
    return (hadamards - 1) // 2 + 1


def confirm(results, device, calls=calls_of_the_loader):
    """The results' bills add up to what the device received. Mirror circuits load no data."""
    jobs = device.received
    assert all(len(gate.wires) <= 2 for job in jobs for gate in job.operations)
    billed = {cost: [getattr(result, cost) for result in results] for cost in COSTS}
    assert {cost: (max if cost == "wires" else sum)(each) for cost, each in billed.items()} == {
        "jobs": len(jobs),
        "shots": sum(job.shots for job in jobs),
        "calls": sum(job.shots * calls(job) for job in jobs if not job.certain),
        "total_cnots": sum(job.shots * job.cnots for job in jobs),
        "wires": max(job.wires for job in jobs),
    }
    if not isinstance(results[0], qpm.Location):
        assert max(result.cnots for result in results) == max(job.cnots for job in jobs)


@pytest.mark.parametrize(
    ("count", "local", "limits"),
    [
        pytest.param(4, True, {}, id="one shard"),
        pytest.param(6, True, {"min_shots": 3, "max_shots": 700}, id="two shards and limits"),
        pytest.param(4, False, {}, id="batches and mirrors"),
    ],
)
@pytest.mark.parametrize("method", METHODS)
def test_a_search_is_billed_what_the_device_received(method, count, local, limits):
    database = Database.train(ITEMS[:count], ansatz="exact", shard_size=4)
    device, options = Recorder(local=local), SMALL.get(method, {}) | limits
    result = database.search(QUERY, method=method, device=device, **options)
    calls = calls_of_the_oracle if method == "exact-grover" else calls_of_the_loader
    confirm([result], device, calls)
    assert local or any(job.certain for job in device.received)
    assert result.checks == sum(match.overlap is not None for match in result.ranking)
    assert result.multiplications == 2 * result.checks


@pytest.mark.parametrize(
    "options", [{}, {"amplify": "d2p"}, {"amplify": "fixed-point", "form": 13}], ids=str
)
def test_pilots_and_split_jobs_are_billed(options):
    angles, device = np.array([1.45, 1.52, 1.4, 1.49]), Recorder(local=True)
    database = Database.train(np.column_stack([np.cos(angles), np.sin(angles)]), ansatz="exact")
    result = database.search([1.0, 0], shots=1000, max_shots=300, device=device, **options)
    confirm([result], device)
    assert len({job.cnots for job in device.received}) > 2
    assert 2 * result.iterations + 1 == device.received[-1].repeats


def test_the_first_query_pays_for_the_mirrors_of_all():
    database, device = Database.train(ITEMS[:4], ansatz="exact"), Recorder()
    results = database.search_many(ITEMS[3:], shots=100, iterations=1, device=device)
    confirm(results, device)
    mirrors = sum(job.certain for job in device.received)
    assert [result.jobs for result in results] == [mirrors + 1, 1, 1]


@pytest.mark.parametrize("options", [{"effort": 0.5}, {"shots": 500, "iterations": 1}], ids=str)
def test_a_search_over_moves_is_billed_what_the_device_received(options):
    pictures, device = np.random.default_rng(0).random((3, 2, 2)), Recorder(local=True)
    database = Database.train(pictures[:2], ansatz="exact")
    confirm([database.search(pictures[2], mirror=True, device=device, **options)], device)


@pytest.mark.parametrize("local", [True, False])
@pytest.mark.parametrize("loader", ["windows", "scene"])
def test_locate_is_billed_what_the_device_received(loader, local):
    scene, device = np.array([[0.11, 0.93, 0.32, 0.57, 0.68]]), Recorder(local=local)
    options = {"encoding": "amplitude" if loader == "windows" else "frqi", "effort": 0.4}
    scene = scene[:, : 5 if loader == "windows" else 4]
    found = qpm.locate(scene, [[0.87, 0.35]], loader=loader, device=device, **options)
    confirm([found], device)
    assert any(job.certain and job.shots > 1 for job in device.received) != local
    (level,) = found.levels
    assert (found.column, level.calls, level.shots) == (1, found.calls, found.shots)


def test_the_shots_that_train_a_query_are_billed(monkeypatch):
    device = Recorder()
    device.max_shots = 250  # so that each circuit takes two jobs
    plugin = type("Plugin", (), {"load": lambda: lambda wires: device})
    monkeypatch.setitem(qml.plugin_devices, "recorder", plugin)
    training = {"loss": "mmd", "train_steps": 2, "restarts": 1, "train_device": "recorder"}
    database = Database.train(np.abs(ITEMS[:2]), **training)
    for _ in range(2):
        device.received.clear()
        result = database.search(QUERY, shots=100, iterations=0, device=device, error_rate=0)
        assert result.jobs == len(device.received) > 1
        assert result.shots == sum(job.shots for job in device.received)
        assert result.total_cnots == sum(job.shots * job.cnots for job in device.received)
        assert result.calls == 100
    device.received.clear()
    options = {"shots": 100, "iterations": 0, "device": device, "error_rate": 0}
    assert database.plan(QUERY, **options)[0].jobs == 1
    capped = database.search(QUERY, max_jobs=result.jobs - 1, **options)
    assert (capped.decided, capped.jobs) == (False, len(device.received))
    assert capped.jobs < result.jobs


def test_multiplications_count_checks_a_basis_and_a_projection():
    def beyond_checks(**options):
        database = Database.train(items[:4], fidelity=0.9, **options)
        result = database.search(items[4], device="analytic")
        assert result.checks
        return result.multiplications - result.checks * database.vectors.shape[1]

    items = np.random.default_rng(0).random((5, 8))
    assert beyond_checks(rotate=False) == 0
    assert beyond_checks(ansatz="exact", components=2) == 2 * 8
    # Four reflections and the phases, once for both shards.
    assert beyond_checks(rotate=True, shard_size=2) == (2 * 4 + 1) * 8
