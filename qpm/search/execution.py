"""Where and how a search runs, and the bill that it runs up."""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, TypeVar

import numpy as np

from qpm.common import progress
from qpm.common.aliases import DeviceLike
from qpm.common.errors import DeviceError
from qpm.common.files import PathLike
from qpm.common.validation import fraction, whole
from qpm.common.workers import Workers
from qpm.devices import Backend, open_backend
from qpm.devices.journal import Journal
from qpm.encoders import GateList
from qpm.search.budget import JobBudget
from qpm.search.job import Job as Job
from qpm.search.results import Bill

Result = TypeVar("Result")


@dataclass
class Execution:
    """The device, the seeds and the workers of a search. Every shot goes through `sample`.

    Attributes:
        rng: For a method's own random choices. The backend has the stream for shots.
        bill: What the shots have cost so far.
        budget: The jobs that are left to all the queries of this call.
    """

    backend: Backend
    workers: Workers = field(default_factory=Workers)
    rng: np.random.Generator = field(default_factory=lambda: np.random.default_rng(0))
    bill: Bill = field(default_factory=Bill)
    budget: JobBudget = field(default_factory=JobBudget)

    @classmethod
    def open(
        cls,
        device: DeviceLike,
        options: Mapping[str, Any] | None = None,
        noise: float = 0.0,
        seed: int = 0,
        jobs: int = 1,
        scheduler: str | None = None,
        *,
        error_rate: float | None = None,
        min_shots: int | None = None,
        max_shots: int | None = None,
        max_jobs: int | None = None,
        journal: PathLike | None = None,
    ) -> "Execution":
        """Check the user's choices, and open the device. `Database.search_many` explains them."""
        counts = {"min_shots": min_shots, "max_shots": max_shots, "max_jobs": max_jobs}
        least, most, cap = (v if v is None else whole(k, v, 1) for k, v in counts.items())
        workers = Workers(jobs, scheduler)
        backend = open_backend(device, options=options, seed=seed, noise=noise)
        backend = backend.with_limits(least, most, None if journal is None else Journal(journal))
        if error_rate is not None:
            stated = fraction("error_rate", error_rate, zero=True, one=False)
            backend = backend.with_noise(max(stated, backend.noise))
        # A cap on all queries together can be kept only where they run one after another.
        workers = workers if cap is None else Workers()
        return cls(backend, workers, budget=JobBudget(cap))

    def restarted(self, seed: int) -> "Execution":
        """Return an execution for one search, with its own random streams and an empty bill."""
        shots, choices = np.random.SeedSequence(seed).generate_state(2).tolist()
        backend = self.backend.reseeded(shots)
        return replace(self, backend=backend, rng=np.random.default_rng(choices), bill=Bill())

    def sample(self, job: Job, shots: int) -> np.ndarray:
        """Take shots, put them on the bill, and return each slot's hits."""
        return self.sample_all([job], shots)[0]

    def sample_all(self, jobs: Sequence[Job], shots: int) -> list[np.ndarray]:
        """Do so for several jobs in one batch. Each gets `self.whole_jobs(shots)` shots."""
        shots = self._pay([(*job.size(self.backend), job.calls) for job in jobs], shots)
        if self.backend.analytic:
            return [self._closed_form(job, shots) for job in jobs]
        counts = self.backend.sample_many([job.built for job in jobs], shots)
        return [job.hits(each) for job, each in zip(jobs, counts, strict=True)]

    def read(self, circuits: Sequence[GateList], shots: int) -> list[Counter[str]]:
        """Run plain circuits that load no data, put them on the bill, and return their bits."""
        shots = self._pay([(gates.cnots, gates.qubits, 0) for gates in circuits], shots)
        return self.backend.read(circuits, shots)

    def whole_jobs(self, shots: int) -> int:
        """Return the shots that the device's limits make of so many."""
        return sum(self.backend.job_sizes(shots))

    def _pay(self, circuits: Sequence[tuple[int, int, int]], shots: int) -> int:
        sizes = self.backend.job_sizes(shots)
        self.budget.spend(len(circuits) * len(sizes))
        for cnots, wires, calls in circuits:
            self.bill += Bill.of(sum(sizes), jobs=len(sizes), cnots=cnots, wires=wires, calls=calls)
        return sum(sizes)

    def probabilities(self, job: Job) -> np.ndarray:
        """Return the exact chance that a shot hits each slot, as only a simulator can."""
        self.budget.spend(1)
        cnots, wires = job.size(self.backend)
        self.bill += Bill(jobs=1, cnots=cnots, wires=wires)
        if self.backend.analytic:
            return self._closed_form(job, None)
        return job.hits(self.backend.probabilities(job.built))

    def _closed_form(self, job: Job, shots: int | None) -> np.ndarray:
        """Return a job's hits on the `analytic` device; their chances, if `shots` is None."""
        table = job.closed_form() if job.closed_form else open_backend().probabilities(job.built)
        if shots is not None:
            table = self.backend.draw(table.ravel(), shots).reshape(table.shape)
        return table[: job.slots, 0] if job.closed_form else job.hits(table)

    def doubt(self, refusals: int = 0) -> str | None:
        """Say why no answer can be decided, given the jobs that were refused before it began."""
        if self.budget.refusals > refusals:
            return f"The cap of {self.budget.cap:,} jobs was reached. Raise `max_jobs`."
        if not self.backend.noise_known:
            return (
                "The device's errors are unknown, and `max_jobs` left no room to measure them. "
                "Raise it, or give `error_rate`."
            )
        return None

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
