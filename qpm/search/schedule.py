"""The iteration counts of one run, for a marked share of unknown size."""

from collections.abc import Callable, Sequence
from functools import lru_cache
from math import asin, ceil, floor, log, log2, pi

import numpy as np

# A shot of j iterations has length L = 2j + 1, and misses with chance cos^2(L angle). These are
# the lengths, times the least angle, of the shortest schedule that a numerical search found for a
# risk of 0.02. Shorter shots follow geometrically.
_PROFILE, _PROFILE_RISK, _TAIL_RATIO = (1.334, 0.765, 0.54, 0.327, 0.288, 0.207, 0.127), 0.02, 0.666
_STRETCHES = (0.94, 0.97, 1.0, 1.03, 1.06)
_AMPLITUDES_PER_OCTAVE = 32
_ANGLES_PER_LENGTH = 24
# Room for what lies between the angles of the grid.
_SLACK = 0.96
_MOST_EXTRA = 5


def iteration_schedule(amplitude: float, risk: float) -> tuple[int, ...]:
    """Return iteration counts, smallest first, for one shot each.

    Let one marked item have `amplitude` or more, and the others anything. Then the chance that no
    shot reads a marked item is at most `risk` times the chance that the first one read is this
    one. The counts grow geometrically, as in Boyer, Brassard, Hoyer and Tapp (1998), so a large
    share is found early and the whole schedule costs O(1 / amplitude).

    >>> sum(2 * iterations + 1 for iterations in iteration_schedule(0.02, 0.02)) < 4.2 / 0.02
    True
    """
    return _schedule(floor(_AMPLITUDES_PER_OCTAVE * log2(amplitude)), risk)


def fitted_schedule(
    amplitude: float, risk: float, survival: Callable[[int], float], least_shots: int
) -> tuple[tuple[int, ...], int] | None:
    """Return the cheapest iteration counts, and shots for each, that keep that promise on a device.

    A shot of j iterations works with chance `survival(j)`, and a job takes `least_shots` or more.
    None means that the noise would make it cost many times the usual.
    """
    usual = iteration_schedule(amplitude, risk)
    if least_shots == 1 and survival(usual[-1]) == 1:
        return usual, 1
    # Stricter schedules make up for a little noise, and many shots stand in for depth.
    choices = [iteration_schedule(amplitude, risk / 3**power) for power in range(4)]
    doubling = (0, *(2**power for power in range(usual[-1].bit_length())))
    choices += [doubling[: count + 1] for count in range(len(doubling))]
    most, fitted = _MOST_EXTRA * _length(usual), []
    for schedule in choices:
        shots = passes_needed(schedule, list(map(survival, schedule)), amplitude, risk)
        if shots <= least_shots or shots * _length(schedule) <= most:
            fitted.append((schedule, max(int(shots), least_shots)))
    return min(fitted, key=lambda each: each[1] * _length(each[0]), default=None)


def _length(schedule: Sequence[int]) -> int:
    return sum(2 * iterations + 1 for iterations in schedule)


def passes_needed(
    schedule: Sequence[int], survivals: Sequence[float], amplitude: float, risk: float
) -> float:
    """Return how often to run a schedule for the same promise, if a shot works only so often."""
    angles, allowed = _allowance(amplitude, risk)
    reads = np.sin(np.outer(2 * np.array(schedule) + 1, angles)) ** 2
    logs = np.log(np.maximum(1 - np.array(survivals)[:, None] * reads, 1e-300)).sum(axis=0)
    return float(np.ceil((np.log(allowed) / np.minimum(logs, -1e-300)).max()))


def _allowance(amplitude: float, risk: float) -> tuple[np.ndarray, np.ndarray]:
    """The joint angles that the marked items may have, and the chance of a miss allowed at each."""
    least = asin(amplitude)
    # The allowance is tightest against the cost just above the least angle.
    near = least * np.linspace(1, min(3, pi / 2 / least), 100)
    angles = np.append(near, np.linspace(least, pi / 2, ceil(_ANGLES_PER_LENGTH * 2 / least)))
    odds = risk * (amplitude / np.sin(angles)) ** 2
    return angles, _SLACK * odds / (1 + odds)


@lru_cache(maxsize=4096)
def _schedule(grade: int, risk: float) -> tuple[int, ...]:
    amplitude = 2 ** (grade / _AMPLITUDES_PER_OCTAVE)
    angles, allowed = _allowance(amplitude, risk)
    tail = ceil(max(0.0, log(angles[0] / _PROFILE[-1]) / log(_TAIL_RATIO)))
    profile = np.append(_PROFILE, _PROFILE[-1] * _TAIL_RATIO ** np.arange(1, tail + 1)) / angles[0]
    copies = max(1, floor(log(risk) / log(_PROFILE_RISK)))
    start = np.concatenate([profile * 0.65 ** (copy / copies) for copy in range(copies)])
    tried = (_completed(stretch * start, angles, allowed) for stretch in _STRETCHES)
    return tuple(length // 2 for length in sorted(min(tried, key=sum)))


def _completed(start: np.ndarray, angles: np.ndarray, allowed: np.ndarray) -> list[int]:
    """Return odd lengths near `start`, with shots added or dropped to just keep the promise."""

    def miss(length: int) -> np.ndarray:
        return np.cos(length * angles) ** 2 + 1e-30

    lengths = [2 * round((length - 1) / 2) + 1 for length in start.tolist() if length > 0.7]
    excess = 1 / allowed
    for length in lengths:
        excess *= miss(length)
    # Fill the worst gap with the shot that closes most of it for its length, until none is left.
    choices = np.arange(1, start.max() + 3, 2, dtype=int)
    while excess.max() > 1:
        cuts = np.cos(choices * angles[excess.argmax()]) ** 2
        gains = -np.log(np.maximum(cuts, min(0.7, 0.95 / excess.max())))
        lengths.append(int(choices[np.argmax(gains / choices)]))
        excess *= miss(lengths[-1])
    for length in sorted(lengths, reverse=True):
        if (without := excess / miss(length)).max() <= 1:
            excess = without
            lengths.remove(length)
    return lengths
