"""PennyLane's plugins: they get plain gates as tapes, and are asked for samples."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np
import pennylane as qml

from qpm.circuits.circuit import Circuit
from qpm.circuits.lowering import lower
from qpm.common.errors import DeviceError
from qpm.devices import vendors
from qpm.devices.backend import Seed, normalised
from qpm.devices.jobs import Price, Program
from qpm.devices.sending import Parcel, SendingBackend
from qpm.devices.simulators import execute
from qpm.devices.source import Source
from qpm.encoders import GateList


class PluginBackend(SendingBackend):
    """Runs jobs through `qml.execute`. Whatever the plugin then compiles is out of qpm's sight."""

    def __init__(self, source: Source, seed: Seed) -> None:
        super().__init__(source, seed)
        self.exact = source.kind in vendors.EXACT_SIMULATORS
        self.noise_known = vendors.is_noiseless(source.kind, source.device(1))
        paired = self.remote and source.capacity != 1
        self._missing = vendors.missing_gate(source.device(2)) if paired else None

    def round_trips(self, jobs: int, shots: int, rounds: int, *, journal: bool) -> int:
        return jobs if journal else super().round_trips(jobs, shots, rounds, journal=False)

    def probabilities(self, circuit: Circuit) -> np.ndarray:
        if not self.exact:
            return super().probabilities(circuit)
        if not circuit.measured:
            return np.ones(1)
        self.require(circuit.qubits)
        (tape,), device = self._tapes([self._lowered(circuit)], None)
        return normalised(self._source.guard(lambda: execute([tape], device))[0])

    def state(self, circuit: Circuit) -> np.ndarray:
        if not self.exact:
            return super().state(circuit)
        self.require(circuit.qubits)
        gates = lower(circuit)
        device = self._source.device(gates.qubits)
        tape = qml.tape.QuantumScript(self._operations(gates, gates.qubits), [qml.state()])
        state = np.asarray(self._source.guard(lambda: execute([tape], device))[0])
        return np.exp(1j * gates.phase) * state.reshape(2**circuit.qubits, -1)[:, 0]

    def _price(self, program: Program) -> Price:
        return self._at_rates(program.gates.cnots, program.gates.qubits)

    def _gate_count(self, program: Program) -> int:
        return len(self._native(program.gates).gates) + program.gates.qubits

    def _together(self, first: Parcel, other: Parcel) -> bool:
        # Plugins give a whole batch the shots of its first circuit. They return nothing of a batch
        # that breaks, so a journal could not keep those of its jobs that had ended.
        return self.journal is None and first.shots == other.shots

    def _submit(self, parcels: Sequence[Parcel]) -> None:
        tapes, device = self._tapes([parcel.program for parcel in parcels], parcels[0].shots)
        try:
            with vendors.seeded(device, parcels[0].seed):
                replies = self._source.guard(lambda: execute(tapes, device))
        except KeyboardInterrupt:
            self._cancel(parcels, lambda: vendors.cancel_pending(device))
            raise
        except DeviceError:
            self._fail(parcels)
            raise
        wires = [parcel.program.measured for parcel in parcels]
        self._keep(parcels, [*map(_counts, replies, wires), *[None] * (len(replies) - len(wires))])

    def _tapes(self, programs: Sequence[Program], shots: int | None) -> tuple[list[Any], Any]:
        width = max(program.gates.qubits for program in programs)
        labels, device = self._source.labels(width), self._source.device(width)
        tapes = []
        with qml.QueuingManager.stop_recording():
            for program in programs:
                program = program._replace(gates=self._native(program.gates))
                operations = self._operations(program.gates, width)
                if program.fenced and vendors.has_barrier(device):
                    operations.insert(width + program.middle, qml.Barrier(labels))
                reading = vendors.reading(self._source.kind, labels, program.measured, shots)
                tapes.append(qml.tape.QuantumScript(operations, [reading], shots, []))
        return tapes, device

    def _native(self, gates: GateList) -> GateList:
        return gates if self._missing is None else gates.without(self._missing)

    def _operations(self, gates: GateList, width: int) -> list[Any]:
        labels = self._source.labels(width)
        # Deep circuits repeat a few gates, and PennyLane is slow to make each.
        rows = np.column_stack([gates.gates, gates.angles])
        rows, uses = np.unique(rows, axis=0, return_inverse=True)
        with qml.QueuingManager.stop_recording():
            distinct = GateList(gates.qubits, rows[:, :3], rows[:, 3])(labels[: gates.qubits])
            made = distinct.decomposition()
            # Some plugins drop the wires that no gate touches, or number wires by first use.
            return [qml.RZ(0.0, [label]) for label in labels] + [made[use] for use in uses.ravel()]


def _counts(reply: Any, measured: Sequence[int]) -> Counter[str] | None:
    """Return the counts in a reply, however many its shots are; None if it holds no bits."""
    try:
        bits = np.asarray(vendors.as_samples(reply, measured))
        # A reply with the wrong wires must not pass as one with other shots.
        if (bits.ndim > 1 and bits.shape[-1] != len(measured)) or not np.isin(bits, (0, 1)).all():
            return None
        shots = bits.reshape(-1, len(measured)).astype(int)
    except (ValueError, TypeError, IndexError):
        return None
    rows, counts = np.unique(shots, axis=0, return_counts=True)
    keys = ("".join(map(str, row)) for row in rows.tolist())
    return Counter(dict(zip(keys, counts.tolist(), strict=True)))
