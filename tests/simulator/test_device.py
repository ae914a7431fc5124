import copy
import gc
import pickle
from functools import partial
from math import pi

import numpy as np
import pennylane as qml
import pytest
import torch
from pennylane.exceptions import DeviceError, WireError
from scipy.stats import ortho_group, unitary_group

from qpm.circuits import BitPhase, Block
from qpm.encoders import Gate, exact_encoder, exact_loader
from qpm.simulator import executor, records, run, segments, sweep, translate
from tests.simulator.circuits import ANY, REAL, indexed_circuit, random_circuit, random_vector

assert_close = partial(np.testing.assert_allclose, rtol=0, atol=1e-11)


def execute(operations, readings=None, *, device="qpm.qubit", shots=None, **options):
    tape = qml.tape.QuantumScript(operations, readings or [qml.state()], shots=shots)
    return qml.execute([tape], qml.device(device, **options), diff_method=None)[0]


def assert_matches_default(operations, readings=None, **options):
    ours, theirs = (
        execute(operations, readings, device=name, **options)
        for name in ("qpm.qubit", "default.qubit")
    )
    for left, right in (
        zip(ours, theirs, strict=True) if len(readings or ()) > 1 else [(ours, theirs)]
    ):
        assert np.shape(left) == np.shape(right)
        assert_close(left, right)


def start(qubits, *, is_complex=True):
    return qml.StatePrep(random_vector(qubits, 5, is_complex=is_complex), range(qubits))


GATES = [
    (1, qml.X),
    (1, qml.Y),
    (1, qml.Z),
    (1, qml.Hadamard),
    (1, qml.S),
    (1, qml.T),
    (1, qml.SX),
    (1, qml.Identity),
    (1, partial(qml.RX, 0.3)),
    (1, partial(qml.RY, -7.3)),
    (1, partial(qml.RZ, 2)),
    (1, partial(qml.PhaseShift, 0.9)),
    (1, partial(qml.Rot, 0.1, 2.2, -0.7)),
    (1, partial(qml.GlobalPhase, 0.4)),
    (1, partial(qml.GlobalPhase, pi)),
    (1, partial(qml.QubitUnitary, unitary_group.rvs(2, random_state=0))),
    (1, partial(qml.QubitUnitary, np.array([[0.6, 0.8], [0.8, -0.6]]))),
    (1, partial(qml.QubitUnitary, np.array([[0.6, 0.8], [-0.8, 0.6]]))),
    (1, partial(BitPhase, 0.7)),
    (1, partial(BitPhase, -pi)),
    (1, lambda wires: qml.pow(qml.RX(0.4, wires), -3)),
    (1, lambda wires: qml.pow(qml.Hadamard(wires), 0.3)),
    (2, qml.CNOT),
    (2, qml.CZ),
    (2, qml.CY),
    (2, qml.SWAP),
    (2, qml.ISWAP),
    (2, partial(qml.CRY, 1.1)),
    (2, partial(qml.ControlledPhaseShift, 1.1)),
    (2, partial(qml.IsingXX, 0.5)),
    (2, partial(qml.IsingZZ, 0.5)),
    (2, partial(qml.QubitUnitary, unitary_group.rvs(4, random_state=1))),
    (2, partial(qml.QubitUnitary, ortho_group.rvs(4, random_state=1))),
    (2, lambda wires: qml.prod(qml.RX(0.2, wires[0]), qml.CNOT(wires))),
    (3, qml.Toffoli),
    (3, qml.CSWAP),
    (3, qml.QFT),
    (3, qml.GroverOperator),
    (3, partial(qml.MultiRZ, 0.8)),
    (3, partial(qml.MultiControlledX, control_values=[0, 1])),
    (3, partial(BitPhase, pi, bits="010")),
    (3, partial(BitPhase, pi, bits="101")),
    (3, partial(BitPhase, 1.3, bits="110")),
    (3, random_circuit(3, 12, ANY, 0, phase=0.4)),
    (3, random_circuit(3, 12, REAL, 1, phase=pi)),
]


def random_operation(rng, qubits, gates=GATES):
    width, make = gates[rng.integers(len(gates))]
    wires = rng.permutation(qubits).tolist()
    operation = make(wires=wires[:width])
    if rng.random() < 0.3:
        operation = qml.ops.Adjoint(operation)
    controls = wires[width:][: rng.choice([0, 0, 1, 2])]
    values = rng.integers(2, size=len(controls)).tolist()
    return qml.ops.Controlled(operation, controls, values) if controls else operation


def by_matrices(operations, state):
    """Apply each operation's own matrix, so that no simulator's decomposition is trusted."""
    tensor = state.reshape((2,) * (state.size.bit_length() - 1))
    for operation in operations:
        wires = list(operation.wires)
        moved = np.moveaxis(tensor, wires, range(len(wires)))
        product = matrix_of(operation) @ moved.reshape(2 ** len(wires), -1)
        tensor = np.moveaxis(product.reshape(moved.shape), range(len(wires)), wires)
    return tensor.ravel()


def matrix_of(operation):
    if isinstance(operation, qml.ops.Adjoint):
        return matrix_of(operation.base).conj().T
    if type(operation) in (qml.ops.Controlled, qml.ops.ControlledOp):
        base = matrix_of(operation.base)
        chosen = np.zeros((2,) * len(operation.control_wires))
        chosen[tuple(map(int, operation.control_values))] = 1
        identity = np.eye(chosen.size * len(base))
        return identity + np.kron(np.diag(chosen.ravel()), base - np.eye(len(base)))
    return qml.matrix(operation, wire_order=operation.wires)


@pytest.mark.parametrize(("width", "make"), GATES)
def test_each_gate_equals_its_matrix_plain_inverted_and_controlled(width, make):
    for is_complex, wires in ((False, [4, 0, 3, 1, 2]), (True, [1, 3, 2, 4, 0])):
        gate, first = make(wires=wires[:width]), start(5, is_complex=is_complex)
        inverse, controlled = qml.ops.Adjoint(gate), qml.ops.Controlled(gate, wires[3:], [1, 0])
        for operation in (gate, inverse, controlled, qml.ops.Controlled(inverse, wires[4])):
            assert_close(execute([first, operation]), by_matrices([operation], first.data[0]))


@pytest.mark.parametrize("qubits", [3, 4, 6, 11, 14])
def test_random_operations_equal_their_matrices(qubits):
    rng = np.random.default_rng(qubits)
    operations = [random_operation(rng, qubits) for _ in range(120)]
    first = start(qubits)
    assert_close(execute([first, *operations]), by_matrices(operations, first.data[0]))


def test_nested_blocks_run_inverted_and_controlled():
    rng = np.random.default_rng(0)
    inner = Block([random_operation(rng, 4) for _ in range(8)], times=3)
    outer = Block([inner, qml.GlobalPhase(0.3, 0), qml.adjoint(inner), qml.T(1), inner], times=2)
    operations = [outer, qml.ctrl(qml.adjoint(outer), 4, [0]), Block([outer], times=0), outer]
    once = qml.matrix(qml.tape.QuantumScript([]), wire_order=range(4))
    for part in inner.operations:
        once = qml.math.expand_matrix(matrix_of(part), part.wires, range(4)) @ once
    thrice = np.linalg.matrix_power(once, 3)
    twist = qml.matrix(qml.T(1), wire_order=range(4)) * np.exp(-0.3j)
    whole = qml.QubitUnitary(np.linalg.matrix_power(thrice @ twist, 2), range(4))
    expected = [whole, qml.ops.Controlled(qml.ops.Adjoint(whole), 4, [0]), whole]
    assert_close(execute([start(5), *operations]), by_matrices(expected, start(5).data[0]))


def test_a_million_repeats_take_few_calls(monkeypatch):
    calls = []
    on_threads = sweep.on_threads
    monkeypatch.setattr(sweep, "on_threads", lambda *given: calls.append(on_threads(*given)))
    step = Block([Block([qml.RY(1e-6, 0), qml.CZ([0, 1])], times=1001)], times=999)
    assert_close(execute([step], [qml.expval(qml.Z(0))]), np.cos(0.999999), atol=1e-9)
    assert len(calls) < 100


def test_one_block_serves_circuits_of_different_widths_and_kinds():
    block = Block([random_circuit(3, 20, REAL, 0)([2, 0, 1]), qml.CRY(0.4, [0, 2])], times=2)
    for others in ([], [qml.Hadamard(3)], [qml.RX(0.3, 1)], []):
        assert_matches_default([block, *others, block])
    assert_matches_default([qml.Hadamard("a"), qml.CNOT(["a", 2]), block], wires=[1, "a", 0, 2])


@pytest.mark.parametrize(
    ("index", "spare", "kinds"),
    [(2, 0, [Gate.RY]), (4, 1, [Gate.RY]), (7, 3, [Gate.RY]), (3, 1, [Gate.RY, Gate.RZ])],
)
def test_an_indexed_circuit_in_heavy_use_runs_as_matrices(index, spare, kinds, monkeypatch):
    modes = set()
    sweep_tape = executor._Executor._sweep

    def watch(self, tape, address):
        modes.update(tape[:, records.MODE].tolist())
        sweep_tape(self, tape, address)

    monkeypatch.setattr(executor._Executor, "_sweep", watch)
    select = indexed_circuit(index, 4, 300, index, uniform=False, kinds=kinds)
    first = start(index + 4 + spare)
    state = execute([first, Block([select(range(spare, spare + select.qubits))], times=9)])
    expected = first.data[0].reshape(2**spare, -1)
    for _ in range(9):
        expected = np.array([run(select, row) for row in expected])
    assert records.DENSE in modes
    assert_close(state, expected.ravel())


def test_a_wide_exact_loader_and_its_inverse():
    rows = np.random.default_rng(0).normal(size=(256, 64))
    rows /= np.linalg.norm(rows, axis=1, keepdims=True)
    loader, query = exact_loader(rows).encoder, exact_encoder(rows[7])
    state = execute([loader(), qml.adjoint(query(range(8, 14)))]).reshape(256, 64)
    assert_close(state[:, 0], rows @ rows[7] / 16)


@pytest.mark.parametrize("trained", [False, True])
def test_a_wide_filter_is_the_same_on_any_number_of_threads(trained, monkeypatch):
    rows = np.array([random_vector(5, seed) for seed in range(256)])
    select = (
        indexed_circuit(8, 5, 400, 0, uniform=False)
        if trained
        else exact_loader(rows).encoder.select
    )
    step = [select(range(1, 14)), BitPhase(pi, [0, *range(9, 14)]), qml.CRY(0.3, [13, 0])]
    spread = [qml.Hadamard(wire) for wire in range(14)]
    monkeypatch.setattr(sweep, "_WORTH_A_THREAD", 0)
    states = []
    for threads in (1, 2, 3):
        monkeypatch.setattr(sweep, "thread_count", lambda count=threads: count)
        states.append(execute([Block([*spread, Block(step, times=3)], times=2)]))
    assert states[0].tobytes() == states[1].tobytes() == states[2].tobytes()
    expected = np.eye(1, 2**14)[0]
    for _ in range(2):
        expected = by_matrices(spread, expected)
        for _ in range(3):
            expected = np.concatenate([run(select, half) for half in expected.reshape(2, -1)])
            expected = by_matrices(step[1:], expected)
    assert_close(states[0], expected)


def test_caches_are_bounded(monkeypatch):
    monkeypatch.setattr(segments, "CACHE_BYTES", 30_000)
    gc.collect()
    blocks = len(translate._groups)
    for seed in range(20):
        circuit = random_circuit(4, 20, REAL, seed)
        assert_close(execute([Block([circuit()])]), run(circuit))
    gc.collect()
    assert 0 < segments.cache.size <= 30_000
    assert len(translate._groups) <= blocks + 1


LABELLED = [qml.RY(0.4, "b"), qml.RX(1.1, 7), qml.CNOT(["b", "a"]), qml.CRY(0.7, [7, "a"])]


@pytest.mark.parametrize("wires", [None, ["a", "idle", 7, "b"]])
@pytest.mark.parametrize(
    "readings",
    [
        [qml.state()],
        [qml.probs()],
        [qml.probs(wires=["a", "idle", "b"])],
        [qml.probs(op=qml.X("a") @ qml.Y(7))],
        [qml.expval(0.5 * qml.X("a") @ qml.X("b") - qml.Y(7)), qml.var(qml.Z("a"))],
        [qml.expval(qml.Hermitian(np.array([[1, 2j], [-2j, 0]]), 7)), qml.probs(wires=7)],
        [qml.density_matrix([7, "a"]), qml.purity("b"), qml.vn_entropy("a")],
    ],
)
def test_measurements_and_labels_match_default_qubit(readings, wires):
    assert_matches_default(LABELLED, readings, wires=wires)


def test_wire_order_matches_default_qubit():
    assert_matches_default([qml.RY(0.3, 2), qml.RY(0.9, 0), qml.RX(1.4, 1)])
    assert_matches_default([qml.RY(0.3, 3), qml.RY(0.9, 0)])
    assert_matches_default([], [qml.probs(wires=[0, 1])])


def test_state_preparation_first_and_later():
    vector = random_vector(2, 0, is_complex=True)
    assert_matches_default([qml.BasisState([1, 0, 1], [2, 0, 1]), qml.Hadamard(3)])
    assert_matches_default([qml.StatePrep(vector, [2, 0]), qml.CNOT([0, 1])])
    assert_matches_default([qml.X(0), qml.StatePrep(vector, [1, 2]), qml.BasisState([1], [3])])


def test_broadcasting():
    angles = np.array([[0.1, 0.5], [1.0, 2.0], [3.0, 0.2]])
    vectors = np.array([random_vector(2, seed) for seed in range(3)])
    operations = [qml.StatePrep(vectors, [0, 1]), qml.AngleEmbedding(angles, [0, 1])]
    assert_matches_default(operations, [qml.probs(), qml.expval(qml.Y(1))])


def test_samples_follow_the_state_and_the_seed():
    tape = qml.tape.QuantumScript(LABELLED, [qml.sample(wires=["a", 7])], shots=20_000)
    device, twin = qml.device("qpm.qubit", seed=3), qml.device("qpm.qubit", seed=3)
    first, second = qml.execute([tape, tape], device)
    np.testing.assert_array_equal(first, qml.execute([tape], twin)[0])
    assert not np.array_equal(first, second)
    exact = execute(LABELLED, [qml.probs(wires=["a", 7])], device="default.qubit")
    assert_close(np.bincount(first @ [2, 1]) / 20_000, exact, atol=0.015)


def test_shot_vectors_and_counts():
    readings = [qml.counts(wires=[1, 0]), qml.expval(qml.Z(0))]
    assert execute([qml.X(0)], readings, shots=[5, 9]) == (({"01": 5}, -1), ({"01": 9}, -1))


def test_mid_circuit_measurements_are_deferred():
    def circuit():
        qml.RY(0.8, 0)
        qml.cond(qml.measure(0, reset=True), qml.RY)(1.0, 1)
        return qml.probs(wires=[0, 1])

    ours, theirs = (qml.QNode(circuit, qml.device(name)) for name in ("qpm.qubit", "default.qubit"))
    assert_close(ours(), theirs())
    with pytest.raises(DeviceError, match="defers"):
        qml.QNode(circuit, qml.device("qpm.qubit"), mcm_method="tree-traversal")()


def trainable(weights):
    exact_encoder([1, 2, 3, -4])([0, 1])
    qml.StronglyEntanglingLayers(weights, [0, 1, 2])
    BitPhase(weights[0, 0, 0], [0, 2])
    qml.CRX(weights[0, 1, 1], [1, 0])
    return qml.expval(qml.X(0) @ qml.Z(2))


@pytest.mark.filterwarnings("ignore:Casting complex values")  # from default.qubit
def test_gradients_through_torch_and_autograd():
    values = np.random.default_rng(0).normal(size=(1, 3, 3))
    arrays, tensor = qml.numpy.array(values), torch.tensor(values, requires_grad=True)
    expected = qml.grad(qml.QNode(trainable, qml.device("default.qubit")))(arrays)
    node = qml.QNode(trainable, qml.device("qpm.qubit"))
    node(tensor).backward()
    assert_close(tensor.grad, expected)
    assert_close(qml.grad(node)(arrays), expected)


def test_the_device_can_be_copied_and_tracked():
    device = qml.device("qpm.qubit", wires=2, seed=0)
    tape = qml.tape.QuantumScript([qml.Hadamard(0)], [qml.sample(wires=0)], shots=50)
    twins = copy.deepcopy(device), pickle.loads(pickle.dumps(device))
    with qml.Tracker(device) as tracker:
        samples = device.execute(tape)
    assert tracker.totals["shots"] == 50
    for twin in twins:
        np.testing.assert_array_equal(twin.execute(tape), samples)


@pytest.mark.parametrize(
    ("operation", "error", "message"),
    [
        (qml.X(5), WireError, "not found on the device"),
        (qml.BitFlip(0.1, 0), DeviceError, "not supported"),
        (Block([qml.BitFlip(0.1, 0)]), DeviceError, "not supported"),
        (qml.Projector([0], 0), DeviceError, "not supported"),
        (qml.RY(np.nan, 0), DeviceError, "NaN"),
    ],
)
def test_what_cannot_run_is_refused(operation, error, message):
    with pytest.raises(error, match=message):
        execute([operation], wires=2)
