"""The circuits of Tulsi's framework against the reference values."""

from functools import partial, reduce
from math import cos, sin

import numpy as np

from qpm import grover
from tests.grover.reference import cases, close, state_of

NAMES = {"eigenphases_predicted": "eigenphases_estimated", "P_m_predicted": "P_m"}
CURVES = ("overlap_at", "register_success_at", "success_at")
PLUS = np.full(2, 0.5**0.5)


def check(run, wanted, label=None, others=lambda result: []):
    """`others` gives the target's state on the wires after the register."""
    result = run()
    assert result.iterations == wanted["q_m"]
    for key, value in wanted.items():
        if not key.startswith(CURVES):
            assert result.details[NAMES.get(key, key)] == close(value), key
    register = next(wanted[key] for key in reversed(CURVES) if key in wanted)
    for steps, success in register.items():
        result = run(iterations=int(steps))
        assert result.method == "circuit"
        assert (result.success, result.predicted) == close((success, success))
        if label is not None:
            row = state_of(result).reshape(2**result.qubits, -1)[label]
            overlap = abs(reduce(np.kron, others(result), np.ones(1)) @ row) ** 2
            assert overlap == close(wanted["overlap_at"][steps])


def qubits_of(given):
    return len(given["eigenphases"]).bit_length() - 1


def tilt(result):
    return np.array([sin(result.details["zeta"]), cos(result.details["zeta"])])


@cases("general_framework")
def test_general(given, wanted):
    options = {"eigenphases": given["eigenphases"], "phi": given["phi"]}
    check(partial(grover.general, qubits_of(given), given["target"], **options), wanted)


@cases("phase_matching")
def test_phase_matching(given, wanted):
    options = {"phi": given["phi"], "varphi": given["varphi"]}
    check(partial(grover.phase_matching, given["qubits"], given["target"], **options), wanted)


@cases("kato")
def test_kato(given, wanted):
    run = partial(grover.kato, given["qubits"], given["target"], phi=given["phi"])
    check(run, wanted)
    coarse = run(gamma=given["phi"] / given["qubits"], iterations=wanted["q_m"])
    assert coarse.success == close(wanted["overlap_at_q_m_if_gamma_is_phi_over_n"])


@cases("lattice_walk")
def test_lattice(given, wanted):
    (x, y), side = given["target"], given["side"]
    on_wires = x << (side - 1).bit_length() | y
    run = partial(grover.lattice, side, x * side + y)
    check(run, wanted, on_wires, lambda _: [PLUS, PLUS])
    assert run().label == x * side + y


@cases("hypercube_walk")
def test_hypercube(given, wanted):
    size = given["dimension"]
    coin = (np.arange(2 ** (size - 1).bit_length()) < size) / size**0.5
    check(
        partial(grover.hypercube, size, given["target"]), wanted, given["target"], lambda _: [coin]
    )


@cases("controlled_1")
def test_algorithm_1(given, wanted):
    run = partial(grover.controlled, 6, 9, eigenphases=given["eigenphases"], algorithm=1)
    check(run, wanted, given["target"], lambda _: [PLUS])


@cases("controlled_2_lattice")
def test_algorithm_2_on_the_lattice(given, wanted):
    (x, y), side = given["target"], given["side"]
    zeta = None if given["zeta"] == "optimal" else given["zeta"]
    run = partial(grover.lattice, side, x * side + y, ancilla=True, zeta=zeta)
    check(run, wanted, x * side + y, lambda result: [PLUS, PLUS, tilt(result)])


@cases("controlled_1_then_2")
def test_both_algorithms(given, wanted):
    run = partial(grover.controlled, 6, 9, eigenphases=given["eigenphases"])
    check(run, wanted, given["target"], lambda result: [PLUS, tilt(result)])


@cases("time_reversed")
def test_time_reversed(given, wanted):
    check(partial(grover.time_reversed, qubits_of(given), **given), wanted)


@cases("eigenstate_finder")
def test_eigenstate(given, wanted):
    options = {"eigenphases": given["eigenphases"], "eigenphase": given["known_eigenphase"]}
    for name, algorithm in (("plain", "none"), ("algorithm1", 1), ("algorithms1and2", "both")):
        result = grover.eigenstate(6, given["start"], algorithm=algorithm, **options)
        fidelity = np.sum(np.abs(state_of(result).reshape(64, -1).sum(axis=0)) ** 2) / 64
        assert result.iterations == wanted[name]["q_m"]
        for value in (fidelity, result.success, result.predicted):
            assert value == close(wanted[name]["fidelity"])
    assert result.details["zeta"] == close(wanted["zeta"])
