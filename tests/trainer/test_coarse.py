from functools import reduce

import numpy as np
import pytest
from qiskit import qasm2
from qiskit.quantum_info import Statevector
from skimage import data, transform

import qpm
from qpm.trainer import coarse

PICTURE = transform.resize(data.coins(), (128, 128))


def overlap(encoder, vector):
    """From the OpenQASM, by Qiskit."""
    state = Statevector(qasm2.loads(encoder.to_qasm()).reverse_bits()).data
    return np.vdot(vector, state) * np.exp(1j * encoder.phase) / np.linalg.norm(vector)


def busy_wires(encoder):
    return set(encoder.gates[encoder.gates[:, 2] >= 0, 1:].ravel())


@pytest.mark.parametrize(
    "coupling, budget", [(None, 0), (None, 24), ("line", 3), ("line", 60), ("grid", 40)]
)
def test_the_fidelity_is_that_of_the_gates_against_the_full_picture(coupling, budget):
    encoder = qpm.train_encoder(PICTURE, max_cnots=budget, coupling=coupling)
    assert overlap(encoder, PICTURE) == pytest.approx(encoder.fidelity**0.5, abs=1e-9)
    assert encoder.qubits == 14 and encoder.cnots <= budget
    flat = PICTURE.mean() ** 2 / np.square(PICTURE).mean()
    assert encoder.fidelity > flat + 0.03 * (budget > 20)
    if pairs := qpm.TrainingOptions(coupling=coupling).pairs(14):
        assert {tuple(sorted(gate[1:])) for gate in encoder.gates if gate[2] >= 0} <= set(pairs)


@pytest.mark.parametrize("coupling", [None, "line"])
def test_a_signed_or_complex_product_with_a_small_state_costs_only_that_state(coupling):
    rng = np.random.default_rng(0)
    for kind in (float, complex):
        vector = rng.normal(size=8 if kind is complex else 4).view(kind)
        for _ in range(11):
            vector = np.kron(vector, rng.normal(size=4 if kind is complex else 2).view(kind))
        vector = np.moveaxis(vector.reshape((2,) * 13), 1, 4).ravel()
        encoder = qpm.train_encoder(vector, fidelity=0.9999, coupling=coupling)
        assert overlap(encoder, vector) == pytest.approx(1, abs=1e-4)
        assert encoder.cnots <= (8 if coupling else 2)


def test_a_fidelity_is_met_on_the_full_picture_with_the_fine_wires_idle():
    encoder = qpm.train_encoder(PICTURE, fidelity=0.85)
    assert 0.85 <= abs(overlap(encoder, PICTURE)) ** 2 == pytest.approx(encoder.fidelity)
    assert not busy_wires(encoder) & {6, 13}


def test_entangled_wires_are_not_shed():
    ghz = np.zeros(2**13)
    ghz[[0, -1]] = 1
    assert qpm.train_encoder(ghz, max_cnots=14).fidelity > 0.99


@pytest.mark.parametrize("seed", range(2))
def test_costly_wires_stay_only_if_a_few_gates_can_win_them_back(seed):
    rng = np.random.default_rng(seed)
    pairs = reduce(np.kron, [[1, 0, 0, weight] for weight in rng.uniform(0.5, 1, 8)])
    pairs = pairs.reshape((2,) * 16).transpose(rng.permutation(16))
    stars = 1 + 15 * (rng.random((256, 256)) < 0.004)
    for vector, wires in ((pairs, 16), (stars, 14)):
        copies = list(coarse._copies(vector.ravel() / np.linalg.norm(vector)))
        assert copies[1].kept < 0.95
        assert len(copies[coarse._level_for(16, copies, 0, False)].wires) == wires


def test_a_large_picture_beats_the_circuit_of_its_own_small_copy():
    picture = transform.resize(data.astronaut().mean(axis=2), (1024, 1024))
    copy = transform.downscale_local_mean(picture, 32)
    small = qpm.simulator.run(qpm.train_encoder(copy, max_cnots=60)).reshape(32, 32)
    enlarged = np.kron(small, np.ones((32, 32)) / 32)
    rival = np.vdot(enlarged, picture) ** 2 / np.square(picture).sum()
    assert qpm.train_encoder(picture, max_cnots=60).fidelity > rival


def test_a_raced_training_repeats_and_its_curve_ends_on_its_result():
    encoder, again = (qpm.train_encoder(PICTURE, max_cnots=24, seed=3) for _ in range(2))
    np.testing.assert_array_equal(encoder.angles, again.angles)
    steps = [point.step for point in encoder.curve]
    assert steps == sorted(steps)
    assert encoder.curve[-1].fidelity == pytest.approx(encoder.fidelity)
    assert encoder.fidelity >= max(p.fidelity for p in encoder.curve if p.cnots <= 24) - 1e-9


def test_a_copy_that_the_budget_resolves_is_refined():
    faint_pairs = reduce(np.kron, [[1, 0, 0, 0.1]] * 6 + [[1, 1]])
    assert qpm.train_encoder(faint_pairs, fidelity=0.9999, max_cnots=12).fidelity >= 0.9999


def test_past_twenty_qubits_a_fidelity_out_of_reach_is_refused_and_a_budget_works():
    rng = np.random.default_rng(0)
    picture = np.kron(PICTURE, np.ones((16, 8))) + rng.normal(scale=0.1, size=(2048, 1024))
    with pytest.raises(qpm.InputError, match="max_cnots"):
        qpm.train_encoder(picture)
    circuits = qpm.encode(picture[None], max_cnots=6)
    assert circuits.qubits == 21
    state = qpm.simulator.run(circuits[0])
    fidelity = (state @ picture.ravel()) ** 2 / np.square(picture).sum()
    assert fidelity == pytest.approx(circuits.fidelities[0])
