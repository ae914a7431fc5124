"""What searches ask of a device. `open_backend` makes one."""

from collections.abc import Callable, Iterable, Sequence
from functools import partial
from math import ceil, inf
from typing import Any, Self

import numpy as np
from pennylane.queuing import QueuingManager

from qpm.circuits.circuit import Circuit
from qpm.circuits.costs import Cost, cost, survival
from qpm.circuits.lowering import lower
from qpm.common.errors import InputError
from qpm.common.validation import whole
from qpm.devices.chip import Chip
from qpm.devices.jobs import Price, Program, Reply, as_counts, as_table, pooled
from qpm.devices.journal import Journal
from qpm.encoders import GateList

Seed = int | Sequence[int] | np.random.SeedSequence | np.random.Generator | None
# The chance of an error for each two-qubit gate, and for each shot.
Rates = tuple[float, float]
# Is told how many jobs are about to be sent, and may raise.
Spend = Callable[[int], None]


class TooManyGates(InputError):
    """A circuit passes a device's limit on gates. It was not sent."""

    def __init__(self, backend: "Backend | str") -> None:
        super().__init__(
            backend
            if isinstance(backend, str)  # as it is unpickled
            else f"a circuit has more than the {backend.max_gates:,} gates that {backend.name} "
            "takes. Use `method='pairwise'`, fewer `iterations` or a smaller `max_cnots`, or "
            "give the device's true limit as `max_gates`."
        )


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
        calibrated: Whether those are what it really does, and not only bounds.
        noise_known: False while those three are only a guess of 0.
        sends: Whether every shot really runs on it, so that a job may return other shots.
        remote: Whether a round trip to it may be slow and paid for.
        min_shots, max_shots, max_gates: The limits of one job.
        max_batch_shots: The most shots of the jobs that are sent together.
        raw: Whether the user wants each job's circuit and counts.
        listener: Is given each job that `run` brings back.
    """

    name = "analytic"
    analytic = True
    exact = True
    noise = 0.0
    error_rate = wire_error = shot_error = 0.0
    noise_known = True
    calibrated = False
    sends = remote = False
    min_shots = 1
    max_shots = 2**63
    max_gates: float = inf
    max_batch_shots: float = inf
    journal: Journal | None = None
    raw = False
    listener: Callable[[Reply], None] | None = None
    _likely: Rates | None = None

    def __init__(self, seed: Seed = 0) -> None:
        self._rng = _generator(seed)

    def reseeded(self, seed: Seed) -> Self:
        """Return this backend with a random stream of its own."""
        return self._with(_rng=_generator(seed))

    def with_noise(
        self, error_rate: float, per_shot: float = 0, likely: Rates | None = None
    ) -> Self:
        """Return this backend, taken to err at most so often for each two-qubit gate and shot.

        `likely` is the best guess of those two rates, where they are only bounds.
        """
        rates = {"error_rate": error_rate, "shot_error": per_shot, "_likely": likely}
        return self._with(**rates, noise_known=True, calibrated=False)

    def with_limits(
        self,
        least: int | None,
        most: int | None,
        journal: Journal | None,
        gates: int | None = None,
        batch_shots: int | None = None,
    ) -> Self:
        """Return this backend with the user's limits. Those on shots stay within its own."""
        batch = min(batch_shots or inf, self.max_batch_shots)
        least, most = max(least or 1, self.min_shots), int(min(most or inf, self.max_shots, batch))
        if least > most:
            raise InputError(
                f"a job on {self.name} must have at least {least:,} shots and at most {most:,}. "
                "Change `min_shots`, `max_shots` or `max_batch_shots`."
            )
        return self._with(
            min_shots=least,
            max_shots=most,
            max_gates=gates or self.max_gates,
            max_batch_shots=batch,
            journal=journal or self.journal,
        )

    def reporting(self, *, raw: bool, listener: Callable[[Reply], None] | None = None) -> Self:
        """Return this backend with these attributes."""
        return self._with(raw=raw, listener=listener)

    def serving(self, search: "Backend") -> Self:
        """Return this backend as it trains a query for a search that runs on another."""
        own = self
        if search.name == self.name:
            limits = {"max_gates": search.max_gates, "max_batch_shots": search.max_batch_shots}
            own = self.with_limits(search.min_shots, search.max_shots, None)._with(**limits)
        return own._with(journal=search.journal, raw=search.raw, listener=search.listener)

    def _with(self, **changes: Any) -> Self:
        twin = object.__new__(type(self))
        vars(twin).update(vars(self), **changes)
        return twin

    def survival(self, cnots: int, wires: int) -> float:
        """Return the chance that such a shot meets no error at its rates. A chip needs `price`."""
        readout = (1 - self.shot_error) * survival(wires, self.wire_error)
        return readout * survival(cnots, self.error_rate)

    def price(self, cnots: int, wires: int, circuit: Callable[[], Circuit]) -> Price:
        """Return the price of one shot of a circuit of this size. Only a chip builds it."""
        return self._at_rates(cnots, wires)

    def _at_rates(self, cnots: int, wires: int) -> Price:
        least = likely = self.survival(cnots, wires)
        if self._likely:
            likely = max(least, (1 - self._likely[1]) * survival(cnots, self._likely[0]))
        return Price(cnots, wires, least, likely)

    @property
    def chip(self) -> Chip | None:
        """Its qubits and their couplings, where qpm places the circuits itself."""
        return None

    def round_trips(self, jobs: int, shots: int, rounds: int, *, journal: bool) -> int:
        """Return about how many round trips it takes to send so many jobs and shots in `rounds`."""
        if shots <= self.max_batch_shots:
            return min(rounds, jobs)
        return max(rounds, ceil(jobs / max(1, self.max_batch_shots * jobs // shots)))

    def takes(self, circuit: Circuit) -> bool:
        """Return whether a circuit is within `max_gates`. No simulator of qpm's has that limit."""
        return True

    def takes_program(self, program: Program) -> bool:
        """Return the same of plain gates."""
        return True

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

    def run(
        self, circuits: Sequence[Circuit], shots: int, *, least: int = 1, spend: Spend | None = None
    ) -> list[list[Reply]]:
        """Return the jobs that ran of each circuit, when it was given about so many shots.

        A device that returns fewer than `least` shots of one is sent more jobs.
        """
        sizes, replies = self.job_sizes(shots), []
        if spend:
            spend(len(circuits) * len(sizes))
        for circuit, table in zip(circuits, self.sample_many(circuits, sum(sizes)), strict=True):
            # One draw serves all the jobs, so that asking for raw data changes no result.
            rng, parts = np.random.default_rng(0), [table]
            for size in sizes[:-1]:
                part = rng.multivariate_hypergeometric(parts[-1], size)
                parts[-1:] = part, parts[-1] - part
            replies.append([self.reply(circuit, part) for part in parts])
            self._tell(replies[-1])
        return replies

    def reply(self, circuit: Circuit, table: np.ndarray) -> Reply:
        """Return a simulator's counts of a circuit as a job that has ended."""
        room, plain = self.work_wires(circuit.qubits), circuit.plain
        size = self.cost(circuit) if plain is None else plain
        gates, price = (
            partial(lower, circuit, work_wires=room),
            self._at_rates(size.cnots, size.qubits),
        )
        return Reply(gates, circuit.measured, as_counts(table), price)

    def send(
        self, programs: Sequence[Program], shots: int, *, least: int = 1, spend: Spend | None = None
    ) -> list[list[Reply]]:
        """Do as `run` does, with plain gates. Only a backend that `sends` can."""
        raise NotImplementedError

    def holds_old(self, program: Program, shots: int) -> bool:
        """Return whether the next job, if it were this, is in a journal of version 1."""
        return False

    def _tell(self, replies: Iterable[Reply]) -> None:
        if self.listener:
            for reply in replies:
                self.listener(reply)

    def sample_angles(self, layout: GateList, angles: np.ndarray, shots: int) -> np.ndarray:
        """Return the counts of all wires, shape (B, 2^qubits), for each row of `angles` (B, G).

        A row holds as many shots as the device returned.
        """
        wires = tuple(range(layout.qubits))
        with QueuingManager.stop_recording():
            gates = [GateList(layout.qubits, layout.gates, row)() for row in angles]
        circuits = [Circuit(layout.qubits, (each,), wires) for each in gates]
        if not (self.sends or self.raw):
            return np.array(self.sample_many(circuits, shots))
        return np.array([as_table(pooled(own), len(wires)) for own in self.run(circuits, shots)])

    def thinned(self, table: np.ndarray, shots: int) -> np.ndarray:
        """Return a random choice of just so many of the shots in a table of counts."""
        return self._rng.multivariate_hypergeometric(table, shots) if table.sum() > shots else table

    def draw(self, probabilities: np.ndarray, shots: int) -> np.ndarray:
        """Return counts drawn from a distribution, or from each row of several."""
        check_shots(shots)
        # A chance of exactly 0 takes no random number, so rounding would change all later shots.
        return self._rng.multinomial(shots, normalised(probabilities) + 1e-300)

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
