"""The integer records that the kernels read. Masks in them count bytes, not amplitudes.

A *stage* cuts the state into tiles that fit the fastest cache, and runs several passes on one tile
before it moves to the next. A *pass* applies one multiplexer. A *tape* is an array of stages.
"""

from qpm.simulator.intrinsics import HAS_WIDE, VECTOR_BYTES

TILE_BITS = 10  # a tile of the state and one of the cotangent fill half of a 32 KiB cache
# A large state waits for memory at each stage, so fewer stages on larger tiles repay.
LARGE_TILE_BITS = 12 if HAS_WIDE else 11
TILE_BYTES = 8 << LARGE_TILE_BITS

# A stage. TILE and OUTSIDE are the index bits within and between tiles. PASSES is the address of
# COUNT pass records, and TABLE is added to the address of the table that the sweep is given.
MODE, TILE, OUTSIDE, PASSES, COUNT, TABLE, CONTROLS, COLUMNS = range(8)
STAGE_FIELDS = 8
# PACKED copies each tile to a buffer, as its scattered parts would compete for the same cache sets.
# DENSE multiplies the bits TILE by the matrix at TABLE that the bits CONTROLS choose, for each
# value of the bits COLUMNS. Its COUNT is only its cost, in passes.
IN_PLACE, PACKED, DENSE = range(3)

# A pass. STEP is the target bit. In a tile, the bits START are set, the bits INNER choose among
# the table rows, and the bits FREE do not matter. The tile's own place must match GUARD and VALUE,
# and its bits OUTER choose which rows those are. There are ROWS from ROW on; ROW_SIGNS is the
# multiplexer's SIGNS, as bits of a row's number. PAIRED is 1 on both of two passes that run as one.
STEP, START, INNER, FREE, GUARD, VALUE, OUTER, ROW, ROWS, ROW_SIGNS, PAIRED = range(11)
PASS_FIELDS = 11
PASS_BYTES = 8 * PASS_FIELDS

# Three vectors for each pass: the factor on its angles, and the signs at even and at odd parity.
LANE_FACTOR, LANE_SIGNS = 0, VECTOR_BYTES
LANE_BYTES = 3 * VECTOR_BYTES

# A turn: the table row and the lane bits of its parity, and the index of its angle.
TURN_ROW, TURN_LANES, TURN_SOURCE = range(3)

# A table row is three vectors.
COSINE, SINE, SIGN = 0, VECTOR_BYTES, 2 * VECTOR_BYTES
ROW_BYTES = 3 * VECTOR_BYTES
