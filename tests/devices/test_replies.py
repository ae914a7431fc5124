"""Services as they behave: other shots than were asked for, limits, compilers, and raw data."""

import pickle
from collections import Counter
from contextlib import nullcontext
from types import SimpleNamespace

import numpy as np
import pennylane as qml
import pytest

import qpm
from qpm import Database, DeviceError, InputError
from qpm.circuits import Circuit, lower
from qpm.devices import open_backend, vendors
from qpm.devices.mirror import guarded, mirror
from qpm.devices.plugins import PluginBackend
from qpm.search.execution import Execution, Job
from tests.circuits.examples import steered
from tests.devices.service import Service

pytestmark = pytest.mark.usefixtures("offline")
ITEMS, QUERY = np.array([[3, 1], [1, 3.3], [2, 2.5], [1, -2.1]]), [1.0, 0.4]
METHODS = {
    "best": {},
    "steered": {"shots": 1000},
    "pairwise": {"shots": 1000, "max_checks": 0},
    "exact-grover": {"bits": 1, "effort": 0.5},
}


@pytest.fixture(scope="module")
def database():
    return Database.train(ITEMS, ansatz="exact")


def as_returned(device):
    cnots = sum(gates.cnots * n for (gates, _), n in zip(device.jobs, device.returned, strict=True))
    return len(device.jobs), sum(device.returned), cnots


@pytest.mark.parametrize("short", [0.3, -0.6])
@pytest.mark.parametrize("method", METHODS)
def test_a_reply_with_other_shots_is_used_and_billed(database, method, short):
    device, options = Service(short=short), METHODS[method] | {"error_rate": 0, "min_shots": 4}
    result = database.search(QUERY, method=method, device=device, **options)
    assert (result.jobs, result.shots, result.total_cnots) == as_returned(device)
    assert (sum(job.shots for job in result.raw), result.item) == (result.shots, 0)
    if method == "pairwise":  # shots that were lost must not count as misses
        assert result.matches[0].estimate > 0.97


@pytest.mark.parametrize("method", ["best", "exact-grover"])
def test_a_proof_that_counts_on_its_shots_makes_up_for_lost_ones(database, method):
    device, options = Service(short=0.5), METHODS[method] | {"error_rate": 0, "min_shots": 8}
    assert database.search(QUERY, method=method, device=device, **options).decided
    came = Counter()
    for (gates, _), shots in zip(device.jobs, device.returned, strict=True):
        came[gates] += shots
    assert min(came.values()) >= 8


def test_a_share_is_of_the_shots_that_came(database):
    options = {"shots": 4000, "iterations": 0, "error_rate": 0}
    result = database.search(QUERY, device=Service(short=0.5), **options)
    assert (result.jobs, result.shots) == (1, 2000)
    assert result.kept == pytest.approx(
        database.search(QUERY, shots=0, iterations=0).kept, abs=0.04
    )


@pytest.mark.parametrize("short", [0.3, -0.6])
def test_locate_bills_other_shots_too(short):
    device, options = Service(short=short), {"encoding": "amplitude", "min_shots": 4}
    found = qpm.locate([[0.1, 0.9, 0.3]], [[0.8, 0.3]], device=device, error_rate=0, **options)
    assert (found.jobs, found.shots, found.total_cnots) == as_returned(device)
    assert (found.column, found.decided, len(found.raw)) == (1, True, found.jobs)


@pytest.mark.parametrize("short", [0.6, -0.6])
def test_whoever_needs_just_so_many_shots_gets_them(short):
    job = Job(circuit=Circuit(1, (qml.RY(0.0, 0),), (0,)))
    execution = Execution.open(device := Service(short=short), error_rate=0)
    assert [execution.sample(job, shots).tolist() for shots in (1, 100)] == [[1], [100]]
    assert execution.bill.shots == sum(device.returned)
    assert open_backend(Service(short=short)).sample(job.built, 100).tolist() == [100, 0]


def test_the_shots_that_train_a_query_are_billed_as_they_came(monkeypatch):
    device = Service(short=0.25)
    plugin = SimpleNamespace(load=lambda: lambda wires: device)
    monkeypatch.setitem(qml.plugin_devices, "lossy", plugin)
    training = {"loss": "mmd", "train_steps": 1, "restarts": 1, "train_device": "lossy"}
    database = Database.train(np.abs(ITEMS[:2]), train_shots=10_000, **training)
    device.jobs, device.returned = [], []
    result = database.search(QUERY, shots=100, iterations=0, device=device, error_rate=0)
    assert (result.jobs, result.shots, result.total_cnots) == as_returned(device)
    assert [job.purpose for job in result.raw] == ["training"] * (result.jobs - 1) + ["search"]


def test_a_device_that_returns_no_shots_fails(database):
    with pytest.raises(DeviceError, match="returned 0 shots"):
        database.search(QUERY, device=(device := Service(short=1)), error_rate=0, iterations=0)
    assert len(device.jobs) == 4


@pytest.mark.parametrize("stated", [False, True])
def test_a_batch_keeps_to_its_limit_on_shots(stated):
    database = Database.train(np.random.default_rng(0).random((4, 4)), ansatz="exact")
    device, options = Service(), {"method": "pairwise", "shots": 4000, "max_checks": 0}
    if stated:  # as Braket does for a program set
        action = {"program_set": SimpleNamespace(maximumTotalShots=700)}
        device._device = SimpleNamespace(properties=SimpleNamespace(action=action))
    else:
        options["max_batch_shots"] = 700
    (plan,) = database.plan(np.ones(4), device=device, error_rate=0.3, **options)
    assert database.search(np.ones(4), device=device, error_rate=0.3, **options).shots > 3990
    assert max(device.batch_shots) <= 700
    assert plan.round_trips == pytest.approx(device.batches, abs=1)


@pytest.mark.parametrize("method", METHODS)
def test_a_circuit_past_the_limit_on_gates_is_refused_before_any_job(database, method):
    device, options = Service(), METHODS[method] | {"method": method, "max_gates": 2}
    assert "would be refused" in " ".join(database.plan(QUERY, device=device, **options)[0].notes)
    with pytest.raises(InputError, match="more than the 2 gates"):
        database.search(QUERY, device=device, **options)
    assert not device.jobs


@pytest.mark.parametrize("options", [{}, {"error_rate": 0}, {"method": "pairwise"}], ids=str)
def test_a_search_and_its_mirrors_stay_within_the_limit_on_gates(options):
    angles = np.array([1.45, 1.52, 1.3, 1.49])  # faint overlaps ask for many iterations
    database = Database.train(np.column_stack([np.cos(angles), np.sin(angles)]), ansatz="exact")
    device = Service()
    device.max_gates = 30
    assert database.search([1.0, 0], device=device, **options).item == 2
    assert max(len(gates.gates) for gates, _ in device.jobs) <= 30


def test_ionq_has_a_limit_on_gates_unless_the_user_knows_better():
    device = Service()
    device.short_name = "ionq.qpu"
    assert open_backend(device).max_gates == 2000
    assert Execution.open(device, max_gates=5000).backend.max_gates == 5000


@pytest.mark.parametrize(
    ("shots", "least", "jobs"), [(100, 1, 4), (1000, 100, 4), (50_000, 1, 8), (300, 100, 0)]
)
def test_mirrors_cost_no_more_than_the_search_and_are_planned_apart(database, shots, least, jobs):
    device, options = Service(), {"shots": shots, "iterations": 0, "min_shots": least}
    (plan,) = database.plan(QUERY, device=device, **options)
    result = database.search(QUERY, device=device, **options)
    mirrors = [job.shots for job in result.raw if job.purpose == "mirror"]
    assert (plan.mirror_jobs, plan.mirror_shots) == (len(mirrors), sum(mirrors))
    assert len(mirrors) == jobs and sum(mirrors) <= min(shots, max(240, shots / 4, 4 * least))
    assert (plan.round_trips, plan.shots) == (device.batches, result.shots)
    assert jobs or not result.decided


@pytest.mark.parametrize("seed", range(3))
def test_a_compiler_with_no_barriers_cannot_erase_a_mirror(seed):
    qiskit, qasm2 = pytest.importorskip("qiskit"), pytest.importorskip("qiskit.qasm2")

    def left(gates):
        circuit = qasm2.loads(gates.to_qasm())
        made = qiskit.transpile(circuit, basis_gates=["u", "cx"], optimization_level=3)
        return made.num_nonlocal_gates()

    rng, gates = np.random.default_rng(seed), lower(steered()[0])
    plain = mirror(gates, 40, rng.integers(2, size=gates.qubits), rng)
    assert left(plain) == 0
    assert left(guarded(plain).gates) >= 36


def test_a_device_that_takes_barriers_gets_one_in_each_mirror(database):
    class Fenced(Service):
        operations = ("Barrier",)

        def _gates(self, tape):
            names = [gate.name for gate in tape.operations if len(gate.wires) > 1]
            middles.append("Barrier" in names and names.index("Barrier") == len(names) // 2)
            return super()._gates(
                tape.copy(ops=[g for g in tape.operations if g.name != "Barrier"])
            )

    middles = []
    database.search(QUERY, device=Fenced(), shots=400, iterations=0)
    assert middles == [False, False, True, True, False]


@pytest.mark.parametrize("device", ["qpm.qubit", "default.qubit"])
@pytest.mark.parametrize("method", METHODS)
def test_raw_data_holds_each_job_and_changes_no_result(database, method, device):
    options = METHODS[method] | {"method": method, "device": device, "max_shots": 300}
    plain, result = (database.search(QUERY, raw=raw, **options) for raw in (None, True))
    assert plain.raw is None and plain == result and "raw" not in result.to_json()
    jobs = pickle.loads(pickle.dumps(result.raw))
    assert (len(jobs), sum(job.shots for job in jobs)) == (result.jobs, result.shots)
    assert sum(job.shots * job.calls for job in jobs) == result.calls
    assert (method == "pairwise") == ({job.item for job in jobs} == {0, 1, 2, 3})
    job = max(jobs, key=lambda each: each.shots)
    tape = qml.tape.QuantumScript([job.gates()], [qml.probs(job.measured)])
    (chances,) = qml.execute([tape], qml.device("default.qubit"))
    for bits, count in job.counts.items():
        assert chances[int(bits, 2)] > 1e-9
        assert abs(count - job.shots * chances[int(bits, 2)]) < 2.5 * job.shots**0.5


@pytest.mark.parametrize(
    ("options", "cause"),
    [({"raw": True, "device": "analytic"}, "runs gates"), ({"raw": 3}, "raw: expected")],
)
def test_raw_data_that_cannot_be_had_is_refused(database, options, cause):
    with pytest.raises(InputError, match=cause):
        database.search(QUERY, **options)


def test_no_two_jobs_of_a_round_share_a_seed(monkeypatch):
    seeds = []
    monkeypatch.setattr(vendors, "seeded", lambda _, seed: seeds.append(seed) or nullcontext())
    monkeypatch.setattr(PluginBackend, "_together", lambda *_: False)
    open_backend(Service()).run([Circuit(1, (qml.H(0),), (0,))] * 100, 1)
    assert len(set(seeds)) == 100


def test_lost_shots_are_asked_for_again_twice_over_and_then_more():
    backend = open_backend(device := Service(short=0.9))
    backend.run([Circuit(1, (qml.H(0),), (0,))], 1000, least=130)
    assert device.batch_shots[:4] == [1000, 2 * 30, 4 * 24, 8 * 14]
    backend = open_backend(device := Service(short=0.97))
    backend.run([Circuit(1, (qml.H(0),), (0,))], 20, least=20)
    assert max(device.batch_shots) == 64


@pytest.mark.parametrize(("gates", "steps"), [(10**4, True), (14, False)])
def test_steered_amplifies_as_far_as_a_limit_on_gates_allows(gates, steps):
    database = Database.train([[1.0, 0], [1, 0.1]], ansatz="exact")
    options = {"device": Service(), "error_rate": 0, "max_gates": gates, "shots": 2000}
    assert bool(database.search([0.1, 1], **options).iterations) == steps
