"""Amplification in closed form, on the plane of the marked and unmarked parts of the start.

A step `(a, b)` multiplies the marked part by exp(i a), then the start state by exp(i b).
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from math import atan2, cos, fsum, pi, remainder, sin, sqrt

import numpy as np

Step = tuple[float, float]


@dataclass(frozen=True)
class Cycle:
    """`length` steps that go round `period`, so that a schedule of any length takes no memory."""

    period: tuple[Step, ...]
    length: int

    def __iter__(self) -> Iterator[Step]:
        return (self.period[step % len(self.period)] for step in range(self.length))


Schedule = int | Cycle | Sequence[Step]


def start_angle(share: float) -> float:
    """Return gamma, with `sin^2 gamma = share`."""
    return atan2(sqrt(share), sqrt(1 - share))


def rounding_notes(angle: float) -> list[str]:
    """Return a warning if a search turns so far that double precision loses where it ends."""
    if abs(angle) > 1e9:
        return ["The search turns so often that rounding spoils the prediction."]
    return []


def length_of(schedule: Schedule) -> int:
    """Return the number of steps."""
    if isinstance(schedule, Cycle):
        return schedule.length
    return len(schedule) if isinstance(schedule, Sequence) else int(schedule)


def final_weights(schedule: Schedule, share: float) -> tuple[float, float]:
    """Return the probabilities of an unmarked and of a marked outcome."""
    if share in (0, 1):
        return 1.0 - share, float(share)
    unmarked, marked = final_amplitudes(schedule, share)
    return min(1.0, abs(unmarked) ** 2), min(1.0, abs(marked) ** 2)


def final_amplitudes(schedule: Schedule, share: float) -> tuple[complex, complex]:
    """Return the amplitudes of the unmarked and the marked part, up to a common phase."""
    gamma = start_angle(share)
    if isinstance(schedule, int | np.integer):
        turned = (2 * int(schedule) + 1) * gamma
        return cos(turned), sin(turned)
    if isinstance(schedule, Cycle):
        rounds, rest = divmod(schedule.length, len(schedule.period))
        whole = _power(_product(schedule.period, gamma), rounds)
        matrix = _product(schedule.period[:rest], gamma) @ whole
    else:
        matrix = _product(schedule, gamma)
    state = matrix @ [cos(gamma), sin(gamma)]
    unmarked, marked = state / np.linalg.norm(state)
    return complex(unmarked), complex(marked)


def mean_success(count: int, share: float) -> float:
    """Return plain Grover's success, averaged over 0 to `count - 1` steps."""
    if share in (0, 1):
        return float(share)
    gamma = start_angle(share)
    return 0.5 - sin(4 * count * gamma) / (8 * count * sqrt(share * (1 - share)))


def reading_weights(phases: Iterable[float], weights: Iterable[float], bits: int) -> np.ndarray:
    """Return the chance of each reading in phase estimation of a mixture of eigenphases."""
    size = 2**bits
    total = np.zeros(size)
    for phase, weight in zip(phases, weights, strict=True):
        turns = (phase / (2 * pi) - np.arange(size) / size + 0.5) % 1 - 0.5
        total += weight * (np.sinc(size * turns) / np.sinc(turns)) ** 2
    return total


def _product(steps: Sequence[Step], gamma: float) -> np.ndarray:
    """Multiply the steps out in SU(2).

    The large turns about z nearly cancel, and rounding them would drown the tilts of size gamma.
    So they are added up as angles, and only the tilts are multiplied as matrices.
    """
    if not len(steps):
        return np.eye(2, dtype=complex)
    turns = (np.asarray(steps, dtype=float) * (1, -1)).ravel()
    tilt = np.resize([-sin(gamma), sin(gamma)], len(turns)) * np.exp(-1j * np.cumsum(turns))
    factors = np.full((len(turns), 2, 2), cos(gamma), dtype=complex)
    factors[:, 1, 0], factors[:, 0, 1] = tilt, -tilt.conj()
    while len(factors) > 1:
        paired = len(factors) // 2 * 2
        factors = np.concatenate([factors[1:paired:2] @ factors[:paired:2], factors[paired:]])
    half = remainder(fsum(turns), 2 * pi) / 2
    return np.exp([[-1j * half], [1j * half]]) * factors[0]


def _power(matrix: np.ndarray, exponent: int) -> np.ndarray:
    generator = (matrix - matrix.conj().T) / 2
    size = float(np.hypot(*np.abs(generator[:, 0])))
    if size == 0:
        return np.eye(2, dtype=complex)
    angle = exponent * atan2(size, matrix[0, 0].real)
    return cos(angle) * np.eye(2) + sin(angle) / size * generator
