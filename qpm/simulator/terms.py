"""Every gate as real rotations and sign flips on the bits of an array index.

A complex state is a real array with one more bit, which tells real from imaginary parts. A phase
is then a rotation of that bit, so the same kernels serve real and complex circuits.

A term is a row of integers and a weight. It acts where `index & GUARD == VALUE`.

- `TURN` rotates bit `TARGET` by `[[cos, -sin], [sin, cos]]`. The angle is pi times the weight,
  times `angles[SOURCE]` unless that is `CONSTANT`, and is negated where `index & PARITY` has an odd
  number of bits.
- `SIGN` is Z on bit `TARGET`, or CZ if `PARITY` holds one bit.
"""

import numpy as np

from qpm.encoders import Gate
from qpm.simulator.compiler import compiled, internal

KIND, TARGET, PARITY, SOURCE, GUARD, VALUE = range(6)
TERM_FIELDS = 6
TURN, SIGN = 0, 1
CONSTANT = -1
NO_BIT = -1
PER_RADIAN = 0.5 / np.pi  # the weight of RY's angle

_RY, _RZ, _CZ, _CNOT, _H, _X = map(int, Gate)


@compiled
def expand(gates: np.ndarray, places: np.ndarray, imaginary: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the terms and weights of `GateList.gates`, with wire w on bit `places[w]`."""
    terms = np.empty((3 * len(gates), TERM_FIELDS), np.int64)
    weights = np.empty(len(terms))
    count = 0
    # CNOTs onto one bit are held back, so that the RZ gates among them become plain phases.
    held, flips = 0, 0
    for index in range(len(gates)):
        kind, target, control = gates[index, 0], places[gates[index, 1]], gates[index, 2]
        mask = 1 << places[control] if control >= 0 else 0
        if flips and (target != held or (kind != _CNOT and kind != _RZ)):
            count, flips = _release(terms, weights, count, held, flips), 0
        if kind == _RY:
            count = _add(terms, weights, count, TURN, target, 0, index, PER_RADIAN)
        elif kind == _RZ:
            parity = flips | 1 << target
            count = _add(terms, weights, count, TURN, imaginary, parity, index, -PER_RADIAN)
        elif kind == _CNOT:
            held, flips = target, flips ^ mask
        else:
            if kind != _CZ:
                weight = -0.25 if kind == _H else -0.5
                count = _add(terms, weights, count, TURN, target, 0, CONSTANT, weight)
            count = _add(terms, weights, count, SIGN, target, mask, CONSTANT, 0.0)
    if flips:
        count = _release(terms, weights, count, held, flips)
    return terms[:count], weights[:count]


def number_rotations(terms: np.ndarray) -> int:
    """Make `SOURCE` count the rotations alone, and return their number. Each has one term."""
    turning = np.flatnonzero(terms[:, SOURCE] != CONSTANT)
    terms[turning, SOURCE] = np.arange(len(turning))
    return len(turning)


@internal
def _release(terms: np.ndarray, weights: np.ndarray, count: int, target: int, flips: int) -> int:
    """Add X on `target` where `index & flips` has odd parity: a quarter turn back, then Z."""
    # The half that may have to wait for a control comes first, so both land in one pass.
    count = _add(terms, weights, count, TURN, target, flips, CONSTANT, 0.25)
    count = _add(terms, weights, count, TURN, target, 0, CONSTANT, -0.25)
    while flips:
        count = _add(terms, weights, count, SIGN, target, flips & -flips, CONSTANT, 0.0)
        flips &= flips - 1
    return count


@internal
def _add(
    terms: np.ndarray,
    weights: np.ndarray,
    count: int,
    kind: int,
    target: int,
    parity: int,
    source: int,
    weight: float,
) -> int:
    terms[count, KIND], terms[count, TARGET], terms[count, PARITY] = kind, target, parity
    terms[count, SOURCE], terms[count, GUARD], terms[count, VALUE] = source, 0, 0
    weights[count] = weight
    return count + 1
