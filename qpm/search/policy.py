"""What `effort` means: the risk of a miss, the degree of the filter and the budgets."""

from dataclasses import dataclass
from math import acos, ceil, log, sqrt

import numpy as np

from qpm.common.errors import InputError
from qpm.common.validation import positive, whole
from qpm.search.margin import Margin
from qpm.search.method import MOST_EFFORT, risk_at

# Searches share these filters, whose phases are costly to solve for.
_LOW_DEGREES = (5, 7, 9, 11, 13, 15, 19, 23, 27, 33, 39, 45, 55, 63, 77, 91, 109, 127, 153, 181)
DEGREES = (*_LOW_DEGREES, 217, 255, 361, 511, 723, 1023, 1447, 2047)

# These were chosen on random splits of the first 1,490 digits, of MNIST and of photographs.
_FIRST_DEGREE, _DEGREE_GROWTH = 12.5, 0.025
_BLUR = 3.0
_LOBE = 3.0


@dataclass(frozen=True)
class Policy:
    """The settings of one search.

    Attributes:
        effort: More calls for more accuracy.
        degree: A fixed filter degree, or None to let the data set it.
        share: Its part of the whole risk, where several searches make one answer.
        frugal: Whether it takes its whole risk even among a handful of items.
    """

    effort: float = 1.0
    degree: int | None = None
    share: float = 1.0
    frugal: bool = False

    def __post_init__(self) -> None:
        positive("effort", self.effort, MOST_EFFORT)
        if self.degree is not None and whole("degree", self.degree, 1, DEGREES[-1]) % 2 == 0:
            raise InputError(f"degree: expected an odd number, got {self.degree}.")

    def risk(self, count: int, wanted: int | None, shards: int) -> float:
        """Return the risk that a run among `count` items may take, so that all add up to RISK.

        Each of the `wanted` items has its own chance to be missed. But with n of them left in a
        shard a run ends too early only 1/n as often, so a shard's risks add up harmonically.
        """
        harmonic = 1 + log(min(count, wanted or count))
        risk = min(0.2, risk_at(self.effort)) / min(wanted or np.inf, shards * harmonic)
        # Among a handful of items a shot is so cheap that no risk is worth taking.
        return self.share * float(risk if count > 8 or self.frugal else risk / 200)

    def floor(self, margin: Margin) -> float:
        """Return the lowest overlap, as the circuits show it, that a filter looks for."""
        return min(0.1, max(0.01 / self.effort, 1e-3, 0.2 * float(np.median(margin.angles))))

    def degree_for(self, level: float, margin: Margin, least: float = 0) -> int:
        """Return the degree of a filter at overlap `level`, given that it needs `least` or more."""
        if self.degree is not None:
            return int(self.degree)
        usual = _FIRST_DEGREE * len(margin.angles) ** _DEGREE_GROWTH
        # Near an overlap of 1 the step is a lobe, which has no slope until it is narrow enough.
        wanted = max(usual, least, min(_LOBE / max(acos(level), 1e-9), 2 * max(usual, least)))
        # A sharper step would eat the budget, or be lost in the encoders' own blur.
        blur = max(float(np.median(margin.angles)), 1e-9)
        most = min(1000 * self.effort, max(_BLUR / blur, 4 / max(level, 1e-9)))
        wanted = min(wanted, max(usual, most), DEGREES[-1])
        return next(degree for degree in DEGREES if degree >= wanted)

    @property
    def patience(self) -> int:
        """How many fruitless checks a shard gets, and how many items may be checked outright."""
        return ceil(64 * self.effort)

    def budget(self, count: int) -> float:
        """Return the most calls that a shard of `count` items gets, for each item asked for."""
        return 100_000 * self.effort * min(1.0, self.effort) * sqrt(count)
