"""Walk search on the hypercube (Shenvi, Kempe and Whaley, 2003)."""

from math import comb
from typing import Any

import numpy as np

from qpm.circuits import Block
from qpm.grover.framework import MOST_QUBITS, lone_target
from qpm.grover.gates import bits_of, hadamards, toggle
from qpm.grover.result import GroverResult
from qpm.grover.running import DEFAULT_DEVICE, Runner
from qpm.grover.targets import as_marking
from qpm.grover.walks import require_site, walk_plan, walk_search, walk_spectrum
from qpm.validation import whole


def hypercube(
    qubits: int,
    marked: Any,
    *,
    ancilla: bool = False,
    zeta: float | None = None,
    iterations: int | None = None,
    device: Any = DEFAULT_DEVICE,
    shots: int | None = None,
    seed: int = 0,
    predict: bool = False,
) -> GroverResult:
    """Search for one corner of a hypercube of dimension `qubits`, flipping one bit a step.

    Success tends to 1/2, after about `(pi / 2) sqrt(N / 2)` steps. The other arguments are those
    of `lattice`.

    >>> result = hypercube(4, [9])
    >>> result.iterations, round(result.success, 6)
    (4, 0.390625)
    """
    runner = Runner(device, shots, seed, predict)
    dimension = whole("qubits", qubits, 2, MOST_QUBITS)
    marking = as_marking(dimension, marked)
    require_site(lone_target(marking))
    ones = range(dimension + 1)
    weights = [comb(dimension, count) / 2**dimension for count in ones]
    spectrum = walk_spectrum(np.array(ones) / dimension, np.array(weights))

    def shift(coin: range) -> Block:
        moves = [toggle(dimension - 1 - bit, coin, bits_of(bit, len(coin))) for bit in ones[:-1]]
        return Block(moves, name="Shift")

    search = walk_search(marking, spectrum, dimension, lambda: hadamards(range(dimension)), shift)
    return runner.run(walk_plan(runner, "hypercube", search, iterations, ancilla, zeta, {}))
