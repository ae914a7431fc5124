from math import pi

import numpy as np
import pennylane as qml
import pytest
from qiskit import qasm2
from scipy.stats import unitary_group

from qpm.circuits import BitPhase, Block, Circuit, amplify, cost, lower, reflection
from qpm.common.errors import InputError
from qpm.encoders import exact_encoder
from qpm.simulator import run
from tests.circuits.dense import gate_matrix, phase_matrix

VECTOR = [1, 2j, -1, 0.5, 0, 3, 1j, 1]
ENCODER = exact_encoder(VECTOR)
SEARCH = amplify(ENCODER(), lambda angle: BitPhase(angle, [1, 2]), 2, wires=range(3))
OPERATIONS = [
    qml.RX(0.3, 1),
    qml.Y(0),
    qml.SX(2),
    qml.T(1),
    qml.Rot(0.1, 0.2, 0.3, 0),
    qml.GlobalPhase(0.4),
    qml.Identity(0),
    qml.SWAP([0, 2]),
    qml.CY([2, 0]),
    qml.CH([2, 0]),
    qml.CRX(0.4, [0, 1]),
    qml.CSWAP([1, 0, 2]),
    qml.ControlledPhaseShift(0.5, [2, 1]),
    qml.MultiControlledX([2, 0, 1], control_values=[0, 1]),
    qml.IsingXY(0.3, [0, 2]),
    qml.QubitUnitary(unitary_group.rvs(2, random_state=0), [1]),
    qml.QubitUnitary(unitary_group.rvs(4, random_state=0), [2, 0]),
    qml.QubitUnitary(unitary_group.rvs(8, random_state=0), [1, 2, 0]),
    qml.DiagonalQubitUnitary(np.exp(1j * np.arange(4) ** 2), [0, 1]),
    qml.adjoint(qml.QFT([0, 1, 2])),
    qml.GroverOperator([0, 1, 2]),
    qml.FlipSign(5, [0, 1, 2]),
    qml.prod(qml.S(0), qml.CNOT([0, 1])),
    qml.pow(qml.CRY(0.3, [0, 1]), -2),
    qml.pow(qml.X(0), 0.5),
    qml.ctrl(qml.GlobalPhase(0.2), [0, 1], [0, 1]),
    ENCODER([2, 0, 1]),
    qml.adjoint(SEARCH),
    Block([qml.Hadamard(0), qml.RZ(0.3, 1), qml.CNOT([0, 1]), qml.RZ(0.3, 1), qml.Hadamard(0)]),
    Block([qml.CNOT([0, 1]), qml.T(0), qml.CNOT([1, 0])], times=2),
    Block([qml.X(0)], times=0),
]


@pytest.mark.parametrize("operation", OPERATIONS, ids=lambda operation: operation.name)
def test_any_operation_lowers_exactly_alone_and_under_control(operation):
    plain = qml.matrix(qml.tape.QuantumScript([operation]), wire_order=range(3))
    assert np.allclose(gate_matrix(lower(Circuit(3, (operation,))), 3), plain, rtol=0, atol=1e-10)
    on = np.diag([0, 1, 0, 0])
    expected = np.kron(plain, on) + np.kron(np.eye(8), np.eye(4) - on)
    gates = lower(Circuit(5, (qml.ctrl(operation, [3, 4], [0, 1]),)), work_wires=1)
    start = np.exp(1j * np.arange(32) ** 2)
    padded = np.kron(start, np.eye(2 ** (gates.qubits - 5))[0])
    assert np.allclose(run(gates, padded).reshape(32, -1)[:, 0], expected @ start, 0, 1e-10)


@pytest.mark.parametrize("angle", [pi, 0.7])
@pytest.mark.parametrize(("idle", "work"), [(0, 0), (1, 0), (0, 1)])
@pytest.mark.parametrize("width", range(1, 15))
def test_phases_are_exact_on_every_state(width, idle, work, angle):
    rng = np.random.default_rng(width)
    qubits = width + idle
    wires, bits = rng.permutation(qubits)[:width].tolist(), rng.integers(2, size=width).tolist()
    gates = lower(Circuit(qubits, (BitPhase(angle, wires, bits),)), work_wires=work)
    start = np.exp(2j * pi * rng.random([2] * qubits))
    expected = start.copy()
    np.moveaxis(expected, wires, range(width))[(*bits, ...)] *= np.exp(1j * angle)
    zero = np.eye(2 ** (gates.qubits - qubits))[0]
    state = run(gates, np.kron(start.ravel(), zero))
    assert np.allclose(state, np.kron(expected.ravel(), zero), rtol=0, atol=1e-11)


@pytest.mark.parametrize("work", [0, 1])
def test_a_phase_equals_its_dense_matrix_in_qiskit(work):
    gates = lower(Circuit(6, (BitPhase(0.7, range(6), "010011"),)), work_wires=work)
    assert np.allclose(gate_matrix(gates, 6), phase_matrix(0.7, range(6), [0, 1, 0, 0, 1, 1], 6))


@pytest.mark.parametrize("work", [0, 1])
@pytest.mark.parametrize("gate", [qml.RY, qml.RZ])
@pytest.mark.parametrize("controls", [1, 3, 4, 5, 8])
def test_rotations_with_many_controls(controls, gate, work):
    bits = [wire % 2 for wire in range(controls)]
    operation = qml.ctrl(gate(0.8, controls), range(controls), bits)
    gates = lower(Circuit(controls + 1, (operation,)), work_wires=work)
    start = np.exp(1j * np.arange(2 ** (controls + 1)) ** 2)
    zero = np.eye(2 ** (gates.qubits - controls - 1))[0]
    assert np.allclose(run(gates, np.kron(start, zero)), np.kron(operation.matrix() @ start, zero))


def test_phase_costs_are_those_documented():
    def cnots(width, angle, *, idle=0, work=0):
        circuit = Circuit(width + idle, (BitPhase(angle, range(width)),))
        return cost(circuit, work_wires=work).cnots

    widths, wide = range(2, 8), range(8, 30)
    assert cnots(14, pi, work=1) == 72
    assert [cnots(n, 0.7, work=1) for n in widths] == [2, 6, 12, 18, 24, 30]
    assert [cnots(n, pi, idle=1) for n in widths] == [1, 6, 14, 24, 32, 44]
    assert [cnots(n, 0.7) for n in widths] == [2, 6, 14, 30, 54, 86]
    assert [cnots(n, 0.7, work=1) for n in wide] == [6 * n - 12 for n in wide]
    assert [cnots(n, pi, idle=1) for n in wide] == [12 * n - 40 for n in wide]
    assert [cnots(n, 0.7) for n in wide] == [6 * n * n - 46 * n + 114 for n in wide]


def test_a_work_wire_is_added_only_where_it_helps():
    assert lower(Circuit(3, (SEARCH,)), work_wires=1).qubits == 3
    assert lower(Circuit(5, (BitPhase(pi, range(5)),)), work_wires=3).qubits == 6


def test_a_controlled_reflection_controls_only_its_phase():
    for prepare in (ENCODER(), Block([ENCODER(), qml.S(0)])):
        mirror = qml.ctrl(reflection(prepare, range(3)), 3)
        assert cost(Circuit(4, (mirror,))).cnots == 2 * ENCODER.cnots + 12


@pytest.mark.parametrize("work", [0, 1])
def test_cost_equals_qiskits_count_of_the_file(work):
    step = Block([qml.ctrl(SEARCH, 4), BitPhase(0.3, range(5)), qml.X(3)], times=3)
    circuit = Circuit(5, (ENCODER([2, 3, 4]), step, *OPERATIONS, qml.adjoint(step)))
    loaded = qasm2.loads(lower(circuit, work_wires=work).to_qasm())
    size = cost(circuit, work_wires=work)
    assert (size.qubits, size.cnots, size.depth) == (
        loaded.num_qubits,
        loaded.num_nonlocal_gates(),
        loaded.depth(),
    )


def test_a_vast_circuit_has_a_cost_and_is_not_written_out():
    block = Block([qml.CNOT([0, 1]), qml.X(0)])
    for _ in range(40):
        block = Block([block, block])
    size = cost(Circuit(2, (block,)))
    assert (size.cnots, size.depth) == (2**40, 2**41)
    with pytest.raises(InputError, match="fewer iterations"):
        lower(Circuit(2, (block,)))


@pytest.mark.parametrize(
    "operation", [qml.BitFlip(0.1, 0), qml.Projector([0], 0), qml.RY([0.1, 0.2], 0)]
)
def test_what_is_no_gate_is_refused(operation):
    with pytest.raises(InputError, match=operation.name):
        lower(Circuit(1, (operation,)))
