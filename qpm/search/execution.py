"""Where and how a search runs, and the bill that it runs up."""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, NamedTuple, TypeVar

import numpy as np

from qpm.common import progress
from qpm.common.aliases import DeviceLike
from qpm.common.errors import DeviceError, InputError
from qpm.common.files import PathLike
from qpm.common.validation import fraction, whole
from qpm.common.workers import Workers
from qpm.devices import Backend, open_backend
from qpm.devices.backend import TooManyGates
from qpm.devices.jobs import Program, Reply, as_table, pooled
from qpm.devices.journal import Journal
from qpm.search.budget import JobBudget, OutOfJobs
from qpm.search.job import Job as Job
from qpm.search.raw import MIRROR, SEARCH, RawJob, wants_raw
from qpm.search.results import Bill

Result = TypeVar("Result")


class Reading(NamedTuple):
    """Each slot's hits in one circuit's shots, and how many shots the device returned."""

    hits: np.ndarray
    shots: int


@dataclass
class JobLog:
    """What the jobs of one search have shown besides their hits.

    Attributes:
        raw: The jobs themselves, if they are kept.
        routed: The most two-qubit gates that routing added to a circuit.
        resumed: How many jobs a journal supplied.
        stale: Whether a journal supplied a job whose errors today's calibration does not bound.
    """

    raw: list[RawJob] = field(default_factory=list)
    routed: int = 0
    resumed: int = 0
    stale: bool = False


@dataclass
class Execution:
    """The device, the seeds and the workers of a search. Every shot goes through `take`.

    Attributes:
        backend: The device, with its limits and its noise.
        workers: Where each query runs.
        rng: For a method's own random choices. The backend has the stream for shots.
        bill: What the shots have cost so far.
        budget: The jobs that are left to all the queries of this call.
        log: The raw data so far.
    """

    backend: Backend
    workers: Workers = field(default_factory=Workers)
    rng: np.random.Generator = field(default_factory=lambda: np.random.default_rng(0))
    bill: Bill = field(default_factory=Bill)
    budget: JobBudget = field(default_factory=JobBudget)
    log: JobLog = field(default_factory=JobLog)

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
        max_gates: int | None = None,
        max_batch_shots: int | None = None,
        raw: bool | PathLike | None = None,
    ) -> "Execution":
        """Check the user's choices, and open the device.

        Args:
            device, noise, seed, jobs, scheduler, error_rate, raw: See `Database.search_many`.
            min_shots, max_shots, max_jobs, max_gates, max_batch_shots, journal: See that too.
            options: What it calls `device_options`.
        """
        counts = {"min_shots": min_shots, "max_shots": max_shots, "max_jobs": max_jobs}
        counts |= {"max_gates": max_gates, "max_batch_shots": max_batch_shots}
        least, most, cap, *limits = (v if v is None else whole(k, v, 1) for k, v in counts.items())
        workers = Workers(jobs, scheduler)
        backend = open_backend(device, options=options, seed=seed, noise=noise)
        if (kept := wants_raw(raw)) and backend.analytic:
            raise InputError("`raw` needs a device that runs gates, such as `device='qpm.qubit'`.")
        folder = None if journal is None else Journal(journal)
        # A simulator's jobs can be many, and the seed repeats them. A plugin's may be paid for.
        backend = backend.with_limits(least, most, folder, *limits).reporting(
            raw=backend.sends if kept is None else kept
        )
        if error_rate is not None:
            stated = fraction("error_rate", error_rate, zero=True, one=False)
            backend = backend.with_noise(max(stated, backend.noise))
        # A cap on all queries together can be kept only where they run one after another.
        workers = workers if cap is None else Workers()
        return cls(backend, workers, budget=JobBudget(cap))

    def restarted(self, seed: int) -> "Execution":
        """Return an execution for one search, with random streams from `seed` and an empty bill."""
        shots, choices = np.random.SeedSequence(seed).generate_state(2).tolist()
        backend, rng = self.backend.reseeded(shots), np.random.default_rng(choices)
        return replace(self, backend=backend, rng=rng, bill=Bill(), log=JobLog())

    def sample(self, job: Job, shots: int) -> np.ndarray:
        """Take `shots` shots of a `job`, put them on the bill, and return each slot's hits."""
        return self.sample_all([job], shots)[0]

    def sample_all(self, jobs: Sequence[Job], shots: int) -> list[np.ndarray]:
        """Do so for several `jobs` in one batch. Each gets `self.whole_jobs(shots)` shots.

        That holds even where the device returns more or fewer. `take` uses all that it returns.
        """
        return [reading.hits for reading in self._take(jobs, shots, at_least=True, at_most=True)]

    def take(self, jobs: Sequence[Job], shots: int, *, at_least: bool = False) -> list[Reading]:
        """Ask for `shots` shots of all the `jobs` in one batch, and bill and return what comes.

        With `at_least`, a device that returns too few is sent further jobs.
        """
        return self._take(jobs, shots, at_least=at_least, at_most=False)

    def read(self, programs: Sequence[Program], shots: int) -> list[Counter[str]]:
        """Take `shots` shots of mirror `programs`, put them on the bill, and return their bits."""
        replies = self._within_limits(partial(self.backend.send, programs, shots))
        for program, own in zip(programs, replies, strict=True):
            self._enter(program, own)
        return list(map(pooled, replies))

    def whole_jobs(self, shots: int) -> int:
        """Return what the device's limits make of so many `shots`."""
        return sum(self.backend.job_sizes(shots))

    def keep(self, reply: Reply, purpose: str, job: Job | None = None) -> None:
        """Add a `reply` to the raw data, if that is kept, with its `purpose` and its `job`."""
        if self.backend.raw:
            price = reply.price
            facts = {"item": job.item, "move": job.move, "calls": job.calls} if job else {}
            kept = RawJob(
                purpose=purpose,
                counts=dict(sorted(reply.counts.items())),
                measured=reply.measured,
                cnots=price.cnots,
                survival=price.survival,
                qubits=price.qubits,
                job_id=reply.job_id,
                lowered=reply.gates,
                transpiled=reply.compiled,
                **facts,  # type: ignore[arg-type]
            )
            self.log.raw.append(kept)

    def probabilities(self, job: Job) -> np.ndarray:
        """Return the exact chance that a `job` hits each slot, as only a simulator can."""
        self.budget.spend(1)
        cnots, wires = job.size(self.backend)
        self.bill += Bill(jobs=1, cnots=cnots, wires=wires)
        if self.backend.analytic:
            return self._closed_form(job, None)
        chances = self.backend.probabilities(job.built)
        if self.backend.raw:
            self.keep(self.backend.reply(job.built, np.zeros(1, dtype=int)), SEARCH, job)
        return job.hits(chances)

    def _take(
        self, jobs: Sequence[Job], shots: int, *, at_least: bool, at_most: bool
    ) -> list[Reading]:
        backend, sizes = self.backend, self.backend.job_sizes(shots)
        shots = sum(sizes)
        if jobs and shots and (backend.sends or backend.raw):
            circuits, least = [job.built for job in jobs], shots if at_least else 1
            replies = self._within_limits(partial(backend.run, circuits, shots, least=least))
            readings = []
            for job, own in zip(jobs, replies, strict=True):
                self._enter(job, own)
                table = as_table(pooled(own), len(job.built.measured))
                table = backend.thinned(table, shots) if at_most else table
                readings.append(Reading(job.hits(table), int(table.sum())))
            return readings
        self.budget.spend(len(jobs) * len(sizes))
        for job in jobs:
            self._charge(job, shots, len(sizes), *job.size(backend))
        if backend.analytic:
            return [Reading(self._closed_form(job, shots), shots) for job in jobs]
        counts = backend.sample_many([job.built for job in jobs], shots)
        return [Reading(job.hits(each), shots) for job, each in zip(jobs, counts, strict=True)]

    def _within_limits(self, send: Callable[..., list[list[Reply]]]) -> list[list[Reply]]:
        """Once jobs are paid for, a circuit that is too long only cuts the search short."""
        try:
            return send(spend=self.budget.spend)
        except TooManyGates as error:
            if not self.budget.used:
                raise
            self.budget.refuse(f"The search stopped early: {error}")
            raise OutOfJobs from None

    def _enter(self, sent: Job | Program, replies: Sequence[Reply]) -> None:
        job = sent if isinstance(sent, Job) else None
        for reply in replies:
            cnots, wires = reply.price[:2]
            if not self.backend.sends and job:
                cnots, wires = job.size(self.backend)  # which a stand-in circuit may not have
            elif job and reply.price.qubits:
                self.log.routed = max(self.log.routed, cnots - reply.gates().cnots)
            self._charge(sent, reply.shots, 1, cnots, wires)
            self.log.resumed += reply.resumed
            self.log.stale |= reply.stale
            self.keep(reply, SEARCH if job else MIRROR, job)

    def _charge(self, sent: Job | Program, shots: int, jobs: int, cnots: int, wires: int) -> None:
        calls = sent.calls if isinstance(sent, Job) else 0
        self.bill += Bill.of(shots, jobs=jobs, cnots=cnots, wires=wires, calls=calls)

    def _closed_form(self, job: Job, shots: int | None) -> np.ndarray:
        """Return a job's hits on the `analytic` device; their chances, if `shots` is None."""
        table = job.closed_form() if job.closed_form else open_backend().probabilities(job.built)
        if shots is not None:
            table = self.backend.draw(table.ravel(), shots).reshape(table.shape)
        return table[: job.slots, 0] if job.closed_form else job.hits(table)

    def doubt(self, refusals: int = 0) -> str | None:
        """Say why no answer can be decided, given the `refusals` of jobs before it began."""
        if self.budget.refusals > refusals:
            return self.budget.reason
        if not self.backend.noise_known:
            return (
                "The device's errors are unknown. Measuring them would have cost more than the "
                "search, or taken over half of `max_jobs`. Raise that or `shots`, or give "
                "`error_rate`."
            )
        if self.log.stale:
            return (
                "Some of the journal's jobs ran on other qubits, or under a worse calibration, so "
                "their errors are not known."
            )
        return None

    def each_query(self, title: str, work: Sequence[Callable[[], Result]]) -> list[Result]:
        """Do each query's `work` on the workers, under a bar's `title`, and keep the order.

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
