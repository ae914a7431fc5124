from itertools import product

import numpy as np
import pennylane as qml
import pytest
from scipy.stats import chisquare

from qpm.common.errors import InputError
from qpm.encoders import Gate, GateList
from qpm.simulator import MOST_NOISY_QUBITS, noisy_counts, noisy_probabilities
from tests.simulator.circuits import ANY, REAL, random_circuit


def on_default_mixed(circuit, noise, wires):
    paulis = [qml.matrix(gate(0)) for gate in (qml.Identity, qml.X, qml.Y, qml.Z)]
    kraus = [np.sqrt(noise / 16) * np.kron(*pair) for pair in product(paulis, repeat=2)]
    kraus.append(np.sqrt(1 - noise) * np.eye(4))
    operations = []
    for gate in circuit().decomposition():
        operations.append(gate)
        if len(gate.wires) == 2:
            operations.append(qml.QubitChannel(kraus, gate.wires))
    tape = qml.tape.QuantumScript(operations, [qml.probs(wires=wires)])
    return qml.execute([tape], qml.device("default.mixed", wires=circuit.qubits))[0]


@pytest.mark.parametrize(
    ("qubits", "kinds", "noise", "wires"),
    [
        (1, ANY, 0.1, [0]),
        (2, ANY, 0.05, [1, 0]),
        (3, REAL, 0.1, [0, 1, 2]),
        (3, ANY, 1.0, [2, 0]),
        (4, ANY, 0.0, [3, 0, 1]),
        (4, ANY, 0.02, [2]),
        (6, ANY, 0.03, [5, 0, 3, 1]),
    ],
)
def test_probabilities_equal_default_mixed(qubits, kinds, noise, wires):
    circuit = random_circuit(qubits, 50, kinds, qubits)
    expected = on_default_mixed(circuit, noise, wires)
    np.testing.assert_allclose(noisy_probabilities(circuit, noise, wires), expected, atol=1e-12)


def ghz(qubits):
    gates = [[Gate.H, 0, -1]] + [[Gate.CNOT, wire + 1, wire] for wire in range(qubits - 1)]
    return GateList(qubits, gates, np.zeros(qubits))


def test_a_parity_decays_by_the_gates_that_touch_it():
    # Going backwards, Z on the last two wires meets the last gate and is then Z on the last alone.
    probabilities = noisy_probabilities(ghz(9), 0.1, [7, 8])
    assert probabilities @ [1, -1, -1, 1] == pytest.approx(0.9)
    assert noisy_probabilities(ghz(9), 0.1, []) == pytest.approx([1])


def test_trajectories_follow_the_density_matrix():
    circuit = random_circuit(3, 14, ANY, 4)
    counts = noisy_counts(circuit, 0.15, [2, 0, 1], 6000, seed=1)
    assert chisquare(counts, 6000 * noisy_probabilities(circuit, 0.15, [2, 0, 1])).pvalue > 0.001
    assert chisquare(counts, 6000 * noisy_probabilities(circuit, 0.1, [2, 0, 1])).pvalue < 0.001


def test_trajectories_are_seeded_and_take_wide_circuits():
    first, again, other = (noisy_counts(ghz(14), 0.1, [0, 13], 60, seed=s) for s in (0, 0, 1))
    assert first.sum() == 60 and first[1] + first[2] > 0
    assert first.tolist() == again.tolist() != other.tolist()
    assert noisy_counts(ghz(14), 0.0, [0, 13], 60)[1:3].tolist() == [0, 0]


def test_bad_input_is_refused():
    with pytest.raises(InputError, match=f"at most {MOST_NOISY_QUBITS} wires"):
        noisy_probabilities(ghz(MOST_NOISY_QUBITS + 1), 0.1, [0])
    for noise in (-0.1, 1.5, float("nan")):
        with pytest.raises(InputError, match=r"noise: expected a (finite )?number"):
            noisy_probabilities(ghz(2), noise, [0])
    for wires in ([0, 0], [2], [-1]):
        with pytest.raises(InputError, match="wires: expected distinct"):
            noisy_probabilities(ghz(2), 0.1, wires)
    with pytest.raises(InputError, match="shots"):
        noisy_counts(ghz(2), 0.1, [0], -1)
