from functools import partial

import numpy as np
import pennylane as qml
import pytest
import torch
from pennylane.exceptions import DeviceError, QuantumFunctionError
from scipy.stats import unitary_group
from torch.testing import assert_close

from qpm.circuits import BitPhase, Block
from qpm.simulator import lowering
from tests.simulator.circuits import ANY, REAL, random_circuit
from tests.simulator.test_device import random_operation

pytestmark = pytest.mark.filterwarnings("ignore:Casting complex values")  # from default.qubit
WIRES = range(3)


def tensors(*shapes, dtype=torch.float64):
    generator = torch.Generator().manual_seed(0)
    return [torch.randn(shape, dtype=dtype, generator=generator) for shape in shapes]


def outcome(node, arguments):
    """Return the results, and the gradient of a random mix of them by each argument."""
    arguments = [argument.clone().requires_grad_() for argument in arguments]
    results = node(*arguments)
    results = results if isinstance(results, tuple | list) else [results]
    flat = torch.cat([result.reshape(-1) for result in results])
    (mix,) = tensors(flat.shape, dtype=torch.complex128)
    return results, torch.autograd.grad((flat * mix).real.sum(), arguments)


def assert_matches_backprop(circuit, *arguments, adjoint=True, atol=1e-9, **options):
    device = qml.device("qpm.qubit")
    with qml.Tracker(device) as tracker:
        ours = outcome(qml.QNode(circuit, device, **options), arguments)
    theirs = outcome(qml.QNode(circuit, qml.device("default.qubit")), arguments)
    assert_close(ours, theirs, rtol=0, atol=atol, check_dtype=False)
    assert (tracker.totals["simulations"] == 1) == adjoint


def z_of_each():
    return [qml.expval(qml.Z(wire)) for wire in WIRES]


EMBEDDINGS = [
    (3, qml.AngleEmbedding),
    (2, partial(qml.AngleEmbedding, rotation="Y")),
    (8, partial(qml.AmplitudeEmbedding, normalize=True)),
    (3, lambda x, wires: qml.AmplitudeEmbedding(x, [2, 0], pad_with=0.0, normalize=True)),
    (4, lambda x, wires: qml.AmplitudeEmbedding(x * torch.exp(1j * x), [0, 1], normalize=True)),
    (3, qml.IQPEmbedding),
]
TEMPLATES = [
    ((2, 3), partial(qml.BasicEntanglerLayers, rotation=qml.RY)),
    ((2, 3, 3), qml.StronglyEntanglingLayers),
    ((2, 3), partial(qml.BasicEntanglerLayers, rotation=qml.U1)),
    ((2, 3), partial(qml.BasicEntanglerLayers, rotation=lambda x, wires: qml.RY(2 * x, wires))),
    ((2, 3), lambda w, wires: qml.adjoint(qml.BasicEntanglerLayers(w, wires))),
    ((1, 2, 3), lambda w, wires: qml.ctrl(qml.StronglyEntanglingLayers(w, [2, 0]), 1, [0])),
]


@pytest.mark.parametrize("batch", [(), (1,), (4,)])
@pytest.mark.parametrize("number", range(len(EMBEDDINGS)))
def test_embeddings_and_layers(number, batch):
    features, embed = EMBEDDINGS[number]
    for shape, template in TEMPLATES[:1] + TEMPLATES[1:][number % 5 :][:1]:

        def circuit(inputs, weights, template=template):
            embed(inputs, wires=WIRES)
            template(weights, wires=WIRES)
            return *z_of_each(), qml.state()

        assert_matches_backprop(circuit, *tensors((*batch, features), shape))


READINGS = [
    lambda c: qml.expval(qml.X("a") @ qml.Y(7)),
    lambda c: [qml.expval(0.5 * qml.Z("a") @ qml.Z(7) - qml.Z(0) + 2 * qml.I(0)), qml.probs(7)],
    lambda c: qml.expval(qml.Hamiltonian([0.3, -1.2], [qml.X("a") @ qml.Z(0), qml.Y(7)])),
    lambda c: qml.expval(qml.Hamiltonian(c, [qml.Z("a"), qml.Z(7) @ qml.Z(0)])),
    lambda c: [qml.probs(), qml.probs([0, "idle", "a"]), qml.probs(op=qml.X(7))],
    lambda c: [qml.var(qml.Y(7)), qml.expval(qml.Hermitian(np.array([[1, 2j], [-2j, 0]]), 0))],
    lambda c: [qml.density_matrix([7, "a"]), qml.purity(0)],
]


@pytest.mark.parametrize("read", READINGS)
@pytest.mark.parametrize(("dtype", "atol"), [(torch.float64, 1e-9), (torch.float32, 1e-4)])
def test_measurements_on_labelled_wires(read, dtype, atol):
    def circuit(inputs, weights):
        qml.AngleEmbedding(inputs, [7, "a", 0])
        qml.StronglyEntanglingLayers(weights, ["a", 0, 7])
        return read(weights[0, 0, :2])

    assert_matches_backprop(circuit, *tensors((2, 3), (1, 3, 3), dtype=dtype), atol=atol)


ROTATIONS = [
    *((1, gate) for gate in (qml.RX, qml.RY, qml.RZ, qml.PhaseShift)),
    *((2, gate) for gate in (qml.CRX, qml.CRY, qml.CRZ, qml.ControlledPhaseShift)),
    *((2, gate) for gate in (qml.IsingXX, qml.IsingZZ, qml.SingleExcitation, qml.MultiRZ)),
    (1, lambda x, wires: qml.Rot(x + 0.3, x, 2 * x, wires)),
    (2, lambda x, wires: qml.CRot(x, x + 0.2, -x, wires)),
    (2, lambda x, wires: qml.PauliRot(x, "XY", wires)),
]


@pytest.mark.parametrize(("qubits", "batch"), [(3, (2,)), (4, ()), (5, (2,)), (11, ()), (14, ())])
@pytest.mark.parametrize("prepared", [False, True])
def test_random_rotations_under_controls_and_inverses(qubits, batch, prepared):
    def circuit(angles, vector):
        rng = np.random.default_rng(qubits + prepared)
        if prepared:
            qml.AmplitudeEmbedding(vector, range(qubits), normalize=True)
        qml.AngleEmbedding(vector[:qubits], range(qubits), rotation="Y")
        for angle in angles:
            gates = [(width, partial(gate, angle)) for width, gate in ROTATIONS]
            random_operation(rng, qubits, gates)
        return qml.state()

    assert_matches_backprop(circuit, *tensors((25, *batch), 2**qubits))


@pytest.mark.parametrize(("kinds", "phase"), [(REAL, 0.0), (REAL, np.pi), (ANY, 0.4)])
def test_encoders_and_blocks_among_trained_gates(kinds, phase):
    encoder = random_circuit(3, 20, kinds, 0, phase=phase)

    def circuit(inputs, weights):
        qml.AngleEmbedding(inputs, range(4), rotation="Y")
        encoder([2, 0, 1])
        qml.ctrl(qml.adjoint(encoder([3, 1, 0])), 2)
        qml.CRY(weights[0], [0, 3])
        Block([Block([encoder([1, 2, 3]), qml.Toffoli([0, 1, 2])], times=2)], times=3)
        if kinds is ANY:
            BitPhase(weights[1], [0, 2], bits="10")
            qml.GlobalPhase(weights[1])
        return qml.state()

    assert_matches_backprop(circuit, *tensors((3, 4), 2))


def test_a_basis_state_and_a_deferred_measurement():
    def circuit(angles):
        qml.BasisState(np.array([1, 0]), [0, 1])
        qml.RY(angles[0], 0)
        outcome = qml.measure(0)
        qml.cond(outcome, qml.RX)(angles[1], 1)
        return qml.expval(qml.Z(1)), qml.expval(outcome)

    assert_matches_backprop(circuit, *tensors(2))


@pytest.mark.parametrize(
    "obstacle",
    [
        lambda: qml.QubitUnitary(unitary_group.rvs(4, random_state=0), [0, 2]),
        lambda: Block([qml.RY(0.1, 0), qml.CNOT([0, 1])], times=30),
    ],
)
def test_what_the_kernels_cannot_undo_takes_parameter_shifts(obstacle, monkeypatch):
    monkeypatch.setattr(lowering, "_MOST_TERMS", 100)

    def circuit(inputs, weights):
        qml.AngleEmbedding(inputs, WIRES)
        obstacle()
        qml.BasicEntanglerLayers(weights, WIRES)
        return z_of_each()

    assert_matches_backprop(circuit, *tensors((2, 3), (1, 3)), adjoint=False)


@pytest.mark.parametrize("read", READINGS[:4])
def test_parameter_shifts_on_request_broadcast_too(read):
    def circuit(weights):
        qml.AngleEmbedding(tensors((2, 3))[0], [7, "a", 0])
        qml.BasicEntanglerLayers(weights, ["a", 0, 7], rotation=qml.RY)
        return read(weights[0, :2])

    options = {"adjoint": False, "diff_method": "parameter-shift"}
    assert_matches_backprop(circuit, *tensors((1, 3)), **options)


def turned(angle, read=lambda: qml.expval(qml.Z(0))):
    qml.RX(angle, 0)
    return read()


def test_a_sparse_observable_takes_parameter_shifts():
    sparse = qml.SparseHamiltonian(qml.Z(0).sparse_matrix(), [0])
    node = qml.QNode(partial(turned, read=lambda: qml.expval(sparse)), qml.device("qpm.qubit"))
    assert qml.grad(node)(qml.numpy.array(0.4)) == pytest.approx(-np.sin(0.4))


def test_shots_and_second_derivatives_do_without_the_kernels_gradient():
    device, angle = qml.device("qpm.qubit", seed=0), qml.numpy.array(0.4)
    second = qml.grad(qml.grad(qml.QNode(turned, device, max_diff=2)))(angle)
    assert second == pytest.approx(-np.cos(0.4))
    sampled = qml.grad(qml.set_shots(qml.QNode(turned, device), 4000))(angle)
    assert 1e-9 < abs(sampled + np.sin(0.4)) < 0.05
    with pytest.raises(QuantumFunctionError, match="does not support adjoint"):
        qml.set_shots(qml.QNode(turned, device, diff_method="adjoint"), 10)(angle)


def test_one_call_may_mix_exact_fixed_and_sampled_circuits():
    angle = torch.tensor(0.4, requires_grad=True)
    tapes = [
        qml.tape.QuantumScript([qml.RX(value, 0)], [qml.expval(qml.Z(0))], shots=shots)
        for value, shots in ((angle, None), (0.3, None), (2 * angle, 4000))
    ]
    sum(qml.execute(tapes, qml.device("qpm.qubit", seed=0), diff_method="best")).backward()
    assert angle.grad.item() == pytest.approx(-np.sin(0.4) - 2 * np.sin(0.8), abs=0.06)


@pytest.mark.parametrize("read", READINGS[:5])
def test_autograd_s_jacobian_of_a_batch(read):
    def circuit(inputs, weights):
        qml.AmplitudeEmbedding(inputs, [7, "a"], normalize=True)
        qml.StronglyEntanglingLayers(weights, ["a", 0, 7])
        found = read(weights[0, 0, :2])
        return found[0] if isinstance(found, list) else found

    def jacobian(device):
        def node(*arguments):
            with qml.queuing.AnnotatedQueue() as queue:
                last = circuit(*arguments)
            tape = qml.tape.QuantumScript.from_queue(queue).copy(measurements=[last])
            return qml.execute([tape], qml.device(device), diff_method="best")[0]

        return qml.jacobian(node)(*(qml.numpy.array(x.numpy()) for x in tensors((2, 4), (1, 3, 3))))

    for ours, theirs in zip(jacobian("qpm.qubit"), jacobian("default.qubit"), strict=True):
        np.testing.assert_allclose(ours, theirs, atol=1e-9)


@pytest.mark.parametrize("options", [{}, {"diff_method": "adjoint", "device_vjp": True}])
def test_a_torch_layer_passes_a_batch_back(options):
    def gradients(device, **options):
        @qml.qnode(qml.device(device, wires=3), **options)
        def circuit(inputs, weights):
            qml.AngleEmbedding(inputs, WIRES)
            qml.BasicEntanglerLayers(weights, WIRES)
            return z_of_each()

        torch.manual_seed(0)
        layer = qml.qnn.TorchLayer(circuit, {"weights": (2, 3)})
        model = torch.nn.Sequential(torch.nn.Linear(2, 3), layer)
        model(torch.rand(2, 4, 2)).square().sum().backward()
        return [parameter.grad for parameter in model.parameters()]

    assert_close(gradients("qpm.qubit", **options), gradients("default.qubit"))


def test_a_nan_in_a_batch_is_refused():
    with pytest.raises(DeviceError, match="NaN"):
        qml.QNode(turned, qml.device("qpm.qubit"))(np.array([0.1, np.nan]))
