"""Reversible arithmetic against Python's integers, and T counts against PennyLane's estimator."""

from itertools import product
from math import pi

import numpy as np
import pennylane as qml
import pennylane.estimator as qre
import pytest
from qiskit import qasm2

from qpm.circuits import BitPhase, Block, Circuit, cost, lower
from qpm.circuits.arithmetic import (
    ReversibleBuilder,
    at_least,
    look_up,
    run_on_all_inputs,
    sum_of_squares,
    weighted_sum,
)
from qpm.circuits.arithmetic.reversible import AND, CNOT, UNAND, X, Z
from qpm.circuits.t_count import TCounter, t_gates
from tests.circuits.dense import gate_matrix


def value_of(number, bits):
    return number.offset + sum(bits[wire].astype(int) << i for i, wire in enumerate(number.wires))


@pytest.mark.parametrize("rows", [1, 2, 3, 8, 13, 200])
@pytest.mark.parametrize("density", [0.05, 0.5, 1])
def test_a_look_up_writes_its_row_and_touches_nothing_else(rows, density):
    table, width = np.random.default_rng(rows).random((rows, 9)) < density, (rows - 1).bit_length()
    builder = ReversibleBuilder(width)
    wires = look_up(builder, range(width), table)
    bits, _ = run_on_all_inputs([builder.take()], width)
    assert np.array_equal(bits[wires].T[:rows], table)
    assert np.array_equal(2 ** np.arange(width)[::-1] @ bits[:width], np.arange(2**width))
    assert not np.delete(bits, wires, axis=0)[width:].any()


def test_a_look_up_takes_fewer_cnots_than_the_table_has_ones():
    table, builder = np.random.default_rng(0).random((64, 400)) < 0.5, ReversibleBuilder(6)
    look_up(builder, range(6), table)
    assert builder.take().cnots < 0.7 * table.sum()


@pytest.mark.parametrize("seed", range(30))
def test_sums_squares_and_comparisons(seed):
    rng, inputs = np.random.default_rng(seed), np.array(list(product((0, 1), repeat=7)))
    weights = rng.integers(-40 * (seed % 2), 40, (2, 7)) * rng.choice([0, 1, 1, 4], (2, 7))
    true, builder = weights @ inputs.T, ReversibleBuilder(7)
    terms = [[(builder.copy(w), int(row[w])) for w in range(7)] for row in weights]
    sums = [weighted_sum(builder, each, int(true.max())) for each in terms]
    levels = [*rng.choice(true[0], 4).tolist(), int(true[0].max()) + 1, -(10**6), 10**6]
    controls = [at_least(builder, sums[0], level) for level in levels]
    bits, _ = run_on_all_inputs([first := builder.take()], 7)
    assert all(
        np.all(value_of(number, bits) == row) for number, row in zip(sums, true, strict=True)
    )
    for control, level in zip(controls, levels, strict=True):
        assert np.array_equal(bits[control] if control >= 0 else ~bits[~control], true[0] >= level)
    squares = (true**2).sum(axis=0)
    total = sum_of_squares(builder, sums, int(squares.max()))
    assert np.all(value_of(total, run_on_all_inputs([first, builder.take()], 7)[0]) == squares)


def small_circuit():
    builder = ReversibleBuilder(3)
    both = builder.both(0, ~1)
    builder.add(CNOT, 2, both)
    builder.add(Z, 2)
    builder.add(UNAND, both, 0, ~1)
    builder.add(AND, both, 1, 2)
    builder.add(X, 0)
    return builder.take()


def test_the_lowered_gates_do_what_the_bit_vectors_do():
    circuit = small_circuit()
    bits, negated = run_on_all_inputs([circuit], 3)
    wanted = np.zeros((16, 8))
    wanted[[8, 4, 2, 1] @ bits, range(8)] = np.where(negated, -1, 1)
    assert np.allclose(gate_matrix(circuit.lowered, 4)[:, ::2], wanted)
    assert (circuit.cnots, circuit.t_gates) == (circuit.lowered.cnots, t_gates(circuit.lowered))


@pytest.mark.parametrize("kinds", [(AND, AND), (UNAND,)])
def test_an_and_on_a_used_wire_is_caught(kinds):
    builder = ReversibleBuilder(3)
    for kind in kinds:
        builder.add(kind, 2, 0, 1)
    with pytest.raises(RuntimeError, match="not 0"):
        run_on_all_inputs([builder.take()], 2)


def test_t_counts_are_those_of_pennylanes_estimator():
    parts = [qml.RY(0.3, 0), BitPhase(pi, range(5)), BitPhase(0.7, range(3))]
    circuit = Circuit(5, (Block([*parts, small_circuit().lowered()], times=3), qml.RZ(pi / 2, 1)))

    lowered = lower(circuit, work_wires=1)().decomposition()

    def gates():
        # The estimator prices any angle alike, so eighths of a turn go to it as T gates.
        for gate in lowered:
            eighths = gate.data[0] / (pi / 4) if gate.name in ("RY", "RZ") else 0
            if not np.isclose(eighths, round(eighths)):
                getattr(qre, gate.name)(precision=0.01 / TCounter().count(circuit).rotations)
            elif round(eighths) % 2:
                qre.T()

    assert TCounter()(circuit) == qre.estimate(gates)().gate_counts["T"] > 500
    builder = ReversibleBuilder(2)
    builder.both(0, 1)
    elbow = qre.estimate(qre.TemporaryAND(), gate_set={"T", "CNOT", "Hadamard", "S", "Z", "X"})
    assert builder.take().t_gates == elbow.gate_counts["T"]


def test_the_depth_of_a_wide_circuit_is_qiskits():
    builder = ReversibleBuilder(4)
    look_up(builder, range(4), np.random.default_rng(0).random((16, 90)) < 0.2)
    gates = builder.take().lowered
    circuit = Circuit(gates.qubits, (Block([gates(), BitPhase(pi, range(6))], times=3),))
    assert cost(circuit).depth == qasm2.loads(lower(circuit, work_wires=1).to_qasm()).depth()
