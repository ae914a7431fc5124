"""Walk search on a periodic square lattice (Ambainis, Kempe and Rivosh, 2005)."""

from dataclasses import replace
from math import asin, pi, sin, sqrt
from typing import Any

import numpy as np
import pennylane as qml

from qpm.circuits import Block, inverse
from qpm.common.errors import InputError
from qpm.common.validation import whole
from qpm.encoders import qubits_for, uniform_gates
from qpm.grover.gates import bits_of, toggle, within
from qpm.grover.marking import Marking, label_runs
from qpm.grover.predicates import accepted_labels, is_predicate
from qpm.grover.result import GroverResult
from qpm.grover.running import Runner, variant
from qpm.grover.spectrum import Spectrum
from qpm.grover.states import is_circuit
from qpm.grover.targets import Labels, Marked, Oracle, Subspace, as_marking
from qpm.grover.walks import marked_site, walk_search, walk_spectrum, with_ancilla

_LONGEST_SIDE = 2**22
_LONGEST_LISTED_SIDE = 512


@variant
def lattice(
    runner: Runner,
    side: int,
    marked: Marked,
    *,
    ancilla: bool = False,
    zeta: float | None = None,
    iterations: int | None = None,
) -> GroverResult:
    """Search for one site of a `side` by `side` torus, moving only between neighbours.

    The site (x, y) has the label `x * side + y`. The register holds the bits of x, then those of y,
    and a user's oracle acts on that.

    `standard` explains `device`, `shots`, `seed`, `predict` and `progress`.

    Args:
        side: The sites along each axis.
        marked: The site's label, or an oracle that marks that one site.
        ancilla: Whether to use Tulsi's Algorithm 2. It holds success near 2/3, where the plain
            walk's falls as `1 / ln N`, and lowers the expected cost to the order of `sqrt(N ln N)`.
        zeta: The ancilla's tilt. By default, the one with the least expected cost.
        iterations: The steps of the walk. By default, Tulsi's q_m.

    >>> [round(lattice(8, [29], ancilla=ancilla).success, 2) for ancilla in (False, True)]
    [0.33, 0.67]
    """
    side = whole("side", side, 2, _LONGEST_SIDE)
    width = qubits_for(side)
    marking = _site_marking(side, marked)
    x, y = divmod(marked_site(marking), 2**width)
    if max(x, y) >= side:
        raise InputError(f"oracle: it marks ({x}, {y}), which is outside a lattice of side {side}.")
    axes = range(width), range(width, 2 * width)

    def spread() -> Block:
        return Block([uniform_gates(side)(axis) for axis in axes], name="Spread")

    def shift(coin: range) -> Block:
        moves = []
        for which, axis in enumerate(axes):
            moves.append(_increment(axis, side, coin, (which, 0)))
            moves.append(inverse(_increment(axis, side, coin, (which, 1))))
        return Block([*moves, qml.X(coin[1])], name="Shift")  # the walker turns round

    def labels() -> np.ndarray:
        return np.add.outer(np.arange(side) << width, np.arange(side)).ravel()

    search = walk_search(marking, _spectrum(side), 4, spread, shift)
    search = replace(search, labels=labels).reporting(side=side, site=(x, y))
    return with_ancilla(search, ancilla, zeta).run(runner, iterations)


def _site_marking(side: int, marked: Any) -> Marking:
    """Return the marking of the register, where a side that is no power of two leaves gaps."""
    width = qubits_for(side)
    notes: tuple[str, ...] = ()
    if is_predicate(marked, side**2):
        marked, note = accepted_labels(marked, side**2)
        notes = (note,)
    elif isinstance(marked, Oracle | Subspace | Marking) or is_circuit(marked):
        return as_marking(2 * width, marked)
    given = marked if isinstance(marked, Labels) else Labels(marked)
    runs, repeats = label_runs("marked", given.labels, side**2)
    if given.wires is not None or sum(stop - start for start, stop in runs) != 1:
        raise InputError(
            "marked: the lattice search's theory needs exactly one marked site. Give one label, "
            "x * side + y, or use `standard` for several."
        )
    x, y = divmod(runs[0][0], side)
    marking = as_marking(2 * width, replace(given, labels=x << width | y))
    if repeats:
        notes = (f"Label {repeats[0]} is given more than once, and is marked once.",)
    marking.notes = notes
    return marking


def _increment(axis: range, side: int, coin: range, direction: tuple[int, int]) -> Block:
    """Return `+1 mod side` on the wires of `axis`, where the coin holds `direction`."""
    gates = [
        toggle(wire, [*coin, *axis[place + 1 :]], (*direction, *[1] * (len(axis) - place - 1)))
        for place, wire in enumerate(axis)
    ]
    if side < 2 ** len(axis):
        # Exchange the values `side` and 0. Within the frame they differ only in the top bit.
        top, *rest = axis
        ones = [wire for wire, bit in zip(rest, bits_of(side, len(rest)), strict=True) if bit]
        frame = Block([qml.CNOT([top, wire]) for wire in ones])
        exchange = toggle(top, [*coin, *rest], (*direction, *[0] * len(rest)))
        gates.append(within(frame, exchange, name="Wrap"))
    return Block(gates, name="Move")


def _spectrum(side: int) -> Spectrum:
    """Momentum (a, b) has `sin^2(theta / 2) = (sin^2(pi a / side) + sin^2(pi b / side)) / 2`."""
    if side <= _LONGEST_LISTED_SIDE:
        folded = np.minimum(np.arange(side), side - np.arange(side))
        heights = np.sin(pi * folded / side) ** 2 / 2
        distinct, counts = np.unique(np.add.outer(heights, heights), return_counts=True)
        return walk_spectrum(distinct, counts / side**2)
    # The sum of 1 / sin^2(theta / 2) over b has a closed form, which leaves one sum over a.
    decay = 2 * np.arcsinh(np.sin(pi * np.arange(1, side) / side))
    rows = 4 * side / (np.sinh(decay) * np.tanh(side * decay / 2))
    total = rows.sum() + 2 * (side**2 - 1) / 3
    lambda2 = float(total - (side**2 - 1)) / side**2
    return Spectrum(1 / side, 0.0, lambda2, 2 * asin(sin(pi / side) / sqrt(2)))
