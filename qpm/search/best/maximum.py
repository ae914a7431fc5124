"""The maximum finding of Durr and Hoyer (1996), over the shots of the filter circuit."""

from collections.abc import Sequence
from dataclasses import dataclass
from enum import Enum
from math import ceil, floor, log10, sqrt

import numpy as np

from qpm.circuits.qsvt_filter import StepFilter
from qpm.search.best.amplified import AmplifiedSearch, OutOfCalls
from qpm.search.best.policy import Policy
from qpm.search.candidates import Candidates
from qpm.search.execution import Execution
from qpm.search.margin import Margin
from qpm.search.registers import ShardCircuits
from qpm.search.results import TIE, Answer

# Where a filter's edge stands against the threshold, in radians times its degree. The threshold
# then passes with an amplitude of about 0.7, 0.1 and 0.
FINAL_SHIFT = -0.75
_RISE_SHIFT = 1.8
_CLEAR_SHIFT = 3.3

_OPENING_DEGREE = 5
_CLEARING_DEGREE, _CLEARING_RUNS = 63, 4
# A quick run is sure to succeed only if this many items pass.
_QUICK_PASSING = 3
_QUICK_RISK = 0.5
# With no more than this many items passing, a stride saves no check.
_FEW = 5
# What a leak multiplies the degree by, where many items pass and where few do.
_FAST_GROWTH, _SLOW_GROWTH = 1.25, 1.17
_MANY_CHECKS = 20
_MOSTLY_CHECKS = (
    "The circuits could not tell many items apart, so checks did much of the work. A higher "
    "`fidelity`, or `encoding='centred'` or correlation, separates them."
)


class Unsettled(Enum):
    """Why a shard was left before it was shown to hold nothing better."""

    CALLS = "The budget of calls ran out, so a better item may remain. Raise `effort`."
    TOO_CLOSE = (
        "Too many items are too close to tell apart, so a slightly better one may remain. Raise "
        "`effort`, or train with a higher `fidelity` or with `encoding='centred'`."
    )
    NOISE = (
        "The circuits were too deep for this error rate, so a better item may remain. "
        "`method='steered'` runs shallower ones."
    )


@dataclass(frozen=True)
class _Remainder:
    """A shard's unchecked items, of which none shows `level` or more."""

    items: np.ndarray
    margin: Margin
    level: float

    def in_question(self, threshold: float) -> list[int]:
        """Return the items that could still reach the threshold."""
        return self.items[self.margin.lowest_shown(threshold) < self.level - 1e-12].tolist()


def find_maximum(
    shards: Sequence[ShardCircuits], candidates: Candidates, execution: Execution, policy: Policy
) -> Answer:
    """Fill `candidates` with the best items of all shards, whose loaders must be indexed.

    Each shard is read once, so they may be lazy. Their order is shuffled, so that no order of
    the items makes the search slow.
    """
    finder, count = MaximumFinder(candidates, execution, policy, len(shards)), 0
    for number in execution.rng.permutation(len(shards)).tolist():
        if candidates.unbeatable and Unsettled.TOO_CLOSE in finder.unsettled:
            break
        shard = shards[number]
        count += len(shard.items)
        finder.search(shard)

    notes = [reason.value for reason in Unsettled if reason in finder.unsettled]
    if candidates.unbeatable and notes:
        notes = ["The match is perfect. The search stopped early, so more items may tie with it."]
    elif not notes and (faintest := finder.check_the_faint()) is not None:
        notes.append(
            f"Overlaps under {faintest:.2g} are too faint for these circuits to rule out. Raise "
            f"`effort` to check them, or ask only for matches `above={faintest:.2g}`."
        )
    decided, matches = candidates.unbeatable or not notes, candidates.matches()
    if not notes and len(candidates) - len(matches) > max(_MANY_CHECKS, count / 3):
        notes.append(_MOSTLY_CHECKS)
    return Answer(
        decided=decided,
        matches=matches,
        ranking=candidates.ranking(),
        ties=candidates.ties(),
        notes=tuple(notes),
    )


class MaximumFinder:
    """One search. The candidates, and so the threshold, carry over from shard to shard."""

    def __init__(
        self, candidates: Candidates, execution: Execution, policy: Policy, shards: int
    ) -> None:
        self.unsettled: set[Unsettled] = set()
        self._candidates = candidates
        self._execution = execution
        self._policy = policy
        self._shards = shards
        self._least_degree = 0.0
        self._margin = Margin(np.empty(0), np.empty(0))
        self._remainders: list[_Remainder] = []

    def search(self, shard: ShardCircuits) -> None:
        """Find the items of one shard that beat the candidates."""
        count, self._margin = len(shard.items), shard.margin
        budget = self._policy.budget(count) * min(count, self._candidates.wanted or count)
        search = AmplifiedSearch(shard, self._execution, budget, self._policy.effort)
        search.found = frozenset(shard.margin.outliers())
        for slot in sorted(search.found):
            self._candidates.check(int(shard.items[slot]))
        try:
            self._open(search)
            while not self._settle(search):
                if not self._clear(search):
                    self.unsettled.add(Unsettled.TOO_CLOSE)
                    break
        except OutOfCalls:
            self.unsettled.add(Unsettled.CALLS)

    def check_the_faint(self) -> float | None:
        """Check outright the items that could match yet show too faintly for any filter.

        If they are too many, return the overlap from which nothing can have been missed.
        """
        threshold = self._candidates.threshold
        faint = [item for each in self._remainders for item in each.in_question(threshold)]
        if len(faint) > self._policy.patience:
            bound = max(each.margin.highest_true(each.level).max() for each in self._remainders)
            digits = 10 ** (1 - floor(log10(bound)))
            return ceil(bound * digits) / digits
        for item in faint:
            self._candidates.check(item)
        return None

    def _open(self, search: AmplifiedSearch) -> None:
        """Fill the candidates from a shallow filter that favours large overlaps."""
        candidates = self._candidates
        if candidates.wanted is None or (candidates.threshold and not self._only_outliers(search)):
            return
        step = StepFilter.at(1.0, degree=self._policy.degree or _OPENING_DEGREE)
        while not candidates.full and (item := self._quick_run(search, step)) is not None:
            if not candidates.check(item)[1]:
                return
        self._rise(search)

    def _only_outliers(self, search: AmplifiedSearch) -> bool:
        return 0 < len(search.found) == len(self._candidates)

    def _rise(self, search: AmplifiedSearch) -> None:
        """Take long strides: ask for items well above the threshold while they come easily."""
        candidates = self._candidates
        while candidates.full and not candidates.unbeatable and search.count > _QUICK_PASSING:
            item = self._quick_run(search, self._above_threshold(_RISE_SHIFT))
            if item is None or not candidates.check(item)[1]:
                return

    def _settle(self, search: AmplifiedSearch) -> bool:
        """Check whatever may reach the threshold until a run fails. False if patience runs out."""
        policy, margin, candidates = self._policy, self._margin, self._candidates
        fruitless = 0
        while not search.exhausted:
            if fruitless >= policy.patience:
                return False
            left, threshold = search.left, candidates.threshold
            lowest = float(margin.lowest_shown(threshold)[left].min())
            level = max(lowest, policy.floor(margin))
            step = self._filter(level, FINAL_SHIFT)
            item = self._full_run(search, step, step.least_from(level))
            if item is None:
                if not search.trusted:
                    self.unsettled.add(Unsettled.NOISE)
                elif lowest < level:
                    rest = Margin(margin.angles[left], margin.weights[left])
                    self._remainders.append(_Remainder(search.shard.items[left], rest, level))
                break
            overlap, placed = candidates.check(item)
            if placed:
                if search.passing > _FEW:
                    self._rise(search)
                continue
            fruitless += 1
            # An item from below the level shows that the step is too gentle for this data.
            if abs(overlap) * self._scale() < level - TIE:
                growth = _FAST_GROWTH if search.passing > _FEW else _SLOW_GROWTH
                self._least_degree = growth * max(self._least_degree, 0.9 * step.degree)
        return True

    def _clear(self, search: AmplifiedSearch) -> bool:
        """Look past many items at the threshold for one clearly above. Return whether it came."""
        candidates = self._candidates
        if not candidates.full or candidates.unbeatable:
            return False
        self._least_degree = max(self._least_degree, _CLEARING_DEGREE)
        # One of the crowd may leak through, which says nothing of what lies above it.
        for _ in range(_CLEARING_RUNS):
            item = self._full_run(search, self._above_threshold(_CLEAR_SHIFT), 0.5)
            if item is None or candidates.check(item)[1]:
                return item is not None
        return False

    def _scale(self) -> float:
        return min(1.0, float(self._margin.weights.mean()))

    def _above_threshold(self, shift: float) -> StepFilter:
        return self._filter(self._candidates.threshold * self._scale(), shift)

    def _filter(self, level: float, shift: float) -> StepFilter:
        level = min(level, 1.0)
        degree = self._policy.degree_for(level, self._margin, self._least_degree)
        return StepFilter.at(level, degree=degree, shift=shift)

    def _quick_run(self, search: AmplifiedSearch, step: StepFilter) -> int | None:
        amplitude = min(0.7, sqrt(_QUICK_PASSING / search.count))
        return search.run(step, amplitude, _QUICK_RISK, sure=False)

    def _full_run(self, search: AmplifiedSearch, step: StepFilter, height: float) -> int | None:
        """Run deep enough to find a lone item at which the filter has this height."""
        risk = self._policy.risk(search.count, self._candidates.wanted, self._shards)
        return search.run(step, height / sqrt(search.count), risk, sure=True)
