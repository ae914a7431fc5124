"""What a Qiskit backend's calibration says of its qubits, and so of a circuit on them."""

from collections import defaultdict
from contextlib import suppress
from dataclasses import dataclass
from math import exp, prod
from typing import Any, NamedTuple, Self

import numpy as np

# A calibration marks what is out of order with an error of 1.
BROKEN = 0.5


class Survival(NamedTuple):
    """What a chip's errors leave of one shot.

    Attributes:
        gates: The least chance that no gate fails, and that no qubit relaxes meanwhile.
        readout: The least chance that every bit is read right.
        expected: The likely share of the all-zero readings that all those errors leave.
    """

    gates: float
    readout: float
    expected: float


@dataclass(frozen=True, eq=False)
class Ratings:
    """A calibration, by qubit. What it does not state is taken to be flawless.

    Attributes:
        target: Qiskit's table of each gate's error and duration.
        misread: Shape (Q, 2). The chance that a 0, and that a 1, is read as the other.
        worst_misread: The most that either can be.
        relaxation: The rate, each second, at which a qubit decays or loses its phase.
    """

    target: Any
    misread: np.ndarray
    worst_misread: np.ndarray
    relaxation: np.ndarray

    @classmethod
    def of(cls, backend: Any) -> Self:
        """Read a backend's calibration."""
        target, count = backend.target, backend.num_qubits
        mean = np.array([_facts(target, "measure", (qubit,))[0] for qubit in range(count)])
        # The target holds only the mean of the two errors, of which one may be all.
        misread, worst = np.column_stack([mean, mean]), np.minimum(2 * mean, 1)
        properties = backend.properties() if hasattr(backend, "properties") else None
        for qubit in range(count if properties else 0):
            with suppress(KeyError):
                stated = properties.qubit_property(qubit)  # type: ignore[union-attr]
                misread[qubit] = stated["prob_meas1_prep0"][0], stated["prob_meas0_prep1"][0]
                worst[qubit] = max(*misread[qubit], mean[qubit])
        qubits = target.qubit_properties or [None] * count
        return cls(target, misread, worst, np.array([_relaxation(each) for each in qubits]))

    def couplers(self) -> dict[tuple[int, int], float]:
        """Return the least two-qubit gate error of each working coupler."""
        errors: dict[tuple[int, int], float] = {}
        for _, qubits, error, _ in self.gates(2):
            if error < BROKEN:
                pair = min(qubits), max(qubits)
                errors[pair] = min(error, errors.get(pair, error))
        return errors

    def gates(self, width: int) -> list[tuple[str, tuple[int, ...], float, float]]:
        """Return the name, qubits, error and duration of each gate on so many qubits."""
        return [
            (name, qubits, *_facts(self.target, name, qubits))
            for name in self.target.operation_names
            for qubits in self.target[name]
            if qubits and len(qubits) == width and not name.startswith(("measure", "reset"))
        ]

    def survival(self, circuit: Any) -> Survival:
        """Return what is left of a shot of a compiled Qiskit circuit."""
        numbers = {qubit: number for number, qubit in enumerate(circuit.qubits)}
        clocks: defaultdict[int, float] = defaultdict(float)
        read: list[int] = []
        least = likely = 1.0
        for step in circuit.data:
            qubits = tuple(numbers[qubit] for qubit in step.qubits)
            if step.name == "measure":
                read += qubits
            elif step.name != "delay":
                error, duration = _facts(self.target, step.name, qubits)
                # A gate of average infidelity e on d states fails with chance e (d + 1) / d.
                least *= max(0.0, 1 - error * (1 + 0.5 ** len(qubits)))
                likely *= 1 - error
                end = duration + max((clocks[qubit] for qubit in qubits), default=0.0)
                clocks.update(dict.fromkeys(qubits, end))
        # Each qubit is taken to be at risk from the first gate to the last, busy or idle.
        least *= exp(-max(clocks.values(), default=0.0) * self.relaxation[list(clocks)].sum())
        readout = prod((1 - self.worst_misread[read]).tolist())
        return Survival(least, readout, likely * prod((1 - self.misread[read][:, 0]).tolist()))


def _facts(target: Any, name: str, qubits: tuple[int, ...]) -> tuple[float, float]:
    """The error and the duration of one gate."""
    facts = target[name].get(qubits) if name in target else None
    return getattr(facts, "error", None) or 0.0, getattr(facts, "duration", None) or 0.0


def _relaxation(qubit: Any) -> float:
    t1 = getattr(qubit, "t1", None) or np.inf
    t2 = getattr(qubit, "t2", None) or np.inf
    return (1 / t1 + 1 / min(t1, t2)) / 2
