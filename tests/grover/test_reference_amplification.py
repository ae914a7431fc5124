"""The circuits of the amplifying and multi-source variants against the reference values."""

from math import pi

import numpy as np
import pennylane as qml

from qpm import grover
from qpm.circuits import BitPhase, Circuit, amplify
from qpm.devices import open_backend
from qpm.grover import Labels, ProductState, Subspace
from qpm.grover.gates import hadamards
from tests.grover.reference import cases, close, state_of


def agrees(result, success):
    assert result.method == "circuit"
    assert (result.success, result.predicted) == close((success, success))


@cases("grover")
def test_standard(given, wanted):
    result = grover.standard(**given)
    agrees(result, wanted["success"])
    assert (result.iterations, result.details["gamma"]) == close(
        (wanted["iterations"], wanted["gamma"])
    )
    amplitudes = np.full(2 ** given["qubits"], wanted["unmarked_amplitude"])
    amplitudes[given["marked"]] = wanted["marked_amplitude"]
    assert state_of(result) == close(amplitudes)
    for steps, success in wanted["success_at"].items():
        agrees(grover.standard(**given, iterations=int(steps)), success)


@cases("grover")
def test_standard_with_a_bit_flip_oracle(given, wanted):
    result = grover.standard(given["qubits"], Labels(given["marked"], bit_flip=True))
    agrees(result, wanted["success"])
    assert result.circuit.qubits == given["qubits"] + 1


@cases("extra_reflection")
def test_no_extra_reflection_is_added(given, wanted):
    for steps, success in enumerate(wanted["plain"]):
        agrees(grover.standard(**given, iterations=steps), success)


@cases("steered")
def test_steered(given, wanted):
    def start(wires):
        for wire, angle in zip(wires, given["ry_angles"], strict=True):
            qml.RY(angle, wire)

    marked = given.get("marked") or Subspace(np.array(given["target_vectors"]) @ [1, 1j])
    result = grover.steered(3, marked, start=start)
    agrees(result, wanted["success"])
    assert result.iterations == wanted["iterations"]
    assert result.details["gamma"] == close(wanted["gamma"])
    assert result.probabilities == close(wanted["probabilities"])
    for steps, success in wanted["success_at"].items():
        product = ProductState(given["ry_angles"])
        agrees(grover.steered(3, marked, start=product, iterations=int(steps)), success)
    if "kernel_0_1" in wanted:
        step = result.circuit.operations[0].operations[1]
        kernel = (np.eye(8) - qml.matrix(step.operations[0], wire_order=range(3))) / 2
        assert kernel[0, 1] == close(complex(*wanted["kernel_0_1"]))
        agrees(grover.steered(3, Subspace.from_kernel(kernel), start=start), wanted["success"])


@cases("d2p")
def test_d2p(given, wanted):
    problem = given["qubits"], given["marked"]
    result = grover.d2p(*problem, iterations=given["queries"])
    agrees(result, 1.0)
    for key in ("k_opt", "theta1", "theta2"):
        assert result.details[key] == close(wanted[key])
    assert grover.d2p(*problem, predict=True).iterations == wanted["k_opt"]
    phases = result.details["theta1"], result.details["theta2"] or 0.0
    for steps, success in enumerate(wanted["success_after_each_query"]):
        agrees(grover.d2p(*problem, phases=phases, iterations=steps), success)


@cases("d2p_small_lambda")
def test_d2p_at_a_small_share(given, wanted):
    # One qubit that starts with this share marked is the search's whole plane, gate for gate.
    start = ProductState([2 * np.arcsin(2 ** (given["log2_lambda"] / 2))])
    result = grover.d2p(1, [1], start=start)
    assert result.probabilities[0] < 1e-12
    wide = grover.d2p(-given["log2_lambda"], [0], predict=True)
    for key, value in wanted.items():
        assert (result.details[key], wide.details[key]) == close((value, value))


@cases("d2p_fixed_phases")
def test_d2p_sign_conventions(given, wanted):
    result = grover.d2p(
        given["qubits"],
        given["marked"],
        oracle_phase=given["oracle_phase"],
        phases=(given["theta1"], given["theta2"]),
        iterations=given["queries"],
    )
    agrees(result, wanted["success"])


@cases("d2p_general")
def test_d2p_for_any_oracle_phase_and_share(given, wanted):
    problem, phase = (given["qubits"], given["marked"]), pi * given["oracle_phase_over_pi"]
    result = grover.d2p(*problem, oracle_phase=phase)
    agrees(result, wanted["success"])
    assert result.iterations == wanted["queries"]
    known = {"phases": wanted["one_valid_pair"], "iterations": wanted["queries"]}
    agrees(grover.d2p(*problem, oracle_phase=phase, **known), wanted["success"])


@cases("long")
def test_long(given, wanted):
    result = grover.long(**given)
    agrees(result, wanted["success_beta_minus_theta0"])
    theta = result.details["theta0"]
    assert (result.iterations, theta) == close((wanted["queries"], wanted["theta0"]))
    wires = range(given["qubits"])
    misprint = amplify(
        hadamards(wires), lambda a: BitPhase(a, wires, "0110"), [(theta, -theta)] * 3, wires=wires
    )
    success = open_backend().probabilities(Circuit(4, (misprint,), wires))[6]
    assert success == close(wanted["success_beta_plus_theta0"])


@cases("multi_source")
def test_multi_source(given, wanted):
    details = grover.multi_source(**given, predict=True).details
    assert details["c_n"] == close(wanted["c_n"])
    assert details["transfer_time"] == close(wanted["transfer_time"])
    energies = sorted(details["energies"] + [1.0] * details["unpaired"])
    assert energies == close(wanted["nonzero_eigenvalues_of_H"])
    agrees(grover.multi_source(**given, continuous=True), 1.0)
    for name, start in (("principal", {}), ("first_source", {"source": 0})):
        for time, success in wanted[f"{name}_continuous"].items():
            agrees(grover.multi_source(**given, **start, time=float(time)), success)
        for steps, success in enumerate(wanted[f"{name}_gate"]):
            agrees(grover.multi_source(**given, **start, iterations=steps), success)


@cases("multi_source")
def test_phase_estimation(given, wanted):
    for name, continuous in (("hamiltonian", True), ("gate", False)):
        for bits, success in wanted[f"qpe_success_{name}"].items():
            agrees(grover.phase_estimation(**given, bits=int(bits), continuous=continuous), success)
    for device in ("qpm.qubit", "analytic"):
        result = grover.phase_estimation(**given, bits=3, continuous=True, device=device)
        assert result.readings == close(wanted["qpe_register_r3_hamiltonian"])
        assert result.details["success_limit"] == close(wanted["qpe_success_limit"])
