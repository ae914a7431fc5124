import copy
import pickle
from functools import partial

import numpy as np
import pennylane as qml
import pytest
import torch
from scipy import sparse

from qpm import InputError, PatternMatch, exact_encoder
from qpm.circuits import Block

pytestmark = pytest.mark.filterwarnings("ignore:Casting complex values")  # from default.qubit
assert_close = partial(np.testing.assert_allclose, rtol=0, atol=1e-9)
DEVICES = ("default.qubit", "lightning.qubit", "qpm.qubit")
WIRES, DATA = ["b", 3, "a", 0], [0, "b"]


def numbers(*shape, seed=0):
    return np.random.default_rng(seed).normal(size=shape)


def unit(length, seed=0):
    vector = [1, 1j] @ numbers(2, length, seed=seed)
    return vector / np.linalg.norm(vector)


def dense(A, B, iterations):
    """The paper's formula, from the matrices of A and B alone."""
    start = qml.matrix(B, wire_order=A.wires).conj().T @ qml.matrix(A, wire_order=A.wires)
    kept = qml.matrix(qml.Projector([0] * len(B.wires), B.wires), wire_order=A.wires)
    one = np.eye(len(start))
    step = (2 * np.outer(start[:, 0], start[:, 0].conj()) - one) @ (one - 2 * kept)
    return np.linalg.matrix_power(step, iterations) @ start


def run(device, operations, reading, wires=WIRES):
    tape = qml.tape.QuantumScript(operations, [reading])
    return qml.execute([tape], qml.device(device, wires=wires))[0]


PAIRS = {
    "encoders": lambda: (exact_encoder(unit(16))(WIRES), exact_encoder(unit(4, 1))(DATA)),
    "states": lambda: (
        qml.StatePrep(unit(16), WIRES),
        qml.AmplitudeEmbedding([1.0, 0, -2], DATA, pad_with=0.0),
    ),
    "templates": lambda: (
        qml.StronglyEntanglingLayers(numbers(1, 4, 3), WIRES),
        qml.prod(qml.RX(0.3, 0), qml.CNOT(DATA), qml.StatePrep(unit(2), 0)),
    ),
    "no index": lambda: (qml.StatePrep(unit(16), WIRES), qml.BasisState([1, 0, 0, 1], WIRES[::-1])),
    "one data wire": lambda: (qml.QFT(WIRES), qml.RY(0.7, "a")),
}


@pytest.mark.parametrize("pair", PAIRS)
def test_it_equals_the_dense_formula(pair):
    A, B = PAIRS[pair]()
    assert_close(qml.matrix(PatternMatch(A, B, 1)), dense(A, B, 1))
    for iterations, work in ((0, None), (2, "work")):
        expected = np.kron(dense(A, B, iterations)[:, 0], [1, 0])
        for device in DEVICES:
            state = run(
                device, [PatternMatch(A, B, iterations, work)], qml.state(), [*WIRES, "work"]
            )
            assert_close(state, expected)


def test_a_sparse_state_and_one_with_a_tiny_amplitude_are_exact():
    vector = np.array([1e-8, 0.6, 0, -0.8])
    for state in (vector, sparse.csr_matrix(vector)):
        match = PatternMatch(qml.StatePrep(state, [0, 1]), qml.Identity(1))
        assert_close(run("default.qubit", [match], qml.state(), [0, 1]), vector, atol=1e-14)


def kept_chance(weights, pixels, angle):
    A = qml.prod(qml.BasicEntanglerLayers(weights, ["i", 1, 0], rotation=qml.RY), qml.RX(angle, 0))
    PatternMatch(A, qml.AmplitudeEmbedding(pixels, [0, 1], normalize=True), iterations=1)
    return qml.expval(qml.Projector([1, 0, 0], ["i", 0, 1]))


def differences(function, arguments):
    for place, argument in enumerate(arguments):
        slopes = []
        for step in 1e-5 * np.eye(argument.size).reshape(-1, *argument.shape):
            up, down = (
                [*arguments[:place], argument + s, *arguments[place + 1 :]] for s in (step, -step)
            )
            slopes.append((function(*up) - function(*down)) / 2e-5)
        yield np.reshape(slopes, argument.shape)


@pytest.mark.parametrize("pixels", [[0.5, -1, 2, 1], [0.0, 0, 3, 0]], ids=["dense", "one-hot"])
def test_its_gradient_equals_finite_differences(pixels):
    arguments = [numbers(1, 3), np.array(pixels), np.array(0.4)]
    expected = list(differences(qml.QNode(kept_chance, qml.device("qpm.qubit")), arguments))
    ways = [(name, "best") for name in DEVICES] + [("qpm.qubit", "parameter-shift")]
    for device, method in ways:
        node = qml.QNode(kept_chance, qml.device(device, wires=[0, 1, "i"]), diff_method=method)
        tensors = [torch.tensor(each, requires_grad=True) for each in arguments]
        by_torch = torch.autograd.grad(node(*tensors), tensors)
        by_autograd = qml.grad(node)(*map(qml.numpy.array, arguments))
        for found, slope in zip((*by_torch, *by_autograd), expected * 2, strict=True):
            assert_close(found, slope, atol=1e-7)


def test_a_complex_state_has_a_gradient():
    def circuit(phases):
        state = qml.StatePrep(qml.math.exp(1j * phases) * np.array([0.6, 0, 0.8, 0]), [0, 1])
        PatternMatch(state, qml.Hadamard(0), 1)
        return qml.expval(qml.Projector([0, 0], [0, 1]))

    node = qml.QNode(circuit, qml.device("qpm.qubit"))
    (expected,) = differences(node, [numbers(4)])
    assert_close(qml.grad(node)(qml.numpy.array(numbers(4))), expected, atol=1e-7)


@pytest.mark.parametrize("device", DEVICES)
def test_adjoint_and_control(device):
    A, B = PAIRS["states"]()
    first, matrix = qml.StatePrep(unit(32, 2), ["c", *WIRES]), dense(A, B, 1)
    undone = qml.ctrl(qml.adjoint(PatternMatch(A, B, 1)), "c")
    low, high = unit(32, 2).reshape(2, 16)
    state = run(device, [first, undone], qml.state(), ["c", *WIRES])
    assert_close(state, np.concatenate([low, matrix.conj().T @ high]))


@pytest.mark.parametrize("device", DEVICES)
def test_it_broadcasts(device):
    @qml.qnode(qml.device(device, wires=3))
    def circuit(angles, pixels):
        A = qml.prod(qml.RY(angles, 0), qml.QFT([0, 1, 2]))
        PatternMatch(A, qml.AmplitudeEmbedding(pixels, [2, 1], normalize=True), 1)
        return qml.probs()

    angles, pixels = numbers(3), numbers(3, 4)
    assert_close(circuit(angles, pixels), list(map(circuit, angles, pixels)))
    tensors = torch.tensor(angles), torch.tensor(pixels)
    assert_close(circuit(*tensors), circuit(angles, pixels))
    with pytest.raises(InputError, match=r"broadcast over \[2, 3\]"):
        circuit(angles[:2], pixels)


@pytest.mark.parametrize(
    "make",
    [
        lambda: PatternMatch(*PAIRS["encoders"](), 2, work_wire="work"),
        lambda: PatternMatch(qml.BasicEntanglerLayers(numbers(1, 2), [1, 0]), qml.RX(0.2, 0), 1),
        lambda: PatternMatch(qml.StatePrep([0.6, 0, 0, 0.8], [0, 1]), qml.StatePrep([0.0, 1], 1)),
        lambda: Block([qml.RY(qml.numpy.array(0.3), 0), qml.CRX(0.1, [0, 1])], times=2),
    ],
)
def test_pennylane_finds_it_valid(make):
    qml.ops.functions.assert_valid(make())


def test_its_parameters_are_those_of_its_parts():
    def made(first, second, iterations=1, gate=qml.RY):
        return PatternMatch(qml.CRX(first, [0, 1]), gate(second, 1), iterations, "w")

    match = made(0.1, 0.2)
    bound = qml.ops.functions.bind_new_parameters(match, [0.3, 0.4])
    assert (match.data, bound.B.data, match.index_wires.tolist()) == ((0.1, 0.2), (0.4,), [0])
    for twin in (bound, copy.deepcopy(bound), pickle.loads(pickle.dumps(bound))):
        assert twin == made(0.3, 0.4) and twin.hash == made(0.3, 0.4).hash != match.hash
    assert match not in (bound, made(0.1, 0.2, 2), made(0.1, 0.2, gate=qml.RX))
    assert qml.equal(match, made(0.11, 0.2), atol=0.02)
    assert qml.equal(match, made(torch.tensor(0.1), 0.2), check_interface=False)
    moved = match.map_wires({1: "d", "w": 1})
    assert (moved.wires.tolist(), moved.data_wires.tolist()) == ([0, "d", 1], ["d"])


def test_it_is_queued_once_and_draws_its_parts_by_name():
    def circuit():
        PatternMatch(*PAIRS["states"](), iterations=1)

    assert qml.draw(circuit)().count("PatternMatch") == 4
    (match,) = qml.tape.make_qscript(circuit)().operations
    labels = [part.label() for part in match.decomposition() if part.wires]
    assert labels == ["A", "B†", "Flip", "B", "A†", "Flip", "A", "B†"]


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: PatternMatch(qml.X(0), qml.X(1)), "B: expected wires among A's"),
        (lambda: PatternMatch(exact_encoder([1, 1]), qml.X(0)), "A: an encoder needs its wires"),
        (lambda: PatternMatch(qml.X(0), lambda: None), "B: expected a PennyLane operator"),
        (lambda: PatternMatch(qml.BitFlip(0.1, 0), qml.X(0)), "not unitary"),
        (lambda: PatternMatch(qml.X(0), qml.GlobalPhase(0.1)), "at least one wire"),
        (lambda: PatternMatch(qml.X(0), qml.X(0), -1), "iterations"),
        (lambda: PatternMatch(qml.X(0), qml.X(0), work_wire=0), "A does not use"),
        (lambda: PatternMatch(qml.X(0), qml.X(0), work_wire=[1, 2]), "one wire"),
        (lambda: qml.matrix(PatternMatch(qml.StatePrep([1, 1], 0), qml.X(0))), "length 1"),
    ],
)
def test_bad_parts_are_refused(make, cause):
    with pytest.raises(InputError, match=cause):
        make()
