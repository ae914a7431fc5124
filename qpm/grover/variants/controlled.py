"""Search whose diffusion and oracle are controlled by ancillas (Tulsi, 2012)."""

from math import pi

from qpm.grover.diffusions import Phases, as_unitary
from qpm.grover.framework import ANCILLA_FIX, search_of, small_marking
from qpm.grover.result import GroverResult
from qpm.grover.running import Runner, variant
from qpm.grover.targets import Marked, StateLike, UnitaryLike


@variant
def controlled(
    runner: Runner,
    qubits: int,
    marked: Marked,
    *,
    algorithm: int | str = "both",
    zeta: float | None = None,
    diffusion: UnitaryLike | None = None,
    eigenphases: Phases | None = None,
    start: StateLike | None = None,
    iterations: int | None = None,
) -> GroverResult:
    """Run `general` with a plain sign-flip oracle, fixing a poor diffusion with ancillas.

    The faster lattice search is `lattice(..., ancilla=True)`.

    `general` explains `marked`, `diffusion`, `eigenphases`, `start` and `iterations`. `standard`
    explains `qubits`, `device`, `shots`, `seed`, `predict` and `progress`.

    Args:
        algorithm: 1 applies D and its inverse in superposition, which removes A. 2 tilts the target
            towards an idle branch, which lowers B but needs A = 0. `both` wraps 2 round 1.
        zeta: The tilt of Algorithm 2. By default, the one with the least expected cost.

    >>> [round(controlled(6, [9], algorithm=name).success, 1) for name in ("none", 1)]
    [0.0, 0.9]
    """
    marking = small_marking(qubits, marked)
    unitary = as_unitary("diffusion", diffusion, eigenphases, marking.qubits)
    search = search_of(marking, start, unitary, pi).with_ancillas(algorithm, zeta)
    return search.run(runner, iterations, ANCILLA_FIX)
