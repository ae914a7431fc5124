"""What `effort` means: the chance of a miss, the margins and the budgets of a search."""

from dataclasses import dataclass
from math import acos, ceil, cos, pi, sqrt

from qpm.errors import InputError
from qpm.search.registers import ShardCircuits
from qpm.validation import positive, whole

DEGREES = (5, 7, 11, 15, 21, 31, 45, 63, 91, 127, 181, 255, 361, 511, 723, 1023, 1447, 2047)
MOST_EFFORT = 1000

# These were chosen on random splits of the first 1,490 digits, of MNIST and of photographs.
_MISS = 0.02
_FIRST_DEGREE = 12
_BLUR = 3.0
# The worst item's error is about this many times the typical one.
_WORST_ERROR = 1.25
# The share of an error that may point against the query.
_ALIGNED_ERROR = 0.07


@dataclass(frozen=True)
class Policy:
    """The settings of one search.

    Attributes:
        effort: More calls for more accuracy.
        degree: A fixed filter degree, or None to let the data set it.
    """

    effort: float = 1.0
    degree: int | None = None

    def __post_init__(self) -> None:
        positive("--effort", self.effort, MOST_EFFORT)
        if self.degree is not None and whole("degree", self.degree, 1, DEGREES[-1]) % 2 == 0:
            raise InputError(f"degree: expected an odd number, got {self.degree}.")

    def miss(self, count: int) -> float:
        """Return the most that a run among `count` items may risk missing one that passes."""
        # Among a handful of items a shot is so cheap that no risk is worth taking.
        usual = _MISS if count > 8 else 1e-4
        return min(0.2, max(usual**self.effort, 1e-12))

    def lowered(self, overlap: float, shard: ShardCircuits) -> float:
        """Return how low imperfect circuits may plausibly show a true `overlap`."""
        error = self._error(shard)
        # An error of this angle shrinks every overlap, and a part of it points along the query.
        shrunk = overlap * cos(min(pi / 2, _WORST_ERROR * error))
        return shrunk - _ALIGNED_ERROR * error * sqrt(max(0.0, 1 - overlap**2))

    def floor(self, shard: ShardCircuits) -> float:
        """Return the lowest overlap, as the circuits show it, that a search looks for."""
        return min(0.1, max(0.01 / self.effort, 1e-3, 0.2 * self._error(shard)))

    def faintest(self, shard: ShardCircuits) -> float:
        """Return the lowest true overlap that is sure to show above the floor."""
        error = self._error(shard)
        shown = self.floor(shard) + _ALIGNED_ERROR * error
        return min(1.0, shown / cos(min(pi / 2, _WORST_ERROR * error)))

    def degree_for(self, level: float, shard: ShardCircuits, least: int = 0) -> int:
        """Return the degree of a filter at overlap `level`, given that it needs `least` or more."""
        if self.degree is not None:
            return int(self.degree)
        usual = _FIRST_DEGREE * len(shard.items) ** 0.08
        # Near an overlap of 1 the step is a lobe, which has no slope until it is narrow enough.
        wanted = max(usual, least, min(3 / max(acos(level), 1e-9), 2 * max(usual, least)))
        # A sharper step would eat the budget, or be lost in the encoders' own blur.
        most = 1000 * self.effort
        if error := self._error(shard):
            most = min(most, max(_BLUR / error, 4 / max(level, 1e-9)))
        wanted = min(wanted, max(usual, most), DEGREES[-1])
        return next(degree for degree in DEGREES if degree >= wanted)

    @property
    def patience(self) -> int:
        """How many fruitless checks a shard gets, at one threshold or another."""
        return ceil(64 * self.effort)

    def budget(self, count: int) -> float:
        """Return the most calls that a shard of `count` items gets, for each item asked for."""
        return 100_000 * self.effort * min(1.0, self.effort) * sqrt(count)

    def _error(self, shard: ShardCircuits) -> float:
        """The typical angle between what A and B load and what they should, widened by effort."""
        loss = 2 - shard.loader.encoder.fidelity - shard.query.fidelity
        return sqrt(loss) * min(self.effort**0.3, 3.0) if loss > 1e-12 else 0.0
