"""The pattern-matching circuit of Singleton, Rogers and Ostby (2021), Figs 12 and 13."""

from collections.abc import Sequence

import pennylane as qml

from qpm.circuits import BitPhase, Block, Circuit, amplify, reflection
from qpm.matching.pairing import Pairing

# A number of plain Grover steps, or the (oracle, diffusion) phases of each step.
Schedule = int | Sequence[tuple[float, float]]


def steps_in(schedule: Schedule) -> int:
    """Return the number of amplification steps."""
    return schedule if isinstance(schedule, int) else len(schedule)


@qml.QueuingManager.stop_recording()
def steered_circuit(pairing: Pairing, schedule: Schedule = 0, *, form: int = 12) -> Circuit:
    """Return the search circuit. It measures every wire, and a match reads 0 past the index.

    Form 12 amplifies `(1 x B^-1) A` towards data = 0. Form 13 amplifies A towards the query, and
    undoes B only before the measurement. Both call A `2 steps + 1` times and read the same.
    """
    wires = tuple(range(pairing.qubits))
    load = Block([pairing.loader.encoder(pairing.loader_wires)], name="A")
    query = Block([pairing.query(pairing.query_wires)], name="B")
    marked = pairing.match_wires
    if form == 12:
        start = Block([load, query.adjoint()], name="V")
        search = amplify(start, lambda angle: BitPhase(angle, marked), schedule, wires=wires)
        return Circuit(pairing.qubits, (search,), wires)
    search = amplify(load, lambda angle: reflection(query, marked, angle), schedule, wires=wires)
    return Circuit(pairing.qubits, (search, query.adjoint()), wires)
