"""Grover searches whose oracle is simply told the answer: the floor that real loaders aim at."""

from dataclasses import replace
from typing import Any

from qpm import grover
from qpm.devices import Backend
from qpm.encoders import qubits_for
from qpm.search.results import SearchResult
from qpm.search.task import SearchTask

IDEAL_METHODS = ("grover", "d2p", "unknown")


def ideal_search(
    method: str, task: SearchTask, answer: int | None, backend: Backend
) -> SearchResult:
    """Search once among the items' numbers, padded to a power of two, with `answer` marked."""
    items, seed = len(task.index), task.seed
    blank = SearchResult(method=method, item=None, decided=True, calls=0, checks=0, shots=0)
    blank = replace(blank, query=task.name, pictures=task.pictures)
    if answer is None:
        return blank
    # With two labels no Grover step helps, so the textbook search starts from four.
    qubits = max(2, qubits_for(items))
    variant: Any = grover.standard if method == "grover" else getattr(grover, method)
    own = backend.reseeded(seed)
    run = variant(qubits, answer, device=own, seed=seed)
    label = run.label if method == "unknown" else int(own.draw(run.probabilities, 1).argmax())
    return replace(
        blank,
        item=label if label is not None and label < items else None,
        decided=label == answer,
        calls=run.calls,
        shots=run.details.get("rounds", 1),
        cnots=run.cnots or 0,
        kept=None if method == "unknown" else run.success,
    )
