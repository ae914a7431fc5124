import copy
import pickle
from math import asin, pi, sin

import numpy as np
import pennylane as qml
import pytest

from qpm.circuits import BitPhase, Block, Circuit, amplify, reflection
from qpm.common.errors import InputError
from qpm.encoders import exact_encoder
from tests.circuits.dense import phase_matrix

DEVICES = ("default.qubit", "lightning.qubit", "qpm.qubit")


def matrix(operation, qubits):
    return qml.matrix(qml.tape.QuantumScript([operation]), wire_order=range(qubits))


def random_state(qubits, seed=0):
    vector = [1, 1j] @ np.random.default_rng(seed).normal(size=(2, 2**qubits))
    return vector / np.linalg.norm(vector)


@pytest.mark.parametrize("angle", [pi, 0.7, -2.0])
@pytest.mark.parametrize("bits", ["0", "1", "01", "10", "110", "0011", "10100"])
def test_bit_phase_is_exact(angle, bits):
    wires = np.random.default_rng(1).permutation(len(bits)).tolist()
    expected = phase_matrix(angle, wires, map(int, bits), len(bits))
    assert np.allclose(matrix(BitPhase(angle, wires, bits), len(bits)), expected, atol=1e-12)


@pytest.mark.parametrize("device", DEVICES)
@pytest.mark.parametrize("values", [(1,), (0,), (0, 1)])
def test_control_and_adjoint_keep_the_global_phase(device, values):
    controls, start = [4, 3][: len(values)], random_state(5)
    vector = random_state(3, seed=1)

    @qml.qnode(qml.device(device, wires=5))
    def circuit():
        qml.StatePrep(start, range(5))
        qml.ctrl(qml.adjoint(BitPhase(0.4, [2, 0], "01")), controls, values)
        mirror = reflection(exact_encoder(vector)(), range(3), 0.9)
        qml.ctrl(qml.adjoint(Block([mirror, qml.GlobalPhase(0.3)], times=2)), controls, values)
        return qml.state()

    mirror = np.eye(8) - (1 - np.exp(0.9j)) * np.outer(vector, vector.conj())
    step = np.exp(-0.3j) * mirror
    inner = (step @ step).conj().T @ phase_matrix(-0.4, [2, 0], [0, 1], 3)
    on = phase_matrix(pi, [wire - 3 for wire in controls], values, 2).real.diagonal() < 0
    expected = np.kron(inner, np.diag(on)) + np.kron(np.eye(8), np.diag(~on))
    assert np.allclose(circuit(), expected @ start, atol=1e-12)


@pytest.mark.parametrize("device", ["default.qubit", "lightning.qubit"])
def test_wide_phases_need_no_dense_matrix(device):
    @qml.qnode(qml.device(device, wires=17))
    def circuit():
        qml.Hadamard(16)
        qml.ctrl(BitPhase(0.7, range(16)), 16)
        BitPhase(pi, range(17))
        return qml.state()

    assert np.allclose(circuit()[:2] * 2**0.5, [-1, np.exp(0.7j)])


def test_parts_are_queued_once():
    def parts():
        qml.Hadamard(0)
        qml.adjoint(qml.S(1))

    with qml.queuing.AnnotatedQueue() as queue:
        start = Block.of(parts, name="Start")
        amplify(start, lambda angle: BitPhase(angle, [0, 1]), [(1.0, 2.0)] * 2, wires=[0, 1])
        mirror = reflection(Block([qml.X(0)]), [0])
        qml.adjoint(mirror, lazy=False)
        qml.adjoint(mirror, lazy=False)
    assert [part.title for part in queue.queue] == ["Amplify", "Reflect†", "Reflect†"]
    assert [part.name for part in start.operations] == ["Hadamard", "Adjoint(S)"]


def test_blocks_stay_shared():
    inner = Block([qml.RY(0.3, 0), qml.CZ([0, 1])])
    outer = Block([inner, qml.X(1), inner])
    assert outer.adjoint() is copy.copy(outer).adjoint()
    assert outer.adjoint().adjoint() is outer
    for changed in (outer.adjoint(), outer.map_wires({0: "a"}), pickle.loads(pickle.dumps(outer))):
        assert changed.operations[0] is changed.operations[2]
    assert outer.map_wires({0: "a"}).operations[0].wires.tolist() == ["a", 1]
    assert outer.hash != Block([inner, qml.Y(1), inner]).hash


@pytest.mark.parametrize("method", ["backprop", "parameter-shift"])
def test_bit_phase_has_a_gradient(method):
    @qml.qnode(qml.device("default.qubit"), diff_method=method)
    def circuit(angle):
        qml.Hadamard(0)
        BitPhase(angle, [0, 1])
        return qml.expval(qml.X(0))

    assert qml.grad(circuit)(qml.numpy.array(0.4)) == pytest.approx(-sin(0.4))


@pytest.mark.parametrize("steps", [0, 1, 3])
def test_amplify_turns_by_the_closed_form_with_its_sign(steps):
    start = random_state(3)
    search = amplify(
        exact_encoder(start)(),
        lambda angle: BitPhase(angle, range(3), "101"),
        steps,
        wires=range(3),
    )
    expected = sin((2 * steps + 1) * asin(abs(start[5]))) * start[5] / abs(start[5])
    assert matrix(search, 3)[5, 0] == pytest.approx(expected, abs=1e-12)


def test_amplify_follows_a_schedule():
    state = start = random_state(2)
    schedule = [(0.3, 1.1), (pi, -0.5), (0.3, 1.1)]
    for mark, diffuse in schedule:
        state = phase_matrix(mark, [1], [0], 2) @ state
        state = state - (1 - np.exp(1j * diffuse)) * start * np.vdot(start, state)
    search = amplify(exact_encoder(start)(), lambda a: BitPhase(a, [1]), schedule, wires=[0, 1])
    assert np.allclose(matrix(search, 2)[:, 0], state, atol=1e-12)


@pytest.mark.parametrize(
    ("build", "cause"),
    [
        (lambda: BitPhase(1.0, []), "at least one wire"),
        (lambda: BitPhase(1.0, [0, 1], [1]), "each of 2 wires"),
        (lambda: BitPhase(1.0, [0], [2]), "0 or 1"),
        (lambda: Block([qml.X(0)], times=-1), "times"),
        (lambda: Block.of(lambda: qml.probs(0)), "PennyLane operations"),
        (lambda: amplify(qml.X(0), qml.X, -1, wires=[0]), "iterations"),
        (lambda: Circuit(2, (qml.X(2),)), "from 0 to 1"),
        (lambda: Circuit(2, (), (0, 0)), "each wire once"),
    ],
)
def test_bad_parts_are_refused(build, cause):
    with pytest.raises(InputError, match=cause):
        build()
