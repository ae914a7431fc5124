import copy
import os
import pickle
import subprocess
import sys
import tracemalloc
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from math import pi

import numba
import numpy as np
import pytest
import torch

from qpm.common import progress
from qpm.common.errors import InputError
from qpm.encoders import Gate, GateList, exact_encoder, exact_loader
from qpm.simulator import Program, compiler, records, run, sweep
from qpm.simulator.layout import wire_order
from qpm.trainer.module import EncoderModule
from tests.simulator.circuits import (
    ANY,
    PHASES,
    REAL,
    TRAINED,
    indexed_circuit,
    pennylane_state,
    random_circuit,
    random_vector,
)

assert_close = partial(np.testing.assert_allclose, rtol=0, atol=1e-12)

# From 11 bits on the state is cut into tiles, and from 14 each stage into shares.
CIRCUITS = {
    **{f"real {n}": random_circuit(n, 60, REAL, n) for n in (1, 2, 3, 4, 7, 11)},
    **{f"complex {n}": random_circuit(n, 60, ANY, n, phase=0.3) for n in (1, 2, 3, 6, 10, 13)},
    "trained 14": random_circuit(14, 120, TRAINED, 0),
    "phases": random_circuit(4, 80, PHASES, 0),
    "real with a sign": random_circuit(3, 20, REAL, 0, phase=pi),
    "real with a phase": random_circuit(3, 20, REAL, 0, phase=1.0),
    "layered": EncoderModule.layered(12, 4).circuit,
    "indexed 1": indexed_circuit(1, 3, 40, 0),
    "indexed 9": indexed_circuit(9, 3, 90, 0),
    "indexed complex": indexed_circuit(3, 3, 40, 0, kinds=(Gate.RY, Gate.RZ)),
    "controls at rest": indexed_circuit(3, 2, 20, 0, uniform=False),
    "exact": exact_encoder(random_vector(5, 0)),
    "exact complex": exact_encoder(random_vector(4, 0, is_complex=True)),
}


@pytest.mark.parametrize("name", CIRCUITS)
def test_states_and_gradients_equal_pennylane_autodiff(name):
    circuit = CIRCUITS[name]
    angles = torch.tensor(circuit.angles, requires_grad=True)
    expected = pennylane_state(circuit, angles)
    program = Program(circuit)
    state, backward = program.trace(circuit.angles)
    assert_close(state, expected.detach())
    assert_close(run(circuit), expected.detach())
    for is_complex in (False, True):
        target = random_vector(circuit.qubits, 1, is_complex=is_complex)
        overlap = (torch.tensor(target).conj() * expected).sum()
        (linear,) = torch.autograd.grad(overlap.real, angles, retain_graph=True)
        (size,) = torch.autograd.grad(overlap.abs(), angles, retain_graph=True)
        assert_close(backward(target), linear)
        assert_close(program.backward(circuit.angles, state, target), linear)
        for sign in (1, -1):
            value, gradient = program.overlap_gradient(circuit.angles, sign * target)
            assert_close(value, overlap.abs().item())
            assert_close(gradient, size)
        # The squares of the last two scales leave the range of a float.
        for scale in (-3, 1e-170, 1e170):
            value, gradient = program.fidelity_gradient(circuit.angles, scale * target)
            assert_close(value, overlap.abs().item() ** 2)
            assert_close(gradient, 2 * overlap.abs().item() * size)
            assert_close(program.fidelity(circuit.angles, scale * target), value)


def test_the_circuits_above_reach_every_kind_of_stage_and_pass():
    compiled = [Program(circuit)._passes for circuit in CIRCUITS.values()]
    stages = np.concatenate([passes.tape for passes in compiled])
    passes = np.concatenate([passes.records for passes in compiled])
    assert set(stages[stages[:, records.OUTSIDE] > 0, records.MODE]) == {0, records.PACKED}
    assert {8, 16, 32} <= set(passes[:, records.STEP])
    assert passes[:, records.OUTER].any() and not passes[:, records.FREE].all()
    assert set(passes[:, records.PAIRED]) == {0, 1}


def by_gates(circuit, state):
    """The plainest simulator: one NumPy product for each gate."""
    flip, sign = np.array([[0, 1], [1, 0]]), np.diag([1, -1])
    tensor = state.astype(complex).reshape((2,) * circuit.qubits)
    for kind, target, control, angle in circuit.rows():
        cos, sin = np.cos(angle / 2), np.sin(angle / 2)
        rotations = [[cos, -sin], [sin, cos]], cos * np.eye(2) - 1j * sin * sign
        matrix = (*rotations, sign, flip, (flip + sign) / 2**0.5, flip)[kind]
        if control < 0:
            part = np.moveaxis(tensor, target, 0)
        else:
            part = np.moveaxis(tensor, (control, target), (0, 1))[1]
        part[...] = np.tensordot(matrix, part, 1)
    return tensor.ravel() * np.exp(1j * circuit.phase)


@pytest.mark.parametrize("seed", range(60))
def test_merging_never_changes_a_circuit(seed):
    rng = np.random.default_rng(seed)
    # Lopsided mixes give the long runs of commuting gates that merging reorders.
    kinds = np.repeat(ANY, rng.choice([0, 1, 1, 8, 200], len(ANY)) + np.eye(6, dtype=int)[seed % 6])
    circuit = random_circuit(rng.integers(2, 10), rng.choice([10, 60, 400]), kinds, seed)
    start = random_vector(circuit.qubits, seed, is_complex=seed % 2)
    assert_close(run(circuit, start), by_gates(circuit, start))
    assert_close(run(circuit), by_gates(circuit, np.eye(1, len(start))[0]))


def test_results_are_real_where_they_can_be():
    assert run(CIRCUITS["real with a sign"]).dtype == np.float64
    assert run(CIRCUITS["real 2"], [1, 0, 0, 0]).dtype == np.float64
    assert run(CIRCUITS["real 2"], [1j, 0, 0, 0]).dtype == np.complex128


def test_circuits_without_gates():
    assert run(GateList(0, [], [])).tolist() == [1]
    assert run(GateList(2, [], []), [0, 0, 1, 0]).tolist() == [0, 0, 1, 0]
    overlap, gradient = Program(GateList(1, [], [])).overlap_gradient([], [-0.6, 0.8])
    assert overlap == 0.6 and gradient.shape == (0,)


def test_bit_flips_are_exact():
    gates = [[Gate.X, 0, -1], [Gate.CNOT, 2, 0], [Gate.CNOT, 0, 1]] * 1001
    assert run(GateList(3, gates, np.zeros(len(gates)))).tolist() == np.eye(8)[5].tolist()


def test_a_program_runs_at_other_angles_and_leaves_its_arguments_alone():
    circuit = CIRCUITS["complex 3"]
    other = GateList(3, circuit.gates, 1000 * circuit.angles, circuit.phase)
    program, target = Program(circuit), random_vector(3, 0, is_complex=True)
    state = program.state(other.angles)
    program.backward(other.angles, state, target)
    assert_close(state, by_gates(other, np.eye(8)[0]), atol=1e-10)
    assert_close(target, random_vector(3, 0, is_complex=True), atol=0)


@pytest.mark.parametrize("is_complex", [False, True])
def test_an_exact_loader_takes_a_few_passes_for_each_wire(is_complex):
    vector = random_vector(14, 0, is_complex=is_complex)
    encoder = exact_encoder(vector)
    assert len(Program(encoder)._passes.records) <= 14 * (1 + is_complex) + 3
    assert_close(run(encoder), vector)
    assert_close(run(encoder.inverse, vector), np.eye(1, len(vector))[0])


def test_a_layered_circuit_takes_one_pass_for_each_cz():
    circuit = EncoderModule.layered(10, 20).circuit
    assert len(Program(circuit)._passes.records) <= circuit.cnots + circuit.qubits


def test_index_wires_take_the_lanes():
    rows = np.array([random_vector(4, seed) for seed in range(8)])
    for circuit in (exact_loader(rows).encoder, indexed_circuit(3, 4, 100, 0)):
        assert set(wire_order(circuit)[:3]) == {0, 1, 2}


def test_memory_does_not_grow_with_depth():
    circuit = EncoderModule.layered(16, 30).circuit
    program, target = Program(circuit), random_vector(16, 0)
    program.overlap_gradient(circuit.angles, target)
    tracemalloc.start()
    program.overlap_gradient(circuit.angles, target)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert target.nbytes < peak < 3 * target.nbytes


def test_results_do_not_depend_on_the_number_of_threads(monkeypatch):
    circuit, target = random_circuit(15, 900, TRAINED, 0), random_vector(15, 0)
    program, results = Program(circuit), set()
    monkeypatch.setattr(sweep, "_WORTH_A_THREAD", 0)
    for threads in (1, 2, 3, 4):
        monkeypatch.setattr(sweep, "thread_count", lambda count=threads: count)
        overlap, gradient = program.overlap_gradient(circuit.angles, target)
        fidelity, slopes = program.fidelity_gradient(circuit.angles, 3 * target)
        state = program.state(circuit.angles)
        results.add((overlap, fidelity, gradient.tobytes(), slopes.tobytes(), state.tobytes()))
    assert len(results) == 1


@pytest.mark.parametrize(
    ("limit", "load", "threads"), [("2", 0, 2), ("99", 0, 6), ("many", 8, 6), ("99", 12, 1)]
)
def test_threads_heed_a_worker_s_limit_and_the_load(limit, load, threads, monkeypatch):
    monkeypatch.setattr(os, "cpu_count", lambda: 8)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(6), raising=False)
    monkeypatch.setattr(os, "getloadavg", lambda: (load, 0, 0), raising=False)
    monkeypatch.delenv("NUMBA_NUM_THREADS", raising=False)
    monkeypatch.setenv("OMP_NUM_THREADS", limit)
    assert sweep.thread_count() == threads


def test_threads_and_copies_share_a_program():
    circuit = CIRCUITS["real 11"]
    program, rows = Program(circuit), [circuit.angles * scale for scale in range(8)]
    expected = [program.state(row) for row in rows]
    with ThreadPoolExecutor(4) as pool:
        assert_close(list(pool.map(program.state, rows)), expected, atol=0)
    for twin in (copy.deepcopy(program), pickle.loads(pickle.dumps(program))):
        assert_close(twin.state(rows[3]), expected[3], atol=0)


def test_a_new_process_compiles_nothing_and_loads_neither_torch_nor_pennylane():
    run(CIRCUITS["real 2"])
    script = """
import sys
from qpm.encoders import exact_encoder
from qpm.simulator import merge, run, sweep
run(exact_encoder([1, 2, 3, 4]))
assert merge.merge.stats.cache_hits and sweep.forward.stats.cache_hits
assert not {"torch", "pennylane"} & set(sys.modules)
"""
    subprocess.run([sys.executable, "-c", script], check=True)


def test_code_compiles_with_a_notice_where_no_cache_can_be_written(monkeypatch, capsys):
    monkeypatch.setattr(compiler._notice, "said", False)
    # Numba finds no place to cache a function that has no file.
    double = eval("lambda value: 2 * value")
    with pytest.raises(RuntimeError, match="no locator"):
        numba.njit(cache=True)(double)
    with progress.shown():
        assert compiler.compiled(double)(4) == 8
    assert "Compiling the simulator" in capsys.readouterr().err


def test_bad_input_is_refused():
    circuit = CIRCUITS["real 2"]
    program = Program(circuit)
    with pytest.raises(InputError, match="angles: expected shape"):
        program.state(circuit.angles[1:])
    with pytest.raises(InputError, match="target: expected 4 numbers"):
        program.overlap_gradient(circuit.angles, np.ones(8))
    for target in ([0, 0, 0, 0], [1, np.nan, 0, 0], [1, np.inf, 0, 0]):
        with pytest.raises(InputError, match="finite numbers that are not all zero"):
            program.fidelity_gradient(circuit.angles, target)
    with pytest.raises(InputError, match="state: expected 4 numbers"):
        run(circuit, list("abcd"))
    with pytest.raises(InputError, match="too many to simulate"):
        run(GateList(70, [], []))
