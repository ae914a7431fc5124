"""Sums by carry-save adders, and comparisons with constants.

These leave their carries on new wires, for the inverse circuit to clear. That is what makes them
cheap: a full adder is one AND and four CNOTs, and no carry ripples.
"""

from collections import defaultdict, deque
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import combinations

from qpm.circuits.arithmetic.reversible import CNOT, ReversibleBuilder, X

# A wire, and what it adds where it holds 1.
Term = tuple[int, int]


@dataclass(frozen=True)
class Number:
    """The integer `offset + sum(2^i wires[i])`."""

    wires: tuple[int, ...]
    offset: int = 0


def weighted_sum(builder: ReversibleBuilder, terms: Iterable[Term], most: int) -> Number:
    """Return the sum of the terms, which must not pass `most`. It uses up their distinct wires.

    Terms whose weights share an odd factor are summed first, so that each factor multiplies once.
    """
    groups: dict[int, list[Term]] = defaultdict(list)
    for wire, weight in terms:
        if weight:
            odd = abs(weight) // (weight & -weight)
            groups[odd].append((wire, weight // odd))
    powers, offset = groups.pop(1, []), 0
    for odd, group in groups.items():
        (bits, shift), digits = _sum_of_powers(builder, group), list(_signed_digits(odd))
        offset += odd * shift
        for place, bit in enumerate(bits):
            if bit is not None:
                copies = [bit, *(builder.copy(bit) for _ in digits[1:])]
                powers += zip(copies, (digit << place for digit in digits), strict=True)
    bits, shift = _sum_of_powers(builder, powers, most - offset)
    wires = tuple(builder.fresh() if wire is None else wire for wire in bits)
    return Number(wires, offset + shift)


def sum_of_squares(builder: ReversibleBuilder, numbers: Sequence[Number], most: int) -> Number:
    """Return the sum of the numbers' squares, which must not pass `most`. It uses them up."""
    terms, constant = [], sum(number.offset**2 for number in numbers)
    for number in numbers:
        bits = [(wire, 1 << place) for place, wire in enumerate(number.wires)]
        terms += [(builder.both(a, b), 2 * x * y) for (a, x), (b, y) in combinations(bits, 2)]
        terms += [(wire, power * (power + 2 * number.offset)) for wire, power in bits]
    total = weighted_sum(builder, terms, most - constant)
    return replace(total, offset=total.offset + constant)


def at_least(builder: ReversibleBuilder, number: Number, least: int) -> int:
    """Return a control that is on where `number >= least`, for at most one AND a bit."""
    rest = least - number.offset
    if not 0 < rest < 1 << len(number.wires):
        return builder.fresh() if rest > 0 else ~builder.fresh()
    lowest = (rest & -rest).bit_length() - 1
    passes = number.wires[lowest]
    for place in range(lowest + 1, len(number.wires)):
        wire = number.wires[place]
        passes = builder.both(wire, passes) if rest >> place & 1 else ~builder.both(~wire, ~passes)
    return passes


def _sum_of_powers(
    builder: ReversibleBuilder, terms: Sequence[Term], most: int | None = None
) -> tuple[list[int | None], int]:
    """Sum terms whose weights are powers of two or their negatives, column by column.

    Return the wires and the offset of a `Number`, with None for each bit that is always 0.
    """
    columns: dict[int, deque[int]] = defaultdict(deque)
    for wire, weight in terms:
        if weight < 0:  # -x = (not x) - 1
            builder.add(X, wire)
        columns[abs(weight).bit_length() - 1].append(wire)
    offset = sum(min(weight, 0) for _, weight in terms)
    largest = sum(max(weight, 0) for _, weight in terms)
    width = ((largest if most is None else min(largest, most)) - offset).bit_length()
    for place in range(width):
        column = columns[place]
        while len(column) > 1:
            a, b = column.popleft(), column.popleft()
            if place == width - 1:
                builder.add(CNOT, b, a)
            elif column:
                b, carry = _full_adder(builder, a, b, column.popleft())
                columns[place + 1].append(carry)
            else:
                columns[place + 1].append(builder.both(a, b))
                builder.add(CNOT, b, a)
            column.append(b)
    return [next(iter(columns[place]), None) for place in range(width)], offset


def _full_adder(builder: ReversibleBuilder, a: int, b: int, c: int) -> tuple[int, int]:
    """Return the wires of the sum and the carry. The carry is c, unless a = b differs from c."""
    builder.add(CNOT, b, a)
    builder.add(CNOT, a, c)
    carry = builder.both(a, ~b)
    builder.add(CNOT, carry, c)
    builder.add(CNOT, c, b)
    return c, carry


def _signed_digits(value: int) -> Iterator[int]:
    """Yield the fewest signed powers of two that add up to a positive value."""
    while value:
        power = value & -value
        digit = -power if value & 2 * power else power
        yield digit
        value -= digit
