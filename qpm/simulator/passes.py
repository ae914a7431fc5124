"""Terms, merged and scheduled for one layout."""

import numpy as np

from qpm.simulator import records, sweep
from qpm.simulator.intrinsics import LANE_BITS, LANES, VECTOR_BYTES
from qpm.simulator.layout import LEAST_BITS
from qpm.simulator.memory import Memory
from qpm.simulator.merge import merge
from qpm.simulator.schedule import encode, schedule
from qpm.simulator.tables import collect_gradient, fill_table

_FORWARD_TILE_BITS = records.TILE_BITS + 1  # no cotangent shares the cache


class Passes:
    """The passes that apply some terms to a state of 2^bits doubles, at any angles.

    With `from_zero` the state must start as |0...0>. Only with that or `undo` can it
    `differentiate`. It holds addresses, so it is never copied.

    Attributes:
        tape: The stages.
        records: The pass records that the stages point to.
        arrays: The passes, their lane vectors, the turns and their weights, as `tables` takes them.
        rows: The number of table rows.
        shares: Into how many parts a stage is cut for threads.
        table_size, sums_size: How many doubles those arguments of the methods must hold.
    """

    def __init__(
        self,
        terms: np.ndarray,
        weights: np.ndarray,
        *,
        bits: int,
        imaginary: int,
        from_zero: bool = False,
        undo: bool = False,
    ) -> None:
        # A table row costs about as much as a pass spends on sixteen vectors.
        free_rows = 1 << min(max(bits - LANE_BITS - 4, 2), 6)
        multiplexers, turns, weights = merge(terms, weights, imaginary, free_rows)
        live = LEAST_BITS if from_zero else bits
        self.shares = sweep.share_count(bits)
        tile_bits = _FORWARD_TILE_BITS
        if from_zero or undo:
            tile_bits = records.LARGE_TILE_BITS if self.shares > 1 else records.TILE_BITS
        order, self.tape = schedule(multiplexers, live, tile_bits)
        self.records, lanes, turns, self.rows = encode(multiplexers, turns, order, self.tape)
        self.arrays = self.records, lanes, turns, weights
        self._work = len(self.records) << bits
        self.table_size = self.rows * records.ROW_BYTES // 8
        self.sums_size = self.shares * self.rows * LANES

    def fill(self, table: Memory, angles: np.ndarray) -> None:
        """Write the cosines and sines at `angles`."""
        fill_table(table[1], *self.arrays, angles)

    def apply(self, state: Memory, table: Memory) -> None:
        """Run the passes on `state`."""
        sweep.on_threads(sweep.forward, self.shares, self._work, self.tape, state[1], table[1])

    def differentiate(
        self, state: Memory, dual: Memory, table: Memory, sums: Memory, gradient: np.ndarray
    ) -> None:
        """Write the gradient of `<dual|state>`, using up both. `sums` is working space."""
        sums[0].fill(0)
        arguments = self.tape, state[1], dual[1], table[1], sums[1], self.rows * VECTOR_BYTES
        sweep.on_threads(sweep.backward, self.shares, 2 * self._work, *arguments)
        collect_gradient(sums[1], self.shares, *self.arrays, gradient)

    def __reduce__(self) -> str:
        raise TypeError("Passes hold addresses and cannot be copied")
