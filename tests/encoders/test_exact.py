import numpy as np
import pennylane as qml
import pytest

from qpm.encoders import Basis, exact_encoder, exact_loader, uniform_gates
from qpm.encoders.vectors import unit_rows


def state(circuit):
    @qml.qnode(qml.device("default.qubit", wires=circuit.qubits))
    def run():
        circuit()
        return qml.state()

    return run()


def random_rows(seed, count, length, *, complex_=False, sparse=False):
    rng = np.random.default_rng(seed)
    rows = rng.normal(size=(count, length))
    if complex_:
        rows = rows + 1j * rng.normal(size=rows.shape)
    if sparse:
        rows[:, 1:] *= rng.random((count, length - 1)) < 0.3
    return unit_rows(rows)


@pytest.mark.parametrize("count", [2, 3, 5, 6, 7, 11, 12, 21, 22, 31, 32, 45])
def test_uniform_superposition_over_any_count(count):
    circuit = uniform_gates(count)
    expected = (np.arange(2**circuit.qubits) < count) / np.sqrt(count)
    assert np.allclose(state(circuit), expected, atol=1e-12)
    assert circuit.cnots < 2 * circuit.qubits


@pytest.mark.parametrize("sparse", [False, True])
@pytest.mark.parametrize("complex_", [False, True])
@pytest.mark.parametrize("length", [1, 2, 5, 16])
def test_exact_encoder_keeps_sign_and_phase(length, complex_, sparse):
    vector = random_rows(length, 1, length, complex_=complex_, sparse=sparse)[0]
    assert np.allclose(state(exact_encoder(-vector)), -vector, atol=1e-12)


@pytest.mark.parametrize("sparse", [False, True])
@pytest.mark.parametrize("complex_", [False, True])
@pytest.mark.parametrize("count", [1, 3, 4, 5])
def test_exact_loader_holds_every_item_and_no_padding(count, complex_, sparse):
    vectors = random_rows(count, count, 7, complex_=complex_, sparse=sparse)
    loader = exact_loader(vectors)
    slots = state(loader.encoder).reshape(-1, 8)
    overlaps = np.abs(np.sum(slots[:count].conj() * vectors, axis=1))
    assert np.allclose(overlaps, count**-0.5, atol=1e-12)
    assert np.all(loader.encoder.select.gates[:, 1] >= loader.index_qubits)


def test_stated_costs():
    assert exact_encoder(random_rows(0, 1, 64)[0]).cnots == 64 - 6 - 1
    assert exact_encoder(random_rows(0, 1, 64, complex_=True)[0]).cnots == 64 - 6 - 1 + 62
    assert exact_loader(random_rows(0, 16, 64)).encoder.cnots == 16 * 63 - 6
    assert exact_encoder(np.eye(64)[37]).cnots == 0


@pytest.mark.parametrize("complex_", [False, True])
@pytest.mark.parametrize("count", [3, 20])
def test_basis_keeps_overlaps_and_gathers_the_weight(count, complex_):
    vectors = random_rows(1, count, 8, complex_=complex_)
    query = random_rows(2, 1, 8, complex_=complex_)[0]
    basis = Basis.principal(vectors)
    mapped = basis.apply(vectors)
    assert np.allclose(mapped @ basis.apply(query).conj(), vectors @ query.conj())
    assert np.allclose(basis.undo(mapped), vectors)
    strengths = np.linalg.svd(vectors, compute_uv=False)
    assert np.allclose(np.linalg.norm(mapped, axis=0)[: len(strengths)], strengths)
