"""The iteration counts of one hunt, for a marked share of unknown size."""

from functools import lru_cache
from math import asin, ceil, floor, log2, pi

import numpy as np

# The top rung stops this far short of a quarter turn: the last stretch buys little.
_TOP_ANGLE = 1.35
_LOWEST_LENGTH = 0.7
_AMPLITUDES_PER_OCTAVE = 16


def ladder(amplitude: float, miss: float) -> tuple[int, ...]:
    """Return iteration counts, smallest first, for one shot each.

    Whatever the marked amplitude is, from `amplitude` up to 1, the chance that no shot reads a
    marked state is at most `miss`. The counts grow geometrically, as in Boyer, Brassard, Hoyer
    and Tapp (1998), so a large share is found early and the whole ladder costs O(1 / amplitude).

    >>> ladder(0.1, 0.02)
    (0, 0, 1, 1, 2, 3, 4, 6)
    """
    return _ladder(floor(_AMPLITUDES_PER_OCTAVE * log2(amplitude)), miss)


@lru_cache(maxsize=1024)
def _ladder(grade: int, miss: float) -> tuple[int, ...]:
    least = asin(2 ** (grade / _AMPLITUDES_PER_OCTAVE))
    # A shot of j iterations has length L = 2j + 1, and misses with chance cos^2(L angle).
    top = _TOP_ANGLE / least
    # Each rung in an octave cuts the miss by a factor of about 14.
    density = max(1.0, log2(1 / miss) / 3.8)
    count = ceil(density * log2(top / _LOWEST_LENGTH))
    rungs = [max(0, round((top / 2 ** (rung / density) - 1) / 2)) for rung in range(count)]
    angles = np.linspace(least, pi / 2, 200 + 12 * ceil(top))
    missed = np.ones_like(angles)
    for iterations in rungs:
        missed *= np.cos((2 * iterations + 1) * angles) ** 2
    # Rounding to whole counts leaves gaps. Fill the worst one until none is left.
    while missed.max() > 0.95 * miss:
        worst = angles[missed.argmax()]
        cut = np.cos((2 * np.arange(ceil(top) + 1) + 1) * worst) ** 2
        enough = max(0.3, 0.9 * miss / missed.max())
        rungs.append(int(np.argmax(cut <= max(enough, cut.min()))))
        missed *= np.cos((2 * rungs[-1] + 1) * angles) ** 2
    return tuple(sorted(rungs))
