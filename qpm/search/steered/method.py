"""`steered` as a search method: its options, and the shots that it takes in each shard."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import ClassVar, Literal

import numpy as np

from qpm.circuits import Circuit
from qpm.common.errors import InputError
from qpm.common.text import counted
from qpm.common.validation import one_of, whole
from qpm.index.index import Index
from qpm.search.budget import OutOfJobs
from qpm.search.candidates import OutOfChecks
from qpm.search.execution import Execution, Job
from qpm.search.method import Estimate, MovingMethod, SearchMethod
from qpm.search.results import Answer, SearchResult
from qpm.search.steered.bounds import Evidence
from qpm.search.steered.circuit import Amplification, steered_circuit
from qpm.search.steered.decision import Decision
from qpm.search.steered.histogram import Histogram
from qpm.search.steered.pilot import AMPLIFIERS, Pilot, amplification_for
from qpm.search.steered.tally import ShardRunner, Tally
from qpm.search.task import SearchTask

DEFAULT_SHOTS = 10_000
MAX_SHOTS = 10**12
MAX_ITERATIONS = 10_000
_PILOT_SHOTS = 400


@dataclass(frozen=True, kw_only=True)
class Steered(MovingMethod):
    """Samples the items by their squared overlaps.

    Attributes:
        shots, iterations, amplify, form, checks: See `SearchOptions`.
    """

    name: ClassVar[str] = "steered"
    automatic: ClassVar[bool] = True
    shots: int | None = None
    iterations: int | Literal["auto"] = "auto"
    amplify: str | None = None
    form: int = 12
    checks: int = 0

    def __post_init__(self) -> None:
        super().__post_init__()
        one_of("amplify", self.amplify or "grover", AMPLIFIERS)
        one_of("form", self.form, (12, 13))
        whole("checks", self.checks)
        if self.shots is not None:
            object.__setattr__(self, "shots", whole("shots", self.shots, 0, MAX_SHOTS))
        if self.iterations != "auto":
            steps = whole("iterations", self.iterations, 0, MAX_ITERATIONS)
            object.__setattr__(self, "iterations", steps)
            if not self._plain:
                raise InputError(f"`amplify={self.amplify}` sets its own steps. Drop `iterations`.")

    @property
    def total_shots(self) -> int:
        """All its shots, pilots too; 0 for exact probabilities."""
        return DEFAULT_SHOTS if self.shots is None else self.shots

    def circuit(self, task: SearchTask, shard: int) -> Circuit:
        return steered_circuit(task.shards[shard], self._likely(task, shard), form=self.form)

    def caption(self, query: str) -> str:
        steps = 0 if self.iterations == "auto" else self.iterations
        return f"Steered search for {query}, with {counted(steps, 'iteration')}."

    def plan(self, task: SearchTask, execution: Execution) -> Estimate:
        shard, backend, notes = task.costliest_shard, execution.backend, []
        circuit, steps = self.circuit(task, shard), self._likely(task, shard).steps
        if not self._plain:
            notes.append(
                f"Pilot shots will set the steps of {self.amplify}. These figures are for a query "
                "that overlaps the items as they overlap each other."
            )
        elif self.iterations == "auto":
            both = circuit, replace(self, iterations=1).circuit(task, shard)
            plain, one_step = (Job(circuit=each).price(backend).cnots for each in both)
            notes.append(
                f"Pilot shots will choose the iterations. Each adds {one_step - plain:,} CNOTs and "
                "2 calls to a shot; `iterations=N` fixes the number."
            )
        batches: list[list[int]] = []
        sharded = len(task.shards) > 1
        for shots in _share_out(self.total_shots, [each.items for each in task.shards]):
            pilot = self._pilot_shots(shots, execution, sharded=sharded)
            batches += filter(None, map(backend.job_sizes, (pilot, max(0, shots - pilot))))
        shots, jobs = sum(map(sum, batches)), sum(map(len, batches)) or 1
        calls = shots * (2 * steps + 1)
        return Estimate(circuit, shots, calls, steps, tuple(notes), jobs, len(batches) or 1)

    def run(self, task: SearchTask, execution: Execution) -> Answer:
        exact, items = not self.total_shots, [shard.items for shard in task.shards]
        pilots = [Pilot(ShardRunner(shard, execution, self.form)) for shard in task.shards]
        totals, mains, steps = [], [], 0
        for pilot, shots in zip(pilots, _share_out(self.total_shots, items), strict=True):
            self._take_pilots(pilot, shots, sharded=len(pilots) > 1)
            how = pilot.amplification(self.amplify) if self.iterations == "auto" else self._fixed
            main = pilot.runner.run(how, None if exact else shots - pilot.total.runs)
            totals.append(pilot.total + main)
            if how.plain:
                pilot.record(how.steps, main)
            mains.append(main if main.runs else pilot.total)
            steps = max(steps, how.steps)
        if not all(pilot.runner.batches for pilot in pilots):
            raise OutOfJobs
        plain = [pilot.tallies.get(0, total) for pilot, total in zip(pilots, totals, strict=True)]
        histogram = Histogram.merge(items, totals, plain, exact=exact, size=sum(map(len, items)))
        weights = [len(each) for each in items] if exact else [main.runs for main in mains]
        kept = float(np.average([main.share for main in mains], weights=weights))
        shards = [
            Evidence(p.runner.shard.items, p.runner.shard.margin, p.runner.batches) for p in pilots
        ]
        decision = Decision(task.index, histogram, shards, self.top or 1, task.checker.moves)
        try:
            decision.check(task.checker, self.checks)
            answer = decision.answer(task.checker.seen)
        except OutOfChecks:
            answer = decision.answer(task.checker.seen)
            # A cap of 0 asks what the shots alone prove. Any other has cut the search short.
            answer = replace(answer, decided=answer.decided and not self.max_checks)
        if task.index.learnt and answer.item is not None:
            answer = replace(answer, likely=_likely_overlap(answer.item, pilots, totals))
        return replace(answer, iterations=steps, kept=kept)

    def no_match(self, index: Index) -> Answer:
        return Answer(decided=True, iterations=0, kept=0.0, probabilities=(0.0,) * len(index))

    def compared(
        self, earlier: Sequence[SearchResult], *, baseline: bool
    ) -> Mapping[str, SearchMethod | None]:
        # Add a row with as many checks as the first method made, and the other amplifiers.
        checking = replace(self, checks=earlier[0].checks) if earlier else None
        others = {
            f"steered+{name}": replace(self, amplify=name, iterations="auto")
            for name in AMPLIFIERS[1:]
        }
        return {"steered": self, "steered+checks": checking} | ({} if baseline else others)

    @property
    def _plain(self) -> bool:
        return self.amplify in (None, "grover")

    @property
    def _fixed(self) -> Amplification:
        return Amplification(0 if self.iterations == "auto" else self.iterations)

    def _likely(self, task: SearchTask, shard: int) -> Amplification:
        """The amplification to expect before any pilot, judged from the items alone."""
        if self._plain:
            return self._fixed
        items = len(task.index.shards[shard])
        share = max(float(np.mean(task.index.mutual_overlaps**2)), 1 / items)
        return amplification_for(str(self.amplify), share, 0.9 * share)

    def _needs_pilots(self, *, sharded: bool) -> bool:
        return self.iterations == "auto" or bool(sharded and self.iterations)

    def _pilot_shots(self, shots: int, execution: Execution, *, sharded: bool) -> int:
        """The unamplified shots that go first, out of `shots`; none if two jobs would not fit."""
        if not self._needs_pilots(sharded=sharded):
            return 0
        # Shards are weighed against each other by their unamplified shots, which takes many.
        wanted = execution.whole_jobs(shots // 2 if sharded else min(_PILOT_SHOTS, shots // 4))
        return wanted if sharded or shots - wanted >= execution.backend.min_shots else 0

    def _take_pilots(self, pilot: Pilot, shots: int, *, sharded: bool) -> None:
        """Take the pilot shots that the schedule and the merge of shards need."""
        if not self._needs_pilots(sharded=sharded):
            return
        if not shots:
            pilot.look(None)
            return
        pilot.look(self._pilot_shots(shots, pilot.runner.execution, sharded=sharded))
        if self.iterations == "auto":
            pilot.look_deeper(shots // 4)


def _likely_overlap(item: int, pilots: Sequence[Pilot], totals: Sequence[Tally]) -> float:
    """What the shots of its own shard suggest that an item's overlap is."""
    pilot, total = next(
        pair for pair in zip(pilots, totals, strict=True) if item in pair[0].runner.shard.items
    )
    hits = total.hits[pilot.runner.shard.items == item].sum()
    return pilot.likely_overlap(hits / (total.kept or 1))


def _share_out(shots: int, items: Sequence[np.ndarray]) -> list[int]:
    """Split the shots in proportion to the shards' items."""
    if not shots:
        return [0] * len(items)
    least = 2 * len(items) if len(items) > 1 else 0
    if shots < least:
        raise InputError(f"shots: {len(items)} shards need {least} or more, got {shots}.")
    ends = np.cumsum([0, *map(len, items)])
    return [int(n) + least // len(items) for n in np.diff((shots - least) * ends // ends[-1])]
