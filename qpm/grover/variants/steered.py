"""Search from any start state for any subspace (Singleton, Rogers and Ostby, 2021)."""

from qpm.grover.amplifying import MarkedStart, Share
from qpm.grover.result import GroverResult
from qpm.grover.running import Runner, variant
from qpm.grover.targets import Marked, StateLike
from qpm.grover.variants.standard import grover_steps


@variant
def steered(
    runner: Runner,
    qubits: int,
    marked: Marked,
    *,
    start: StateLike | None = None,
    iterations: int | None = None,
    share: Share = None,
) -> GroverResult:
    """Amplify the marked part of a start state g by repeating `(2|g><g| - 1)(1 - 2P)`.

    This is `standard` with `sin gamma = |P g|`. The ratios between marked amplitudes never change.

    `standard` explains `qubits`, `marked`, `iterations`, `share`, `device`, `shots`, `seed`,
    `predict` and `progress`.

    Args:
        start: A vector, an `Encoder`, a quantum function of `wires` or a `ProductState`.
            By default, the uniform state.

    >>> from qpm.grover import ProductState
    >>> result = steered(3, [5], start=ProductState([0.6, 1.1, 2.0]))
    >>> result.iterations, round(result.success, 6)
    (3, 0.994317)
    """
    return runner.run(grover_steps(MarkedStart(qubits, marked, start, share), iterations))
