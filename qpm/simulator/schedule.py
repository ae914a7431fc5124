"""Orders multiplexers into cache-sized stages, and writes the records that the kernels read."""

import numpy as np

from qpm.simulator import merge, records
from qpm.simulator.bits import pack
from qpm.simulator.compiler import compiled, internal
from qpm.simulator.intrinsics import LANE_BITS, LANE_MASK, LANES, count_bits
from qpm.simulator.records import IN_PLACE, PACKED

_CACHE_LINE = 0b111  # the bits that every tile holds
_PATIENCE = 256
_WORTH_PACKING = 3  # passes
_WORTH_PAIRING = 3  # free bits; with fewer, combining two table rows costs more than it saves
_PARTNER_REACH = 32


@compiled
def schedule(multiplexers: np.ndarray, live: int, tile_bits: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the multiplexers' new order and the stages, whose PASSES count from 0.

    Only the low `live` bits start in use. The state is zero wherever a higher one is set, so all
    that can run without the next bit runs first, on a state of half the size.
    """
    end = len(multiplexers)
    order = np.empty(end, np.int64)
    stages = np.empty((end, records.STAGE_FIELDS), np.int64)
    after = np.empty(end + 1, np.int64)  # a ring of the waiting multiplexers, closed by `end`
    for index in range(end + 1):
        after[index] = index + 1 if index < end else 0
    placed = count = 0
    while placed < end:
        everything = (1 << live) - 1
        tile = _best_tile(multiplexers, after, live, tile_bits) if live > tile_bits else everything
        first = placed
        placed += _runnable(multiplexers, after, tile, order[placed:])
        if placed == first:
            live += 1
            continue
        scattered = tile & (tile + 1) != 0
        stage = stages[count]
        stage[records.MODE] = PACKED if scattered and placed - first >= _WORTH_PACKING else IN_PLACE
        stage[records.TILE] = 8 * (tile & ~LANE_MASK)
        stage[records.OUTSIDE] = 8 * (everything & ~tile)
        stage[records.PASSES], stage[records.COUNT] = first, placed - first
        stage[records.TABLE] = stage[records.CONTROLS] = stage[records.COLUMNS] = 0
        count += 1
    return order, stages[:count]


@internal
def _best_tile(multiplexers: np.ndarray, after: np.ndarray, live: int, tile_bits: int) -> int:
    """Return `tile_bits` of the live bits on which many multiplexers can run, by a local search."""
    nowhere = after[:0]
    best, index = _CACHE_LINE, after[-1]
    # The first waiting multiplexers' bits make sure of progress; neighbouring bits suit CZ chains.
    for _ in range(_PATIENCE):
        if index == len(multiplexers) or count_bits(best) == tile_bits:
            break
        best |= 1 << multiplexers[index, merge.TARGET] & (1 << live) - 1
        index = after[index]
    while count_bits(best) < tile_bits:
        best |= best + 1
    most = _runnable(multiplexers, after, best, nowhere)
    fixed = count_bits(_CACHE_LINE)
    for shift in range(live - tile_bits + 1):
        tile = ((1 << tile_bits) - 1 & ~_CACHE_LINE) << shift | _CACHE_LINE
        size = _runnable(multiplexers, after, tile, nowhere)
        if size > most:
            best, most = tile, size
    start = 0
    while start != best:
        start = best
        for leaving in range(fixed, live):
            for joining in range(fixed, live):
                if start >> leaving & ~start >> joining & 1:
                    tile = start ^ 1 << leaving ^ 1 << joining
                    size = _runnable(multiplexers, after, tile, nowhere)
                    if size > most:
                        best, most = tile, size
    return best


@internal
def _runnable(multiplexers: np.ndarray, after: np.ndarray, tile: int, taken: np.ndarray) -> int:
    """Count the multiplexers that can run on `tile`. Move them to `taken`, unless empty."""
    before = end = len(multiplexers)
    count = written = blocked = skipped = 0
    while after[before] != end and tile & ~blocked and skipped < _PATIENCE:
        index = after[before]
        bit = 1 << multiplexers[index, merge.TARGET]
        reads = multiplexers[index, merge.CONTROLS] | multiplexers[index, merge.GUARD]
        if not bit & tile & ~blocked or reads & written:
            written |= bit
            blocked |= bit | reads
            skipped += 1
            before = index
            continue
        if len(taken):
            taken[count], after[before] = index, after[index]
        else:
            before = index
        count += 1
    return count


@compiled
def encode(
    multiplexers: np.ndarray, turns: np.ndarray, order: np.ndarray, stages: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray, int]:
    """Return the pass records, their lane vectors, the turn records and the number of rows.

    It puts the passes' addresses into `stages`, and brings pairs together in `order`.
    """
    passes = np.empty((len(order), records.PASS_FIELDS), np.int64)
    lanes = np.empty(len(order) * 3 * LANES)
    placed = np.empty((len(turns), 3), np.int64)
    rows = 0
    for number in range(len(stages)):
        stage = stages[number]
        first, tile = stage[records.PASSES], stage[records.TILE] // 8
        stage[records.PASSES] = np.int64(passes.ctypes.data) + first * records.PASS_BYTES
        # Packing squeezes out the bits that the tile lacks.
        kept = tile | LANE_MASK
        if stage[records.MODE] == IN_PLACE:
            while kept & (kept + 1):
                kept |= kept + 1
        stop = first + stage[records.COUNT]
        _pair_up(multiplexers, order[first:stop], tile, passes[first:stop])
        for position in range(first, stop):
            source, record = multiplexers[order[position]], passes[position]
            bit, controls = 1 << source[merge.TARGET], source[merge.CONTROLS]
            guard, value, signs = source[merge.GUARD], source[merge.VALUE], source[merge.SIGNS]
            beyond = ~(tile | LANE_MASK)
            inner, outer = controls & tile, controls & beyond
            shift = count_bits(inner)
            record[records.STEP] = 8 * pack(bit, kept)
            record[records.START] = 8 * pack(value & tile, kept)
            record[records.INNER] = 8 * pack(inner, kept)
            record[records.FREE] = 8 * pack(tile & ~(bit | controls | guard), kept)
            record[records.GUARD] = 8 * (guard & beyond)
            record[records.VALUE] = 8 * (value & beyond)
            record[records.OUTER], record[records.ROW] = 8 * outer, rows
            record[records.ROWS] = 1 << count_bits(controls >> LANE_BITS)
            record[records.ROW_SIGNS] = pack(signs, inner) | pack(signs, outer) << shift
            for turn in range(source[merge.FIRST], source[merge.STOP]):
                parity = turns[turn, merge.TURN_PARITY]
                row = pack(parity, inner) | pack(parity, outer) << shift
                placed[turn, records.TURN_ROW] = rows + row
                placed[turn, records.TURN_LANES] = parity & LANE_MASK
                placed[turn, records.TURN_SOURCE] = turns[turn, merge.TURN_SOURCE]
            rows += record[records.ROWS]
            for lane in range(LANES):
                at = position * 3 * LANES + lane
                lanes[at] = lanes[at + LANES] = lanes[at + 2 * LANES] = 1.0
                if (lane ^ value) & guard & LANE_MASK:
                    lanes[at] = 0.0
                elif bit < LANES and not lane & bit:  # this lane holds the target's |0> part
                    lanes[at] = -1.0
                else:
                    odd = (count_bits(lane & signs) ^ source[merge.NEGATED]) & 1
                    lanes[at + (2 - odd) * LANES] = -1.0
    return passes, lanes, placed, rows


@internal
def _pair_up(multiplexers: np.ndarray, order: np.ndarray, tile: int, passes: np.ndarray) -> None:
    """Reorder a stage so that multiplexers which can run as one are neighbours, and mark them."""
    position = 0
    while position < len(order):
        later = _next_independent(multiplexers, order, position, tile)
        paired = later > position and _can_pair(multiplexers[order[later]], tile)
        # One that cannot pair goes ahead alone, as a partner may be waiting behind it.
        for index in range(later, position + paired, -1):
            order[index], order[index - 1] = order[index - 1], order[index]
        for _ in range(1 + paired):
            passes[position, records.PAIRED] = paired
            position += 1


@internal
def _next_independent(multiplexers: np.ndarray, order: np.ndarray, first: int, tile: int) -> int:
    """Return where a partner for `first` is, or one that can only run alone, or else `first`."""
    lead = multiplexers[order[first]]
    written = 1 << lead[merge.TARGET]
    used = blocked = written | lead[merge.CONTROLS]
    reach = _PARTNER_REACH if _can_pair(lead, tile) else 0
    for later in range(first + 1, min(first + reach, len(order))):
        other = multiplexers[order[later]]
        bit, reads = 1 << other[merge.TARGET], other[merge.CONTROLS] | other[merge.GUARD]
        fits = count_bits(tile & ~(used | bit | reads)) >= _WORTH_PAIRING
        if not bit & blocked and not reads & written and (fits or not _can_pair(other, tile)):
            return later
        written |= bit
        blocked |= bit | reads
    return first


@internal
def _can_pair(multiplexer: np.ndarray, tile: int) -> bool:
    bit = 1 << multiplexer[merge.TARGET]
    free = count_bits(tile & ~(bit | multiplexer[merge.CONTROLS]))
    return bit & tile != 0 and not multiplexer[merge.GUARD] and free > _WORTH_PAIRING
