"""Deterministic search with an adjustable oracle (Long, 2001)."""

from typing import Any

from qpm.grover.amplifying import MarkedStart, Share
from qpm.grover.limits import MOST_STEPS
from qpm.grover.result import GroverResult
from qpm.grover.running import DEFAULT_DEVICE, Runner
from qpm.grover.schedules import long_cycle
from qpm.validation import whole


def long(
    qubits: int,
    marked: Any,
    *,
    start: Any = None,
    iterations: int | None = None,
    share: Share = None,
    device: Any = DEFAULT_DEVICE,
    shots: int | None = None,
    seed: int = 0,
    predict: bool = False,
) -> GroverResult:
    """Find a marked state for certain, by giving the oracle and the diffusion one phase.

    For k steps that phase is `theta0 = 2 asin(sin(pi / (4k + 2)) / sqrt(share))`. The share must
    be known exactly, and may be anything above 0. The arguments are those of `steered`.

    >>> result = long(4, [6])
    >>> result.iterations, round(result.success, 12), round(result.details["theta0"], 4)
    (3, 1.0, 2.1951)
    """
    runner = Runner(device, shots, seed, predict)
    problem = MarkedStart(qubits, marked, start, share)
    if iterations is not None:
        iterations = whole("iterations", iterations, 0, MOST_STEPS)
    schedule = long_cycle(problem.positive_share("long"), iterations)
    return runner.run(problem.plan("long", schedule, {"theta0": schedule.period[0][0]}))
