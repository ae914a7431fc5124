"""Deterministic search with an adjustable oracle (Long, 2001)."""

from qpm.grover.amplifying import MarkedStart, Share
from qpm.grover.result import GroverResult
from qpm.grover.running import Runner, variant
from qpm.grover.schedules import long_cycle
from qpm.grover.targets import Marked, StateLike


@variant
def long(
    runner: Runner,
    qubits: int,
    marked: Marked,
    *,
    start: StateLike | None = None,
    iterations: int | None = None,
    share: Share = None,
) -> GroverResult:
    """Find a marked state for certain, by giving the oracle and the diffusion one phase.

    For k steps that phase is `theta0 = 2 asin(sin(pi / (4k + 2)) / sqrt(share))`. The share must
    be known exactly, and may be anything above 0.

    `iterations` is k, by default the least that succeeds for certain. `steered` explains `start`.
    `standard` explains `qubits`, `marked`, `share`, `device`, `shots`, `seed`, `predict` and
    `progress`.

    >>> result = long(4, [6])
    >>> result.iterations, round(result.success, 12), round(result.details["theta0"], 4)
    (3, 1.0, 2.1951)
    """
    problem = MarkedStart(qubits, marked, start, share)
    schedule = long_cycle(problem.positive_share("long"), iterations)
    return runner.run(problem.amplified(schedule, {"theta0": schedule.period[0][0]}))
