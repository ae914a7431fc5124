"""What a trained circuit promises, checked on PennyLane's own simulator."""

import os
import subprocess
import sys

import numpy as np
import pennylane as qml
import pytest
import torch
from sklearn.datasets import load_digits

from qpm.common import progress
from qpm.common.errors import InputError
from qpm.encoders import exact_encoder, exact_loader, uniform_gates
from qpm.simulator import run
from qpm.trainer import TrainingOptions, train_encoder, train_loader, train_query, variational


def unit(rows):
    return rows / np.linalg.norm(rows, axis=-1, keepdims=True)


def random_rows(count, length, *, phases=False, seed=0):
    real, imaginary = np.random.default_rng(seed).normal(size=(2, count, length))
    return unit(real + 1j * imaginary if phases else real)


def pennylane_state(circuit):
    @qml.qnode(qml.device("default.qubit", wires=circuit.qubits))
    def state():
        circuit(wires=range(circuit.qubits))
        return qml.state()

    return state()


def used_pairs(circuit):
    return {tuple(sorted(pair)) for pair in circuit.gates[:, 1:].tolist() if pair[1] >= 0}


def check_loader(loader, vectors, options):
    encoder, (count, length) = loader.encoder, vectors.shape
    assert sorted(loader.order) == list(range(count))
    stored = loader.to_circuit_basis(vectors)
    np.testing.assert_allclose(stored @ stored.conj().T, vectors @ vectors.conj().T, atol=1e-12)
    slots = pennylane_state(encoder).reshape(-1, length)[:count]
    overlaps = np.abs((stored[loader.order].conj() * slots).sum(axis=1))
    assert encoder.fidelity == pytest.approx(overlaps.sum() ** 2 / count, abs=1e-10)
    if options.max_cnots is None:
        assert encoder.fidelity >= options.fidelity
        weights = np.square(np.abs(slots)).sum(axis=1)
        assert (1 - overlaps**2 / weights).max() <= 2 * (1 - options.fidelity) + 1e-12
        assert weights.min() * count >= 0.5
    else:
        assert encoder.cnots <= options.max_cnots
    if options.coupling is None:
        assert encoder.cnots <= exact_loader(vectors).encoder.cnots
    else:
        assert used_pairs(encoder) <= set(options.pairs(encoder.qubits))
    if not options.rotate:
        assert loader.basis is None
    if options.ansatz == "indexed":
        spread = run(encoder.uniform).reshape(-1, length)[:, 0]
        np.testing.assert_allclose(spread, run(uniform_gates(count)), atol=1e-12)
        for slot in range(count):
            loaded = run(encoder.select, np.eye(2**encoder.qubits)[slot * length])
            np.testing.assert_allclose(
                loaded.reshape(-1, length)[slot], slots[slot] * np.sqrt(count), atol=1e-10
            )


@pytest.mark.parametrize("ansatz", ["indexed", "free", "layered", "exact"])
@pytest.mark.parametrize(
    ("count", "length", "phases", "choices"),
    [
        (1, 8, False, {"rotate": False}),
        (3, 8, False, {"rotate": True}),
        (5, 2, False, {"rotate": False}),
        (4, 4, True, {"rotate": False}),
        (3, 8, True, {"rotate": True}),
        (5, 4, False, {"coupling": "line", "fidelity": 0.95, "rotate": True}),
        (3, 16, False, {"coupling": "grid", "rotate": True}),
    ],
)
def test_a_loader_keeps_its_promises(ansatz, count, length, phases, choices):
    vectors = random_rows(count, length, phases=phases)
    options = TrainingOptions(ansatz=ansatz, **choices)
    check_loader(train_loader(vectors, options), vectors, options)


def test_far_index_wires_reach_the_data_along_a_line():
    vectors = unit(load_digits().data[200:216])
    options = TrainingOptions(coupling="line", rotate=True)
    loader = train_loader(vectors, options)
    check_loader(loader, vectors, options)
    assert loader.encoder.ansatz == "indexed"
    assert (0, 1) in used_pairs(loader.encoder)
    assert loader.encoder.cnots < 80


def test_a_small_database_on_a_line_does_not_stall():
    vectors = unit(load_digits().images[:5, 1::2, 1::2].reshape(5, -1))
    encoder = train_loader(vectors, TrainingOptions(coupling="line", rotate=True)).encoder
    assert encoder.fidelity >= 0.99
    assert max(point.cnots for point in encoder.curve) < 60


def test_digits_need_far_fewer_gates_than_the_exact_loader():
    vectors, options = unit(load_digits().data[300:304]), TrainingOptions(rotate=False)
    loader = train_loader(vectors, options)
    check_loader(loader, vectors, options)
    assert loader.encoder.cnots < 0.4 * exact_loader(vectors).encoder.cnots


def odd_one_out(count, length, *, phases=False):
    """Near twins, and a last item whose error the mean would hide."""
    rows = random_rows(count + 2, length, phases=phases, seed=1)
    items = unit(rows[-1] + 0.02 * rows[:count])
    items[-1] = unit(items[-1] + 0.8 * rows[-2])
    return items


@pytest.mark.parametrize("ansatz", ["indexed", "free", "layered"])
@pytest.mark.parametrize(
    ("count", "phases", "choices"),
    [
        (16, False, {}),
        (16, False, {"rotate": True}),
        (13, False, {"coupling": "line"}),
        (11, True, {}),
        (16, True, {"rotate": True}),
    ],
)
def test_an_odd_item_is_loaded_nearly_as_well_as_the_rest(ansatz, count, phases, choices):
    vectors = odd_one_out(count, 4, phases=phases)
    options = TrainingOptions(ansatz=ansatz, fidelity=0.96, **choices)
    loader = train_loader(vectors, options)
    check_loader(loader, vectors, options)
    assert loader.encoder.ansatz != "exact"


@pytest.mark.parametrize("ansatz", ["free", "layered"])
def test_no_slot_is_given_up(ansatz):
    vectors = np.eye(4)[[0] * 15 + [3]]  # leaving the last slot empty would cost only 1/16
    options = TrainingOptions(ansatz=ansatz, fidelity=0.9)
    check_loader(train_loader(vectors, options), vectors, options)


def test_a_thinned_tree_keeps_an_odd_item(monkeypatch):
    monkeypatch.setattr(variational, "_MOST_WORK", 0)
    vectors, options = odd_one_out(32, 16), TrainingOptions(fidelity=0.98)
    loader = train_loader(vectors, options)
    check_loader(loader, vectors, options)
    assert loader.encoder.cnots < exact_loader(vectors).encoder.cnots


def test_a_dense_database_does_not_wait_for_deep_layers(monkeypatch):
    monkeypatch.setattr(variational, "_DENSE_WORK", 30 << 6)
    monkeypatch.setattr(variational, "_GLANCE_WORK", 4 << 6)
    vectors, checkpoint = random_rows(4, 16), MemoryCheckpoint()
    check_loader(
        train_loader(vectors, TrainingOptions(), checkpoint=checkpoint), vectors, TrainingOptions()
    )
    assert checkpoint.state["even0_curve"][:, 1].max() <= 4


def test_a_budget_buys_the_fidelity_first_and_then_even_items():
    vectors = odd_one_out(16, 4)
    assert (
        train_loader(vectors, TrainingOptions(fidelity=0.96, max_cnots=0)).encoder.fidelity > 0.96
    )
    loader = train_loader(vectors, TrainingOptions(fidelity=0.96, max_cnots=35))
    check_loader(loader, vectors, TrainingOptions(fidelity=0.96))
    assert loader.encoder.cnots <= 35


@pytest.mark.parametrize("budget", [0, 1, 2, 5])
@pytest.mark.parametrize("ansatz", ["indexed", "free", "layered"])
def test_tiny_budgets_hold(ansatz, budget):
    vectors, options = random_rows(4, 8), TrainingOptions(ansatz=ansatz, max_cnots=budget)
    check_loader(train_loader(vectors, options), vectors, options)


def test_the_budget_counts_the_prefix():
    vectors, needed = random_rows(7, 4), uniform_gates(7).cnots
    options = TrainingOptions(max_cnots=needed + 1)
    check_loader(train_loader(vectors, options), vectors, options)
    with pytest.raises(InputError, match=f"7 items needs {needed} CNOTs"):
        train_loader(vectors, TrainingOptions(max_cnots=needed - 1))
    with pytest.raises(InputError, match="exact loader needs"):
        train_loader(vectors, TrainingOptions(ansatz="exact", max_cnots=needed))


@pytest.mark.parametrize("phases", [False, True])
@pytest.mark.parametrize("rotate", [False, True])
def test_fidelity_one_is_exact(rotate, phases):
    vectors, options = random_rows(3, 16, phases=phases), TrainingOptions(fidelity=1, rotate=rotate)
    loader = train_loader(vectors, options)
    check_loader(loader, vectors, options)
    assert loader.encoder.ansatz == "exact"


def test_item_signs_cost_nothing():
    signs = np.array([1, -1, -1, -1, 1, 1, -1, 1])[:, None]
    loader = train_loader(signs * np.full((8, 4), 0.5), TrainingOptions(rotate=False))
    assert loader.encoder.cnots == 0


@pytest.mark.parametrize("phases", [False, True])
@pytest.mark.parametrize("max_cnots", [None, 60])
def test_a_target_too_large_for_layers_gets_a_thinned_tree(monkeypatch, phases, max_cnots):
    monkeypatch.setattr(variational, "_MOST_WORK", 0)
    waves = np.exp(1j * np.outer([1, 2, 3, 4], np.linspace(0, 1, 64)))
    vectors = unit(waves + 1.5 if phases else waves.real + 1.5)
    options = TrainingOptions(rotate=False, fidelity=0.999, max_cnots=max_cnots)
    loader = train_loader(vectors, options)
    check_loader(loader, vectors, options)
    assert 0 < loader.encoder.cnots < exact_loader(vectors).encoder.cnots / 2


@pytest.mark.parametrize("ansatz", ["free", "layered", "indexed", "exact"])
@pytest.mark.parametrize("phases", [False, True])
@pytest.mark.parametrize("sign", [1, -1])
def test_an_encoder_holds_the_vector_itself(ansatz, phases, sign):
    vector = sign * random_rows(1, 13, phases=phases)[0]
    encoder = train_encoder(3 * vector, ansatz=ansatz)
    overlap = np.vdot(vector, pennylane_state(encoder)[:13])
    assert overlap == pytest.approx(np.sqrt(encoder.fidelity), abs=1e-9)
    assert encoder.fidelity >= 0.995
    if ansatz != "exact":
        assert encoder.cnots < exact_encoder(vector).cnots
        assert encoder.curve[-1][1::2] == (encoder.cnots, encoder.fidelity)


def test_the_exported_circuit_has_the_state_and_the_count():
    qasm2 = pytest.importorskip("qiskit.qasm2")
    from qiskit.quantum_info import Statevector

    vector = -unit(load_digits().data[400])
    encoder = train_encoder(vector, ansatz="layered")
    circuit = qasm2.loads(encoder.to_qasm())
    state = Statevector(circuit.reverse_bits()).data
    assert vector @ state == pytest.approx(np.sqrt(encoder.fidelity), abs=1e-9)
    assert circuit.count_ops()["cx"] == encoder.cnots


def test_a_query_is_tighter_than_the_loader_and_has_no_budget():
    vector = random_rows(1, 32)[0]
    query = train_query(vector, TrainingOptions(fidelity=0.95, max_cnots=1))
    assert vector @ pennylane_state(query).real >= np.sqrt(0.995)
    assert 1 < query.cnots < exact_encoder(vector).cnots
    exact = train_query(vector, TrainingOptions(ansatz="exact"))
    np.testing.assert_allclose(pennylane_state(exact), vector, atol=1e-12)


@pytest.mark.parametrize("ansatz", ["indexed", "exact"])
def test_a_query_keeps_to_the_pairs_of_the_data_wires(ansatz):
    options = TrainingOptions(ansatz=ansatz, coupling=[(0, 1), (1, 2), (2, 4), (3, 4)])
    vector = random_rows(1, 8)[0]
    query = train_query(vector, options, first_wire=2)
    assert used_pairs(query) == {(0, 2), (1, 2)}
    assert vector @ pennylane_state(query).real > 0.999


def test_data_wires_that_are_not_connected_are_refused_before_training():
    with pytest.raises(InputError, match="data wires, 1 to 2"):
        train_loader(random_rows(2, 4), TrainingOptions(coupling=[(0, 1), (0, 2)]))


class Stop(Exception):
    pass


class MemoryCheckpoint:
    def __init__(self, stop_after=None):
        self.state, self.saves, self.stop_after = None, 0, stop_after

    def load(self):
        return self.state and {name: array.copy() for name, array in self.state.items()}

    def save(self, state):
        self.state, self.saves = state, self.saves + 1
        if self.saves == self.stop_after:
            raise Stop


def test_resuming_and_parallel_restarts_give_the_unbroken_circuit():
    vectors, options = random_rows(4, 4), TrainingOptions(restarts=2, rotate=False)
    counter = MemoryCheckpoint()
    whole = train_loader(vectors, options, checkpoint=counter)
    for stop_after in (2, counter.saves // 3, counter.saves - 2):
        checkpoint = MemoryCheckpoint(stop_after)
        with pytest.raises(Stop):
            train_loader(vectors, options, checkpoint=checkpoint)
        resumed = train_loader(vectors, options, checkpoint=checkpoint)
        assert (resumed.encoder, resumed.encoder.curve) == (whole.encoder, whole.encoder.curve)
        assert checkpoint.saves == counter.saves

    def backwards(function, jobs):
        return [function(*job) for job in jobs[::-1]][::-1]

    assert train_loader(vectors, options, parallel=backwards).encoder == whole.encoder


def test_the_seed_alone_decides_the_circuit():
    code = (
        "import numpy as np, sys\n"
        "from qpm.trainer import *\n"
        "rows = np.random.default_rng(0).normal(size=(4, 4096))\n"
        "rows /= np.linalg.norm(rows, axis=1, keepdims=True)\n"
        "train_loader(rows, TrainingOptions(ansatz='exact'))\n"
        "assert 'torch' not in sys.modules\n"
        "print(train_loader(rows, TrainingOptions(rotate=True)).encoder.digest)\n"
    )
    threads = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "NUMBA_NUM_THREADS"), "3")
    there = subprocess.check_output(
        [sys.executable, "-c", code], env=os.environ | threads, text=True
    )
    vectors = random_rows(4, 4096)
    assert train_loader(vectors, TrainingOptions(rotate=True)).encoder.digest == there.strip()
    assert (
        train_loader(vectors, TrainingOptions(rotate=True, seed=1)).encoder.digest != there.strip()
    )


@pytest.mark.parametrize("mode", [torch.no_grad, torch.inference_mode])
def test_training_works_where_the_caller_has_gradients_off(mode):
    with mode():
        assert train_encoder(torch.arange(16.0)).ansatz == "free"
        assert not torch.is_grad_enabled()


@pytest.mark.parametrize("shown", [False, True])
def test_progress_is_shown_only_on_request(monkeypatch, capsys, shown):
    monkeypatch.setattr(progress, "_LINE_SECONDS", -1)
    train_encoder(np.arange(16.0), progress=shown)
    assert ("fidelity" in capsys.readouterr().err) == shown


def test_fine_tuning_keeps_the_gates_that_the_kernels_found():
    vectors, choices = random_rows(3, 4), {"fidelity": 0.95, "seed": 1}
    first = train_loader(vectors, TrainingOptions(**choices))
    options = TrainingOptions(loss="mmd", fine_tune=True, train_steps=3, **choices)
    tuned = train_loader(vectors, options)
    np.testing.assert_array_equal(tuned.encoder.gates, first.encoder.gates)
    np.testing.assert_array_equal(tuned.order, first.order)
    assert tuned.encoder != first.encoder
    assert tuned.encoder.fidelity > 0.9


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: train_encoder([0, 0]), "all zero"),
        (lambda: train_encoder([1, 2], fidelity=99), "fidelity: expected"),
        (lambda: train_encoder([1, 2], start=exact_encoder([1, 2])), "mmd"),
        (lambda: train_encoder([1, 2], loss="mmd", start=exact_encoder([1, 2, 3])), "start"),
        (lambda: train_loader(np.ones((2, 4)), TrainingOptions()), "row 0"),
        (lambda: train_loader(np.eye(3), TrainingOptions()), "shape"),
    ],
)
def test_bad_input_names_its_cause(call, message):
    with pytest.raises(InputError, match=message):
        call()
