"""Grover searches whose oracle is simply told the answer: the floor that real loaders aim at."""

from dataclasses import replace
from typing import Any

from qpm import grover
from qpm.circuits import Circuit, cost
from qpm.circuits.t_count import TCounter
from qpm.devices import Backend
from qpm.encoders import qubits_for
from qpm.grover.specs import spec_of
from qpm.matching.metering import Metered
from qpm.search.results import Bill, SearchResult
from qpm.search.task import SearchTask

IDEAL_METHODS = ("grover", "d2p", "unknown")


def ideal_search(method: str, task: SearchTask, answer: int | None, backend: Backend) -> Metered:
    """Search once among the items' numbers, padded to a power of two, with `answer` marked."""
    items, seed = len(task.index), task.seed
    blank = SearchResult(method=method, item=None, decided=True, calls=0, checks=0, shots=0)
    blank = replace(blank, query=task.name, pictures=task.pictures)
    if answer is None:
        return Metered(blank, 0)
    # With two labels no Grover step helps, so the textbook search starts from four.
    qubits = max(2, qubits_for(items))
    variant: Any = grover.standard if method == "grover" else getattr(grover, method)
    own = backend.reseeded(seed)
    run = variant(qubits, answer, device=own, seed=seed)
    label = run.label if method == "unknown" else int(own.draw(run.probabilities, 1).argmax())
    if method == "unknown":
        rounds = run.details["schedule"][: run.details["rounds"]]
        specs = [spec_of(grover.standard, qubits, answer, iterations=steps) for steps in rounds]
    else:
        specs = [spec_of(variant, qubits, answer)]
    circuits = [Circuit(spec.wires, tuple(spec.build())) for spec in specs]
    shots = (Bill.of(1, jobs=1, cnots=s.cnots, wires=s.qubits) for s in map(cost, circuits))
    bill = replace(sum(shots, Bill()), calls=run.calls)
    result = replace(
        blank,
        item=label if label is not None and label < items else None,
        decided=label == answer,
        kept=None if method == "unknown" else run.success,
        **vars(bill),
    )
    return Metered(result, sum(map(TCounter(), circuits)))
