import dataclasses
import pickle

import numpy as np
import pennylane as qml
import pytest
from qiskit import qasm2
from qiskit.quantum_info import Statevector

from qpm import InputError, exact_encoder
from qpm.encoders import Gate, GateList

VECTOR = np.random.default_rng(0).normal(size=(8, 2)) @ [1, 1j]
VECTOR /= np.linalg.norm(VECTOR)


@pytest.mark.parametrize("device", ["default.qubit", "lightning.qubit", "qpm.qubit"])
def test_it_is_an_operation_with_adjoint_and_control(device):
    encoder, wires = exact_encoder(VECTOR), ["x", "y", "z"]

    @qml.qnode(qml.device(device, wires=["c", *wires]))
    def circuit(undo):
        qml.Hadamard("c")
        qml.ctrl(encoder, control="c")(wires=wires)
        if undo == "function":
            qml.ctrl(qml.adjoint(encoder), control="c")(wires=wires)
        elif undo == "operation":
            qml.adjoint(qml.ctrl(encoder(wires=wires), control="c"))
        return qml.state()

    zero = np.eye(8)[0]
    assert np.allclose(circuit(None), np.concatenate([zero, VECTOR]) / np.sqrt(2))
    for undo in ("function", "operation"):
        assert np.allclose(circuit(undo), np.concatenate([zero, zero]) / np.sqrt(2))


def test_qiskit_reads_the_qasm_as_the_same_state():
    encoder = exact_encoder(VECTOR)
    circuit = qasm2.loads(encoder.to_qasm(comments=["é\nx q[0];"]), strict=True)
    state = Statevector(circuit.reverse_bits()).data
    assert abs(np.vdot(state, VECTOR)) == pytest.approx(1, abs=1e-12)
    assert (circuit.num_nonlocal_gates(), circuit.depth()) == (encoder.cnots, encoder.depth)


def test_it_is_an_immutable_value():
    encoder = exact_encoder(VECTOR)
    copy = pickle.loads(pickle.dumps(encoder))
    assert copy == encoder != exact_encoder(VECTOR[::-1])
    assert encoder().hash != exact_encoder(VECTOR[::-1])().hash
    with pytest.raises(dataclasses.FrozenInstanceError):
        encoder.fidelity = 0.5
    with pytest.raises(ValueError, match="read-only"):
        copy.angles[0] = 0


@pytest.mark.parametrize("row", [(Gate.CZ, 0, 0), (Gate.CZ, 0, -1), (Gate.RY, 2, -1), (9, 0, -1)])
def test_a_gate_off_the_wires_is_refused(row):
    with pytest.raises(InputError):
        GateList(2, [row], [0.0])


def test_bad_arguments_name_the_cause():
    with pytest.raises(InputError, match="expected 3 wires, got 2"):
        exact_encoder(VECTOR)(wires=[0, 1])
    with pytest.raises(InputError, match="all zero"):
        exact_encoder([0, 0])
    with pytest.raises(InputError, match="entry 1 is NaN"):
        exact_encoder([1, np.nan])
