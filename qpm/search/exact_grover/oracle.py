"""The threshold oracle: look up item k, multiply by the query, and compare with a constant."""

from collections.abc import Collection
from dataclasses import dataclass
from functools import cached_property
from math import ceil, pi

import numpy as np
import pennylane as qml

from qpm.circuits import BitPhase, Block, inverse
from qpm.circuits.arithmetic.lookup import look_up
from qpm.circuits.arithmetic.reversible import (
    AND,
    Reversible,
    ReversibleBuilder,
    Z,
    run_on_all_inputs,
)
from qpm.circuits.arithmetic.sums import at_least, sum_of_squares, weighted_sum
from qpm.encoders import qubits_for
from qpm.search.exact_grover.rounding import Rounded
from qpm.search.margin import Margin
from qpm.search.results import TIE

_TITLES = ("Look up", "Multiply", "Compare")


class Scorer:
    """The gates that compute item k's inner product with a query, where the index holds k.

    The wires are the index, a flag, and work wires. The items set only the look-up's gates, and
    the query only the adders' and which columns are looked up.

    Attributes:
        count: The items.
        flag: The flag's wire, and so the number of index wires.
        margin: How far each item's score can be from its true overlap, times its weight.
    """

    def __init__(self, items: Rounded, query: Rounded) -> None:
        self.count = len(items.values)
        self.flag = qubits_for(self.count)
        self.margin = Margin.of(items.loading, query.loading)
        real, imaginary = query.values[0]
        # The factor of each of an item's values in the two parts of <query|item>.
        factors = np.block([[real, imaginary], [-imaginary, real]])
        values = items.values.reshape(self.count, -1)
        width = int(np.abs(values).max()).bit_length()
        used = np.bitwise_or.reduce(values)[:, None] >> np.arange(width + 1) & 1
        columns, places = np.nonzero(used * np.count_nonzero(factors, axis=0)[:, None])
        table = (values.astype(np.int32)[:, columns] >> places.astype(np.int32) & 1).astype(bool)
        # In two's complement the top bit counts negative.
        weights = factors[:, columns] * np.where(places == width, -1, 1) << places
        rows = [row.tolist() for row in weights if row.any()] or [[0] * len(columns)]

        builder = ReversibleBuilder(self.flag + 1)
        wires = look_up(builder, range(self.flag), table)
        lookup = builder.take()
        most = ceil(self.margin.weights.max())  # by Cauchy and Schwarz
        inputs = [wires, *([builder.copy(wire) for wire in wires] for _ in rows[1:])]
        sums = [
            weighted_sum(builder, zip(own, row, strict=True), most)
            for own, row in zip(inputs, rows, strict=True)
        ]
        self._squared = len(sums) > 1
        self._signed = not self._squared and bool((weights < 0).any())
        self._score = sum_of_squares(builder, sums, most**2) if self._squared else sums[0]
        self._parts = lookup, builder.take()

    def oracle(self, overlap: float, checked: Collection[int] = ()) -> "ThresholdOracle":
        """Return the oracle that marks every unchecked slot whose true overlap may reach this."""
        skipped = np.arange(2**self.flag) >= self.count
        skipped[list(checked)] = True
        # The last term is for the rounding of the bound itself.
        bounds = self.margin.lowest_shown(max(overlap - TIE, TIE)) - 1e-12 * self.margin.weights
        lowest = max(0.0, float(bounds[~skipped[: self.count]].min()))
        level = ceil(lowest**2 if self._squared else lowest)

        builder = ReversibleBuilder(self._parts[-1].qubits)
        (skip,) = look_up(builder, range(self.flag), skipped[:, None])
        passes = at_least(builder, self._score, level)
        if self._signed:
            passes = ~builder.both(~passes, at_least(builder, self._score, 1 - level))
        builder.add(AND, self.flag, passes, ~skip)
        return ThresholdOracle(self.count, frozenset(checked), (*self._parts, builder.take()))


@dataclass(frozen=True, eq=False)
class ThresholdOracle:
    """Circuits that set the flag for the marked slots. They leave the work wires in use."""

    count: int
    checked: frozenset[int]
    parts: tuple[Reversible, ...]

    @property
    def flag(self) -> int:
        """The flag's wire, and so the number of index wires."""
        return qubits_for(self.count)

    @property
    def qubits(self) -> int:
        """The number of wires."""
        return self.parts[-1].qubits

    @cached_property
    def mark(self) -> Block:
        """The parts as one operation: half a call."""
        with qml.QueuingManager.stop_recording():
            named = zip(_TITLES, self.parts, strict=True)
            return Block([Block([part.lowered()], name=name) for name, part in named], name="Mark")

    @cached_property
    def marked(self) -> np.ndarray:
        """Which index values a whole call negates, from running its gates on bit vectors.

        Only a simulation may read this: a search itself learns from shots.
        """
        builder = ReversibleBuilder(self.qubits)
        builder.add(Z, self.flag)
        call = [*self.parts, builder.take(), *(part.inverse for part in self.parts[::-1])]
        bits, negated = run_on_all_inputs(call, self.flag)
        if bits[self.flag :].any():
            raise RuntimeError("the oracle left a work wire at 1")
        return negated


def phase_oracle(mark: Block, flag: int, angle: float = pi) -> Block:
    """Return one call, which gives the states that `mark` flags a phase."""
    with qml.QueuingManager.stop_recording():
        return Block([mark, BitPhase(angle, [flag], [1]), inverse(mark)], name="Oracle")
