"""Rounds of shots that drop items, until only the matches are left."""

from dataclasses import dataclass
from math import acos, inf, log2

import numpy as np

from qpm.search.candidates import Candidates
from qpm.search.execution import Execution
from qpm.search.pairwise.circuits import PairJobs
from qpm.search.pairwise.evidence import Evidence
from qpm.search.results import TIE

# These were chosen on digits that the benchmark does not use. Work counts as plain shots.
# The first round takes so many shots, and each later one this share of the work so far.
FIRST_SHOTS, GROWTH = 2, 0.15
# A round trip to a service is slow, so there, and until there is a bar, a round doubles the work.
DOUBLING = 1.0
# Until there is a bar, each round is for the better half of the last one's pairs, down to so many.
_FEWEST_SPRINTERS = 4
# A leader is checked once it is this likely to take a place. Among more pairs more lead by luck, so
# it must also have had so much work for each doubling of their number.
_LEADER_WORK, _LEADER_CHANCE = 1.8, 0.3
# When the shots run out, so many checks beyond the matches are made, unless a cap says how many.
_SPARE_CHECKS = 7


@dataclass(frozen=True)
class Terms:
    """The limits of one race.

    Attributes:
        risk: The chance, for each pair, that it is ever dropped though it reaches the threshold.
        interval_risk: The chance, for each pair, that the bounds from its shots ever fail. They
            stand in for checks. At 0 they are not used.
        shots, checks: The most of each.
        patience: The work that a pair gets before it is left to a check.
        stamina: The work that it gets where no check is left for it.
        halving: Whether each round spends its whole share of `shots`, as suits a noisy device.
    """

    risk: float
    interval_risk: float
    shots: float
    checks: float
    patience: float
    stamina: float
    halving: bool


def halved(shots: float, field: int, wanted: int | None) -> tuple[float, int]:
    """Return each pair's share of the shots that are left, and how many go on to the next round."""
    last = (wanted or inf) + 1
    share = shots / field / (1 + log2(max(1, field / last)))
    return share, int(min(field, max(last, -(-field // 2))))


class Race:
    """One search over the pairs of an item and a move.

    Attributes:
        live: The pairs that are neither dropped nor checked.
        low, high: Bounds on each pair's true overlap, where `Terms.interval_risk` allows them.
        short: Whether the shots, or the jobs, ran out.
    """

    def __init__(
        self,
        jobs: PairJobs,
        evidence: Evidence,
        leaders: Candidates,
        execution: Execution,
        terms: Terms,
    ) -> None:
        self._jobs, self._evidence, self._leaders = jobs, evidence, leaders
        self._execution, self._terms = execution, terms
        count = len(evidence.shots)
        self.live, self.short = np.ones(count, dtype=bool), False
        self.low, self.high = np.zeros(count), np.ones(count)
        self._threshold = leaders.threshold
        self._scales = jobs.margin.weights * np.sqrt(jobs.shares)
        self._field = self._sprinters = count
        self._left = terms.shots
        self._lots = execution.rng.permutation(count)  # so that no order of the items breaks a tie

    def run(self) -> None:
        """Take shots while they pay, and then check what is left, as far as the terms allow."""
        terms, wanted = self._terms, self._leaders.wanted or 1
        # Under a cap, half of the checks wait for the end, when the leaders are known best.
        early = terms.checks - max(wanted, terms.checks // 2) if terms.checks < inf else inf
        while not self.settled and self._round():
            self._check_leaders(early)
            self._drop()
        order, most = self.by_promise(np.flatnonzero(self.live)), terms.checks
        if self.short and most == inf:
            likely = int(np.count_nonzero(self.estimates(order) >= self._threshold))
            most = len(self._leaders) + (self._leaders.wanted or likely) + _SPARE_CHECKS
        for pair in order.tolist():
            if len(self._leaders) >= most or self._leaders.unbeatable:
                return
            if self.live[pair] and self._check(pair):
                self._drop()

    @property
    def settled(self) -> bool:
        """Whether checks, or the bounds from the shots, have put the matches in order."""
        if self._leaders.unbeatable or not len(pairs := np.flatnonzero(self.live)):
            return True
        if not self._terms.interval_risk or len(pairs) > (self._leaders.wanted or inf):
            return False
        checked = [match.overlap or 0.0 for match in self._leaders.matches()]
        low, high = np.append(self.low[pairs], checked), np.append(self.high[pairs], checked)
        order = np.argsort(-low)
        apart = low[order][:-1] > np.maximum.accumulate(high[order][::-1])[::-1][1:] + TIE
        items = {
            *(pairs // self._jobs.moves),
            *(m.item // self._jobs.moves for m in self._leaders.matches()),
        }
        distinct = len(items) == len(low)
        return bool(apart.all() and distinct and self.low[pairs].min() > (self._leaders.above or 0))

    def estimates(self, pairs: np.ndarray) -> np.ndarray:
        """Return the overlap that each pair's shots suggest."""
        return np.minimum(self._promise(pairs), 1)

    def by_promise(self, pairs: np.ndarray) -> np.ndarray:
        """Return the pairs, with the likeliest match first."""
        return pairs[np.lexsort((self._lots[pairs], -self._promise(pairs)))]

    def _promise(self, pairs: np.ndarray) -> np.ndarray:
        shown = np.cos(self._evidence.beliefs(pairs, 0)[0])
        # Rounded, so that the lots break a tie, and not the last bit of a weight.
        return (shown / np.maximum(self._scales[pairs], TIE)).round(10)

    @property
    def _sprinting(self) -> bool:
        return not (self._threshold or len(self._leaders) or self._terms.shots < inf)

    def _round(self) -> bool:
        """Send a round's circuits together, with the same shots each. False if none is worth it."""
        terms, evidence, pairs = self._terms, self._evidence, np.flatnonzero(self.live)
        checkable = len(pairs) <= terms.checks - len(self._leaders)
        patience = terms.patience if checkable else terms.stamina
        work = evidence.shots[pairs] @ self._jobs.work
        if not len(pairs := pairs[work < patience]):
            return False
        pairs, growth = (
            self.by_promise(pairs)[: self._field],
            DOUBLING if self._execution.backend.remote else GROWTH,
        )
        if self._sprinting:
            # Nothing is dropped before there is a bar, so the first shots go to finding one.
            pairs, growth = pairs[: self._sprinters], DOUBLING
            self._sprinters = max(len(pairs) // 2, _FEWEST_SPRINTERS * (self._leaders.wanted or 1))
        bar = float(np.median(self._bars(pairs))) if self._threshold else 0.0
        aim = bar or float(evidence.beliefs(pairs, 0)[0].min())
        kinds = evidence.best_kinds(pairs, aim, self._jobs.work)
        shots, count = self._share(pairs, kinds, growth)
        self.short = count < len(pairs)
        if count:
            pairs, kinds = pairs[:count], kinds[:count]
            zeros, taken = zip(
                *self._execution.take(self._jobs.jobs(pairs, kinds), shots), strict=True
            )
            evidence.record(pairs, kinds, taken, np.concatenate(zeros), bar)
            # Shots that a device loses are not asked for again, and those that it adds count.
            self._left -= int(np.maximum(taken, shots).sum())
            if terms.halving and self._left < count:
                self._left = 0  # too few to be worth a round trip
        return bool(count)

    def _share(self, pairs: np.ndarray, kinds: np.ndarray, growth: float) -> tuple[int, int]:
        """Return the shots of each pair in this round, and for how many of them there is room.

        Where a budget binds, it is shared evenly between the rounds that halve the field.
        """
        execution, work = self._execution, self._jobs.work
        so_far = (self._evidence.shots[pairs] @ work).mean()
        wanted = growth * so_far / work[kinds].mean() if so_far else FIRST_SHOTS
        left = max(self._left, 0)
        share, field = halved(left, len(pairs), self._leaders.wanted)
        if self._terms.halving or share < wanted:
            wanted, self._field = share // 1, field
        sizes = execution.backend.job_sizes(max(1, round(wanted)))
        fitting = int(min(len(pairs), left // sum(sizes) if left < inf else inf))
        return sum(sizes), execution.budget.allow(fitting * len(sizes)) // len(sizes)

    def _check_leaders(self, most: float) -> None:
        """Check each pair that is likely to take a place, best first."""
        raised, least = True, _LEADER_WORK * log2(max(len(self.live), 16))
        while raised and not self._leaders.unbeatable and len(pairs := np.flatnonzero(self.live)):
            angles, chances = self._evidence.beliefs(pairs, acos(self._leaders.threshold))
            tried = self._evidence.shots[pairs] @ self._jobs.work >= least
            order, raised = np.lexsort((self._lots[pairs], angles)), False
            for place in order[(tried & (chances > _LEADER_CHANCE))[order]]:
                if len(self._leaders) >= most or (raised := self._check(int(pairs[place]))):
                    break

    def _check(self, pair: int) -> bool:
        """Check a pair, and return whether that raised the checked threshold."""
        before, self.live[pair] = self._leaders.threshold, False
        self.low[pair] = self._leaders.check(pair)[0]
        self._evidence.know(pair, abs(self.low[pair]) * self._scales[pair])
        return self._leaders.threshold > before

    def _drop(self) -> None:
        self._threshold = max(self._threshold, self._leaders.threshold)
        pairs, margin, wanted = np.flatnonzero(self.live), self._jobs.margin, self._leaders.wanted
        if self._terms.interval_risk and len(pairs):
            low, high = self._evidence.intervals(pairs, self._terms.interval_risk)
            self.low[pairs] = margin[pairs].lowest_true(np.cos(high))
            self.high[pairs] = margin[pairs].highest_true(np.cos(low))
            by_item = np.sort(self.low.reshape(-1, self._jobs.moves).max(axis=1))
            if wanted and wanted <= len(by_item):
                self._threshold = max(self._threshold, float(by_item[-wanted]))
        if self._threshold and len(pairs):
            self.live[pairs[self._evidence.past(pairs, self._bars(pairs), self._terms.risk)]] = (
                False
            )

    def _bars(self, pairs: np.ndarray) -> np.ndarray:
        """The widest angle that each pair can show, if its true overlap reaches the threshold."""
        shown = self._jobs.margin[pairs].lowest_shown(self._threshold - TIE)
        return np.arccos(np.minimum(shown, 1))
