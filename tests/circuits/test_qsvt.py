import numpy as np
import pennylane as qml
import pytest
from numpy.polynomial.chebyshev import chebval
from scipy.stats import unitary_group

from qpm.circuits import Circuit, cost
from qpm.circuits.qsvt import qsvt
from qpm.circuits.qsvt_filter import PEAK, StepFilter

OVERLAPS = np.cos(np.linspace(0, np.pi / 2, 4001))


@pytest.mark.parametrize("degree", [1, 5, 31, 255])
@pytest.mark.parametrize("threshold", [0.0, 0.3, 0.9, 1.0])
def test_phases_give_the_polynomial_in_a_two_by_two_product(degree, threshold):
    step = StepFilter.at(threshold, degree=degree)
    series = np.zeros(degree + 1)
    series[1::2] = step.coefficients
    sines = np.sqrt(1 - OVERLAPS**2)
    top, bottom = np.ones_like(OVERLAPS, complex), np.zeros_like(OVERLAPS, complex)
    for phase in step.phases:
        top, bottom = top * np.exp(1j * phase), bottom * np.exp(-1j * phase)
        top, bottom = OVERLAPS * top + sines * bottom, sines * top - OVERLAPS * bottom
    assert len(step.phases) == degree
    assert np.abs(top.real - chebval(OVERLAPS, series)).max() < 1e-10
    assert np.abs(step(OVERLAPS) - top.real).max() < 1e-10
    assert np.abs(top.real).max() == pytest.approx(PEAK, abs=1e-3)


@pytest.mark.parametrize("degree", [21, 63, 511])
@pytest.mark.parametrize("threshold", [0.4, 0.7, 0.9])
def test_the_step_has_the_stated_width(degree, threshold):
    step = StepFilter.at(threshold, degree=degree)
    beyond = (np.arccos(OVERLAPS) - np.arccos(threshold)) * degree
    assert step(threshold) == pytest.approx(0.5, abs=0.03)
    assert step(OVERLAPS[beyond < -3.3]).min() > 0.94
    assert np.abs(step(OVERLAPS[beyond > 3.3])).max() < 0.025


def test_near_thresholds_share_one_filter():
    assert StepFilter.at(0.9, degree=31) is StepFilter.at(0.90001, degree=31)


def test_the_circuit_transforms_the_singular_values_of_any_block():
    unitary = unitary_group.rvs(8, random_state=1)
    step = StepFilter.at(0.5, degree=11)
    circuit = qsvt(qml.QubitUnitary(unitary, range(3)), step.phases, wires=[1, 2], ancilla=3)
    left, values, right = np.linalg.svd(unitary[::4, ::4])
    block = qml.matrix(circuit, wire_order=range(4))[::8, ::8]
    assert np.abs(block - left @ np.diag(step(values)) @ right).max() < 1e-12


def test_each_call_after_the_first_costs_two_sign_flips():
    phases = StepFilter.at(0.5, degree=7).phases
    circuit = qsvt(qml.CNOT([0, 1]), phases, wires=range(6), ancilla=6)
    assert cost(Circuit(7, (circuit,))).cnots == 7 + 2 * 6 * 30


@pytest.mark.parametrize("degree", [5, 23, 181])
def test_the_least_height_is_a_close_lower_bound(degree):
    for level in np.random.default_rng(degree).random(20):
        step = StepFilter.at(level, degree=degree, shift=-0.75)
        least = step(np.cos(np.linspace(0, np.arccos(level), 4000))).min()
        assert least - 0.003 < step.least_from(level) <= least
