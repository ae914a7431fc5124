"""Searches on stand-ins for paid devices. Nothing here opens a connection."""

import json
import sys
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import numpy as np
import pennylane as qml
import pytest
from typer.testing import CliRunner

import qpm
from qpm import Database, InputError
from qpm.circuits import Circuit, lower
from qpm.cli import consent
from qpm.cli.app import app
from qpm.devices import open_backend, vendors
from qpm.devices.mirror import mirror
from qpm.encoders import Gate, GateList
from qpm.search.execution import Execution
from qpm.search.registry import methods_for
from qpm.search.running import calibrated
from qpm.search.task import tasks_for
from qpm.simulator import run
from tests.devices.service import Service

ANGLES = np.array([0.1, 0.5, 0.9, 1.4])
ITEMS = np.column_stack([np.cos(ANGLES), np.sin(ANGLES)])
QUERY = ITEMS[2] + 0.02
pytestmark = pytest.mark.usefixtures("offline")


@pytest.fixture(scope="module")
def database():
    return Database.train(ITEMS, ansatz="exact")


def random_gates(seed, qubits=4, count=120):
    rng = np.random.default_rng(seed)
    kinds = rng.integers(len(Gate), size=count)
    wires = np.array([rng.permutation(qubits)[:2] for _ in kinds])
    wires[~np.isin(kinds, (Gate.CZ, Gate.CNOT)), 1] = -1
    return GateList(qubits, np.column_stack([kinds, wires]), rng.normal(size=count) * (kinds < 2))


def test_a_service_that_answers_probs_exactly_gives_right_and_decided_answers(database):
    device = Service()
    results = database.search_many(ITEMS + 0.02, device=device)
    assert [(r.method, r.item, r.decided) for r in results] == [("best", k, True) for k in range(4)]
    assert sum(result.jobs for result in results) == len(device.jobs)
    assert sum(r.total_cnots for r in results) == sum(g.cnots * n for g, n in device.jobs)
    assert "mirror circuits measured" in results[0].notes[0]
    assert device.batches <= 2 + 6 * len(results)


@pytest.mark.parametrize("options", [{}, {"shots": 12_001}, {"shots": 150}, {"amplify": "d2p"}])
@pytest.mark.parametrize("stated", [False, True])
def test_jobs_keep_to_the_limits_and_every_shot_is_billed(database, options, stated):
    device, limits = Service((100, 5000)), {"min_shots": 100, "max_shots": 5000}
    if stated:  # as Braket does
        service = SimpleNamespace(shotsRange=(100, 5000))
        device._device, limits = SimpleNamespace(properties=SimpleNamespace(service=service)), {}
    result = database.search(QUERY, device=device, error_rate=0, **limits, **options)
    assert (result.shots, result.jobs) == (sum(n for _, n in device.jobs), len(device.jobs))
    if "shots" in options:
        (plan,) = database.plan(QUERY, device=device, error_rate=0, **limits, **options)
        assert (
            (plan.shots, plan.jobs) == (options["shots"], result.jobs) == (result.shots, plan.jobs)
        )
    assert result.item == 2 or options == {"shots": 150}


def test_many_shots_a_job_stand_in_for_depth(database):
    one, many = (
        database.search(QUERY, device="analytic", min_shots=least, seed=1) for least in (1, 100)
    )
    assert (many.item, many.decided, many.shots) == (2, True, 100 * many.jobs)
    assert many.jobs < one.jobs / 2
    assert many.cnots < one.cnots


@pytest.mark.parametrize("seed", range(5))
def test_a_mirror_reads_its_answer_and_has_the_asked_depth(seed):
    gates, rng = random_gates(seed), np.random.default_rng(seed)
    answer = rng.integers(2, size=4)
    made = mirror(gates, 41, answer, rng)
    assert made.cnots == 40
    assert abs(run(made)[int("".join(map(str, answer)), 2)]) == pytest.approx(1)


@pytest.mark.parametrize("fault", [{"error": 0.004}, {"drift": 0.1}, {"decay": 0.05}, {}], ids=str)
def test_mirrors_find_hidden_errors(database, fault):
    tasks = tasks_for(database, database.read_query(QUERY))
    execution, _ = calibrated(tasks, methods_for({}), Execution.open(Service(**fault)))
    backend = execution.backend
    assert backend.error_rate >= fault.get("error", 0)
    assert 1 - backend.shot_error <= (1 - fault.get("decay", 0)) ** 3
    assert (backend.survival(1000, 5) > 0.7) == (not fault)


@pytest.mark.parametrize("fault", [{"error": 0.05}, {"decay": 0.05}], ids=str)
def test_mirrors_also_give_a_best_guess_of_what_survives(database, fault):
    tasks = tasks_for(database, database.read_query(QUERY))
    execution, _ = calibrated(tasks, methods_for({}), Execution.open(Service(**fault)))
    price = execution.backend.price(2, 5, None)
    # Half of a mirror's wires read 1, and some errors leave its answer alone.
    true = (1 - 0.8 * fault.get("error", 0)) ** 2 * (1 - fault.get("decay", 0)) ** 2.5
    assert price.survival < price.expected == pytest.approx(true, abs=0.03)


@pytest.mark.parametrize("fault", [{"error": 0.05}, {"drift": 0.3}, {"decay": 0.4}], ids=str)
def test_hidden_errors_never_make_a_wrong_answer_decided(database, fault):
    queries = np.column_stack([np.cos(angles := np.linspace(0, 1.5, 12)), np.sin(angles)])
    wrong = {}
    for rate in (None, 0):
        results = database.search_many(
            queries, device=Service(**fault), error_rate=rate, shots=3000
        )
        truth = (queries @ ITEMS.T).argmax(axis=1)
        wrong[rate] = sum(r.decided and r.item != k for r, k in zip(results, truth, strict=True))
    assert wrong[None] == 0
    assert wrong[0] > 0 or "error" in fault


def test_a_stated_error_rate_skips_the_mirrors(database):
    result = database.search(QUERY, device=(device := Service()), error_rate=0.05, iterations=0)
    assert (result.method, len(device.jobs), result.shots) == ("steered", 1, 10_000)


def test_a_subclass_of_a_simulator_is_not_taken_to_be_noiseless():
    class Wrapped(qml.devices.DefaultQubit):
        pass

    assert open_backend(qml.device("default.qubit")).noise_known
    assert not open_backend(Wrapped()).noise_known
    assert not open_backend(qml.device("default.mixed", wires=2, readout_prob=0.1)).noise_known


@pytest.mark.parametrize("cap", [1, 5, 14, 30])
@pytest.mark.parametrize("options", [{}, {"shots": 40_000, "max_shots": 1000}], ids=str)
def test_the_cap_on_jobs_is_hard(database, cap, options):
    device = Service()
    results = database.search_many(ITEMS, device=device, max_jobs=cap, jobs=2, **options)
    assert len(device.jobs) == sum(result.jobs for result in results) <= cap
    assert not results[-1].decided
    assert "max_jobs" in " ".join(results[-1].notes)


def test_a_cap_that_is_just_enough_changes_nothing(database):
    for options in ({}, {"method": "steered"}):
        free = database.search(QUERY, **options)
        assert database.search(QUERY, max_jobs=free.jobs, **options) == free
        assert not database.search(QUERY, max_jobs=free.jobs - 1, **options).decided


class OnlyCnot(Service):
    def preprocess_transforms(self, execution_config=None):
        return qml.CompilePipeline(
            qml.devices.preprocess.decompose(
                stopping_condition=lambda gate: (
                    (gate.name != "CZ" and len(gate.wires) < 2) or gate.name == "CNOT"
                )
            )
        )


def test_a_device_gets_the_two_qubit_gate_that_it_has():
    gates, device = random_gates(0), OnlyCnot()
    for kind in (Gate.CZ, Gate.CNOT):
        assert kind not in gates.without(kind).gates[:, 0]
        assert np.allclose(run(gates.without(kind)), run(gates))
    open_backend(device).sample(circuit := Circuit(4, (gates(),), (0, 1)), 5)
    assert device.jobs[0][0].cnots == lower(circuit).cnots


def test_no_seed_goes_to_a_service_or_to_numpys_global_generator(monkeypatch):
    monkeypatch.setattr(np.random, "seed", lambda *_: pytest.fail("seeded the global generator"))
    device = Service()
    device.backend = SimpleNamespace(options=SimpleNamespace(seed_simulator=None))
    device.run_args = {}
    with vendors.seeded(device, 1):
        assert device.run_args == {}


def test_threads_that_share_a_device_repeat_their_draws():
    backend, circuit = open_backend(Service()), Circuit(4, (random_gates(1)(),), (0, 1, 2))

    def draw(seed):
        return backend.reseeded(seed).sample(circuit, 200).tolist()

    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(draw, range(12))) == list(map(draw, range(12)))


@pytest.fixture
def command(database, tmp_path, monkeypatch):
    """Runs `qpm` with the device `paid.service`, and gives the jobs that it was sent."""
    made = []

    def make(wires, **options):
        made.append(Service(wires=wires, **options))
        return made[-1]

    entry = SimpleNamespace(load=lambda: make)
    monkeypatch.setitem(qml.plugin_devices, "paid.service", entry)
    monkeypatch.chdir(tmp_path)
    database.save("a.qpm")
    np.save("q.npy", QUERY)

    def run_command(line, answer=None):
        made.clear()
        terminal = SimpleNamespace(isatty=lambda: answer is not None)
        monkeypatch.setattr(consent, "sys", SimpleNamespace(stdin=terminal, stderr=sys.stderr))
        result = CliRunner().invoke(app, line.split(), input=answer, catch_exceptions=False)
        return result, sum(len(device.jobs) for device in made)

    return run_command


def test_the_command_shows_the_plan_and_asks_at_a_terminal(command):
    line = "search a.qpm q.npy --device paid.service --iterations 0"
    (plan,) = json.loads(command(f"{line} --dry-run --json")[0].stdout)
    for words, answer, sent in [("", "n\n", 0), ("", "y\n", 9), (" --yes", "", 9), ("", None, 9)]:
        result, jobs = command(line + words, answer)
        assert (result.exit_code, jobs) == (int(not sent), sent)
        assert "jobs" in result.stderr.splitlines()[0]
        assert "may charge" in result.stderr
    assert (plan["jobs"], plan["shots"]) == (9, 10_000 + 8 * 300)
    result, jobs = command("compare a.qpm q.npy --device paid.service", "n\n")
    assert (result.exit_code, jobs) == (1, 0)
    assert not command("search a.qpm q.npy --device default.qubit", "n\n")[0].exit_code


def test_no_credential_reaches_the_journal(command, tmp_path):
    command("search a.qpm q.npy --device paid.service --journal j --device-option token=s3cr3t")
    texts = [path.name + path.read_text() for path in (tmp_path / "j").iterdir()]
    assert texts
    assert not any("s3cr3t" in text for text in texts)


def test_compare_and_locate_measure_unknown_noise_too(database):
    comparison = qpm.compare(database, QUERY, device=Service(error=0.02), shots=500)
    assert "best" not in {row.method for row in comparison.rows}
    scene = np.array([[0, 3, 1, 2.0, 5, 1]])
    found = qpm.locate(scene, [[3, 1.2]], encoding="amplitude", device=Service(error=0.3))
    assert not found.decided or found.checks == 5


@pytest.mark.parametrize(
    "options",
    [{"min_shots": 0}, {"max_jobs": 0}, {"error_rate": 1}, {"min_shots": 9, "max_shots": 8}],
)
def test_bad_limits_are_named(database, options):
    with pytest.raises(InputError, match=next(iter(options))):
        database.search(QUERY, **options)
