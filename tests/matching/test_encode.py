from pathlib import Path

import numpy as np
import pennylane as qml
import pytest
import torch
from qiskit import qasm2
from qiskit.quantum_info import Statevector
from sklearn.datasets import load_digits

import qpm
from qpm.index.archive import Archive, write_archive
from qpm.trainer.sets import SetPlan

DIGITS = load_digits()
STORED = Path(__file__).parent / "stored" / "circuits-v1.npz"


def overlaps(circuits, rows):
    """From the OpenQASM, by Qiskit."""
    states = [Statevector(qasm2.loads(each.to_qasm()).reverse_bits()).data for each in circuits]
    return (np.conj(rows) * states).sum(axis=1) / np.linalg.norm(rows, axis=1)


@pytest.fixture(scope="module")
def shared():
    return qpm.encode("digits:0:40", max_cnots=14, coupling="line")


def test_a_budget_gives_one_layout_on_the_coupling_with_true_fidelities(shared):
    assert shared.shared_layout and set(shared.cnots) == {14}
    assert {abs(a - b) for _, a, b in shared[0].gates if b >= 0} == {1}
    assert overlaps(shared, DIGITS.data[:40]) == pytest.approx(np.sqrt(shared.fidelities), abs=1e-9)
    assert shared.fidelities.mean() > 0.95
    assert shared.labels == tuple(map(str, DIGITS.target[:40]))


def test_more_effort_gives_better_circuits(shared):
    better = qpm.encode("digits:0:40", max_cnots=14, coupling="line", effort=5)
    assert better.fidelities.mean() > shared.fidelities.mean() + 1e-3


@pytest.mark.parametrize("count, budget", [(3, None), (64, None), (64, 11)])
def test_each_item_stops_at_the_fidelity_or_the_budget(count, budget):
    circuits = qpm.encode(f"digits:0:{count}", fidelity=0.95, max_cnots=budget, coupling="grid")
    fidelities = np.abs(overlaps(circuits, DIGITS.data[:count])) ** 2
    assert fidelities == pytest.approx(circuits.fidelities, abs=1e-9)
    assert all((fidelities >= 0.95) | (circuits.cnots == budget))
    assert circuits.cnots.max() <= (budget or 25) and circuits.cnots.mean() < 18
    if count > 3:
        with pytest.raises(qpm.InputError, match="layouts of their own"):
            circuits.dataset()


@pytest.mark.parametrize("length, budget", [(2, 5), (4, 0), (4, 9), (8, 99)])
def test_tiny_signed_vectors(length, budget):
    rows = np.random.default_rng(length).normal(size=(5, length))
    circuits = qpm.encode(rows, max_cnots=budget)
    assert circuits.shared_layout and circuits.cnots.max() <= min(budget, length)
    assert overlaps(circuits, rows) == pytest.approx(np.sqrt(circuits.fidelities))
    assert circuits.fidelities.min() > (0.99 if budget else 0.5)


def test_complex_items_are_trained_alone_and_keep_their_phase(tmp_path):
    rows = np.random.default_rng(0).normal(size=(2, 8)).view(complex)
    qpm.encode(rows, max_cnots=4, output=tmp_path / "c.npz")
    circuits = qpm.CircuitSet.load(tmp_path / "c.npz")
    phases = np.exp(1j * np.array([each.phase for each in circuits]))
    assert overlaps(circuits, rows) * phases == pytest.approx(1, abs=1e-4)
    assert "Only real states" in circuits.notes[-1]


def test_a_batch_broadcasts_through_a_qnode(shared):
    @qml.qnode(qml.device("default.qubit"))
    def states(angles):
        shared.apply(angles, wires=range(6))
        return qml.state()

    angles, targets = next(iter(torch.utils.data.DataLoader(shared.dataset(), batch_size=5)))
    rows = DIGITS.data[:5] / np.linalg.norm(DIGITS.data[:5], axis=1, keepdims=True)
    assert (states(angles).numpy() * rows).sum(axis=1) ** 2 == pytest.approx(shared.fidelities[:5])
    assert states(shared.angles[2]) == pytest.approx(states(angles)[2].numpy())
    assert targets.tolist() == DIGITS.target[:5].tolist()
    with pytest.raises(qpm.InputError, match="angles: expected"):
        states(angles[:, 1:])


def test_a_stopped_run_resumes_and_ends_as_an_unbroken_one(shared, tmp_path, monkeypatch):
    train, firsts = SetPlan.train, []

    def stopping(plan, vectors, first):
        firsts.append(first[0])
        if len(firsts) == 2:
            raise KeyboardInterrupt
        return train(plan, vectors, first)

    monkeypatch.setattr(SetPlan, "train", stopping)
    terms = {"max_cnots": 14, "coupling": "line", "output": tmp_path / "resumed.npz"}
    with pytest.raises(KeyboardInterrupt):
        qpm.encode("digits:0:40", **terms)
    qpm.encode("digits:0:40", **terms)
    assert firsts == [0, 32, 32] and list(tmp_path.iterdir()) == [terms["output"]]
    shared.save(tmp_path / "unbroken.npz")
    assert (tmp_path / "unbroken.npz").read_bytes() == terms["output"].read_bytes()


def test_a_changed_job_takes_no_checkpoint_of_another(tmp_path):
    jobs = [("digits:0:3", 5), ("digits:3:6", 5), ("digits:0:3", 6)]
    for source, budget in jobs:
        resumed = qpm.encode(source, max_cnots=budget, checkpoint=tmp_path)
        assert list(resumed) == list(qpm.encode(source, max_cnots=budget))


def test_workers_change_nothing(shared):
    assert list(qpm.encode("digits:0:40", max_cnots=14, coupling="line", jobs=2)) == list(shared)


def test_a_stored_file_opens_whole():
    circuits = qpm.CircuitSet.load(STORED)
    assert circuits.names == ("digits:0", "digits:1", "digits:2")
    assert (circuits.labels, circuits.shape) == (("0", "1", "2"), (8, 8))
    assert overlaps(circuits, DIGITS.data[:3]) ** 2 == pytest.approx(circuits.fidelities)
    assert circuits.fidelities.min() >= 0.9 and circuits[1:].labels == ("1", "2")
    assert np.load(STORED, allow_pickle=False)["version"] == 1


@pytest.mark.parametrize(
    "name, value, message",
    [
        ("version", 2, "Upgrade"),
        ("format", "other", "no file of circuits"),
        ("qubits", 2, "do not fit"),
        ("qubits", 0, "out of range"),
        ("qubits", 33, "out of range"),
        ("qubits", 6.0, "out of range"),
        ("layouts", np.array([0, -1, 0]), "out of range"),
        ("phases", np.zeros((3, 1)), "finite"),
        ("phases", np.zeros(3, dtype=int), "finite"),
        ("names", ["one"], "cannot read"),
        ("angles", np.zeros(3), "differ in length"),
        ("layouts", np.array([0, 1, 7]), "cannot read"),
        ("fidelities", np.full(3, np.nan), "finite"),
    ],
)
def test_a_damaged_file_is_refused(name, value, message, tmp_path):
    header, arrays = Archive(STORED).header, Archive(STORED).arrays()
    (header if name in header else arrays)[name] = value
    write_archive(tmp_path / "bad.npz", header, arrays)
    with pytest.raises(qpm.InputError, match=message):
        qpm.CircuitSet.load(tmp_path / "bad.npz")
