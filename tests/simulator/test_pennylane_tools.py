"""PennyLane's own tools on qpm's operations and device. `default.qubit` gives the right values."""

import numpy as np
import pennylane as qml
import pytest
import torch
from pennylane.exceptions import DeviceError
from scipy.stats import unitary_group

import qpm
from qpm.circuits import BitPhase, Block

pytestmark = pytest.mark.filterwarnings("ignore:Casting complex values")  # from default.qubit
VECTOR = np.array([1, 2, 3, 4, -4, -3, -2, 1.0])
ENCODER = qpm.exact_encoder(VECTOR)
COMPOSITES = {
    "encoder": lambda: ENCODER(range(3)),
    "adjoint": lambda: qml.adjoint(ENCODER(range(3))),
    "control": lambda: qml.ctrl(qml.adjoint(qpm.exact_encoder([1, 2, 3, 1j])([0, 1])), 2),
    "block": lambda: Block([qml.adjoint(Block([ENCODER()])), BitPhase(0.3, [0, 1])], times=2),
    "match": lambda: qpm.PatternMatch(ENCODER(), qml.StatePrep([0.6, 0.8], 1), 1),
}


def written_out(make):
    """The same gates, one by one."""
    tape = qml.tape.make_qscript(make)()
    (plain,), _ = qml.devices.preprocess.decompose(
        tape, lambda op: op.has_matrix and not op.name.startswith("Adjoint")
    )
    return lambda: list(map(qml.apply, plain.operations))


def node(make, device, **options):
    def circuit(angle=0.3):
        qml.RY(angle, 2)
        make()
        return qml.probs(range(3))

    return qml.QNode(circuit, qml.device(device, wires=3), **options)


@pytest.mark.parametrize("name", COMPOSITES)
def test_noise_reaches_every_gate(name):
    flips = qml.noise.partial_wires(qml.BitFlip, 0.05)
    model = qml.NoiseModel({qml.noise.op_in([qml.CNOT, qml.CZ, qml.CRY]): flips})
    ours, theirs = (
        node(f, "default.mixed") for f in (COMPOSITES[name], written_out(COMPOSITES[name]))
    )
    for noisy in (
        lambda circuit: qml.add_noise(circuit, model),
        lambda circuit: qml.noise.insert(circuit, qml.AmplitudeDamping, 0.02),
    ):
        assert np.allclose(noisy(ours)(), noisy(theirs)(), atol=1e-12)
        assert not np.allclose(noisy(ours)(), ours(), atol=1e-3)


@pytest.mark.parametrize("angle", [0.3, qml.numpy.array(0.3), np.array([0.1, 0.2])])
@pytest.mark.parametrize("name", COMPOSITES)
def test_specs_counts_the_gates_that_default_qubit_runs(name, angle):
    ours, theirs = (
        qml.specs(node(COMPOSITES[name], device), level="device")(angle).resources
        for device in ("qpm.qubit", "default.qubit")
    )
    assert ours.gate_sizes == theirs.gate_sizes and ours.depth >= theirs.depth
    assert name == "control" or ours.gate_types == theirs.gate_types


@pytest.mark.parametrize("method", ["best", "parameter-shift"])
def test_a_block_passes_gradients_and_batches(method):
    def circuit(angle):
        Block([Block([qml.RY(angle, 0)], times=2), qml.RY(0.1, 0)], times=3)
        return qml.expval(qml.Z(0))

    ours = qml.QNode(circuit, qml.device("qpm.qubit"), diff_method=method)
    assert qml.grad(ours)(qml.numpy.array(0.2)) == pytest.approx(-6 * np.sin(1.5))
    assert ours(np.array([0.2, 0.3])) == pytest.approx(np.cos([1.5, 2.1]))


def curved(device, obstacle=lambda: None, **options):
    @qml.qnode(qml.device(device), **options)
    def circuit(angle):
        qpm.PatternMatch(qml.prod(qml.RY(angle, 0), ENCODER()), qml.RX(angle, 1))
        obstacle()
        return qml.expval(qml.Z(0)), qml.probs(1)

    return lambda angle: circuit(angle)[0] ** 2 + circuit(angle)[1][0]


def by_torch(function):
    angle = torch.tensor(0.4, dtype=torch.float64)
    return torch.autograd.functional.hessian(function, angle).item()


SECOND = [
    by_torch,
    lambda function: qml.grad(qml.grad(function))(qml.numpy.array(0.4)),
    lambda function: qml.jacobian(qml.jacobian(function))(qml.numpy.array(0.4)),
]


@pytest.mark.parametrize("second", SECOND)
def test_a_second_derivative_is_right_if_asked_for_and_else_refused(second):
    expected = second(curved("default.qubit"))
    assert second(curved("qpm.qubit", max_diff=2)) == pytest.approx(expected)
    matrix = unitary_group.rvs(4, random_state=0)
    for obstacle in (lambda: None, lambda: qml.QubitUnitary(matrix, [0, 1])):
        with pytest.raises(RuntimeError, match=r"second derivative.*max_diff=2"):
            second(curved("qpm.qubit", obstacle))


def test_a_gradient_may_keep_its_graph_but_not_be_differentiated_by_a_later_weight():
    angle, weight = (torch.tensor(x, dtype=torch.float64, requires_grad=True) for x in (0.4, 2.0))
    ours, theirs = (
        torch.autograd.grad(weight * curved(device)(angle), angle, create_graph=True)[0]
        for device in ("qpm.qubit", "default.qubit")
    )
    assert ours.item() == pytest.approx(theirs.item())
    with pytest.raises(RuntimeError, match="second derivative"):
        torch.autograd.grad(ours, weight)


def dynamic(angle, postselect):
    qml.StatePrep(VECTOR / np.linalg.norm(VECTOR), ["a", 1, 0])
    qml.RX(angle, "a")
    first = qml.measure("a", reset=True)
    qml.cond(first, lambda: ENCODER([0, "a", 1]), lambda: qml.RY(1.0, "a"))()
    second = qml.measure(1, postselect=postselect)
    qml.cond(first & ~second, qml.Hadamard)(1)
    return qml.probs(["a", 1, 0]), qml.expval(qml.X(0)), qml.expval(first), qml.var(qml.Z("a"))


@pytest.mark.parametrize("postselect", [None, 1])
def test_shots_with_resets_conditions_and_postselection(postselect):
    exact = qml.QNode(dynamic, qml.device("default.qubit"))(0.7, postselect)
    ours = qml.QNode(dynamic, qml.device("qpm.qubit", wires=[0, 1, "a"], seed=0), shots=2000)
    for found, expected in zip(ours(0.7, postselect), exact, strict=True):
        assert np.allclose(found, expected, atol=0.06)


def test_resets_need_no_further_wire_and_shots_come_in_no_order():
    @qml.qnode(qml.device("qpm.qubit", wires=2, seed=0), shots=[40, 40])
    def circuit():
        for _ in range(40):
            qml.X(0)
            qml.measure(0, reset=True)
        qml.H(0)
        qml.cond(outcome := qml.measure(0, reset=True), qml.X)(1)
        return qml.counts(), qml.sample(outcome)

    for counts, outcomes in circuit():
        assert counts == {"00": 40 - outcomes.sum(), "01": outcomes.sum()}
        assert 10 < outcomes.sum() < 30


def test_postselection_drops_shots_and_will_not_fill_them():
    def circuit():
        qml.H(0)
        return qml.sample(qml.measure(0, postselect=1))

    device = qml.device("qpm.qubit", seed=0)
    kept = qml.QNode(circuit, device, shots=200)()
    assert kept.all() and 70 < len(kept) < 130
    with pytest.raises(DeviceError, match="fill-shots"):
        qml.QNode(circuit, device, shots=200, postselect_mode="fill-shots")()


ENTRIES = [
    qpm.exact_encoder,
    qpm.train_encoder,
    lambda vector: qpm.exact_encoder(list(vector)),
    lambda vector: qpm.encode(vector[None])[0],
    lambda vector: qpm.Database.train(vector[None], ansatz="exact").encoder,
    lambda vector: qpm.grover.steered(3, [1], start=vector),
    lambda vector: qpm.match_operation(qpm.Database.train(VECTOR, ansatz="exact"), vector),
]


@pytest.mark.parametrize("entry", ENTRIES)
def test_no_entry_drops_a_gradient(entry):
    @qml.qnode(qml.device("default.qubit"))
    def circuit(vector):
        entry(vector)(range(3))
        return qml.expval(qml.Z(0))

    with pytest.raises(qpm.InputError, match="gradient"):
        circuit(torch.tensor(VECTOR, requires_grad=True))
    with pytest.raises(qpm.InputError, match="gradient"):
        qml.grad(circuit)(qml.numpy.array(VECTOR))


def test_a_vector_that_nothing_is_differentiating_is_taken():
    with torch.no_grad():
        assert qpm.exact_encoder(torch.tensor(VECTOR, requires_grad=True)) == ENCODER
    assert qpm.exact_encoder(qml.numpy.array(VECTOR)) == ENCODER


def test_outside_a_qnode_a_tensor_with_a_gradient_is_taken_with_a_warning():
    with pytest.warns(UserWarning, match="gradient"):
        assert qpm.exact_encoder(torch.tensor(VECTOR, requires_grad=True)) == ENCODER
