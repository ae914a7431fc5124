"""What searches ask of a device. `open_backend` makes one."""

from collections import Counter
from collections.abc import Sequence
from typing import Any, Self

import numpy as np
from pennylane.queuing import QueuingManager

from qpm.circuits.circuit import Circuit
from qpm.circuits.costs import Cost, cost, survival
from qpm.common.errors import InputError
from qpm.common.validation import whole
from qpm.devices.journal import Journal
from qpm.encoders import GateList

Seed = int | Sequence[int] | np.random.SeedSequence | np.random.Generator | None


class Backend:
    """Runs circuits and counts outcomes. This base class is the `analytic` device, which runs none.

    An outcome's number is its measured bits, with the first measured wire most significant.

    Attributes:
        name: What to call it in output.
        analytic: Whether the caller works out the distribution itself and passes it to `draw`.
        exact: Whether exact probabilities are to be had.
        noise: The simulated depolarising strength after each two-qubit gate.
        error_rate: The chance that a two-qubit gate fails: `noise`, stated or measured.
        wire_error, shot_error: The chance that the readout fails, for a wire and for a whole shot.
        noise_known: False while those three are only a guess of 0.
        remote: Whether a round trip to it may be slow and paid for.
        min_shots, max_shots: The limits of one job.
    """

    name = "analytic"
    analytic = True
    exact = True
    noise = 0.0
    error_rate = wire_error = shot_error = 0.0
    noise_known = True
    remote = False
    min_shots = 1
    max_shots = 2**63
    journal: Journal | None = None

    def __init__(self, seed: Seed = 0) -> None:
        self._rng = _generator(seed)

    def reseeded(self, seed: Seed) -> Self:
        """Return this backend with a random stream of its own."""
        return self._with(_rng=_generator(seed))

    def with_noise(self, error_rate: float, per_shot: float = 0.0) -> Self:
        """Return this backend, taken to err so often for each two-qubit gate and for each shot."""
        return self._with(error_rate=error_rate, shot_error=per_shot, noise_known=True)

    def with_limits(self, least: int | None, most: int | None, journal: Journal | None) -> Self:
        """Return this backend with the user's limits on a job, within the device's own."""
        least, most = max(least or 1, self.min_shots), min(most or 2**63, self.max_shots)
        if least > most:
            raise InputError(
                f"a job on {self.name} must have at least {least:,} shots and at most {most:,}. "
                "Change `min_shots` or `max_shots`."
            )
        return self._with(min_shots=least, max_shots=most, journal=journal or self.journal)

    def _with(self, **changes: Any) -> Self:
        twin = object.__new__(type(self))
        vars(twin).update(vars(self), **changes)
        return twin

    def survival(self, cnots: int, wires: int) -> float:
        """Return the least chance that a shot of such a circuit meets no error."""
        readout = (1 - self.shot_error) * survival(wires, self.wire_error)
        return readout * survival(cnots, self.error_rate)

    @property
    def noisy(self) -> bool:
        """Whether it is known to make errors."""
        return bool(self.error_rate or self.wire_error or self.shot_error)

    def require(self, qubits: int) -> None:
        """Raise `InputError` now if a circuit of `qubits` wires could not run."""

    def work_wires(self, qubits: int) -> int:
        """Return how many work wires there is room for beside `qubits` wires: 1 or 0."""
        return 1

    def job_sizes(self, shots: int) -> list[int]:
        """Return the shots of the jobs that take at least so many, within the limits."""
        jobs = -(-shots // self.max_shots)
        return [max((shots + job) // jobs, self.min_shots) for job in range(jobs)]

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

    def read(self, circuits: Sequence[GateList], shots: int) -> list[Counter[str]]:
        """Return the bit strings that all the wires of plain circuits read, in a job's shots."""
        raise NotImplementedError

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
