import pickle
import traceback
import warnings

import numpy as np
import pennylane as qml
import pytest

from qpm.circuits import BitPhase, Block, Circuit, lower
from qpm.common.errors import DeviceError, InputError
from qpm.devices import open_backend
from qpm.devices import source as device_module
from tests.circuits.examples import steered, within_shot_noise

SIMULATORS = ("qpm.qubit", "default.qubit", "lightning.qubit")
CIRCUIT, EXPECTED = steered()
TOKEN = "s3cr3t/Token+value"


class Leaky(qml.devices.Device):
    """A plugin that repeats its options in whatever it says."""

    def __init__(self, wires=None, fail_to_open=False, **options):
        if fail_to_open:
            raise ValueError(f"refused {options}")
        super().__init__(wires=wires)
        self.options = options

    def execute(self, circuits, execution_config=None):
        warnings.warn(f"using {self.options}", stacklevel=1)
        if not self.options.get("works"):
            raise ConnectionError("job lost") from KeyError(self.options)
        return [np.zeros((1, len(tape.measurements[0].wires)), int) for tape in circuits]


@pytest.fixture
def leaky(monkeypatch):
    monkeypatch.setitem(qml.plugin_devices, "leaky", type("Entry", (), {"load": lambda: Leaky}))
    return "leaky"


@pytest.mark.parametrize("device", [*SIMULATORS, "default.mixed", "reference.qubit"])
def test_probabilities_equal_the_closed_form(device):
    backend = open_backend(device)
    assert backend.exact
    assert np.allclose(backend.probabilities(CIRCUIT), EXPECTED, rtol=0, atol=1e-12)


@pytest.mark.parametrize("device", [*SIMULATORS, "reference.qubit"])
@pytest.mark.parametrize("wires", [None, ["c", "aux", 7, 0, "spare"], [3, 2, 1, 0]])
def test_wire_order_idle_wires_and_phase_on_a_ready_device(device, wires):
    backend = open_backend(qml.device(device, wires=wires))
    parts = (qml.X(2), Block([qml.RY(1.0, 0), BitPhase(0.5, [2, 0], "10"), qml.GlobalPhase(0.2)]))
    circuit = Circuit(4, parts, (2, 3, 0))
    state = np.zeros(16, dtype=complex)
    state[[2, 10]] = np.exp(0.3j) * np.cos(0.5), np.exp(-0.2j) * np.sin(0.5)
    assert np.allclose(backend.state(circuit), state)
    assert np.allclose(backend.probabilities(circuit)[4:6], abs(state[[2, 10]]) ** 2)
    assert backend.sample(circuit, 50)[4:6].sum() == 50
    assert backend.sample(Circuit(4, parts), 50).tolist() == [50]


def test_draws_are_seeded_and_independent():
    def draws(backend):
        return [backend.sample(CIRCUIT, 2000).tolist() for _ in range(2)]

    backend = open_backend(seed=5)
    first = draws(backend)
    assert first[0] != first[1]
    assert within_shot_noise(np.array(first[0]), EXPECTED)
    assert first == draws(open_backend(seed=5)) == draws(backend.reseeded(5))
    assert first != draws(open_backend(seed=6))
    assert draws(pickle.loads(pickle.dumps(backend))) == draws(backend)


def test_a_simulator_runs_the_same_circuit_once():
    device = qml.device("default.qubit")
    backend = open_backend(device)
    with qml.Tracker(device) as tracker:
        backend.probabilities(CIRCUIT)[:] = 0
        assert [backend.reseeded(seed).sample(CIRCUIT, 1).sum() for seed in range(5)] == [1] * 5
    assert tracker.totals["executions"] == 1


def test_the_analytic_device_only_draws():
    backend = open_backend("analytic")
    assert backend.analytic
    assert backend.draw(np.array([-1e-18, 1 + 1e-7], dtype=np.float32), 9).tolist() == [0, 9]
    with pytest.raises(InputError, match="runs no gates"):
        backend.sample(CIRCUIT, 1)


@pytest.mark.parametrize("device", ["qpm.qubit", "default.mixed"])
def test_noise_mixes_the_pair_after_each_cnot(device):
    circuit = Circuit(3, (qml.X(0), qml.CNOT([0, 2]), qml.CZ([0, 2])), (0, 1, 2))
    backend = open_backend(device, noise=0.1)
    expected = np.array([1, 1, 0, 0, 1, 1, 0, 0]) * (1 - 0.9**2) / 4 + np.eye(8)[5] * 0.9**2
    assert backend.error_rate == 0.1
    assert np.allclose(backend.probabilities(circuit), expected)
    with pytest.raises(InputError, match="no state vector"):
        backend.state(circuit)


def test_noise_is_the_same_on_the_kernels_and_default_mixed():
    circuit, clean = steered(1, 3)
    assert lower(circuit, work_wires=1).qubits == 5
    fast, slow = (
        open_backend(name, noise=0.02).probabilities(circuit)
        for name in ("qpm.qubit", "default.mixed")
    )
    assert np.allclose(fast, slow, rtol=0, atol=1e-12)
    assert not np.allclose(fast, clean, atol=0.01)


def test_a_work_wire_is_used_only_where_there_is_room():
    full, roomy = (open_backend(options={"wires": count}).cost(CIRCUIT) for count in (5, 6))
    assert (full.qubits, roomy.qubits) == (5, 6)
    assert full.cnots - roomy.cnots == 30 - 18


def test_too_few_wires_are_refused_before_anything_runs():
    device = qml.device("default.qubit", wires=4)
    with qml.Tracker(device) as tracker, pytest.raises(InputError, match=r"5 wires.*only 4"):
        open_backend(device).sample(CIRCUIT, 10)
    assert not tracker.totals


def test_noise_reaches_past_the_width_of_a_density_matrix():
    circuit = Circuit(16, (qml.X(0), qml.CNOT([0, 15]), qml.CZ([0, 15])), (15, 0))
    counts = open_backend(noise=0.1).sample(circuit, 400)
    assert within_shot_noise(counts, 0.19 / 4 + 0.81 * np.eye(4)[3])
    assert counts.min() > 0


@pytest.mark.parametrize(
    ("device", "qubits"), [("qpm.qubit", 45), ("lightning.qubit", 5000), ("default.mixed", 23)]
)
def test_too_much_memory_is_refused(device, qubits):
    with pytest.raises(InputError, match="memory"):
        open_backend(device).sample(Circuit(qubits, (qml.X(0),), (0,)), 1)


@pytest.mark.parametrize(
    ("device", "keywords", "cause"),
    [
        ("default.qbit", {}, r"Did you mean default\.qubit.*analytic.*lightning\.qubit"),
        ("", {}, "unknown device"),
        ("null.qubit", {}, "no real results"),
        (3, {}, "a name or a PennyLane device"),
        ("default.qubit", {"options": {"colour": 1}}, "colour"),
        ("default.qubit", {"options": {"shots": 5}}, "shots"),
        ("default.qubit", {"options": {"wires": "many"}}, "number of wires"),
        ("analytic", {"options": {"wires": 3}}, "no device options"),
        ("analytic", {"noise": 0.1}, "cannot add noise"),
        ("lightning.qubit", {"noise": 0.1}, "cannot add noise"),
        ("qpm.qubit", {"noise": 1.5}, "at least 0 and at most 1"),
        ("qpm.qubit", {"noise": float("nan")}, "a finite number"),
        ("qpm.qubit", {"seed": -1}, "seed"),
    ],
)
def test_bad_devices_are_refused(device, keywords, cause):
    with pytest.raises(InputError, match=cause):
        open_backend(device, **keywords)


@pytest.mark.parametrize(
    ("device", "extra"),
    [
        ("qiskit.aer", "qiskit"),
        ("fake:guadalupe", "qiskit"),
        ("cirq.simulator", "cirq"),
        ("qulacs.simulator", "qulacs"),
        ("braket.local.qubit", "braket"),
    ],
)
def test_a_missing_plugin_names_its_extra(monkeypatch, device, extra):
    monkeypatch.setattr(qml, "plugin_devices", {})
    monkeypatch.setattr(device_module, "entry_points", lambda group: [])
    with pytest.raises(InputError, match=rf'pip install "\.\[{extra}\]"'):
        open_backend(device)


@pytest.mark.parametrize(
    "options",
    [{"token": TOKEN}, {"handle": TOKEN}, {"account": {"ids": [TOKEN]}}, {"api_key": 90210555}],
)
def test_secrets_appear_in_no_error_warning_or_repr(leaky, options):
    with pytest.raises(InputError, match="refused") as opening:
        open_backend(leaky, options={**options, "fail_to_open": True})
    with pytest.raises(DeviceError, match="job lost") as running:
        open_backend(leaky, options=options).sample(CIRCUIT, 1)
    backend = open_backend(leaky, options={**options, "works": True})
    with pytest.warns(UserWarning, match=r"using.*\*\*\*") as caught:
        backend.sample(CIRCUIT, 1)
    errors = opening.value, running.value
    said = [repr(backend), repr(vars(backend)), *(str(each.message) for each in caught)]
    said += [line for error in errors for line in traceback.format_exception(error)]
    assert [error.__context__ for error in errors] == [None, None]
    assert not any(TOKEN in text or "90210555" in text for text in said)


def test_a_ready_devices_secret_is_hidden_too():
    with pytest.raises(DeviceError) as running:
        open_backend(Leaky(wires=6, token=TOKEN)).sample(CIRCUIT, 1)
    assert TOKEN not in "".join(traceback.format_exception(running.value))
