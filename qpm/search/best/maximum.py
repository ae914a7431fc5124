"""The maximum finding of Durr and Hoyer (1996), over the shots of the filter circuit."""

from collections.abc import Sequence
from enum import Enum
from math import sqrt

from qpm.circuits.qsvt_filter import StepFilter
from qpm.search.best.amplified import AmplifiedSearch, OutOfCalls
from qpm.search.best.policy import Policy
from qpm.search.candidates import Candidates
from qpm.search.execution import Execution
from qpm.search.registers import ShardCircuits
from qpm.search.results import TIE, Answer

# Where a filter's edge stands against the threshold, in radians times its degree. The threshold
# then passes with an amplitude of about 0.7, 0.05 and 0.
FINAL_SHIFT = -0.8
_RISE_SHIFT = 2.5
_CLEAR_SHIFT = 3.8

_OPENING_DEGREE = 5
_CLEARING_DEGREE = 63
# A quick run is sure to succeed only if this many items pass.
_QUICK_PASSING = 3
_QUICK_MISS = 0.3
# With no more than this many items passing, neither a stride nor a sharper filter saves a check.
_FEW = 1.5
_LEAKS_PER_DEGREE = 2
_MANY_CHECKS = 20
_MOSTLY_CHECKS = (
    "The circuits could not tell many items apart, so checks did much of the work. A higher "
    "--fidelity, or --encoding centred or correlation, separates them."
)


class Unsettled(Enum):
    """Why a shard was left before it was shown to hold nothing better."""

    CALLS = "The budget of calls ran out, so a better item may remain. Raise --effort."
    TOO_CLOSE = (
        "Too many items are too close to tell apart, so a slightly better one may remain. Raise "
        "--effort, or train with a higher --fidelity or with --encoding centred."
    )
    NOISE = (
        "The circuits were too deep for this error rate, so a better item may remain. "
        "--method steered runs shallower ones."
    )


def find_maximum(
    shards: Sequence[ShardCircuits], candidates: Candidates, execution: Execution, policy: Policy
) -> Answer:
    """Fill `candidates` with the best items of all shards, whose loaders must be indexed.

    Each shard is read once, so they may be lazy. Their order is shuffled, so that no order of
    the items makes the search slow.
    """
    finder = MaximumFinder(candidates, execution, policy)
    all_checked, floor, faint, count = True, 0.0, False, 0
    for number in execution.rng.permutation(len(shards)).tolist():
        if candidates.unbeatable and Unsettled.TOO_CLOSE in finder.unsettled:
            all_checked = False
            break
        shard = shards[number]
        count += len(shard.items)
        if not finder.search(shard):
            all_checked = False
            floor = max(floor, policy.faintest(shard))

    matches = candidates.matches()
    notes = [reason.value for reason in Unsettled if reason in finder.unsettled]
    if candidates.unbeatable and notes:
        notes = ["The match is perfect. The search stopped early, so more items may tie with it."]
    elif candidates.threshold < floor and not notes:
        faint = bool(matches) and (matches[-1].overlap or 0.0) < floor
        notes.append(f"Overlaps under {floor:.2g} are too faint for this search to be sure of.")
    if not notes and len(candidates) - len(matches) > max(_MANY_CHECKS, count / 3):
        notes.append(_MOSTLY_CHECKS)
    return Answer(
        decided=all_checked or candidates.unbeatable or not (finder.unsettled or faint),
        matches=matches,
        ranking=candidates.ranking(),
        ties=candidates.ties(),
        notes=tuple(notes),
    )


class MaximumFinder:
    """One search. The candidates, and so the threshold, carry over from shard to shard."""

    def __init__(self, candidates: Candidates, execution: Execution, policy: Policy) -> None:
        self.unsettled: set[Unsettled] = set()
        self._candidates = candidates
        self._execution = execution
        self._policy = policy
        self._least_degree = 0

    def search(self, shard: ShardCircuits) -> bool:
        """Find the items of one shard that beat the candidates. Return whether all were checked."""
        count = len(shard.items)
        budget = self._policy.budget(count) * min(count, self._candidates.wanted or count)
        search = AmplifiedSearch(shard, self._execution, budget)
        try:
            self._open(search)
            while not self._settle(search):
                if not self._clear(search):
                    self.unsettled.add(Unsettled.TOO_CLOSE)
                    break
        except OutOfCalls:
            self.unsettled.add(Unsettled.CALLS)
        return search.exhausted

    def _open(self, search: AmplifiedSearch) -> None:
        """Fill the candidates from a shallow filter that favours large overlaps."""
        candidates = self._candidates
        if candidates.wanted is None or candidates.threshold:
            return
        step = StepFilter.at(1.0, degree=self._policy.degree or _OPENING_DEGREE)
        while not candidates.full and (item := self._quick_run(search, step)) is not None:
            if not candidates.check(item)[1]:
                return
        self._rise(search)

    def _rise(self, search: AmplifiedSearch) -> None:
        """Take long strides: ask for items well above the threshold while they come easily."""
        candidates = self._candidates
        while candidates.full and not candidates.unbeatable and search.count > _QUICK_PASSING:
            item = self._quick_run(search, self._filter(search, candidates.threshold, _RISE_SHIFT))
            if item is None or not candidates.check(item)[1]:
                return

    def _settle(self, search: AmplifiedSearch) -> bool:
        """Check whatever may reach the threshold until a run fails. False if patience runs out."""
        policy, shard = self._policy, search.shard
        fruitless = leaks = 0
        while fruitless < policy.patience or search.exhausted:
            level = max(policy.lowered(self._candidates.threshold, shard), policy.floor(shard))
            step = self._filter(search, level, FINAL_SHIFT)
            item = self._full_run(search, step, float(step(level * search.scale)))
            if item is None:
                if not search.trusted:
                    self.unsettled.add(Unsettled.NOISE)
                return True
            overlap, placed = self._candidates.check(item)
            if placed:
                if search.passing > _FEW:
                    self._rise(search)
                continue
            fruitless += 1
            # An item from below the level shows that the step is too gentle for this data.
            if overlap < level - TIE:
                leaks += 1
                if search.passing > _FEW or leaks >= _LEAKS_PER_DEGREE:
                    self._least_degree, leaks = step.degree + 1, 0
        return False

    def _clear(self, search: AmplifiedSearch) -> bool:
        """Look past many items at the threshold for one clearly above. Return whether it came."""
        candidates = self._candidates
        if not candidates.full or candidates.unbeatable:
            return False
        self._least_degree = max(self._least_degree, _CLEARING_DEGREE)
        item = self._full_run(search, self._filter(search, candidates.threshold, _CLEAR_SHIFT), 0.5)
        return item is not None and candidates.check(item)[1]

    def _filter(self, search: AmplifiedSearch, level: float, shift: float) -> StepFilter:
        shown = level * search.scale
        degree = self._policy.degree_for(shown, search.shard, self._least_degree)
        return StepFilter.at(shown, degree=degree, shift=shift)

    def _quick_run(self, search: AmplifiedSearch, step: StepFilter) -> int | None:
        return search.run(step, min(0.7, sqrt(_QUICK_PASSING / search.count)), _QUICK_MISS)

    def _full_run(self, search: AmplifiedSearch, step: StepFilter, height: float) -> int | None:
        """Run deep enough to find a lone item at which the filter has this height."""
        return search.run(step, height / sqrt(search.count), self._policy.miss(search.count))
