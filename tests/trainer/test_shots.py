from dataclasses import replace

import numpy as np
import pennylane as qml
import pytest
from scipy.linalg import hadamard

import qpm
from qpm.common.errors import InputError
from qpm.devices import Backend, open_backend
from qpm.encoders import Encoder, exact_encoder, exact_loader
from qpm.simulator import run
from qpm.trainer import shots, train_query
from qpm.trainer.mmd import MmdLoss
from qpm.trainer.options import TrainingOptions
from qpm.trainer.shots import train_from_shots
from qpm.trainer.shots_layouts import layered_start

OPTIONS = TrainingOptions(loss="mmd", ansatz="free", fidelity=0.95, train_steps=100)
POSITIVE = np.array([3, 1, 0, 2, 1, 4, 2, 1]) / 6
SIGNED = np.array([1, -3, 1, -5]) / 6


def state_of(encoder):
    return qml.matrix(qml.tape.QuantumScript([encoder()]), wire_order=range(encoder.qubits))[:, 0]


def test_the_sampled_gradient_is_that_of_the_papers_loss():
    layout = layered_start(3, 2, None).encoder
    free = np.flatnonzero(layout.gates[:, 2] < 0)
    angles = np.zeros(len(layout.angles))
    angles[free] = np.random.default_rng(0).normal(size=len(free))
    kernel = np.exp(-(np.subtract.outer(np.arange(8), np.arange(8)) ** 2) / 0.25)

    def loss(angles):
        state = state_of(replace(layout, angles=angles)).real
        bases = np.eye(8), hadamard(8) / 8**0.5
        gaps = [(basis @ state) ** 2 - (basis @ POSITIVE) ** 2 for basis in bases]
        return np.mean([gap @ kernel @ gap for gap in gaps])

    steps = 1e-5 * np.eye(len(angles))[free]
    expected = [(loss(angles + step) - loss(angles - step)) / 2e-5 for step in steps]
    for device in ("qpm.qubit", "default.qubit"):
        value, gradient = MmdLoss(layout, free, POSITIVE, open_backend(device), 10**12).gradient(
            angles
        )
        assert value == pytest.approx(loss(angles), abs=1e-5)
        assert gradient == pytest.approx(expected, abs=1e-5)


def test_eight_patterns_train_from_400_shots_and_find_themselves():
    stored = "patterns:1,2,4,7,9,10,14,15"
    database = qpm.Database.train(stored, encoding="neqr", loss="mmd", fidelity=0.95)
    assert database.training.train_shots == 400
    assert database.encoder.curve[0].fidelity < 0.6 < 0.95 <= database.fidelity
    results = database.search_many(stored, method="steered")
    assert [result.item for result in results] == list(range(8))


@pytest.mark.parametrize("target", [POSITIVE, -POSITIVE, SIGNED])
def test_the_target_sits_where_the_ancilla_reads_zero(target):
    encoder = train_from_shots(target, OPTIONS)
    assert encoder.ancillas == (target is SIGNED)
    kept = state_of(encoder)[:: 2**encoder.ancillas].real
    assert kept @ kept == pytest.approx(0.5**encoder.ancillas, abs=0.1)
    assert kept @ target / np.linalg.norm(kept) == pytest.approx(encoder.fidelity**0.5)
    assert encoder.curve[-1].fidelity == encoder.fidelity >= 0.95
    assert encoder.curve[-1].loss < encoder.curve[0].loss


@pytest.mark.parametrize("method", ["steered", None])
def test_signed_items_and_a_signed_query_are_searched(method):
    items = np.array([[1, 2, 1, 2], [1, -2, 1, -2]])
    database = qpm.Database.train(items, loss="mmd", fidelity=0.95)
    assert database.encoder.ancillas == 1
    assert [database.search(item, method=method).item for item in items] == [0, 1]


def test_an_indexed_circuit_leaves_the_index_register_alone():
    rows = np.array([[0.6, 0.8], [1, 0], [0.8, 0.6], [0, 0]])
    encoder = train_from_shots(rows.ravel() / 3**0.5, replace(OPTIONS, ansatz="indexed"), items=3)
    assert encoder.indexed
    assert encoder.fidelity > 0.95
    assert np.allclose((abs(state_of(encoder)) ** 2).reshape(4, 2).sum(axis=1), [1 / 3] * 3 + [0])


def test_the_coupling_and_the_budget_are_kept():
    encoder = train_from_shots(POSITIVE, replace(OPTIONS, max_cnots=3), pairs=[(0, 2), (1, 2)])
    used = {tuple(sorted(pair)) for pair in encoder.gates[:, 1:].tolist() if pair[1] >= 0}
    assert (used, encoder.cnots) == ({(0, 2), (1, 2)}, 3)
    assert encoder.fidelity > 0.9


def test_restarts_give_the_same_circuit_side_by_side():
    options = replace(OPTIONS, ansatz="layered", fidelity=1.0, train_steps=10, restarts=3)
    sent = []

    def parallel(function, jobs):
        sent.extend(jobs)
        return [function(*job) for job in reversed(jobs)][::-1]

    alone = train_from_shots(POSITIVE, options)
    assert train_from_shots(POSITIVE, options, parallel=parallel) == alone
    assert len(sent) == 2
    assert train_from_shots(POSITIVE, replace(options, seed=1)) != alone


def test_training_follows_the_device_and_not_a_simulation(monkeypatch):
    class Miscalibrated(Backend):
        def sample_angles(self, layout, angles, shots):
            return self.draw([run(replace(layout, angles=row + 0.4)) ** 2 for row in angles], shots)

    monkeypatch.setattr(shots, "open_backend", lambda *_, **__: Miscalibrated())
    target = np.array([0.6, 0.8])
    start = exact_encoder(target)
    tuned = train_from_shots(target, replace(OPTIONS, train_steps=200), start=start)
    assert tuned.angles == pytest.approx(start.angles - 0.4, abs=0.03)


def test_fine_tuning_under_noise_keeps_the_structure():
    rows = np.array([[0.6, -0.8], [0.8, 0.6], [1, 0]])
    exact = exact_loader(rows).encoder
    nudge = 0.2 * (exact.gates[:, 0] == 0) * (np.arange(len(exact.gates)) >= exact.prefix)
    start = replace(exact, angles=exact.angles + nudge, ansatz="indexed")
    target = run(exact)
    tuned = train_from_shots(target, replace(OPTIONS, train_noise=0.01), start=start)
    assert np.array_equal(tuned.gates, start.gates)
    assert (tuned.prefix, tuned.ancillas, tuned.uniform) == (start.prefix, 0, start.uniform)
    assert tuned.fidelity > 0.995 > 0.97 > (run(start) @ target) ** 2


def test_a_step_is_one_batch_for_each_basis_on_a_plugin():
    pytest.importorskip("pennylane_qiskit")
    device = qml.device("qiskit.aer", wires=1)
    layout = exact_encoder([1, 1])
    mmd = MmdLoss(layout, np.array([0]), np.array([1.0, 0.0]), open_backend(device), 400)
    with qml.Tracker(device) as tracker:
        _, gradient = mmd.gradient(layout.angles)
    assert tracker.history["batch_len"] == [3, 3]
    assert gradient[0] > 0.1


@pytest.mark.parametrize(
    ("target", "keywords", "cause"),
    [
        (np.array([0.6, 0.8j]), {}, "real data"),
        (np.full(2**13, 2**-6.5), {}, "at most 12 wires"),
        (POSITIVE * (-1) ** np.arange(8), {"pairs": [(0, 1), (0, 2)]}, "no wire for it"),
        (SIGNED, {"start": Encoder.of(exact_encoder(POSITIVE), ancillas=1)}, "afresh"),
    ],
)
def test_what_cannot_be_trained_is_refused(target, keywords, cause):
    with pytest.raises(InputError, match=cause):
        train_from_shots(target, OPTIONS, **keywords)


@pytest.mark.parametrize("choices", [{"restarts": 2}, {"fine_tune": True}])
def test_a_query_reports_every_batch_that_its_training_sends(monkeypatch, choices):
    kind, sent, told = type(open_backend("qpm.qubit")), [], []
    sample = kind.sample_angles

    def watched(self, layout, angles, shots):
        sent.append((len(angles), [shots], int((layout.gates[:, 2] >= 0).sum()), layout.qubits))
        return sample(self, layout, angles, shots)

    monkeypatch.setattr(kind, "sample_angles", watched)
    options = replace(OPTIONS, train_steps=3, **choices)
    train_query(SIGNED, options, on_shots=lambda *batch: told.append(batch))
    assert told == sent
    # Each start: three steps, the fidelity and the last loss, in two bases.
    assert len(told) >= 10 * choices.get("restarts", 1)
