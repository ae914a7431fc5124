"""`pairwise` as a search method: its options, how its risk is shared, and its answer."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from math import inf, log, pi
from typing import ClassVar, Literal

import numpy as np

from qpm.circuits import Circuit
from qpm.common.text import counted
from qpm.common.validation import whole
from qpm.devices import Backend
from qpm.index.index import Index
from qpm.search.candidates import Candidates, matches_wanted
from qpm.search.execution import Execution
from qpm.search.margin import Margin
from qpm.search.method import (
    Estimate,
    MovingMethod,
    SearchMethod,
    ThresholdMethod,
)
from qpm.search.pairwise.circuits import PairJobs
from qpm.search.pairwise.evidence import CELLS, Evidence
from qpm.search.pairwise.race import DOUBLING, FIRST_SHOTS, GROWTH, Race, Terms, halved
from qpm.search.registers import ShardCircuits
from qpm.search.results import TIE, Answer, Match, SearchResult
from qpm.search.steered import MAX_ITERATIONS, MAX_SHOTS
from qpm.search.steered.circuit import steered_circuit
from qpm.search.steered.decision import SIGN_UNSEEN
from qpm.search.task import SearchTask

# The iterations that a search may take unasked, and those past which angles are too fine to use.
_USUAL_ITERATIONS, _USEFUL_ITERATIONS = 6, 16
# The plain shots, at an effort of 1, after which an item is checked, or else given up.
_PATIENCE, _STAMINA = 500, 10_000
# The budget for each item, where noise or a cap on checks may keep a search from ever settling.
_USUAL_SHOTS = 800
# The share of the prior that is spread evenly, for a query that is unlike the items.
_EVEN_PRIOR = 0.15
INTERVAL_RISK = 0.05
# Good bets would really spend most of their risk, so they get only this share of it. That also
# leaves room for measuring a device's errors.
_RISK_SHARE = 0.25


@dataclass(frozen=True, kw_only=True)
class Pairwise(ThresholdMethod, MovingMethod):
    """Tests each item by a steered circuit of its own, and drops items as the evidence allows.

    Attributes:
        shots: A budget, which is spent where it best separates the leaders.
        iterations: The most Grover steps in a shot. With 0, a shot is the plain inversion test.
    """

    name: ClassVar[str] = "pairwise"
    per_item: ClassVar[bool] = True
    shots: int | None = None
    iterations: int | Literal["auto"] = "auto"

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.shots is not None:
            object.__setattr__(self, "shots", whole("shots", self.shots, 1, MAX_SHOTS))
        if self.iterations != "auto":
            steps = whole("iterations", self.iterations, 0, MAX_ITERATIONS)
            object.__setattr__(self, "iterations", steps)

    def circuit(self, task: SearchTask, shard: int) -> Circuit:
        """Return the circuit of item `shard` for a `task`, unmoved, with any `iterations`."""
        loader, query = task.index.shards[shard].loader, task.lone_queries()[0]
        margin = Margin.of(task.index.loading[shard], query.loading)
        pair = ShardCircuits(loader, query.encoder, np.array([shard]), margin)
        return steered_circuit(pair, 0 if self.iterations == "auto" else self.iterations)

    def registers(self, task: SearchTask, shard: int) -> dict[str, int]:
        return task.index.shards[shard].registers

    def caption(self, query: str) -> str:
        steps = 0 if self.iterations == "auto" else self.iterations
        return f"The test of one item against {query}, with {counted(steps, 'iteration')}."

    def plan(self, task: SearchTask, execution: Execution) -> Estimate:
        jobs = PairJobs(task, execution.backend, self._most_iterations)
        terms, count = self._terms(task, execution), len(jobs.margin.angles)
        work = _likely_work(task.index, self.above, self.top, jobs, terms) * jobs.moves
        rounds = 1 + np.log(np.maximum(work / FIRST_SHOTS, 1)) / log(
            1 + (DOUBLING if execution.backend.remote else GROWTH)
        )
        calls, sent = work.mean() * count, rounds.mean() * count
        shots = calls if len(jobs.work) == 1 else calls / 2
        trips = rounds.max(axis=1).mean()
        if terms.halving or shots > terms.shots:
            wanted = matches_wanted(self.top, self.above)
            shots, sent, trips = _halving(int(terms.shots), count, wanted, execution.backend)
            calls = shots
        least = min(sent * execution.backend.min_shots, terms.shots)
        note = "These figures are for a query that overlaps the items as they overlap each other."
        deepest = jobs.job(jobs.costliest, len(jobs.work) - 1).built
        return Estimate(
            deepest,
            round(max(shots, least)),
            round(max(calls, least)),
            len(jobs.work) - 1,
            (note,),
            round(sent),
            round(trips),
        )

    def run(self, task: SearchTask, execution: Execution) -> Answer:
        jobs = PairJobs(task, execution.backend, self._most_iterations)
        lengths, terms = 2 * np.arange(len(jobs.work)) + 1, self._terms(task, execution)
        evidence = Evidence(
            len(jobs.margin.angles), lengths, jobs.survivals, jobs.expected, prior_for(task.index)
        )
        leaders = Candidates(task.checker, self.top, self.above)
        (race := Race(jobs, evidence, leaders, execution, terms)).run()
        ranking = _ranking(task, race, evidence, jobs)
        matches = self._matches(leaders, race, ranking, task.checker.moves)
        unseen = task.index.signed and any(match.overlap is None for match in matches)
        # Without a check nothing shows a sign, and so nothing shows that a dropped item is worse.
        decided = race.settled and not unseen
        notes = [] if matches or self.above is None else [f"No item found reaches {self.above:g}."]
        if not decided:
            notes.append(
                SIGN_UNSEEN if unseen and race.settled else self._why_open(race, execution)
            )
        placed = {match.item for match in matches}
        return Answer(
            decided=decided,
            ceiling=(matches[0].high or 0.0) if matches else 1.0,
            matches=matches,
            ranking=(*matches, *(match for match in ranking if match.item not in placed)),
            ties=leaders.ties(),
            iterations=int(max(np.flatnonzero(evidence.shots.any(axis=0)), default=0)),
            notes=tuple(notes),
        )

    def compared(
        self, earlier: Sequence[SearchResult], *, baseline: bool
    ) -> Mapping[str, SearchMethod | None]:
        # Add the plain inversion test, which is the usual baseline.
        return {self.name: self, "inversion-test": replace(self, iterations=0)}

    @property
    def _most_iterations(self) -> int:
        asked = _USUAL_ITERATIONS if self.iterations == "auto" else self.iterations
        return min(asked, _USEFUL_ITERATIONS)

    def _terms(self, task: SearchTask, execution: Execution) -> Terms:
        items, pairs, noisy = (
            len(task.index),
            len(task.index) * len(task.vectors),
            execution.backend.noisy or not execution.backend.noise_known,
        )
        risk = self.risk * _RISK_SHARE
        capped = self.max_checks is not None and self.max_checks < pairs
        # Shots cannot bound a signed overlap from below. With no check at all they rank magnitudes.
        by_shots = capped and not (task.index.signed and self.max_checks)
        usual = _USUAL_SHOTS * (self.effort or 1) * pairs if capped or noisy else inf
        return Terms(
            # Only dropping a true match does harm, but any pair may be overrated.
            risk=(risk / 2 if by_shots else risk)
            / min(items, matches_wanted(self.top, self.above) or items),
            interval_risk=risk / 2 / pairs if by_shots else 0.0,
            shots=self.shots or usual,
            checks=inf if self.max_checks is None else self.max_checks,
            patience=_PATIENCE * (self.effort or 1),
            stamina=inf if self.shots else _STAMINA * (self.effort or 1),
            halving=noisy,
        )

    def _matches(
        self, leaders: Candidates, race: Race, ranking: Sequence[Match], moves: int
    ) -> tuple[Match, ...]:
        """Return the checked matches, and where they are too few, the likeliest of the rest."""
        checked = {match.item for match in leaders.matches()}
        if leaders.unbeatable or not race.live.any() or (leaders.full and not race.settled):
            by_pair = {match.item: match for match in ranking if match.item in checked}
            return tuple(by_pair[match.item] for match in leaders.matches())
        by_item: dict[int, Match] = {}
        for match in (
            sorted(ranking, key=lambda each: -race.low[each.item]) if race.settled else ranking
        ):
            likely = race.live[match.item] and (match.estimate or 0.0) >= (self.above or 0.0)
            if likely or match.item in checked:
                by_item.setdefault(match.item // moves, match)
        return tuple(by_item.values())[: leaders.wanted]

    def _why_open(self, race: Race, execution: Execution) -> str:
        left = f"{counted(int(race.live.sum()), 'item')} could not be ruled out or proven"
        if execution.backend.noisy:
            return f"{left} under this noise, so the shots only rank them."
        if race.short:
            return f"The shots ran out, and {left}. Raise `shots`."
        return f"{left}: they are too close for shots alone. A higher `fidelity` narrows that."


def _halving(budget: int, field: int, wanted: int | None, backend: Backend) -> tuple[int, int, int]:
    """Return the shots, jobs and rounds of a race that halves its field, and drops no pair."""
    left, jobs, rounds = budget, 0, 0
    while True:
        share, after = halved(left, field, wanted)
        sizes = backend.job_sizes(max(1, int(share)))
        if not (count := min(field, left // sum(sizes))):
            return budget - left, jobs, rounds
        left, jobs, rounds = left - count * sum(sizes), jobs + count * len(sizes), rounds + 1
        if left < count:
            return budget - left, jobs, rounds
        field = after


def prior_for(index: Index) -> np.ndarray:
    """Return the belief about an angle before any shot. It comes from the items alone."""
    angles = np.arccos(np.minimum(index.mutual_overlaps, 1))
    counts = np.histogram(angles, CELLS, (0, pi / 2))[0]
    smooth = np.convolve(counts, np.hanning(CELLS // 8), "same")
    return (1 - _EVEN_PRIOR) * smooth / smooth.sum() + _EVEN_PRIOR / CELLS


def _ranking(task: SearchTask, race: Race, evidence: Evidence, jobs: PairJobs) -> list[Match]:
    """Return every pair with an interval on its overlap, the likeliest match first."""
    pairs, seen = np.arange(len(race.live)), task.checker.seen
    near, far = evidence.intervals(pairs, INTERVAL_RISK)
    low, high = jobs.margin.lowest_true(np.cos(far)), jobs.margin.highest_true(np.cos(near))
    estimates = race.estimates(pairs).clip(low, high)
    low = -high if task.index.signed else np.where(low > TIE, low, 0)
    for pair, overlap in seen.items():
        low[pair] = high[pair] = estimates[pair] = overlap
    order = race.by_promise(pairs)
    order = order[np.argsort(-estimates[order].round(10), kind="stable")].tolist()
    return [
        Match(
            k,
            overlap=seen.get(k),
            estimate=float(estimates[k]),
            low=float(low[k]),
            high=float(high[k]),
        )
        for k in order
    ]


def _likely_work(
    index: Index, above: float | None, top: int | None, jobs: PairJobs, terms: Terms
) -> np.ndarray:
    """Return the work that it takes to drop each item, when some of the items are the queries."""
    angles = np.sort(np.arccos(np.minimum(index.mutual_overlaps, 1)), axis=1)
    nearest = angles[:, [min(top or 1, len(index) - 1)]] if top or above is None else pi / 2
    gaps = angles - np.minimum(nearest, np.arccos(above or 0)) - np.median(jobs.margin.angles)
    # A plain shot gives about 2 gap^2 of evidence, and iterations make up for a small gap.
    power = 2 if len(jobs.work) == 1 else 1.5
    needed = 2 - log(terms.risk)
    return np.minimum(needed / 2 / np.maximum(gaps, 1e-3) ** power + FIRST_SHOTS, terms.patience)
