"""Merges terms into multiplexers, each of which costs one pass over the state.

A multiplexer rotates one bit by an angle that depends on its control bits, then applies Z to it
where `index & SIGNS` has odd parity. It takes every term on its bit until one has to wait for
another bit. A chain of CZs so needs one pass for each, controls that never turn cost no pass,
and an exact loader needs one pass for each wire.
"""

import numpy as np

from qpm.simulator import terms as term
from qpm.simulator.compiler import compiled, internal
from qpm.simulator.intrinsics import LANE_MASK, count_bits
from qpm.simulator.terms import SIGN, TURN

# NEGATED says that Z applies at even parity instead. The turns are rows FIRST to STOP.
TARGET, CONTROLS, SIGNS, NEGATED, GUARD, VALUE, FIRST, STOP = range(8)
_FIELDS = 8
TURN_PARITY, TURN_SOURCE = 0, 1

_PATIENCE = 128  # foreign terms that a search steps over, which keeps merging linear in time


@compiled
def merge(
    terms: np.ndarray, weights: np.ndarray, imaginary: int, free_rows: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the multiplexers in time order, their turns, and the turns' weights.

    A multiplexer's table has a row for each value of its controls outside the lanes. It may have
    `free_rows` of them, or four for each turn, so tables grow with the circuit and not the state.
    """
    end = len(terms)
    multiplexers = np.empty((end, _FIELDS), np.int64)
    turns = np.empty((end, 2), np.int64)
    turn_weights = np.empty(end)
    after = np.empty(end + 1, np.int64)  # a ring of the waiting terms, closed by `end`
    for index in range(end + 1):
        after[index] = (index + 1) % (end + 1)
    count = used = 0
    while after[end] != end:
        lead = _choose_lead(terms, after, imaginary)
        target = terms[lead, term.TARGET]
        guard, value = terms[lead, term.GUARD], terms[lead, term.VALUE]
        bit, signs_only = 1 << target, terms[lead, term.KIND] == SIGN
        controls = signs = negated = unsettled = skipped = taken = 0
        first, before = used, end
        while after[before] != end and skipped < 2 * _PATIENCE:
            index = after[before]
            is_turn, own = terms[index, term.KIND] == TURN, 1 << terms[index, term.TARGET]
            involved = own | terms[index, term.PARITY]
            others = involved & ~bit
            if (
                (own == bit and not signs_only if is_turn else involved & bit != 0)
                and (terms[index, term.GUARD], terms[index, term.VALUE]) == (guard, value)
                and not (others | guard) & unsettled
                and (not taken or _fits(controls, others, max(free_rows, 4 * (used - first))))
            ):
                if is_turn:
                    # Moving a rotation ahead of the Z gates so far reverses it where they act.
                    turns[used, TURN_PARITY] = others ^ signs
                    turns[used, TURN_SOURCE] = terms[index, term.SOURCE]
                    turn_weights[used] = -weights[index] if negated else weights[index]
                    used += 1
                elif others:
                    signs ^= others
                else:
                    negated ^= 1
                controls |= others
                taken += 1
                after[before] = after[index]
                continue
            commutes = target == imaginary or (signs_only and index < lead)
            if (involved | terms[index, term.GUARD]) & bit and not commutes:
                break
            if is_turn:
                unsettled |= own
            before = index
            skipped += 1
        row = multiplexers[count]
        row[TARGET], row[CONTROLS], row[SIGNS], row[NEGATED] = target, controls, signs, negated
        row[GUARD], row[VALUE], row[FIRST], row[STOP] = guard, value, first, used
        count += 1
    return multiplexers[:count], turns[:used], turn_weights[:used]


@internal
def _fits(controls: int, more: int, most_rows: int) -> bool:
    """Whether a table with `more` controls is no larger than before, or than `most_rows`."""
    return not more & ~controls or 1 << count_bits((controls | more) & ~LANE_MASK) <= most_rows


@internal
def _choose_lead(terms: np.ndarray, after: np.ndarray, imaginary: int) -> int:
    """Return the first waiting rotation of a wire, or a diagonal term that stands in its way.

    Diagonal terms wait as long as they can, because the longer they wait the more of them merge.
    """
    end = len(terms)
    lead, skipped = after[end], 0
    while terms[lead, term.KIND] == SIGN or terms[lead, term.TARGET] == imaginary:
        lead = after[lead]
        skipped += 1
        if lead == end or skipped > _PATIENCE:
            return after[end]
    bit = 1 << terms[lead, term.TARGET]
    index = after[end]
    while index != lead:
        involved = 1 << terms[index, term.TARGET] | terms[index, term.PARITY]
        joins = (
            terms[index, term.KIND] == SIGN
            and terms[index, term.GUARD] == terms[lead, term.GUARD]
            and terms[index, term.VALUE] == terms[lead, term.VALUE]
        )
        if (involved | terms[index, term.GUARD]) & bit and not joins:
            return index
        index = after[index]
    return lead
