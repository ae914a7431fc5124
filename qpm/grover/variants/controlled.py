"""Search whose diffusion and oracle are controlled by ancillas (Tulsi, 2012)."""

from math import pi
from typing import Any

from qpm.grover.diffusions import as_unitary
from qpm.grover.framework import ANCILLA_MEND, search_of, small_marking
from qpm.grover.result import GroverResult
from qpm.grover.running import DEFAULT_DEVICE, Runner
from qpm.grover.states import as_state


def controlled(
    qubits: int,
    marked: Any,
    *,
    algorithm: int | str = "both",
    zeta: float | None = None,
    diffusion: Any = None,
    eigenphases: Any = None,
    start: Any = None,
    iterations: int | None = None,
    device: Any = DEFAULT_DEVICE,
    shots: int | None = None,
    seed: int = 0,
    predict: bool = False,
) -> GroverResult:
    """Run `general` with a plain sign-flip oracle, mending a poor diffusion with ancillas.

    The faster lattice search is `lattice(..., ancilla=True)`. The other arguments are those of
    `general`.

    Args:
        algorithm: 1 applies D and its inverse in superposition, which removes A. 2 tilts the target
            towards an idle branch, which lowers B but needs A = 0. `both` wraps 2 round 1.
        zeta: The tilt of Algorithm 2. By default, the one with the least expected cost.

    >>> [round(controlled(6, [9], algorithm=name).success, 1) for name in ("none", 1)]
    [0.0, 0.9]
    """
    runner = Runner(device, shots, seed, predict)
    marking = small_marking(qubits, marked)
    unitary = as_unitary("diffusion", diffusion, eigenphases, marking.qubits)
    plain = search_of(marking, as_state("start", start, marking.qubits), unitary, pi)
    search, details = plain.with_ancillas(algorithm, zeta)
    return runner.run(search.plan(runner, "controlled", iterations, details, mend=ANCILLA_MEND))
