"""What a search would cost, worked out without running a circuit."""

from dataclasses import asdict, dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from qpm.circuits import Circuit, survival
from qpm.devices import Backend
from qpm.matching.best import deepest_circuit, expected_work
from qpm.matching.options import SearchOptions
from qpm.matching.pairing import dearest_of
from qpm.matching.search import choose_method, pair_up, usual_method
from qpm.matching.steered import steered_circuit

if TYPE_CHECKING:
    from qpm.matching.database import Database


@dataclass(frozen=True, kw_only=True)
class SearchPlan:
    """The cost of one query. The fields are the keys of `qpm search --dry-run --json`.

    Attributes:
        qubits: Wires of the deepest circuit, work wires included.
        cnots: Its two-qubit gates, before a device routes it.
        depth: Its depth.
        shots: Circuit runs: exact for `steered`, and typical for `best`.
        calls: Calls of A over those shots.
        survival: The chance that one shot of that circuit meets no two-qubit error.
        iterations: The Grover steps that these figures assume (`steered`).
    """

    query: str
    method: str
    device: str
    qubits: int
    cnots: int
    depth: int
    shots: int
    calls: int
    error_rate: float
    survival: float
    iterations: int | None = None
    notes: tuple[str, ...] = ()

    def to_json(self) -> dict[str, Any]:
        """Return the fields as plain values."""
        return asdict(self)


def plan_search(
    database: "Database", name: str, vector: np.ndarray, options: SearchOptions, backend: Backend
) -> SearchPlan:
    """Return the cost of searching for one unit vector."""
    training, notes = database.training, []
    if training.loss == "mmd":
        # Training B from shots would run circuits, which a dry run must not.
        training = replace(training, loss="fidelity", fine_tune=False)
        notes.append("B's gates are estimated. A real search first trains B from shots.")
    pairings = pair_up(database, vector, training)
    method = choose_method(database, pairings, options, backend)
    dearest = dearest_of(pairings)
    steps = None
    if method.name == "best":
        cost = backend.cost(deepest_circuit(dearest, effort=options.best_effort))
        shots, calls = expected_work(pairings, effort=options.best_effort)
        notes.append("These figures are for a typical search. Close runners-up need deeper ones.")
    else:
        steps = options.iterations if isinstance(options.iterations, int) else 0
        cost = backend.cost(steered_circuit(dearest, steps, form=options.form))
        shots, calls = options.steered_shots, options.steered_shots * (2 * steps + 1)
        if not isinstance(options.iterations, int):
            more = backend.cost(steered_circuit(dearest, 1, form=options.form)).cnots - cost.cnots
            notes.append(
                f"Pilot shots will choose the iterations. Each adds {more:,} CNOTs and 2 calls "
                "to a shot; --iterations N fixes the number."
            )
    return SearchPlan(
        query=name,
        method=method.name,
        device=backend.name,
        qubits=cost.qubits,
        cnots=cost.cnots,
        depth=cost.depth,
        shots=shots,
        calls=calls,
        error_rate=backend.error_rate,
        survival=survival(cost.cnots, backend.error_rate),
        iterations=steps,
        notes=(*method.notes, *notes),
    )


def search_circuit(database: "Database", query: Any, options: SearchOptions, shard: int) -> Circuit:
    """Return one shard's circuit for one query: `steered`'s, or the deepest of `best`."""
    database.shard(shard)
    pairing = pair_up(database, database.encoding.encode(database.read_query(query))[0])[shard]
    if usual_method(database, options) == "best":
        return deepest_circuit(pairing, effort=options.best_effort)
    steps = options.iterations if isinstance(options.iterations, int) else 0
    return steered_circuit(pairing, steps, form=options.form)
