"""One smooth figure that bounds both the whole state's infidelity and that of its worst item."""

from collections.abc import Callable
from math import expm1, log1p

import numpy as np

from qpm.simulator.compiler import compiled
from qpm.trainer.target import ITEM_SLACK, LEAST_WEIGHT, Target

# The order of the norm. A higher one is nearer the maximum, and harder to descend.
_ORDER = 24
_LEAST_PULL = 0.2  # of the whole state, when edits are scored


def loading_error(
    target: Target, state: np.ndarray
) -> tuple[float, float, Callable[[], np.ndarray]]:
    """Return the error, the fidelity, and a function that gives the error's gradient by the state.

    The error is -log(fidelity). For an `even` target it is a high norm of that and of two terms
    for each slot, which reach -log(1 - goal) where the item's infidelity or the slot's weight
    reaches its limit. A norm is at least its largest term, so an error within the goal keeps all.
    """
    slots, pull_back = target.turned(state)
    error, fidelity, slope = _evaluate(target, slots, 0.0)
    return error, fidelity, lambda: pull_back(slope)


def weighted_aim(target: Target, state: np.ndarray) -> np.ndarray:
    """Return the target's aim, with more weight on the items that hold the error up."""
    if not target.even:
        return target.aim(state)
    slots, pull_back = target.turned(state)
    return pull_back(-_evaluate(target, slots, _LEAST_PULL)[2])


def _evaluate(target: Target, slots: np.ndarray, least: float) -> tuple[float, float, np.ndarray]:
    goal, rows = target.even, np.ascontiguousarray(target.rows, slots.dtype)
    unit = -log1p(-goal) if goal else 0.0
    # 1 - cos, for the widest angle that an item may be off by.
    widest = -expm1(log1p(-ITEM_SLACK * goal) / 2) if 0 < ITEM_SLACK * goal < 1 else 1.0
    slope = np.zeros(slots.shape, slots.dtype)
    reals = rows.view(np.float64), slots.view(np.float64), slope.view(np.float64)
    error, fidelity = _norm(*reals, target.spread, unit / widest, unit, least)
    return error, fidelity, slope


@compiled
def _norm(
    rows: np.ndarray,
    slots: np.ndarray,
    slope: np.ndarray,
    spread: bool,
    angle_unit: float,
    weight_unit: float,
    least_pull: float,
) -> tuple[float, float]:
    """Return the error and the fidelity, and write the error's gradient into `slope`."""
    count, length = rows.shape
    share = 1 / (len(slots) if spread else count)  # an even slot's weight
    overlaps, weights = np.zeros(count), np.full(count, share)
    for slot in range(count):
        overlap, weight = 0.0, 1e-300
        for entry in range(length):
            overlap += rows[slot, entry] * slots[slot, entry]
            weight += slots[slot, entry] * slots[slot, entry]
        overlaps[slot], weights[slot] = overlap, share if spread else weight
    total = 1e-150
    for slot in range(count):
        total += overlaps[slot]
    fidelity = (total / count) ** 2 / share
    whole, terms = max(-np.log(fidelity), 1e-300), np.zeros((count, 2))
    largest = whole
    for slot in range(count):
        lightness = max(1 - weights[slot] / share, 0.0) / (1 - LEAST_WEIGHT)
        terms[slot, 0] = angle_unit * max(1 - overlaps[slot] / np.sqrt(weights[slot]), 0.0)
        terms[slot, 1] = weight_unit * lightness**2
        largest = max(largest, terms[slot, 0], terms[slot, 1])
    powers = (whole / largest) ** _ORDER
    for slot in range(count):
        powers += (terms[slot, 0] / largest) ** _ORDER + (terms[slot, 1] / largest) ** _ORDER
    error = largest * powers ** (1 / _ORDER)
    pull = 2 / total * max((whole / error) ** (_ORDER - 1), least_pull)
    for slot in range(count):
        towards = (terms[slot, 0] / error) ** (_ORDER - 1) * angle_unit / np.sqrt(weights[slot])
        outwards = 0.0
        if not spread:
            heavier = 4 * np.sqrt(terms[slot, 1] * weight_unit) / (share * (1 - LEAST_WEIGHT))
            outwards = heavier * (terms[slot, 1] / error) ** (_ORDER - 1)
            outwards -= towards * overlaps[slot] / weights[slot]
        for entry in range(length):
            slope[slot, entry] = (
                -(pull + towards) * rows[slot, entry] - outwards * slots[slot, entry]
            )
    return error, fidelity
