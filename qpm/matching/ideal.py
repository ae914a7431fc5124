"""Grover searches whose oracle is simply told the answer: the floor that real loaders aim at."""

from typing import Any

from qpm import grover
from qpm.devices import Backend
from qpm.encoders import qubits_for
from qpm.matching.results import SearchResult

IDEAL_METHODS = ("grover", "d2p", "unknown")


def ideal_search(
    method: str, items: int, answer: int | None, backend: Backend, seed: int
) -> SearchResult:
    """Search once among `items` labels, padded to a power of two, with `answer` marked."""
    if answer is None:
        return SearchResult(method=method, item=None, decided=True, calls=0, checks=0, shots=0)
    # With two labels no Grover step helps, so the textbook search starts from four.
    qubits = max(2, qubits_for(items))
    variant: Any = grover.standard if method == "grover" else getattr(grover, method)
    own = backend.reseeded(seed)
    run = variant(qubits, answer, device=own, seed=seed)
    label = run.label if method == "unknown" else int(own.draw(run.probabilities, 1).argmax())
    return SearchResult(
        method=method,
        item=label if label is not None and label < items else None,
        decided=label == answer,
        calls=run.calls,
        checks=0,
        shots=run.details.get("rounds", 1),
        cnots=run.cnots or 0,
        kept=None if method == "unknown" else run.success,
    )
