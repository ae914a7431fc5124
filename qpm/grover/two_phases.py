"""Solves for the two diffusion phases of D2p (Roy, Jiang and Schuster, 2022).

On the Bloch sphere the oracle turns the state about z, and a diffusion turns it about the start.
"""

from collections.abc import Iterable, Iterator
from itertools import islice
from math import asin, atan2, ceil, cos, pi, sin, sqrt
from typing import Any

import numpy as np

from qpm.common.errors import InputError
from qpm.grover.plane import Cycle, final_weights, start_angle

Pair = tuple[float, float]

_ACCEPTED_FAILURE = 1e-14
_SCAN_INTERVALS = 2048
_COUNTS_TRIED = 48
_ROOTS_TRIED = 12
# A share that sits on a jump of the query count must not be pushed over it by rounding.
_JUMP_SLACK = 1e-9


def fewest_exact_queries(share: float) -> int:
    """Return k_opt: no search reaches the marked states for certain in fewer queries."""
    return max(0, ceil(pi / (4 * start_angle(share)) - 0.5 - _JUMP_SLACK))


def solve(share: float, oracle_phase: float, queries: int | None) -> Cycle:
    """Return the shortest exact schedule found, or the one of `queries` steps."""
    if share == 1:
        return alternating(oracle_phase, 0.0, 0.0, queries or 0)
    _refuse_the_impossible(share, oracle_phase)
    flips = abs(cos(oracle_phase / 2)) < 1e-15
    for count in _counts(share, oracle_phase) if queries is None else [queries]:
        if not _within_reach(share, oracle_phase, count):
            continue
        if flips and share <= 0.25:
            pairs: Iterable[Pair] = [_flip_phases(share, count)]
        else:
            pairs = _scanned_phases(share, oracle_phase, count)
        for first, second in pairs:
            schedule = alternating(oracle_phase, first, second, count)
            if final_weights(schedule, share)[0] < _ACCEPTED_FAILURE:
                return schedule
    case = f"a marked share of {share:.10g} with oracle phase {oracle_phase:.6g}"
    if queries is None:
        raise InputError(
            f"D2p needs finer phases than double precision holds for {case}. "
            "Use `long`, which adjusts the oracle."
        )
    raise InputError(
        f"no two phases make D2p exact at a query count of {queries} for {case}. The least "
        f"count that works is {solve(share, oracle_phase, None).length}; leave it out to get that."
    )


def alternating(oracle_phase: float, first: float, second: float, count: int) -> Cycle:
    """Return the steps for the paper's theta1 and theta2, which are minus the diffusion phases."""
    return Cycle(((oracle_phase, 0.0 - first), (oracle_phase, 0.0 - second)), count)


def _refuse_the_impossible(share: float, oracle_phase: float) -> None:
    if abs(sin(oracle_phase / 2)) < 1e-12:
        raise InputError(
            f"an oracle phase of {oracle_phase:.6g} marks nothing, being a multiple of 2 pi. "
            "Give a phase between 0 and 2 pi, usually pi."
        )
    if pi - _stride(share, oracle_phase) < 1e-9:
        raise InputError(
            "D2p has no solution when exactly half is marked: the sign flip makes the state "
            "orthogonal to the start, where no diffusion moves it, so success stays at 1/2. "
            "Use `long`, `fixed-point` or d2p's ancilla form, or another oracle phase."
        )


def _stride(share: float, oracle_phase: float) -> float:
    """Return the angle by which one query moves the start on the Bloch sphere."""
    across = 2 * sqrt(share * (1 - share))
    half = oracle_phase / 2
    return 2 * atan2(across * abs(sin(half)), np.hypot(1 - 2 * share, across * cos(half)))


def _within_reach(share: float, oracle_phase: float, count: int) -> bool:
    """Whether any diffusion phases could do, by the triangle inequality on the sphere.

    A stride near pi hops between the start and its antipode, and gains only pi less the stride.
    """
    stride, distance = _stride(share, oracle_phase), pi - 2 * start_angle(share)
    from_pole = pi - distance if count % 2 else distance
    slack = 1 + 1e-8
    return count * stride * slack >= distance and count * (pi - stride) * slack >= from_pole


def _counts(share: float, oracle_phase: float) -> list[int]:
    """Return the query counts worth trying: from the bound up, and from Long's count up."""
    stride, polar = _stride(share, oracle_phase), 2 * start_angle(share)
    if share <= 0.25 and abs(cos(oracle_phase / 2)) < 1e-15:
        return [fewest_exact_queries(share) + extra for extra in range(2)]
    bound = max((pi - polar) / stride, min(polar, pi - polar) / (pi - stride))
    matched = max(bound, pi / (4 * asin(sqrt(share) * abs(sin(oracle_phase / 2)))) - 0.5)
    starts = (max(1, int(bound)), max(1, int(matched)))
    return sorted({start + extra for start in starts for extra in range(_COUNTS_TRIED)})


def _flip_phases(share: float, count: int) -> Pair:
    """Solve for a sign-flip oracle and a share up to 1/4, where the root is bracketed."""
    skew, root = 1 - 4 * share, sqrt(share)
    pairs, odd = divmod(count, 2)

    def overshoot(first: float) -> float:
        sine, cosine = sin(first / 2), cos(first / 2)
        length = np.hypot(cosine, skew * sqrt(1 - share) * sine)
        per_pair = atan2(
            4 * root * (1 - 2 * share) * sine * length,
            cosine**2 + skew * (1 - 8 * share * (1 - share)) * sine**2,
        )
        return pairs * per_pair - atan2(length, (skew + 2 * odd) * root * sine)

    first = _brentq(overshoot, 0, pi, xtol=1e-15) if overshoot(pi) > 1e-12 else pi
    if skew == 1:
        return first, -first
    # Equation 8b, as the small amount by which the second phase differs from minus the first.
    sine, cosine = sin(first / 2), cos(first / 2)
    return first, 2 * atan2(4 * share * sine * cosine, cosine**2 + skew * sine**2) - first


def _scanned_phases(share: float, oracle_phase: float, count: int) -> Iterator[Pair]:
    """Yield candidate pairs for any share and oracle phase."""
    sphere = _Sphere(share, oracle_phase, count)
    if count == 1:
        yield sphere.lone_phase(), 0.0
        return
    for first in islice(sphere.roots(), _ROOTS_TRIED):
        yield _wrap(first), _wrap(sphere.miss(np.array([first]))[1][0])


class _Sphere:
    """The steps as unit quaternions, each an array of shape (4, ...) with the scalar first."""

    def __init__(self, share: float, oracle_phase: float, count: int) -> None:
        self.start = np.array([[2 * sqrt(share * (1 - share))], [0.0], [1 - 2 * share]])
        self.goal = np.array([[0.0], [0.0], [-1.0]])
        self.oracle = _turn(-self.goal, np.array([oracle_phase]))
        self.oracle_phase, self.count = oracle_phase, count

    def lone_phase(self) -> float:
        """Return the turn about the start that brings one query's result nearest the goal."""
        return float(_angle_about(self.start, _rotate(self.oracle, self.start), self.goal)[0])

    def miss(self, first: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the angle by which the goal is missed, and the second phase that aims at it."""
        step = _times(_turn(self.start, first), self.oracle)
        goal = _rotate(step * [[-1], [1], [1], [1]], self.goal) if self.count % 2 else self.goal
        unturned = _times(self.oracle, step)
        turned = _times(np.vstack([[0.0], self.start]), unturned)
        # The double step must turn about an axis that is as far from the start as from the goal.
        chord = self.start - goal
        half = np.arctan2(-_dot(unturned[1:], chord), _dot(turned[1:], chord))
        double = np.cos(half) * unturned + np.sin(half) * turned
        double *= np.where(double[0] < 0, -1, 1)
        size = np.maximum(np.linalg.norm(double[1:], axis=0), 1e-300)
        travelled = 2 * (self.count // 2) * np.arctan2(size, double[0])
        needed = _angle_about(double[1:] / size, self.start, goal)
        return (travelled - needed + pi) % (2 * pi) - pi, 2 * half

    def roots(self) -> Iterator[float]:
        """Yield each first phase at which the miss is zero, nearest to phase matching first."""
        grid = np.linspace(-pi, pi, _SCAN_INTERVALS + 1) - self.oracle_phase
        misses = self.miss(grid)[0]
        crossing = (misses[:-1] * misses[1:] < 0) & (np.abs(np.diff(misses)) < pi)
        for left in sorted(np.flatnonzero(crossing), key=lambda i: abs(i - len(grid) / 2)):
            try:
                yield _brentq(
                    lambda first: self.miss(np.array([first]))[0][0],
                    grid[left],
                    grid[left + 1],
                    xtol=1e-15,
                    disp=False,
                )
            except ValueError:  # a miss so near zero that rounding decides its sign
                continue
        yield from grid[np.abs(misses) < 1e-7]  # roots that touch zero without crossing


def _wrap(angle: float) -> float:
    return float(pi - (pi - angle) % (2 * pi))


def _dot(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    return (left * right).sum(axis=0)


def _cross(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    return left[[1, 2, 0]] * right[[2, 0, 1]] - left[[2, 0, 1]] * right[[1, 2, 0]]


def _turn(axis: np.ndarray, angle: np.ndarray) -> np.ndarray:
    return np.vstack([np.cos(angle / 2), axis * np.sin(angle / 2)])


def _times(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    scalar = left[0] * right[0] - _dot(left[1:], right[1:])
    vector = left[0] * right[1:] + right[0] * left[1:] + _cross(left[1:], right[1:])
    return np.vstack([scalar, vector])


def _rotate(turn: np.ndarray, vector: np.ndarray) -> np.ndarray:
    twice = 2 * _cross(turn[1:], vector)
    return vector + turn[0] * twice + _cross(turn[1:], twice)


def _angle_about(axis: np.ndarray, source: np.ndarray, goal: np.ndarray) -> np.ndarray:
    along = _dot(axis, source) * _dot(axis, goal)
    return np.arctan2(_dot(axis, _cross(source, goal)), _dot(source, goal) - along)


def _brentq(*arguments: Any, **options: Any) -> float:
    from scipy.optimize import brentq  # slow to import, and most searches never come here

    return brentq(*arguments, **options)
