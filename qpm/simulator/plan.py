"""Terms, merged and scheduled for one layout."""

import numpy as np

from qpm.simulator import records, sweep
from qpm.simulator.layout import LEAST_BITS, aligned
from qpm.simulator.machine import LANE_BITS, LANES, VECTOR_BYTES
from qpm.simulator.merge import merge
from qpm.simulator.schedule import encode, schedule
from qpm.simulator.tables import collect_gradient, fill_table


class Plan:
    """The passes that apply some terms to a state of 2^bits doubles, at any angles.

    With `from_zero` the state must start as |0...0>. A plan holds addresses, so it is never copied.

    Attributes:
        tape: The stages.
        passes: The records that the stages point to.
    """

    def __init__(
        self,
        terms: np.ndarray,
        weights: np.ndarray,
        *,
        bits: int,
        imaginary: int,
        from_zero: bool = False,
    ) -> None:
        # A table row costs about as much as a pass spends on sixteen vectors.
        free_rows = 1 << min(max(bits - LANE_BITS - 4, 2), 6)
        multiplexers, turns, weights = merge(terms, weights, imaginary, free_rows)
        order, self.tape = schedule(multiplexers, LEAST_BITS if from_zero else bits)
        self.passes, lanes, turns, self._rows = encode(multiplexers, turns, order, self.tape)
        self._arrays = self.passes, lanes, turns, weights
        self._shares = sweep.share_count(bits)
        self._work = len(self.passes) << bits

    def table(self, angles: np.ndarray) -> tuple[np.ndarray, int]:
        """Return the cosines and sines at `angles`, and their address."""
        table, address = aligned(self._rows * records.ROW_BYTES // 8)
        fill_table(address, *self._arrays, angles)
        return table, address

    def apply(self, state: int, table: int) -> None:
        """Run the passes on the state at an address."""
        sweep.on_threads(sweep.forward, self._shares, self._work, self.tape, state, table)

    def differentiate(self, state: int, dual: int, table: int, gradient: np.ndarray) -> None:
        """Write the gradient of `<dual|state>`, using up both."""
        sums, address = aligned(self._shares * self._rows * LANES)
        sums.fill(0)
        arguments = self.tape, state, dual, table, address, self._rows * VECTOR_BYTES
        sweep.on_threads(sweep.backward, self._shares, 2 * self._work, *arguments)
        collect_gradient(address, self._shares, *self._arrays, gradient)

    def __reduce__(self) -> str:
        raise TypeError("a Plan holds addresses and cannot be copied")
