"""Plugins and hardware: they get plain gates, and every shot really runs there."""

from collections import Counter
from collections.abc import Sequence
from itertools import groupby
from statistics import median
from typing import Any

import numpy as np
import pennylane as qml

from qpm.circuits.circuit import Circuit
from qpm.circuits.lowering import lower
from qpm.common import progress
from qpm.common.errors import DeviceError, InputError
from qpm.common.text import counted
from qpm.devices import vendors
from qpm.devices.backend import Backend, Seed, check_shots, normalised
from qpm.devices.fakes import coupler_errors, readout_errors
from qpm.devices.simulators import execute
from qpm.devices.source import Source, check_room, machine_memory
from qpm.encoders import Gate, GateList

# Plain gates, and the wires to read.
Lowered = tuple[GateList, tuple[int, ...]]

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
        self.exact = source.kind in vendors.EXACT_SIMULATORS
        self._source, device = source, source.device(1)
        self.remote = vendors.is_remote(source.name)
        self.error_rate, self.wire_error = source.guard(lambda: _stated_errors(source))
        self.noise_known = bool(self.error_rate) or vendors.is_noiseless(source.kind, device)
        least, most = vendors.stated_shots(device)
        self.min_shots, self.max_shots = least or 1, min(most or _MOST_SHOTS, _MOST_SHOTS)

    def require(self, qubits: int) -> None:
        check_room(self._source, qubits, self._memory(qubits))

    def work_wires(self, qubits: int) -> int:
        return int(qubits != self._source.capacity and self._memory(qubits + 1) <= machine_memory())

    def probabilities(self, circuit: Circuit) -> np.ndarray:
        self._require_exact()
        if not circuit.measured:
            return np.ones(1)
        self.require(circuit.qubits)
        (tape,), device = self._tapes([self._lowered(circuit)], None)
        return normalised(self._source.guard(lambda: execute([tape], device))[0])

    def state(self, circuit: Circuit) -> np.ndarray:
        self._require_exact()
        self.require(circuit.qubits)
        gates = lower(circuit)
        device = self._source.device(gates.qubits)
        tape = qml.tape.QuantumScript(self._operations(gates, gates.qubits, None), [qml.state()])
        state = np.asarray(self._source.guard(lambda: execute([tape], device))[0])
        return np.exp(1j * gates.phase) * state.reshape(2**circuit.qubits, -1)[:, 0]

    def sample_many(self, circuits: Sequence[Circuit], shots: int) -> list[np.ndarray]:
        check_shots(shots)
        sent = [circuit for circuit in circuits if circuit.measured]
        self.require(max(circuit.qubits for circuit in circuits))
        replies = iter(self._pooled(list(map(self._lowered, sent)), shots))
        tables = []
        for circuit in circuits:
            table = np.zeros(2 ** len(circuit.measured), dtype=np.int64)
            for bits, count in (next(replies) if circuit.measured else {"0": shots}).items():
                table[int(bits, 2)] = count
            # Searches ask for whole jobs. Anyone else gets just the shots that they asked for.
            surplus = table.sum() > shots
            tables.append(self._rng.multivariate_hypergeometric(table, shots) if surplus else table)
        return tables

    def read(self, circuits: Sequence[GateList], shots: int) -> list[Counter[str]]:
        return self._pooled([(gates, tuple(range(gates.qubits))) for gates in circuits], shots)

    def _require_exact(self) -> None:
        if not self.exact:
            raise InputError(
                f"the device {self.name} gives only samples, not exact values. "
                "Ask for shots, or use qpm.qubit."
            )

    def _memory(self, qubits: int) -> float:
        if self._source.kind not in vendors.SIMULATORS and self._source.chip is None:
            return 0.0
        return 16 * _STATE_COPIES * 2.0 ** min(self._source.width(qubits), 200)

    def _lowered(self, circuit: Circuit) -> Lowered:
        return lower(circuit, work_wires=self.work_wires(circuit.qubits)), circuit.measured

    def _pooled(self, circuits: Sequence[Lowered], shots: int) -> list[Counter[str]]:
        """Split each circuit's shots into jobs that fit, and add up their counts."""
        totals: list[Counter[str]] = [Counter() for _ in circuits]
        # Plugins give a whole batch the shots of its first circuit, so each size goes by itself.
        for size, equal in groupby(self.job_sizes(shots)):
            jobs = [place for _ in equal for place in range(len(circuits))]
            # This plugin makes a job of each circuit anyway, and would give them all one seed.
            step = 1 if self._source.kind == "qiskit.remote" else max(1, len(jobs))
            for batch in (jobs[first : first + step] for first in range(0, len(jobs), step)):
                replies = self._batch([circuits[place] for place in batch], size)
                for place, counts in zip(batch, replies, strict=True):
                    totals[place] += counts
        return totals

    def _batch(self, circuits: Sequence[Lowered], shots: int) -> list[Counter[str]]:
        """Send as one batch those jobs that the journal does not hold."""
        draw, journal = int(self._rng.integers(2**31)), self.journal
        machine = [self.name, *vendors.public_identity(self._source.device(1))]
        shared = {"device": machine, "shots": shots, "draw": draw}
        jobs = [
            shared | {"place": place, "circuit": gates.digest, "measured": list(measured)}
            for place, (gates, measured) in enumerate(circuits)
        ]
        known = {n: c for n, job in enumerate(jobs) if journal and (c := journal.counts(job))}
        waiting = [place for place in range(len(jobs)) if place not in known]
        replies = self._send([circuits[place] for place in waiting], shots, draw) if waiting else ()
        fault = f"{counted(len(replies), 'result')} for {counted(len(waiting), 'job')}"
        for place, reply in zip(waiting, replies, strict=False):
            bits, width = np.asarray(reply), len(circuits[place][1])
            if bits.size != shots * width or not np.isin(bits, (0, 1)).all():
                came = (
                    counted(bits.size // width, "shot") if bits.dtype.kind in "iub" else "no bits"
                )
                fault = f"{came} for a job of {shots:,}"
                continue
            rows, counts = np.unique(
                bits.reshape(shots, width).astype(int), axis=0, return_counts=True
            )
            keys = ("".join(map(str, row)) for row in rows.tolist())
            known[place] = Counter(dict(zip(keys, counts.tolist(), strict=True)))
            if journal:
                journal.store(jobs[place], known[place])
        if len(known) < len(jobs):
            raise DeviceError(
                f"the device {self.name} returned {fault}. If it limits a job's shots, give "
                "`min_shots` and `max_shots`."
            )
        return [known[place] for place in range(len(jobs))]

    def _send(self, circuits: Sequence[Lowered], shots: int, seed: int) -> Sequence[Any]:
        tapes, device = self._tapes(circuits, shots)
        try:
            with vendors.seeded(device, seed):
                replies = self._source.guard(lambda: execute(tapes, device))
        except KeyboardInterrupt:
            if self.remote:
                cancelled = counted(vendors.cancel_pending(device), "pending job")
                progress.remark([f"Cancelled {cancelled}. Check the queue of {self.name} too."])
            raise
        pairs = zip(replies, circuits, strict=False)
        return [vendors.as_samples(reply, measured) for reply, (_, measured) in pairs]

    def _tapes(self, circuits: Sequence[Lowered], shots: int | None) -> tuple[list[Any], Any]:
        width = max(gates.qubits for gates, _ in circuits)
        labels, device = self._source.labels(width), self._source.device(width)
        missing = vendors.missing_gate(device) if self.remote else None
        with qml.QueuingManager.stop_recording():
            tapes = [
                qml.tape.QuantumScript(
                    self._operations(gates, width, missing),
                    [vendors.reading(self._source.kind, labels, measured, shots)],
                    shots=shots,
                    trainable_params=[],
                )
                for gates, measured in circuits
            ]
        return tapes, device

    def _operations(self, gates: GateList, width: int, missing: Gate | None) -> list[Any]:
        labels = self._source.labels(width)
        gates = gates if missing is None else gates.without(missing)
        # Deep circuits repeat a few gates, and PennyLane is slow to make each.
        rows = np.column_stack([gates.gates, gates.angles])
        rows, uses = np.unique(rows, axis=0, return_inverse=True)
        with qml.QueuingManager.stop_recording():
            distinct = GateList(gates.qubits, rows[:, :3], rows[:, 3])(labels[: gates.qubits])
            made = distinct.decomposition()
            # Some plugins drop the wires that no gate touches, or number wires by first use.
            return [qml.RZ(0.0, [label]) for label in labels] + [made[use] for use in uses.ravel()]


def _stated_errors(source: Source) -> tuple[float, float]:
    """The median errors of a Qiskit backend's couplers and readouts; 0 with no calibration."""
    if source.qiskit_backend is None or not (errors := coupler_errors(source.qiskit_backend)):
        return 0.0, 0.0
    readouts = readout_errors(source.qiskit_backend)
    return _STRENGTH_PER_ERROR * median(errors.values()), median(readouts or [0.0])
