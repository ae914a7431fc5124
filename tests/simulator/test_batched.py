import pickle

import numpy as np
import pytest
from qiskit import qasm2
from qiskit.quantum_info import Statevector

from qpm import InputError
from qpm.encoders import GateList
from qpm.simulator import Program
from qpm.simulator.batched import LaneProgram
from qpm.simulator.batched_descent import descend
from qpm.trainer import batch


def state_at(program, angles):
    every = np.zeros(len(program.gates))
    every[program.gates[:, 2] < 0] = angles
    circuit = qasm2.loads(GateList(program.qubits, program.gates, every).to_qasm())
    return Statevector(circuit.reverse_bits()).data.real


def random_case(qubits, blocks, count):
    rng = np.random.default_rng([qubits, blocks])
    program = LaneProgram(qubits, [rng.permutation(qubits)[:2] for _ in range(blocks)])
    targets = rng.normal(size=(count, 2**qubits))
    targets /= np.linalg.norm(targets, axis=1, keepdims=True)
    return program, rng.uniform(-20, 20, (count, program.angle_count)), targets


@pytest.mark.parametrize("qubits, blocks", [(1, 0), (2, 3), (4, 0), (5, 2), (6, 25)])
def test_overlaps_and_gradients_are_those_of_qiskit(qubits, blocks):
    program, angles, targets = random_case(qubits, blocks, 19)
    overlaps, gradients = program.overlap_gradients(angles, targets)
    for row in (0, 15, 18):
        shifts = np.pi * np.eye(program.angle_count)
        slopes = [state_at(program, angles[row] + shift) @ targets[row] / 2 for shift in shifts]
        assert overlaps[row] == pytest.approx(
            state_at(program, angles[row]) @ targets[row], abs=1e-5
        )
        assert gradients[row] == pytest.approx(slopes, abs=1e-5)


@pytest.mark.parametrize("qubits, blocks", [(8, 60), (10, 90), (13, 70)])
def test_states_of_several_tiles_agree_with_double_precision(qubits, blocks):
    program, angles, _ = random_case(qubits, blocks, 9)
    targets = np.array([state_at(program, row + 0.1) for row in angles])
    overlaps, gradients = program.overlap_gradients(angles, targets)
    single = Program(
        GateList(qubits, program.gates, np.zeros(len(program.gates))), rotations_only=True
    )
    for row in range(9):
        assert overlaps[row] == pytest.approx(
            state_at(program, angles[row]) @ targets[row], abs=1e-5
        )
        expected = single.overlap_gradient(angles[row], targets[row])[1]
        assert gradients[row] == pytest.approx(expected, abs=1e-5)


def test_the_deepest_layout_rounds_less_than_the_trainer_allows_for():
    program, angles, _ = random_case(10, batch._MOST_CNOTS, 8)
    circuit = GateList(10, program.gates, np.zeros(len(program.gates)))
    single = Program(circuit, rotations_only=True)
    targets = np.array([single.state(row) for row in angles])
    assert abs(1 - program.overlap_gradients(angles, targets)[0] ** 2).max() < batch._ROUNDING


def test_a_copy_outlives_its_program():
    program, angles, targets = random_case(5, 12, 3)
    expected, stored = program.overlap_gradients(angles, targets)[1], pickle.dumps(program)
    del program
    assert np.array_equal(pickle.loads(stored).overlap_gradients(angles, targets)[1], expected)


def test_targets_of_another_size_never_reach_the_kernels():
    program, angles, targets = random_case(4, 3, 2)
    with pytest.raises(InputError, match="targets: expected rows of 16"):
        program.overlap_gradients(angles, targets[:, :8])


def test_descent_finds_states_that_the_layout_can_make_whatever_the_other_lanes_hold():
    program, angles, _ = random_case(4, 8, 18)
    targets = np.array([state_at(program, row) for row in angles])
    start = angles + np.random.default_rng(0).normal(scale=0.2, size=angles.shape)
    found, losses = descend(program, start, targets, 300)
    assert losses.max() < 1e-3 < descend(program, start, targets, 1)[1].min()
    assert (state_at(program, found[3]) @ targets[3]) ** 2 == pytest.approx(1 - losses[3], abs=1e-5)
    assert np.array_equal(descend(program, start[5:6], targets[5:6], 300)[0], found[5:6])


@pytest.mark.parametrize("pairs", [[(0, 0)], [(0, 3)], [(-1, 1)]])
def test_bad_wires_never_reach_the_kernels(pairs):
    with pytest.raises(InputError, match="pairs"):
        LaneProgram(3, pairs)
