"""Search with any diffusion that fixes the start (Tulsi, 2012)."""

from qpm.grover.diffusions import Phases, as_unitary
from qpm.grover.framework import search_of, small_marking
from qpm.grover.result import GroverResult
from qpm.grover.running import Runner, variant
from qpm.grover.targets import Marked, StateLike, UnitaryLike


@variant
def general(
    runner: Runner,
    qubits: int,
    marked: Marked,
    *,
    diffusion: UnitaryLike | None = None,
    eigenphases: Phases | None = None,
    start: StateLike | None = None,
    phi: float | None = None,
    iterations: int | None = None,
) -> GroverResult:
    """Repeat `D R_t(phi)`, for one target t and any unitary D that has the start as an eigenstate.

    D is rephased so that it fixes the start. `details` holds Tulsi's A, B, eigenphases and
    estimates, and `notes` warns outside their range. `predicted` is exact, from the spectrum,
    unless a note says otherwise.

    `steered` explains `start`. `standard` explains `qubits`, `device`, `shots`, `seed`, `predict`
    and `progress`.

    Args:
        marked: One label or one target state.
        diffusion: D as a quantum function of `wires`, an `Encoder` or a matrix.
        eigenphases: In its place, `D = H^n diag(exp(i eigenphases)) H^n`. By default they are a
            band, `1 + 0.2 (j mod 8)` for j > 0, with 0 for j = 0.
        phi: The oracle's phase. By default, the one that makes A zero.
        iterations: By default, Tulsi's q_m.

    >>> result = general(6, [9])
    >>> abs(result.details["A"]) < 1e-12, round(result.success - result.predicted, 9) == 0
    (True, True)
    """
    marking = small_marking(qubits, marked)
    unitary = as_unitary("diffusion", diffusion, eigenphases, marking.qubits)
    search = search_of(marking, start, unitary, phi)
    fix = f"Use phi = {search.spectrum.matched_phase:.10g}, the default, or `controlled`."
    return search.run(runner, iterations, fix)
