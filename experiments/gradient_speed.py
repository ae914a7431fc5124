"""Times one gradient of a fidelity, in qpm through torch and in three other simulators.

    python -m experiments.gradient_speed

The circuit is layers of (CZ, RY, RY) at random angles, and a complex one has an RZ after each RY.
Every simulator runs on one thread in double precision and must return the same gradient. A figure
is the median CPU time of its runs.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import pennylane as qml
import qulacs
import torch
from scipy import sparse

from experiments.common import print_rows, save_rows
from experiments.timing import median_ms, one_thread
from qpm.encoders import Gate, GateList
from qpm.simulator import run
from qpm.trainer.module import EncoderModule

SIZES = ((10, 20), (12, 30), (16, 20))  # qubits and layers: 180, 330 and 300 CZ gates
PEERS = ("qulacs", "lightning", "bare_lightning", "default")
ROUNDS = 5
# Lightning can take the target only as a projector, so it is kept sparse. qpm treats it as dense.
TARGET_ENTRIES = 16

Gradient = Callable[[], np.ndarray]


def with_qpm(circuit: GateList, target: np.ndarray) -> Gradient:
    module, wanted = EncoderModule(circuit), torch.tensor(target)
    return _through_torch(module.angles, lambda: module.fidelity(wanted))


def with_qulacs(circuit: GateList, target: np.ndarray) -> Gradient:
    """Qulacs has no torch interface, and is given the overlap for nothing."""
    last, overlap = circuit.qubits - 1, target @ run(circuit)
    peer, wanted = qulacs.ParametricQuantumCircuit(last + 1), qulacs.QuantumState(last + 1)
    for kind, wire, control, angle in circuit.rows():
        # Its qubit 0 is the least significant, and its rotations turn the other way.
        if kind == Gate.RY:
            peer.add_parametric_RY_gate(last - wire, -angle)
        elif kind == Gate.RZ:
            peer.add_parametric_RZ_gate(last - wire, -angle)
        else:
            peer.add_CZ_gate(last - control, last - wire)
    wanted.load(overlap * target)
    return lambda: -2 * np.array(peer.backprop_inner_product(wanted))


def with_lightning(circuit: GateList, target: np.ndarray) -> Gradient:
    projector, angles = _projector(target), EncoderModule(circuit).angles

    @qml.qnode(qml.device("lightning.qubit", wires=circuit.qubits), diff_method="adjoint")
    def fidelity(angles: torch.Tensor) -> Any:
        _apply(circuit, angles)
        return qml.expval(projector)

    return _through_torch(angles, lambda: fidelity(angles))


def with_bare_lightning(circuit: GateList, target: np.ndarray) -> Gradient:
    """The device alone on a ready tape: no QNode, no torch, and no gates to build."""
    device = qml.device("lightning.qubit", wires=circuit.qubits)
    trainable = list(range(len(circuit.gates) - circuit.cnots))
    reading = qml.expval(_projector(target))
    tape = qml.tape.QuantumScript(circuit().decomposition(), [reading], trainable_params=trainable)
    return lambda: np.array(device.execute_and_compute_derivatives(tape)[1])


def with_default(circuit: GateList, target: np.ndarray) -> Gradient:
    wanted, angles = torch.tensor(target + 0j), EncoderModule(circuit).angles

    @qml.qnode(qml.device("default.qubit", wires=circuit.qubits), diff_method="backprop")
    def state(angles: torch.Tensor) -> Any:
        _apply(circuit, angles)
        return qml.state()

    return _through_torch(angles, lambda: (state(angles) @ wanted).abs().square())


SIMULATORS = {
    "qpm": with_qpm,
    "qulacs": with_qulacs,
    "lightning": with_lightning,
    "default": with_default,
    "bare_lightning": with_bare_lightning,
}


def measure() -> list[dict[str, Any]]:
    """Return a row for each size: milliseconds, speed-ups, and how far the gradients differ."""
    return [_measure(*size, phases) for phases in (False, True) for size in SIZES]


def _measure(qubits: int, layers: int, phases: bool) -> dict[str, Any]:
    rng, module = (
        np.random.default_rng(qubits),
        EncoderModule.layered(qubits, layers, phases=phases),
    )
    module.angles.data = torch.tensor(rng.uniform(-np.pi, np.pi, len(module.angles)))
    circuit, target = module.to_encoder(), np.zeros(2**qubits)
    target[rng.choice(2**qubits, TARGET_ENTRIES, replace=False)] = TARGET_ENTRIES**-0.5
    with one_thread():
        gradients = {name: make(circuit, target) for name, make in SIMULATORS.items()}
        results = np.array([gradient() for gradient in gradients.values()])
        difference = float(np.abs(results - results[0]).max() / np.abs(results[0]).max())
        if not difference < 1e-6:
            raise AssertionError(f"the gradients differ by {difference} at {qubits} qubits")
        # Taking turns spreads any disturbance of the machine over all the simulators.
        rounds = [[median_ms(gradient) for gradient in gradients.values()] for _ in range(ROUNDS)]
    times = dict(zip(gradients, np.median(rounds, axis=0).tolist(), strict=True))
    return {
        "circuit": "complex" if phases else "real",
        "qubits": qubits,
        "cz": circuit.cnots,
        **{f"{name}_ms": value for name, value in times.items()},
        "speedup": min(times[name] for name in PEERS) / times["qpm"],
        "difference": difference,
    }


def _through_torch(angles: torch.Tensor, fidelity: Callable[[], torch.Tensor]) -> Gradient:
    def gradient() -> np.ndarray:
        angles.grad = None
        fidelity().backward()
        return angles.grad.numpy()

    return gradient


def _apply(circuit: GateList, angles: torch.Tensor) -> None:
    values = iter(angles.unbind())
    for kind, wire, control, _ in circuit.rows():
        if kind == Gate.RY:
            qml.RY(next(values), wire)
        elif kind == Gate.RZ:
            qml.RZ(next(values), wire)
        else:
            qml.CZ([control, wire])


def _projector(target: np.ndarray) -> Any:
    column = sparse.csr_matrix(target[:, None])
    return qml.SparseHamiltonian((column @ column.T).tocsr(), range(len(target).bit_length() - 1))


def main() -> None:
    rows = measure()
    print_rows(rows, "One gradient of a fidelity, in milliseconds")
    save_rows("gradient_speed/times", rows)


if __name__ == "__main__":
    main()
