"""Maximum finding over the shots of the filter circuit."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import ceil, floor, log10, sqrt

import numpy as np

from qpm.circuits.qsvt_filter import StepFilter
from qpm.search.best.amplified import AmplifiedSearch, OutOfCalls
from qpm.search.candidates import Candidates
from qpm.search.execution import Execution
from qpm.search.margin import Margin
from qpm.search.maximum import MaximumFinder, Unsettled
from qpm.search.policy import Policy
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

    Each shard is read once, so they may be lazy.
    """
    finder, count = FilterFinder(candidates, execution, policy, len(shards)), 0
    for shard in finder.shuffled(shards):
        count += len(shard.items)
        finder.search(shard)
    if finder.unsettled:
        return candidates.answer(decided=finder.decided, notes=finder.notes)
    if (faintest := finder.check_the_faint()) is not None:
        note = (
            f"Overlaps under {faintest:.2g} are too faint for these circuits to rule out. Raise "
            f"`effort` to check them, or ask only for matches with `above={faintest:.2g}`."
        )
        return candidates.answer(decided=candidates.unbeatable, notes=[note])
    many = len(candidates) - len(candidates.matches()) > max(_MANY_CHECKS, count / 3)
    return candidates.answer(decided=True, notes=[_MOSTLY_CHECKS] if many else [])


class FilterFinder(MaximumFinder):
    """Finds items by amplifying those that pass a filter at the threshold."""

    leaders: Candidates

    def __init__(
        self, candidates: Candidates, execution: Execution, policy: Policy, shards: int
    ) -> None:
        super().__init__(candidates, execution, policy)
        self._shards = shards
        self._least_degree = 0.0
        self._margin = Margin(np.empty(0), np.empty(0))
        self._remainders: list[_Remainder] = []

    def search(self, shard: ShardCircuits) -> None:
        """Find the items of one shard that beat the leaders."""
        count, self._margin = len(shard.items), shard.margin
        budget = self.policy.budget(count) * min(count, self.leaders.wanted or count)
        search = AmplifiedSearch(shard, self.execution, budget, self.policy.effort)
        search.found = frozenset(shard.margin.outliers())
        for slot in sorted(search.found):
            self.leaders.check(int(shard.items[slot]))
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
        threshold = self.leaders.threshold
        faint = [item for each in self._remainders for item in each.in_question(threshold)]
        if len(faint) > self.policy.patience:
            bound = max(each.margin.highest_true(each.level).max() for each in self._remainders)
            digits = 10 ** (1 - floor(log10(bound)))
            return ceil(bound * digits) / digits
        for item in faint:
            self.leaders.check(item)
        return None

    def _open(self, search: AmplifiedSearch) -> None:
        """Fill the leaders from a shallow filter that favours large overlaps."""
        leaders, only_outliers = self.leaders, 0 < len(search.found) == len(self.leaders)
        if leaders.wanted is None or (leaders.threshold and not only_outliers):
            return
        step = StepFilter.at(1.0, degree=self.policy.degree or _OPENING_DEGREE)
        if self.climb(lambda: None if leaders.full else self._quick_run(search, step), patience=1):
            self._rise(search)

    def _rise(self, search: AmplifiedSearch) -> None:
        """Take long strides: ask for items well above the threshold while they come easily."""

        def find() -> int | None:
            if not self.leaders.full or self.leaders.unbeatable or search.count <= _QUICK_PASSING:
                return None
            return self._quick_run(search, self._above_threshold(_RISE_SHIFT))

        self.climb(find, patience=1)

    def _settle(self, search: AmplifiedSearch) -> bool:
        """Check whatever may reach the threshold until a run fails. False if patience runs out."""
        margin, lowest, level, degree = self._margin, 0.0, 0.0, 0

        def find() -> int | None:
            nonlocal lowest, level, degree
            if search.exhausted:
                return None
            lowest = float(margin.lowest_shown(self.leaders.threshold)[search.left].min())
            level = max(lowest, self.policy.floor(margin))
            degree = (step := self._filter(level, FINAL_SHIFT)).degree
            return self._full_run(search, step, step.least_from(level))

        def after(overlap: float, placed: bool) -> None:
            many = search.passing > _FEW
            if placed and many:
                self._rise(search)
            # An item from below the level shows that the step is too gentle for this data.
            elif not placed and abs(overlap) * self._scale() < level - TIE:
                growth = _FAST_GROWTH if many else _SLOW_GROWTH
                self._least_degree = growth * max(self._least_degree, 0.9 * degree)

        if not self.climb(find, after=after, patience=self.policy.patience):
            return search.exhausted
        if (left := search.left).any() and not search.trusted:
            self.unsettled.add(Unsettled.NOISE)
        elif left.any() and lowest < level:
            self._remainders.append(_Remainder(search.shard.items[left], margin[left], level))
        return True

    def _clear(self, search: AmplifiedSearch) -> bool:
        """Look past many items at the threshold for one clearly above. Return whether it came."""
        if not self.leaders.full or self.leaders.unbeatable:
            return False
        self._least_degree = max(self._least_degree, _CLEARING_DEGREE)
        # One of the crowd may leak through, which says nothing of what lies above it.
        for _ in range(_CLEARING_RUNS):
            item = self._full_run(search, self._above_threshold(_CLEAR_SHIFT), 0.5)
            if item is None or self.leaders.check(item)[1]:
                return item is not None
        return False

    def _scale(self) -> float:
        return min(1.0, float(self._margin.weights.mean()))

    def _above_threshold(self, shift: float) -> StepFilter:
        return self._filter(self.leaders.threshold * self._scale(), shift)

    def _filter(self, level: float, shift: float) -> StepFilter:
        level = min(level, 1.0)
        degree = self.policy.degree_for(level, self._margin, self._least_degree)
        return StepFilter.at(level, degree=degree, shift=shift)

    def _quick_run(self, search: AmplifiedSearch, step: StepFilter) -> int | None:
        amplitude = min(0.7, sqrt(_QUICK_PASSING / search.count))
        return search.run(step, amplitude, _QUICK_RISK, sure=False)

    def _full_run(self, search: AmplifiedSearch, step: StepFilter, height: float) -> int | None:
        """Run deep enough to find a lone item at which the filter has this height."""
        risk = self.policy.risk(search.count, self.leaders.wanted, self._shards)
        return search.run(step, height / sqrt(search.count), risk, sure=True)
