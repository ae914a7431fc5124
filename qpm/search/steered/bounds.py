"""Confidence bounds on the true overlaps, from the shots of the steered search."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from math import inf
from typing import NamedTuple

import numpy as np
from scipy.special import betaincinv

from qpm.search.margin import Margin
from qpm.search.method import RISK
from qpm.search.results import TIE
from qpm.search.steered.tally import Batch

# How the risk is shared between the items' lower bounds, their upper ones, and the kept shares.
# The rest is CALIBRATION_SHARE.
_LOW_RISK, _HIGH_RISK, _SHARE_RISK = 0.35 * RISK, 0.35 * RISK, 0.2 * RISK
# No shard takes more batches than this.
_MOST_BATCHES = 20


class Evidence(NamedTuple):
    """What one shard's shots gave, and how far its circuits can be from the truth."""

    items: np.ndarray
    margin: Margin
    batches: Sequence[Batch]


@dataclass(frozen=True, eq=False)
class Bounds:
    """Bounds on each item's overlap. Those that a verdict uses all hold, but for a chance of RISK.

    Those of an unchecked item are on its magnitude, so where signs count only `high` holds.

    Attributes:
        low, high: By item.
        high_beside: The upper bound to set beside a lower one of the same shard. The two share
            the shard's kept share, and its least value brings them closest.
        shard: Each item's shard; -1 if it was checked, so that its bounds are its overlap.
    """

    low: np.ndarray
    high: np.ndarray
    high_beside: np.ndarray
    shard: np.ndarray

    @classmethod
    def of(
        cls,
        shards: Sequence[Evidence],
        checked: Mapping[int, float],
        size: int,
        top: int,
        repeats: float = 1.0,
    ) -> "Bounds":
        """Return the bounds if the same shares came from `repeats` times the shots."""
        known = np.full(size, np.nan)
        known[list(checked)] = list(checked.values())
        sizes = np.abs(known)
        # Any item may be overrated, but only an underrated true match does harm.
        risks = _LOW_RISK / size, _HIGH_RISK / top
        share_risk = _SHARE_RISK / (2 * _MOST_BATCHES * len(shards))
        (low, high, beside), owner = np.zeros((3, size)), np.full(size, -1)
        for number, (items, margin, batches) in enumerate(shards):
            if all(batch.survival == 1 for batch in batches):
                hits = np.sum([batch.tally.hits for batch in batches], axis=0)
                few, many = _interval(hits, np.sum(hits), *risks, repeats)
                least, most = _kept_share(batches, share_risk, repeats)
                # A checked item's chance is known, and so limits that of the whole shard.
                limits = margin.highest_shown(sizes[items]) ** 2 / (len(items) * few + 1e-300)
                most = np.nanmin(limits, initial=most)
            else:
                checked_most = margin.highest_shown(sizes[items]) ** 2 / len(items)
                few, many = _noisy_chances(batches, checked_most, risks, repeats)
                least = most = 1.0
            low[items] = margin.lowest_true(np.sqrt(len(items) * least * few))
            high[items] = margin.highest_true(np.sqrt(len(items) * most * many))
            beside[items] = margin.highest_true(np.sqrt(len(items) * least * many))
            owner[items] = number
        exact = ~np.isnan(known)
        low[exact] = high[exact] = known[exact]
        return cls(low, high, beside, np.where(exact, -1, owner))

    def last_rival(self, order: Sequence[int], top: int, moves: int = 1) -> int | None:
        """Return the last place in `order` whose item may beat one of the `top` before it."""
        ranked, last = np.array(order), None
        for place, leader in enumerate(ranked[:top]):
            rest = ranked[place + 1 :]
            if self.shard[leader] < 0:
                threats = self.high[rest] > self.low[leader] + TIE
            else:
                beside = self.shard[rest] == self.shard[leader]
                highs = np.where(beside, self.high_beside[rest], self.high[rest])
                threats = highs > self.low[leader] - TIE
            if moves > 1:
                # An item that is placed already cannot take a second place under another move.
                threats &= ~np.isin(rest // moves, ranked[:place] // moves)
            if threats.any():
                last = max(last or 0, place + 1 + int(np.flatnonzero(threats)[-1]))
        return last


def _kept_share(batches: Sequence[Batch], risk: float, repeats: float) -> tuple[float, float]:
    """Bound the unamplified kept share. Each step turns its angle by at most twice itself."""
    least, most = 0.0, 1.0
    for tally, steps, _ in batches:
        low, high = _interval(np.array(tally.kept), tally.runs, risk, risk, repeats)
        least = max(least, float(np.sin(np.arcsin(np.sqrt(low)) / (2 * steps + 1)) ** 2))
        most = most if steps else min(most, float(high))
    return least, most


def _noisy_chances(
    batches: Sequence[Batch], checked: np.ndarray, risks: tuple[float, float], repeats: float
) -> tuple[np.ndarray, np.ndarray]:
    """Bound each slot's chance in a flawless, unamplified shot. Other shots may read anything.

    `checked` is the most that it can be, for the slots that were checked, and NaN for the rest.
    """
    few, many = np.zeros(len(checked)), np.ones(len(checked))
    total = sum(batch.tally.runs for batch in batches)
    for tally, steps, survival in batches:
        share = tally.runs / total
        low, high = _interval(tally.hits, tally.runs, risks[0] * share, risks[1] * share, repeats)
        flawless = np.maximum(low - 1 + survival, 0)
        # Amplification keeps the ratios of the flawless shots, and a checked slot gives the scale.
        scale = np.nanmin(checked / (flawless + 1e-300) + (flawless == 0) * 1e300, initial=inf)
        if not steps and survival > 0:
            few, scale = np.maximum(few, flawless / survival), min(scale, 1 / survival)
        many = np.minimum(many, (high + 1e-300) * min(scale, 1e300))
    return few, many


def _interval(
    hits: np.ndarray, trials: float, low_risk: float, high_risk: float, repeats: float
) -> tuple[np.ndarray, np.ndarray]:
    """Clopper and Pearson's exact bounds on a chance; the share itself, for endless repeats."""
    if repeats == inf and trials:
        share = np.minimum(hits / trials, 1.0)
        return share, share
    hits, misses = (part * (repeats if trials else 1) for part in (hits, trials - hits))
    low = np.where(hits > 0, betaincinv(hits, misses + 1, low_risk), 0.0)
    return low, np.where(misses > 0, 1 - betaincinv(misses, hits + 1, high_risk), 1.0)
