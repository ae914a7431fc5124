"""Search with a phase of its own in the oracle and in the diffusion."""

from math import pi

from qpm.common.validation import whole
from qpm.grover.amplifying import MarkedStart
from qpm.grover.framework import MOST_QUBITS, selective_phase
from qpm.grover.plane import Cycle
from qpm.grover.result import GroverResult
from qpm.grover.running import Runner, variant
from qpm.grover.spectrum import Analysis, Spectrum
from qpm.grover.targets import Marked, StateLike


@variant
def phase_matching(
    runner: Runner,
    qubits: int,
    marked: Marked,
    *,
    phi: float | None = None,
    varphi: float | None = None,
    start: StateLike | None = None,
    iterations: int | None = None,
) -> GroverResult:
    """Repeat `R_s(varphi) R_t(phi)`, which works if the phases differ by under about 4 alpha.

    This is `general` for a diffusion with two eigenphases, so any marked set will do. A phase
    that is left out matches the other; both default to pi/2.

    `general` explains `iterations`, and `steered` explains `start`. `standard` explains `qubits`,
    `marked`, `device`, `shots`, `seed`, `predict` and `progress`.

    Args:
        phi: The oracle's phase.
        varphi: The diffusion's phase.

    >>> [round(phase_matching(8, [77], phi=phi, varphi=2.0).success, 2) for phi in (2.1, 2.8)]
    [0.82, 0.07]
    """
    problem = MarkedStart(whole("qubits", qubits, 1, MOST_QUBITS), marked, start)
    if varphi is not None:
        varphi = selective_phase("varphi", varphi)
    phi = (varphi or pi / 2) if phi is None else selective_phase("phi", phi)
    varphi = varphi or phi
    share = problem.positive_share("phase-matching")
    analysis = Analysis(Spectrum.of([0.0, -varphi], [share, 1 - share]), phi)
    steps = analysis.steps if iterations is None else iterations
    details = {"phi": phi, "varphi": varphi, **analysis.details()}
    details["estimate"] = analysis.estimate(steps)
    notes = analysis.warnings("Bring phi and varphi closer together.")
    return runner.run(problem.amplified(Cycle(((phi, varphi),), steps), details, notes))
