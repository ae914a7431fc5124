"""Search from any start state for any subspace (Singleton, Rogers and Ostby, 2021)."""

from typing import Any

from qpm.grover.amplifying import MarkedStart, Share
from qpm.grover.result import GroverResult
from qpm.grover.running import DEFAULT_DEVICE, Runner
from qpm.grover.variants.standard import grover_plan


def steered(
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
    """Amplify the marked part of a start state g by repeating `(2|g><g| - 1)(1 - 2P)`.

    This is `standard`, whose arguments it shares, with `sin gamma = |P g|`. The ratios between
    marked amplitudes never change.

    Args:
        start: A vector, an `Encoder`, a quantum function of `wires` or a `ProductState`.
            By default, the uniform state.

    >>> from qpm.grover import ProductState
    >>> result = steered(3, [5], start=ProductState([0.6, 1.1, 2.0]))
    >>> result.iterations, round(result.success, 6)
    (3, 0.994317)
    """
    runner = Runner(device, shots, seed, predict)
    return runner.run(grover_plan("steered", MarkedStart(qubits, marked, start, share), iterations))
