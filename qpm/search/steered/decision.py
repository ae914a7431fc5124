"""Reads an answer from the shots of the steered search, and says whether they prove it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from math import acos, ceil, inf, log10

import numpy as np

from qpm.index.index import Index
from qpm.search.candidates import Checker
from qpm.search.margin import Margin
from qpm.search.pairs import leaders_first
from qpm.search.results import TIE, Answer, Match
from qpm.search.steered.bounds import Bounds, Evidence
from qpm.search.steered.histogram import Histogram
from qpm.search.steered.tally import Batch, Tally

# If the shots show no overlap above this, and the items are no more than this, checks settle it.
_FAINT_OVERLAP, _MOST_CHECKED = 0.25, 64
# A lead far inside the noise says only that the true one is small, so advice stops at the last.
_MORE_SHOTS = [2 ** (half / 2) for half in range(1, 17)]
# Shots that are just expected to decide would do so only half the time.
_SAFETY = 1.5
SIGN_UNSEEN = (
    "Shots do not show an overlap's sign, so a leader that was not checked may be an opposite. "
    "Accept that with `sign_blind`, or search with a check."
)


@dataclass(frozen=True)
class Decision:
    """The shots of one search, how many leading items were asked for, and each one's moves."""

    index: Index
    histogram: Histogram
    shards: Sequence[Evidence]
    top: int = 1
    moves: int = 1

    def answer(self, checked: Mapping[int, float]) -> Answer:
        """Rank the items, those that were `checked` first."""
        shares, order = self.histogram.probabilities, self._order(checked)
        low, high = (bound.tolist() for bound in self.histogram.intervals())
        ranking = tuple(
            Match(k, overlap=checked.get(k), probability=float(shares[k]), low=low[k], high=high[k])
            for k in (order if shares.any() or checked else ())
        )
        found = Answer(decided=False, ranking=ranking, probabilities=tuple(shares.tolist()))
        opposite = min(checked.values(), default=0) < -TIE
        if checked.get(order[0], float(shares.any())) <= TIE and not opposite:
            return self._no_match(found, checked)
        bounds, ties = self._bounds(checked), self._ties(order, checked)
        ceiling = float(bounds.high[order[0]])
        found = replace(found, matches=ranking[: self.top], ties=ties, ceiling=ceiling)
        if self.index.signed and not set(order[: self.top]) <= set(checked):
            return replace(found, notes=(SIGN_UNSEEN,))
        rival = bounds.last_rival(order, self.top, self.moves)
        if self.index.twins(order[0] // self.moves) or found.ties:
            return found
        if rival is None:
            return replace(found, decided=True)
        return self._with_advice(found, checked, order, rival)

    def check(self, checker: Checker, count: int) -> None:
        """Check `count` leaders, and more where noise, a leak or the lack of a match needs it."""
        order, kept = self._order({}), self.histogram.probabilities.any()
        # Errors can raise an item's share as far as they like, so only a check shows a lead.
        count = max(count, self.top if self._noisy else 0, self._may_be_leak())
        if kept and self.index.signed:
            self._check_signs(checker, order)
        if kept and max(map(checker, order[:count]), default=1.0) > TIE:
            return
        high = self._bounds(checker.seen).high
        in_question = [item for item in order if high[item] > TIE]
        if len(in_question) <= _MOST_CHECKED and (kept or self._all_faint(high)):
            for item in in_question:
                checker(item)

    def _check_signs(self, checker: Checker, order: list[int]) -> None:
        """Check leaders until enough are no opposites, and whatever no shot tells from those."""
        placed: set[int] = set()
        for misses, pair in enumerate(order):
            if len(placed) == self.top or misses >= _MOST_CHECKED + self.top * self.moves:
                return
            item, move = divmod(pair, self.moves)
            if item not in placed and checker(pair) > TIE:
                placed.add(item)
                alike = self.index.blind_twin_groups.get(item, ())
                opposites = set(alike) - {item, *self.index.twins(item)}
                for other in (*(k * self.moves + move for k in opposites), *self._level(pair)):
                    checker(other)

    @property
    def _noisy(self) -> bool:
        return any(batch.survival < 1 for shard in self.shards for batch in shard.batches)

    @property
    def _widest_margin(self) -> float:
        return max(float(shard.margin.angles.max()) for shard in self.shards)

    def _bounds(self, checked: Mapping[int, float], repeats: float = 1.0) -> Bounds:
        repeats = inf if self.histogram.exact else repeats
        return Bounds.of(self.shards, checked, len(self.index) * self.moves, self.top, repeats)

    def _order(self, checked: Mapping[int, float]) -> list[int]:
        """The items that were searched: by overlap if checked, then by share over known weight."""
        scores = self.histogram.probabilities.copy()
        for items, margin, _ in self.shards:
            scores[items] /= np.maximum(margin.weights**2, 1e-12)
        order = np.argsort(-scores.round(12), kind="stable")
        searched = order[self.histogram.shard[order] >= 0].tolist()
        searched.sort(key=lambda item: -checked.get(item, -inf))
        searched = leaders_first(searched, self.moves, self.top)
        # An opposite that holds no place ranks below even the unchecked.
        rest = sorted(searched[self.top :], key=lambda item: checked.get(item, 0) < -TIE)
        return searched[: self.top] + rest

    def _ties(self, order: list[int], checked: Mapping[int, float]) -> tuple[int, ...]:
        """The items that equal the winner: by exact probabilities, or where signs count, checks."""
        if not self.index.signed:
            level = self._level(order[0])
        else:
            winner = checked.get(order[0], inf)
            level = {item for item, overlap in checked.items() if abs(overlap - winner) <= TIE}
        return tuple(item for item in order[1:] if item in level)

    def _level(self, item: int) -> set[int]:
        """The items that exact probabilities of exact circuits show to have its magnitude."""
        if not self.histogram.exact or self._noisy or self._widest_margin > TIE:
            return set()
        shares = self.histogram.probabilities
        return set(np.flatnonzero(np.abs(shares - shares[item]) <= TIE).tolist())

    def _may_be_leak(self) -> bool:
        """Whether imperfect circuits could have kept as many shots of an orthogonal query."""
        return self._widest_margin > TIE and not np.any(self._bounds({}).low > TIE)

    def _all_faint(self, high: np.ndarray) -> bool:
        return bool(np.arcsin(high.max()) - self._widest_margin < _FAINT_OVERLAP)

    def _no_match(self, found: Answer, checked: Mapping[int, float]) -> Answer:
        high = float(self._bounds(checked).high.max())
        if high <= TIE:
            note = "The shots showed no match, and checks found every item orthogonal."
            return replace(found, decided=True, notes=(note,) if checked else ())
        note = (
            f"No match was found, but an overlap of up to {high:.2g} could have been missed. "
            "Raise `shots`, or train to a higher `fidelity`."
        )
        return replace(found, notes=(note,))

    def _with_advice(
        self, found: Answer, checked: Mapping[int, float], order: list[int], rival: int
    ) -> Answer:
        """Say what would settle an open result: more shots, or else checks."""

        def settles(repeats: float) -> bool:
            return self._bounds(checked, repeats).last_rival(order, self.top, self.moves) is None

        perfect = not self._noisy and self._widest_margin <= TIE
        if not self.histogram.exact and (perfect or settles(inf)):
            if not self.histogram.hits[order[: self.top][-1]]:
                return found
            repeats = next(filter(settles, _MORE_SHOTS), _MORE_SHOTS[-1])
            shots = sum(batch.tally.runs for shard in self.shards for batch in shard.batches)
            step = 10 ** max(0, int(log10(needed := _SAFETY * repeats * shots)) - 1)
            return replace(found, shots_to_decide=ceil(needed / step) * step)
        if perfect:
            return found
        cause = f"The lead is within the error of the encoders, {self._widest_margin:.2g} radians"
        fix = "a higher `fidelity`"
        if self._noisy:
            whole = min(batch.survival for shard in self.shards for batch in shard.batches)
            cause = f"Noise may have made this ranking: about {whole:.1%} of shots meet no error"
            fix = "a shallower encoder (`max_cnots`) or `iterations=0`"
        count = rival + 1 + sum(checked.get(item, 0) < -TIE for item in order[rival + 1 :])
        note = f"{cause}. More shots will not settle it; `checks={count}`, or {fix}, may."
        return replace(found, notes=(note,))


def answer_from_tally(tally: Tally, steps: int, index: Index, shard: int) -> Answer:
    """Rank one shard's items from shots that were taken elsewhere, of an unknown query."""
    return answer_from_tallies({shard: tally}, steps, index)


def answer_from_tallies(
    tallies: Mapping[int, Tally], steps: int, index: Index, *, exact: bool = False
) -> Answer:
    """Do so for a tally of each of some shards. Several can be joined only with no `steps`."""
    # B is trained at least as closely as A was asked to be.
    query = acos(index.training.fidelity**0.5) if index.training.builder.trained else 0.0
    shards = []
    for shard, tally in tallies.items():
        margin = Margin(index.loading[shard].angles + query, index.loading[shard].weights)
        shards.append(Evidence(index.shards[shard].items, margin, [Batch(tally, steps)]))
    items, each = [shard.items for shard in shards], list(tallies.values())
    histogram = Histogram.merge(items, each, each, exact=exact, size=len(index))
    kept = sum(tally.kept for tally in each) / sum(tally.runs for tally in each)
    return replace(Decision(index, histogram, shards).answer({}), iterations=steps, kept=kept)
