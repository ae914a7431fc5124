"""The share of the kept shots that each item takes, with its uncertainty."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from qpm.search.steered.tally import Tally

# Standard errors in a two-sided 95% interval.
_INTERVAL = 1.96


@dataclass(frozen=True, eq=False)
class Histogram:
    """Estimates of `|c_k|^2 / sum |c|^2`. Every array is indexed by item.

    Attributes:
        probabilities: The estimates.
        hits: The item's kept shots.
        worth: The probability that one of those shots stands for.
        shard: The item's shard.
        weight_variance: The relative variance of its shard's weight; 0 where shots pool directly.
        exact: Whether these are exact probabilities, with no shot noise.
    """

    probabilities: np.ndarray
    hits: np.ndarray
    worth: np.ndarray
    shard: np.ndarray
    weight_variance: np.ndarray
    exact: bool

    @classmethod
    def merge(
        cls,
        items: Sequence[np.ndarray],
        totals: Sequence[Tally],
        plain: Sequence[Tally],
        *,
        exact: bool,
        size: int,
    ) -> "Histogram":
        """Join the shards' tallies into one histogram over `size` items.

        Amplification keeps the ratios within a shard, but not between shards. So all kept shots
        (`totals`) split a shard's weight, and only the unamplified ones (`plain`) set it.
        """
        hits, worth, variance = np.zeros(size), np.zeros(size), np.zeros(size)
        shard = np.full(size, -1)
        for number, (members, total, first) in enumerate(zip(items, totals, plain, strict=True)):
            hits[members], shard[members] = total.hits, number
            if len(items) == 1:
                worth[members] = 1.0
            elif total.runs == first.runs:
                worth[members] = len(members) / first.runs
            else:
                # A shard that kept shots only once amplified has a weight below one plain shot.
                seen = first.kept if exact or not total.kept else max(first.kept, 0.5)
                worth[members] = len(members) * seen / first.runs / (total.kept or 1)
                variance[members] = (1 - first.share) / max(first.kept, 0.5)
        worth /= hits @ worth or 1.0
        return cls(hits * worth, hits, worth, shard, variance, exact)

    def intervals(self) -> tuple[np.ndarray, np.ndarray]:
        """Wilson's 95% interval for each item, widened by the error of its shard's weight."""
        share = self.probabilities
        if self.exact:
            return share, share
        spread = _INTERVAL**2 * (self.worth + share * self.weight_variance)
        centre = (share + spread / 2) / (1 + spread)
        half = np.sqrt(np.abs(spread * share * (1 - share)) + spread**2 / 4) / (1 + spread)
        return np.clip(centre - half, 0, share), np.clip(centre + half, share, 1)
