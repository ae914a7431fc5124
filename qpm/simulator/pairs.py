"""Two commuting multiplexers in one pass, with half the multiplications and half the stores.

Rotations by a and b on two bits turn `(x00 - x11) + i (x01 + x10)` by a + b, and turn
`(x00 + x11) + i (x10 - x01)` by a - b. Forming those takes only additions, for which recent
processors have units to spare. `like` is a zero vector of the kind to work in.
"""

from typing import Any

from qpm.simulator.bits import pack
from qpm.simulator.compiler import inlined, internal
from qpm.simulator.intrinsics import (
    HAS_WIDE,
    VECTOR_BYTES,
    common_sign,
    copysign,
    field,
    flip,
    fma,
    fold,
    load_like,
    splat_like,
    store,
    wide_zero,
)
from qpm.simulator.kernels import first_row, read_row
from qpm.simulator.records import FREE, INNER, PASS_BYTES, ROW_BYTES, STEP


@internal
def apply_pair(first: int, place: int, tile: int, table: int, like: Any) -> None:
    """Apply the pass at `first` and the next, as `kernels.apply_pass` would."""
    free = field(first, FREE) & field(first + PASS_BYTES, FREE)
    if HAS_WIDE and free & VECTOR_BYTES:
        _apply(first, place, tile, table, free ^ VECTOR_BYTES, wide_zero(like))
    else:
        _apply(first, place, tile, table, free, like)


@internal
def undo_pair(first: int, place: int, addresses: Any, wide: bool, like: Any) -> None:
    """Undo the pass at `first` and the next, as `kernels.undo_pass` would."""
    free = field(first, FREE) & field(first + PASS_BYTES, FREE)
    if HAS_WIDE and wide and free & VECTOR_BYTES:
        _undo(first, place, addresses, free ^ VECTOR_BYTES, wide_zero(like))
    else:
        _undo(first, place, addresses, free, like)


@internal
def _apply(first: int, place: int, tile: int, table: int, free: int, like: Any) -> None:
    second, keep, negate = first + PASS_BYTES, splat_like(0.0, like), splat_like(-0.0, like)
    steps = field(first, STEP), field(second, STEP)
    inner_a, inner_b = field(first, INNER), field(second, INNER)
    inner = inner_a | inner_b
    start_a, start_b, chosen = first_row(first, place), first_row(second, place), 0
    while True:
        row_a, row_b = start_a + pack(chosen, inner_a), start_b + pack(chosen, inner_b)
        plus, minus, signs = _combine(table + row_a * ROW_BYTES, table + row_b * ROW_BYTES, like)
        row = _corners(tile + chosen, steps), free, plus, minus
        sign_a, sign_b = common_sign(signs[0]), common_sign(signs[1])
        # Constant signs fold into the additions, and leave their registers free.
        if not sign_a or not sign_b:
            _apply_row(row, signs)
        elif sign_a > 0 and sign_b > 0:
            _apply_row(row, (keep, keep, keep))
        elif sign_a > 0:
            _apply_row(row, (keep, negate, negate))
        elif sign_b > 0:
            _apply_row(row, (negate, keep, negate))
        else:
            _apply_row(row, (negate, negate, keep))
        chosen = (chosen - inner) & inner
        if not chosen:
            return


@internal
def _undo(first: int, place: int, addresses: Any, free: int, like: Any) -> None:
    second, keep, negate = first + PASS_BYTES, splat_like(0.0, like), splat_like(-0.0, like)
    tile, dual, table, sums = addresses
    steps = field(first, STEP), field(second, STEP)
    inner_a, inner_b = field(first, INNER), field(second, INNER)
    inner = inner_a | inner_b
    start_a, start_b, chosen = first_row(first, place), first_row(second, place), 0
    while True:
        row_a, row_b = start_a + pack(chosen, inner_a), start_b + pack(chosen, inner_b)
        plus, minus, signs = _combine(table + row_a * ROW_BYTES, table + row_b * ROW_BYTES, like)
        row = _corners(tile + chosen, steps), _corners(dual + chosen, steps), free, plus, minus
        sign_a, sign_b = common_sign(signs[0]), common_sign(signs[1])
        if not sign_a or not sign_b:
            by_sum, by_difference = _undo_row(row, signs)
        elif sign_a > 0 and sign_b > 0:
            by_sum, by_difference = _undo_row(row, (keep, keep, keep))
        elif sign_a > 0:
            by_sum, by_difference = _undo_row(row, (keep, negate, negate))
        elif sign_b > 0:
            by_sum, by_difference = _undo_row(row, (negate, keep, negate))
        else:
            by_sum, by_difference = _undo_row(row, (negate, negate, keep))
        half = splat_like(0.5, fold(like))
        at_a, at_b = row_a * VECTOR_BYTES, row_b * VECTOR_BYTES
        store(sums, at_a, fma(fold(by_sum + by_difference), half, load_like(sums, at_a, half)))
        store(sums, at_b, fma(fold(by_sum - by_difference), half, load_like(sums, at_b, half)))
        chosen = (chosen - inner) & inner
        if not chosen:
            return


@inlined
def _apply_row(row: Any, signs: Any) -> None:
    corners, free, plus, minus = row
    at = 0
    p, q = _split(_load(corners, at, signs[0]))
    while True:
        turned, ahead = (_turn(plus, p), _turn(minus, q)), (at - free) & free
        # The next round's loads start first, as these stores wait on a long chain.
        p, q = _split(_load(corners, ahead, signs[0]))
        _store(corners, at, _signed(_join(*turned), signs))
        at = ahead
        if not at:
            return


@inlined
def _undo_row(row: Any, signs: Any) -> tuple[Any, Any]:
    corners, duals, free, plus, minus = row
    by_sum = by_difference = like = splat_like(0.0, signs[0])
    at = 0
    while True:
        p, q = _split(_signed(_load(corners, at, like), signs))
        r, s = _split(_signed(_load(duals, at, like), signs))
        by_sum = fma(-r[0], p[1], fma(r[1], p[0], by_sum))
        by_difference = fma(-s[0], q[1], fma(s[1], q[0], by_difference))
        _store(corners, at, _join(_turn_back(plus, p), _turn_back(minus, q)))
        _store(duals, at, _join(_turn_back(plus, r), _turn_back(minus, s)))
        at = (at - free) & free
        if not at:
            return by_sum, by_difference


@internal
def _combine(row_a: int, row_b: int, like: Any) -> tuple[Any, Any, Any]:
    """Return half the cosine and sine of a + b and of a - b, and the signs of x10, x01 and x11."""
    (cos_a, sin_a, sign_a), (cos_b, sin_b, sign_b) = read_row(row_a, like), read_row(row_b, like)
    cos_a, sin_a = splat_like(0.5, like) * cos_a, splat_like(0.5, like) * sin_a
    cc, ss, sc, cs = cos_a * cos_b, sin_a * sin_b, sin_a * cos_b, cos_a * sin_b
    sign_a, sign_b = copysign(like, sign_a), copysign(like, sign_b)
    return (cc - ss, sc + cs), (cc + ss, sc - cs), (sign_a, sign_b, flip(sign_a, sign_b))


@internal
def _turn(by: Any, z: Any) -> tuple[Any, Any]:
    return fma(by[1], -z[1], by[0] * z[0]), fma(by[1], z[0], by[0] * z[1])


@internal
def _turn_back(by: Any, z: Any) -> tuple[Any, Any]:
    return fma(by[1], z[1], by[0] * z[0]), fma(by[1], -z[0], by[0] * z[1])


@internal
def _signed(x: Any, signs: Any) -> tuple[Any, ...]:
    return x[0], flip(x[1], signs[0]), flip(x[2], signs[1]), flip(x[3], signs[2])


@internal
def _split(values: Any) -> tuple[Any, Any]:
    x00, x10, x01, x11 = values
    return (x00 - x11, x01 + x10), (x00 + x11, x10 - x01)


@internal
def _join(p: Any, q: Any) -> tuple[Any, ...]:
    return p[0] + q[0], p[1] + q[1], p[1] - q[1], q[0] - p[0]


@internal
def _corners(start: int, steps: tuple[int, int]) -> tuple[int, ...]:
    return start, start + steps[0], start + steps[1], start + steps[0] + steps[1]


@internal
def _load(corners: Any, at: int, like: Any) -> tuple[Any, ...]:
    a, b = load_like(corners[0], at, like), load_like(corners[1], at, like)
    return a, b, load_like(corners[2], at, like), load_like(corners[3], at, like)


@internal
def _store(corners: Any, at: int, values: Any) -> None:
    store(corners[0], at, values[0])
    store(corners[1], at, values[1])
    store(corners[2], at, values[2])
    store(corners[3], at, values[3])
