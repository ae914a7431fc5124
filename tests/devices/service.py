"""A local stand-in for a paid service, with the faults that real ones have."""

import numpy as np
import pennylane as qml

from qpm.encoders import Gate, GateList
from qpm.simulator import noisy_counts, run

KINDS = {"RY": Gate.RY, "RZ": Gate.RZ, "CZ": Gate.CZ, "CNOT": Gate.CNOT}
KINDS |= {"Hadamard": Gate.H, "PauliX": Gate.X}


class PendingJob:
    cancelled = False

    def cancel(self):
        self.cancelled = True


class Service(qml.devices.Device):
    """Runs plain gates, and keeps (circuit, shots) for each job that came back.

    Like real plugins it gives a whole batch the shots of its first circuit, and answers
    `qml.probs` exactly, whatever the shots.

    Args:
        limits: The fewest and the most shots of a job.
        error: Hidden depolarising noise after each two-qubit gate.
        drift: A hidden coherent error: each two-qubit gate also turns its target so far.
        decay: The chance that a 1 is read as 0.
        short: The share of the shots that it loses; a negative one is added.
        fail_at, interrupt_at: The batch, from 1, at which it fails or the user presses Ctrl-C.
        fail_after: How many jobs it runs before it fails, which may be inside a batch.
    """

    def __init__(self, limits=(1, 10**6), error=0.0, drift=0.0, decay=0.0, short=0.0, **faults):
        super().__init__(wires=faults.pop("wires", None))
        self.limits, self.error, self.drift, self.decay = limits, error, drift, decay
        self.short, self.faults = short, faults
        self.batches, self.jobs, self.pending = 0, [], PendingJob()
        self.returned, self.batch_shots = [], []
        self._rng = np.random.default_rng(0)

    def execute(self, circuits, execution_config=None):
        self.batches += 1
        if self.batches == self.faults.get("fail_at"):
            raise RuntimeError("the job failed")
        if self.batches == self.faults.get("interrupt_at"):
            raise KeyboardInterrupt
        shots = circuits[0].shots.total_shots
        if not self.limits[0] <= shots <= self.limits[1]:
            raise ValueError(f"shots must be within {self.limits}, got {shots}")
        self.batch_shots.append(shots * len(circuits))
        return tuple(self._run(tape, shots) for tape in circuits)

    def _run(self, tape, shots):
        gates, (reading,) = self._gates(tape), tape.measurements
        if len(self.jobs) == self.faults.get("fail_after"):
            raise self.faults.get("failure", RuntimeError)("the service is down")
        self.jobs.append((gates, shots))
        wires, shots = list(reading.wires), round(shots * (1 - self.short))
        self.returned.append(shots)
        chances = self._chances(gates, wires)
        if isinstance(reading, qml.measurements.ProbabilityMP):
            return chances
        if self.error:
            counts = noisy_counts(gates, self.error, wires, shots, seed=self._rng)
        else:
            counts = self._rng.multinomial(shots, chances)
        drawn = self._rng.permutation(np.repeat(np.arange(len(counts)), counts))
        bits = (drawn[:, None] >> np.arange(len(wires))[::-1]) & 1
        return bits * (self._rng.random(bits.shape) >= self.decay)

    def _chances(self, gates, wires):
        chances = np.abs(run(gates)).reshape((2,) * gates.qubits) ** 2
        chances = np.moveaxis(chances, wires, range(len(wires))).reshape(2 ** len(wires), -1)
        return chances.sum(axis=1) / chances.sum()

    def _gates(self, tape):
        rows, known = [], {}
        for gate in tape.operations:
            if id(gate) not in known:
                *control, target = gate.wires
                own = [(KINDS[gate.name], target, *(control or [-1]), *(gate.data or [0]))]
                known[id(gate)] = own + [(Gate.RY, target, -1, self.drift)] * bool(
                    control and self.drift
                )
            rows += known[id(gate)]
        table = np.array(rows, dtype=float)
        return GateList(int(table[:, 1].max()) + 1, table[:, :3], table[:, 3])
