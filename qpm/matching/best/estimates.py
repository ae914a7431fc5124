"""What a `best` search is likely to run, worked out before it runs."""

from collections.abc import Sequence
from math import sqrt

from qpm.circuits import Circuit
from qpm.circuits.qsvt_filter import StepFilter
from qpm.matching.best.circuit import filtered_state, shot_circuit
from qpm.matching.best.climb import SETTLE_SHIFT
from qpm.matching.best.ladder import ladder
from qpm.matching.best.policy import Policy
from qpm.matching.pairing import Pairing

# The course of a typical search on digits: where it ends, and how far its degree grows.
_LEVEL = 0.9
_CHECKED = 4
_FIRST_SHARD_LADDERS = 1.8
_LATER_SHARD_LADDERS = 1.2


def deepest_circuit(pairing: Pairing, *, effort: float = 1.0) -> Circuit:
    """Return the deepest circuit of a typical search. Crowded or faint overlaps go deeper."""
    count = len(pairing.items)
    step, rungs = _last_hunt(pairing, Policy(effort))
    checked = range(min(_CHECKED, count - 1))
    return shot_circuit(pairing, filtered_state(pairing, step), rungs[-1], checked)


def expected_work(pairings: Sequence[Pairing], *, effort: float = 1.0) -> tuple[int, int]:
    """Return the shots and the calls of a typical search for the one best item."""
    shots = calls = 0.0
    for shard, pairing in enumerate(pairings):
        step, rungs = _last_hunt(pairing, Policy(effort))
        ladders = _LATER_SHARD_LADDERS if shard else _FIRST_SHARD_LADDERS
        shots += ladders * len(rungs) * (1 if shard else 1.6)
        calls += ladders * step.degree * sum(2 * iterations + 1 for iterations in rungs)
    return round(shots), round(calls)


def _last_hunt(pairing: Pairing, policy: Policy) -> tuple[StepFilter, tuple[int, ...]]:
    count = len(pairing.items)
    degree = policy.degree_for(_LEVEL, pairing, round(9 * count**0.25))
    step = StepFilter.at(_LEVEL, degree=degree, shift=SETTLE_SHIFT)
    return step, ladder(float(step(_LEVEL)) / sqrt(count), policy.miss(count))
