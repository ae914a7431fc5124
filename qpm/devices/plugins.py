"""Plugins and hardware: they get plain gates, and every shot really runs there."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from statistics import median
from typing import Any

import numpy as np
import pennylane as qml

from qpm.circuits.circuit import Circuit
from qpm.circuits.lowering import lower
from qpm.devices.backend import Backend, Seed, check_shots, normalised
from qpm.devices.fakes import coupler_errors
from qpm.devices.simulators import execute
from qpm.devices.source import Source, check_room, machine_memory, unwrapped
from qpm.encoders import GateList
from qpm.errors import InputError

_EXACT = ("cirq.simulator", "qulacs.simulator", "braket.local.qubit", "reference.qubit")
_LOCAL = (*_EXACT, "qiskit.aer")
_STATE_COPIES = 2
# A job holds every shot's bits, so more shots than this go as several jobs.
_MOST_SHOTS = 100_000
# Calibrations give a gate's average infidelity, which is 3/4 of its depolarising strength.
_STRENGTH_PER_ERROR = 4 / 3


class PluginBackend(Backend):
    """Lowers each circuit, with a work wire if the device has one to spare, and samples it."""

    analytic = False

    def __init__(self, source: Source, seed: Seed) -> None:
        super().__init__(seed)
        self.name = source.name
        self.exact = source.kind in _EXACT
        self.error_rate = _error_rate(source)
        self._source = source

    def require(self, qubits: int) -> None:
        check_room(self._source, qubits, self._memory(qubits))

    def work_wires(self, qubits: int) -> int:
        return int(qubits != self._source.capacity and self._memory(qubits + 1) <= machine_memory())

    def jobs_for(self, shots: int) -> int:
        return -(-shots // _MOST_SHOTS)

    def probabilities(self, circuit: Circuit) -> np.ndarray:
        self._require_exact()
        if not circuit.measured:
            return np.ones(1)
        return normalised(self._run([circuit], None)[0])

    def state(self, circuit: Circuit) -> np.ndarray:
        self._require_exact()
        self.require(circuit.qubits)
        gates = lower(circuit)
        device = self._source.device(gates.qubits)
        tape = qml.tape.QuantumScript(self._operations(gates, gates.qubits), [qml.state()])
        state = np.asarray(self._source.guard(lambda: execute([tape], device))[0])
        return np.exp(1j * gates.phase) * state.reshape(2**circuit.qubits, -1)[:, 0]

    def sample_many(self, circuits: Sequence[Circuit], shots: int) -> list[np.ndarray]:
        check_shots(shots)
        counts = [np.zeros(2 ** len(circuit.measured), dtype=np.int64) for circuit in circuits]
        sent = [place for place, circuit in enumerate(circuits) if circuit.measured]
        for done in range(0, shots if sent else 0, _MOST_SHOTS):
            size = min(_MOST_SHOTS, shots - done)
            # Shares of the shots are the one measurement that every plugin gives alike.
            results = self._run([circuits[place] for place in sent], size)
            for place, shares in zip(sent, results, strict=True):
                counts[place] += np.rint(size * np.ravel(shares)).astype(np.int64)
        return [row if len(row) > 1 else row + shots for row in counts]

    def _require_exact(self) -> None:
        if not self.exact:
            raise InputError(
                f"the device {self.name} gives only samples, not exact values. "
                "Ask for shots, or use qpm.qubit."
            )

    def _memory(self, qubits: int) -> float:
        if self._source.kind not in _LOCAL and self._source.chip is None:
            return 0.0
        return 16 * _STATE_COPIES * 2.0 ** min(self._source.width(qubits), 200)

    def _run(self, circuits: Sequence[Circuit], shots: int | None) -> Any:
        self.require(max(circuit.qubits for circuit in circuits))
        lowered = [lower(each, work_wires=self.work_wires(each.qubits)) for each in circuits]
        width = max(gates.qubits for gates in lowered)
        labels, device = self._source.labels(width), self._source.device(width)
        with qml.QueuingManager.stop_recording():
            tapes = [
                qml.tape.QuantumScript(
                    self._operations(gates, width),
                    [qml.probs(wires=[labels[wire] for wire in circuit.measured])],
                    shots=shots,
                    trainable_params=[],
                )
                for circuit, gates in zip(circuits, lowered, strict=True)
            ]
        if self._source.kind == "qiskit.remote":
            # It makes a job of each circuit anyway, and would give them all one seed.
            return [self._job([tape], device)[0] for tape in tapes]
        return self._job(tapes, device)

    def _job(self, tapes: Sequence[qml.tape.QuantumScript], device: Any) -> Any:
        with _seeded(device, int(self._rng.integers(2**31))):
            return self._source.guard(lambda: execute(tapes, device))

    def _operations(self, gates: GateList, width: int) -> list[Any]:
        labels = self._source.labels(width)
        with qml.QueuingManager.stop_recording():
            plain = GateList(gates.qubits, gates.gates, gates.angles)(labels[: gates.qubits])
            # Some plugins drop the wires that no gate touches, or number wires by first use.
            return [qml.RZ(0.0, [label]) for label in labels] + plain.decomposition()


def _error_rate(source: Source) -> float:
    """The median over a Qiskit backend's couplers; 0 where the device has no calibration."""
    if source.qiskit_backend is None:
        return 0.0
    errors = source.guard(lambda: coupler_errors(source.qiskit_backend))
    return _STRENGTH_PER_ERROR * median(errors.values()) if errors else 0.0


@contextmanager
def _seeded(device: Any, seed: int) -> Iterator[None]:
    """Give one job its own seed, in each place where a known plugin looks, then put all back.

    A seed given once would not do: Qiskit's devices then return the same counts for every job.
    """
    inner = unwrapped(device)
    changes: dict[str, Any] = {}
    if isinstance(getattr(inner, "run_args", None), dict) and _is_aer(inner.backend):
        changes["run_args"] = {**inner.run_args, "seed_simulator": seed}
    if isinstance(getattr(inner, "_transpile_args", None), dict):
        changes["_transpile_args"] = {"seed_transpiler": 0, **inner._transpile_args}
        if _is_aer(inner.backend) or "fake_provider" in type(inner.backend).__module__:
            simulator = {**inner._kwargs.get("simulator", {}), "seed_simulator": seed}
            changes["_kwargs"] = {**inner._kwargs, "simulator": simulator}
    if isinstance(getattr(inner, "_rng", None), np.random.Generator):
        changes["_rng"] = np.random.default_rng(seed)
    before = {name: getattr(inner, name) for name in changes}
    # Cirq, Qulacs and PennyLane's older device class draw from NumPy's global stream.
    stream = np.random.get_state()  # noqa: NPY002
    np.random.seed(seed)  # noqa: NPY002
    vars(inner).update(changes)
    try:
        yield
    finally:
        vars(inner).update(before)
        np.random.set_state(stream)  # noqa: NPY002


def _is_aer(backend: Any) -> bool:
    return hasattr(getattr(backend, "options", None), "seed_simulator")
