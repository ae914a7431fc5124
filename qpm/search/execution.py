"""Where and how a search runs, and the bill that it runs up."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, TypeVar

import numpy as np

from qpm import progress
from qpm.circuits import Circuit
from qpm.devices import Backend, open_backend
from qpm.errors import DeviceError
from qpm.search.results import Bill
from qpm.workers import Workers

Result = TypeVar("Result")


@dataclass(frozen=True, kw_only=True)
class Job:
    """A circuit to sample. A shot *hits* slot k if its index reads k, and all other wires 0.

    Attributes:
        circuit: Builds it. It measures the index register first.
        closed_form: The chance of each outcome, for the `analytic` device, as a table whose
            entry [k, 0] is a hit of slot k.
        slots: The filled slots of the index register.
        calls: The calls of A in one shot.
        cnots: The two-qubit gates of one shot.
        wires: Its wires, work wires included.
        t_gates: Its T gates, where `circuit` may be a narrower stand-in that a simulator runs.
    """

    circuit: Callable[[], Circuit]
    closed_form: Callable[[], np.ndarray]
    slots: int
    calls: int
    cnots: int
    wires: int
    t_gates: int | None = None

    def bill(self, shots: int, jobs: int) -> Bill:
        """Return the cost of so many shots, sent as so many jobs."""
        return Bill.of(shots, jobs=jobs, cnots=self.cnots, wires=self.wires, calls=self.calls)

    def hits(self, outcomes: np.ndarray) -> np.ndarray:
        """Return each slot's hits, from the counts or chances of the circuit's outcomes."""
        return outcomes.reshape(1 << (self.slots - 1).bit_length(), -1)[: self.slots, 0]


@dataclass
class Execution:
    """The device, the seeds and the workers of a search. Every shot goes through `sample`.

    Attributes:
        rng: For a method's own random choices. The backend has the stream for shots.
        bill: What the shots have cost so far.
    """

    backend: Backend
    workers: Workers = field(default_factory=Workers)
    rng: np.random.Generator = field(default_factory=lambda: np.random.default_rng(0))
    bill: Bill = field(default_factory=Bill)

    @classmethod
    def open(
        cls,
        device: Any,
        options: Mapping[str, Any] | None = None,
        noise: float = 0.0,
        seed: int = 0,
        jobs: int = 1,
        scheduler: str | None = None,
    ) -> "Execution":
        """Check the user's choices, and open the device."""
        workers = Workers(jobs, scheduler)
        return cls(open_backend(device, options=options, seed=seed, noise=noise), workers)

    def restarted(self, seed: int) -> "Execution":
        """Return an execution for one search, with its own random streams and an empty bill."""
        shots, choices = np.random.SeedSequence(seed).generate_state(2).tolist()
        backend = self.backend.reseeded(shots)
        return replace(self, backend=backend, rng=np.random.default_rng(choices), bill=Bill())

    def sample(self, job: Job, shots: int) -> np.ndarray:
        """Take shots, put them on the bill, and return each slot's hits."""
        self.bill += job.bill(shots, self.backend.jobs_for(shots))
        if not self.backend.analytic:
            return job.hits(self.backend.sample(job.circuit(), shots))
        table = job.closed_form()
        return self.backend.draw(table.ravel(), shots).reshape(table.shape)[: job.slots, 0]

    def probabilities(self, job: Job) -> np.ndarray:
        """Return the exact chance that a shot hits each slot, as only a simulator can."""
        self.bill += job.bill(0, 1)
        if self.backend.analytic:
            return job.closed_form()[: job.slots, 0]
        return job.hits(self.backend.probabilities(job.circuit()))

    def each_query(self, title: str, work: Sequence[Callable[[], Result]]) -> list[Result]:
        """Do each query's work on the workers, and return the results in order.

        Raises:
            DeviceError, KeyboardInterrupt: With the results so far in their `finished`.
        """
        results: dict[int, Result] = {}
        with progress.task(title) as report:
            try:
                for row, result in self.workers.run(work):
                    results[row] = result
                    report(len(results) / len(work), f"{len(results)} of {len(work)} queries")
            except (DeviceError, KeyboardInterrupt) as error:
                vars(error)["finished"] = [results[row] for row in sorted(results)]
                raise
        return [results[row] for row in range(len(work))]
