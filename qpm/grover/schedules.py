"""Phase schedules for `qpm.circuits.amplify`, and what they achieve. Needs only NumPy and SciPy.

A schedule lists `(oracle_phase, diffusion_phase)` steps. A step multiplies the marked states by
exp(i oracle_phase), then the start state by exp(i diffusion_phase). The *share* is the probability
that the start state is found marked.
"""

from math import acosh, asin, atanh, ceil, cos, cosh, floor, pi, sin, sinh, sqrt, tanh

import numpy as np

from qpm.common.errors import InputError
from qpm.common.validation import finite, fraction, whole
from qpm.grover import two_phases
from qpm.grover.plane import Cycle, Schedule, Step, final_weights, start_angle

__all__ = [
    "d2p_schedule",
    "fixed_point_schedule",
    "grover_iterations",
    "long_schedule",
    "schedule_failure",
    "schedule_success",
]

_LONGEST_LIST = 10**7


def grover_iterations(share: float) -> int:
    """Return the step count of plain Grover's first peak, `floor(pi / (4 asin sqrt(share)))`.

    `share` is the probability that the start state is found marked.

    >>> grover_iterations(1 / 4), grover_iterations(2**-20)
    (1, 804)
    """
    # At a share of 1/2 no step helps, and the quotient is 1 but for rounding.
    return floor(pi / (4 * start_angle(fraction("share", share))) - 1e-12)


def d2p_schedule(
    share: float, *, oracle_phase: float = pi, queries: int | None = None
) -> list[Step]:
    """Return steps that succeed for certain with a fixed oracle (Roy, Jiang and Schuster, 2022).

    Two diffusion phases alternate.

    Args:
        share: The probability that the start state is found marked.
        oracle_phase: The phase that the oracle gives the marked states.
        queries: The number of steps. By default, the least that has a solution. That grows without
            bound near a share of 1/2, where a sign flip has no solution.

    >>> schedule = d2p_schedule(1 / 8)
    >>> len(schedule), round(schedule_success(schedule, 1 / 8), 12)
    (2, 1.0)
    """
    return _listed(d2p_cycle(share, oracle_phase, queries))


def long_schedule(share: float, *, queries: int | None = None) -> list[Step]:
    """Return steps that succeed for certain with an adjustable oracle (Long, 2001).

    Args:
        share: The probability that the start state is found marked.
        queries: The number of steps. By default, the least that succeeds for certain.

    >>> round(schedule_success(long_schedule(1 / 2), 1 / 2), 12)
    1.0
    """
    return _listed(long_cycle(share, queries))


def fixed_point_schedule(least_share: float, failure: float) -> list[Step]:
    """Return the fewest steps that fail at most that often for every share from `least_share` up.

    The phases are those of Yoder, Low and Chuang (2014), whose delta is `sqrt(failure)`.

    Args:
        least_share: A lower bound on the probability that the start state is found marked.
        failure: The most that the search may fail.

    >>> schedule = fixed_point_schedule(0.05, 0.01)
    >>> len(schedule), all(schedule_success(schedule, s) >= 0.99 for s in (0.05, 0.3, 0.9))
    (7, True)
    """
    return fixed_point_steps(fixed_point_queries(least_share, failure), failure)


def schedule_success(schedule: Schedule, share: float) -> float:
    """Return the closed-form probability of a marked outcome.

    Args:
        schedule: The steps. An int is so many Grover steps.
        share: The probability that the start state is found marked.

    >>> round(schedule_success(2, 1 / 8), 7)
    0.9453125
    """
    return final_weights(schedule, fraction("share", share, zero=True))[1]


def schedule_failure(schedule: Schedule, share: float) -> float:
    """Return 1 less `schedule_success`, keeping its digits where it is far below 1e-16.

    `schedule_success` explains `schedule` and `share`.

    >>> schedule_failure(d2p_schedule(2**-20), 2**-20) < 1e-20
    True
    """
    return final_weights(schedule, fraction("share", share, zero=True))[0]


def d2p_cycle(share: float, oracle_phase: float = pi, queries: int | None = None) -> Cycle:
    """Return `d2p_schedule` without listing its steps."""
    count = None if queries is None else whole("queries", queries)
    return two_phases.solve(fraction("share", share), finite("oracle_phase", oracle_phase), count)


def long_cycle(share: float, queries: int | None = None) -> Cycle:
    """Return `long_schedule` without listing its steps."""
    share = fraction("share", share)
    fewest = two_phases.fewest_exact_queries(share)
    count = fewest if queries is None else whole("queries", queries)
    if count < fewest:
        raise InputError(
            f"a marked share of {share:.6g} needs a query count of at least {fewest} to succeed "
            f"for certain, got {count}. Raise the count or leave it out."
        )
    phase = 2 * asin(min(1.0, sin(pi / (4 * count + 2)) / sqrt(share)))
    return Cycle(((phase, phase),), count)


def fixed_point_queries(least_share: float, failure: float) -> int:
    """Return the length of `fixed_point_schedule`."""
    least_share = fraction("least_share", least_share)
    reach = _reach(failure)
    if least_share >= 1 - failure:
        return 0
    return ceil((reach / atanh(sqrt(least_share)) - 1) / 2)


def fixed_point_steps(queries: int, failure: float) -> list[Step]:
    """Return the fixed-point schedule of a given length."""
    _check_length(queries)
    degree = 2 * queries + 1
    slopes = np.tan(2 * pi * np.arange(1, queries + 1) / degree) * tanh(_reach(failure) / degree)
    phases = (-2 * np.arctan(1 / slopes)).tolist()
    return list(zip(phases[::-1], phases, strict=True))


def fixed_point_width(queries: int, failure: float) -> float:
    """Return the least share for which so many steps keep their promise."""
    return tanh(_reach(failure) / (2 * queries + 1)) ** 2


def fixed_point_failure(queries: int, failure: float, share: float) -> float:
    """Return `failure T_L(x)^2`, with `x = T_{1/L}(1/sqrt(failure)) sqrt(1 - share)`."""
    degree = 2 * queries + 1
    excess = sinh(_reach(failure) / degree) ** 2 * (1 - share) - share  # x^2 - 1
    if excess > 0:
        return min(1.0, (sqrt(failure) * cosh(degree * np.arcsinh(sqrt(excess)))) ** 2)
    return failure * cos(degree * asin(sqrt(-excess))) ** 2


def _reach(failure: float) -> float:
    return acosh(1 / sqrt(fraction("failure", failure, one=False)))


def _listed(cycle: Cycle) -> list[Step]:
    _check_length(cycle.length)
    return list(cycle)


def _check_length(steps: int) -> None:
    if steps > _LONGEST_LIST:
        raise InputError(
            f"the schedule has {steps:,} steps, too many to list or run. "
            "Ask the variant for a prediction instead."
        )
