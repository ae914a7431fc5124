"""The iteration counts of one run, for a marked share of unknown size."""

from functools import lru_cache
from math import acos, asin, ceil, floor, log2, pi, sqrt

import numpy as np

# The deepest shot stops short of a quarter turn: the last stretch buys little.
_TOP_ANGLE = 1.35
_LOWEST_LENGTH = 0.7
_MOST_TIGHTENING = 50
_AMPLITUDES_PER_OCTAVE = 16


def iteration_schedule(amplitude: float, miss: float) -> tuple[int, ...]:
    """Return iteration counts, smallest first, for one shot each.

    Whatever the marked amplitude is, from `amplitude` up to 1, the chance that no shot reads a
    marked state is at most `miss`, and less for larger ones. The counts grow geometrically, as in
    Boyer, Brassard, Hoyer and Tapp (1998), so a large share is found early and the whole
    schedule costs O(1 / amplitude).

    >>> iteration_schedule(0.02, 0.02)
    (0, 0, 0, 1, 1, 2, 3, 5, 8, 10, 13, 21, 34)
    """
    return _schedule(floor(_AMPLITUDES_PER_OCTAVE * log2(amplitude)), miss)


@lru_cache(maxsize=1024)
def _schedule(grade: int, miss: float) -> tuple[int, ...]:
    least = asin(2 ** (grade / _AMPLITUDES_PER_OCTAVE))
    # A shot of j iterations has length L = 2j + 1, and misses with chance cos^2(L angle).
    top = min(_TOP_ANGLE, 0.95 * acos(sqrt(miss))) / least
    # Each shot in an octave cuts the miss by a factor of about 14.
    density = max(1.0, log2(1 / miss) / 3.8)
    count = ceil(density * log2(top / _LOWEST_LENGTH))
    schedule = [max(0, round((top / 2 ** (shot / density) - 1) / 2)) for shot in range(count)]
    angles = np.linspace(least, pi / 2, 200 + 12 * ceil(top))
    # Shallow shots are cheap, and missing many items is worse than missing one item.
    excess = np.minimum((angles / least) ** 2, min(_MOST_TIGHTENING, 1 / miss)) / miss
    for iterations in schedule:
        excess *= np.cos((2 * iterations + 1) * angles) ** 2
    # Fill the worst gap with the shot that closes most of it for its length, until none is left.
    lengths = np.arange(1, top + 3, 2)
    while excess.max() > 0.95:
        cuts = np.cos(lengths * angles[excess.argmax()]) ** 2
        gains = -np.log(np.maximum(cuts, min(0.3, 0.9 / excess.max())))
        schedule.append(int(np.argmax(gains / lengths)))
        excess *= np.cos(lengths[schedule[-1]] * angles) ** 2
    return tuple(sorted(schedule))
