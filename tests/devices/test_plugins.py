"""Real plugins, on local simulators only. Each test skips where its plugin is not installed."""

import pickle

import numpy as np
import pennylane as qml
import pytest

import qpm
from qpm.circuits import Circuit
from qpm.common.errors import InputError
from qpm.devices import open_backend
from qpm.matching.exchange import task_to_show
from qpm.search.registry import methods_for
from tests.circuits.examples import steered, within_shot_noise

SIMULATORS = ("qiskit.aer", "cirq.simulator", "qulacs.simulator", "braket.local.qubit")
FAKE = "fake:manila"
COINS = Circuit(3, tuple(qml.Hadamard(wire) for wire in range(3)), (0, 1, 2))
pytestmark = pytest.mark.usefixtures("offline")


def installed(name):
    if ("qiskit.remote" if name.startswith("fake:") else name) not in qml.plugin_devices:
        pytest.skip(f"the plugin for {name} is not installed")
    return name


@pytest.mark.parametrize("name", SIMULATORS)
def test_a_search_of_seven_wires_gives_the_exact_distribution(name):
    items = np.random.default_rng(2).random((8, 16)) ** 8
    units = items / np.linalg.norm(items, axis=1, keepdims=True)
    weights = (units @ units[1]) ** 2
    expected = weights / weights.sum()
    database = qpm.Database.train(items, ansatz="exact")
    result = database.search(items[1], device=installed(name), iterations=1, shots=6000)
    hits = np.rint(np.array(result.probabilities) * result.kept * 6000)
    kept = np.sin(3 * np.arcsin(np.sqrt(weights.mean()))) ** 2
    assert (database.qubits, result.item) == (7, 1)
    assert within_shot_noise(
        np.append(hits, 6000 - hits.sum()), np.append(kept * expected, 1 - kept)
    )
    assert not within_shot_noise(hits, expected[[0, 4, 2, 6, 1, 5, 3, 7]])


def test_a_search_of_seven_wires_runs_on_a_fake_backend():
    items = np.kron(np.eye(8), [1.0, 2.0])
    database = qpm.Database.train(items, ansatz="exact")
    result = database.search(items[1], device=installed("fake:guadalupe"), iterations=0, shots=400)
    assert (database.qubits, result.method, result.device) == (7, "steered", "fake:guadalupe")
    assert result.item == 1
    assert result.probabilities[1] < 1


@pytest.mark.parametrize("name", SIMULATORS)
def test_a_ready_device_with_its_own_labels_and_no_room_for_a_work_wire(name):
    circuit, expected = steered()
    backend = open_backend(qml.device(installed(name), wires=["e", "d", 0, "b", "a"]))
    assert backend.cost(circuit).qubits == 5
    assert within_shot_noise(backend.sample(circuit, 3000), expected)


@pytest.mark.parametrize("name", SIMULATORS)
@pytest.mark.parametrize("spare", [None, 6])
def test_a_batch_keeps_its_order_and_its_bit_order(name, spare):
    device = installed(name) if spare is None else qml.device(installed(name), wires=spare)
    circuits = [
        Circuit(4, (qml.X(0),), (0, 1, 2)),
        Circuit(4, (qml.X(3), qml.X(1)), (3, 0, 2)),
        Circuit(2, (qml.X(1),), (1,)),
        Circuit(2, (qml.X(1),)),
    ]
    backend = open_backend(device)
    counts = backend.sample_many(circuits, 7)
    assert [(row.argmax(), row.max()) for row in counts] == [(4, 7), (4, 7), (1, 7), (0, 7)]
    assert backend.sample(circuits[0], 1).tolist() == [0, 0, 0, 0, 1, 0, 0, 0]


@pytest.mark.parametrize("name", SIMULATORS[1:])
def test_exact_values(name):
    circuit, expected = steered()
    backend = open_backend(installed(name))
    assert np.allclose(backend.probabilities(circuit), expected, atol=1e-5)
    assert np.allclose(backend.state(circuit), open_backend().state(circuit), atol=1e-5)


@pytest.mark.parametrize("name", [*SIMULATORS, FAKE])
def test_shots_are_seeded_and_independent(name):
    def draws(backend):
        rows = [backend.sample(COINS, 300), *backend.sample_many([COINS] * 2, 300)]
        return [tuple(row) for row in rows]

    backend = open_backend(installed(name), seed=1)
    twin = pickle.loads(pickle.dumps(backend))
    before = np.random.get_state()[1].copy()  # noqa: NPY002
    first = draws(backend)
    assert np.array_equal(np.random.get_state()[1], before)  # noqa: NPY002
    assert len({*first, tuple(backend.reseeded(2).sample(COINS, 300))}) == 4
    # Braket's local simulator has no way to take a seed.
    assert (draws(twin) == first) == (name != "braket.local.qubit")


def test_a_seed_on_the_users_aer_device_does_not_repeat_counts():
    device = qml.device(installed("qiskit.aer"), wires=3, seed_simulator=4)
    backend = open_backend(device)
    assert backend.sample(COINS, 300).tolist() != backend.sample(COINS, 300).tolist()
    assert device.target_device.run_args["seed_simulator"] == 4
    with pytest.raises(InputError, match="only samples"):
        backend.probabilities(COINS)


def test_a_fake_backend_is_noisy_and_knows_its_size():
    backend = open_backend(installed(FAKE))
    counts = backend.sample(Circuit(3, (qml.X(0), qml.CNOT([0, 1])), (0, 1, 2)), 1000)
    assert 800 < counts[0b110] < 1000
    assert 0.005 < backend.error_rate < 0.03
    with pytest.raises(InputError, match=r"6 wires.*only 5"):
        backend.require(6)


def test_a_ready_remote_device_gives_its_calibration():
    installed(FAKE)
    from qiskit_ibm_runtime.fake_provider import FakeManilaV2

    chip = FakeManilaV2()
    errors = [chip.target["cx"][wire, wire + 1].error for wire in range(4)]
    backend = open_backend(qml.device("qiskit.remote", wires=3, backend=chip))
    assert backend.error_rate == pytest.approx(np.median(errors) * 4 / 3)
    assert backend.sample(COINS, 300).tolist() != backend.sample(COINS, 300).tolist()


@pytest.mark.parametrize(
    ("device", "cause"),
    [("fake:guadelupe", "Did you mean fake:guadalupe"), ("qiskit.remote", "device='fake:")],
)
def test_a_missing_backend_says_what_to_name(device, cause):
    installed(FAKE)
    with pytest.raises(InputError, match=cause):
        open_backend(device)


@pytest.mark.parametrize("method", ["steered", "best"])
def test_brakets_own_parser_takes_version_3(method):
    installed("braket.local.qubit")
    from braket.circuits import Circuit as BraketCircuit
    from braket.devices import LocalSimulator
    from braket.ir.openqasm import Program

    database = qpm.Database.train([[1, 2j], [3, 1], [1j, -1]], ansatz="exact")
    export = qpm.export_qasm(database, [1, 1j], method=method, qasm_version=3)
    assert BraketCircuit.from_ir(export.qasm).qubit_count == export.qubits
    native = "\n".join(line for line in export.qasm.splitlines() if not line.startswith("gate "))
    counts = LocalSimulator().run(Program(source=native), shots=4000).result()
    seen = np.bincount(counts.measurements @ 2 ** np.arange(export.measured)[::-1])
    (chosen,) = methods_for({"method": method}, iterations=0)
    expected = open_backend().probabilities(
        chosen.circuit(task_to_show(database, [1, 1j], chosen, 0), 0)
    )
    assert within_shot_noise(np.pad(seen, (0, len(expected) - len(seen))), expected)
    assert qpm.decode_counts(database, counts, bit_order="pennylane").shots == 4000


def test_ionqs_plugin_gets_cnots_and_gives_true_samples(monkeypatch):
    device, sent = qml.device(installed("ionq.simulator"), wires=2, api_key="none"), []

    def answer_locally(self):
        circuits = self.job["input"].get("circuits") or [self.job["input"]]
        sent.extend(gate["gate"] for circuit in circuits for gate in circuit["circuit"])
        self.histograms = [{"0": 0.5, "3": 0.5}] * len(circuits)

    monkeypatch.setattr(type(device.target_device), "_submit_job", answer_locally)
    backend = open_backend(device)
    circuit = Circuit(2, (qml.Hadamard(0), qml.Hadamard(1), qml.CZ([0, 1])), (0, 1))
    assert backend.remote and not backend.noise_known
    assert backend.sample(circuit, 1).sum() == 1
    assert sent.count("cnot") == 1
    assert within_shot_noise(backend.sample(circuit, 500), np.array([0.5, 0, 0, 0.5]))


def test_a_simulator_with_a_noise_model_is_not_taken_to_be_noiseless():
    installed("qiskit.aer")
    from qiskit_aer.noise import NoiseModel, depolarizing_error

    model = NoiseModel()
    model.add_all_qubit_quantum_error(depolarizing_error(0.1, 2), ["cx"])
    assert not open_backend("qiskit.aer", options={"noise_model": model}).noise_known


@pytest.mark.parametrize("name", SIMULATORS)
def test_a_plain_simulator_needs_no_mirrors(name):
    backend = open_backend(installed(name))
    assert backend.noise_known and not backend.remote
