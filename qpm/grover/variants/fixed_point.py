"""Fixed-point search (Yoder, Low and Chuang, 2014)."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from qpm.common.errors import InputError
from qpm.common.validation import fraction
from qpm.grover.amplifying import MarkedStart
from qpm.grover.result import GroverResult
from qpm.grover.running import PREDICT, Runner, variant
from qpm.grover.schedules import (
    fixed_point_failure,
    fixed_point_queries,
    fixed_point_steps,
    fixed_point_width,
)
from qpm.grover.targets import Marked, StateLike

# Any phase but pi: what the oracle needs for one of them, it needs for all.
_TYPICAL_PHASE = 1.0
_MOST_STEPS_BUILT = 50_000


@variant
def fixed_point(
    runner: Runner,
    qubits: int,
    marked: Marked,
    *,
    start: StateLike | None = None,
    least_share: float | None = None,
    failure: float = 0.01,
    iterations: int | None = None,
) -> GroverResult:
    """Search without overshooting, knowing only a lower bound on the marked share.

    It takes about `ln(2 / sqrt(failure)) / (2 sqrt(least_share))` steps of an adjustable oracle.

    `steered` explains `start`. `standard` explains `qubits`, `marked`, `device`, `shots`, `seed`,
    `predict` and `progress`.

    Args:
        least_share: The lower bound. By default, that of one label.
        failure: The most that the search may fail, for any share from the bound up.
        iterations: The number of steps, in place of `least_share`.

    >>> [fixed_point(4, range(count)).success > 0.99 for count in (1, 5, 13)]
    [True, True, True]
    """
    problem = MarkedStart(qubits, marked, start)
    marking = problem.marking
    failure = fraction("failure", failure, one=False)
    if iterations is None:
        bound = 0.5**marking.qubits if least_share is None else least_share
        steps = fixed_point_queries(bound, failure)
    elif least_share is None:
        steps = iterations
    else:
        raise InputError("the least share fixes the number of iterations. Give only one of them.")
    width = fixed_point_width(steps, failure)
    problem.expect_at_least(width)
    missed = fixed_point_failure(steps, failure, problem.share) if problem.share else 1.0

    def build() -> Sequence[Any]:
        if steps > _MOST_STEPS_BUILT:
            raise InputError(
                f"{steps:,} steps, each with phases of its own, are too many to build as a "
                f"circuit. Use {PREDICT}, or a larger least share."
            )
        return problem.amplified(fixed_point_steps(steps, failure)).build()

    details = {"failure": missed, "failure_bound": failure, "least_share": width}
    spec = replace(
        problem.amplified(0, details),
        iterations=steps,
        calls=steps * marking.calls(_TYPICAL_PHASE),
        predicted=1 - missed,
        wires=marking.width([_TYPICAL_PHASE]),
        build=build,
        distribution=lambda: problem.distribution(fixed_point_steps(steps, failure)),
    )
    return runner.run(spec)
