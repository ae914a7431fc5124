"""The user's own oracle, start state, sources and diffusion, against dense matrices."""

from math import pi

import numpy as np
import pennylane as qml
import pytest
from scipy.linalg import expm

from qpm import grover
from qpm.circuits import BitPhase
from qpm.common.errors import InputError
from qpm.encoders import exact_encoder
from qpm.grover import Labels, Oracle, ProductState, Subspace
from tests.grover.reference import close, random_unitary, state_of

BASIS = random_unitary(8, seed=0)
OTHER = random_unitary(8, seed=1)


def flip_five(wires):
    qml.X(wires[1])
    qml.CCZ(wires)
    qml.X(wires[1])


ORACLES = {
    "phase": flip_five,
    "own wires": lambda: flip_five([0, 1, 2]),
    "operation": BitPhase(pi, range(3), "101"),
    "bit-flip": Oracle(
        lambda wires: qml.MultiControlledX(wires, control_values=[1, 0, 1]), kind="bit-flip"
    ),
    "adjustable": Oracle(lambda angle, wires: BitPhase(angle, wires, "101"), kind="adjustable"),
    "labels by bit-flip": Labels(5, bit_flip=True),
}


def turn(vectors, angle):
    """The phase `angle` on the span of the columns."""
    vectors = vectors.reshape(len(vectors), -1)
    return np.eye(len(vectors)) - (1 - np.exp(1j * angle)) * vectors @ vectors.conj().T


@pytest.mark.parametrize("kind", ORACLES)
@pytest.mark.parametrize("name", ["standard", "long", "kato"])
def test_every_kind_of_oracle_acts_as_its_labels(name, kind):
    result, plain = getattr(grover, name)(3, ORACLES[kind]), getattr(grover, name)(3, 5)
    assert result.probabilities == close(plain.probabilities)
    assert (result.success, result.predicted) == close((plain.success, plain.success))
    twice = name != "standard" and kind != "adjustable"
    assert result.calls == plain.calls * (1 + twice)


@pytest.mark.parametrize("kind", ["phase", "bit-flip"])
@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("d2p", {}),
        ("d2p", {"ancilla": True}),
        ("fixed_point", {}),
        ("unknown", {"failure": 0.5}),
        ("count", {"bits": 3}),
        ("multi_source", {}),
        ("phase_estimation", {}),
        ("phase_matching", {}),
        ("general", {}),
        ("controlled", {}),
        ("hypercube", {"ancilla": True}),
    ],
)
def test_each_variant_takes_an_oracle(name, options, kind):
    result = getattr(grover, name)(3, ORACLES[kind], **options)
    plain = getattr(grover, name)(3, 5, **options)
    assert result.probabilities == close(plain.probabilities)
    assert (result.success, result.predicted) == close((plain.success, plain.success))


def test_a_lattice_oracle_acts_on_x_and_y():
    result = grover.lattice(3, lambda wires: BitPhase(pi, wires, "1001"))
    assert result.probabilities == close(grover.lattice(3, 2 * 3 + 1).probabilities)
    with pytest.raises(InputError, match="outside a lattice"):
        grover.lattice(3, lambda wires: BitPhase(pi, wires, "1101"))


@pytest.mark.parametrize(
    "start",
    [BASIS[:, 0], exact_encoder(BASIS[:, 0]), lambda wires: qml.StatePrep(BASIS[:, 0], wires)],
    ids=["vector", "encoder", "function"],
)
def test_any_start_and_subspace(start):
    step = -turn(BASIS[:, 0], pi) @ turn(OTHER[:, :2], pi)
    wanted = step @ step @ BASIS[:, 0]
    targets = Subspace([OTHER[:, 0], exact_encoder(OTHER[:, 1])])
    result = grover.steered(3, targets, start=start, iterations=2)
    assert state_of(result) == close(wanted)
    assert result.success == close(np.linalg.norm(wanted.conj() @ OTHER[:, :2]) ** 2)
    for name, options in (("d2p", {}), ("d2p", {"ancilla": True}), ("long", {})):
        exact = getattr(grover, name)(3, targets, start=start, **options)
        closed = getattr(grover, name)(3, targets, start=start, device="analytic", **options)
        assert exact.success == close(1)
        assert exact.probabilities == close(closed.probabilities)


def test_a_target_on_a_sub_register():
    target = random_unitary(4, seed=2)[:, 0]
    oracle = qml.matrix(qml.QubitUnitary(turn(target, pi), [2, 0]), wire_order=range(3))
    wanted = -turn(BASIS[:, 0], pi) @ oracle @ BASIS[:, 0]
    result = grover.steered(3, Subspace(target, wires=[2, 0]), start=BASIS[:, 0], iterations=1)
    assert state_of(result) == close(wanted)
    assert result.predicted == close(result.success)
    labels = grover.steered(3, Labels(0b10, wires=[2, 0]), start=BASIS[:, 0])
    assert labels.probabilities == close(grover.steered(3, [1, 3], start=BASIS[:, 0]).probabilities)


def test_ranges_mark_exactly_their_labels():
    rng = np.random.default_rng(0)
    for _ in range(10):
        spans = [range(*sorted(rng.integers(33, size=2).tolist())) for _ in range(2)]
        signs = np.ones(32)
        signs[[label for span in spans for label in span]] = -1
        wanted = -turn(np.full(32, 32**-0.5), pi) @ signs / 32**0.5
        assert state_of(grover.standard(5, spans, iterations=1)) == close(wanted)
    assert grover.standard(100, range(2**98), predict=True).predicted == close(1)


def test_a_product_start_is_predicted_at_any_size():
    result = grover.steered(90, 2**90 - 1, start=ProductState([2.8] * 90), predict=True)
    assert result.details["share"] == close(np.sin(1.4) ** 180)


def test_own_sources_in_time_and_in_steps():
    sources, targets = BASIS[:, :3], OTHER[:, :2]
    options = {"marked": Subspace(targets.T), "sources": list(sources.T), "source": 1}
    energy = sources @ sources.conj().T + targets @ targets.conj().T
    in_time = grover.multi_source(3, **options, time=1.7)
    assert state_of(in_time) == close(expm(-1.7j * energy) @ sources[:, 1])
    in_steps = grover.multi_source(3, **options, iterations=1)
    assert state_of(in_steps) == close(-turn(sources, pi) @ turn(targets, pi) @ sources[:, 1])
    principal = grover.multi_source(3, options["marked"], sources=sources.T, principal=1, time=2.0)
    for result in (in_time, in_steps, principal, grover.phase_estimation(3, **options, bits=2)):
        assert result.predicted == close(result.success)
    assert any("never reaches" in note for note in in_time.notes)


@pytest.mark.parametrize("form", ["matrix", "function"])
def test_own_diffusion_start_and_target(form):
    phases = 0.4 + np.array([0, 0, 1.1, 1.9, 2.5, 3.3, 4.0, 5.0])  # the start's is degenerate
    matrix = BASIS * np.exp(1j * phases) @ BASIS.conj().T
    diffusion = matrix if form == "matrix" else lambda wires: qml.QubitUnitary(matrix, wires)
    start, target = BASIS[:, 0], OTHER[:, 0]
    options = {"diffusion": diffusion, "start": start, "iterations": 3}
    result = grover.general(3, exact_encoder(target), phi=2.0, **options)
    step = np.exp(-0.4j) * matrix @ turn(target, 2.0)
    wanted = np.linalg.matrix_power(step, 3) @ start
    assert state_of(result) == close(wanted)
    assert (result.success, result.predicted) == close([abs(np.vdot(target, wanted)) ** 2] * 2)
    for phase in result.details["eigenphases_exact"]:
        assert np.abs(np.linalg.eigvals(step) - np.exp(1j * phase)).min() < 1e-9
    assert any("takes part" in note for note in result.notes)
    for algorithm in (1, 2, "both"):
        result = grover.controlled(3, 5, algorithm=algorithm, **options)
        assert result.predicted == close(result.success)


def test_own_unitary_for_the_reversed_forms():
    phases = np.array([0, 0, 1.1, 1.9, 2.5, 3.3, 4.0, 5.0])
    matrix, start = BASIS * np.exp(1j * phases) @ BASIS.conj().T, OTHER[:, 0]
    result = grover.time_reversed(3, oracle=matrix, start=start, varphi=2.0, iterations=2)
    wanted = np.linalg.matrix_power(turn(start, 2.0) @ matrix, 2) @ start
    success = np.linalg.norm(wanted.conj() @ BASIS[:, :2]) ** 2
    assert (result.success, result.predicted) == close((success, success))
    finder = grover.eigenstate(3, exact_encoder(start), unitary=matrix, eigenphase=1.9)
    fidelity = np.linalg.norm(BASIS[:, 3].conj() @ state_of(finder).reshape(8, -1)) ** 2
    assert (finder.success, finder.predicted) == close((fidelity, fidelity))


@pytest.mark.parametrize(
    ("options", "reason"),
    [
        ({"marked": lambda wires: qml.S(wires[0])}, "applying it twice"),
        ({"marked": lambda wires: qml.Z(7)}, "outside its wires"),
        ({"marked": lambda wires: qml.CNOT([0, "s"])}, r"\['s'\] dirty.*Uncompute"),
        ({"marked": Oracle(lambda wires: qml.CZ([0, 2]), wires=[0, 1])}, "outside its wires"),
        ({"marked": lambda label: 6 % label == 0}, "failed on label 0.*ZeroDivision"),
        ({"marked": lambda a, b, c: None}, r"function of \(wires\)"),
        ({"marked": lambda wires: qml.probs(wires)}, "expected PennyLane operations"),
        ({"marked": Oracle(flip_five, kind="other")}, "kind"),
        ({"marked": Subspace([np.eye(8)[0], np.ones(8)])}, "must be orthogonal"),
        ({"marked": Labels(1, wires=[0, 0])}, "none twice"),
        ({"marked": 1, "start": [1, 1]}, "expected a state of 3 qubits"),
        ({"marked": 1, "start": np.zeros(8)}, "all zero"),
    ],
)
def test_bad_parts_say_why(options, reason):
    with pytest.raises(InputError, match=reason):
        grover.steered(3, **options)


def test_a_kernel_must_be_a_projector():
    with pytest.raises(InputError, match="projector"):
        Subspace.from_kernel(np.ones((2, 2)))
