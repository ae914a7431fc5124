"""What searches ask of a device. `open_backend` makes one."""

from collections.abc import Sequence
from typing import Self

import numpy as np
from pennylane.queuing import QueuingManager

from qpm.circuits.circuit import Circuit
from qpm.circuits.costs import Cost, cost
from qpm.encoders import GateList
from qpm.errors import InputError
from qpm.validation import whole

Seed = int | Sequence[int] | np.random.SeedSequence | np.random.Generator | None


class Backend:
    """Runs circuits and counts outcomes. This base class is the `analytic` device, which runs none.

    An outcome's number is its measured bits, with the first measured wire most significant.

    Attributes:
        name: What to call it in output.
        analytic: Whether the caller works out the distribution itself and passes it to `draw`.
        exact: Whether exact probabilities are to be had.
        noise: The simulated depolarising strength after each two-qubit gate.
        error_rate: `noise`, or the device's own two-qubit error as such a strength, or 0.
    """

    name = "analytic"
    analytic = True
    exact = True
    noise = 0.0
    error_rate = 0.0

    def __init__(self, seed: Seed = 0) -> None:
        self._rng = _generator(seed)

    def reseeded(self, seed: Seed) -> Self:
        """Return this backend with a random stream of its own."""
        twin = object.__new__(type(self))
        vars(twin).update(vars(self), _rng=_generator(seed))
        return twin

    def require(self, qubits: int) -> None:
        """Raise `InputError` now if a circuit of `qubits` wires could not run."""

    def work_wires(self, qubits: int) -> int:
        """Return how many work wires there is room for beside `qubits` wires: 1 or 0."""
        return 1

    def jobs_for(self, shots: int) -> int:
        """Return how many jobs it takes to run one circuit so often."""
        return 1

    def cost(self, circuit: Circuit) -> Cost:
        """Return the circuit's size as CNOTs and one-qubit gates, given the room here."""
        return cost(circuit, work_wires=self.work_wires(circuit.qubits))

    def probabilities(self, circuit: Circuit) -> np.ndarray:
        """Return the exact chance of each outcome, shape (2^measured,)."""
        raise InputError(f"the {self.name} device runs no gates. Use qpm.qubit for this.")

    def state(self, circuit: Circuit) -> np.ndarray:
        """Return the final state vector, shape (2^qubits,), with its global phase."""
        raise InputError(f"the {self.name} device gives no state vector. Use qpm.qubit for this.")

    def sample(self, circuit: Circuit, shots: int) -> np.ndarray:
        """Return how often each outcome came in `shots` new shots, shape (2^measured,)."""
        return self.sample_many([circuit], shots)[0]

    def sample_many(self, circuits: Sequence[Circuit], shots: int) -> list[np.ndarray]:
        """Return the counts of `shots` shots of each circuit, sent to the device as one batch."""
        return [self.draw(self.probabilities(circuit), shots) for circuit in circuits]

    def sample_angles(self, layout: GateList, angles: np.ndarray, shots: int) -> np.ndarray:
        """Return the counts of all wires, shape (B, 2^qubits), for each row of `angles` (B, G)."""
        wires = tuple(range(layout.qubits))
        with QueuingManager.stop_recording():
            gates = [GateList(layout.qubits, layout.gates, row)() for row in angles]
        circuits = [Circuit(layout.qubits, (each,), wires) for each in gates]
        return np.array(self.sample_many(circuits, shots))

    def draw(self, probabilities: np.ndarray, shots: int) -> np.ndarray:
        """Return counts drawn from a distribution, or from each row of several."""
        check_shots(shots)
        return self._rng.multinomial(shots, normalised(probabilities))

    def __repr__(self) -> str:
        return f"Backend({self.name!r}" + (f", noise={self.noise})" if self.noise else ")")


def normalised(probabilities: np.ndarray) -> np.ndarray:
    """Return float64 probabilities that are never negative and sum to 1, despite rounding."""
    weights = np.maximum(np.asarray(probabilities, dtype=np.float64), 0.0)
    return weights / weights.sum(axis=-1, keepdims=True)


def check_shots(shots: int) -> None:
    """Refuse a number of shots that no device could take."""
    whole("shots", shots, 0, 2**63 - 1)


def _generator(seed: Seed) -> np.random.Generator:
    try:
        return np.random.default_rng(seed)
    except (TypeError, ValueError) as error:
        raise InputError(f"seed: expected a whole number from 0, got {seed!r}") from error
