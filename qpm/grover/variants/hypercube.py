"""Walk search on the hypercube (Shenvi, Kempe and Whaley, 2003)."""

import numpy as np

from qpm.circuits import Block
from qpm.common.validation import whole
from qpm.grover.framework import MOST_QUBITS
from qpm.grover.gates import bits_of, hadamards, toggle
from qpm.grover.result import GroverResult
from qpm.grover.running import Runner, variant
from qpm.grover.spectrum import binomial_weights
from qpm.grover.targets import Marked, as_marking
from qpm.grover.walks import marked_site, walk_search, walk_spectrum, with_ancilla


@variant
def hypercube(
    runner: Runner,
    qubits: int,
    marked: Marked,
    *,
    ancilla: bool = False,
    zeta: float | None = None,
    iterations: int | None = None,
) -> GroverResult:
    """Search for one corner of a hypercube of dimension `qubits`, flipping one bit a step.

    Success tends to 1/2, after about `(pi / 2) sqrt(N / 2)` steps.

    `marked` is the corner's label, or an oracle that marks it. `lattice` explains `ancilla`, `zeta`
    and `iterations`. `standard` explains `device`, `shots`, `seed`, `predict` and `progress`.

    >>> result = hypercube(4, [9])
    >>> result.iterations, round(result.success, 6)
    (4, 0.390625)
    """
    dimension = whole("qubits", qubits, 2, MOST_QUBITS)
    marking = as_marking(dimension, marked)
    marked_site(marking)
    spectrum = walk_spectrum(np.arange(dimension + 1) / dimension, binomial_weights(dimension))

    def shift(coin: range) -> Block:
        moves = [toggle(dimension - 1 - b, coin, bits_of(b, len(coin))) for b in range(dimension)]
        return Block(moves, name="Shift")

    search = walk_search(marking, spectrum, dimension, lambda: hadamards(range(dimension)), shift)
    return with_ancilla(search, ancilla, zeta).run(runner, iterations)
