"""Textbook Grover search."""

from qpm.grover.amplifying import MarkedStart, Share
from qpm.grover.plane import start_angle
from qpm.grover.result import GroverResult
from qpm.grover.running import Runner, VariantSpec, variant
from qpm.grover.schedules import grover_iterations
from qpm.grover.targets import Marked


@variant
def standard(
    runner: Runner,
    qubits: int,
    marked: Marked,
    *,
    iterations: int | None = None,
    share: Share = None,
) -> GroverResult:
    """Search from the uniform state by repeating `(2|s><s| - 1)(1 - 2P)`.

    With `sin^2 gamma` the marked share, k steps succeed with probability `sin^2((2k + 1) gamma)`.

    Args:
        qubits: The size of the search register.
        marked: A label, a list or range of labels, a predicate of a label, a quantum function that
            flips the sign of the marked states, an `Encoder` of a target state, or `Labels`,
            `Subspace` or `Oracle`.
        iterations: The number of steps. By default, that of the first peak.
        share: The marked share to assume, or a result of `count`. By default, the true one.
        device: A PennyLane device or its name, or `analytic` for the closed form.
        shots: 0 for exact probabilities, which is the default where the device has them.
        seed: Seeds every random draw.
        predict: Whether to give the theory alone, which works at sizes that no circuit could run.
        progress: Whether to show progress bars.

    >>> result = standard(3, [5])
    >>> result.label, result.iterations, round(result.success, 7)
    (5, 2, 0.9453125)
    >>> standard(60, [5], predict=True).iterations
    843314856
    """
    return runner.run(grover_steps(MarkedStart(qubits, marked, None, share), iterations))


def grover_steps(problem: MarkedStart, iterations: int | None) -> VariantSpec:
    """Return the search by plain Grover steps."""
    notes = []
    if iterations is None:
        iterations = grover_iterations(problem.assumed) if problem.assumed else 0
        if 0.5 <= problem.assumed < 1:
            notes.append(
                "With half or more marked, the first peak is at 0 steps. `long` succeeds for "
                "certain in one."
            )
    return problem.amplified(iterations, {"gamma": start_angle(problem.share)}, notes)
