"""Textbook Grover search."""

from typing import Any

from qpm.grover.amplifying import MarkedStart, Share
from qpm.grover.limits import MOST_STEPS
from qpm.grover.plane import start_angle
from qpm.grover.result import GroverResult
from qpm.grover.running import DEFAULT_DEVICE, Runner, VariantPlan
from qpm.grover.schedules import grover_iterations
from qpm.validation import whole


def standard(
    qubits: int,
    marked: Any,
    *,
    iterations: int | None = None,
    share: Share = None,
    device: Any = DEFAULT_DEVICE,
    shots: int | None = None,
    seed: int = 0,
    predict: bool = False,
) -> GroverResult:
    """Search from the uniform state by repeating `(2|s><s| - 1)(1 - 2P)`.

    With `sin^2 gamma` the marked share, k steps succeed with probability `sin^2((2k + 1) gamma)`.

    Args:
        qubits: The size of the search register.
        marked: A label, a list or range of labels, a quantum function that flips the sign of the
            marked states, an `Encoder` of a target state, or `Labels`, `Subspace` or `Oracle`.
        iterations: The number of steps. By default, that of the first peak.
        share: The marked share to plan for, or a result of `count`. By default, the true one.
        device: A PennyLane device or its name, or `analytic` for the closed form.
        shots: 0 for exact probabilities, which is the default where the device has them.
        seed: Seeds every random draw.
        predict: Whether to give the theory alone, which works at sizes that no circuit could run.

    >>> result = standard(3, [5])
    >>> result.label, result.iterations, round(result.success, 7)
    (5, 2, 0.9453125)
    >>> standard(60, [5], predict=True).iterations
    843314856
    """
    runner = Runner(device, shots, seed, predict)
    return runner.run(grover_plan("standard", MarkedStart(qubits, marked, None, share), iterations))


def grover_plan(variant: str, problem: MarkedStart, iterations: int | None) -> VariantPlan:
    """Return the plan of plain Grover steps."""
    notes = []
    if iterations is not None:
        iterations = whole("iterations", iterations, 0, MOST_STEPS)
    else:
        iterations = grover_iterations(problem.assumed) if problem.assumed else 0
        if 0.5 <= problem.assumed < 1:
            notes.append(
                "With half or more marked, the first peak is at 0 steps. `long` succeeds for "
                "certain in one."
            )
    return problem.plan(variant, iterations, {"gamma": start_angle(problem.share)}, notes)
