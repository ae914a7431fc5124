"""The threshold climb of Durr and Hoyer (1996), over the shots of the filter circuit."""

from enum import Enum, auto
from math import sqrt

from qpm.circuits.qsvt_filter import StepFilter
from qpm.devices import Backend
from qpm.matching.best.hunts import Hunter, OutOfCalls, Spending
from qpm.matching.best.policy import Policy
from qpm.matching.best.standings import Standings
from qpm.matching.pairing import Pairing
from qpm.matching.results import TIE

# Where a filter's edge stands against the bar, in radians times its degree. The bar then passes
# with an amplitude of about 0.7, 0.05 and 0.
SETTLE_SHIFT = -0.8
_RISE_SHIFT = 2.5
_CLEAR_SHIFT = 3.8

_OPENING_DEGREE = 5
_CLEARING_DEGREE = 63
# A quick hunt is sure to succeed only if this many items pass.
_QUICK_CROWD = 3
_QUICK_MISS = 0.3
# With no more than this many items passing, neither a stride nor a sharper filter saves a check.
_FEW = 1.5
_LEAKS_PER_DEGREE = 2


class Doubt(Enum):
    """Why a shard was left before it was shown to hold nothing better."""

    CALLS = auto()
    CROWD = auto()
    NOISE = auto()


class Climb:
    """One search. The standings, and so the threshold, carry over from shard to shard."""

    def __init__(self, standings: Standings, backend: Backend, policy: Policy) -> None:
        self.spent = Spending()
        self.doubts: set[Doubt] = set()
        self._standings = standings
        self._backend = backend
        self._policy = policy
        self._least_degree = 0

    def search(self, pairing: Pairing) -> bool:
        """Find the items of one shard that beat the standings. Return whether all were checked."""
        count = len(pairing.items)
        budget = self._policy.budget(count) * min(count, self._standings.wanted or count)
        hunter = Hunter(pairing, self._backend, self.spent, budget)
        try:
            self._open(hunter)
            while not self._settle(hunter):
                if not self._clear(hunter):
                    self.doubts.add(Doubt.CROWD)
                    break
        except OutOfCalls:
            self.doubts.add(Doubt.CALLS)
        return hunter.exhausted

    def _open(self, hunter: Hunter) -> None:
        """Fill the standings from a shallow filter that favours large overlaps."""
        standings = self._standings
        if standings.wanted is None or standings.bar:
            return
        step = StepFilter.at(1.0, degree=self._policy.degree or _OPENING_DEGREE)
        while not standings.full and (item := self._quick_hunt(hunter, step)) is not None:
            if not standings.check(item)[1]:
                return
        self._rise(hunter)

    def _rise(self, hunter: Hunter) -> None:
        """Take long strides, by asking for items well above the bar while they come easily."""
        standings = self._standings
        while standings.full and not standings.unbeatable and hunter.count > _QUICK_CROWD:
            item = self._quick_hunt(hunter, self._filter(hunter, standings.bar, _RISE_SHIFT))
            if item is None or not standings.check(item)[1]:
                return

    def _settle(self, hunter: Hunter) -> bool:
        """Check whatever may reach the bar until a hunt fails. False if patience ran out first."""
        policy, pairing = self._policy, hunter.pairing
        fruitless = leaks = 0
        while fruitless < policy.patience or hunter.exhausted:
            level = max(policy.lowered(self._standings.bar, pairing), policy.floor(pairing))
            step = self._filter(hunter, level, SETTLE_SHIFT)
            item = self._full_hunt(hunter, step, float(step(level * hunter.scale)))
            if item is None:
                if not hunter.trusted:
                    self.doubts.add(Doubt.NOISE)
                return True
            overlap, placed = self._standings.check(item)
            if placed:
                if hunter.crowd > _FEW:
                    self._rise(hunter)
                continue
            fruitless += 1
            # An item from below the level shows that the step is too gentle for this data.
            if overlap < level - TIE:
                leaks += 1
                if hunter.crowd > _FEW or leaks >= _LEAKS_PER_DEGREE:
                    self._least_degree, leaks = step.degree + 1, 0
        return False

    def _clear(self, hunter: Hunter) -> bool:
        """Look past a crowd at the bar for an item clearly above it. Return whether one came."""
        standings = self._standings
        if not standings.full or standings.unbeatable:
            return False
        self._least_degree = max(self._least_degree, _CLEARING_DEGREE)
        item = self._full_hunt(hunter, self._filter(hunter, standings.bar, _CLEAR_SHIFT), 0.5)
        return item is not None and standings.check(item)[1]

    def _filter(self, hunter: Hunter, level: float, shift: float) -> StepFilter:
        shown = level * hunter.scale
        degree = self._policy.degree_for(shown, hunter.pairing, self._least_degree)
        return StepFilter.at(shown, degree=degree, shift=shift)

    def _quick_hunt(self, hunter: Hunter, step: StepFilter) -> int | None:
        return hunter.hunt(step, min(0.7, sqrt(_QUICK_CROWD / hunter.count)), _QUICK_MISS)

    def _full_hunt(self, hunter: Hunter, step: StepFilter, height: float) -> int | None:
        """Hunt hard enough to find a lone item at which the filter has this height."""
        return hunter.hunt(step, height / sqrt(hunter.count), self._policy.miss(hunter.count))
