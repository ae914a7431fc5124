import numpy as np
import pennylane as qml
import pytest

from qpm.circuits.adders import weighted_adder


@pytest.mark.parametrize(("width", "weights"), [(1, [1]), (3, [2, 1]), (4, [10, 5, 16]), (2, [])])
def test_the_adder_is_the_permutation_with_no_phase(width, weights):
    adder = weighted_adder(width, weights)
    expected = np.zeros((2**adder.qubits,) * 2)
    for state in range(len(expected)):
        k, addend = divmod(state, 2 ** len(weights))
        total = k + sum(w for bit, w in enumerate(weights[::-1]) if addend >> bit & 1)
        expected[total % 2**width << len(weights) | addend, state] = 1
    assert np.abs(qml.matrix(adder()) - expected).max() < 1e-12
