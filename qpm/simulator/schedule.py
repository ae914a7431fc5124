"""Orders multiplexers into cache-sized stages, and writes the records that the kernels read."""

import numpy as np

from qpm.simulator import merge, records
from qpm.simulator.bits import pack
from qpm.simulator.compiler import compiled
from qpm.simulator.machine import LANE_BITS, LANE_MASK, LANES, count_bits
from qpm.simulator.records import IN_PLACE, PACKED, TILE_BITS

_CACHE_LINE = 0b111  # the bits that every tile holds
_PATIENCE = 1024
_WORTH_PACKING = 3  # passes


@compiled
def schedule(multiplexers: np.ndarray, live: int) -> tuple[np.ndarray, np.ndarray]:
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
        tile = everything if live <= TILE_BITS else _CACHE_LINE
        first, before = placed, end
        written = blocked = skipped = 0
        while after[before] != end and everything & ~blocked and skipped < _PATIENCE:
            index = after[before]
            bit = 1 << multiplexers[index, merge.TARGET]
            reads = multiplexers[index, merge.CONTROLS] | multiplexers[index, merge.GUARD]
            ready = bit & everything & ~blocked != 0 and reads & written == 0
            if ready and count_bits(tile | bit) <= TILE_BITS:
                tile |= bit
                order[placed] = index
                placed += 1
                after[before] = after[index]
            else:
                written |= bit
                blocked |= bit | reads
                before = index
                skipped += 1
        if placed == first:
            live += 1
            continue
        while count_bits(tile) < min(live, TILE_BITS):
            tile |= tile + 1
        scattered = tile & (tile + 1) != 0
        stage = stages[count]
        stage[records.MODE] = PACKED if scattered and placed - first >= _WORTH_PACKING else IN_PLACE
        stage[records.TILE] = 8 * (tile & ~LANE_MASK)
        stage[records.OUTSIDE] = 8 * (everything & ~tile)
        stage[records.PASSES], stage[records.COUNT] = first, placed - first
        stage[records.TABLE] = stage[records.CONTROLS] = stage[records.COLUMNS] = 0
        count += 1
    return order, stages[:count]


@compiled
def encode(
    multiplexers: np.ndarray, turns: np.ndarray, order: np.ndarray, stages: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray, int]:
    """Return the pass records, their lane vectors, the turn records and the number of rows.

    The stages are changed to hold the addresses of their passes.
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
        for position in range(first, first + stage[records.COUNT]):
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
            record[records.GUARD], record[records.VALUE] = (
                8 * (guard & beyond),
                8 * (value & beyond),
            )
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
